"""Play a Field against the wall clock, over MQTT."""

import asyncio
import contextlib
import math
from collections.abc import Callable
from datetime import UTC, datetime
from time import monotonic
from typing import Literal, Self

from restorer.errors import InputError
from restorer.logs import get_logger
from restorer.settings import BrokerSettings
from restorer.wire import topics as t
from restorer.wire.link import Link
from simulator.field import Field
from simulator.history import Entry
from simulator.stations.station import Station

LAG_S = 1.0  # how long the judge allows a report to reach the agent
_QUIET_S = 3.0  # how long nothing must happen before idle time is skipped
_QUIET_BEATS = 2  # heartbeats in that time: an agent that sends none may be hard at work
_SILENT_S = 60.0  # the same, while the agent is behind the field
_PATIENCE_S = 10.0
_log = get_logger(__name__)


def wall_time() -> datetime:
    return datetime.now(UTC)


class Runner:
    """Use it with `async with`, which connects. The scenario's clock stands still until `run`.

    With `skip_idle`, time jumps to the next event whenever the agent and the field have both been at rest for a while.
    """

    def __init__(
        self,
        field: Field,
        broker: BrokerSettings,
        *,
        speed: float = 1.0,
        skip_idle: bool = False,
        on_entry: Callable[[Entry], object] = lambda _: None,
    ) -> None:
        self.field, self.skip_idle, self.speed = field, skip_idle, speed
        self._station: Station | None = None
        self._reachable = True
        self.on_message: Callable[[], object] = lambda: None  # called once the field has taken a message in
        self._on_entry = on_entry
        self._link = Link(
            broker, "field", subscribe=field.subscriptions, on_message=self._receive, on_connect=self._resync
        )
        self._stirred = asyncio.Event()
        self._ticked: float | None = None  # the wall time that the field's clock stands for
        self._end_s = 0.0
        self._active, self._beats_then = monotonic(), 0
        self._told = 0

    async def __aenter__(self) -> Self:
        async with contextlib.AsyncExitStack() as stack:
            await stack.enter_async_context(self._link)
            await self._link.wait_connected(_PATIENCE_S)
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    def attach(self, station: Station) -> None:
        """The devices' reports and commands go through it. It must bring its commands to `command`."""
        self._station = station
        self.field.attach(station.carry)

    async def run(self, end_s: float, until: Callable[[], object] = lambda: False) -> None:
        """Until the scenario's clock reaches `end_s`, or the condition holds."""
        clock, self._end_s = self.field.clock, end_s
        if self._station:
            await self._station.wait_for_master()
        self._ticked = monotonic()
        self._note_activity()
        self._catch_up()
        while clock.now_s < end_s and not until():
            wait_s = (min(self.field.next_s, end_s) - clock.now_s) / self.speed
            if self.skip_idle and not self.field.watch.busy and self._link.connected:
                at_rest = self.field.watch.heartbeats >= self._beats_then + _QUIET_BEATS
                quiet_s = _QUIET_S if at_rest and self.field.agent_has_caught_up() else _SILENT_S
                if (rest_s := self._active + quiet_s - monotonic()) > 0:
                    wait_s = min(wait_s, rest_s)
                elif math.isfinite(to_s := min(clock.next_s, end_s)):
                    self.field.skip(to_s)
                    self._note_activity()  # the agent may act on what has just come due
                    wait_s = 0
            await self._nap(wait_s)
            self._catch_up()
        self._ticked = None

    async def wait_for(self, condition: Callable[[], object], patience_s: float) -> bool:
        """Wait for a message that makes the condition true. The scenario's clock stands still."""
        deadline = monotonic() + patience_s
        while not condition() and monotonic() < deadline:
            await self._nap(deadline - monotonic())
        return bool(condition())

    def command(self, switch: str, action: Literal["open", "close"]) -> bool:
        self._catch_up()
        accepted = self.field.controls.direct(switch, action)
        self._stir()
        return accepted

    def act(self, action: Callable[[], object]) -> None:
        """Do something to the field from outside, at the present time."""
        self._catch_up()
        action()
        self._stir()

    async def _nap(self, seconds: float) -> None:
        self._stirred.clear()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(max(seconds, 0)):
                await self._stirred.wait()

    def _receive(self, message: t.Message) -> None:
        topic, subject = self.field.topics.parse(message.topic) or (None, "")
        if topic is t.COMMAND and self._station and subject not in self.field.real:
            return
        if topic is not t.AGENT_STATUS:
            self._note_activity()
        try:
            self.act(lambda: self.field.receive(message))
            self.on_message()
        except InputError as error:
            _log.warning("message ignored", topic=message.topic[:200], cause=str(error))

    def _note_activity(self) -> None:
        self._active, self._beats_then = monotonic(), self.field.watch.heartbeats

    def _resync(self) -> None:
        if self._ticked is not None:
            self.act(self.field.scan)

    def _stir(self) -> None:
        self._catch_up()
        self._stirred.set()

    def _catch_up(self) -> None:
        field, now = self.field, monotonic()
        if self._ticked is not None:
            field.advance(min(field.clock.now_s + (now - self._ticked) * self.speed, self._end_s))
            self._ticked = now
        if self._station and self._reachable != field.link_is_up:
            self._reachable = field.link_is_up
            self._station.set_reachable(self._reachable)
        for report in field.reports:
            self._link.publish(*field.topics.encode(report.topic, report.message, report.subject))
        for request in field.requests:
            self._link.publish(*request)
        field.reports.clear()
        field.requests.clear()
        for entry in field.history.entries[self._told :]:
            self._told += 1
            self._note_activity()
            self._on_entry(entry)
