"""A person's own switching order: whether it is safe, and how it compares with rank 1."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from restorer.planning.given_steps import UnsafeStep, take_steps
from restorer.planning.outage import Outage
from restorer.planning.sequence import StepSequence
from restorer.plans import Options, Plan, SetPoint, Situation, Step, Verdict

if TYPE_CHECKING:
    from restorer.planning.planner import Planner


def judged(planner: "Planner", situation: Situation, steps: Mapping[int, Step | SetPoint], options: Options) -> Verdict:
    gate = planner.gate(situation, options)
    numbers = list(_moving(gate.outage, steps))
    idle = [str(number) for number in steps if number not in numbers]
    notes = [f"These steps find their switch in that position already: {', '.join(idle)}."] if idle else []
    sequence = take_steps(gate, [steps[number] for number in numbers], options)
    if isinstance(sequence, UnsafeStep):
        return Verdict(
            safe=False,
            step=numbers[sequence.number - 1] if numbers else max(steps, default=None),
            reason=sequence.reason,
            notes=tuple(notes),
        )
    if still_closed := _closed_round_the_zone(sequence):
        notes.append(f"The order does not isolate the zone. Still closed: {', '.join(still_closed)}.")
    plan = planner.describe(sequence, options)
    if lost := [name for area in plan.dark for name in area.sections if name in plan.interrupted]:
        notes.append(f"The order leaves dark what has supply now: {', '.join(lost)}.")
    return Verdict(safe=True, isolates=not still_closed, plan=plan, notes=tuple(notes))


def compared(verdict: Verdict, best: Plan) -> Verdict:
    if (plan := verdict.plan) is None:
        return verdict
    comparison = {
        "best": best,
        "more_unserved_kw": round(plan.unserved_kw - best.unserved_kw, 3),
        "more_operations": plan.operations - best.operations,
    }
    return verdict.model_copy(update=comparison)


def _moving(outage: Outage, steps: Mapping[int, Step | SetPoint]) -> Iterator[int]:
    """The numbers of the steps that move something. People also list the breaker that has tripped."""
    closed = outage.closed.copy()
    for number, step in steps.items():
        if isinstance(step, SetPoint):
            yield number
            continue
        switch = outage.sections.switch(step.switch)
        if closed[switch] != (step.action == "close") or switch in outage.unknown:
            closed[switch] = step.action == "close"
            yield number


def _closed_round_the_zone(sequence: StepSequence) -> list[str]:
    outage = sequence.outage
    return [sequence.devices.ids[switch] for switch in outage.zone_boundary() if sequence.closed[switch]]
