"""From the values of one outstation's points to our reports. No I/O."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from restorer.plans import Position
from restorer.wire import messages as m
from restorer.wire import topics as t
from restorer.wire.dnp3.points import ACTIONS, QUANTITIES, Point, PointType, Signal

ONLINE, COMM_LOST = 0x01, 0x04
INTERMEDIATE, OFF, ON, INDETERMINATE = range(4)  # the states of a double-bit point
_LARGEST = 1e12
_TOPICS: dict[Signal, t.Topic[Any]] = {
    "position": t.STATUS,
    "lockout": t.STATUS,
    "indicator": t.INDICATOR,
    "tag": t.TAG,
    "available": t.SOURCE_STATUS,
    **dict.fromkeys(QUANTITIES, t.MEASUREMENT),
}


class Sample(NamedTuple):
    type: PointType
    number: int  # the point's index
    value: float
    flags: int

    @property
    def good(self) -> bool:
        """Online, and not restarted, cut off, forced by hand, chattering, out of range or badly referenced."""
        return self.flags & (0x7F if self.type == "analog" else 0x3F) == ONLINE and abs(self.value) <= _LARGEST


class Report(NamedTuple):
    topic: t.Topic[Any]
    body: m.Report
    id: str


class Readings:
    """Reports carry no time, so that their arrival counts: the clocks of field devices are often unset."""

    def __init__(self, points: Iterable[Point]) -> None:
        self._points = {(point.type, point.index): point for point in points if point.signal not in ACTIONS}
        self._subjects = list(dict.fromkeys((_TOPICS[point.signal], point.id) for point in self._points.values()))
        self._values: dict[tuple[str, Signal], float] = {}  # those of good quality
        self._told: dict[tuple[t.Topic[Any], str], m.Report] = {}
        self._current = False
        self.travelling: set[str] = set()  # switches that we have just commanded, and that may be between positions
        self.tagged: set[str] = set()  # by the last good value, which outlasts a bad flag and a lost link

    def take(self, samples: Sequence[Sample], *, whole: bool) -> list[Report]:
        """The reports that a poll calls for. A `whole` poll has read every point, and all is reported again."""
        reports: list[Report] = []
        for sample in samples:
            if point := self._points.get((sample.type, sample.number)):
                self._store(point, sample)
                # Each change of state counts, however brief; but events kept through an outage are no longer news.
                if self._current and point.type != "analog":
                    reports += self._news([(_TOPICS[point.signal], point.id)])
        if whole:
            for point in self.missing(samples):
                self._values.pop((point.id, point.signal), None)
            self._current = True
            self._told = {(topic, id): body for topic, body, id in reports}
        return [*reports, *self._news(self._subjects)] if samples or whole else []

    def missing(self, samples: Sequence[Sample]) -> list[Point]:
        seen = {(sample.type, sample.number) for sample in samples}
        return [point for key, point in self._points.items() if key not in seen]

    def lose(self) -> list[Report]:
        """With the link gone, positions are unknown and indicators have failed. Tags stay as they were."""
        self._values.clear()
        self._told.clear()
        self._current = False
        return list(self._news(self._subjects))

    def position(self, switch: str) -> Position:
        state = self._values.get((switch, "position"))
        return "closed" if state == ON else "open" if state == OFF else "unknown"

    def _store(self, point: Point, sample: Sample) -> None:
        value = sample.value
        if point.type == "binary":
            value = ON if value else OFF
        if point.invert and value in (ON, OFF):
            value = ON + OFF - value
        if sample._replace(value=value * point.scale).good:
            self._values[point.id, point.signal] = value * point.scale
            if point.signal == "tag":
                (self.tagged.add if value == ON else self.tagged.discard)(point.id)
        else:
            self._values.pop((point.id, point.signal), None)

    def _news(self, subjects: Iterable[tuple[t.Topic[Any], str]]) -> Iterator[Report]:
        for topic, id in subjects:
            body = self._body(topic, id)
            if body is not None and body != self._told.get((topic, id)):
                self._told[topic, id] = body
                yield Report(topic, body, id)

    def _body(self, topic: t.Topic[Any], id: str) -> m.Report | None:
        if topic is t.STATUS:
            if id in self.travelling and self._values.get((id, "position")) == INTERMEDIATE:
                return None
            position = self.position(id)
            return m.SwitchStatus(position=position, lockout=position == "open" and bool(self._is_on(id, "lockout")))
        if topic is t.INDICATOR:
            on = self._is_on(id, "indicator")
            return m.Indicator(state="failed" if on is None else "fault" if on else "clear")
        if topic is t.TAG:
            on = self._is_on(id, "tag")
            return None if on is None else m.Tag(active=on, reason="tagged at the device" if on else None)
        if topic is t.SOURCE_STATUS:
            on = self._is_on(id, "available")
            return None if on is None else m.SourceStatus(available=on)
        current_a, p_kw, q_kvar = (self._values.get((id, signal)) for signal in QUANTITIES)
        if current_a is None and p_kw is None:
            return None
        return m.Measurement(current_a=current_a and abs(current_a), p_kw=p_kw, q_kvar=q_kvar)

    def _is_on(self, id: str, signal: Signal) -> bool | None:
        state = self._values.get((id, signal))
        return None if state is None else state == ON
