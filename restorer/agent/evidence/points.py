"""What one point has shown over time. A point is a switch's position, its indicator or its tag, or a source's supply.

Times are by the agent's clock. A device's own stamps only order that device's reports.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from restorer.agent.evidence.ordering import Stamp

LATE_S = 20.0  # the longest that the link holds a message back
LIT_TOO_LONG_S = 120.0  # an indicator that lit this long before a trip was heard of may have lit for anything
_SPELLS_KEPT = 8
_READS_KEPT = 6
_SILENT = ("unknown", "unread")  # the link said nothing of the point, which may have stood as before


class Read(NamedTuple):
    """The field took a reading between these two times."""

    asked: float
    arrived: float
    echoed: bool  # it carried its scan's id; otherwise it is taken to be as new as its arrival


@dataclass(slots=True)
class Spell:
    """A run of reports with one value."""

    value: str
    first: float  # when the first arrived
    last: float
    held: float  # it had this value at this time or later
    reads: list[Read] = field(default_factory=list)  # the first after each trip, and the latest
    overtaken: bool = False  # a later report had come first, so it was over when it arrived


@dataclass(slots=True)
class Point:
    spells: list[Spell] = field(default_factory=list)  # the latest few; the last is the present one
    value: str | None = None
    stamp: Stamp | None = None
    known: str | None = None  # its last value that was a reading
    scans: int = 0  # how many answers have carried a scan's id, up to a few
    plain_answers: int = 0  # how many scans it has answered with no id, up to a few
    read_at: float = 0.0  # when the latest scan that it has answered was asked for
    doubted_at: float = 0.0  # only a scan from after then shows its value
    surprised_at: float = 0.0  # when it last changed by itself

    def show(self, value: str, arrived: float, held: float) -> Spell:
        """Take a report as the present value."""
        if self.value == value:
            spell = self.spells[-1]
            spell.last, spell.held = arrived, max(spell.held, held)
        else:
            self.spells.append(spell := Spell(value, arrived, arrived, held))
            del self.spells[:-_SPELLS_KEPT]
        self.value = value
        if value not in _SILENT:
            self.known = value
        return spell

    def recall(self, value: str, arrived: float) -> bool:
        """Take a report of the past. False if it only repeats a spell that is known."""
        if any(spell.value == value and end > arrived - 2 * LATE_S for spell, end in self.timeline()):
            return False
        self.spells.insert(len(self.spells) - (self.value is not None), Spell(value, arrived, arrived, 0.0, [], True))
        del self.spells[:-_SPELLS_KEPT]
        return True

    def held(self, value: str | None) -> float:
        """The last time at which it surely had this value, or 0."""
        return next((spell.held for spell in reversed(self.spells) if spell.value == value and spell.held), 0.0)

    def timeline(self) -> Iterator[tuple[Spell, float]]:
        """Each spell, latest first, with the time by which it was over."""
        end = float("inf")
        for spell in reversed(self.spells):
            yield spell, spell.first if spell.overtaken else end
            end = end if spell.overtaken else spell.first

    def since(self, time: float) -> set[str]:
        """Every value that it may have had since then."""
        return {spell.value for spell, end in self.timeline() if end > time}


def note_read(spell: Spell, read: Read, trips_heard: Iterable[float]) -> None:
    reads = spell.reads
    if reads and reads[-1].echoed == read.echoed and read.asked <= reads[-1].asked:
        return
    if len(reads) > 1 and not any(reads[-2].asked < heard <= reads[-1].asked for heard in trips_heard):
        reads.pop()
    reads.append(read)
    del reads[:-_READS_KEPT]
