"""An IEC 60870-5-104 session with one common address. hat-drivers keeps the protocol's windows and timers."""

import asyncio
import contextlib
import time
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any
from zoneinfo import ZoneInfo

from hat.drivers import iec104, net
from hat.drivers.iec60870 import apci

from restorer.logs import get_logger
from restorer.wire.gateway import iec104_objects as objects
from restorer.wire.gateway.points import Point
from restorer.wire.gateway.session import Guard, LinkLostError, Listener, Port, Sample, Session

_log = get_logger(__name__)
_Result = iec104.CommandResCause
_ACTIVATE, _DEACTIVATE = iec104.CommandReqCause.ACTIVATION, iec104.CommandReqCause.DEACTIVATION
_WHOLE_STATION = 20
_CONFIRMS = _Result.ACTIVATION_CONFIRMATION.value  # some stations confirm a read before they answer it
_EVERY_ADDRESS = 65535
_MOST_SINGLE_READS = 48  # for more points, an interrogation is the shorter
_BACKLOG_PAUSE_S = 0.2  # a station that is quiet for this long has sent the events that it had kept
_CLOCK_S = 3600.0
_REFUSALS = {
    _Result.UNKNOWN_TYPE: "it does not know this type; check the point's type, and gateway.time_tagged_commands",
    _Result.UNKNOWN_CAUSE: "it does not know this cause of transmission",
    _Result.UNKNOWN_ASDU_ADDRESS: "it does not know this common address; check the address column",
    _Result.UNKNOWN_IO_ADDRESS: "it does not know this object address; check the index column",
}


class Iec104Port(Port):
    def add_session(self, points: Sequence[Point], listener: Listener) -> Session:
        return Iec104Session(self, points, listener)

    async def _open(self) -> None:
        settings, loop = self.settings, asyncio.get_running_loop()
        try:
            async with asyncio.timeout(settings.timeout_s + settings.t1_s):
                self.connection = await apci.connect(
                    net.TcpAddress(self.host, self.number),
                    response_timeout=settings.t1_s,
                    supervisory_timeout=settings.t2_s,
                    test_timeout=settings.t3_s,
                    send_window_size=settings.k,
                    receive_window_size=settings.w,
                    ssl=self.tls,
                )
        except TimeoutError as error:
            raise LinkLostError(
                "it does not confirm STARTDT; it may be off or behind a firewall, speak another protocol,"
                " or be serving another controlling station"
            ) from error
        except OSError:
            raise
        except Exception as error:  # the library raises plain exceptions for bytes that are no APDU
            raise LinkLostError(
                f"it answers, but not in IEC 60870-5-104 ({error}); check the protocol and TLS"
            ) from error
        self._reader = loop.create_task(self._receive(self.connection))

    def _close(self) -> None:
        self._reader.cancel()
        self.connection.close()

    async def _receive(self, connection: Any) -> None:
        unreadable: set[bytes] = set()  # types
        while True:
            try:
                asdu = bytes(await connection.receive())
            except ConnectionError:
                self.close(f"{self.hung_up}; or it left a frame unacknowledged for t1_s")
                return
            try:
                messages = objects.decode(asdu)
            except Exception as error:  # the library raises whatever a private or malformed ASDU runs into
                if asdu[:1] not in unreadable:
                    unreadable.add(asdu[:1])
                    _log.warning(
                        "cannot read an ASDU", host=self.host, port=self.number, type=asdu[0], cause=str(error)
                    )
                continue
            address = messages[0].asdu_address if messages else None  # one ASDU has one address
            for session in self.sessions.values():
                if address in (session.address, _EVERY_ADDRESS) and isinstance(session, Iec104Session):
                    session.receive(messages)


