"""One run of the planner against the clock: search, check what was found, and search on where the check failed."""

import itertools
import threading
import time
from collections.abc import Callable
from typing import Literal

from restorer.planning.basis import Basis
from restorer.planning.gate import Gate, OutOfTimeError, Refusal
from restorer.planning.ordering import order
from restorer.planning.outage import Outage
from restorer.planning.plan_set import checks_run, notes, ranked
from restorer.planning.replay import Replay
from restorer.planning.report import describe
from restorer.planning.search.search import Found, Search
from restorer.plans import Options, Plan, PlanSet, Situation

_MOST_ROUNDS = 60
_MOST_REFUSALS = 200
_MOST_SLOW_REFUSALS = 8
_SLOW_BUDGET_S = 1.6  # for a model whose checks can never fit the usual budget


class Run:
    def __init__(self, basis: Basis, situation: Situation, options: Options, cancel: threading.Event | None) -> None:
        self._started = time.perf_counter()
        self._basis, self._options, self._cancel = basis, options, cancel
        self._outage = Outage(basis.topology, basis.devices, situation, options)
        self._gate = Gate(basis, self._outage, options)
        self._search = Search(self._gate, options)
        self._start = Replay(self._gate)
        for switch in self._outage.isolation:
            if basis.devices.remote[switch] or self._start.live[basis.devices.ends[switch][0]]:
                self._start.operate(switch)
        self._checked: dict[int, Plan] = {}
        self._checking_s = 0.0
        self._refusals, self._complete, self._budget_s = 0, False, options.budget_ms / 1000
        self._timed = options.max_iterations is None
        self._check(Found(0, 0, []))
        self._check_s = 3 * self._checking_s  # a first guess at what one plan takes

    def plan(self, on_first: Callable[[PlanSet], None] | None) -> PlanSet:
        if on_first:
            self._check_front()
            on_first(self._plan_set("budget"))
        for rounds in itertools.count():
            finished = rounds < _MOST_ROUNDS and self._search.run(self._has_time)
            if self._check_front():
                break
        finished &= self._complete
        return self._plan_set("budget" if not finished else "proven" if self._search.proven else "converged")

    def _has_time(self) -> bool:
        """Whether the search may go on, and still leave time to check what it has found."""
        if self._cancel and self._cancel.is_set():
            return False
        if self._basis.model.slow:  # its checks do not count against the search
            return not self._timed or self._spent_s() - self._checking_s < self._budget_s
        reserve_s = self._check_s * max(1, self._search.standing - len(self._checked) / 2)
        return not self._timed or self._spent_s() + reserve_s < 0.97 * self._budget_s

    def _may_check(self) -> bool:
        """A plan that there is no time to check is not offered. Until one has passed, there is always time."""
        if self._cancel and self._cancel.is_set():
            return False
        if not self._timed:
            return self._refusals < (_MOST_SLOW_REFUSALS if self._basis.model.slow else _MOST_REFUSALS)
        if len(self._checked) == 1 and self._refusals < _MOST_SLOW_REFUSALS:
            return True
        return self._spent_s() + self._check_s < self._checking_limit_s()

    def _checking_limit_s(self) -> float:
        return max(self._budget_s, _SLOW_BUDGET_S) if self._basis.model.slow else 1.05 * self._budget_s

    def _check_front(self) -> bool:
        """Pass the search's front through the gate. False if a plan was refused, and the front has changed."""
        front, refusals = self._search.front(), self._refusals
        unchecked = [found for found in front if found.hash not in self._checked]
        self._complete = False
        # The smallest plan that gains is a safe start, and shares its flows. After it, the best are checked first.
        for found in unchecked[-1:] + unchecked[:-1] if self._basis.model.slow else unchecked:
            if not self._may_check():
                return True
            try:
                refusal = self._check(found)
            except OutOfTimeError:
                return True
            if self._basis.model.slow and self._timed and len(self._checked) > 1:
                self._gate.deadline = self._started + self._checking_limit_s()  # one plan may take many solves
            if refusal:
                waiting = [each for each in unchecked if each is not found and each.hash not in self._checked]
                self._search.refuse(found, refusal, waiting if self._basis.model.slow else ())
                self._refusals += 1
                if self._basis.model.slow:
                    break
            self._check_s = self._checking_s / (len(self._checked) + self._refusals)
        self._complete = self._refusals == refusals
        return self._complete

    def _check(self, found: Found) -> Refusal | None:
        started = time.perf_counter()
        replay = order(self._start, found.switches, self._options.close_before_open)
        refusal = replay if isinstance(replay, Refusal) else self._needless_shedding(replay)
        if isinstance(replay, Replay) and not refusal:
            self._checked[found.hash] = describe(replay, self._options, self._search.probe)
        self._checking_s += time.perf_counter() - started
        return refusal

    def _needless_shedding(self, replay: Replay) -> Refusal | None:
        outage = self._outage
        if self._options.shed_for_priority and (self._start.live & ~replay.live).any():
            gained = replay.live & ~outage.live
            if not outage.sections.priority_kw[gained].any():
                return Refusal("it sheds load, and restores no priority load")
        return None

    def _plan_set(self, status: Literal["proven", "converged", "budget"]) -> PlanSet:
        outage, network, depth = self._outage, self._basis.sections.network, self._search.proven_depth
        lost = [network.sources[source].id for source in (~outage.sources_on).nonzero()[0].tolist()]
        return PlanSet(
            faults=outage.situation.faults,
            status=status,
            proven_up_to=None if depth is None or not self._complete else len(outage.isolation) + depth,
            plans=ranked(self._checked.values(), self._checked[0], self._options, bool(outage.zone)),
            faulted_zone=tuple(outage.sections.names[section] for section in sorted(outage.zone)),
            tripped=tuple(outage.devices.ids[switch] for switch in outage.tripped),
            lost_sources=tuple(lost),
            inherited=tuple(self._gate.allowed.inherited.values()),
            checks=checks_run(self._gate, self._options),
            notes=notes(self._gate, self._spent_s() > self._budget_s),
            compute_ms=round(1000 * self._spent_s(), 3),
        )

    def _spent_s(self) -> float:
        return time.perf_counter() - self._started
