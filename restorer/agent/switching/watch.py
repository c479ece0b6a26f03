"""Watch each network that an incident has left switched: follow its measured load, and raise the alarm in time."""

import math
from dataclasses import replace

from restorer.agent.switching import expectations, lookahead, metering
from restorer.agent.switching.jobs import PlanResult
from restorer.agent.switching.memory import Incident
from restorer.agent.switching.state import AgentState
from restorer.plans import Step
from restorer.wire.messages import IncidentOutlook, moment

_LOOK_S = 15.0  # load counts once two looks in turn have seen it, so that a spike sheds nobody
_NOISE = 0.02  # less growth than this share is none
_MOST_AHEAD = 0.05  # load that has grown is taken to grow as much again, up to this share


class Watcher:
    def __init__(self, state: AgentState) -> None:
        self._state, self._looked_at = state, 0.0
        self._seen: dict[str, dict[str, float]] = {}  # by incident: the growth at the last look

    @property
    def due(self) -> float:
        state = self._state
        incidents = state.memory.incidents.rows.values()
        times = [each.watch.alarm_at for each in incidents if each.watch.alarm_at and each.watch.alarm_at > state.now]
        if state.settled and any(_is_watched(state, each) for each in incidents):
            times.append(max(state.now, self._looked_at + _LOOK_S))
        return min(times, default=math.inf)

    def look(self) -> None:
        state = self._state
        if state.settled and state.now >= self._looked_at + _LOOK_S:
            self._looked_at, last = state.now, self._seen
            watched = [each for each in state.memory.incidents.values() if _is_watched(state, each)]
            self._seen = {each.id: _growth(state, each) for each in watched}
            for incident in watched:
                now, before = self._seen[incident.id], last.get(incident.id, {})
                _follow_load(state, incident, {name: min(now[name], before[name]) for name in now if name in before})
        for incident in state.memory.incidents.values():
            if not incident.current_plans:  # else the planner is about to be asked, and has the last word
                _sound(state, incident)


def take(state: AgentState, incident: Incident, result: PlanResult) -> None:
    """What the planner has found, whether or not its plans are news."""
    outlook = result.plans.outlook
    watch = replace(
        incident.watch,
        holds_until=outlook.holds_until.timestamp() if outlook else None,
        ended_by=outlook.ended_by if outlook else None,
        alarm_at=result.alarm_at,
    )
    _sound(state, state.memory.incidents.change(incident.id, watch=watch))


def outlook(state: AgentState, incident: Incident) -> IncidentOutlook | None:
    watch = incident.watch
    if not (lookahead.applies(state, incident) or watch.holds_until):
        return None
    return IncidentOutlook(
        incident=incident.id,
        hold_until=moment(lookahead.hold_until(state, incident, incident.asked_at)),
        estimated=lookahead.is_estimated(state, incident),
        holds_until=moment(watch.holds_until) if watch.holds_until else None,
        ended_by=watch.ended_by,
        alarm_at=moment(watch.alarm_at) if watch.alarm_at else None,
        alarm=watch.alarm,
    )


def _sound(state: AgentState, incident: Incident) -> None:
    watch = incident.watch
    alarm = watch.alarm_at is not None and state.now >= watch.alarm_at
    if alarm == watch.alarm:
        return
    state.memory.incidents.change(incident.id, watch=replace(watch, alarm=alarm))
    if alarm and watch.holds_until:
        when = f"from {expectations.clock(state, watch.holds_until)}" if watch.holds_until > state.now else "soon"
        state.note("warning", f"alarm: {when}, {watch.ended_by or 'the voltage collapses'}", incident.id)
    else:
        state.note("incident", "the alarm is over: the network as switched keeps its limits", incident.id)


def _is_watched(state: AgentState, incident: Incident) -> bool:
    """Load may grow on a feeder that has taken load over, or that a waiting plan would give it to."""
    return bool(incident.outage or incident.watch.load_scale or _ties(state, incident))


def _ties(state: AgentState, incident: Incident) -> list[str]:
    """The switches that it has closed, and that were open before the fault."""
    closed = incident.moved & state.picture.positions.closed
    return [id for id in closed if not state.was_closed(incident, id)]


def _growth(state: AgentState, incident: Incident) -> dict[str, float]:
    """By section of the feeders that it or its plans touch: the measured load, over the expected."""
    layout, cold, minutes = state.layout, state.network.cold_load, lookahead.cold_minutes(state)
    near = {end for switch in incident.moved for end in layout.ends[switch]} | incident.watch.load_scale.keys()
    plans = incident.plans.plans if incident.plans else ()
    near |= {end for plan in plans for step in plan.steps if isinstance(step, Step) for end in layout.ends[step.switch]}

    def expected(name: str) -> float:
        more = (cold.max_factor - 1) * cold.share(minutes.get(name, 0.0)) if cold else 0.0
        return incident.load_scale.get(name, 1.0) * (1 + more)

    growth = metering.growth(state, near, expected)
    # Load that is dark cannot be measured, and is taken to have grown like its neighbours'.
    return dict.fromkeys(incident.outage, max(growth.values())) | growth if growth else {}


def _follow_load(state: AgentState, incident: Incident, growth: dict[str, float]) -> None:
    """More load counts at once. Less counts only after a while, so that load is not shed and restored in turn."""
    watch, before = incident.watch, incident.load_scale
    scale = {
        name: round(before.get(name, 1.0) * (each + min(each - 1, _MOST_AHEAD)), 3)
        for name, each in sorted(growth.items())
        if each > 1 + _NOISE
    }
    old = watch.load_scale
    if any(each > (1 + _NOISE / 2) * old.get(name, 0.0) for name, each in scale.items()):
        scale = old | {name: max(each, old.get(name, 0.0)) for name, each in scale.items()}
    elif state.now >= watch.scaled_at + state.settings.measurement_age_s:
        scale |= {name: each for name, each in old.items() if name not in growth}
    else:
        return
    if scale != old:
        state.memory.incidents.change(incident.id, watch=replace(watch, load_scale=scale, scaled_at=state.now))
