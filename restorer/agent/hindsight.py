"""Conclusions that a later report can overturn: a trip implied or explained, a closing failed, supply back."""

from dataclasses import replace

from restorer.agent import causes, ordering, trips
from restorer.agent.memory import CauseRecord, SwitchRecord
from restorer.agent.state import State

_OPEN_FOR_S = 300.0
_CREW_STAYS_S = 3600.0


def review(state: State) -> None:
    """Call it before the causes are reviewed."""
    for switch, record in state.memory.switches.items():
        if record.inferred and all(state.supply[end] < 0 for end in state.ends(switch)):
            _doubt_implied_trip(state, switch, record)
    for key, trip in state.memory.explained.items():
        _explain_again(state, key, trip)
    for switch, sent in state.memory.failed_closings.items():
        _look_for_fault_current(state, switch, sent)


def follow_repairs(state: State) -> None:
    """Call it once the incidents know their outages."""
    for key, repair in state.memory.unreleased.items():
        _follow_repair(state, key, repair)


def _doubt_implied_trip(state: State, switch: str, record: SwitchRecord) -> None:
    """It may have had no supply to trip on. A plan must then not feed back against it."""
    remote = state.network.switches[state.switch_number(switch)].remote
    if record.disputed:
        state.set_switch(switch, replace(record, closed=True, tripped=False, inferred=False, disputed=False))
        state.retrace()
    elif record.reported == "closed" and remote and state.mode != "advisory":
        state.set_switch(switch, replace(record, reported="unknown"))
        state.resync_wanted = True


def _explain_again(state: State, key: str, trip: CauseRecord) -> None:
    """Indicators may come after the location, and show a further fault in what has not been switched on since."""
    memory, fed = state.memory, {section for section, _, _ in trip.tree}
    faulted = {c.sections[0] for c in memory.causes.rows.values() if c.kind == "fault" and c.sections[0] in fed}
    tried = {section for section in fed if not state.is_dark(section)} | (fed & _being_closed_onto(state))
    trip = memory.explained.change(key, proved=trip.proved | tried)
    if not faulted or trip.proved >= fed:
        del memory.explained[key]
        return
    trip = trips.with_tree(state, trip, list(trip.tree))
    if not (state.switch(trip.id).inferred or trips.explains(state, trip, faulted)):
        del memory.explained[key]
        memory.causes[key] = replace(trip, incident=None)


def _being_closed_onto(state: State) -> set[str]:
    closings = (name for name, command in state.memory.commands.rows.items() if command.step.action == "close")
    dark_ends = [end for name in closings for end in state.ends(name) if state.supply[end] < 0]
    return {state.sections.names[section] for section, _, _ in state.sections.walk(state.closed, dark_ends)}


def _look_for_fault_current(state: State, switch: str, sent: float) -> None:
    """A switch that closed onto a fault and tripped may have said nothing. Indicators beyond it then do."""
    memory, root = state.memory, trips.section_behind(state, switch, sent)
    if root is None or state.switch(switch).closed or state.now > sent + _OPEN_FOR_S:
        del memory.failed_closings[switch]
        return
    tree = trips.grown(state, [(state.sections.names[root], switch, None)], frozenset(), sent)
    indicators = (memory.indicators.get(into) for _, into, _ in tree)
    if any(each and each.state == "fault" and each.since > sent for each in indicators):
        del memory.failed_closings[switch]
        since = (cause for cause in memory.causes.rows.values() if cause.seen > sent)
        if not any(section == tree[0][0] for cause in since for section, _, _ in cause.tree):  # no trip tells of it
            causes.raise_trip(state, switch, sent, lockout=True)


def _follow_repair(state: State, key: str, repair: CauseRecord) -> None:
    """If its section is dark, or turns out to be a moment later, it needs a release.

    Where commands are sent, the report of that outage may have been lost, so the field must confirm the supply.
    """
    memory, section = state.memory, repair.sections[0]
    spell, soon = memory.dark.get(section), repair.seen + 2 * state.settings.reclose_s
    incident = next((each.id for each in memory.incidents.values() if section in each.outage), None)
    if state.mode == "advisory" or state.now > repair.seen + _CREW_STAYS_S or _supply_is_confirmed(state, repair):
        repair = memory.unreleased.change(key, proved=frozenset({section}))
    if repair.proved and state.now > soon and not (spell and spell.until is None and spell.since <= soon):
        del memory.unreleased[key]
    elif incident:
        del memory.unreleased[key]
        if not any(cause.state == "cleared" and section in cause.sections for cause in memory.causes.values()):
            memory.causes[key] = replace(repair, incident=incident)
            state.note("field", f"fault {repair.id} at {repair.location} was repaired, and needs a release", incident)


def _supply_is_confirmed(state: State, repair: CauseRecord) -> bool:
    """Whether the source and the protective devices that feed it, where they report at all, have done so since."""
    source = int(state.supply[state.sections.index[repair.sections[0]]])
    if source < 0:
        return False
    devices = [switch.id for switch in state.switches_above(repair.sections[0]) if switch.protective and switch.remote]
    subjects = [f"source/{state.network.sources[source].id}", *(f"status/{id}" for id in devices)]
    stamps = filter(None, map(state.memory.stamps.get, subjects))
    return all(stamp.content != "unknown" and ordering.sent(stamp) >= repair.seen for stamp in stamps)
