"""Which faults the delivered reports have shown."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from restorer.wire import messages as m
from restorer.wire import topics as t
from simulator.clock import Clock
from simulator.history import History, Outage
from simulator.plant import Plant
from simulator.telemetry import Point, Report, Telemetry

_TOGETHER_S = 20.0  # indications closer in time than this cannot be told apart


@dataclass
class _Lockout:
    unheard: dict[Point, m.Report]  # the readings about it that the agent has yet to get
    block: frozenset[int]  # the sections that no sound indicator tells apart from the fault's


class Sightings:
    """A fault shows by its location, or by its lockout with the position and indicator of each switch about it."""

    def __init__(
        self, plant: Plant, clock: Clock, history: History, telemetry: Telemetry, heard: Mapping[Point, Report]
    ) -> None:
        self._plant, self._clock, self._history, self._telemetry, self._heard = plant, clock, history, telemetry, heard
        self._located: set[Outage] = set()
        self._reported: set[Outage] = set()  # located, or said to be repaired
        self._lockouts: dict[Outage, _Lockout] = {}
        self._trips: list[tuple[float, frozenset[int]]] = []  # recent ones, each with the way of its fault current

    @property
    def shown(self) -> set[Outage]:
        """A lockout shows no further fault where a reported one explains it."""
        return self._located | {
            outage
            for outage, lockout in self._lockouts.items()
            if not lockout.unheard and not any(_explains(other, outage, lockout) for other in self._reported)
        }

    def tripped(self, outage: Outage, path: frozenset[int]) -> None:
        now_s, sections, readings = self._clock.now_s, self._plant.sections, self._telemetry.readings
        self._trips = [*(trip for trip in self._trips if trip[0] > now_s - _TOGETHER_S), (now_s, path)]
        switches = sections.network.switches
        about = sorted({switch for section in outage.dark_with for switch, _ in sections.boundary[section]})
        points = [(topic, switches[i].id) for i in about for topic in (t.STATUS, t.INDICATOR)]
        needed = {point: readings[point] for point in points if point in readings}
        lockout = any(getattr(readings.get((t.STATUS, switches[i].id)), "lockout", False) for i in path)
        overshadowed = any(path < other for _, other in self._trips)
        if lockout and not overshadowed:
            unwatched = np.array([not self._telemetry.tells_truth(t.INDICATOR, switch.id) for switch in switches])
            block = frozenset(s for s, _, _ in sections.walk(self._plant.closed & unwatched, [outage.section]))
            unheard = {p: r for p, r in needed.items() if p not in self._heard or not _tells(self._heard[p].message, r)}
            self._lockouts[outage] = _Lockout(unheard, block)

    def hear(self, report: Report) -> None:
        point, message = (report.topic, report.subject), report.message
        if isinstance(message, m.FaultReport):
            outages = {o for o in self._history.outages if o.id == report.subject and not o.is_source}
            self._reported |= outages
            self._located |= outages if message.active else set()
        for lockout in self._lockouts.values():
            if point in lockout.unheard and _tells(message, lockout.unheard[point]):
                del lockout.unheard[point]


def _explains(other: Outage, outage: Outage, lockout: _Lockout) -> bool:
    there_then = other.end_s is None or other.end_s >= outage.start_s
    return there_then and other.section in lockout.block - {outage.section}


def _tells(report: m.Payload, reading: m.Report) -> bool:
    """Whether the report gives this reading, or warns that it cannot. No warning stands in for a lockout."""
    if isinstance(report, m.Indicator) and isinstance(reading, m.Indicator):
        return report.state in (reading.state, "failed")
    if isinstance(report, m.SwitchStatus) and isinstance(reading, m.SwitchStatus):
        return report.lockout if reading.lockout else report.position in (reading.position, "unknown")
    return False
