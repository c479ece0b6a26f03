"""One run of the planner against the clock: search, check what was found, and search on where the check failed."""

import itertools
import threading
import time
from collections.abc import Callable
from typing import Literal

from restorer.planning.basis import Basis
from restorer.planning.front import Front
from restorer.planning.gate import Gate
from restorer.planning.outage import Outage
from restorer.planning.plan_set import checks_run, notes
from restorer.planning.search.search import Search
from restorer.plans import Options, PlanSet, Situation

Status = Literal["proven", "converged", "budget"]

_MOST_ROUNDS = 60
_MOST_REFUSALS = 200
_LEAST_REFUSALS = 8


class Run:
    def __init__(self, basis: Basis, situation: Situation, options: Options, cancel: threading.Event | None) -> None:
        self._started = time.perf_counter()
        self._basis, self._options, self._cancel = basis, options, cancel
        self._outage = Outage(basis.topology, basis.devices, situation, options)
        self._gate = Gate(basis, self._outage, options)
        self._search = Search(self._gate, self._search_options(options))
        self._complete, self._budget_s = False, options.budget_ms / 1000
        self._timed = options.max_iterations is None
        started = time.perf_counter()
        self._front = Front(self._gate, options, self._search.probe)
        self._checking_s, self._checks = time.perf_counter() - started, 1
        self._check_s = 3 * self._checking_s  # a first guess at what one plan takes

    def plan(self, on_first: Callable[[PlanSet], None] | None) -> PlanSet:
        self._front.take_obvious_steps()
        if on_first:
            self._check_front()
            on_first(self._plan_set("budget"))
        for rounds in itertools.count():
            finished = rounds < _MOST_ROUNDS and self._search.run(self._has_time)
            if self._check_front():
                break
        finished &= self._complete
        self._front.take_obvious_steps()
        return self._plan_set("budget" if not finished else "proven" if self._search.proven else "converged")

    @staticmethod
    def _search_options(options: Options) -> Options:
        return options

    def _has_time(self) -> bool:
        """Whether the search may go on, and still leave time to check what it has found, and to say why."""
        if self._cancelled():
            return False
        reserve_s = self._check_s * (1 + max(1, self._search.standing - len(self._front.passed) / 2))
        return not self._timed or self._spent_s() + reserve_s < 0.97 * self._budget_s

    def _may_check(self) -> bool:
        """A plan that there is no time to check is not offered. Until one has passed, there is always time."""
        refusals = len(self._front.refused)
        if self._cancelled():
            return False
        if not self._timed:
            return refusals < _MOST_REFUSALS
        if len(self._front.passed) == 1 and refusals < _LEAST_REFUSALS:
            return True
        return self._spent_s() + 2 * self._check_s < 1.05 * self._budget_s

    def _check_front(self) -> bool:
        """Pass the search's front through the gate. False if a plan was refused, and the front has changed."""
        self._complete, all_passed = False, True
        for found in [found for found in self._search.front() if frozenset(found.switches) not in self._front.passed]:
            if not self._may_check():
                return True
            started = time.perf_counter()
            refusal = self._front.check(found.switches)
            self._checking_s, self._checks = self._checking_s + time.perf_counter() - started, self._checks + 1
            self._check_s = self._checking_s / self._checks
            if refusal:
                self._search.refuse(found, refusal, ())
                all_passed = False
        self._complete = all_passed
        return all_passed

    def _plan_set(self, status: Status) -> PlanSet:
        outage, network, depth = self._outage, self._basis.sections.network, self._search.proven_depth
        lost = [network.sources[source].id for source in (~outage.sources_on).nonzero()[0].tolist()]
        return PlanSet(
            faults=outage.situation.faults,
            status=status,
            proven_up_to=None if depth is None or not self._complete else len(outage.isolation) + depth,
            plans=self._front.plans(),
            faulted_zone=tuple(outage.sections.names[section] for section in sorted(outage.zone)),
            tripped=tuple(outage.devices.ids[switch] for switch in outage.tripped),
            lost_sources=tuple(lost),
            inherited=tuple(self._gate.allowed.inherited.values()),
            checks=checks_run(self._gate, self._options),
            notes=notes(self._gate, self._spent_s() > self._budget_s),
            compute_ms=round(1000 * self._spent_s(), 3),
        )

    def _cancelled(self) -> bool:
        return bool(self._cancel and self._cancel.is_set())

    def _spent_s(self) -> float:
        return time.perf_counter() - self._started
