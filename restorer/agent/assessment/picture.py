"""The picture: all that follows from the evidence at one time. It is drawn anew, never amended."""

import math
from dataclasses import dataclass, field
from typing import Literal

from restorer.agent.assessment.indicators import Wants, fault_lasts_s
from restorer.agent.assessment.layout import Layout, switches_above
from restorer.agent.assessment.positions import Positions, positions
from restorer.agent.assessment.trips import UNSEEN_HELD_S, Trip, trips
from restorer.agent.assessment.zones import ways_to
from restorer.agent.evidence.points import LATE_S
from restorer.agent.evidence.records import Opening
from restorer.agent.evidence.store import Evidence, Kind
from restorer.agent.settings import AgentSettings

# `pending`: a trip that may yet reclose, or turn out to be none. `explained`: located faults stand for it.
CauseState = Literal["pending", "explained", "active", "cleared", "released"]
_CAUSE_NAMES = {
    "fault": "fault {}",
    "trip": "the trip of {}",
    "source": "the loss of source {}",
    "work": "the work at {}",
}


@dataclass(frozen=True)
class Cause:
    """A located fault, a trip, a lost source, or planned work."""

    kind: Literal["fault", "trip", "source", "work"]
    id: str
    at: float
    state: CauseState
    sections: tuple[str, ...] = ()  # where the fault is, or may be
    lost_source: str | None = None
    doubts: tuple[str, ...] = ()
    explained_by: frozenset[str] = frozenset()  # the sections of those faults
    cut_off: tuple[str, ...] = ()  # where a trip's outage begins

    def __str__(self) -> str:
        return _CAUSE_NAMES[self.kind].format(self.id)


@dataclass
class Picture:
    positions: Positions
    causes: dict[str, Cause] = field(default_factory=dict)
    tripped: set[str] = field(default_factory=set)  # open through their protection
    reclosing: set[str] = field(default_factory=set)  # open, and may yet close by themselves
    switched_off: dict[str, set[str]] = field(default_factory=dict)  # open on purpose: the sides that it may keep dark
    unread: set[str] = field(default_factory=set)  # whose indicator or tag cannot be read
    marks: tuple[object, ...] = ()  # the tags, blocks, indicators and settings, which go into it as reported
    # What lets the evidence be boiled down, and what it lacks. These change with each answer, so they are not compared.
    trips: dict[str, Trip] = field(default_factory=dict, compare=False)
    proved: dict[str, set[str]] = field(default_factory=dict, compare=False)  # by cause: shown to have supply since
    wants: Wants = field(default_factory=dict, compare=False)
    changes_at: float = field(default=math.inf, compare=False)  # with no further evidence


def closing_key(switch: str) -> str:
    """Of the trip that may hide behind an unconfirmed command to close this device."""
    return f"closing:{switch}"


def draw(evidence: Evidence, layout: Layout, settings: AgentSettings, now: float) -> Picture:
    return _Drawing(evidence, layout, settings, now).picture


