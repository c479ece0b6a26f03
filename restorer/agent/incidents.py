"""Group causes into incidents, follow what each has left dark, and end those that are back to normal."""

from dataclasses import replace
from typing import NamedTuple

from restorer.agent import causes, execution
from restorer.agent.memory import CauseRecord, IncidentRecord
from restorer.agent.state import State
from restorer.errors import RestorerError
from restorer.plans import Position, Situation
from restorer.wire import topics as t
from restorer.wire.messages import moment


class _Group(NamedTuple):
    causes: list[str]
    territory: frozenset[str] | None


def review(state: State) -> None:
    incidents = state.memory.incidents
    for group in _groups(state):
        _assign(state, group)
    for id in incidents:
        returning = all(cause.state != "active" for cause in state.causes_of(id).values())
        if returning != incidents[id].returning:
            execution.stop(state, id, "the faults have changed")
            _turn(state, id, returning)
    _merge_returns(state)
    for id in incidents:
        _follow_outage(state, id)
        if _is_over(state, incidents[id]):
            _remember_unreleased(state, incidents[id])
            _end(state, id, "back to normal")


def targets(state: State, incident: IncidentRecord) -> tuple[dict[str, bool], ...]:
    """Where a return may lead: all normal nearby, its own switches normal, or those as they were before the fault."""
    others = {id for other in state.memory.incidents.values() if other.id != incident.id for id in other.moved}
    taken = _taken(state)
    switches = [switch for switch in state.network.switches if switch.id not in taken]
    own = [switch for switch in switches if switch.id in incident.moved]
    near = [s for s in switches if s.id in incident.moved or (incident.covers(s.id) and s.id not in others)]
    wanted = [
        {switch.id: switch.normally_closed for switch in near},
        {switch.id: switch.normally_closed for switch in own},
        {switch.id: _was_closed(state, incident, switch.id) for switch in own},
    ]
    moves = [{id: closed for id, closed in each.items() if state.switch(id).closed != closed} for each in wanted]
    return tuple(move for index, move in enumerate(moves) if move and move not in moves[:index])


def _taken(state: State) -> set[str]:
    """What an open fault's incident has moved is left to it, or a return would undo its work."""
    return {id for incident in state.memory.incidents.values() if not incident.returning for id in incident.moved}


def _groups(state: State) -> list[_Group]:
    """The active causes whose plans would compete, by the planner's judgement."""
    active = {key: cause for key, cause in state.memory.causes.items() if cause.state == "active"}
    if not active:
        return []
    whole = Situation(
        faults=state.locations(section for cause in active.values() for section in cause.sections),
        switches=state.positions(),
        locked=state.locked(),
        lost_sources=state.lost_sources(),
    )
    try:
        parts = state.planner.split(whole)
    except RestorerError:
        return [_Group(list(active), None)]  # planning will fail too, and say why
    groups = [_Group([key for key, cause in active.items() if _is_in(state, cause, p)], p.territory) for p in parts]
    placed = {key for group in groups for key in group.causes}
    return [group for group in groups if group.causes] + [_Group([key], None) for key in active if key not in placed]


def _is_in(state: State, cause: CauseRecord, part: Situation) -> bool:
    if cause.sections:
        return not set(state.locations(cause.sections)).isdisjoint(part.faults)
    return cause.id in part.lost_sources


def _assign(state: State, group: _Group) -> None:
    """Incidents merge but never part again, so that an operator does not see them come and go."""
    memory = state.memory
    members = [memory.causes[key] for key in group.causes]
    known = _oldest_first(state, {cause.incident for cause in members if cause.incident})
    id = known[0] if known else _open(state, members)
    for other in known[1:]:
        _merge(state, id, other)
    newcomers = [key for key in group.causes if memory.causes[key].incident is None]
    for key in newcomers:
        memory.causes.change(key, incident=id)
        state.note("incident", f"{causes.name(memory.causes[key])} {'joins' if known else 'opens'} the incident", id)
    mine = state.causes_of(id)
    for key, cause in mine.items() if newcomers else ():
        if cause.state == "released":
            memory.causes.change(key, state="cleared")  # crews may be back on the line for the new fault
    territory, old = group.territory, memory.incidents[id].territory
    if territory is not None and any(c.state == "active" and key not in group.causes for key, c in mine.items()):
        territory = None if old is None else territory | old
    memory.incidents.change(id, territory=territory)


