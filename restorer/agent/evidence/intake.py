"""Each report from the field, filed as evidence. One that cannot be used raises InputError before anything changes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

from restorer.agent.evidence import ordering
from restorer.agent.evidence.openings import Openings, Planned
from restorer.agent.evidence.points import LATE_S, Point, Read, note_read
from restorer.agent.evidence.records import Fault, LostSource, Opening, Tag
from restorer.agent.evidence.store import PLAIN_ANSWERS_COUNTED, SCANS_COUNTED, Evidence, Kind, asked_at
from restorer.agent.evidence.tables import Record, Table
from restorer.agent.settings import AgentSettings
from restorer.errors import InputError
from restorer.input_limits import MAX_OPEN_FAULTS
from restorer.network.model import Network, Switch
from restorer.network.sections import Sections
from restorer.plans import Position
from restorer.wire import messages as m

_Filed = Literal["changed", "same", "past", "known"]  # `known`: of the past, and no news


@dataclass(frozen=True)
class Arrival:
    now: float
    retained: bool = False  # of unknown age, so it may only add caution


class Intake:
    def __init__(
        self,
        evidence: Evidence,
        sections: Sections,
        settings: AgentSettings,
        note: Callable[[m.EventKind, str], None],
        planned: Planned,
    ) -> None:
        self._evidence, self._sections = evidence, sections
        self._network, self._note, self._planned = sections.network, note, planned
        self.openings = Openings(evidence, sections, settings, planned)

    def switch(self, id: str) -> Switch:
        if id not in self._network.switch_index:
            raise InputError(f"{self._network.name} has no switch {id!r}")
        return self._network.switches[self._network.switch_index[id]]

    def status(self, id: str, report: m.SwitchStatus, arrival: Arrival) -> None:
        evidence, switch = self._evidence, self.switch(id)
        before = evidence.point("status", id)
        value = "lockout" if report.lockout and report.position == "open" else report.position
        if arrival.retained and before.value is not None:
            if before.value != value and not _is_older(before, report):
                self.lose("status", id, arrival.now)
            return
        was, known, held = before.value, before.known, before.held(before.known)
        if was == "unknown" and not switch.remote and before.stamp and _shows_a_movement(before, switch, report):
            # No scan can read it again, so the agent's own mark must not outdate the crew's word.
            before.stamp = replace(before.stamp, time=min(before.stamp.time, _time(report) or arrival.now))
        filed = self._file("status", id, value, report, arrival, readable=switch.remote)
        if filed in ("changed", "same"):
            self._set(evidence.unconfirmed, id, "retained" if arrival.retained else None)
            if self._set(evidence.blocked, id, report.blocked):
                self._note("field", f"{id} takes {f'no commands: {report.blocked}' if report.blocked else 'commands'}")
        elif report.blocked and id not in evidence.blocked:
            self._doubt("status", id, arrival.now)
        if filed == "changed":
            self._moved(switch, was, known, report.position, arrival.now)
        overtaken = filed == "past" and value == "lockout" and was != "closed"
        if value in ("open", "lockout") and (overtaken or filed in ("changed", "same")):
            self.openings.hear(switch, known, held, report, _when(report, arrival.now), arrival.now)

    def record_position(self, id: str, position: Position, now: float) -> None:
        """What a crew has seen, which is no trip."""
        evidence, switch = self._evidence, self.switch(id)
        point = evidence.status.edit(id, Point)
        was, known, held = point.value, point.known, point.held(point.known)
        _, point.stamp = ordering.admit(point.stamp, None, position, now)
        self._set(evidence.unconfirmed, id, "recorded" if was in (None, "unknown") else None)
        point.show(position, now, now)
        point.read_at *= was == position
        if was != position:
            self._moved(switch, was, known, position, now)
        if (known, position) == ("closed", "open") and switch.protective and switch.remote:
            self.openings.add(Opening(id, held, now, now, False, "by hand"))

    def indicator(self, id: str, report: m.Indicator, arrival: Arrival) -> None:
        self.switch(id)
        was = self._evidence.point("indicator", id).value
        if arrival.retained and report.state == "clear":
            return
        if report.unread and report.state == "failed":
            if not report.history:
                self.lose("indicator", id, arrival.now)
            return
        filed = self._file("indicator", id, report.state, report, arrival)
        if filed == "changed" and (was or report.state != "clear"):
            self._note("field", f"the indicator at {id} shows {report.state}")
        if report.state == "fault" and filed in ("changed", "past"):
            self._surprise("indicator", id, arrival.now)
            if filed == "past":
                self._note("field", f"the indicator at {id} had shown a fault before its last report")

    def tag(self, id: str, report: m.Tag, arrival: Arrival) -> None:
        self.switch(id)
        tags = self._evidence.tags
        if arrival.retained and not report.active:
            return
        filed = self._file("tag", id, "on" if report.active else "off", report, arrival)
        old, new = tags.rows.get(id), Tag(report.reason or "") if report.active else None
        # An operator's tag is not the field's to take off.
        if filed in ("changed", "same") and not (old and old.by is not None) and self._set(tags, id, new):
            self._note("field", f"{id} is {'tagged' if new else 'no longer tagged'}")
            self._surprise("tag", id, arrival.now)

    def link_lost(self, _: str, report: m.LinkLost, arrival: Arrival) -> None:
        """An id that the network lacks is passed over: refusing it would leave the others' old positions standing."""
        known, now = self._network.switch_index.__contains__, arrival.now
        for id in filter(known, report.positions):
            self.lose("status", id, now)
        for id in filter(known, report.indicators):
            self.lose("indicator", id, now)
        for id in filter(known, report.events):
            self._note("warning", f"{id} has lost events, so a clear indicator there says nothing of an earlier trip")
            if id in self._evidence.indicator:
                self._evidence.indicator.edit(id, Point).recall("failed", now)
        # The broker may send a will after its gateway has come back.
        self._evidence.doubted_at, self._evidence.changed = now, True

    def lose(self, kind: Kind, id: str, now: float) -> None:
        """This point cannot be read."""
        evidence = self._evidence
        point, value = evidence.points[kind].edit(id, Point), "unknown" if kind == "status" else "unread"
        if (was := point.value) == value:
            return
        point.show(value, now, now)
        point.stamp, point.read_at = ordering.admit(point.stamp, None, value, now)[1], 0.0
        if kind == "status":
            evidence.unconfirmed.pop(id, None)
            self._moved(self.switch(id), was, point.known, "unknown", now)
        else:
            self._surprise(kind, id, now)
            self._note("field", f"the {kind} at {id} cannot be read")

    def fault(self, id: str, report: m.FaultReport, arrival: Arrival) -> None:
        self.check_fault(id, report.location)
        if arrival.retained and not report.active:
            return
        if self._admit(f"fault/{id}", report, f"{report.location}" if report.active else "", arrival):
            if report.active and report.location is not None:
                self.raise_fault(id, report.location, _when(report, arrival.now), arrival.now)
            else:
                self.repair(id, report.location, _when(report, arrival.now), arrival.now)

    def check_fault(self, id: str, location: str | None) -> None:
        if location is not None:
            self._sections.locate(location)
        if len(self._evidence.faults) >= MAX_OPEN_FAULTS and f"fault:{id}" not in self._evidence.faults:
            raise InputError(f"there are {MAX_OPEN_FAULTS} open faults already, which is the limit")

    def raise_fault(self, id: str, location: str, at: float, now: float, *, entered: bool = False) -> None:
        evidence, key = self._evidence, f"fault:{id}"
        old = evidence.faults.get(key)
        in_place = old is not None and self._sections.locate(old.location) == self._sections.locate(location)
        if old and in_place and old.repaired is None and (old.entered or not entered):
            return
        if old and old.repaired is not None and not in_place:
            # The id is used again, but a crew may still be at the old place.
            evidence.faults[f"{key}#{evidence.next_number()}"], old = old, None
        evidence.faults[key] = Fault(id, location, old.at if old else at, now, entered=entered)
        evidence.old_faults.pop(id, None)
        evidence.surprised_at, evidence.changed = now, True
        self._note("field", f"fault {id} at {location}")

    def repair(self, id: str, location: str | None, at: float, now: float) -> None:
        evidence, key = self._evidence, f"fault:{id}"
        if key in evidence.faults:
            if evidence.faults[key].repaired is not None:
                return
            evidence.faults.change(key, repaired=now)
        elif location is not None and id not in evidence.old_faults:
            evidence.faults[key] = Fault(id, location, at, now, repaired=now, seen_active=False)
        else:
            evidence.remember_fault(id, now)
            return
        evidence.surprised_at, evidence.changed = now, True
        self._note("field", f"fault {id} is cleared")

    def source(self, id: str, report: m.SourceStatus, arrival: Arrival) -> None:
        evidence, now = self._evidence, arrival.now
        if id not in self._network.source_index:
            raise InputError(f"{self._network.name} has no source {id!r}")
        asked = None if arrival.retained or report.history else asked_at(report.scan, now)
        if asked is not None and asked >= evidence.point("source", id).read_at:
            point = evidence.source.edit(id, Point)
            point.show("available" if report.available else "lost", now, asked)
            point.read_at = asked
            evidence.changed |= ("source", id) in evidence.awaited
            if report.available and asked > evidence.implied.get(f"source:{id}", asked):
                self._set(evidence.implied, f"source:{id}", None)
        if (arrival.retained and report.available) or not self._admit(
            f"source/{id}", report, str(report.available), arrival
        ):
            return
        lost = evidence.lost_sources.get(id)
        if report.available and f"source:{id}" in evidence.implied:
            del evidence.implied[f"source:{id}"]
            evidence.changed = True
        if report.available != (lost is None or lost.back):
            evidence.lost_sources[id] = LostSource(lost.at if lost else _when(report, now), back=report.available)
            evidence.surprised_at, evidence.changed = now, True
            self._note("field", f"source {id} is {'back' if report.available else 'lost'}")

    def device(self, id: str, report: m.DeviceStatus, arrival: Arrival) -> float | None:
        """Gives the setting that it had, if the report is taken."""
        normal, setpoints = normal_setting(self._network, id), self._evidence.setpoints
        key, old = f"device/{id}", setpoints.get(id, normal)
        if (arrival.retained and key in self._evidence.stamps) or not self._admit(
            key, report, str(report.value), arrival
        ):
            return None
        self._set(setpoints, id, None if report.value == normal else report.value)
        return old

    def _file(
        self, kind: Kind, id: str, value: str, report: m.Report, arrival: Arrival, *, readable: bool = True
    ) -> _Filed:
        evidence, now = self._evidence, arrival.now
        point = evidence.points[kind].edit(id, Point)
        asked = asked_at(report.scan, now) if readable and not (arrival.retained or report.history) else None
        same = point.value == value
        if report.history or not _is_present(point, value, _time(report), asked, now):
            if same and asked is None:
                return "known"
            if not same:
                if readable:
                    self._doubt(kind, id, now)
                news = point.recall(value, now)
                evidence.changed |= news
                return "past" if news else "known"
        evidence.field_echoes |= asked is not None
        first_since_a_scan = evidence.asked.get(id, 0.0) > (point.spells[-1].last if point.spells else 0.0)
        if asked is None and first_since_a_scan and not arrival.retained:
            point.plain_answers = min(point.plain_answers + 1, PLAIN_ANSWERS_COUNTED)
        echoes = evidence.echoes(id)
        is_awaited = bool(evidence.implied) or (
            (kind, id) in evidence.awaited if echoes else bool(evidence.openings or evidence.faults)
        )
        spell = point.show(value, now, 0.0 if arrival.retained else asked or (now - LATE_S if echoes else now))
        point.read_at *= same
        if asked is not None or not (echoes or arrival.retained):
            trips_heard = (each.heard for each in evidence.openings.rows.values())
            note_read(spell, Read(asked or now, now, asked is not None), trips_heard)
            point.read_at = max(point.read_at, asked or evidence.asked.get(id, 0.0))
            point.scans = min(point.scans + (asked is not None), SCANS_COUNTED)
        evidence.changed |= not same or is_awaited
        return "same" if same else "changed"

    def _moved(self, switch: Switch, was: str | None, known: str | None, position: Position, now: float) -> None:
        evidence = self._evidence
        evidence.changed = True
        for key, opening in evidence.openings_of(switch.id) if was == "unknown" else ():
            if opening.how == "unseen":
                del evidence.openings[key]
        if position == "unknown" and known == "closed" and switch.protective and switch.remote:
            self.openings.add(Opening(switch.id, evidence.status[switch.id].held("closed"), now, now, False, "unseen"))
        value = evidence.status[switch.id].value
        if was is not None or value != ("closed" if switch.closed else "open"):
            self._note("field", f"{switch.id} is {position}{' and locked out' * (value == 'lockout')}")
            if self._planned(switch.id, position) is None:
                self._surprise("status", switch.id, now)
        if position == "open" and self._planned(switch.id, position) is None:
            self.openings.withdraw_proofs(switch.id)

    def _surprise(self, kind: Kind, id: str, now: float) -> None:
        evidence = self._evidence
        evidence.points[kind].edit(id, Point).surprised_at = evidence.surprised_at = now
        evidence.changed = True

    def _doubt(self, kind: Kind, id: str, now: float) -> None:
        self._evidence.points[kind].edit(id, Point).doubted_at = now
        self._evidence.doubts.add((kind, id))

    def _admit(self, key: str, report: m.Report, content: str, arrival: Arrival) -> bool:
        stamps = self._evidence.stamps
        verdict, stamps[key] = ordering.admit(stamps.rows.get(key), _time(report), content, arrival.now)
        if verdict == "doubtful" and content != stamps[key].content:
            self._note("warning", f"{key}: a report is very late, or its clock was set back; asking the field again")
            self._evidence.doubted_at = arrival.now
        return verdict == "fresh" and not report.history

    def _set(self, table: Table[Record], key: str, value: Record | None) -> bool:
        """True if that is a change. None removes the row."""
        if table.rows.get(key) == value:
            return False
        if value is None:
            del table[key]
        else:
            table[key] = value
        self._evidence.changed = True
        return True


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


