"""Whether a scan can show a fault, and if not, why."""

from collections.abc import Set
from enum import StrEnum

import numpy as np

from restorer.wire import messages as m
from restorer.wire import topics as t
from simulator.equipment import Equipment
from simulator.history import Outage, Trip
from simulator.telemetry import Report


class Excuse(StrEnum):
    """Each way in which harm can be out of every scan's sight."""

    FRESH = "news too fresh to know"
    CREW = "news lost while a crew was on its way"
    MANUAL = "a lost report on a manual switch"
    LOAD = "load that no meter had shown"
    NO_CURRENT = "a fault that had drawn no current"
    NO_TRIP = "a fault that tripped no remote device"
    LIE = "a fault that an indicator hid"
    MASKED = "a fault behind the evidence of another"
    REPAIRED = "a fault repaired before its indicator was read"


class Sightings:
    """A fault shows by a delivered report of its place, or by the trip of a remote device and the indicators below.

    Positions and indicators can be asked for until they arrive, so their loss excuses nothing. A lost report of a
    fault's place does: nothing says that it is missing.
    """

    def __init__(self, equipment: Equipment) -> None:
        self._equipment, self._telemetry, self._sections = equipment, equipment.telemetry, equipment.plant.sections
        self._names = [switch.id for switch in self._sections.network.switches]
        self._reported: set[Outage] = set()  # located, or said to be repaired
        self._lit_s: dict[str, float] = {}  # by switch: when the last delivered `fault` was read

    def hear(self, report: Report) -> None:
        match report.message:
            case m.FaultReport():
                outages = self._equipment.history.outages
                self._reported |= {each for each in outages if each.id == report.subject and not each.is_source}
            case m.Indicator(state="fault"):
                self._lit_s[report.subject] = max(report.sent_s, self._lit_s.get(report.subject, 0.0))

    def why_hidden(self, outage: Outage, since_s: float, unheard_s: Set[float] = frozenset()) -> Excuse | None:
        """To scans from `since_s` until now, leaving out its trips at the times `unheard_s`. None if they show it."""
        reasons = [self._why_trip_hides(outage, trip, since_s) for trip in outage.trips if trip.at_s not in unheard_s]
        if outage in self._reported or None in reasons:
            return None
        return reasons[-1] if reasons else Excuse.NO_CURRENT

    def _why_trip_hides(self, outage: Outage, trip: Trip, since_s: float) -> Excuse | None:
        if trip.device not in self._equipment.played:
            return Excuse.NO_TRIP
        for switch in trip.path[: trip.path.index(trip.device) + 1]:
            name = self._names[switch]
            if self._lit_s.get(name, -1.0) >= trip.at_s:
                break
            if self._telemetry.has_shown(name, "clear", since_s):
                return Excuse.LIE
            if self._telemetry.tells_truth(t.INDICATOR, name):
                if outage.end_s is not None:
                    return Excuse.REPAIRED
                break
        beside = {switch for section in trip.island for switch, _ in self._sections.boundary[section]} - {*trip.path}
        if any(self._telemetry.has_shown(self._names[switch], "fault", trip.at_s) for switch in beside):
            return Excuse.LIE
        if any(trip.closed[switch] for switch in beside & trip.lit_unexplained) or self._is_put_down_to_another(
            outage, trip
        ):
            return Excuse.MASKED
        return None

    def _is_put_down_to_another(self, outage: Outage, trip: Trip) -> bool:
        """A reported fault explains the trip, with no sound indicator between the two."""
        unsound = np.array([not self._telemetry.tells_truth(t.INDICATOR, name) for name in self._names])
        unsound[list(trip.blind)] = True
        block = {section for section, _, _ in self._sections.walk(trip.closed & unsound, [outage.section])}
        return any(
            other.section in block - {outage.section} and (other.end_s is None or other.end_s >= outage.start_s)
            for other in self._reported
        )