def _oldest_first(state: State, ids: set[str]) -> list[str]:
    return sorted(ids, key=lambda id: (state.memory.incidents[id].started, id))


def _open(state: State, members: list[CauseRecord]) -> str:
    id = f"{moment(state.now):%Y%m%d-%H%M%S}-{state.next_number()}"
    began = min(cause.at for cause in members)
    state.memory.incidents[id] = IncidentRecord(id, began, _before(state), state.loads.scale(began))
    return id


def _before(state: State) -> dict[str, Position]:
    """The positions before the trips that no incident has answered yet."""
    answered = {id for incident in state.memory.incidents.values() for id in incident.moved}
    before: dict[str, Position] = {}
    for id, record in state.memory.switches.items():
        closed = record.closed or (record.tripped and id not in answered)
        if closed != state.network.switches[state.switch_number(id)].closed:
            before[id] = "closed" if closed else "open"
    return before


def _was_closed(state: State, incident: IncidentRecord, switch: str) -> bool:
    position = incident.before.get(switch)
    return state.network.switches[state.switch_number(switch)].closed if position is None else position == "closed"


def _merge(state: State, into: str, other: str) -> None:
    memory = state.memory
    for id in (into, other):
        execution.stop(state, id, f"incidents {into} and {other} compete, and have been merged")
    kept, gone = memory.incidents[into], memory.incidents[other]
    memory.incidents[into] = replace(
        kept,
        cut_off=kept.cut_off | gone.cut_off | gone.outage,
        moved=kept.moved | gone.moved,
        territory=None if kept.territory is None or gone.territory is None else kept.territory | gone.territory,
        load_scale=gone.load_scale | kept.load_scale,
        settings_before=gone.settings_before | kept.settings_before,
        held=kept.held or gone.held,
        basis=None,
    )
    for key in state.causes_of(other):
        memory.causes.change(key, incident=into)
    for name, command in memory.commands.items():
        if command.incident == other:
            memory.commands.change(name, incident=into)
    _end(state, other, f"merged into {into}")


def _merge_returns(state: State) -> None:
    """Two returns that need the same switch could each wait for the other."""
    kept: list[str] = []
    incidents = state.memory.incidents
    for id in _oldest_first(state, {id for id, incident in incidents.items() if incident.returning}):
        if rival := next((other for other in kept if incidents[other].moved & incidents[id].moved), None):
            _merge(state, rival, id)
        else:
            kept.append(id)


def _turn(state: State, id: str, returning: bool) -> None:
    incident = state.memory.incidents[id]
    load_scale = incident.load_scale | state.loads.scale(state.now) if returning else incident.load_scale
    state.memory.incidents.change(id, returning=returning, load_scale=load_scale, basis=None)
    still_faulted = {s for cause in state.memory.causes.values() if cause.state == "active" for s in cause.sections}
    if returning and still_faulted.isdisjoint(incident.outage):
        _withdraw_guesses(state, incident)


def _withdraw_guesses(state: State, incident: IncidentRecord) -> None:
    """The fault has gone. A device that was only taken to have tripped is closed if it has said so since, or if it
    reports for itself, its indicator saw nothing, and nothing has been switched on the strength of the guess."""
    moved = {switch: state.switch(switch) for switch in sorted(incident.moved)}
    untouched = all(r.inferred or r.closed == _was_closed(state, incident, s) for s, r in moved.items())
    for switch, record in moved.items():
        remote = state.network.switches[state.switch_number(switch)].remote
        indicator = state.memory.indicators.get(switch)
        felt = indicator is not None and (indicator.state == "fault" or indicator.since > incident.started)
        if record.inferred and (record.disputed or (remote and untouched and not felt)):
            state.set_switch(switch, replace(record, closed=True, tripped=False, inferred=False, disputed=False))
            state.retrace()