def _is_present(point: Point, value: str, time: float | None, asked: float | None, now: float) -> bool:
    """Whether a report is later than all before it. A scan's id settles that whatever the device's clock says."""
    if asked is not None and time is None and asked < point.read_at:
        return False
    surely_later = asked is not None and (not point.spells or asked > point.spells[-1].last)
    same_stamp = point.stamp is not None and time == point.stamp.time
    if same_stamp and (point.value, value) == ("lockout", "closed") and not surely_later:
        return False  # a last shot and its lockout may share a stamp, and the lockout is then the later
    verdict, stamp = ordering.admit(point.stamp, time, value, now)
    if verdict != "fresh" and surely_later:
        verdict, stamp = ordering.admit(None, time, value, now)
    point.stamp = stamp
    return verdict == "fresh"


def _shows_a_movement(point: Point, switch: Switch, report: m.SwitchStatus) -> bool:
    """Away from its last known position, and since that was known."""
    was_closed, time = switch.closed if point.known is None else point.known == "closed", _time(report)
    reported = (stamped for stamped, _ in (point.stamp.recent if point.stamp else ()))
    is_later = time is not None and time > max([point.held(point.known), *reported])
    return is_later and report.position == ("open" if was_closed else "closed")


def _is_older(point: Point, report: m.Report) -> bool:
    time = _time(report)
    return point.stamp is not None and time is not None and bool(point.stamp.recent) and time < point.stamp.time


def _time(report: m.Report) -> float | None:
    return report.time.timestamp() if report.time else None


def _when(report: m.Report, now: float) -> float:
    return ordering.believed(_time(report), now)
