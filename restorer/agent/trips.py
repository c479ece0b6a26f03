"""The zone of a trip: what the device fed, which part of that may hold the fault, and what would explain it."""

from dataclasses import replace

from restorer.agent.locate import (
    Evidence,
    Suspects,
    Tree,
    contradicts_itself,
    locate,
    points_elsewhere,
    switches_on_the_way,
)
from restorer.agent.memory import CauseRecord
from restorer.agent.state import State
from restorer.plans import Step

RESET_MATTERS_FOR_S = 300.0

Branch = tuple[str, str, str | None]


def section_behind(state: State, switch: str, at: float) -> int | None:
    """The side of an open switch that it fed, even through a closing not yet reported, or a device that tripped too."""
    dark = [end for end in state.ends(switch) if state.supply[end] < 0]
    if len(dark) < 2:
        return dark[0] if dark else None
    closed, number = state.closed.copy(), state.switch_number(switch)
    closed[number] = True
    known = [id for id in (*state.memory.switches, *state.memory.commands) if id in state.network.switch_index]
    doubtful = [id for id in known if _may_have_been_closed(state, id, at)]
    for more in (doubtful, [id for id in known if state.switch(id).tripped]):
        closed[[state.switch_number(id) for id in more]] = True
        for section, via, _ in state.sections.walk(closed, state.sections.of_source.tolist()):
            if via == number:
                return section
    return None


def grown(state: State, tree: list[Branch], proved: frozenset[str], at: float) -> list[Branch]:
    """Add the dark sections that were, or may have been, joined to the tree at the time of the trip."""
    sections, seen = state.sections, {section for section, _, _ in tree}
    faulted = {section for cause in state.memory.causes.rows.values() if cause.incident for section in cause.sections}
    for parent, _, _ in tree:
        for number, other in () if parent in proved else sections.boundary[sections.index[parent]]:
            section, switch = sections.names[other], state.network.switches[number].id
            if section in seen or not state.is_dark(section) or switch == tree[0][1]:
                continue
            # A known fault behind a doubtful switch must not be taken for the reason of this trip.
            if state.closed[number] or (section not in faulted and _may_have_been_closed(state, switch, at)):
                seen.add(section)
                tree.append((section, switch, parent))
    return tree


def _may_have_been_closed(state: State, switch: str, at: float) -> bool:
    record, command = state.switch(switch), state.memory.commands.get(switch)
    closing = command is not None and isinstance(command.step, Step) and command.sent <= at
    return closing or record.reported == "unknown" or (record.moved_at > at and not record.tripped)


def with_tree(state: State, trip: CauseRecord, tree: list[Branch]) -> CauseRecord:
    evidence = dict(trip.evidence)
    for _, switch, _ in tree[len(trip.tree) :]:
        if indicator := state.memory.indicators.get(switch):
            old = indicator.since < state.now - RESET_MATTERS_FOR_S
            stands = not indicator.spent or (indicator.state == "clear" and old)
            # If the device's own indicator did not light with the trip, the trip may be old, and the others have reset.
            evidence[switch] = indicator.state if stands else "clear" if switch == trip.id else "failed"
    suspects, doubts = _suspects(state, trip, tree, _own_evidence(state, trip, tree, evidence))
    sections = tuple(section for section in suspects if section not in trip.proved)
    if not sections:
        sections = tuple(section for section in trip.sections if section not in trip.proved)
        doubts = ("the indicators point to a section that has supply",)
    switches, index = state.network.switches, state.network.switch_index
    between = [into for section, into, parent in tree if section in sections and parent in sections]
    if not doubts and any(switches[index[switch]].remote for switch in between):
        doubts = (f"no indicator says which of {len(sections)} sections beyond {trip.id} holds the fault",)
    lit_before = trip.lit_before | _seen_shortly_before(state, trip, tree)
    return replace(trip, tree=tuple(tree), evidence=evidence, sections=sections, doubts=doubts, lit_before=lit_before)


def _suspects(state: State, trip: CauseRecord, tree: Tree, evidence: Evidence) -> Suspects:
    """An indicator that may have lit for another fault is read both ways, so that it can only widen the zone."""
    apart = _out_of_reach(state, trip, tree)
    unsure = {into for section, into, _ in tree if section in apart} | _on_the_way_to_earlier_faults(state, trip, tree)
    unsure |= _about_recent_reclosings(state, trip, tree)
    believed, doubted = locate(tree, evidence), locate(tree, _discounted(evidence, unsure))
    return Suspects(*(tuple(dict.fromkeys(one + other)) for one, other in zip(believed, doubted, strict=True)))


def dark_only_later(state: State, trip: CauseRecord, tree: Tree) -> set[str]:
    """Sections that seemed to keep their supply through the trip. A fault there is most likely another one."""
    spells, settled = state.memory.dark, trip.seen + state.settings.settle_s
    return {section for section, _, _ in tree if section in spells and spells[section].since > settled}


def _out_of_reach(state: State, trip: CauseRecord, tree: Tree) -> set[str]:
    """Sections behind a device that has tripped too, or a switch that was never known to be closed at the time."""
    behind: set[str] = set()
    for section, into, parent in tree[1:]:
        record = state.switch(into)
        was_open = record.tripped or not (record.closed or record.moved_at >= trip.at)
        if parent in behind or (was_open and parent not in trip.proved):
            behind.add(section)
    return behind


