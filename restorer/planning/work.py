"""Planned work: the points to tag, the way back, and the times at which the work costs nobody their supply."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING

from restorer.errors import InputError
from restorer.network.clock import instant, local, time_zone
from restorer.plans import DEFAULT_HOLD_HOURS, Options, Plan, PlanSet, Position, SetPoint, Situation, Step, WorkWindow

if TYPE_CHECKING:
    from restorer.planning.planner import Planner

_NO_LOAD_KW = 0.005


def with_tags_and_return(planner: "Planner", plan_set: PlanSet, situation: Situation, options: Options) -> PlanSet:
    outage, notes = planner.outage(situation, options), list(plan_set.notes)
    tags = tuple(outage.devices.ids[switch] for switch in outage.zone_boundary())
    for source, section in zip(planner.network.sources, planner.sections.of_source.tolist(), strict=True):
        if section in outage.zone:
            notes.append(f"Source {source.id} lies in the work zone. Switch it off after the last step, and tag it.")
    for unit in planner.network.generators:
        if planner.sections.locate(f"bus:{unit.bus}") in outage.zone:
            notes.append(f"Generator {unit.id} lies in the work zone, and could feed it. Isolate and tag it too.")
    plans = []
    for plan in plan_set.plans:
        try:
            back = _way_back(planner, situation, plan, options)
        except InputError as error:
            back = ()
            notes.append(f"Rank {plan.rank} has no return steps: {error}.")
        plans.append(plan.model_copy(update={"tags": tags, "return_steps": back}))
    return plan_set.model_copy(update={"work": situation.work, "plans": tuple(plans), "notes": tuple(notes)})


def work_windows(
    planner: "Planner", situation: Situation, days: float, options: Options, step_minutes: float = 60
) -> list[WorkWindow]:
    """Starts are tried at even steps from `situation.at`. A window keeps one plan for as long as that will do."""
    windows: list[WorkWindow] = []
    known: list[Plan] = []
    still_open = False
    for start in _starts(planner, situation, days, step_minutes):
        then = situation.model_copy(update={"at": start})
        plan = next((each for each in known if _costs_nobody(planner, then, each, options)), None)
        if plan is None and not _cuts_supply(best := planner.plan(then, options).plans[0]):
            plan = best
        if plan and still_open and plan is known[0]:
            windows[-1] = windows[-1].model_copy(update={"latest_start": start})
        elif plan:
            windows.append(WorkWindow(earliest_start=start, latest_start=start, plan=plan))
            known = [plan, *(each for each in known if each is not plan)]
        still_open = plan is not None
    return windows


def _starts(planner: "Planner", situation: Situation, days: float, step_minutes: float) -> Iterator[datetime]:
    if situation.at is None or not situation.work:
        raise InputError("a search for windows needs the work, and the time from which to search")
    zone = time_zone(planner.network.time_zone)
    first_s = instant(situation.at, zone)
    return (local(first_s + 60 * step_minutes * step, zone) for step in range(round(days * 1440 / step_minutes)))


def _costs_nobody(planner: "Planner", situation: Situation, plan: Plan, options: Options) -> bool:
    if planner.check(situation, plan.steps, options):
        return False
    return not plan.return_steps or not planner.check(_when_done(planner, situation, plan), plan.return_steps, options)


def _cuts_supply(plan: Plan) -> bool:
    """Whether a plan leaves dark any load that has supply now."""
    return any(area.kw > _NO_LOAD_KW and not set(area.sections).isdisjoint(plan.interrupted) for area in plan.dark)


def _way_back(planner: "Planner", situation: Situation, plan: Plan, options: Options) -> tuple[Step | SetPoint, ...]:
    target = {step.switch: step.action == "open" for step in plan.steps if isinstance(step, Step)}
    return planner.route(_when_done(planner, situation, plan), target, options).steps


def _when_done(planner: "Planner", situation: Situation, plan: Plan) -> Situation:
    moved: dict[str, Position] = {
        step.switch: "open" if step.action == "open" else "closed" for step in plan.steps if isinstance(step, Step)
    }
    hours = DEFAULT_HOLD_HOURS if situation.hold_hours is None else situation.hold_hours
    update: dict[str, object] = {
        "work": (),
        "switches": {**situation.switches, **moved},
        "before": situation.switches if situation.before is None else situation.before,
        "dark_minutes": {name: 60 * hours for area in plan.dark for name in area.sections},
    }
    if situation.at:
        started = datetime.fromtimestamp(instant(situation.at, time_zone(planner.network.time_zone)), UTC)
        update |= {"at": started + timedelta(hours=hours), "hold_hours": 0.0}
    return situation.model_copy(update=update)
