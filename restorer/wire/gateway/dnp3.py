"""A DNP3 master's session with one outstation: polls, unsolicited responses and select-before-operate."""

import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from dnp3.core.enums import CommandStatus, FunctionCode
from dnp3.core.flags import IIN

from restorer.wire.gateway import dnp3_objects as objects
from restorer.wire.gateway.dnp3_link import MAX_REQUEST_BYTES, LinkPort, Station
from restorer.wire.gateway.points import Key, Point
from restorer.wire.gateway.session import Guard, LinkLostError, Listener, Sample, Session

_FIRST, _FINAL, _CONFIRM, _UNSOLICITED, _SEQUENCE = 0x80, 0x40, 0x20, 0x10, 0x0F
_HEADER_BYTES = 4
_EVENTS_WAIT = int(IIN.CLASS_1_EVENTS | IIN.CLASS_2_EVENTS | IIN.CLASS_3_EVENTS)
_REFUSED = int(IIN.NO_FUNC_CODE_SUPPORT | IIN.OBJECT_UNKNOWN | IIN.PARAMETER_ERROR)
_TROUBLES = {
    IIN.LOCAL_CONTROL: "local control",
    IIN.DEVICE_TROUBLE: "device trouble",
    IIN.CONFIG_CORRUPT: "corrupt configuration",
}
_LOSSES = {IIN.DEVICE_RESTART: "the device has restarted", IIN.EVENT_BUFFER_OVERFLOW: "its event buffer overflowed"}
_WAYS_TO_READ = (objects.by_range, objects.by_group, objects.by_class_0)  # simpler devices know only the later ones
_ABSENT_S = 300.0
_MAX_FRAMES = 10_000  # in one answer
_MAX_POLLS = 100  # in a row, for a device whose events never end


class Dnp3Port(LinkPort):
    def add_session(self, points: Sequence[Point], listener: Listener) -> Session:
        return Dnp3Session(self, points, listener)


@dataclass(slots=True)
class _Answer:
    sequence: int  # of the next fragment
    has_values: bool
    events: bool
    samples: list[Sample] = field(default_factory=list)
    objects: bytes = b""  # of the last fragment
    iin: int = 0  # of the last fragment
    frames: int = 0
    begun: bool = False
    done: bool = False


