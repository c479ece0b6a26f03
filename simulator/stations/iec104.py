"""One IEC 60870-5-104 controlled station, on hat-drivers."""

import asyncio
import contextlib
import time
from collections import deque
from collections.abc import AsyncIterator
from datetime import UTC, datetime
from typing import Any

from hat.drivers import iec104, net

from restorer.wire.gateway.iec104_objects import time_tag
from restorer.wire.gateway.points import Point
from simulator.stations.station import Change, OnCommand, Station

_Data, _Result = iec104.DataResCause, iec104.CommandResCause
_EVENTS_KEPT = 10_000
_EVERY_ADDRESS = 65535
_SELECT_S = 5.0


class ControlledStation(Station):
    """It serves one controlling station at a time: the one that connected last."""

    def __init__(self, points: list[Point], on_command: OnCommand) -> None:
        super().__init__(points, on_command)
        self._objects = {point.index: point for point in self._inputs.values()}
        self._values: dict[int, float | None] = {}
        self._outbox: deque[Any] = deque()  # events and answers, in the order in which they arose
        self._stirred = asyncio.Event()
        self._connection: Any = None
        self._reachable = True
        self._selected: tuple[int, Any, float] | None = None  # the object, its state, and until when

    def set_reachable(self, reachable: bool) -> None:
        self._reachable = reachable
        if self._connection and not reachable:
            self._connection.close()

    def _update(self, changes: list[Change]) -> None:
        for point, value in changes:
            before, self._values[point.index] = self._values.get(point.index, value), value
            if before != value:  # a point's first value is no event
                self._queue(self._data(point, _Data.SPONTANEOUS, time_tag(datetime.now(UTC), UTC)))

    @contextlib.asynccontextmanager
    async def listening(self, host: str, port: int) -> AsyncIterator[None]:
        server = await iec104.listen(self._serve, net.TcpAddress(host, port))
        try:
            yield
        finally:
            await server.async_close()

    async def _serve(self, connection: Any) -> None:
        if not self._reachable:
            connection.close()
            return
        if self._connection:
            self._connection.close()
        self._connection, self._selected = connection, None
        events = [each for each in self._outbox if each.cause == _Data.SPONTANEOUS]  # old answers are void
        self._outbox = deque(events)
        connection.register_enabled_cb(lambda _: self._stirred.set())
        connection.async_group.spawn(self._send, connection)
        self._master_came.set()
        with contextlib.suppress(ConnectionError):
            while True:
                for request in await connection.receive():
                    self._queue(*self._answers(request))

    async def _send(self, connection: Any) -> None:
        with contextlib.suppress(ConnectionError):
            while True:
                self._stirred.clear()
                while self._outbox and connection.is_enabled:
                    await connection.send([self._outbox.popleft()])
                await self._stirred.wait()

    def _queue(self, *messages: Any) -> None:
        self._outbox.extend(messages)
        while len(self._outbox) > _EVENTS_KEPT and not (self._connection and self._connection.is_open):
            self._outbox.popleft()
        self._stirred.set()

    def _answers(self, request: Any) -> list[Any]:
        if isinstance(request, iec104.ReadMsg):
            if request.asdu_address != self._address:
                return [request._replace(cause=iec104.ReadResCause.UNKNOWN_ASDU_ADDRESS)]
            if request.io_address not in self._objects:
                return [request._replace(cause=iec104.ReadResCause.UNKNOWN_IO_ADDRESS)]
            return [self._data(self._objects[request.io_address], _Data.REQUEST)]
        if not isinstance(request, iec104.InterrogationMsg | iec104.CommandMsg | iec104.ClockSyncMsg):
            return []
        if request.asdu_address == _EVERY_ADDRESS and not isinstance(request, iec104.CommandMsg):
            request = request._replace(asdu_address=self._address)
        if request.asdu_address != self._address:
            return [_reply(request, _Result.UNKNOWN_ASDU_ADDRESS, ok=False)]
        if isinstance(request, iec104.CommandMsg):
            return self._command(request)
        confirmation = _reply(request, _Result.ACTIVATION_CONFIRMATION)
        if isinstance(request, iec104.ClockSyncMsg):
            return [confirmation]
        values = (self._data(point, _Data.INTERROGATED_STATION) for point in self._objects.values())
        return [confirmation, *values, _reply(request, _Result.ACTIVATION_TERMINATION)]

    def _command(self, request: Any) -> list[Any]:
        command, selected, self._selected = request.command, self._selected, None
        if request.io_address not in self._switches:
            return [_reply(request, _Result.UNKNOWN_IO_ADDRESS, ok=False)]
        if not isinstance(command, iec104.DoubleCommand):
            return [_reply(request, _Result.UNKNOWN_TYPE, ok=False)]
        if request.cause == iec104.CommandReqCause.DEACTIVATION:
            return [_reply(request, _Result.DEACTIVATION_CONFIRMATION)]
        if command.select:
            valid = command.value in (iec104.DoubleValue.ON, iec104.DoubleValue.OFF)
            self._selected = (request.io_address, command.value, time.monotonic() + _SELECT_S) if valid else None
            return [_reply(request, _Result.ACTIVATION_CONFIRMATION, ok=valid)]
        armed = selected and selected[:2] == (request.io_address, command.value) and time.monotonic() < selected[2]
        closing = command.value == iec104.DoubleValue.ON
        if not (armed and self._on_command(self._switches[request.io_address], "close" if closing else "open")):
            return [_reply(request, _Result.ACTIVATION_CONFIRMATION, ok=False)]
        return [_reply(request, _Result.ACTIVATION_CONFIRMATION), _reply(request, _Result.ACTIVATION_TERMINATION)]

    def _data(self, point: Point, cause: Any, time_tag: Any = None) -> Any:
        value = self._values.get(point.index)
        quality = iec104.IndicationQuality(invalid=value is None, not_topical=False, substituted=False, blocked=False)
        if point.type == "analog":
            data = iec104.FloatingData(iec104.FloatingValue(value or 0.0), iec104.MeasurementQuality(*quality, False))
        elif point.type == "binary":
            data = iec104.SingleData(iec104.SingleValue(int(bool(value))), quality)
        else:
            data = iec104.DoubleData(iec104.DoubleValue.ON if value else iec104.DoubleValue.OFF, quality)
        return iec104.DataMsg(False, 0, self._address, point.index, data, time_tag, cause)


def _reply(request: Any, cause: Any, *, ok: bool = True) -> Any:
    return request._replace(cause=cause, is_negative_confirm=not ok)
