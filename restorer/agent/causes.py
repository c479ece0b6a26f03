"""Faults, trips and lost sources: how each begins, narrows and ends."""

from dataclasses import replace

from restorer.agent import trips
from restorer.agent.memory import CauseRecord, IncidentRecord
from restorer.agent.state import State
from restorer.errors import InputError
from restorer.limits import MAX_OPEN_FAULTS
from restorer.wire.messages import IndicatorState

_OLD_FAULTS_KEPT = 2000


def raise_fault(state: State, id: str, location: str, at: float) -> None:
    causes, key = state.memory.causes, f"fault:{id}"
    section = state.section_at(location)
    old = causes.get(key)
    if old and old.state == "active" and old.sections == (section,):
        return
    if old and old.state != "active" and old.sections != (section,):
        # The id is used again, but a crew may still be at the old place.
        causes[f"{key}#{state.next_number()}"], old = old, None
    if old and old.incident and old.state == "active":
        _reopen_trips(state, state.memory.incidents[old.incident], section)
    causes[key] = (
        replace(old, state="active", location=location, sections=(section,))
        if old
        else CauseRecord("fault", id, at, state.now, location=location, sections=(section,))
    )
    state.memory.old_faults.pop(id, None)
    state.note("field", f"fault {id} at {location}", old.incident if old else None)
    state.retrace()


def check_fault(state: State, id: str, location: str | None) -> None:
    """Raise InputError for a fault that cannot be taken."""
    if location is not None:
        state.sections.locate(location)
    if len(state.memory.causes) >= MAX_OPEN_FAULTS and f"fault:{id}" not in state.memory.causes:
        raise InputError(f"there are {MAX_OPEN_FAULTS} open faults already, which is the limit")


def clear_fault(state: State, id: str, location: str | None, at: float) -> None:
    if f"fault:{id}" in state.memory.causes:
        clear(state, f"fault:{id}")
        return
    if location is not None and id not in state.memory.old_faults:
        # The first word of a fault may be that it is repaired. A trip after that is for another fault.
        section = state.section_at(location)
        for key, trip in _open_trips(state).items():
            if trip.state == "active" and trip.at <= at and trips.is_ended_by_repair(state, trip, section):
                clear(state, key)
        repair = CauseRecord("fault", id, at, state.now, "cleared", location=location, sections=(section,))
        note_unreleased(state, repair)
    _remember_fault(state, id)


def note_unreleased(state: State, repair: CauseRecord) -> None:
    """A crew has been at work, and no release has spoken for it. See `restorer.agent.hindsight`."""
    unreleased = state.memory.unreleased
    if len(unreleased) < MAX_OPEN_FAULTS:
        unreleased[f"fault:{repair.id}#{state.next_number()}"] = replace(repair, seen=state.now)
        state.changed = True
        state.resync_wanted |= state.mode != "advisory"


def clear(state: State, key: str) -> None:
    cause = state.memory.causes[key]
    if cause.state == "active":
        state.memory.causes.change(key, state="cleared")
        state.note("field", f"{name(cause)} is cleared", cause.incident)
        state.retrace()


def forget(state: State, key: str) -> None:
    cause = state.memory.causes.pop(key)
    if key == f"fault:{cause.id}":
        _remember_fault(state, cause.id)


def name(cause: CauseRecord) -> str:
    return {"fault": "fault {}", "trip": "the trip of {}", "source": "the loss of source {}"}[cause.kind].format(
        cause.id
    )


def set_source(state: State, id: str, available: bool, at: float) -> None:
    causes, key = state.memory.causes, f"source:{id}"
    if available:
        for other, cause in causes.items():
            if cause.lost_source == id and cause.kind == "fault":
                causes.change(other, lost_source=None)
                state.retrace()
        if key in causes:
            clear(state, key)
    elif key not in causes or causes[key].state != "active":
        incident = causes[key].incident if key in causes else None
        causes[key] = CauseRecord("source", id, at, state.now, incident=incident, lost_source=id)
        state.note("field", f"source {id} is lost", incident)
        state.retrace()


def raise_trip(state: State, switch: str, at: float, *, lockout: bool, implied_by: str | None = None) -> None:
    """Record a trip of a switch that is already taken to be open. One that is only implied by a faulted section is
    a cause of its own if the indicators show a further fault."""
    root = trips.section_behind(state, switch, at)
    if root is None:
        return
    tree = trips.grown(state, [(state.sections.names[root], switch, None)], frozenset(), at)
    trip = CauseRecord("trip", switch, at, state.now, "active" if lockout else "pending")
    trip = trips.with_tree(state, trip, tree)
    explained = implied_by is not None and trips.explains(state, trip, {implied_by})
    (state.memory.explained if explained else state.memory.causes)[f"trip:{switch}#{state.next_number()}"] = trip
    state.changed = True
    state.resync_wanted |= lockout


def is_reclosing(state: State, switch: str) -> bool:
    return any(trip.id == switch and trip.state == "pending" for trip in _open_trips(state).values())


