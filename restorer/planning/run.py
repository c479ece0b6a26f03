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
        self._check_s = self._round_s = 0.0  # what the last of each took, or more
        self._wary = False  # the gate has refused a plan that was not near a limit

    @property
    def gate(self) -> Gate:
        return self._gate

    def plan(self, on_first: Callable[[PlanSet], None] | None) -> PlanSet:
        search = self._search
        search.step()
        self._check_all(_MOST_REFUSALS)
        if on_first:
            on_first(self._plan_set("budget"))
        waiting: list[Found] = []
        while not search.finished and len(self._front.refused) < _MOST_REFUSALS and self._has_time(len(waiting)):
            started, gains, quiet = time.perf_counter(), search.gains, search.quiet
            search.step()
            self._round_s = max(0.7 * self._round_s, time.perf_counter() - started)
            if search.settled or search.rounds in _CHECKED_ROUNDS or quiet < 1 <= search.quiet:
                self._check_all(_MOST_REFUSALS)
                waiting = []
            elif search.gains != gains:
                self._check(lambda found: found.near_limit or self._wary, _MOST_REFUSALS)
                waiting = self._unchecked_states()
        finished = search.finished
        self._check(lambda _: True, len(self._front.refused) + _LATE_REFUSALS)
        return self._plan_set("converged" if finished and not self._cancelled() else "budget")

    @staticmethod
    def _search_options(options: Options) -> Options:
        return options

    def _has_time(self, unchecked: int) -> bool:
        """For another round, then to check what has been found, and to say why load stays dark."""
        reserve_s = self._round_s + self._check_s * (unchecked + 1.5)
        return not (
            self._cancelled() or (self._timed and self._spent_s() + reserve_s > _SHARE_OF_BUDGET * self._budget_s)
        )

    def _check_all(self, most_refusals: int) -> None:
        """Then take the obvious steps, from isolation and from the best plan, unless no load is left for them."""
        self._check(lambda _: True, most_refusals)
        if self._front.restored_kw < self._search.reachable_kw:
            self._front.take_obvious_steps(from_isolation=True)
            self._front.take_obvious_steps()

    def _check(self, wanted: Callable[[Found], bool], most_refusals: int) -> None:
        """Pass those states of the search's front through the gate, until it refuses none."""
        while len(self._front.refused) < most_refusals and not self._cancelled():
            for found in filter(wanted, self._unchecked_states()):
                started = time.perf_counter()
                refusal = self._front.check(found.switches)
                self._check_s = max(0.7 * self._check_s, min(time.perf_counter() - started, 2 * self._check_s or 1))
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
