"""One DNP3 connection to one outstation, on dnp3py: polls, and select-before-operate."""

import contextlib
import struct
from collections.abc import AsyncIterator, Callable, Iterable
from typing import Any

from dnp3.application.builder import build_read_request, build_write_request
from dnp3.application.fragment import ObjectBlock, RequestFragment
from dnp3.application.header import RequestHeader
from dnp3.application.qualifiers import ObjectHeader
from dnp3.core.enums import CommandStatus, FunctionCode
from dnp3.core.exceptions import DNP3Error
from dnp3.core.flags import IIN
from dnp3.master import DefaultSOEHandler, Master, MasterConfig
from dnp3.master.tcp_runner import LinkResetPolicy, MasterRunnerError, MasterTcpRunner
from dnp3.transport_io.channel import ChannelError

from restorer.wire.dnp3.points import Point, PointType, host_and_port
from restorer.wire.dnp3.readings import Sample

_GROUPS: dict[PointType, int] = {"binary": 1, "double_bit": 3, "analog": 30}
_EVENT_CLASSES = [(60, 2), (60, 3), (60, 4)]
_ALL_POINTS = 0x06
_PULSE_ON, _LATCH_ON, _LATCH_OFF, _CLOSE, _TRIP = 0x01, 0x03, 0x04, 0x40, 0x80
_PULSE_MS = 1000
_RESPONSE_HEADER_BYTES = 4


class LinkLostError(Exception):
    """The outstation cannot be reached, or does not answer as DNP3 says."""


class _Samples(DefaultSOEHandler):  # type: ignore[misc]
    """Keeps every value in the order of arrival, where the default keeps the last alone."""

    def __init__(self) -> None:
        super().__init__()
        self.heard: list[Sample] = []

    def on_binary_input(self, values: list[Any], info: Any) -> None:
        self.heard += [Sample("binary", each.index, each.value, each.quality) for each in values]

    def on_double_bit_input(self, values: list[Any], info: Any) -> None:
        self.heard += [Sample("double_bit", each.index, int(each.state), each.quality) for each in values]

    def on_analog_input(self, values: list[Any], info: Any) -> None:
        self.heard += [Sample("analog", each.index, each.value, each.quality) for each in values]


class _Master(Master):  # type: ignore[misc]
    """dnp3py does not hand on the status of a control, so the answer's bytes are kept."""

    last_answer = b""

    def process_response(self, data: bytes) -> Any:
        self.last_answer = data
        return super().process_response(data)


class Session:
    """For one task at a time: nothing may come between a select and its operate."""

    def __init__(self, runner: MasterTcpRunner, points: Iterable[Point]) -> None:
        self._runner, self._master = runner, runner.master
        # Asked for by group, since dnp3py stops reading a class 0 answer at the first object that it does not know.
        self._statics = sorted({(_GROUPS[point.type], 0) for point in points if point.type in _GROUPS})
        self.missed_events = True  # then only a whole poll tells the state

    async def poll(self, *, whole: bool) -> list[Sample]:
        """The events since the last poll, and with `whole`, every present value after them."""
        answers = await self._read(_EVENT_CLASSES + self._statics if whole else _EVENT_CLASSES)
        if whole and any(answer.truncation for answer in answers):  # an unknown event hid the values behind it
            await self._read(self._statics)
        if answers[-1].iin & IIN.DEVICE_RESTART:
            await self._clear_restart()
        trouble = IIN.DEVICE_RESTART | IIN.EVENT_BUFFER_OVERFLOW
        self.missed_events = not whole and any(answer.iin & trouble or answer.truncation for answer in answers)
        samples: list[Sample] = self._master.handler.heard
        self._master.handler.heard = []
        return samples

    async def operate(self, point: Point, still_wanted: Callable[[], bool]) -> str | None:
        """Select, then operate. The reason if the device refuses, or if the command runs out between the two."""
        control = control_block(point)
        if refusal := await self._control(FunctionCode.SELECT, control):
            return refusal
        return await self._control(FunctionCode.OPERATE, control) if still_wanted() else "the command has expired"

    async def _control(self, function: FunctionCode, control: ObjectBlock) -> str | None:
        """The answer must repeat the request, with the point's own status in its last byte."""
        header = RequestHeader.build(function=function, seq=self._master.next_request_sequence())
        await self._runner.request(RequestFragment(header, (control,)))
        echo = self._master.last_answer[_RESPONSE_HEADER_BYTES:]
        if echo[:-1] != control.to_bytes()[:-1]:
            if function == FunctionCode.OPERATE:
                raise LinkLostError("the answer to an operate does not repeat it")
            return "the device does not take this control"
        names = {status.value: status.name for status in CommandStatus}
        return f"the device answers {names.get(echo[-1], echo[-1])} to {function.name.lower()}" if echo[-1] else None

    async def _read(self, wanted: list[tuple[int, int]]) -> Any:
        blocks = tuple(ObjectBlock(ObjectHeader(group, variation, _ALL_POINTS)) for group, variation in wanted)
        return await self._runner.request(build_read_request(blocks, self._master.next_request_sequence()))

    async def _clear_restart(self) -> None:
        bit_7_off = ObjectBlock(ObjectHeader(80, 1, 0x00), bytes([7, 7, 0]))
        await self._runner.request(build_write_request((bit_7_off,), self._master.next_request_sequence()))


@contextlib.asynccontextmanager
async def connect(points: list[Point], master_address: int, timeout_s: float) -> AsyncIterator[Session]:
    """Connect to the outstation that holds these points. Every failure comes out as LinkLostError."""
    config = MasterConfig(address=master_address, outstation_address=points[0].address)
    host, port = host_and_port(points[0].outstation)
    try:
        async with MasterTcpRunner(_Master(config, _Samples()), host, port, timeout_s, LinkResetPolicy.NEVER) as runner:
            await runner.disable_unsolicited()
            yield Session(runner, points)
    except (MasterRunnerError, ChannelError, DNP3Error, OSError, ValueError) as error:
        raise LinkLostError(str(error)) from error


def control_block(point: Point) -> ObjectBlock:
    """Built here, since dnp3py writes a one-byte count where the qualifier for an index over 255 says two."""
    closing = point.signal == "close"
    if point.type == "latch":
        code, on_ms = _LATCH_ON if closing != point.invert else _LATCH_OFF, 0
    elif point.type == "trip_close":
        code, on_ms = _PULSE_ON | (_CLOSE if closing else _TRIP), _PULSE_MS
    else:
        code, on_ms = _PULSE_ON, _PULSE_MS
    return ObjectBlock(ObjectHeader(12, 1, 0x28), struct.pack("<HHBBIIB", 1, point.index, code, 1, on_ms, 0, 0))
