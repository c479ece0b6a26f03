"""An incident's situation in time: how long its plans must hold, and the load that they must carry until then."""

from collections.abc import Iterator

from restorer.agent.evidence.records import Estimate, FeederForecast
from restorer.agent.switching import expectations, feeders
from restorer.agent.switching.memory import Incident
from restorer.agent.switching.state import AgentState
from restorer.network.clock import HOUR_S
from restorer.plans import LONGEST_HOLD_HOURS, Forecast, Plan, Situation
from restorer.wire.messages import moment

_REPLAN_S = 900.0  # on each quarter hour, when profiles mostly step
_LEAST_LEFT_S = 600.0  # that a plan must still hold for when a step is taken
_RECONNECT_MIN = 5.0  # generators are back by then
_WARM = 0.01  # less cold load than this share is none


def applies(state: AgentState, incident: Incident) -> bool:
    """Whether anything says that the load will differ from what it was at the fault."""
    return bool(state.network.profiles or incident.watch.load_scale or _forecasts(state, incident))


def dated(state: AgentState, incident: Incident, situation: Situation) -> Situation:
    """A running plan keeps the hold time that it was made for, unless an estimate has come since."""
    if not applies(state, incident):
        return situation
    until = hold_until(state, incident, incident.asked_at if incident.running else state.now)
    usable = (
        Forecast(
            sections=_sections(state, id), start=moment(each.start), step_minutes=each.step_minutes, p_kw=each.p_kw
        )
        for id, each in _forecasts(state, incident).items()
        if state.now < expectations.usable_until(state, each)
    )
    update = {
        "at": moment(state.now),
        "hold_hours": _hours_until(state, until),
        "forecasts": tuple(usable),
        "load_scale": load_scale(state, incident),
        "dark_minutes": cold_minutes(state),
    }
    return situation.model_copy(update=update)


def for_plan(state: AgentState, plan: Plan, situation: Situation) -> Situation:
    """A part-time plan need hold only until its follow-up."""
    if not (plan.follow_up and plan.holds_until and situation.hold_hours):
        return situation
    hours = min(situation.hold_hours, _hours_until(state, plan.holds_until.timestamp()))
    return situation.model_copy(update={"hold_hours": hours})


def hold_until(state: AgentState, incident: Incident, as_of: float) -> float:
    """The last of its repairs. Never so soon that a new plan would raise the alarm at once."""
    by_setting = as_of + HOUR_S * state.settings.hold_hours
    ends = [each.repair_by if each and each.repair_by > as_of else by_setting for each in _estimates(state, incident)]
    return max(*ends or [by_setting], as_of + 60 * state.settings.warning_minutes + _REPLAN_S)


def is_estimated(state: AgentState, incident: Incident) -> bool:
    estimates = _estimates(state, incident)
    return bool(estimates) and all(each and each.repair_by > state.now for each in estimates)


def load_scale(state: AgentState, incident: Incident) -> dict[str, float]:
    """As measured before the fault, or more where the switched network has shown more."""
    before, known = incident.load_scale, state.sections.index
    grown = incident.watch.load_scale.items()
    return before | {name: max(scale, before.get(name, 1.0)) for name, scale in grown if name in known}


def cold_minutes(state: AgentState) -> dict[str, float]:
    """Where supply is back, the spell that would build as much cold load as is left."""
    cold, minutes = state.network.cold_load, state.dark_minutes()
    for name, spell in state.evidence.dark.rows.items():
        if spell.until is not None:
            live_min = max(0.0, state.now - spell.until) / 60
            if cold and (cold.max_factor - 1) * cold.share(minutes[name], live_min) >= _WARM:
                minutes[name] = round(cold.spell_left_min(minutes[name], live_min), 3)
            elif live_min >= _RECONNECT_MIN:
                del minutes[name]
    return minutes


def replan_due(state: AgentState, incident: Incident) -> float | None:
    """The first thing since the plans were asked for that may change them."""
    if not (applies(state, incident) or incident.watch.holds_until or incident.watch.scaled_at > incident.asked_at):
        return None
    forecasts, estimates = _forecasts(state, incident).values(), list(filter(None, _estimates(state, incident)))
    times = [(incident.asked_at // _REPLAN_S + 1) * _REPLAN_S, incident.watch.alarm_at or 0.0, incident.watch.scaled_at]
    times += [time for each in estimates for time in (each.heard, each.repair_by)]
    times += [time for each in forecasts for time in (each.heard, expectations.usable_until(state, each))]
    return min(time for time in times if time > incident.asked_at)


def notes(state: AgentState, incident: Incident) -> Iterator[str]:
    """What the look ahead rests on."""
    if not applies(state, incident):
        return
    estimates, by_setting = _estimates(state, incident), f"{state.settings.hold_hours:g} h"
    if is_estimated(state, incident):
        repair_by = max(each.repair_by for each in estimates if each)
        yield f"plans hold until the repair, which is expected by {expectations.clock(state, repair_by)}"
    elif any(each and each.repair_by <= state.now for each in estimates):
        yield f"the estimate of the repair has passed, so plans hold for {by_setting}"
    elif estimates:
        yield f"a repair has no estimate, so plans hold for {by_setting}" + " or more" * any(estimates)
    yield from _forecast_notes(state, incident)
    if incident.watch.load_scale:
        yield "measurements since the fault show more load than was planned for, and plans allow for it"


def _forecast_notes(state: AgentState, incident: Incident) -> Iterator[str]:
    forecasts, until = _forecasts(state, incident), hold_until(state, incident, state.now)
    fallback = "profiles are used" if state.network.profiles else "the measured load is used"
    by_note: dict[str, list[str]] = {}
    for feeder in sorted(_feeders(state, incident)):
        if (forecast := forecasts.get(feeder)) is None:
            note = f"no forecast for {{}}: {fallback}"
        elif state.now >= expectations.usable_until(state, forecast):
            note = f"the forecast for {{}} {'has ended' if state.now >= forecast.end else 'is stale'}: {fallback}"
        elif forecast.start > state.now or forecast.end < until:
            note = f"the forecast for {{}} covers only part of the hold time: for the rest, {fallback}"
        else:
            note = "the forecast for {} is used"
        by_note.setdefault(note, []).append(feeder)
    for note, ids in by_note.items():
        yield note.format(", ".join(ids[:10]) + f" and {len(ids) - 10} more" * (len(ids) > 10))


def _hours_until(state: AgentState, time: float) -> float:
    return min(max(time - round(state.now, 3), _LEAST_LEFT_S) / HOUR_S, LONGEST_HOLD_HOURS)


def _estimates(state: AgentState, incident: Incident) -> list[Estimate | None]:
    """One for each cause that awaits its repair."""
    causes = state.causes_of(incident).items()
    return [expectations.estimate_for(state, incident, key, each) for key, each in causes if each.state == "active"]


def _feeders(state: AgentState, incident: Incident) -> set[str]:
    if incident.ground is None:
        return set(state.layout.feeders)
    ends = (end for switch in incident.ground for end in state.layout.ends[switch])
    return feeders.of_sections(state, ends) - {""}


def _forecasts(state: AgentState, incident: Incident) -> dict[str, FeederForecast]:
    forecasts = state.evidence.forecasts.rows
    return {id: forecasts[id] for id in sorted(forecasts.keys() & _feeders(state, incident))} if forecasts else {}


def _sections(state: AgentState, feeder: str) -> tuple[str, ...]:
    return tuple(name for name, feed in state.layout.usual.items() if feed.feeder == feeder)
