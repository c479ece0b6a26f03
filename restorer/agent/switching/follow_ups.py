"""The planner's part in the watch: when the network as switched will break a limit, and the steps that avert it."""

import contextlib
import math

from restorer.agent.evidence.records import subject
from restorer.errors import RestorerError
from restorer.planning.planner import Planner
from restorer.plans import Options, Outlook, PlanSet, Situation


def outlook(
    planner: Planner, situation: Situation, known: PlanSet | None, options: Options, barred: frozenset[str]
) -> Outlook | None:
    """`known` was planned for this situation. A follow-up that needs no crew and none of `barred` comes first."""
    if situation.at is None:
        return None
    found = known.outlook if known and known.at else _outlook(planner, situation, options)
    plan = found.follow_up if found else None
    if plan and not (plan.all_remote and barred.isdisjoint(map(subject, plan.steps))):
        locked = situation.model_copy(update={"locked": situation.locked | barred})
        remote = _outlook(planner, locked, options.model_copy(update={"remote_only": True}))
        if remote and remote.follow_up:
            return remote
    return found


def alarm_at(outlook: Outlook, warning_s: float) -> float:
    steps_s = 60 * outlook.follow_up.minutes if outlook.follow_up else 0.0
    return math.floor(outlook.holds_until.timestamp() - warning_s - steps_s)


def in_place_of(plan_set: PlanSet, outlook: Outlook, situation: Situation) -> PlanSet:
    """The follow-up as a plan set's only plan, so that it is approved and run like any other."""
    assert outlook.follow_up is not None
    return PlanSet(
        faults=plan_set.faults,
        faulted_zone=plan_set.faulted_zone,
        compute_ms=plan_set.compute_ms,
        status="converged",
        plans=(outlook.follow_up.model_copy(update={"rank": 1}),),
        at=situation.at,
        hold_hours=situation.hold_hours,
        outlook=outlook.model_copy(update={"follow_up": None}),
        checks=plan_set.checks,
        notes=("the network as switched is about to break a limit, and these steps avert that",),
    )


def _outlook(planner: Planner, situation: Situation, options: Options) -> Outlook | None:
    with contextlib.suppress(RestorerError):  # the plan set says why
        return planner.outlook(situation, options)
    return None
