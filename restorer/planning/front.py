"""The plans that have passed the gate in one run. None is ever dropped, so more time never gives a worse plan set."""

from collections.abc import Iterable
from typing import NamedTuple

from restorer.planning.dark_areas import explained
from restorer.planning.gate import Gate, Refusal
from restorer.planning.lookahead.report import with_holding_time
from restorer.planning.obvious import obvious_steps
from restorer.planning.plan_set import ranked
from restorer.planning.report import describe
from restorer.planning.search.probe import Probe
from restorer.planning.sequence import StepSequence
from restorer.planning.step_order import order
from restorer.plans import Options, Plan

# The switches that a plan operates beyond isolation. The first of a gang stands for it.
Operated = frozenset[int]

_SHORT_OBVIOUS_PLANS = 3  # offered beside the longest


class Checked(NamedTuple):
    plan: Plan
    sequence: StepSequence


class Front:
    def __init__(self, gate: Gate, options: Options, probe: Probe) -> None:
        self.gate, self._options, self._probe = gate, options, probe
        outage, devices = gate.outage, gate.prepared.devices
        self._start = StepSequence(gate)
        # A dark switch that needs a crew is opened when the order has use for it.
        self._start.isolate(s for s in outage.urgent_isolation if devices.remote[s] or outage.live[devices.ends[s][0]])
        self.passed: dict[Operated, Checked] = {}
        self.refused: dict[Operated, Refusal] = {}
        self._extended: set[Operated] = set()
        self.check(())

    @property
    def best(self) -> Operated:
        """What rank 1 operates, by load alone."""
        return min(self.passed, key=lambda key: ((plan := self.passed[key].plan).weighted_unserved_kw, plan.operations))

    @property
    def restored_kw(self) -> float:
        """The weighted load that rank 1 brings back."""
        return self.passed[frozenset()].plan.weighted_unserved_kw - self.passed[self.best].plan.weighted_unserved_kw

    def check(self, switches: Iterable[int]) -> Refusal | None:
        """Put these switches in order, take each step through the gate, and keep the plan if it passes."""
        operated = frozenset(switches)
        if operated not in self.passed and operated not in self.refused:
            sequence = order(self._start, operated, self._options.close_before_open)
            if refusal := sequence if isinstance(sequence, Refusal) else self._keep(operated, sequence):
                self.refused[operated] = refusal
        return self.refused.get(operated)

    def take_obvious_steps(self, from_isolation: bool = False) -> None:
        """Go on from the best plan so far, whatever the equivalent thinks of that."""
        if (best := frozenset() if from_isolation else self.best) in self._extended:
            return
        sequences, outage = list(obvious_steps(self.passed[best].sequence)), self.gate.outage
        for sequence in sequences[:_SHORT_OBVIOUS_PLANS] + sequences[_SHORT_OBVIOUS_PLANS:][-1:]:
            moved = (sequence.closed != outage.isolated).nonzero()[0].tolist()
            operated = frozenset(outage.sections.gang(switch)[0] for switch in moved)
            # Where the usual order of these steps fails, the one that has just passed will do.
            if self.check(operated) and len(sequence.taken) == len(outage.isolation) + len(moved):
                self.refused.pop(operated)
                if refusal := self._keep(operated, sequence):
                    self.refused[operated] = refusal
            self._extended.add(operated)
        self._extended.add(best)

    def plans(self) -> tuple[Plan, ...]:
        """Those on offer, by rank."""
        sequences = {plan.id: sequence for plan, sequence in self.passed.values()}
        plans, isolation = [each.plan for each in self.passed.values()], self.passed[frozenset()].plan
        offered = ranked(plans, isolation, self._options, bool(self.gate.outage.zone))
        first, *rest = (with_holding_time(plan, sequences[plan.id]) for plan in offered)
        first = explained(first, sequences[first.id])
        return (first, *(explained(plan, sequences[plan.id], first) for plan in rest))

    def _keep(self, operated: Operated, sequence: StepSequence) -> Refusal | None:
        """Unless the options rule it out."""
        outage, options = self.gate.outage, self._options
        sheds = options.shed_for_priority and (self._start.live & ~sequence.live).any()
        if sheds and not outage.sections.priority_kw[sequence.live & ~outage.live].any():
            return Refusal("it sheds load, and restores no priority load")
        if options.max_operations is not None and len(sequence.taken) > len(outage.isolation) + options.max_operations:
            return Refusal("it takes too many operations")
        if refusal := sequence.hold_refusal():
            return refusal
        plan = describe(sequence, options, self._probe if self._probe.can_operate(operated) else None)
        if operated and options.least_margin and not self._probe.has_margin(sequence.closed):
            return Refusal("it leaves too little margin")
        self.passed[operated] = Checked(plan, sequence)
        return None
