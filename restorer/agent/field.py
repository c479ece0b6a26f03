"""What each report from the field does. A report that cannot be used raises InputError before anything changes."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from restorer.agent import causes, execution, indicators, ordering
from restorer.agent.memory import IncidentRecord, SwitchRecord, TagRecord, subject
from restorer.agent.state import State
from restorer.errors import InputError
from restorer.network.model import Network
from restorer.plans import Position, Step
from restorer.wire import messages as m
from restorer.wire import topics as t


def set_position(state: State, id: str, position: Position, at: float, *, lockout: bool, by_crew: bool) -> None:
    old = state.switch(id)
    closed = old.closed if position == "unknown" else position == "closed"
    new = replace(old, reported=position, closed=closed)
    if position != "unknown":
        moved_at = at if closed != old.closed else old.moved_at
        new = SwitchRecord(closed, position, moved_at, lockout and not closed, old.tripped and not closed)
    if new != old:
        _take_position(state, id, old, new, at, by_crew)
    execution.hear_position(state, id, position, at, lockout=lockout)


def _take_position(state: State, id: str, old: SwitchRecord, new: SwitchRecord, at: float, by_crew: bool) -> None:
    opened = old.closed and not new.closed
    planned = [incident.id for incident in state.memory.incidents.values() if opened and _opens(state, incident, id)]
    protective = state.network.switches[state.switch_number(id)].protective
    tripped = (new.lockout and not new.tripped) or (opened and protective and not planned and not by_crew)
    state.set_switch(id, replace(new, tripped=new.tripped or tripped))
    if new.closed != old.closed or new.lockout != old.lockout or "unknown" in (old.reported, new.reported):
        state.note("field", f"{id} is {new.reported}{' and locked out' * new.lockout}")
    if new.closed != old.closed:
        was_dark = set(state.dark_sections())
        state.retrace(reclosed=causes.is_reclosing(state, id))
        causes.drop_proved_trips(state)
        cut_off = set() if tripped else set(state.dark_sections()) - was_dark
        for incident in _movers(state, id):
            more = cut_off if incident.id in planned else set()
            state.memory.incidents.change(incident.id, moved=incident.moved | {id}, cut_off=incident.cut_off | more)
    if tripped:
        causes.raise_trip(state, id, at, lockout=new.lockout)
    elif new.lockout:
        causes.lock_out(state, id)


def _movers(state: State, switch: str) -> list[IncidentRecord]:
    """The incidents that answer for a movement: the one whose step it is, or else those on whose ground it lies."""
    incidents, command = list(state.memory.incidents.values()), state.memory.commands.get(switch)
    stepping = [each for each in incidents if each.step and subject(each.step) == switch]
    commanding = [each for each in incidents if command and command.incident == each.id]
    return commanding or stepping or [each for each in incidents if each.covers(switch)]


def _opens(state: State, incident: IncidentRecord, switch: str) -> bool:
    """Whether this opening is a step of the incident's, and so no trip."""
    command = state.memory.commands.get(switch)
    steps = [incident.step, command.step if command and command.incident == incident.id else None]
    if incident.progress and switch in state.memory.locks:
        steps += incident.progress.plan.steps  # its command may have worked after all
    dead = all(state.supply[end] < 0 for end in state.ends(switch))
    if incident.plans and (dead or state.mode == "advisory"):
        steps += [step for plan in incident.plans.plans for step in plan.steps]
    return any(isinstance(step, Step) and step.switch == switch and step.action == "open" for step in steps)


def _admit(state: State, key: str, report: m.Report, content: str) -> bool:
    stamps = state.memory.stamps
    verdict, stamps[key] = ordering.admit(stamps.rows.get(key), _time(report), content, state.now)
    state.changed |= any(not repair.proved for repair in state.memory.unreleased.rows.values())  # it may confirm supply
    if verdict == "doubtful" and content != stamps[key].content:
        state.note("warning", f"{key}: a report is very late, or its clock was set back; asking the field again")
        state.resync_wanted = True
        state.quiet_until = state.now + state.settings.settle_s
    return verdict == "fresh"


def _is_repeat(state: State, key: str, report: m.Report, content: str) -> bool:
    return (_time(report), content) in state.memory.stamps[key].recent


def _time(report: m.Report) -> float | None:
    return report.time.timestamp() if report.time else None


def _when(state: State, report: m.Report) -> float:
    return ordering.believed(_time(report), state.now)


def _on_fault(state: State, id: str, report: m.FaultReport) -> None:
    causes.check_fault(state, id, report.location)
    if not _admit(state, f"fault/{id}", report, f"{report.location}" if report.active else ""):
        return
    if report.active and report.location is not None:
        causes.raise_fault(state, id, report.location, _when(state, report))
    else:
        causes.clear_fault(state, id, report.location, _when(state, report))


def _on_status(state: State, id: str, report: m.SwitchStatus) -> None:
    state.switch_number(id)
    key, content = f"status/{id}", report.position + "!" * report.lockout
    if _admit(state, key, report, content):
        if not _may_be_overtaken(state, id, report.position):
            set_position(state, id, report.position, _when(state, report), lockout=report.lockout, by_crew=False)
    elif content == "open!" and not _is_repeat(state, key, report, content):
        _hear_overtaken_lockout(state, id, _when(state, report))


