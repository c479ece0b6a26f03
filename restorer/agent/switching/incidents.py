"""Group the picture's causes into incidents, and end those that are back to normal."""

from dataclasses import replace
from typing import NamedTuple

from restorer.agent.assessment.picture import Cause
from restorer.agent.switching import metering, outages, progress, returns
from restorer.agent.switching.memory import Incident
from restorer.agent.switching.state import AgentState
from restorer.errors import RestorerError
from restorer.plans import Position, Situation
from restorer.wire import topics as t
from restorer.wire.messages import moment


class _Group(NamedTuple):
    causes: list[str]
    territory: frozenset[str] | None


def review(state: AgentState) -> None:
    incidents = state.memory.incidents
    for id in incidents:
        incidents.change(id, causes=incidents[id].causes.intersection(state.picture.causes))
    for group in _groups(state):
        _assign(state, group)
    for id in incidents:
        outages.follow(state, id)
        _take_in_repairs(state, id)
        states = {cause.state for cause in state.causes_of(incidents[id]).values()}
        returning = "active" not in states and ("pending" not in states or incidents[id].returning)
        if returning != incidents[id].returning:
            progress.stop(state, id, "the faults have changed")
            returns.turn(state, id, returning)
    _merge_returns(state)
    for id in incidents:
        if returns.is_over(state, incidents[id]):
            _forget_causes(state, incidents[id])
            _end(state, id, "back to normal")


def set_released(state: AgentState, key: str, released: bool) -> None:
    evidence, cause = state.evidence, state.picture.causes[key]
    if cause.kind == "fault":
        evidence.faults.change(key, released=released)
    elif cause.kind == "work":
        evidence.works.change(key, released=released)
    elif cause.kind == "source":
        evidence.lost_sources.change(cause.id, released=released)
    else:
        evidence.openings.change(key, released=frozenset(cause.sections if released else ()))
    evidence.changed = True


def _groups(state: AgentState) -> list[_Group]:
    """The active causes whose plans would compete, by the planner's judgement, each with the trips that it explains."""
    causes = state.picture.causes
    active = {key: cause for key, cause in causes.items() if cause.state == "active"}
    faults = state.locations(s for cause in active.values() if cause.kind != "work" for s in cause.sections)
    work = state.locations(s for cause in active.values() if cause.kind == "work" for s in cause.sections)
    switches, lost = tuple(state.positions().items()), state.picture.positions.lost_sources
    try:
        parts = state.split(faults, work, switches, state.locked(), lost) if active else []
        groups = [_Group([k for k, cause in active.items() if _is_in(state, cause, p)], p.territory) for p in parts]
    except RestorerError:
        groups = [_Group(list(active), None)]  # planning will fail too, and say why
    placed = {key for group in groups for key in group.causes}
    groups = [group for group in groups if group.causes] + [_Group([key], None) for key in active if key not in placed]
    owned = {key for incident in state.memory.incidents.rows.values() for key in incident.causes}
    for key, trip in causes.items():
        if trip.state == "explained":
            its_faults = [k for k, c in causes.items() if c.kind == "fault" and c.sections[0] in trip.explained_by]
            if home := next((group for group in groups if set(its_faults) & set(group.causes)), None):
                home.causes.append(key)
            elif key not in owned:
                groups.append(_Group([*its_faults, key], None))
    return groups


def _is_in(state: AgentState, cause: Cause, part: Situation) -> bool:
    if cause.sections:
        return not set(state.locations(cause.sections)).isdisjoint(part.work if cause.kind == "work" else part.faults)
    return cause.id in part.lost_sources


def _assign(state: AgentState, group: _Group) -> None:
    """Incidents merge but never part again, so that an operator does not see them come and go."""
    incidents, causes = state.memory.incidents, state.picture.causes
    owners = {id for id, each in incidents.rows.items() if each.causes & set(group.causes)}
    known = _oldest_first(state, owners or _struck_again(state, group))
    id = known[0] if known else _open(state, group.causes)
    for other in known[1:]:
        _merge(state, id, other)
    newcomers = [key for key in group.causes if key not in incidents[id].causes and causes[key].state != "explained"]
    for key in newcomers:
        state.note("incident", f"{causes[key]} {'joins' if known else 'opens'} the incident", id)
    mine = state.causes_of(incidents.change(id, causes=incidents[id].causes.union(group.causes)))
    for key, cause in mine.items() if newcomers else ():
        if cause.state == "released":
            set_released(state, key, False)  # crews may be back on the line for the new fault
    territory, old = group.territory, incidents[id].territory
    if territory is not None and any(c.state == "active" and key not in group.causes for key, c in mine.items()):
        territory = None if old is None else territory | old
    incidents.change(id, territory=territory)


