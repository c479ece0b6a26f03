"""What a protocol must offer: a port, which is one TCP connection, and a session with each device behind it."""

import asyncio
import errno
import socket
import ssl
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import NamedTuple, Protocol

from restorer.wire.gateway.points import Point, PointType, host_and_port
from restorer.wire.gateway.settings import GatewaySettings

INTERMEDIATE, OFF, ON, INDETERMINATE = range(4)  # the states of a double point, alike in both protocols

Guard = Callable[[], str | None]  # gives the reason not to operate, if there is one


class LinkLostError(Exception):
    """The device cannot be reached, or does not answer as its protocol says. The text gives the likely cause."""


class Sample(NamedTuple):
    type: PointType
    number: int  # the point's index
    value: float
    flaw: str | None = None  # what its quality flags say against it
    time: datetime | None = None  # by the device's clock
    event: bool = False  # a change that the device recorded, as against a reading of the present value


class Listener(Protocol):
    """What a session says unasked."""

    def hear(self, samples: Sequence[Sample]) -> None:
        """Every value, in the order of arrival."""

    def set_trouble(self, trouble: str | None) -> None:
        """Why the whole device should take no commands."""

    def lose_events(self, reason: str) -> None: ...

    def fail_command(self, point: Point, reason: str) -> None:
        """The device had accepted it."""

    def wake(self) -> None:
        """The connection has broken."""


class Bell:
    """A wait with a time limit, at a third of the cost of an event under `asyncio.timeout`."""

    def __init__(self) -> None:
        self._waiter: asyncio.Future[bool] | None = None

    def ring(self, rung: bool = True) -> None:
        if self._waiter and not self._waiter.done():
            self._waiter.set_result(rung)

    async def wait(self, seconds: float) -> bool:
        """False if the time ran out."""
        loop = asyncio.get_running_loop()
        self._waiter = loop.create_future()
        timer = loop.call_later(seconds, self.ring, False)
        try:
            return await self._waiter
        finally:
            timer.cancel()


class Port(ABC):
    def __init__(self, outstation: str, settings: GatewaySettings, tls: ssl.SSLContext | None) -> None:
        self.host, self.number = host_and_port(outstation)
        self.settings, self.tls = settings, tls
        self.sessions: dict[int, Session] = {}  # by address
        self.is_open = False
        self._opening = asyncio.Lock()

    @abstractmethod
    def add_session(self, points: Sequence[Point], listener: Listener) -> "Session": ...

    @abstractmethod
    async def _open(self) -> None: ...

    @abstractmethod
    def _close(self) -> None: ...

    async def connect(self) -> None:
        async with self._opening:
            if not self.is_open:
                try:
                    await self._open()
                except OSError as error:
                    raise LinkLostError(self._explain(error)) from error
                self.is_open = True

    def close(self, cause: str) -> None:
        if self.is_open:
            self.is_open = False
            self._close()
            for session in self.sessions.values():
                session.interrupt(cause)

    @property
    def hung_up(self) -> str:
        advice = "it may not trust gateway.cert_file" if self.tls else "it may need TLS"
        return f"it hung up; it may have restarted, serve another master or accept only listed hosts, or {advice}"

    def _explain(self, error: OSError) -> str:
        match error:
            case ssl.SSLCertVerificationError():
                return f"its certificate is not trusted ({error.verify_message}); see gateway.ca_file and check_names"
            case ssl.SSLError():
                return f"TLS failed ({error.reason}); check that this port speaks TLS, and gateway.cert_file"
            case socket.gaierror():
                return f"the name {self.host} is not known; check its spelling, and DNS"
            case ConnectionRefusedError():
                return f"nothing listens on port {self.number}; check the port, and that the protocol is turned on"
            case TimeoutError():
                return "the host does not answer; it may be off, or behind a firewall, or its address may be wrong"
            case ConnectionError():
                return self.hung_up
            case OSError(errno=errno.EMFILE):
                return "the gateway has run out of file handles; raise LimitNOFILE or `ulimit -n`"
        return f"cannot connect ({error.strerror or error}); check the address and the route to it"


class Session(ABC):
    """For one task at a time. Each call may raise LinkLostError; then call `give_up`, and begin again at `connect`."""

    needs_polling = False
    events_wait = False  # the device has said so since the last poll

    def __init__(self, port: Port, points: Sequence[Point], listener: Listener) -> None:
        self.port, self.settings, self.listener, self.address = port, port.settings, listener, points[0].address
        port.sessions[self.address] = self
        self.answering = False  # its last request was answered
        self.only_looking = False  # it must change nothing in the device, its events and its clock included
        self._broken: str | None = "not connected yet"
        self._silent = False
        self._progress = Bell()

    async def connect(self) -> None:
        await self.port.connect()
        self._broken, self._silent = None, False

    def interrupt(self, cause: str) -> None:
        self._broken, self.answering = self._broken or cause, False
        self._progress.ring()
        self.listener.wake()

    def check(self) -> None:
        if self._broken:
            raise LinkLostError(self._broken)

    def give_up(self, cause: str) -> None:
        """The connection stays while another device behind the port may be using it."""
        self._broken, self.answering = cause, False
        others = self.port.sessions.values()
        if all(other._broken for other in others) or (self._silent and not any(other.answering for other in others)):
            self.port.close(cause)

    async def _until(self, done: Callable[[], object], patience_s: float) -> bool:
        """False once there has been no progress for that long."""
        while not done():
            self.check()
            if not await self._progress.wait(patience_s) and not done():
                self._silent = True
                return False
        self.answering, self._silent = True, False
        return True

    @abstractmethod
    async def take_backlog(self) -> None:
        """Have the listener hear the events that the device has kept."""

    @abstractmethod
    async def read(self, points: Sequence[Point]) -> list[Sample]:
        """Present values, taken after this call began. The listener has heard them too."""

    @abstractmethod
    async def keep_up(self) -> None:
        """Call after each reading of every value: it sets the clock, and turns reports on, where that is due."""

    @abstractmethod
    async def poll(self) -> None:
        """Ask for events."""

    @abstractmethod
    async def operate(self, point: Point, may_operate: Guard) -> str | None:
        """Select, ask the guard at the last moment, and operate, once. The reason if it was refused."""
