"""What people and other systems expect: when a fault will be repaired, and what a feeder will draw."""

import math

from restorer.agent.assessment.picture import Cause
from restorer.agent.evidence import ordering
from restorer.agent.evidence.intake import Arrival
from restorer.agent.evidence.records import Estimate, FeederForecast
from restorer.agent.switching.memory import Incident
from restorer.agent.switching.state import AgentState
from restorer.errors import InputError
from restorer.input_limits import MAX_OPEN_FAULTS
from restorer.network.clock import DAY_S, HOUR_S, local
from restorer.plans import LONGEST_HOLD_HOURS
from restorer.wire import messages as m

_EARLY_S = 60.0  # an estimate may overtake the report of its fault. An older one is of an earlier fault.


def hear_estimate(state: AgentState, fault: str, report: m.RepairEstimate, arrival: Arrival) -> None:
    key, repair_by = f"fault:{fault}", report.repair_by.timestamp()
    sections = frozenset([state.layout.section_at(report.location)] if report.location else [])
    old = state.evidence.estimates.get(key)
    if arrival.retained and (old or repair_by < state.now + HOUR_S * state.settings.hold_hours):
        return  # of unknown age, so it may only lengthen the hold time
    time = report.time.timestamp() if report.time else None
    verdict, stamp = ordering.admit(old.stamp if old else None, time, str(repair_by), state.now)
    if verdict != "stale" and (verdict == "fresh" or (old and repair_by > old.repair_by)):
        _file(state, key, Estimate(repair_by, state.now, sections, stamp))
        if not old or old.repair_by != repair_by:
            state.note("field", f"fault {fault} should be repaired by {clock(state, repair_by)}")


def set_estimate(state: AgentState, incident: Incident, request: m.SetEstimate) -> str:
    repair_by = request.repair_by.timestamp()
    if repair_by <= state.now:
        raise InputError("repair_by has passed")
    for key, cause in state.causes_of(incident).items():
        _file(state, key, Estimate(repair_by, state.now, frozenset(cause.sections)))
    return f"the repair is expected by {clock(state, repair_by)}"


def estimate_for(state: AgentState, incident: Incident, key: str, cause: Cause) -> Estimate | None:
    """The latest word on this cause, or on its place: a trip's estimate still holds once its fault is found."""
    about_it = (
        estimate
        for name, estimate in state.evidence.estimates.rows.items()
        if (name == key or not estimate.sections.isdisjoint(cause.sections))
        and estimate.heard >= incident.started - _EARLY_S
    )
    return max(about_it, key=lambda estimate: estimate.heard, default=None)


def hear_forecast(state: AgentState, feeder: str, report: m.LoadForecast, arrival: Arrival) -> None:
    state.layout.check_feeder(feeder)
    start, old = report.start.timestamp(), state.evidence.forecasts.get(feeder)
    if abs(start - state.now) > HOUR_S * LONGEST_HOLD_HOURS:
        raise InputError(f"start is more than {LONGEST_HOLD_HOURS // 24} days from now")
    made = min(state.now, report.time.timestamp() if report.time else start if arrival.retained else math.inf)
    if old is None or made >= old.made:
        state.evidence.forecasts[feeder] = FeederForecast(start, report.step_minutes, report.p_kw, made, state.now)


def usable_until(state: AgentState, forecast: FeederForecast) -> float:
    return min(forecast.end, forecast.made + state.settings.forecast_age_s)


def clock(state: AgentState, time: float) -> str:
    return f"{local(time, state.sections.profiles.zone):%Y-%m-%d %H:%M %Z}"


def _file(state: AgentState, key: str, estimate: Estimate) -> None:
    estimates = state.evidence.estimates
    if abs(estimate.repair_by - state.now) > HOUR_S * LONGEST_HOLD_HOURS:
        raise InputError(f"repair_by is more than {LONGEST_HOLD_HOURS // 24} days from now")
    for name in [name for name, each in estimates.rows.items() if each.repair_by < state.now - DAY_S]:
        del estimates[name]
    if len(estimates) >= MAX_OPEN_FAULTS and key not in estimates:
        raise InputError(f"there are {MAX_OPEN_FAULTS} estimates already, which is the limit")
    estimates[key], state.changed = estimate, True
