"""What truly happened, for logs and scores."""

from collections import deque
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from restorer.arrays import Bools
from simulator.clock import Clock
from simulator.plant import Plant, PlantState
from simulator.telemetry import Point

_EARLIER_STATES = 20
_SURPRISES = 500

Kind = Literal["fault", "protection", "switching", "failure", "people", "violation"]


class Entry(NamedTuple):
    at_s: float
    kind: Kind
    text: str


class Interruption(NamedTuple):
    section: int
    start_s: float
    end_s: float


class Trip(NamedTuple):
    """Protection clears a fault."""

    at_s: float
    device: int | None  # None where the source trips
    path: list[int]  # the switches that carried the fault current, the nearest to the fault first
    closed: Bools  # just after
    island: frozenset[int]  # the sections that went dark
    blind: frozenset[int]  # switches whose indicators were lit already, or out of order
    lit_unexplained: frozenset[int]  # those lit by a fault that had tripped no remote device, or had gone


@dataclass(eq=False)
class Surprise:
    """All that happened at one moment without the agent's order, and how to take it back."""

    at_s: float
    was_closed: dict[int, bool] = field(default_factory=dict)  # by switch, unless an order has moved it since
    was_on: dict[int, bool] = field(default_factory=dict)  # by source
    tagged: set[int] = field(default_factory=set)
    shown_by: dict[Point, object] = field(default_factory=dict)  # what each point says once it has happened
    remote: bool = False  # a scan can read one of those points
    apart: bool = False  # no other report of its moment shows it: someone has moved a manual switch
    heard: bool = False


@dataclass(eq=False)
class Outage:
    """A fault or a lost source, from its start to its repair."""

    id: str
    location: str
    section: int
    start_s: float
    is_source: bool = False
    transient: bool = False
    trips: list[Trip] = field(default_factory=list)
    darkened: set[int] = field(default_factory=set)  # the healthy sections that it left without supply
    dark_with: frozenset[int] = frozenset()  # the sections that it is joined to, as of the last isolating step
    isolated_s: float | None = None
    restored_s: float | None = None
    end_s: float | None = None
    crew_on_site: bool = False  # from its repair until its section is released, or has supply again


class History:
    def __init__(self, plant: Plant, clock: Clock) -> None:
        self._plant, self._clock = plant, clock
        self.entries: list[Entry] = []
        self.outages: list[Outage] = []
        self.operated: list[str] = []  # each switch or device that moved on the agent's order
        self.surprises: deque[Surprise] = deque(maxlen=_SURPRISES)
        self.earlier: deque[PlantState] = deque(maxlen=_EARLIER_STATES)  # the latest first
        self._past: list[Interruption] = []
        self._dark_since: dict[int, float] = {}
        self._live = plant.live

    def log(self, kind: Kind, text: str) -> None:
        self.entries.append(Entry(self._clock.now_s, kind, text))

    def remember(self) -> None:
        """The agent is not to blame for a limit that is broken now."""
        self.earlier.appendleft(self._plant.state())

    def surprise(self, point: Point, says: object, *, remote: bool, apart: bool = False) -> Surprise:
        """The record of this moment, with one more point that shows it."""
        last = self.surprises[-1] if self.surprises else None
        if not last or last.at_s < self._clock.now_s or last.heard or last.apart or apart:
            self.surprises.append(Surprise(self._clock.now_s, apart=apart))
        surprise = self.surprises[-1]
        surprise.shown_by[point] = says
        surprise.remote |= remote
        return surprise

    def interruptions(self) -> list[Interruption]:
        """Those that go on end now."""
        now_s = self._clock.now_s
        return self._past + [Interruption(section, start_s, now_s) for section, start_s in self._dark_since.items()]

    def customer_minutes(self) -> float:
        customers = self._plant.sections.customers
        return (
            float(sum(customers[section] * (end_s - start_s) for section, start_s, end_s in self.interruptions())) / 60
        )

    def begin(
        self, id: str, location: str, section: int, *, is_source: bool = False, transient: bool = False
    ) -> Outage:
        self.outages.append(Outage(id, location, section, self._clock.now_s, is_source, transient))
        return self.outages[-1]

    def blame(self, outage: Outage) -> None:
        """The outage has just cut off all that is joined to its section."""
        outage.dark_with = self._plant.island(outage.section)
        outage.darkened |= {section for section in outage.dark_with - {outage.section} if self._live[section]}
        outage.isolated_s = None if len(outage.dark_with) > 1 else self._clock.now_s
        self.observe()

    def observe(self) -> None:
        """Call after each change to the plant."""
        now_s, live = self._clock.now_s, self._plant.live
        returned = set(np.flatnonzero(live & ~self._live).tolist())
        self._dark_since |= dict.fromkeys(np.flatnonzero(self._live & ~live).tolist(), now_s)
        self._past += [Interruption(s, self._dark_since.pop(s), now_s) for s in returned & self._dark_since.keys()]
        self._live = live
        for outage in self.outages:
            outage.crew_on_site &= not live[outage.section]
            if outage.end_s is None and not live[outage.section]:
                if (island := self._plant.island(outage.section)) < outage.dark_with:
                    outage.dark_with, outage.isolated_s = island, now_s
                if returned & outage.darkened:
                    outage.darkened -= returned
                    outage.restored_s = now_s
