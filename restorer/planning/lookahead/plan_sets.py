"""Planning for a situation that has a time: the ranked plans, then a part-time plan or a follow-up."""

import contextlib
import threading
import time
from collections.abc import Callable

from restorer.errors import InputError
from restorer.planning.dark_areas import explained
from restorer.planning.gate import Gate
from restorer.planning.lookahead.follow_up import end_state, undone, way_to_hold
from restorer.planning.lookahead.holding import LookAhead
from restorer.planning.lookahead.part_time import part_time_plans
from restorer.planning.lookahead.report import first_breach, with_holding_time
from restorer.planning.prepared import PreparedNetwork
from restorer.planning.report import describe
from restorer.planning.run import Run
from restorer.planning.sequence import StepSequence
from restorer.plans import Options, Outlook, Plan, PlanSet, Situation

_RANKED_SHARE = 0.9  # of the budget
_LEAST_SHARE = 0.05


def plan_ahead(
    runner: type[Run],
    prepared: PreparedNetwork,
    situation: Situation,
    options: Options,
    on_first: Callable[[PlanSet], None] | None,
    cancel: threading.Event | None,
) -> PlanSet:
    started = time.perf_counter()
    run = runner(prepared, situation, _within(options, _RANKED_SHARE * options.budget_ms), cancel)
    gate, ahead = run.gate, run.gate.ahead
    assert ahead is not None
    plan_set = _dated(run.plan(on_first and (lambda first: on_first(_dated(first, ahead)))), ahead)
    if cancel and cancel.is_set():
        return plan_set
    left_ms = max(options.budget_ms - 1000 * (time.perf_counter() - started), _LEAST_SHARE * options.budget_ms)
    present, part_time = outlook(runner, gate, _within(options, _RANKED_SHARE * left_ms), cancel), tuple[Plan, ...]()
    if options.objectives == "load" and not (situation.work or (present and present.follow_up)):
        part_time = part_time_plans(gate, ahead, plan_set.plans, options)
    compute_ms = round(1000 * (time.perf_counter() - started), 3)
    return plan_set.model_copy(update={"outlook": present, "part_time": part_time, "compute_ms": compute_ms})


def outlook(runner: type[Run], gate: Gate, options: Options, cancel: threading.Event | None) -> Outlook | None:
    ahead = gate.ahead
    if not (ahead and ahead.has_switched and (breach := first_breach(StepSequence(gate)))):
        return None
    return Outlook(
        holds_until=ahead.timeline.time(breach.moment),
        ended_by=gate.allowed.reading(breach.strain) if breach.strain else None,
        follow_up=_follow_up(runner, gate, options, cancel) if breach.moment < ahead.held else None,
    )


def _within(options: Options, budget_ms: float) -> Options:
    return options.model_copy(update={"budget_ms": budget_ms})


def _dated(plan_set: PlanSet, ahead: LookAhead) -> PlanSet:
    timeline, later = ahead.timeline, ahead.allowed_at(ahead.heaviest).inherited
    update = {
        "at": timeline.time(0),
        "hold_hours": timeline.hold_hours,
        "inherited": tuple(later.values()),
        "checks": (*plan_set.checks, "hold time"),
        "notes": (*plan_set.notes, *timeline.notes()),
    }
    return plan_set.model_copy(update=update)


def _follow_up(runner: type[Run], gate: Gate, options: Options, cancel: threading.Event | None) -> Plan | None:
    """To the best state that a plan begun now could reach, had nothing been restored yet."""
    targets = []
    with contextlib.suppress(InputError):  # a tie that cannot be opened leaves a loop
        run = runner(gate.prepared, undone(gate.outage), options, cancel)
        targets = [end_state(run.gate.outage, plan) for plan in run.plan(None).plans]
    if not (sequence := way_to_hold(gate, targets, options)):
        return None
    return explained(with_holding_time(describe(sequence, options), sequence), sequence).model_copy(update={"rank": 0})