def lock_out(state: State, switch: str) -> None:
    for key, trip in _open_trips(state).items():
        if trip.id == switch and trip.state == "pending":
            _confirm(state, key)


def add_evidence(state: State, switch: str, shows: IndicatorState, showed: IndicatorState | None) -> None:
    """Indicators reset, on a timer or with the repair. So `fault` stays evidence, and a late `clear` is none."""
    for key, trip in (_open_trips(state) | state.memory.explained.rows).items():
        in_doubt = any(into == switch and section not in trip.proved for section, into, _ in trip.tree)
        reset = shows == "clear" and (showed == "fault" or state.now > trip.seen + 2 * state.settings.reclose_s)
        if in_doubt and not reset and trip.evidence.get(switch) != "fault":
            late = (showed, shows) == ("clear", "failed") and state.now > trip.seen + state.settings.settle_s
            failed_since = trip.failed_since | {switch} if late else trip.failed_since
            table = state.memory.explained if key in state.memory.explained else state.memory.causes
            table.change(key, evidence={**trip.evidence, switch: shows}, failed_since=failed_since)


def drop_proved_trips(state: State) -> None:
    """A section that has supply again holds no fault. If it does after all, there will be a new trip."""
    for key, trip in _open_trips(state).items():
        proved = trip.proved | {section for section, _, _ in trip.tree if not state.is_dark(section)}
        state.memory.causes.change(key, proved=proved)
        if proved.issuperset(trip.sections):
            state.note("field", f"supply is back after {name(trip)}", trip.incident)
            forget(state, key)


def confirm_trips(state: State) -> None:
    for key, trip in _open_trips(state).items():
        if trip.state == "pending" and state.now >= trip.seen + state.settings.reclose_s:
            _confirm(state, key)


def review(state: State) -> None:
    drop_proved_trips(state)
    for key in _open_trips(state):
        _narrow(state, key)
    for key, cause in list(state.memory.causes.items()):
        if cause.kind == "fault" and cause.state == "active" and not state.is_dark(cause.sections[0]):
            _imply_trip(state, key)


def _open_trips(state: State) -> dict[str, CauseRecord]:
    causes = state.memory.causes.rows.items()
    return {key: cause for key, cause in causes if cause.kind == "trip" and cause.state in ("pending", "active")}


def _reopen_trips(state: State, incident: IncidentRecord, moved_to: str) -> None:
    """A fault whose location is corrected to outside the outage no longer explains the trips that began it."""
    for switch in () if moved_to in incident.outage else sorted(incident.moved):
        if state.switch(switch).tripped and not state.switch(switch).inferred:
            raise_trip(state, switch, state.now, lockout=True)


def _confirm(state: State, key: str) -> None:
    state.memory.causes.change(key, state="active")
    state.changed = state.resync_wanted = True


def _remember_fault(state: State, id: str) -> None:
    old = state.memory.old_faults
    old[id] = state.now
    while len(old) > _OLD_FAULTS_KEPT:
        oldest = next(iter(old.rows))
        del old[oldest]
        state.memory.stamps.pop(f"fault/{oldest}", None)


def _narrow(state: State, key: str) -> None:
    """Take in new evidence, and let a located fault stand for the trip that it explains."""
    causes = state.memory.causes
    trip = causes[key]
    trip = causes[key] = trips.with_tree(state, trip, trips.grown(state, list(trip.tree), trip.proved, trip.at))
    fed = {section for section, _, _ in trip.tree} - trip.proved - trips.dark_only_later(state, trip, trip.tree)
    faults = {
        other: cause
        for other, cause in causes.items()
        if cause.kind == "fault" and cause.state == "active" and cause.sections[0] in fed
    }
    if faults and trips.explains(state, trip, {fault.sections[0] for fault in faults.values()}):
        for other, fault in faults.items():
            causes.change(other, at=min(fault.at, trip.at), incident=fault.incident or trip.incident)
        state.memory.explained[key] = causes.pop(key)


def _imply_trip(state: State, key: str) -> None:
    """A fault cannot stay fed: the nearest protective device has tripped, or with none, the source."""
    fault, sections = state.memory.causes[key], state.sections
    section = sections.index[fault.sections[0]]
    while (source := int(state.supply[section])) >= 0:
        id = next((switch.id for switch in state.switches_above(fault.sections[0]) if switch.protective), None)
        if id is None:
            if state.memory.causes[key].lost_source:
                return  # fed by two sources at once, which the planner will report
            state.memory.causes.change(key, lost_source=state.network.sources[source].id)
        else:
            record = state.switch(id)
            disputed = record.moved_at > fault.seen
            state.set_switch(id, replace(record, closed=False, tripped=True, inferred=True, disputed=disputed))
            state.note("field", f"{id} is taken to have tripped for {name(fault)}", fault.incident)
            state.resync_wanted |= not disputed
        state.retrace()
        if id is not None:
            raise_trip(state, id, state.now, lockout=False, implied_by=fault.sections[0])
            for other in _open_trips(state):
                _narrow(state, other)
