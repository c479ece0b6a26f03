"""The SCADA front end: a table of points, and a link that may drop, delay or repeat what it carries."""

import itertools
import math
from collections.abc import Callable, Collection
from datetime import datetime, timedelta
from random import Random
from typing import Any, NamedTuple

from restorer.wire import messages as m
from restorer.wire import topics as t
from simulator.clock import Clock
from simulator.scenario import Behaviour

Point = tuple[t.Topic[Any], str]
_OF_A_SWITCH = (t.STATUS, t.INDICATOR, t.TAG)
# What a device reports in place of its readings while it cannot be reached.
_LOST: dict[t.Topic[Any], m.Report] = {
    t.STATUS: m.SwitchStatus(position="unknown"),
    t.INDICATOR: m.Indicator(state="failed"),
}


class Report(NamedTuple):
    topic: t.Topic[Any]
    subject: str  # the id in the topic
    message: m.Report | m.LinkLost | m.RepairEstimate
    number: int  # in the order of sending
    sent_s: float


class Link:
    """The same failures strike reports and commands."""

    def __init__(self, behaviour: Behaviour, clock: Clock) -> None:
        self._behaviour, self._clock, self._rng = behaviour, clock, Random(behaviour.seed)
        self.down_until_s = 0.0

    def carry(self, arrive: Callable[[], object]) -> None:
        behaviour, random = self._behaviour, self._rng.random
        if self._clock.now_s < self.down_until_s or random() < behaviour.drop:
            return
        self._clock.after(random() * behaviour.max_delay_s if random() < behaviour.delay else 0.0, arrive)
        if random() < behaviour.repeat:
            self._clock.after(random() * behaviour.max_delay_s, arrive)


class Telemetry:
    def __init__(
        self, link: Link, clock: Clock, time: Callable[[], datetime], deliver: Callable[[Report], object]
    ) -> None:
        self._link, self._clock, self._time, self._deliver = link, clock, time, deliver
        self.bypass: Callable[[Report], bool] = lambda _: False  # takes the reports that do not cross the link
        self.readings: dict[Point, m.Report] = {}  # what each device would report if all were well
        self._false_readings: dict[Point, m.Report | None] = {}
        self._lies: dict[
            tuple[str, str], float
        ] = {}  # by switch and indicator state: when it last stopped showing that
        self.lost: set[str] = set()  # switches
        self._notices: dict[Point, m.Report] = {}
        self._stamped: dict[Point, datetime] = {}
        self._ahead: dict[str, timedelta] = {}  # by switch
        self._numbers = itertools.count()

    def next_number(self) -> int:
        return next(self._numbers)

    def read(self, topic: t.Topic[Any], subject: str, reading: m.Report) -> None:
        """A device's reading. It is reported when it changes, and at each scan with the time of the scan."""
        point = topic, subject
        before = self._shown(point) if point in self.readings else None
        self.readings[point] = reading
        if before not in (None, self._shown(point)):
            self.poll(topic, subject)

    def falsify(self, topic: t.Topic[Any], subject: str, reading: m.Report | None) -> None:
        """Show this whatever the device reads, or with None, the truth again."""
        if isinstance(old := self._false_readings.get((topic, subject)), m.Indicator):
            self._lies[subject, old.state] = self._clock.now_s
        self._false_readings[topic, subject] = reading
        self.poll(topic, subject)

    def lose(self, switch: str, lost: bool) -> None:
        (self.lost.add if lost else self.lost.discard)(switch)
        for topic in _LOST:
            self.poll(topic, switch)

    def set_clock(self, switch: str, ahead_s: float) -> None:
        self._ahead[switch] = timedelta(seconds=ahead_s)
        self._stamped = {point: time for point, time in self._stamped.items() if point[1] != switch}

    def mend(self) -> None:
        for switch in self._ahead:
            self.set_clock(switch, 0.0)
        self.lost.clear()
        self._false_readings.clear()

    def notify(self, topic: t.Topic[Any], subject: str, notice: m.Report) -> None:
        """Something that a person has entered. Scans repeat it with its first time."""
        self._notices[topic, subject] = self._stamp((topic, subject), notice)
        self._send((topic, subject), self._notices[topic, subject])

    def send(self, topic: t.Topic[Any], subject: str, message: m.Report, scan: str | None = None) -> None:
        """Once only."""
        self._send((topic, subject), self._stamp((topic, subject), message), scan)

    def pass_on(self, fault: str, estimate: m.RepairEstimate) -> None:
        """A crew's word, which no scan repeats."""
        report = Report(t.ESTIMATE, fault, estimate, self.next_number(), self._clock.now_s)
        self._link.carry(lambda: self._deliver(report))

    def leave_will(self) -> None:
        """What a broker says for a gateway that has died. It does not cross the link."""
        switches = tuple(subject for topic, subject in self.readings if topic is t.STATUS)
        will = m.LinkLost(positions=switches, indicators=switches)
        self._deliver(Report(t.LINK_LOST, "", will, self.next_number(), self._clock.now_s))

    def poll(self, topic: t.Topic[Any], subject: str) -> None:
        if (topic, subject) in self.readings:
            self.send(topic, subject, self._shown((topic, subject)))

    def scan(self, id: str | None, switches: Collection[str] | None, sources: Collection[str]) -> None:
        """Those switches and sources, or with None, everything. Every scan repeats the faults."""

        def is_asked(topic: t.Topic[Any], subject: str) -> bool:
            if switches is None or topic is t.FAULT:
                return True
            return subject in (sources if topic is t.SOURCE_STATUS else switches if topic in _OF_A_SWITCH else ())

        for point in self.readings:
            if is_asked(*point):
                self.send(*point, self._shown(point), id)
        for point, notice in self._notices.items():
            if is_asked(*point):
                self._send(point, notice, id)

    def tells_truth(self, topic: t.Topic[Any], subject: str) -> bool:
        point = topic, subject
        return point in self.readings and self._shown(point) == self.readings[point]

    def has_shown(self, switch: str, state: m.IndicatorState, since_s: float) -> bool:
        """Whether this indicator has been stuck at that state at any time since then."""
        stuck = self._false_readings.get((t.INDICATOR, switch)) == m.Indicator(state=state)
        return stuck or self._lies.get((switch, state), -math.inf) >= since_s

    def table(self) -> list[Report]:
        return [Report(*point, self._shown(point), -1, self._clock.now_s) for point in self.readings]

    def _shown(self, point: Point) -> m.Report:
        topic, subject = point
        if subject in self.lost and topic in _LOST:
            return _LOST[topic]
        return self._false_readings.get(point) or self.readings[point]

    def _stamp(self, point: Point, message: m.Report) -> m.Report:
        """Two reports on one point never share a time, so that their order can be told."""
        time = self._time() + (self._ahead.get(point[1], timedelta()) if point in self.readings else timedelta())
        if point in self._stamped:
            time = max(time, self._stamped[point] + timedelta(milliseconds=1))
        self._stamped[point] = time
        return message.model_copy(update={"time": time})

    def _send(self, point: Point, message: m.Report, scan: str | None = None) -> None:
        message = message.model_copy(update={"scan": scan}) if scan else message
        report = Report(*point, message, self.next_number(), self._clock.now_s)
        if not self.bypass(report):
            self._link.carry(lambda: self._deliver(report))