def _hear_overtaken_lockout(state: State, switch: str, at: float) -> None:
    """The agent may have opened a device that had locked out already. The fault behind it is there all the same."""
    record = state.switch(switch)
    if not (record.closed or record.tripped):
        state.set_switch(switch, replace(record, tripped=True))
        state.note("field", f"{switch} had locked out before its last report")
        causes.raise_trip(state, switch, at, lockout=True)


def _may_be_overtaken(state: State, switch: str, position: Position) -> bool:
    """It gives the old position, from a time when a command whose outcome is unknown could still move the switch."""
    record, made = state.switch(switch), ordering.sent(state.memory.stamps[f"status/{switch}"])
    return position == ("closed" if record.closed else "open") and made < record.moving_until - ordering.JITTER_S


def _on_indicator(state: State, id: str, report: m.Indicator) -> None:
    state.switch_number(id)
    if _admit(state, f"indicator/{id}", report, report.state):
        indicators.hear(state, id, report.state)
    elif report.state == "fault" and not _is_repeat(state, f"indicator/{id}", report, report.state):
        indicators.hear_overtaken_fault(state, id)


def _on_link_lost(state: State, _: str, report: m.LinkLost) -> None:
    """An id that the network lacks is passed over: refusing it would leave the others' old positions standing."""
    known = state.network.switch_index
    for id in filter(known.__contains__, report.positions):
        _on_status(state, id, m.SwitchStatus(position="unknown"))
    for id in filter(known.__contains__, report.indicators):
        _on_indicator(state, id, m.Indicator(state="failed"))
    state.resync_wanted = True  # the broker may send a will after its gateway has come back


def _on_measurement(state: State, id: str, report: m.Measurement) -> None:
    state.loads.measure(state.switch_number(id), report, _when(state, report), state.closed, state.supply)


def _on_tag(state: State, id: str, report: m.Tag) -> None:
    state.switch_number(id)
    old = state.memory.tags.get(id)
    # An operator's tag is not the field's to take off.
    if not _admit(state, f"tag/{id}", report, str(report.active)) or (old and old.by is not None):
        return
    new = TagRecord(report.reason or "") if report.active else None
    if new != old:
        state.memory.tags.pop(id, None)
        state.memory.tags.update({id: new} if new else {})
        state.note("field", f"{id} is {'tagged' if new else 'no longer tagged'}")
        state.changed = True


def _on_source(state: State, id: str, report: m.SourceStatus) -> None:
    if id not in state.network.source_index:
        raise InputError(f"{state.network.name} has no source {id!r}")
    if _admit(state, f"source/{id}", report, str(report.available)):
        causes.set_source(state, id, report.available, _when(state, report))


def normal_setting(network: Network, device: str) -> float:
    kind, _, id = device.partition(":")
    settings = {
        "transformer": ((unit.id, unit.tap) for unit in network.transformers),
        "shunt": ((unit.id, unit.step) for unit in network.shunts),
        "generator": ((unit.id, unit.q_kvar) for unit in network.generators),
    }
    value = next((value for unit, value in settings.get(kind, ()) if unit == id), None)
    if value is None:
        raise InputError(f"{network.name} has no device {device!r}; write transformer:ID, shunt:ID or generator:ID")
    return value


def _on_device(state: State, id: str, report: m.DeviceStatus) -> None:
    normal, setpoints = normal_setting(state.network, id), state.memory.setpoints
    if not _admit(state, f"device/{id}", report, str(report.value)):
        return
    if report.value != (old := setpoints.get(id, normal)):
        _remember_setting(state, id, old, report.value)
        setpoints.pop(id, None)
        setpoints.update({} if report.value == normal else {id: report.value})
        state.changed = True
    execution.hear_setting(state, id, report.value)


def _remember_setting(state: State, device: str, old: float, new: float) -> None:
    """A return puts back what the incident's own plans have set."""
    for incident in state.memory.incidents.values():
        plans = incident.plans.plans if incident.plans else ()
        if device in incident.settings_before or any(subject(s) == device for plan in plans for s in plan.steps):
            before = {device: old} | incident.settings_before
            still = {name: value for name, value in before.items() if (name, value) != (device, new)}
            state.memory.incidents.change(incident.id, settings_before=still)


def _on_switch_answer(state: State, id: str, report: m.CommandAnswer) -> None:
    state.switch_number(id)
    execution.hear_answer(state, id, report)


def _on_device_answer(state: State, id: str, report: m.CommandAnswer) -> None:
    normal_setting(state.network, id)
    execution.hear_answer(state, id, report)


HANDLERS: dict[t.Topic[Any], Callable[[State, str, Any], None]] = {
    t.FAULT: _on_fault,
    t.STATUS: _on_status,
    t.INDICATOR: _on_indicator,
    t.MEASUREMENT: _on_measurement,
    t.TAG: _on_tag,
    t.SOURCE_STATUS: _on_source,
    t.DEVICE_STATUS: _on_device,
    t.COMMAND_ANSWER: _on_switch_answer,
    t.DEVICE_ANSWER: _on_device_answer,
    t.LINK_LOST: _on_link_lost,
}