class Iec104Session(Session):
    port: Iec104Port

    def __init__(self, port: Iec104Port, points: Sequence[Point], listener: Listener) -> None:
        super().__init__(port, points, listener)
        self._zone = ZoneInfo(self.settings.time_zone)
        self._inputs = {point.index for point in points if not point.is_control}
        self._present: set[int] = set()  # the objects in its last interrogation
        self._single_reads = self.settings.single_reads
        self._clock_due = 0.0
        self._asked: type | None = None  # the kind of the request in hand
        self._replies: list[Any] = []
        self._samples: list[Sample] = []
        self._executing: dict[int, Point] = {}  # by object address: confirmed, and not yet terminated

    async def take_backlog(self) -> None:
        """A station may answer an interrogation ahead of older events in its queue, so those are let out first."""
        self._present, self._clock_due, self._executing = set(), 0.0, {}
        self._asked = None
        deadline = time.monotonic() + self.settings.t1_s
        while await self._progress.wait(_BACKLOG_PAUSE_S) and time.monotonic() < deadline:
            self.check()

    async def poll(self) -> None:
        """A station reports by itself."""

    async def read(self, points: Sequence[Point]) -> list[Sample]:
        wanted = {point.index for point in points}
        few = len(wanted) <= _MOST_SINGLE_READS and wanted < self._inputs
        singly = bool(self._single_reads and few and wanted & self._present)
        if singly and await self._read_singly(wanted & self._present):
            return self._samples
        await self._ask(iec104.InterrogationMsg(False, 0, self.address, _WHOLE_STATION, False, _ACTIVATE))
        if not await self._until(lambda: any(map(_ends, self._replies)), self.settings.t1_s):
            began = "never ends its interrogation" if self._replies else "does not answer an interrogation"
            raise LinkLostError(f"connected, but common address {self.address} {began}; check the address column")
        if refusal := next(filter(None, map(_refusal, self._replies)), None):
            raise LinkLostError(f"common address {self.address} refuses an interrogation: {refusal}")
        if singly:  # the link works, so it is the read command, which is optional, that the station lacks
            self._single_reads = False
        self._asked, self._present = None, {sample.number for sample in self._samples}
        return self._samples

    async def _read_singly(self, indexes: set[int]) -> bool:
        """False if the station refuses or ignores any."""
        request = iec104.ReadReqCause.REQUEST
        await self._ask(*(iec104.ReadMsg(False, 0, self.address, index, request) for index in sorted(indexes)))

        def answered() -> bool:
            return indexes <= {sample.number for sample in self._samples}

        await self._until(
            lambda: answered() or any(reply.cause != _CONFIRMS for reply in self._replies), self.settings.timeout_s
        )
        self._asked = None
        return answered()

    async def keep_up(self) -> None:
        if self.settings.set_clocks and time.monotonic() >= self._clock_due:
            self._clock_due = time.monotonic() + _CLOCK_S
            now = objects.time_tag(datetime.now(UTC), self._zone)
            await self._send(
                iec104.ClockSyncMsg(False, 0, self.address, now, False, iec104.ClockSyncReqCause.ACTIVATION)
            )

    async def operate(self, point: Point, may_operate: Guard) -> str | None:
        if refusal := await self._command(point, select=True):
            return refusal
        self.check()
        if refusal := may_operate():
            with contextlib.suppress(LinkLostError):
                await self._send(self._command_message(point, _DEACTIVATE, select=True))
            return refusal
        refusal = await self._command(point, select=False)
        if not (refusal or any(map(_ends, self._replies))):
            self._executing[point.index] = point
        return refusal

    async def _command(self, point: Point, *, select: bool) -> str | None:
        request, step = self._command_message(point, _ACTIVATE, select=select), "select" if select else "execute"

        def replies() -> list[Any]:
            return [
                each
                for each in self._replies
                if (each.io_address, each.command[:2]) == (point.index, request.command[:2])
                and each.cause != _Result.DEACTIVATION_CONFIRMATION
            ]

        await self._ask(request)
        if not await self._until(replies, self.settings.t1_s):
            raise LinkLostError(
                f"no confirmation of {step}{', so the switch may or may not have moved' * (not select)}"
            )
        self._asked, self._replies = None, replies()
        refusal = next(filter(None, map(_refusal, self._replies)), None)
        return refusal and f"the device refuses {step}: {refusal}"

    def _command_message(self, point: Point, cause: Any, *, select: bool) -> Any:
        now = objects.time_tag(datetime.now(UTC), self._zone) if self.settings.time_tagged_commands else None
        command = objects.command(point, select=select)
        return iec104.CommandMsg(False, 0, self.address, point.index, command, False, now, cause)

    async def _ask(self, *requests: Any) -> None:
        self._asked, self._replies, self._samples = type(requests[0]), [], []
        await self._send(*requests)

    async def _send(self, *messages: Any) -> None:
        self.check()
        try:
            for asdu in objects.encode(messages):
                await self.port.connection.send(asdu)
        except ConnectionError as error:
            raise LinkLostError(self.port.hung_up) from error

    def receive(self, messages: list[Any]) -> None:
        """The objects of one ASDU."""
        first = messages[0]
        if isinstance(first, iec104.DataMsg):
            self._take_data(messages)
        elif isinstance(first, iec104.InitializationMsg):
            self._clock_due = 0.0
            self.listener.lose_events("the device has restarted")
        elif isinstance(first, iec104.CommandMsg) and _terminates(first) and first.io_address in self._executing:
            point = self._executing.pop(first.io_address)
            if first.is_negative_confirm:
                self.listener.fail_command(point, "the device ends the command without success")
        elif type(first) is self._asked:
            self._replies += messages
            self._progress.ring()

    def _take_data(self, messages: list[Any]) -> None:
        samples = [sample for message in messages if (sample := objects.sample(message, self._zone))]
        self.listener.hear(samples)
        causes = iec104.DataResCause
        answers = {iec104.InterrogationMsg: causes.INTERROGATED_STATION, iec104.ReadMsg: causes.REQUEST}
        if messages[0].cause == answers.get(self._asked):
            self._samples += samples
            self._progress.ring()
        elif self._asked is None and any(each.event and each.type != "analog" for each in samples):
            self._progress.ring()  # for `take_backlog`


def _refusal(reply: Any) -> str | None:
    return _REFUSALS.get(reply.cause) or ("a negative confirmation" if reply.is_negative_confirm else None)


def _terminates(reply: Any) -> bool:
    return bool(reply.cause == _Result.ACTIVATION_TERMINATION)


def _ends(reply: Any) -> bool:
    return _terminates(reply) or _refusal(reply) is not None
