"""The way back to normal: when it begins, where it leads, and when it is over."""

from restorer.agent.switching import metering
from restorer.agent.switching.memory import Incident
from restorer.agent.switching.state import AgentState


def turn(state: AgentState, id: str, returning: bool) -> None:
    incident = state.memory.incidents.change(id, returning=returning, basis=None)
    if returning:
        metering.estimate(state, id, state.now)
    faulted = {s for cause in state.picture.causes.values() if cause.state == "active" for s in cause.sections}
    if returning and faulted.isdisjoint(incident.outage):
        _withdraw_guesses(state, incident)


def targets(state: AgentState, incident: Incident) -> tuple[dict[str, bool], ...]:
    """Where a return may lead: all normal nearby, its own switches normal, or those as they were before the fault."""
    others = {id for other in state.memory.incidents.rows.values() if other.id != incident.id for id in other.moved}
    left_alone = _in_use(state).union(state.picture.switched_off, left_to_people(state, incident))
    switches = [switch for switch in state.network.switches if switch.id not in left_alone]
    own = [switch for switch in switches if switch.id in incident.moved]
    near = [s for s in switches if s.id in incident.moved or (incident.covers(s.id) and s.id not in others)]
    wanted = [
        {switch.id: switch.normally_closed for switch in near},
        {switch.id: switch.normally_closed for switch in own},
        {switch.id: state.was_closed(incident, switch.id) for switch in own},
    ]
    moves = [{id: closed for id, closed in each.items() if state.is_closed(id) != closed} for each in wanted]
    # Once a state is reached, only supply is a reason to leave it for a less wanted one, or the two would alternate.
    return tuple(
        move
        for index, move in enumerate(moves)
        if move and move not in moves[:index] and (all(moves[:index]) or _gives_supply(state, move))
    )


def _gives_supply(state: AgentState, move: dict[str, bool]) -> bool:
    where = state.picture.positions
    return not state.layout.supply(where.closed ^ frozenset(move), where.lost_sources).keys() <= where.supply.keys()


def is_over(state: AgentState, incident: Incident) -> bool:
    states = {cause.state for cause in state.causes_of(incident).values()}
    commanded = any(command.incident == incident.id for command in state.evidence.commands.rows.values())
    if not incident.returning or incident.running or commanded or "pending" in states or end_due(state, incident):
        return False
    own = incident.moved.difference(state.picture.switched_off, () if incident.outage else _in_use(state))
    normal = all(state.is_closed(id) == (id in state.layout.normally_closed) for id in own)
    if incident.outage:  # dark in the normal state too, so only a release can say that the work is done
        return normal and "cleared" not in states
    return normal or all(state.is_closed(id) == state.was_closed(incident, id) for id in own)


def end_due(state: AgentState, incident: Incident) -> float | None:
    """The last closing may trip a device at once, and the incident is then not over."""
    return incident.read_from if incident.returning and state.now < incident.read_from else None


def left_to_people(state: AgentState, incident: Incident) -> set[str]:
    """The open switches beside load that was shed, or is dark through no incident, perhaps for a good reason."""
    outages = (each.outage for each in state.memory.incidents.rows.values())
    dark = state.layout.usual.keys() & state.dark_sections().difference(*outages) | incident.shed_sections
    return {switch for section in dark for switch, _ in state.layout.around[section] if not state.is_closed(switch)}


def _in_use(state: AgentState) -> set[str]:
    """What an open fault's incident has moved is left to it, or a return would undo its work."""
    return {id for incident in state.memory.incidents.rows.values() if not incident.returning for id in incident.moved}


def _withdraw_guesses(state: AgentState, incident: Incident) -> None:
    """The fault has gone. A device that was only taken to have tripped is closed if it reports for itself, its
    indicator saw nothing, and nothing has been switched on the strength of the guess."""
    evidence, inferred = state.evidence, state.picture.positions.inferred
    if all(id in inferred or state.is_closed(id) == state.was_closed(incident, id) for id in incident.moved):
        for id in incident.moved & inferred & state.layout.remote:
            if "fault" not in evidence.point("indicator", id).since(incident.started):
                evidence.implied.pop(f"switch:{id}", None)
                evidence.changed = True
