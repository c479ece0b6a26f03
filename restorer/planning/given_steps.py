"""Steps that did not come from the search, such as an operator's own, taken through the gate in the order given."""

from collections.abc import Sequence
from dataclasses import dataclass

from restorer.planning.gate import Gate, Refusal
from restorer.planning.sequence import StepSequence
from restorer.plans import Options, SetPoint, Step


@dataclass(frozen=True)
class UnsafeStep:
    number: int  # from 1
    step: Step | SetPoint | None  # none: the trouble is the state that the last step leaves
    reason: str

    def __str__(self) -> str:
        if self.step is None:
            return self.reason
        name = self.step.switch if isinstance(self.step, Step) else self.step.device
        return f"step {self.number} ({self.step.action} {name}): {self.reason}"


def take_steps(gate: Gate, steps: Sequence[Step | SetPoint], options: Options) -> StepSequence | UnsafeStep:
    sequence, taken = StepSequence(gate), 0
    if not gate.outage.faulted:  # on the way back, the normal state is good enough
        gate.inherit_normal_state()
    while taken < len(steps):
        step, gang = steps[taken], _gang_at(sequence, steps[taken:])
        if isinstance(step, SetPoint):
            refusal = sequence.set(step)
        else:
            may_parallel = options.close_before_open and taken + len(gang) < len(steps)
            refusal = _operate(sequence, gang, step.action == "close", may_parallel)
        if refusal:
            return UnsafeStep(taken + 1, step, str(refusal))
        taken += max(len(gang), 1)
    refusal = sequence.hold_refusal() if sequence.loop_open else Refusal("the steps leave a loop closed")
    return UnsafeStep(taken, None, str(refusal)) if refusal else sequence


def _gang_at(sequence: StepSequence, steps: Sequence[Step | SetPoint]) -> list[int]:
    """The switches of the first steps, as far as they move one gang the same way."""
    sections, gang = sequence.outage.sections, list[int]()
    for step in steps:
        if isinstance(step, SetPoint) or step.action != steps[0].action:
            break
        switch = sections.switch(step.switch)
        if gang and (switch in gang or switch not in sections.gang(gang[0])):
            break
        gang.append(switch)
    return gang


def _operate(sequence: StepSequence, switches: list[int], close: bool, may_parallel: bool) -> Refusal | None:
    if (sequence.closed[switches] == close).any():
        return Refusal("it is in that position already")
    left = [sequence.devices.ids[switch] for switch in sequence.moving_with(switches[0]) if switch not in switches]
    if left and any(gang.is_bank and switches[0] in gang.switches for gang in sequence.outage.sections.gangs):
        return Refusal(f"it is one bank with {' and '.join(left)}, which must move with it")
    return sequence.operate_together(switches, may_parallel)