class _Drawing:
    def __init__(self, evidence: Evidence, layout: Layout, settings: AgentSettings, now: float) -> None:
        self._evidence, self._layout, self._settings, self._now = evidence, layout, settings, now
        self.picture = picture = Picture(positions(evidence, layout))
        self._supply = picture.positions.supply
        picture.tripped |= picture.positions.inferred
        shown = {id: point.value for id, point in evidence.indicator.rows.items() if point.value != "clear"}
        points = (*evidence.indicator.rows.items(), *evidence.tag.rows.items())
        picture.unread = {id for id, point in points if point.value == "unread"}
        tables = (evidence.tags, evidence.blocked, evidence.setpoints, evidence.work_sites)
        picture.marks = (shown, *(dict(table.rows) for table in tables))
        picture.trips = trips(evidence, layout, settings, now) if evidence.openings else {}
        for key, trip in picture.trips.items():
            self._add_trip(key, evidence.openings[key], trip)
        self._add_unconfirmed_closings()
        self._add_faults()
        for id, source in evidence.lost_sources.rows.items():
            state: CauseState = "released" if source.released else "cleared" if source.back else "active"
            picture.causes[f"source:{id}"] = Cause("source", id, source.at, state, lost_source=id)
        for key, work in evidence.works.rows.items():
            state = "released" if work.released else "cleared" if work.done else "active"
            picture.causes[key] = Cause("work", work.location, work.at, state, (layout.section_at(work.location),))
        self._follow_lit_indicators()
        self._follow_movements()

    def _add_trip(self, key: str, opening: Opening, trip: Trip) -> None:
        picture, switch = self.picture, opening.switch
        is_open = switch not in picture.positions.closed
        if trip.finding == "no trip":
            latest, _ = next(self._evidence.openings_of(switch))
            if is_open and key == latest and opening.cause not in (None, "command"):
                self._add_switching_off(key, opening)
            return
        fed = [section for tree in trip.sighting.trees for section, _, _ in tree if section not in opening.proved]
        may_reclose = opening.how == "by itself" and not opening.lockout
        may_reclose = may_reclose and self._is_before(opening.heard + self._settings.reclose_s)
        if opening.how == "unseen":
            self._is_before(opening.heard + UNSEEN_HELD_S)
        elif not (is_open or opening.lockout):  # it may have another shot
            self._is_before(self._evidence.status[switch].spells[-1].first + self._settings.reclose_s)
        spells = self._evidence.point("status", switch).spells
        closed_since = any(s.value == "closed" and s.first > opening.heard and not s.overtaken for s in spells)
        if is_open and trip.finding == "trip" and not closed_since:
            picture.tripped.add(switch)
            if may_reclose:
                picture.reclosing.add(switch)
        if not may_reclose:
            for point, since in trip.wants.items():
                self._want(*point, since)
        suspects = trip.zone.sections if trip.sighting.trees else self._layout.ends[switch]
        picture.proved[key] = {
            section
            for section in (fed if trip.sighting.trees else suspects)
            if self._is_proved(section, opening.heard, ask=section in suspects)
        }
        dark = tuple(section for section in trip.zone.sections if section not in self._supply)
        if is_open and not trip.sighting.trees:  # both its sides seemed to keep supply, so nothing narrows the zone
            dark = tuple(sorted(self._dark_beside(switch)))
        if trip.zone.explained_by and not dark:
            cause = Cause("trip", switch, opening.at, "explained", explained_by=trip.zone.explained_by)
        elif may_reclose or trip.finding == "perhaps" or not dark:
            held = fed if may_reclose and is_open else trip.zone.sections
            cause = Cause("trip", switch, opening.at, "pending", tuple(held))
        else:
            roots = tuple(tree[0][0] for tree in trip.sighting.trees)
            sure = (s for s in dark if trip.sighting.unsure.isdisjoint(ways_to(trip.sighting, [s])))
            roots += tuple(sure) if trip.sighting.unsure else dark
            state: CauseState = "released" if opening.released.issuperset(dark) else "active"
            cause = Cause(
                "trip", switch, opening.at, state, dark, None, trip.zone.doubts, trip.zone.explained_by, roots
            )
        picture.causes[key] = cause

    def _add_switching_off(self, key: str, opening: Opening) -> None:
        """A side that has had supply since is not dark by this opening, whatever has become of it."""
        ends = set(self._layout.ends[opening.switch]) - opening.proved
        self.picture.proved[key] = {end for end in ends if self._is_proved(end, opening.heard, ask=True)}
        if dark := ends - self._supply.keys():
            self.picture.switched_off[opening.switch] = dark

    def _add_unconfirmed_closings(self) -> None:
        """A device that stays locked out may have missed its command, or have closed onto a fault and tripped again."""
        where = self.picture.positions
        for switch, command in self._evidence.commands.rows.items():
            if command.tries > 1 and command.step.action == "close" and switch in where.lockouts:
                dark = self._dark_beside(switch, where.closed | where.unknown)
                cause = Cause("trip", switch, command.first_sent, "pending", tuple(sorted(dark)))
                self.picture.causes[closing_key(switch)] = cause

    def _dark_beside(self, switch: str, joined: frozenset[str] | None = None) -> set[str]:
        """By default also over the switches that are normally closed."""
        if joined is None:
            joined = self.picture.positions.closed | self._layout.normally_closed
        ends = (end for end in self._layout.ends[switch] if end not in self._supply)
        return self._layout.reach(ends, lambda each, beyond: each in joined and beyond not in self._supply)

    def _add_faults(self) -> None:
        picture, evidence = self.picture, self._evidence
        for key, fault in evidence.faults.rows.items():
            section = self._layout.section_at(fault.location)
            state: CauseState = "active"
            if fault.repaired is not None:
                state = "released" if fault.released else "cleared"
                if self._is_proved(section, fault.repaired, ask=True, reported=True):
                    picture.proved[key] = {section}
            lost = next((id for id, fed in picture.positions.inferred_sources.items() if fed == section), None)
            began = [cause.at for cause in picture.causes.values() if section in cause.explained_by]
            picture.causes[key] = Cause("fault", fault.id, min([fault.at, *began]), state, (section,), lost)
        for switch in picture.positions.inferred - picture.positions.disputed:
            self._want("status", switch, evidence.implied.get(f"switch:{switch}", self._now) + 1e-6)

    def _follow_lit_indicators(self) -> None:
        """A device above one has opened, and its report may be lost. If none has, the indicator shows an old fault."""
        layout, supply = self._layout, self._supply
        for id, point in self._evidence.indicator.rows.items():
            if point.value != "fault" or id not in self.picture.positions.closed or layout.ends[id][0] not in supply:
                continue
            lit = point.spells[-1].first
            last = lit + fault_lasts_s(self._settings) + self._settings.settle_s
            since = lit + self._settings.settle_s if self._is_before(last) else last
            self._want_devices_above(id, since)

    def _follow_movements(self) -> None:
        """A device that is still closed after someone else's switching did not trip before it."""
        for id, point in self._evidence.status.rows.items():
            if point.surprised_at > self._now - LATE_S and point.value != "unknown":
                self._want_devices_above(id, point.surprised_at)

    def _want_devices_above(self, switch: str, since: float) -> None:
        live = (end for end in self._layout.ends[switch] if end in self._supply)
        for above in {above for end in live for above in switches_above(self._supply, end)}:
            if self._layout.switches[above].protective:
                self._want("status", above, since)

    def _is_proved(self, section: str, since: float, *, ask: bool, reported: bool = False) -> bool:
        """Whether the field has shown that it has supply, and so holds no fault. A closing needs time to trip.

        Where no scan is echoed, the picture has to do, unless each switch on the way must have `reported` since.
        """
        evidence, where = self._evidence, self.picture.positions
        if section not in self._supply:
            return False
        way = list(switches_above(self._supply, section))
        if any(switch in where.unknown or evidence.unconfirmed.get(switch) == "retained" for switch in way):
            return False
        remote = [(s, evidence.point("status", s)) for s in way if s in self._layout.remote]
        closed_at = max((evidence.status[s].spells[-1].first for s in way if s in evidence.status), default=0.0)
        dark = evidence.dark.get(section)  # a reading from before a source's return shows nothing
        supplied_at = max(closed_at, (dark.until or self._now) if dark else 0.0)
        settled = max(since, supplied_at + self._settings.settle_s)
        lacking = [
            (switch, settled if evidence.echoes(switch) else since)
            for switch, point in remote
            if point.spells
            and point.spells[-1].held < (settled if evidence.echoes(switch) else since if reported else 0.0)
        ]
        for switch, time in lacking if ask else ():
            self._want("status", switch, time)
        # Closed switches prove nothing behind a source whose loss has not been heard of.
        source = evidence.point("source", self._supply[section].source)
        in_doubt = source.value in ("available", "lost") and source.held("available") < settled
        if in_doubt and ask:
            self._want("source", self._supply[section].source, settled)
        return not (lacking or in_doubt)

    def _want(self, kind: Kind, id: str, since: float) -> None:
        if kind == "source" or id in self._layout.remote:
            self.picture.wants[kind, id] = max(since, self.picture.wants.get((kind, id), 0.0))

    def _is_before(self, time: float) -> bool:
        if self._now < time:
            self.picture.changes_at = min(self.picture.changes_at, time)
        return self._now < time
