"""Steps that did not come from the search, such as an operator's own, taken through the gate in the order given."""

from collections.abc import Sequence
from dataclasses import dataclass

from restorer.planning.gate import Gate, Refusal
from restorer.planning.replay import Replay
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


def take_steps(gate: Gate, steps: Sequence[Step | SetPoint], options: Options) -> Replay | UnsafeStep:
    replay, taken = Replay(gate), 0
    if not gate.outage.faulted:  # on the way back, the normal state is good enough
        gate.inherit_normal_state()
    while taken < len(steps):
        step, gang = steps[taken], _gang_at(replay, steps[taken:])
        if isinstance(step, SetPoint):
            refusal = replay.set(step)
        else:
            may_parallel = options.close_before_open and taken + len(gang) < len(steps)
            refusal = _operate(replay, gang, step.action == "close", may_parallel)
        if refusal:
            return UnsafeStep(taken + 1, step, str(refusal))
        taken += max(len(gang), 1)
    refusal = replay.hold_refusal() if replay.loop_open else Refusal("the steps leave a loop closed")
    return UnsafeStep(taken, None, str(refusal)) if refusal else replay


def _gang_at(replay: Replay, steps: Sequence[Step | SetPoint]) -> list[int]:
    """The switches of the first steps, as far as they move one gang the same way."""
    sections, gang = replay.outage.sections, list[int]()
    for step in steps:
        if isinstance(step, SetPoint) or step.action != steps[0].action:
            break
        switch = sections.switch(step.switch)
        if gang and (switch in gang or switch not in sections.gang(gang[0])):
            break
        gang.append(switch)
    return gang


def _operate(replay: Replay, switches: list[int], close: bool, may_parallel: bool) -> Refusal | None:
    if (replay.closed[switches] == close).any():
        return Refusal("it is in that position already")
    left = [replay.devices.ids[switch] for switch in replay.moving_with(switches[0]) if switch not in switches]
    if left and any(gang.is_bank and switches[0] in gang.switches for gang in replay.outage.sections.gangs):
        return Refusal(f"it is one bank with {' and '.join(left)}, which must move with it")
    return replay.operate_together(switches, may_parallel)
