"""The load that has been switched off on purpose, which no plan may give supply."""

from restorer.agent.assessment.layout import Supply, switches_above
from restorer.agent.switching.memory import Incident
from restorer.agent.switching.state import AgentState


def shed_by_switch(state: AgentState, incident: Incident) -> dict[str, frozenset[str]]:
    """What is dark beside each such switch, but for a side that the incident's fault has left dark instead.

    A section stays shed when another opening parts it from the switch.
    """
    layout, off = state.layout, state.picture.switched_off
    if not off:
        return {}
    before = frozenset(switch for switch in layout.switches if state.was_closed(incident, switch)).difference(off)
    fed_anyway = layout.supply(before, frozenset())

    def goes_with_it(switch: str, beyond: str) -> bool:
        if state.is_closed(switch):
            return True
        return switch in layout.normally_closed and state.is_dark(beyond) and beyond not in fed_anyway

    shed = {}
    for switch, ends in off.items():
        either_side = _may_have_fed_since(state, incident, switch) or _seemed_fed_twice(
            state, incident, switch, fed_anyway
        )
        sides = [end for end in ends if either_side or end not in fed_anyway]
        earlier = filter(state.is_dark, incident.shed.get(switch, ()))
        shed[switch] = frozenset(layout.reach(sides, goes_with_it)).union(earlier)
    return shed


def _seemed_fed_twice(state: AgentState, incident: Incident, switch: str, supply: Supply) -> bool:
    """Both its sides had supply without it, but only by positions that are in doubt."""
    ends = state.layout.ends[switch]
    if not all(end in supply for end in ends):
        return False
    ways = (above for end in ends for above in switches_above(supply, end))
    return not (incident.was_steady and state.unknown().isdisjoint(ways))


def _may_have_fed_since(state: AgentState, incident: Incident, switch: str) -> bool:
    """A plan may have turned the flow through it round, so that either side could be its load's."""
    _, opening = next(state.evidence.openings_of(switch))
    spells = (state.evidence.dark.get(end) for end in state.layout.ends[switch])
    was_dark = all(spell and spell.until is None and spell.since <= opening.earliest for spell in spells)
    return opening.earliest > incident.started and not was_dark
