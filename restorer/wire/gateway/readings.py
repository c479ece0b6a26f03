"""From the values of one device's points to our reports, and to the reasons not to operate. No I/O."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from restorer.plans import Position
from restorer.wire import messages as m
from restorer.wire import topics as t
from restorer.wire.gateway.points import QUANTITIES, Key, Point, Signal, miswired_latches
from restorer.wire.gateway.session import INTERMEDIATE, OFF, ON, Sample

_LARGEST = 1e12
_UNREAD = m.Indicator(state="failed", unread=True)
_CAUSES: dict[Signal, str] = {"under_frequency": "under_frequency", "manual_open": "operator"}
_INTERLOCKS: dict[Signal, str] = {"tag": "it is tagged at the device", "local": "local control"}
_TOPICS: dict[Signal, t.Topic[Any]] = {
    "indicator": t.INDICATOR,
    "tag": t.TAG,
    "available": t.SOURCE_STATUS,
    **dict.fromkeys(("position", "lockout", "local", *_CAUSES), t.STATUS),
    **dict.fromkeys(QUANTITIES, t.MEASUREMENT),
}


class Report(NamedTuple):
    topic: t.Topic[Any]
    body: m.Payload
    id: str
    is_change: bool = False  # as against the state at a reading


class Value(NamedTuple):
    """In our units, and the right way round."""

    number: float
    flaw: str | None


Values = Mapping[Signal, Value]  # of one switch or source


def value_of(point: Point, sample: Sample) -> Value:
    number = (ON if sample.value else OFF) if point.type == "binary" else sample.value * point.scale
    if point.invert and number in (ON, OFF):
        number = ON + OFF - number
    return Value(number, sample.flaw or (None if abs(number) <= _LARGEST else "not a usable number"))


def position_of(values: Values) -> Position:
    state = _good(values, "position")
    return "closed" if state == ON else "open" if state == OFF else "unknown"


class Readings:
    """A report has a time only if it tells of an event that the device has stamped."""

    def __init__(self, points: Sequence[Point]) -> None:
        self._points = {point.key: point for point in points if not point.is_control}
        self.inputs: dict[str, list[Point]] = {}  # by id
        for point in self._points.values():
            self.inputs.setdefault(point.id, []).append(point)
        self._topics = {
            id: list(dict.fromkeys(_TOPICS[point.signal] for point in own)) for id, own in self.inputs.items()
        }
        self._miswired = dict(miswired_latches(points))
        self._values: dict[str, dict[Signal, Value]] = {id: {} for id in self.inputs}
        self._past: dict[str, dict[Signal, Value]] = {}  # as the buffered events have it
        self._told: dict[tuple[t.Topic[Any], str], m.Report] = {}
        self.current = False  # every point has been read since the link came up
        self.trouble: str | None = None  # of the whole device
        self.travelling: set[str] = set()  # switches that we have just commanded, and that may be between positions

    def hear(self, samples: Iterable[Sample]) -> list[Report]:
        """Each change of state counts, however brief. Until all has been read, events are history."""
        reports: list[Report] = []
        touched: dict[str, None] = {}
        for sample in samples:
            if (point := self._points.get((sample.type, sample.number))) is None:
                continue
            values, changes_state = self._values[point.id], sample.event and point.type != "analog"
            if self.current or not sample.event or point.signal in values:
                values[point.signal], touched[point.id] = value_of(point, sample), None
            if changes_state:
                reports += self.news([point.id], sample.time) if self.current else self._history(point, sample)
        return [*reports, *self.news(touched)] if self.current else reports

    def contradicted(self, asked: Iterable[Point], reading: Mapping[Key, Sample]) -> list[Point]:
        """Those whose state an event has changed since the reading gave it."""
        states = (point for point in asked if point.type != "analog" and point.key in reading)
        return [p for p in states if self._values[p.id].get(p.signal) != value_of(p, reading[p.key])]

    def forget(self, points: Iterable[Point]) -> None:
        for point in points:
            self._values[point.id].pop(point.signal, None)

    def lose(self) -> None:
        """With the link gone, positions are unknown and indicators unread. Tags stay as they were."""
        self.current, self._past = False, {}
        for values in self._values.values():
            values.clear()

    def tell(self, ids: Iterable[str], scan: str | None = None) -> list[Report]:
        """Everything about these, whether or not it has changed."""
        reports = []
        for topic, body, id in self._bodies(ids):
            self._told[topic, id] = body
            reports.append(Report(topic, body.model_copy(update={"scan": scan}) if scan else body, id))
        return reports

    def news(self, ids: Iterable[str], time: datetime | None = None) -> Iterator[Report]:
        for topic, body, id in self._bodies(ids):
            if body != self._told.get((topic, id)):
                self._told[topic, id] = body
                yield Report(topic, body.model_copy(update={"time": time}) if time else body, id, is_change=True)

    def position(self, switch: str) -> Position:
        return position_of(self._values[switch])

    def refusal(self, switch: str) -> str | None:
        """Why this switch must not be operated: each of its interlock points must be good and off."""
        if self.position(switch) == "unknown":
            return "its position is unknown"
        return _INTERLOCKS["tag"] if _is_set(self._values[switch], "tag") else self._block(switch)

    def _block(self, switch: str) -> str | None:
        values = self._values[switch]
        if reason := self.trouble or self._miswired.get(switch) or (_is_set(values, "local") and _INTERLOCKS["local"]):
            return reason
        for signal in (point.signal for point in self.inputs[switch] if point.signal in _INTERLOCKS):
            if flaw := values[signal].flaw if signal in values else "not read":
                return f"its {signal} point cannot be trusted: {flaw}"
        return None

    def _bodies(self, ids: Iterable[str]) -> Iterator[tuple[t.Topic[Any], m.Report, str]]:
        for id in ids:
            values = self._values[id] if self.current else {}
            for topic in self._topics[id]:
                if topic is t.STATUS and id in self.travelling and _good(values, "position") == INTERMEDIATE:
                    continue
                blocked = self._block(id) if topic is t.STATUS and self.current else None
                unread = _UNREAD if topic is t.INDICATOR and not self.current else None
                if body := unread or _body(topic, values, blocked):
                    yield topic, body, id

    def _history(self, point: Point, sample: Sample) -> Iterator[Report]:
        value, past = value_of(point, sample), self._past.setdefault(point.id, {})
        past[point.signal] = value
        if point.signal == "lockout" and value == (ON, None):
            past = {**past, "position": Value(OFF, None)}  # which the events may not have said yet
        topic = _TOPICS[point.signal]
        tells_nothing = value.flaw or (topic is t.STATUS and position_of(past) == "unknown")
        if not tells_nothing and (body := _body(topic, past, None)):
            yield Report(
                topic, body.model_copy(update={"time": sample.time, "history": True}), point.id, is_change=True
            )


def _good(values: Values, signal: Signal) -> float | None:
    value = values.get(signal)
    return None if value is None or value.flaw else value.number


def _is_set(values: Values, signal: Signal) -> bool:
    """An interlock that shows on is taken at its word, whatever its flags."""
    return signal in values and values[signal].number == ON


def _body(topic: t.Topic[Any], values: Values, blocked: str | None) -> m.Report | None:
    if topic is t.STATUS:
        position = position_of(values)
        on = [signal for signal in values if position == "open" and _good(values, signal) == ON]
        cause = next((cause for signal, cause in _CAUSES.items() if signal in on), None)
        return m.SwitchStatus(position=position, lockout="lockout" in on, cause=cause, blocked=blocked)
    if topic is t.INDICATOR:
        state = _good(values, "indicator")
        return m.Indicator(state="failed" if state is None else "fault" if state == ON else "clear")
    if topic is t.TAG:
        if _is_set(values, "tag"):
            return m.Tag(active=True, reason="tagged at the device")
        return None if _good(values, "tag") is None else m.Tag(active=False)
    if topic is t.SOURCE_STATUS:
        state = _good(values, "available")
        return None if state is None else m.SourceStatus(available=state == ON)
    current_a, p_kw, q_kvar = (_good(values, signal) for signal in QUANTITIES)
    if current_a is None and p_kw is None:
        return None
    return m.Measurement(current_a=current_a and abs(current_a), p_kw=p_kw, q_kvar=q_kvar)