class Dnp3Session(Session):
    port: Dnp3Port

    def __init__(self, port: Dnp3Port, points: Sequence[Point], listener: Listener) -> None:
        super().__init__(port, points, listener)
        port.stations[self.address] = Station(self._receive)
        self._sequence = 0
        self._answer: _Answer | None = None
        self._iin = 0
        self._last_unsolicited = b""
        self._forget()

    def _forget(self) -> None:
        """What may have changed with a new connection, or a restart."""
        self._way = 0
        self._absent: dict[Key, float] = {}  # points that it lacks, and when to look for each again
        self._enabled: bool | None = None  # whether it has agreed to send unsolicited responses; None until asked
        self._sends_unsolicited = False

    @property
    def needs_polling(self) -> bool:  # type: ignore[override]
        """Until it has both agreed to report by itself and been seen to."""
        return not (self._enabled and self._sends_unsolicited)

    async def take_backlog(self) -> None:
        self._forget()
        self._iin &= ~int(IIN.EVENT_BUFFER_OVERFLOW)  # if it shows again, it may have overflowed again
        if not self.only_looking:
            await self._request(FunctionCode.DISABLE_UNSOLICITED, objects.EVENT_CLASSES)
        await self.poll()

    async def poll(self) -> None:
        for _ in range(1 if self.only_looking else _MAX_POLLS):
            answer = await self._request(FunctionCode.READ, objects.EVENT_CLASSES, events=True)
            if not (answer.iin & _EVENTS_WAIT and answer.objects):
                break
        self.events_wait = False

    async def read(self, points: Sequence[Point]) -> list[Sample]:
        """Events come first, so that none is older than a value that was heard before it."""
        if not self.only_looking:
            await self.poll()
        now = time.monotonic()
        wanted = {point.key for point in points if self._absent.get(point.key, now) <= now}
        samples: list[Sample] = []
        for way in range(self._way, len(_WAYS_TO_READ)):
            for headers in _requests(_WAYS_TO_READ[way](wanted)) if wanted else ():
                samples += (await self._request(FunctionCode.READ, headers)).samples
            if found := wanted & {(sample.type, sample.number) for sample in samples}:
                wanted, self._way = wanted - found, way
        self._absent |= dict.fromkeys(wanted if samples else (), now + _ABSENT_S)
        if self.events_wait and not self.only_looking:
            await self.poll()
        return samples

    async def keep_up(self) -> None:
        if self._iin & IIN.DEVICE_RESTART:
            await self._request(FunctionCode.WRITE, objects.CLEAR_RESTART)
        if self._iin & IIN.NEED_TIME and self.settings.set_clocks:
            await self._exchange(FunctionCode.WRITE, objects.time_now(time.time()), self.settings.timeout_s)
        if self._enabled is None and self.settings.unsolicited:
            answer = await self._request(FunctionCode.ENABLE_UNSOLICITED, objects.EVENT_CLASSES)
            self._enabled = not answer.iin & _REFUSED

    async def operate(self, point: Point, may_operate: Guard) -> str | None:
        control = objects.control_block(point)
        if refusal := _verdict(await self._request(FunctionCode.SELECT, control), control, "select"):
            return refusal
        await self.port.take_turn(self.address)
        if self._broken or (refusal := may_operate()):
            self.port.end_turn(self.address)
            self.check()
            return refusal
        answer = await self._send(FunctionCode.OPERATE, control, 2 * self.settings.timeout_s, events=False)
        if answer is None or answer.objects[:-1] != control[:-1]:
            raise LinkLostError("no proper answer to an operate, so the switch may or may not have moved")
        return _verdict(answer, control, "operate")

    async def _request(self, function: FunctionCode, headers: bytes, *, events: bool = False) -> _Answer:
        """A repeat has a new sequence number. A late answer then stays unconfirmed, and the device keeps its events."""
        for attempt in range(1 + self.settings.retries):
            patience_s = self.settings.timeout_s * (2 if attempt else 1)
            if answer := await self._exchange(function, headers, patience_s, events=events):
                return answer
        raise LinkLostError(self.port.why_silent(self.address))

    async def _exchange(
        self, function: FunctionCode, headers: bytes, patience_s: float, *, events: bool = False
    ) -> _Answer | None:
        await self.port.take_turn(self.address)
        return await self._send(function, headers, patience_s, events=events)

    async def _send(self, function: FunctionCode, headers: bytes, patience_s: float, *, events: bool) -> _Answer | None:
        """It must be this session's turn, which it ends."""
        self._sequence = (self._sequence + 1) & _SEQUENCE
        answer = self._answer = _Answer(self._sequence, function == FunctionCode.READ, events)
        try:
            self.check()
            self.port.send(self.address, bytes([_FIRST | _FINAL | self._sequence, function]) + headers)
            return answer if await self._until(lambda: answer.done, patience_s) else None
        finally:
            self._answer = None
            self.port.end_turn(self.address)

    def _receive(self, fragment: bytes | None) -> None:
        answer = self._answer
        if fragment and len(fragment) >= _HEADER_BYTES:
            if fragment[1] == FunctionCode.UNSOLICITED_RESPONSE:
                self._take_unsolicited(fragment)
                return
            due = answer and not answer.done and fragment[0] & _SEQUENCE == answer.sequence
            if not (
                answer and due and fragment[1] == FunctionCode.RESPONSE and answer.begun != bool(fragment[0] & _FIRST)
            ):
                return
            self._take_solicited(answer, fragment)
        if answer and answer.frames < _MAX_FRAMES:
            answer.frames += 1
            self._progress.ring()

    def _take_solicited(self, answer: _Answer, fragment: bytes) -> None:
        answer.sequence, answer.begun = (answer.sequence + 1) & _SEQUENCE, True
        answer.objects, answer.done = fragment[_HEADER_BYTES:], bool(fragment[0] & _FINAL)
        answer.iin = self._take_indications(fragment)
        if answer.has_values and answer.objects:
            answer.samples += self._take_values(fragment, events=answer.events)
        if self.only_looking and answer.events:
            answer.done = True  # unconfirmed, the events stay in the device
        elif fragment[0] & _CONFIRM:
            self._confirm(fragment)

    def _take_unsolicited(self, fragment: bytes) -> None:
        if self.only_looking and fragment[_HEADER_BYTES:]:
            return
        repeat = fragment[_HEADER_BYTES:] and (fragment[:1] + fragment[_HEADER_BYTES:]) == self._last_unsolicited
        self._last_unsolicited = fragment[:1] + fragment[_HEADER_BYTES:]
        self._take_indications(fragment)
        self._sends_unsolicited, self.events_wait = True, False  # it sends the rest once these are confirmed
        if not repeat:  # of one whose confirmation was lost
            self._take_values(fragment, events=True)
        if fragment[0] & _CONFIRM:
            self._confirm(fragment)

    def _confirm(self, fragment: bytes) -> None:
        control = _FIRST | _FINAL | fragment[0] & (_UNSOLICITED | _SEQUENCE)
        self.port.send(self.address, bytes([control, FunctionCode.CONFIRM]))

    def _take_values(self, fragment: bytes, *, events: bool) -> list[Sample]:
        samples, whole = objects.decode(fragment, events=events)
        self.listener.hear(samples)
        if events and not whole:
            self.listener.lose_events("it sent an object that cannot be read, which hid the events behind it")
        return samples

    def _take_indications(self, fragment: bytes) -> int:
        iin = fragment[2] | fragment[3] << 8
        self.events_wait = bool(iin & _EVENTS_WAIT)
        if iin != self._iin:
            raised, self._iin = iin & ~self._iin, iin
            self.listener.set_trouble(", ".join(text for bit, text in _TROUBLES.items() if iin & bit) or None)
            if raised & IIN.DEVICE_RESTART:
                self._forget()
            for reason in (text for bit, text in _LOSSES.items() if raised & bit):
                self.listener.lose_events(reason)
        return iin


def _requests(headers: Iterable[bytes]) -> Iterator[bytes]:
    request = b""
    for header in headers:
        if 2 + len(request) + len(header) > MAX_REQUEST_BYTES:
            yield request
            request = b""
        request += header
    yield request


def _verdict(answer: _Answer, control: bytes, step: str) -> str | None:
    """The answer must repeat the request, with the point's own status in its last byte."""
    if answer.objects[:-1] != control[:-1]:
        return "the device does not take this control"
    status, names = answer.objects[-1], {status.value: status.name for status in CommandStatus}
    return f"the device answers {names.get(status, status)} to {step}" if status else None
