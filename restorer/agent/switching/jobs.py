"""A request to the planner, as data, and the work that answers it. The core asks; whoever drives the core works."""

import contextlib
import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from restorer.agent.evidence.records import subject
from restorer.agent.switching import follow_ups
from restorer.errors import InputError, RestorerError
from restorer.planning.planner import Planner
from restorer.plans import Options, Plan, PlanSet, SetPoint, Situation
from restorer.studies import voltage_support

_NO_WAY_BACK = "no safe way back to normal"
NOT_INHERITED = "plans are left out that would inherit an overload which the last measurement does not show"


@dataclass(frozen=True)
class PlanRequest:
    incident: str
    number: int  # a later request for the same incident makes this one worthless
    situation: Situation
    options: Options
    need_remote: bool = False  # the set must hold the best plan that needs no crew
    not_automatic: frozenset[str] = frozenset()  # and none of these switches
    before_return: Situation | None = None  # for a return: supply to give back first, if any can be
    instead_of_return: Situation | None = None  # for a return: supply to give if there is no way back yet
    targets: tuple[dict[str, bool], ...] = ()  # for a return: the states to reach, the most wanted first
    resets: tuple[SetPoint, ...] = ()  # for a return: the settings to put back
    as_switched: Situation | None = None  # for a return: what a follow-up would start from
    released: bool = False  # for a return: it may be approved
    lower_load: dict[str, float] = field(default_factory=dict)  # by section, where it may be far under the situation's
    warning_s: float = 0.0
    notes: tuple[str, ...] = ()  # for the plan set
    improve_s: float = 0.0  # the budget of a second search, if the first is cut off


@dataclass(frozen=True)
class PlanResult:
    incident: str
    number: int
    situation: Situation
    plans: PlanSet
    final: bool
    before_return: bool = False
    follow_up: bool = False
    alarm_at: float | None = None
    improved: bool = False  # it comes after a final set


def warm_up(planner: Planner, options: Options) -> Planner:
    planner.warm_up(options)
    if options.voltage_support:
        voltage_support.warm_up(planner)
    return planner


def answer(
    planner: Planner,
    request: PlanRequest,
    deliver: Callable[[PlanResult], None],
    cancel: threading.Event | None = None,
) -> None:
    """Deliver a quick first set where there is one, then the final set."""

    def first(plans: PlanSet) -> None:
        deliver(_noted(request, PlanResult(request.incident, request.number, request.situation, plans, final=False)))

    def last(result: PlanResult) -> None:
        deliver(_noted(request, result if cancel and cancel.is_set() else _watched(planner, request, result)))

    try:
        if result := _supply_first(planner, request, request.before_return, cancel):
            last(result)
            return
        plans = _return(planner, request) if request.targets else _restore(planner, request, first, cancel)
    except RestorerError as error:
        instead = _supply_first(planner, request, request.instead_of_return, cancel, str(error))
        last(instead or no_plans(request, str(error)))
    else:
        last(PlanResult(request.incident, request.number, request.situation, plans, final=True))


def may_improve(request: PlanRequest, result: PlanResult) -> bool:
    by_the_clock = result.plans.status == "budget" and request.options.max_iterations is None
    return by_the_clock and 1000 * request.improve_s > request.options.budget_ms and not result.follow_up


def improvement(
    planner: Planner, request: PlanRequest, shown: PlanResult, cancel: threading.Event | None = None
) -> PlanResult | None:
    """A longer search. It must have a better rank 1, since it outdates the revision that an operator is reading."""
    results: list[PlanResult] = []
    options = request.options.model_copy(update={"budget_ms": 1000 * request.improve_s})
    answer(planner, replace(request, options=options), results.append, cancel)
    result = results[-1]
    return replace(result, improved=True) if _merit(result.plans) < _merit(shown.plans) else None


def _merit(plans: PlanSet) -> tuple[float, int]:
    return next(((round(plan.weighted_unserved_kw, 1), plan.operations) for plan in plans.plans), (math.inf, 0))


