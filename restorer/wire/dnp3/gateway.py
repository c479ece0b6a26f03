"""The gateway: outstations' points go out as reports, and the agent's commands go in as controls."""

import asyncio
import contextlib
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterable

from pydantic import Field

from restorer.errors import InputError
from restorer.logs import get_logger
from restorer.plans import Position
from restorer.settings import BrokerSettings, Section, Settings
from restorer.wire import messages as m
from restorer.wire import topics as t
from restorer.wire.dnp3.master import LinkLostError, Session, connect
from restorer.wire.dnp3.points import ACTIONS, Point
from restorer.wire.dnp3.readings import Readings, Report
from restorer.wire.link import Link

_log = get_logger(__name__)
_RECONNECT_S = 0.5
_REMEMBERED_COMMANDS = 10_000
_MAX_WILL_BYTES = 65_535


class GatewaySettings(Section):
    address: int = Field(1, ge=0, le=65519)  # the master's, on the link layer
    poll_s: float = Field(0.25, gt=0)  # for events
    integrity_s: float = Field(10.0, gt=0)  # for every value
    timeout_s: float = Field(3.0, gt=0)  # no answer within it is a lost link
    travel_s: float = Field(10.0, ge=0)  # how long a commanded switch may stand between its positions


class GatewayProgramSettings(Settings):
    gateway: GatewaySettings = GatewaySettings()


class _Outstation:
    """Keeps one outstation polled, and runs its commands between polls."""

    def __init__(self, points: list[Point], settings: GatewaySettings, send: Callable[[Iterable[Report]], None]):
        self._points, self._settings, self._send = points, settings, send
        self._log = _log.bind(outstation=points[0].outstation)
        self._controls = {(point.id, point.signal): point for point in points if point.signal in ACTIONS}
        self._readings = Readings(points)
        self._commands: deque[tuple[str, m.Command]] = deque()
        self._travels: dict[str, tuple[Position, float]] = {}  # where to, and by when
        self._scans: list[m.Resync] = []
        self._wake = asyncio.Event()
        self._whole_poll_at = 0.0
        self._up = False

    def resync(self, scan: m.Resync | None = None) -> None:
        self._whole_poll_at = 0.0
        self._wake.set()
        if not self._up:
            self._send(_answers(self._readings.lose(), scan))
        elif scan and scan.id:
            self._scans.append(scan)

    def command(self, switch: str, command: m.Command) -> None:
        if self._up:
            self._commands.append((switch, command))
            self._wake.set()
        else:
            self._answer(switch, command, "there is no link to the device")

    async def run(self) -> None:
        told = None
        try:
            while not _cancelled():
                try:
                    async with connect(self._points, self._settings.address, self._settings.timeout_s) as session:
                        await self._serve(session)
                except LinkLostError as error:
                    if self._up or told != str(error):
                        self._log.warning("no link to the outstation", cause=(told := str(error)))
                    self._lose()
                    await asyncio.sleep(_RECONNECT_S)
        finally:
            self._lose()

    def _lose(self) -> None:
        if self._up:
            self._up = False
            self._send(self._readings.lose())
        while self._commands:
            self.command(*self._commands.popleft())

    async def _serve(self, session: Session) -> None:
        while not _cancelled():
            self._wake.clear()
            waiting = bool(self._commands)  # a command is judged on a poll that began after it came
            await self._poll(session)
            if session.missed_events:
                continue
            if waiting:
                switch, command = self._commands.popleft()
                # If the link breaks in here, the switch may have moved: no answer is then the true one.
                self._answer(switch, command, await self._operate(session, switch, command))
            else:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(self._settings.poll_s):
                        await self._wake.wait()

    async def _poll(self, session: Session) -> None:
        now = time.monotonic()
        position = self._readings.position
        self._travels = {
            id: (goal, end) for id, (goal, end) in self._travels.items() if end > now and position(id) != goal
        }
        overdue = any(position(id) == "unknown" for id in self._readings.travelling - self._travels.keys())
        self._readings.travelling = set(self._travels)
        whole = session.missed_events or overdue or now >= self._whole_poll_at
        if whole:
            self._whole_poll_at = now + self._settings.integrity_s
        scans, self._scans = self._scans, []  # only a poll that began after a scan came answers it
        samples = await session.poll(whole=whole)
        reports = self._readings.take(samples, whole=whole)
        self._send(reports)
        for scan in scans:
            self._send(_answers({(each.topic, each.id): each for each in reports}.values(), scan))
        if not self._up:
            self._up = True
            self._log.info("connected to the outstation")
            for point in self._readings.missing(samples):
                self._log.warning("no such point", id=point.id, signal=point.signal, type=point.type, index=point.index)

    async def _operate(self, session: Session, switch: str, command: m.Command) -> str | None:
        def in_time() -> bool:
            return time.time() < command.expires.timestamp()

        point = self._controls.get((switch, command.action))
        if point is None:
            return f"the point list has no control to {command.action} it"
        if self._readings.position(switch) == "unknown":
            return "its position is unknown"
        if switch in self._readings.tagged:  # the agent may not have heard of it yet
            return "it is tagged at the device"
        if not in_time():
            return "the command has expired"
        refusal = await session.operate(point, in_time)
        if refusal is None:
            goal: Position = "open" if command.action == "open" else "closed"
            self._travels[switch] = goal, time.monotonic() + self._settings.travel_s
        return refusal

    def _answer(self, switch: str, command: m.Command, refusal: str | None) -> None:
        self._log.info("command", switch=switch, action=command.action, id=command.id, outcome=refusal or "accepted")
        answer = m.CommandAnswer(id=command.id, accepted=refusal is None, reason=refusal)
        self._send([Report(t.COMMAND_ANSWER, answer, switch)])