def _struck_again(state: AgentState, group: _Group) -> set[str]:
    """The incidents on their way back to normal whose place has gone dark anew: that is still the same outage."""
    new = [cause for key in group.causes if (cause := state.picture.causes[key]).state == "active"]
    dark = {section for cause in new for section in (*cause.sections, *cause.cut_off)}
    still_open = {cause.id for cause in new if cause.kind == "trip" and not state.is_closed(cause.id)}

    def is_struck(incident: Incident) -> bool:
        causes = state.causes_of(incident).values()
        # A trip that seemed disproved has left its incident, whose return was about to close the device.
        return any(dark.intersection(each.sections) for each in causes) or (
            not causes and bool(still_open & incident.moved)
        )

    return {each.id for each in state.memory.incidents.rows.values() if each.returning and is_struck(each)}


def _take_in_repairs(state: AgentState, id: str) -> None:
    """A crew has been at work in the outage, so its release is this incident's to wait for."""
    incidents = state.memory.incidents
    for key, cause in state.picture.causes.items():
        repaired_here = cause.kind == "fault" and cause.state != "active" and cause.sections[0] in incidents[id].outage
        if repaired_here and not any(key in incident.causes for incident in incidents.rows.values()):
            incidents.change(id, causes=incidents[id].causes | {key})
            state.note("incident", f"the repair of {cause} joins the incident", id)


def _oldest_first(state: AgentState, ids: set[str]) -> list[str]:
    return sorted(ids, key=lambda id: (state.memory.incidents[id].started, id))


def _open(state: AgentState, causes: list[str]) -> str:
    evidence, picture = state.evidence, state.picture
    began = min(picture.causes[key].at for key in causes)
    earliest = min(evidence.openings[key].earliest if key in evidence.openings else began for key in causes)
    moved = {id for id, point in evidence.status.rows.items() if point.surprised_at > earliest} - picture.tripped
    id = f"{moment(state.now):%Y%m%d-%H%M%S}-{state.evidence.next_number()}"
    state.memory.incidents[id] = Incident(
        id, began, _before(state, causes), metering.upper(state, began), was_steady=not moved
    )
    return id


def _before(state: AgentState, causes: list[str]) -> dict[str, Position]:
    """The positions before the trips among these causes, and before any that no incident has answered yet."""
    picture, incidents = state.picture, state.memory.incidents.rows.values()
    devices = {key: cause.id for key, cause in picture.causes.items() if cause.kind == "trip"}
    answered = {id for incident in incidents for id in (*incident.moved, *map(devices.get, incident.causes))}
    closed = picture.positions.closed | (picture.tripped - answered.difference(map(devices.get, causes)))
    return {id: "closed" if id in closed else "open" for id in sorted(closed ^ state.layout.given_closed)}


def _merge(state: AgentState, into: str, other: str) -> None:
    incidents, commands = state.memory.incidents, state.evidence.commands
    for id in (into, other):
        progress.stop(state, id, f"incidents {into} and {other} compete, and have been merged")
    kept, gone = incidents[into], incidents[other]
    incidents[into] = replace(
        kept,
        causes=kept.causes | gone.causes,
        cut_off=kept.cut_off | gone.cut_off | gone.outage,
        taken=kept.taken | gone.taken,
        moved=kept.moved | gone.moved,
        unconfirmed=kept.unconfirmed | gone.unconfirmed,
        shed={id: gone.shed.get(id, frozenset()).union(kept.shed.get(id, ())) for id in gone.shed | kept.shed},
        territory=None if kept.territory is None or gone.territory is None else kept.territory | gone.territory,
        load_scale=gone.load_scale | kept.load_scale,
        settings_before=gone.settings_before | kept.settings_before,
        read_from=max(kept.read_from, gone.read_from),
        held=kept.held or gone.held,
        basis=None,
    )
    for name, command in commands.items():
        if command.incident == other:
            commands.change(name, incident=into)
    _end(state, other, f"merged into {into}")
    outages.follow(state, into)


def _merge_returns(state: AgentState) -> None:
    """A return that needs the same switch as another, or as a restoration around its place, would wait for good."""
    kept: list[str] = []
    incidents = state.memory.incidents
    restoring = _oldest_first(state, {id for id, incident in incidents.rows.items() if not incident.returning})
    for id in _oldest_first(state, set(incidents.rows).difference(restoring)):
        places = {section for cause in state.causes_of(incidents[id]).values() for section in cause.sections}
        around = [other for other in restoring if places & incidents[other].outage]
        if rival := next((other for other in (*around, *kept) if incidents[other].moved & incidents[id].moved), None):
            _merge(state, rival, id)
        else:
            kept.append(id)


def _forget_causes(state: AgentState, incident: Incident) -> None:
    """A repair that no release has spoken for stays until the field shows that its section has supply."""
    evidence = state.evidence
    for key, cause in state.causes_of(incident).items():
        if cause.kind == "work":
            del evidence.works[key]
        elif cause.kind == "trip":
            evidence.openings.pop(key, None)
        elif cause.kind == "fault" and cause.state == "released":
            evidence.forget_fault(key, state.now)
    evidence.changed = True


def _end(state: AgentState, id: str, how: str) -> None:
    del state.memory.incidents[id]
    state.send(t.PLANS, None, id)
    state.note("incident", f"ended: {how}", id)
