"""Plans in words, the same on a terminal, on a page and in a notebook."""

from collections.abc import Iterable, Iterator, Sequence

from restorer.plans import DarkArea, Plan, PlanSet, SetPoint, Step, UnitStep

_STATUS = {"proven": "proven best", "converged": "converged", "budget": "cut off by the budget"}
_MOST_NAMES = 6


def step_text(step: Step | SetPoint | UnitStep) -> str:
    if isinstance(step, UnitStep):
        return f"{step.action} {step.unit}"
    action = f"{step.action} {step.switch}" if isinstance(step, Step) else f"set {step.device} to {step.value:g}"
    return action if step.remote else f"{action} (crew)"


def steps_text(steps: Iterable[Step | SetPoint | UnitStep]) -> str:
    return ", ".join(map(step_text, steps)) or "none"


def cause_text(plan_set: PlanSet) -> str:
    cause = f"Fault at {', '.join(plan_set.faults)}" if plan_set.faults else "No fault"
    if plan_set.work:
        cause = f"Work at {', '.join(plan_set.work)}" + f". {cause}" * bool(plan_set.faults)
    tripped = [*(f"{switch} tripped" for switch in plan_set.tripped), *(f"{s} lost" for s in plan_set.lost_sources)]
    return cause + (f" ({_some(tripped)})" if tripped else "")


def title(plan_set: PlanSet) -> str:
    status = _STATUS[plan_set.status]
    if plan_set.status != "proven" and plan_set.proven_up_to is not None:
        status += f", proven best up to {plan_set.proven_up_to} operations"
    count = f"{len(plan_set.plans)} plan{'s' * (len(plan_set.plans) != 1)}"
    return f"{cause_text(plan_set)}: {count} in {plan_set.compute_ms:.1f} ms, {status}"


def plans_text(plan_set: PlanSet) -> str:
    lines = (
        f"{plan.rank}. Restores {plan.restored_kw:,.0f} kW, leaves {plan.unserved_kw:,.0f} kW dark: "
        + steps_text(plan.steps)
        for plan in plan_set.plans
    )
    return "\n".join([title(plan_set), *lines, *remarks(plan_set)])


def remarks(plan_set: PlanSet, rank: int = 1) -> Iterator[str]:
    """What a reader should know of the plan of this rank, beyond its figures."""
    plan, name = plan_set.plans[rank - 1], f"Rank {rank}"
    if plan_set.faults and plan_set.faulted_zone:
        yield f"The faulted zone stays dark until the repair: {_some(plan_set.faulted_zone)}."
    if plan.tightest:
        yield f"{name} is tightest at {plan.tightest}."
    if plan.interrupted:
        yield f"{name} interrupts {_some(plan.interrupted)} while it switches."
    for area in plan.dark:
        yield f"{name} leaves {_some(area.sections)} dark ({area.kw:,.0f} kW): {why_dark(area)}."
    if plan_set.at:
        yield f"Loads are means over {plan_set.hold_hours:g} h from {plan_set.at:%Y-%m-%d %H:%M %Z}."
        yield f"{name} {_holds(plan)}."
    for fuller in plan_set.part_time:
        yield f"For part of the time: {steps_text(fuller.steps)}. That leaves {fuller.unserved_kw:,.0f} kW dark."
        yield f"It {_holds(fuller)}. Before then: {steps_text(fuller.follow_up)}."
    if plan_set.inherited:
        yield f"Beyond a limit already: {_some([str(r) for r in plan_set.inherited], 2)}."
    if used := plan.uses_allowance:
        yield f"{name} uses the allowance for that: {str(used).replace(', limit ', ', from ')}."
    if plan_set.work:
        yield f"Tag open: {', '.join(plan.tags)}."
        yield f"The way back from rank {rank}: {steps_text(plan.return_steps)}."
    for island in plan.islands:
        duty = f"{island.load_kw:,.0f} kW, at most {island.peak_kva:,.0f} kVA, {island.energy_kwh:,.0f} kWh"
        yield f"Island on {island.unit} ({duty}): {steps_text(island.steps)}. Back: {steps_text(island.return_steps)}."
    if plan_set.windows == ():
        yield "At no time in that span can the work start and leave everybody else with supply."
    for window in plan_set.windows or ():
        span = " to ".join(f"{time:%a %Y-%m-%d %H:%M %Z}" for time in (window.earliest_start, window.latest_start))
        yield f"Nobody stays dark with a start from {span}: {steps_text(window.plan.steps)}."
    yield from plan_set.notes


def _holds(plan: Plan) -> str:
    if plan.holds_until is None:
        return "holds for a day or more"
    end = f"would put {plan.ended_by}" if plan.ended_by else "would collapse the voltage"
    return f"holds for {plan.holds_hours:.3g} h, until {plan.holds_until:%a %H:%M %Z}, when it {end}"


def why_dark(area: DarkArea) -> str:
    return {
        "faulted zone": "it lies in the faulted zone",
        "kept dark": area.reason or "it is kept dark",
        "no tie": "no tie reaches it",
        "locked": f"its tie {area.tie} may not be operated",
        "phases": f"its tie {area.tie} lacks a phase",
        "limit": f"closing {area.tie} " + (f"is refused: {area.reason}" if area.reason else f"would put {area.limit}"),
        "more operations": f"it would take more operations, through {area.tie}",
    }[area.cause]


def _some(names: Sequence[str], most: int = _MOST_NAMES) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
