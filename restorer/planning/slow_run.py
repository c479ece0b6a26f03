"""One run of the planner on a model whose power flows are slow, and so are counted rather than timed.

The order of work is the same for any budget: the obvious steps, what the equivalent proposes, then trials on the full
model. The clock stops it only after some flows, so a busy machine gives the same plans as an idle one.
"""

import threading
from collections.abc import Callable

from restorer.planning.prepared import PreparedNetwork
from restorer.planning.run import Run
from restorer.planning.trials import Trials
from restorer.plans import Options, PlanSet, Situation

_MOST_REFUSALS = 8  # of the equivalent's proposals
_PROPOSING_ITERATIONS = 200
# While a better plan is in sight, each stage goes on for about this many flows, whatever the clock says.
_FLOWS_FOR_PROPOSALS, _FLOWS_FOR_TRIALS = 150, 30
_STATES_PER_FLOW = 100  # listing this many takes about as long as a flow of a large model


class SlowRun(Run):
    def __init__(
        self, prepared: PreparedNetwork, situation: Situation, options: Options, cancel: threading.Event | None
    ) -> None:
        super().__init__(prepared, situation, options, cancel)
        self._published: str | None = None

    def plan(self, on_first: Callable[[PlanSet], None] | None) -> PlanSet:
        """`on_first` hears again of each better rank 1."""

        def publish() -> None:
            if on_first and (best := self._front.passed[self._front.best].plan.id) != self._published:
                self._published = best
                on_first(self._plan_set("budget"))

        self._front.take_obvious_steps()
        publish()
        finished = self._check_proposals(publish)
        if not self._cancelled():
            self._front.take_obvious_steps()
            publish()
        if not finished or self._options.objectives != "load":
            return self._plan_set("converged" if finished else "budget")
        trials, least_flows = Trials(self._front, self._options), self._gate.solves + _FLOWS_FOR_TRIALS
        trials.run(lambda: self._may_solve(least_flows * trials.promising, trials.states_listed), publish)
        return self._plan_set("budget" if trials.promising or self._cancelled() else "converged")

    @staticmethod
    def _search_options(options: Options) -> Options:
        if options.objectives != "load" or options.max_iterations is not None:
            return options
        return options.model_copy(update={"budget_ms": Options().budget_ms, "max_iterations": _PROPOSING_ITERATIONS})

    def _check_proposals(self, on_gain: Callable[[], None]) -> bool:
        """False if that was cut off."""
        for _ in range(_MOST_REFUSALS):
            self._search.run(self._may_search)
            waiting = [found for found in self._search.front() if self._unchecked(found.switches)]
            # The smallest plan that gains is a safe start, and shares its flows. After it, the best are checked first.
            for found in waiting[-1:] + waiting[:-1]:
                if not self._may_solve(_FLOWS_FOR_PROPOSALS):
                    return False
                if refusal := self._front.check(found.switches):
                    rest = [each for each in waiting if each is not found and self._unchecked(each.switches)]
                    self._search.refuse(found, refusal, rest)
                    break
                on_gain()
            else:
                break
        return True

    def _unchecked(self, switches: list[int]) -> bool:
        return frozenset(switches) not in self._front.passed

    def _may_search(self) -> bool:
        by_the_clock = self._timed and self._options.objectives != "load"
        return not self._cancelled() and not (by_the_clock and self._spent_s() - self._gate.solving_s > self._budget_s)

    def _may_solve(self, least_flows: int, states_listed: int = 0) -> bool:
        if self._cancelled():
            return False
        flows = self._gate.solves + states_listed / _STATES_PER_FLOW
        if flows < least_flows:
            return True
        if self._options.max_iterations is not None:
            return flows < self._options.max_iterations
        one_plan_s = 4 * self._gate.solving_s / max(self._gate.solves, 1)
        return self._spent_s() + one_plan_s < 0.95 * self._budget_s