def no_plans(request: PlanRequest, reason: str) -> PlanResult:
    plans = PlanSet(faults=request.situation.faults, compute_ms=0.0, status="converged", plans=(), notes=(reason,))
    return PlanResult(request.incident, request.number, request.situation, plans, final=True)


def _noted(request: PlanRequest, result: PlanResult) -> PlanResult:
    return replace(result, plans=result.plans.model_copy(update={"notes": (*request.notes, *result.plans.notes)}))


def _watched(planner: Planner, request: PlanRequest, result: PlanResult) -> PlanResult:
    """With the outlook. From the alarm on, the follow-up takes the place of any plan but a way back that is open."""
    situation, plans = request.as_switched or request.situation, result.plans
    known = None if request.as_switched else plans
    outlook = follow_ups.outlook(planner, situation, known, request.options, request.not_automatic)
    if outlook is None or situation.at is None:
        return result
    alarm_at = follow_ups.alarm_at(outlook, request.warning_s)
    way_back = request.released and not result.before_return and any(plan.steps for plan in plans.plans)
    if outlook.follow_up and alarm_at <= situation.at.timestamp() and not way_back:
        plans = follow_ups.in_place_of(plans, outlook, situation)
        return replace(result, situation=situation, plans=plans, follow_up=True, alarm_at=alarm_at)
    if request.as_switched:  # it starts from another situation than these plans
        outlook = outlook.model_copy(update={"follow_up": None})
    return replace(result, plans=plans.model_copy(update={"outlook": outlook}), alarm_at=alarm_at)


def _supply_first(
    planner: Planner, request: PlanRequest, situation: Situation | None, cancel: threading.Event | None, *why: str
) -> PlanResult | None:
    if situation is None:
        return None
    with contextlib.suppress(RestorerError):
        plans = _restore(planner, replace(request, situation=situation), None, cancel)
        # Without an operator, only what needs no crew can be done before the release.
        if any(plan.restored_kw > 0 and (plan.all_remote or not situation.faults) for plan in plans.plans):
            notes = (*plans.notes, *why, "this gives back supply; the way back follows")
            plans = plans.model_copy(update={"notes": notes})
            return PlanResult(request.incident, request.number, situation, plans, final=True, before_return=True)
    return None


def at_load(situation: Situation, scale: dict[str, float]) -> Situation:
    return situation.model_copy(update={"load_scale": situation.load_scale | scale})


def _restore(
    planner: Planner, request: PlanRequest, first: Callable[[PlanSet], None] | None, cancel: threading.Event | None
) -> PlanSet:
    """Without the plans that count on an overload which the lower load does not show. The interlock refuses those."""
    plans = _search(planner, request, first, cancel)
    if not (plans.inherited and request.lower_load):
        return plans
    lighter = at_load(request.situation, request.lower_load)
    safe = [plan for plan in plans.plans if planner.check(lighter, plan.steps, request.options) is None]
    if len(safe) in (0, len(plans.plans)):
        return plans
    update = {"plans": _ranked(safe), "status": "converged", "proven_up_to": None, "gap_kw": None}
    return plans.model_copy(update=update | {"notes": (*plans.notes, NOT_INHERITED)})


def _search(
    planner: Planner, request: PlanRequest, first: Callable[[PlanSet], None] | None, cancel: threading.Event | None
) -> PlanSet:
    situation, options = request.situation, request.options
    barred = request.not_automatic
    if not (barred or (request.need_remote and not options.remote_only and _has_manual_switch(planner, situation))):
        return voltage_support.plan_with_support(planner, situation, options, on_first=first, cancel=cancel)
    plans = voltage_support.plan_with_support(
        planner, situation, _with(options, options.budget_ms / 2), on_first=first, cancel=cancel
    )
    if plans.plans and plans.plans[0].all_remote and barred.isdisjoint(map(subject, plans.plans[0].steps)):
        return plans
    left_ms = max(options.budget_ms - plans.compute_ms, options.budget_ms / 4)
    remote = voltage_support.plan_with_support(
        planner,
        situation.model_copy(update={"locked": situation.locked | barred}),
        _with(options, left_ms, remote_only=True),
        cancel=cancel,
    )
    ranked = _ranked([*plans.plans, *(plan for plan in remote.plans[:1] if plan.steps)])
    return plans.model_copy(update={"plans": ranked, "compute_ms": plans.compute_ms + remote.compute_ms})


