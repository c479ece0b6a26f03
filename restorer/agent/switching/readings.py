"""The readings that a step rests on."""

from collections.abc import Sequence

from restorer.agent.assessment.indicators import Wants
from restorer.agent.evidence.records import subject
from restorer.agent.evidence.store import Kind
from restorer.agent.switching.memory import Incident
from restorer.agent.switching.state import AgentState
from restorer.plans import SetPoint, Step

FRESH_S = 10.0  # a command rests on no older reading
_CHECK_TAKES_S = 1.0  # at most, from the interlock's look at the readings until the command leaves
_KINDS: tuple[Kind, ...] = ("status", "indicator", "tag")


def sections_that_matter(state: AgentState, incident: Incident, steps: Sequence[Step | SetPoint]) -> set[str]:
    """The outage, and every feeder that the incident has touched or is about to, as far as they share a limit."""
    layout, maybe_closed = state.layout, state.picture.positions.closed | state.unknown()
    switches = {*incident.moved, *(step.switch for step in steps if isinstance(step, Step))}
    starts = {*incident.outage, *(end for switch in switches for end in layout.ends[switch])}
    starts |= {state.sections.names[state.sections.of_device(s.device)] for s in steps if isinstance(s, SetPoint)}
    stiff = layout.stiff & state.supply.keys()
    return layout.reach(starts - stiff, lambda switch, beyond: switch in maybe_closed and beyond not in stiff)


def last_surprise(state: AgentState, sections: set[str]) -> float:
    evidence, around = state.evidence, state.layout.around
    switches = {switch for section in sections for switch, _ in around[section]}
    times = [evidence.point(kind, switch).surprised_at for switch in switches for kind in _KINDS]
    return max(times, default=0.0)


def lacking(state: AgentState, incident: Incident, steps: Sequence[Step | SetPoint], sections: set[str]) -> Wants:
    """The points that have yet to be read for the first of these steps."""
    evidence, layout = state.evidence, state.layout
    # In a storm, news from other feeders never stops, so it holds a step back only for so long.
    news = min(evidence.surprised_at, max(incident.asked_at, incident.stepped_at) + FRESH_S)
    since = max(state.now - FRESH_S + _CHECK_TAKES_S, last_surprise(state, sections), news, incident.read_from)
    needed: Wants = {}
    for section in sections:
        for switch, _ in layout.around[section]:
            needed["status", switch] = since
            if section not in state.supply:
                needed["indicator", switch] = since
    for source in state.picture.positions.lost_sources:  # its return may have gone unheard
        if layout.home[source] in sections:
            needed["source", source] = since
    for point, time in state.picture.wants.items():
        if point in needed and time <= state.now:
            needed[point] = max(since, time)
    if isinstance(steps[0], Step):
        needed["tag", steps[0].switch] = since
        if command := evidence.commands.get(subject(steps[0])):
            needed["status", steps[0].switch] = max(since, command.sent + state.settings.command_expiry_s)
    return {
        (kind, switch): time
        for (kind, switch), time in needed.items()
        if not evidence.is_read(kind, switch, time) and can_be_read(state, kind, switch)
    }


def can_be_read(state: AgentState, kind: Kind, switch: str) -> bool:
    """No plan relies on one that cannot: its position counts as unknown, its indicator as failed, its tag as on."""
    evidence = state.evidence
    if kind == "source":
        return bool(evidence.source) and evidence.point(kind, switch).value != "unread"
    if switch not in state.layout.remote or evidence.unconfirmed.get(switch) == "recorded":
        return False
    if evidence.point("status", switch).value in (None, "unknown") and kind != "indicator":
        return False
    return evidence.point(kind, switch).value not in (None, "unread") and evidence.is_scanned(kind, switch)