def _own_evidence(state: State, trip: CauseRecord, tree: Tree, evidence: Evidence) -> Evidence:
    """Indicators on the way to another device that has just tripped, or to a later outage, may have seen its fault."""
    sections, spells, beside = state.sections, state.memory.dark, set()
    for section, into, _ in tree:
        for number, other in sections.boundary[sections.index[section]]:
            id, spell = state.network.switches[number].id, spells.get(sections.names[other])
            if (
                id != into
                and state.switch(id).tripped
                and spell
                and spell.since >= trip.seen - state.settings.reclose_s
            ):
                beside |= {section, sections.names[other]}
    later = dark_only_later(state, trip, tree) - trip.proved
    unsure = switches_on_the_way(tree, beside) | {into for section, into, _ in tree if section in later}
    return _discounted(evidence, unsure)


def _discounted(evidence: Evidence, unsure: set[str]) -> Evidence:
    return {switch: "failed" if switch in unsure and shows == "fault" else shows for switch, shows in evidence.items()}


def _about_recent_reclosings(state: State, trip: CauseRecord, tree: Tree) -> set[str]:
    """Indicators before and beyond a device that has only just closed may still show the fault that it cleared."""
    beyond: set[str] = set()
    for section, into, parent in tree[1:]:
        record, device = state.switch(into), state.network.switches[state.switch_number(into)]
        just_closed = record.closed and abs(record.moved_at - trip.at) <= 2 * state.settings.reclose_s
        if parent in beyond or (device.protective and just_closed):
            beyond.add(section)
    return switches_on_the_way(tree, beyond)


def _on_the_way_to_earlier_faults(state: State, trip: CauseRecord, tree: Tree) -> set[str]:
    """Those indicators may have been lit all along, though the agent hears so only now."""
    sections, own, switches = state.sections, {section for section, _, _ in tree}, set()
    for cause in state.memory.causes.rows.values():
        incident = state.memory.incidents.get(cause.incident or "")
        if incident and cause.state == "active" and cause.at < trip.at and own.isdisjoint(cause.sections):
            closed = sections.closed_now.copy()
            for id, position in incident.before.items():
                closed[state.switch_number(id)] = position == "closed"
            closed[state.switch_number(trip.id)] = False
            fed = sections.walk(closed, [sections.index[tree[0][0]]])
            names, ids = sections.names, state.network.switches
            then = [(names[section], ids[via].id, names[above]) for section, via, above in fed if via >= 0]
            switches |= switches_on_the_way(then, set(cause.sections))
    return switches


def explains(state: State, trip: CauseRecord, faulted: set[str]) -> bool:
    """If not, there may be a second fault, and the trip's own zone stays."""
    if faulted <= _out_of_reach(state, trip, trip.tree):
        return False
    evidence = _own_evidence(state, trip, trip.tree, trip.evidence)
    # A location overrules indicators that contradict each other, unless switching has begun and may have met a fault.
    switched = any(not state.switch(switch).closed for _, switch, _ in trip.tree[1:])
    if points_elsewhere(trip.tree, evidence, faulted) and (switched or not contradicts_itself(trip.tree, evidence)):
        return False
    if points_elsewhere(trip.tree, dict.fromkeys(trip.lit_before, "fault"), faulted):
        return False
    on_the_way, stamps = switches_on_the_way(trip.tree, faulted), state.memory.stamps
    if not trip.failed_since.isdisjoint(on_the_way):
        return False
    # The zone is then wide for caution's sake, and to lie in it says nothing for the fault.
    old_light = evidence.get(trip.id) == "clear" and state.memory.indicators[trip.id].state == "fault"
    reported = old_light or "fault" in evidence.values()
    clear = [switch for switch in on_the_way if evidence.get(switch) == "clear"]
    clear_since = [switch for switch in clear if stamps[f"indicator/{switch}"].arrived > trip.seen]
    if not (old_light or faulted.isdisjoint(trip.sections)):
        return not reported or len(clear_since) < 2  # a second fault is likelier than two indicators that are wrong
    # A clear indicator on the way counts if the others have reported, or if it has said so since the trip.
    return not (clear if reported else clear_since)


def is_ended_by_repair(state: State, trip: CauseRecord, section: str) -> bool:
    """Unlike an explanation, this cannot be taken back, so no indicator may speak against it."""
    suspected = section in trip.sections and section not in dark_only_later(state, trip, trip.tree)
    passed = all(trip.evidence.get(switch) != "clear" for switch in switches_on_the_way(trip.tree, {section}))
    return suspected and passed and explains(state, trip, {section})


def _seen_shortly_before(state: State, trip: CauseRecord, tree: Tree) -> set[str]:
    """The indicators that saw a fault shortly before the trip was known, whether or not they have reset."""
    indicators = ((switch, state.memory.indicators.get(switch)) for _, switch, _ in tree)
    return {id for id, each in indicators if each and each.spent and 0 <= trip.seen - each.since <= RESET_MATTERS_FOR_S}
