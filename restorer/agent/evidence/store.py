"""The evidence, as tables, and the questions that can be put to it without a network."""

from collections.abc import Iterator
from typing import Literal, get_args

from restorer.agent.evidence.ordering import Stamp
from restorer.agent.evidence.points import Point, Read, Spell
from restorer.agent.evidence.records import (
    Command,
    DarkSpell,
    Estimate,
    Fault,
    FeederForecast,
    LoadSample,
    LostSource,
    Opening,
    Tag,
    Work,
)
from restorer.agent.evidence.tables import Table

Kind = Literal["status", "indicator", "tag", "source"]
SCANS_COUNTED = 6  # a point that has stayed out of this many answers from its switch is no part of a scan
PLAIN_ANSWERS_COUNTED = 3  # fewer may be the field's own reports, sent while its answers were lost
_OLD_FAULTS_KEPT = 2000
_BLANK = Point()


def scan_id(asked: float) -> str:
    """An id holds its own time, so it means the same after a restart, and to an agent on standby."""
    return f"s{round(asked * 1e6)}"


def asked_at(scan: str | None, now: float) -> float | None:
    """None if it is no id of an agent's, or one from the future."""
    if scan is None or scan[0] != "s" or len(scan) > 20 or not (scan.isascii() and scan[1:].isdigit()):
        return None
    asked = int(scan[1:]) / 1e6
    return asked if asked <= now else None


class Evidence:
    def __init__(self) -> None:
        self.counter = Table(int)  # one row
        self.status = Table(Point)  # by switch: closed, open, lockout or unknown
        self.indicator = Table(Point)  # by switch: fault, clear, failed, or unread while its link is down
        self.tag = Table(Point)  # by switch: on or off
        self.source = Table(Point)  # by source, if it answers scans: available, lost, or unread while it does not
        self.stamps = Table(Stamp)  # of the last report on each fault, source and device
        self.unconfirmed = Table(str)  # by switch: `retained` or `recorded`, if its position came no other way
        self.blocked = Table(str)  # by switch: why the device takes no commands
        self.tags = Table(Tag)
        self.work_sites = Table(str)  # by location: the reason
        self.works = Table(Work)
        self.openings = Table(Opening)
        self.disproved = Table(Opening)  # lockouts whose whole zone has supply, if their `assumed` switches are closed
        self.faults = Table(Fault)
        self.old_faults = Table(float)  # when each ended; their stamps still tell a late repeat from a new fault
        self.lost_sources = Table(LostSource)
        self.implied = Table(float)  # when each `switch:ID` or `source:ID` was taken to have tripped for a fault
        self.commands = Table(Command)  # by switch or device
        self.setpoints = Table(float)
        self.measured = Table(tuple[LoadSample, ...])  # by switch, the oldest first
        self.dark = Table(DarkSpell)  # by section
        self.estimates = Table(Estimate)  # by the key of their cause
        self.forecasts = Table(FeederForecast)  # by feeder
        self.points: dict[Kind, Table[Point]] = {kind: getattr(self, kind) for kind in get_args(Kind)}
        self.changed = True  # the picture must be drawn again
        self.field_echoes = False  # some answer has carried its scan's id
        self.surprised_at = 0.0  # by any report
        self.doubted_at = 0.0  # reports may have been missed up to then, so no older reading counts
        self.doubts: set[tuple[Kind, str]] = set()  # points that a scan should settle
        self.awaited: set[tuple[Kind, str]] = set()  # points whose next answer may change the picture, whatever it says
        self.asked: dict[str, float] = {}  # by switch: when it was last scanned

    def next_number(self) -> int:
        self.counter[""] = self.counter.get("", 0) + 1
        return self.counter[""]

    def point(self, kind: Kind, switch: str) -> Point:
        return self.points[kind].rows.get(switch, _BLANK)

    def echoes(self, switch: str) -> bool:
        """Whether this switch's answers carry their scan's id. If not, any report after a request answers it.

        Where others do, it is held to the same until it has shown that it cannot.
        """
        point = self.status.rows.get(switch, _BLANK)
        untried = switch in self.asked and point.plain_answers < PLAIN_ANSWERS_COUNTED
        return point.scans > 0 or (self.field_echoes and untried)

    def is_scanned(self, kind: Kind, switch: str) -> bool:
        """Whether a scan can be expected to bring this point."""
        point, scans = self.point(kind, switch), self.point("status", switch).scans
        if kind == "status" or point.scans:
            return True
        return bool(point.spells) and (0 < scans < SCANS_COUNTED if scans else kind == "indicator")

    def reads(self, switch: str, spell: Spell) -> list[Read]:
        return [read for read in spell.reads if read.echoed] if self.echoes(switch) else spell.reads

    def is_read(self, kind: Kind, switch: str, since: float) -> bool:
        """Whether its present value was read for a scan that was asked for since then, and after any doubt of it."""
        point = self.points[kind].rows.get(switch, _BLANK)
        return point.read_at >= since and point.read_at > point.doubted_at and point.read_at > self.doubted_at

    def set_clock_back(self, now: float) -> None:
        """The agent's clock has stepped back, so readings from before would pass for new ones."""
        self.doubted_at = self.surprised_at = now
        self.asked.clear()
        for table in self.points.values():
            for switch in table:
                point = table.edit(switch, Point)
                point.read_at = point.doubted_at = point.surprised_at = 0.0
                for spell in point.spells:
                    spell.first, spell.last, spell.held = (min(t, now) for t in (spell.first, spell.last, spell.held))
                    spell.reads.clear()
        for key, opening in self.openings.items():
            self.openings.change(key, earliest=min(opening.earliest, now), heard=min(opening.heard, now))
        for name, command in self.commands.items():
            self.commands.change(name, first_sent=min(command.first_sent, now))
        self.changed = True

    def openings_of(self, switch: str) -> Iterator[tuple[str, Opening]]:
        """The latest first."""
        return ((key, each) for key, each in reversed(list(self.openings.rows.items())) if each.switch == switch)

    def forget_fault(self, key: str, now: float) -> None:
        if self.faults.pop(key).id == key.removeprefix("fault:"):
            self.remember_fault(key.removeprefix("fault:"), now)
        self.changed = True

    def remember_fault(self, id: str, now: float) -> None:
        self.old_faults[id] = now
        while len(self.old_faults) > _OLD_FAULTS_KEPT:
            oldest = next(iter(self.old_faults.rows))
            del self.old_faults[oldest]
            self.stamps.pop(f"fault/{oldest}", None)