def _follow_outage(state: State, id: str) -> None:
    incident, sections = state.memory.incidents[id], state.sections
    outage = _outage(state, incident)
    border = {number for name in outage for number, _ in sections.boundary[sections.index[name]]}
    abnormal = {state.network.switches[n].id for n in border if state.closed[n] != sections.normally_closed[n]}
    moved = incident.moved | abnormal
    doubts = (
        *(doubt for cause in state.causes_of(id).values() if cause.state == "active" for doubt in cause.doubts),
        *(f"{s} reports closed, though it would feed the fault" for s in sorted(moved) if state.switch(s).disputed),
    )
    basis = incident.basis if incident.running or doubts == incident.doubts else None
    state.memory.incidents.change(id, outage=outage, cut_off=frozenset(), moved=moved, doubts=doubts, basis=basis)
    if outage != incident.outage:
        state.note_outage(id, outage)


def _outage(state: State, incident: IncidentRecord) -> frozenset[str]:
    """An incident restores only what it has itself left dark. What is dark for another reason stays so."""
    sections, mine = state.sections, state.causes_of(incident.id).values()
    seeds = {section for cause in mine for section in cause.sections} | incident.outage | incident.cut_off
    seeds |= {sections.names[state.home(cause.lost_source)] for cause in mine if cause.lost_source}
    queue = list(filter(state.is_dark, seeds))
    outage = set(queue)
    for name in queue:
        for number, other in sections.boundary[sections.index[name]]:
            beyond = sections.names[other]
            if beyond not in outage and state.is_dark(beyond) and _went_dark_together(state, number, name, beyond):
                outage.add(beyond)
                queue.append(beyond)
    return frozenset(outage)


def _went_dark_together(state: State, number: int, a: str, b: str) -> bool:
    """A switch between them may have been opened before the agent heard of the fault."""
    switch, spells = state.network.switches[number], state.memory.dark
    if state.closed[number]:
        return True
    if not switch.normally_closed or switch.id in state.memory.tags or a not in spells or b not in spells:
        return False
    return abs(spells[a].since - spells[b].since) <= state.settings.reclose_s


def _is_over(state: State, incident: IncidentRecord) -> bool:
    commanded = any(command.incident == incident.id for command in state.memory.commands.values())
    if not incident.returning or incident.running or commanded:
        return False
    own = incident.moved if incident.outage else incident.moved - _taken(state)
    switches = [state.network.switches[state.switch_number(id)] for id in own]
    normal = all(state.switch(switch.id).closed == switch.normally_closed for switch in switches)
    as_before = all(state.switch(id).closed == _was_closed(state, incident, id) for id in own)
    if incident.outage:  # dark in the normal state too, so only a release can say that the work is done
        return normal and all(cause.state == "released" for cause in state.causes_of(incident.id).values())
    return normal or as_before


def _remember_unreleased(state: State, incident: IncidentRecord) -> None:
    """A device that has just reclosed may trip again, and supply that is only assumed may not be there."""
    switches = (state.network.switches[state.switch_number(id)] for id in incident.moved)
    reclosers = (state.switch(switch.id) for switch in switches if switch.protective and switch.kind != "fuse")
    if state.mode != "advisory" or any(record.moved_at > state.now - state.settings.reclose_s for record in reclosers):
        for cause in state.causes_of(incident.id).values():
            if cause.kind == "fault" and cause.state == "cleared":
                causes.note_unreleased(state, cause)


def _end(state: State, id: str, how: str) -> None:
    for key in state.causes_of(id):
        causes.forget(state, key)
    del state.memory.incidents[id]
    state.send(t.PLANS, None, id)
    state.note("incident", f"ended: {how}", id)