class Gateway:
    def __init__(self, network_name: str, points: list[Point], broker: BrokerSettings, settings: GatewaySettings):
        self._topics = t.Topics(network_name)
        by_outstation = defaultdict(list)
        for point in points:
            by_outstation[point.outstation].append(point)
        self._outstations = {name: _Outstation(own, settings, self._send) for name, own in by_outstation.items()}
        self._homes = {point.id: point.outstation for point in points if point.signal == "position"}
        self._seen: deque[str] = deque(maxlen=_REMEMBERED_COMMANDS)
        filters = self._topics.filters(t.COMMAND, t.RESYNC)
        will = self._will(points)
        self._link = Link(
            broker, "gateway", subscribe=filters, on_message=self._receive, on_connect=self._resync, will=lambda: will
        )

    async def run(self) -> None:
        """Until cancelled. On the way out, its switches are reported unknown."""
        async with self._link:
            await self._link.wait_connected()
            async with asyncio.TaskGroup() as tasks:
                for outstation in self._outstations.values():
                    tasks.create_task(outstation.run())

    def _will(self, points: list[Point]) -> t.Message:
        indicators = tuple(point.id for point in points if point.signal == "indicator")
        will = self._topics.encode(t.LINK_LOST, m.LinkLost(positions=tuple(self._homes), indicators=indicators))
        if len(will.payload) > _MAX_WILL_BYTES:
            raise InputError(
                f"the point list's ids take more than the {_MAX_WILL_BYTES:,} bytes of an MQTT will;"
                " split it between gateways"
            )
        return will

    def _send(self, reports: Iterable[Report]) -> None:
        for report in reports:
            self._link.publish(*self._topics.encode(*report))

    def _resync(self, scan: m.Resync | None = None) -> None:
        for outstation in self._outstations.values():
            outstation.resync(scan)

    def _receive(self, message: t.Message) -> None:
        try:
            if message.retain:
                raise InputError("it was retained")
            topic, switch, body = self._topics.decode(message)
        except InputError as error:
            _log.warning("message ignored", topic=message.topic, cause=str(error))
            return
        if topic is t.RESYNC:
            self._resync(body)
        elif switch in self._homes and body.id not in self._seen:  # any other switch is another gateway's
            self._seen.append(body.id)
            self._outstations[self._homes[switch]].command(switch, body)


def _answers(reports: Iterable[Report], scan: m.Resync | None) -> list[Report]:
    return [
        report._replace(body=report.body.model_copy(update={"scan": scan and scan.id}))
        for report in reports
        if not (scan and scan.switches) or report.id in scan.switches
    ]


def _cancelled() -> bool:
    """dnp3py waits with `asyncio.wait_for`, which before Python 3.12 can swallow a cancellation."""
    task = asyncio.current_task()
    return task is not None and task.cancelling() > 0
