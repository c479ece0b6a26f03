"""One run of the planner against the clock.

The search, and the checks that teach it, follow one order whatever the budget. The clock only says where to stop. The
best states found by then are checked, and a refused one gives way to the next best. So more time never hurts.
"""

import threading
import time
from collections.abc import Callable
from typing import Literal

from restorer.planning.front import Front
from restorer.planning.gate import Gate
from restorer.planning.optimality import optimality
from restorer.planning.outage import Outage
from restorer.planning.plan_set import checks_run, notes
from restorer.planning.prepared import PreparedNetwork
from restorer.planning.search.search import Found, Search
from restorer.plans import Options, PlanSet, Situation

Status = Literal["converged", "budget"]  # unless it is proven

_CHECKED_ROUNDS = frozenset(16 * 4**power for power in range(10))  # after these, the whole front is checked
_MOST_REFUSALS = 200
_LATE_REFUSALS = 8  # once time is up
_SHARE_OF_BUDGET = 0.97
# For foreseeing how long the rest will take.
_FIXED_STEPS, _CHECKS_TO_EXPLAIN, _ROUND_SPREAD = 3, 1.5, 1.3


class Run:
    def __init__(
        self, prepared: PreparedNetwork, situation: Situation, options: Options, cancel: threading.Event | None
    ) -> None:
        self._started = time.perf_counter()
        self._prepared, self._options, self._cancel = prepared, options, cancel
        self._outage = Outage(prepared.topology, prepared.devices, situation, options)
        self._gate = Gate(prepared, self._outage, options)
        self._search = Search(self._gate, self._search_options(options))
        self._budget_s, self._timed = options.budget_ms / 1000, options.max_iterations is None
        self._front = Front(self._gate, options, self._search.probe)
        self._step_s = self._round_s = 0.0  # what a step of the last check took, and the last round; or more
        self._most_steps = _FIXED_STEPS
        self._wary = False  # the gate has refused a plan that was not near a limit

    @property
    def gate(self) -> Gate:
        return self._gate

    def plan(self, on_first: Callable[[PlanSet], None] | None) -> PlanSet:
        search = self._search
        search.step()
        self._check_all(timed=False)
        if on_first:
            on_first(self._plan_set("budget"))
        reserved: list[Found] = []  # the unchecked states that time is kept for
        while not search.finished and len(self._front.refused) < _MOST_REFUSALS and self._has_time(reserved, 1):
            started, quiet = time.perf_counter(), search.quiet
            search.step()
            self._round_s = max(0.7 * self._round_s, time.perf_counter() - started)
            if not self._has_time(self._unchecked_states()):
                break
            if search.settled or search.rounds in _CHECKED_ROUNDS or quiet < 1 <= search.quiet:
                self._check_all(timed=True)
            else:
                self._check(lambda found: found.near_limit or self._wary, _MOST_REFUSALS, timed=True)
            reserved = self._unchecked_states()
        # A smaller budget may have ended at the reserved states, so they, or the next best, are checked in any case.
        refused = not self._cancelled() and any(self._front.check(found.switches) for found in reserved)
        self._check(lambda _: True, len(self._front.refused) + _LATE_REFUSALS, timed=not refused)
        finished = search.finished and not (self._cancelled() or self._unchecked_states())
        return self._plan_set("converged" if finished else "budget")

    @staticmethod
    def _search_options(options: Options) -> Options:
        return options

    def _has_time(self, unchecked: list[Found], rounds: int = 0) -> bool:
        """For more rounds, then to check these states, and to say why load stays dark."""
        steps = sum(map(self._steps, unchecked)) + _CHECKS_TO_EXPLAIN * self._most_steps
        end_s = self._spent_s() + _ROUND_SPREAD * rounds * self._round_s + steps * self._step_s
        return not (self._cancelled() or (self._timed and end_s > _SHARE_OF_BUDGET * self._budget_s))

    @staticmethod
    def _steps(found: Found) -> int:
        """A check's fixed cost counts as so many more."""
        return len(found.switches) + _FIXED_STEPS

    def _check_all(self, timed: bool) -> None:
        """Then take the obvious steps, from isolation and from the best plan, unless no load is left for them."""
        self._check(lambda _: True, _MOST_REFUSALS, timed)
        if self._front.restored_kw < self._search.reachable_kw and (not timed or self._has_time([], 1)):
            self._front.take_obvious_steps(from_isolation=True)
            self._front.take_obvious_steps()

    def _check(self, wanted: Callable[[Found], bool], most_refusals: int, timed: bool) -> None:
        """Pass those states of the search's front through the gate, until it refuses none."""
        while len(self._front.refused) < most_refusals and not self._cancelled():
            for found in filter(wanted, self._unchecked_states()):
                if timed and not self._has_time([found]):
                    return
                started, steps = time.perf_counter(), self._steps(found)
                refusal = self._front.check(found.switches)
                step_s, self._most_steps = (time.perf_counter() - started) / steps, max(self._most_steps, steps)
                self._step_s = max(0.8 * self._step_s, min(step_s, 2 * self._step_s or 1))
                if refusal:
                    self._wary |= not found.near_limit
                    self._search.refuse(found, refusal)
                    break
            else:
                return

    def _unchecked_states(self) -> list[Found]:
        return [found for found in self._search.front() if frozenset(found.switches) not in self._front.passed]

    def _plan_set(self, status: Status) -> PlanSet:
        outage, network, options = self._outage, self._prepared.sections.network, self._options
        plans = self._front.plans()
        by_load = options.objectives == "load" and options.mode == "pareto"
        known = optimality(plans, self._search.most_restored_kw) if by_load else None
        lost = [network.sources[source].id for source in (~outage.sources_on).nonzero()[0].tolist()]
        remarks = notes(self._gate, self._spent_s() > self._budget_s)
        return PlanSet(
            faults=outage.situation.faults,
            status="proven" if known and known.proven else status,
            proven_up_to=known.proven_up_to if known else None,
            gap_kw=known.gap_kw if known else None,
            plans=plans,
            faulted_zone=tuple(outage.sections.names[section] for section in sorted(outage.zone)),
            tripped=tuple(outage.devices.ids[switch] for switch in outage.tripped),
            lost_sources=tuple(lost),
            inherited=tuple(self._gate.allowed.inherited.values()),
            checks=checks_run(self._gate, options),
            notes=(*remarks, known.note) if known and not known.proven else remarks,
            compute_ms=round(1000 * self._spent_s(), 3),
        )

    def _cancelled(self) -> bool:
        return bool(self._cancel and self._cancel.is_set())

    def _spent_s(self) -> float:
        return time.perf_counter() - self._started
