"""Keeps one device read, answers scans from it, and runs its commands. It knows no protocol."""

import asyncio
import math
import random
import time
from collections import deque
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import NamedTuple

from restorer.logs import get_logger
from restorer.plans import Position
from restorer.wire import messages as m
from restorer.wire import topics as t
from restorer.wire.gateway.points import Point
from restorer.wire.gateway.ports import Ports
from restorer.wire.gateway.readings import Readings, Report
from restorer.wire.gateway.session import Bell, LinkLostError, Sample

_log = get_logger(__name__)
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.5, 4.0
_REMEMBERED_COMMANDS = 1000
_MOST_WAITING = 100  # scans, and commands
_MOST_READINGS = 4  # in a row, of points that keep changing
_NO_LINK, _EXPIRED = "there is no link to the device", "the command has expired"


class _Travel(NamedTuple):
    command: m.Command
    goal: Position
    until: float


class Device:
    def __init__(
        self,
        points: Sequence[Point],
        ports: Ports,
        send: Callable[[Iterable[Report]], None],
        may_ask: Callable[[], bool],
    ) -> None:
        self._session, self._send = ports.session(points, self), send
        self._settings, self._log = self._session.settings, _log.bind(device=points[0].device)
        self._may_ask = may_ask  # of its own accord
        self._readings = Readings(points)
        self._controls = {(point.id, point.signal): point for point in points if point.is_control}
        self._switches = tuple(dict.fromkeys(point.id for point in points if point.signal != "available"))
        self._scans: deque[tuple[str | None, Collection[str]]] = deque(maxlen=_MOST_WAITING)
        self._commands: deque[tuple[str, m.Command]] = deque(maxlen=_MOST_WAITING)
        self._operated: dict[str, Report | None] = {}  # by command id: the answer, or None if its fate is unknown
        self._travels: dict[str, _Travel] = {}
        self._work = Bell()
        self._integrity_due = 0.0
        self._down = False  # the last attempt to reach it has failed

    @property
    def ids(self) -> Collection[str]:
        return self._readings.inputs.keys()

    # From the broker

    def scan(self, scan: str | None, ids: Collection[str]) -> None:
        if self._down:
            self._send(self._readings.tell(ids, scan))
        elif scan or self._readings.current:  # otherwise all is about to be reported anyway
            self._scans.append((scan, ids))
            self.wake()

    def command(self, switch: str, command: m.Command) -> None:
        if self._readings.current:
            self._commands.append((switch, command))
            self.wake()
        elif not self._is_repeat(command):
            self._answer(switch, command, _NO_LINK)

    # From the session

    def hear(self, samples: Sequence[Sample]) -> None:
        self._send(self._readings.hear(samples))
        self._end_travels()

    def set_trouble(self, trouble: str | None) -> None:
        if trouble != self._readings.trouble:
            self._readings.trouble = trouble
            self._log.warning("the device takes no commands" if trouble else "the device is well again", cause=trouble)
            self._send(self._readings.news(self.ids) if self._readings.current else ())

    def lose_events(self, reason: str) -> None:
        self._log.warning("events may have been lost", cause=reason)
        self._send([Report(t.LINK_LOST, m.LinkLost(events=self._switches), "")])
        self._integrity_due = 0.0
        self.wake()

    def fail_command(self, point: Point, reason: str) -> None:
        if travel := self._travels.get(point.id):
            self._answer(point.id, travel.command, reason)

    def wake(self) -> None:
        self._work.ring()

    # The loop

    async def run(self, after_s: float) -> None:
        """Until cancelled. Its switches are then reported unknown."""
        pause_s, told = _FIRST_PAUSE_S, None
        try:
            await asyncio.sleep(after_s)
            while True:
                while not self._may_ask():
                    await self._work.wait(self._settings.poll_s * random.random())
                try:
                    await self._connect()
                    pause_s, told = _FIRST_PAUSE_S, None
                    await self._serve()
                except LinkLostError as error:
                    if told != str(error):
                        self._log.warning("no link to the device", cause=(told := str(error)))
                    self._session.give_up(str(error))
                    self._lose()
                await asyncio.sleep(pause_s * random.uniform(0.5, 1))
                pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
        finally:
            self._lose()

    async def _connect(self) -> None:
        await self._session.connect()
        await self._session.take_backlog()
        for point in await self._read(self.ids):
            self._log.warning("no such point", id=point.id, signal=point.signal, type=point.type, index=point.index)
        self._readings.current, self._down = True, False
        self._log.info("connected to the device")
        self._send(self._readings.tell(self.ids))
        # At random, so that many devices are not all read at once.
        self._integrity_due = time.monotonic() + self._settings.integrity_s * random.uniform(0.1, 1)
        await self._session.keep_up()

    def _lose(self) -> None:
        self._down = True
        self._readings.lose()
        self._send(self._readings.news(self.ids))
        while self._scans:
            self.scan(*self._scans.popleft())
        while self._commands:
            self.command(*self._commands.popleft())

    async def _serve(self) -> None:
        session, poll_due = self._session, time.monotonic() + self._settings.poll_s * random.random()
        while True:
            session.check()
            self._end_travels()
            now = time.monotonic()
            if self._commands:
                await self._operate(*self._commands.popleft())
            elif self._scans:
                await self._answer_scans()
            elif not self._may_ask():
                await self._work.wait(self._settings.poll_s * random.random())
            elif now >= self._integrity_due:
                await self._read_all()
            elif session.events_wait or (session.needs_polling and now >= poll_due):
                poll_due = now + self._settings.poll_s
                await session.poll()
            else:
                ends = [travel.until for travel in self._travels.values()]
                await self._work.wait(
                    min(self._integrity_due, poll_due if session.needs_polling else math.inf, *ends) - now
                )

    async def _read(self, ids: Iterable[str]) -> list[Point]:
        """Gives the points that the device lacks.

        An event that follows a reading may be newer than it, or an old one from the device's queue. Only another
        reading can tell.
        """
        points = [point for id in ids for point in self._readings.inputs[id]]
        for _ in range(_MOST_READINGS):
            reading = {(sample.type, sample.number): sample for sample in await self._session.read(points)}
            if not (unsettled := self._readings.contradicted(points, reading)):
                break
        missing = [point for point in points if point.key not in reading]
        self._readings.forget([*missing, *unsettled])
        return missing

    async def _read_all(self) -> None:
        self._integrity_due = math.inf
        await self._read(self.ids)
        self._send(self._readings.tell(self.ids))
        self._integrity_due = min(self._integrity_due, time.monotonic() + self._settings.integrity_s)
        await self._session.keep_up()

    async def _answer_scans(self) -> None:
        """Only a reading that began after a scan came may answer it."""
        scans = list(self._scans)
        await self._read(dict.fromkeys(id for _, ids in scans for id in ids))
        for scan in scans:
            self._send(self._readings.tell(scan[1], scan[0]))
            if self._scans and self._scans[0] is scan:
                self._scans.popleft()

    def _end_travels(self) -> None:
        for switch, travel in list(self._travels.items()):
            if self._readings.position(switch) == travel.goal or time.monotonic() >= travel.until:
                del self._travels[switch]
                self._readings.travelling.discard(switch)
                self._send(self._readings.news([switch]))

    # Commands

    async def _operate(self, switch: str, command: m.Command) -> None:
        def refusal() -> str | None:
            expired = time.time() >= command.expires.timestamp()
            return self._readings.refusal(switch) or (_EXPIRED if expired else None)

        def may_operate() -> str | None:
            if not (reason := refusal()):
                self._begin_travel(switch, command)
            return reason

        if self._is_repeat(command):
            return
        if (point := self._controls.get((switch, command.action))) is None:
            self._answer(switch, command, f"the point list has no control to {command.action} it")
            return
        try:
            await self._read([switch])
            self._send(self._readings.news([switch]))
            self._answer(switch, command, refusal() or await self._session.operate(point, may_operate))
        except LinkLostError:
            if command.id not in self._operated:  # otherwise the switch may have moved, and no answer is the true one
                self._answer(switch, command, _NO_LINK)
            raise

    def _begin_travel(self, switch: str, command: m.Command) -> None:
        self._operated[command.id] = None
        if len(self._operated) > _REMEMBERED_COMMANDS:
            del self._operated[next(iter(self._operated))]
        goal: Position = "open" if command.action == "open" else "closed"
        self._travels[switch] = _Travel(command, goal, time.monotonic() + self._settings.travel_s)
        self._readings.travelling.add(switch)

    def _is_repeat(self, command: m.Command) -> bool:
        """An id is spent once its operate has set out. A repeat gets the same answer, if there was one."""
        if answer := self._operated.get(command.id):
            self._send([answer])
        return command.id in self._operated

    def _answer(self, switch: str, command: m.Command, refusal: str | None) -> None:
        self._log.info("command", switch=switch, action=command.action, id=command.id, outcome=refusal or "accepted")
        temporary = refusal in (_NO_LINK, _EXPIRED)  # the switch is not at fault, so the agent must not lock it
        body = m.CommandAnswer(id=command.id, accepted=refusal is None, reason=refusal, temporary=temporary)
        answer = Report(t.COMMAND_ANSWER, body, switch)
        if command.id in self._operated:
            self._operated[command.id] = answer
        self._send([answer])