def _has_manual_switch(planner: Planner, situation: Situation) -> bool:
    territory = situation.territory
    return any(not s.remote and (territory is None or s.id in territory) for s in planner.network.switches)


def _with(options: Options, budget_ms: float, *, remote_only: bool = False) -> Options:
    return options.model_copy(update={"budget_ms": budget_ms, "remote_only": remote_only})


def _ranked(plans: list[Plan]) -> tuple[Plan, ...]:
    distinct = {plan.id: plan for plan in reversed(plans)}.values()
    ordered = sorted(distinct, key=lambda plan: (plan.weighted_unserved_kw, plan.operations, not plan.all_remote))
    return tuple(plan.model_copy(update={"rank": rank}) for rank, plan in enumerate(ordered, 1))


def _return(planner: Planner, request: PlanRequest) -> PlanSet:
    reasons: list[str] = []
    began = time.perf_counter()
    for target in request.targets:
        try:
            plan = planner.route(request.situation, target, request.options)
            if lost := _loses_supply(planner, request, plan):
                raise InputError(f"it would leave section {lost} without supply")
        except InputError as error:
            reasons.append(str(error))
        else:
            full = _with_resets(planner, request, plan)
            notes = [f"{_NO_WAY_BACK}: {reason}" for reason in reasons[:1]]
            notes += ["taps and capacitors stay as they are: no safe way to set them back"] * (not full)
            return _one_plan(full or plan, began, notes)
    why_not = f"{_NO_WAY_BACK}: {'; '.join(dict.fromkeys(reasons))}"
    if stage := _first_stage(planner, request):
        return _one_plan(stage, began, [why_not, "this goes part of the way; the rest must wait for load to settle"])
    raise InputError(why_not)


def _loses_supply(planner: Planner, request: PlanRequest, plan: Plan) -> str | None:
    """A section that has supply, and normally has. Its normal way may lie through another incident's outage."""
    sections = planner.sections
    fed = [sections.supply(sections.normally_closed) >= 0]
    for steps in ((), plan.steps):
        closed, conditions = planner.after(request.situation, steps, request.options)
        fed.append(sections.supply(closed, conditions.sources_on) >= 0)
    return next((sections.names[section] for section in (fed[0] & fed[1] & ~fed[2]).nonzero()[0].tolist()), None)


def _one_plan(plan: Plan, began: float, notes: list[str]) -> PlanSet:
    compute_ms = round((time.perf_counter() - began) * 1000, 3)
    return PlanSet(faults=(), compute_ms=compute_ms, status="converged", plans=(plan,), notes=tuple(notes))


def _first_stage(planner: Planner, request: PlanRequest) -> Plan | None:
    """Where only cold load is in the way: as many steps as are safe now, ending with a closing."""
    settled = request.situation.model_copy(update={"dark_minutes": {}})
    for target in request.targets:
        with contextlib.suppress(InputError):
            steps = planner.route(settled, target, request.options).steps
            stages = (steps[:count] for count in range(len(steps), 0, -1) if steps[count - 1].action == "close")
            plans = (planner.appraise(request.situation, stage, request.options) for stage in stages)
            return next((plan for plan in plans if plan and not _loses_supply(planner, request, plan)), None)
    return None


def _with_resets(planner: Planner, request: PlanRequest, plan: Plan) -> Plan | None:
    if not request.resets:
        return plan
    orders = ((*plan.steps, *request.resets), (*request.resets, *plan.steps))
    return next(filter(None, (planner.appraise(request.situation, steps, request.options) for steps in orders)), None)
