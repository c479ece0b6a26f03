"""What each incident has left dark, and the switches that it answers for."""

from restorer.agent.assessment.positions import Positions
from restorer.agent.evidence.records import subject
from restorer.agent.switching.memory import Incident
from restorer.agent.switching.shedding import shed_by_switch
from restorer.agent.switching.state import AgentState


def note_movements(state: AgentState, before: Positions) -> None:
    """The picture has been drawn anew."""
    incidents, after = state.memory.incidents, state.picture.positions
    newly_dark = before.supply.keys() - after.supply.keys()
    for switch in sorted(before.closed ^ after.closed):
        opened = switch not in after.closed and switch not in state.picture.tripped
        awaiting = [id for id, incident in incidents.rows.items() if switch in incident.unconfirmed]
        planners = [*state.planners_of(switch, "open"), *awaiting] if opened else []
        starts = newly_dark.intersection(state.layout.ends[switch])
        cut_off = state.layout.reach(starts, lambda each, beyond: each in after.closed and beyond in newly_dark)
        for incident in _movers(state, switch):
            more = cut_off if incident.id in planners else set()
            taken = incident.taken | more if incident.returning else incident.taken
            incidents.change(
                incident.id,
                moved=incident.moved | {switch},
                cut_off=incident.cut_off | more,
                taken=taken,
                was_steady=incident.was_steady and not _may_precede_the_fault(state, incident, switch),
            )


def _may_precede_the_fault(state: AgentState, incident: Incident, switch: str) -> bool:
    """A movement that nobody planned, of a switch that had not been read since. The state before is then unknown."""
    closed = state.is_closed(switch)
    planned = state.planners_of(switch, "closed" if closed else "open")
    if closed == state.was_closed(incident, switch) or switch in state.picture.tripped or planned:
        return False
    return all(spell.held < incident.started for spell in state.evidence.point("status", switch).spells[:-1])


def follow(state: AgentState, id: str) -> None:
    incident, layout = state.memory.incidents[id], state.layout
    outage = _outage(state, incident)
    border = {switch for name in outage for switch, _ in layout.around[name]}
    moved = incident.moved | (border & (state.picture.positions.closed ^ layout.normally_closed))
    disputed = sorted(moved & state.picture.positions.disputed)
    active = (cause for cause in state.causes_of(incident).values() if cause.state == "active")
    doubts = (
        *dict.fromkeys(doubt for cause in active for doubt in cause.doubts),
        *(f"{switch} reports closed, though it would feed the fault" for switch in disputed),
    )
    state.memory.incidents.change(
        id,
        outage=outage,
        cut_off=frozenset(),
        taken=incident.taken & outage,
        moved=moved,
        unconfirmed=incident.unconfirmed & state.unknown(),
        shed=shed_by_switch(state, incident),
        doubts=doubts,
        basis=incident.basis if incident.running or doubts == incident.doubts else None,
    )
    if outage != incident.outage:
        state.note_outage(id, outage)


def _movers(state: AgentState, switch: str) -> list[Incident]:
    """The incidents that answer for a movement: the one whose step it is, or else those on whose ground it lies."""
    incidents, command = list(state.memory.incidents.rows.values()), state.evidence.commands.get(switch)
    stepping = [each for each in incidents if each.step and subject(each.step) == switch]
    commanding = [each for each in incidents if command and command.incident == each.id]
    awaiting = [each for each in incidents if switch in each.unconfirmed]
    return commanding or stepping or awaiting or [each for each in incidents if each.covers(switch)]


def _outage(state: AgentState, incident: Incident) -> frozenset[str]:
    """An incident restores only what it has itself left dark. What is dark for another reason stays so."""
    mine = [cause for cause in state.causes_of(incident).values() if cause.state != "pending"]
    seeds = (
        {section for cause in mine for section in cause.cut_off or cause.sections} | incident.outage | incident.cut_off
    )
    seeds |= {state.layout.home[cause.lost_source] for cause in mine if cause.lost_source}

    def went_dark_with_it(switch: str, beyond: str) -> bool:
        """The switch may have been opened before the agent heard of the fault."""
        if not state.is_dark(beyond) or state.is_closed(switch):
            return state.is_dark(beyond)
        on_purpose = switch in state.evidence.tags or switch in state.picture.switched_off
        if on_purpose or switch not in state.layout.normally_closed:
            return False
        a, b = (state.evidence.dark[end].since for end in state.layout.ends[switch])
        return abs(a - b) <= state.settings.reclose_s

    return frozenset(state.layout.reach(filter(state.is_dark, seeds), went_dark_with_it))
