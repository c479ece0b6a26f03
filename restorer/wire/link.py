"""The MQTT link that every program uses. It connects again for as long as it is open, and keeps nothing meanwhile.

Sessions are clean and messages are sent at most on one connection, so an old command can never arrive late. In return
each program says all that it knows again from `on_connect`.
"""

import asyncio
import contextlib
import random
import secrets
import socket
import ssl
import struct
from collections.abc import Callable, Iterable
from typing import Any, Self

import aiomqtt
from aiomqtt.exceptions import MqttConnectError
from paho.mqtt.client import MQTTMessage
from paho.mqtt.matcher import MQTTMatcher

from restorer.errors import InputError
from restorer.logs import get_logger
from restorer.settings import BrokerSettings
from restorer.wire.tls import client_context
from restorer.wire.topics import Message

_log = get_logger(__name__)
_IN_FLIGHT = 20
_MAX_WAITING = 100_000
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.1, 2.0
_GOODBYE_S = 5.0


class Link:
    """Use it with `async with`. All is at QoS 1.

    The hooks run on the event loop and should be quick: while one runs, the broker's queue for us fills, and a full
    queue drops messages. `on_connect` comes after the subscriptions stand and before the first message. The `will` is
    sent however the link ends: by the broker after a crash, by us otherwise.
    """

    def __init__(
        self,
        broker: BrokerSettings,
        name: str,
        *,
        subscribe: Iterable[str] = (),
        on_message: Callable[[Message], object] = lambda _: None,
        on_connect: Callable[[], object] = lambda: None,
        on_disconnect: Callable[[], object] = lambda: None,
        will: Callable[[], Message] | None = None,
    ) -> None:
        self._broker, self._name, self._will = broker, name, will
        self._password, self._tls = broker.read_password(), _tls_context(broker)
        self._filters = tuple(subscribe)
        self._wanted: Any = MQTTMatcher()  # type: ignore[no-untyped-call]
        for topic_filter in self._filters:
            self._wanted[topic_filter] = True
        self._on_message, self._on_connect, self._on_disconnect = on_message, on_connect, on_disconnect
        self._outbox: asyncio.Queue[Message] | None = None
        self._early: list[Message] = []
        self._changed = asyncio.Event()
        self.unacknowledged = 0  # of the latest messages; in `on_disconnect`, those that may have been lost
        self.problem: str | None = None  # why the link is down, once that is known
        self._refused = self._leaving = False

    async def __aenter__(self) -> Self:
        self._task = asyncio.create_task(self._stay_connected())
        return self

    async def __aexit__(self, *_: object) -> None:
        try:
            if self._will:
                self.publish(*self._will())
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_GOODBYE_S):
                    await self.flush()
        finally:
            self._leaving = True  # a task group that is just failing swallows a cancellation
            self._task.cancel()
            await asyncio.wait([self._task])

    @property
    def connected(self) -> bool:
        return self._outbox is not None

    @property
    def backlog(self) -> int:
        """How many messages wait for their turn to be sent."""
        return self._outbox.qsize() if self._outbox else 0

    async def wait_connected(self, patience_s: float | None = None) -> None:
        """Raises InputError if the log-in or the broker's certificate is refused, or when patience runs out."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(patience_s):
                while not (self.connected or self._refused):
                    self._changed.clear()
                    await self._changed.wait()
        if not self.connected:
            raise InputError(f"cannot connect to the broker at {self._broker.url}: {self.problem or 'no answer'}")

    def publish(self, topic: str, payload: bytes | str, retain: bool = False) -> bool:
        """Send, in order, without waiting. False if the message was dropped, as all are while the link is down."""
        if self._outbox is None or self._outbox.full():
            return False
        self._outbox.put_nowait(Message(topic, payload.encode() if isinstance(payload, str) else payload, retain))
        self.unacknowledged += 1
        return True

    async def flush(self) -> bool:
        """Wait until the broker has taken all that was published. False if the link broke first."""
        outbox = self._outbox
        if outbox is not None:
            await outbox.join()
        return outbox is not None and outbox is self._outbox

    async def _stay_connected(self) -> None:
        pause_s = _FIRST_PAUSE_S
        while not self._leaving:
            client = self._new_client()
            try:
                await self._open(client)
                pause_s = _FIRST_PAUSE_S
                await self._serve(client)
            except* (aiomqtt.MqttError, OSError) as errors:
                self._note(errors.exceptions[0])
            finally:
                await client.close()
            await asyncio.sleep(pause_s * random.uniform(0.5, 1))
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)

    def _new_client(self) -> "_Client":
        """A used client would send its old messages again, and amqtt breaks on a client id that it has seen."""
        will = self._will() if self._will else None
        client = _Client(
            self._broker.address.host,
            self._broker.address.port,
            identifier=f"restorer-{self._name}-{secrets.token_hex(6)}",
            username=self._broker.username,
            password=self._password,
            tls_context=self._tls,
            will=aiomqtt.Will(will.topic, will.payload, 1, will.retain) if will else None,
            clean_session=True,
            keepalive=self._broker.keepalive_s,
            timeout=float("inf"),  # its time-outs can swallow a cancellation; the keep-alive finds a dead broker
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        client.pending_calls_threshold = _IN_FLIGHT
        client.deliver = self._receive
        self._early = []
        return client

    async def _open(self, client: "_Client") -> None:
        async with asyncio.timeout(self._broker.keepalive_s):
            await client.__aenter__()
            answers = await client.subscribe([(each, 1) for each in self._filters]) if self._filters else ()
        for topic_filter, answer in zip(self._filters, answers, strict=True):
            if getattr(answer, "is_failure", False):
                raise _SubscriptionRefusedError(f"it refuses a subscription to {topic_filter}")

    async def _serve(self, client: "_Client") -> None:
        outbox = self._outbox = asyncio.Queue(_MAX_WAITING)
        self.problem, self._refused = None, False
        self._changed.set()
        _log.info("connected to the broker", broker=self._broker.url, link=self._name)
        try:
            _call(self._on_connect)
            while self._early:
                self._receive(self._early.pop(0))
            async with asyncio.TaskGroup() as senders:
                for _ in range(_IN_FLIGHT):
                    senders.create_task(self._send(client, outbox))
                await anext(client.messages)  # no message comes this way: it raises when the connection ends
        finally:
            self._outbox = None
            with contextlib.suppress(ValueError):  # write off all that is unacknowledged, so that `flush` returns
                while True:
                    outbox.task_done()
            _call(self._on_disconnect)
            self.unacknowledged = 0

    async def _send(self, client: "_Client", outbox: asyncio.Queue[Message]) -> None:
        while True:
            message = await outbox.get()
            try:
                await client.publish(message.topic, message.payload, qos=1, retain=message.retain)
            except ValueError as error:
                _log.error("cannot publish", topic=message.topic[:200], cause=str(error))
            self.unacknowledged -= 1
            outbox.task_done()

    def _receive(self, message: Message) -> None:
        if message.retain and not any(self._wanted.iter_match(message.topic)):
            return  # amqtt hands each new client what the others have subscribed to
        if self.connected:
            _call(self._on_message, message)
        else:
            self._early.append(message)

    def _note(self, error: BaseException) -> None:
        problem, self._refused = _explain(error)
        if problem != self.problem:
            _log.warning("no link to the broker", broker=self._broker.url, link=self._name, cause=problem)
        self.problem = problem
        self._changed.set()


class _SubscriptionRefusedError(aiomqtt.MqttError):
    pass


class _Client(aiomqtt.Client):
    """Mends four habits of aiomqtt 2: a queue that either grows without bound or drops, a wait for an answer from a
    broker that has already hung up, a watch on a socket that has closed, and a socket left open after a failure."""

    deliver: Callable[[Message], None]
    _closed = False

    def _on_message(self, client: Any, userdata: Any, message: MQTTMessage) -> None:
        self.deliver(Message(message.topic, bytes(message.payload), bool(message.retain)))

    def _on_disconnect(self, *arguments: Any, **keywords: Any) -> None:
        hung_up = aiomqtt.MqttError("it hung up; check mqtt:// against mqtts://, and the client certificate")
        awaited: list[asyncio.Future[Any]] = [self._connected, *self._pending_subscribes.values()]
        for answer in awaited:
            if not answer.done():
                answer.set_exception(hung_up)
        if not self._connected.cancelled():
            super()._on_disconnect(*arguments, **keywords)

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        def watch() -> None:
            if sock.fileno() >= 0:
                self._loop.add_writer(sock.fileno(), client.loop_write)

        self._loop.call_soon_threadsafe(watch)

    def _client_connect(self) -> None:
        super()._client_connect()
        if self._closed:  # this thread cannot be cancelled, and may finish after we gave up on it
            self._reset()

    async def close(self) -> None:
        self._closed = True
        try:
            if self._client.is_connected():
                with contextlib.suppress(aiomqtt.MqttError, OSError):
                    async with asyncio.timeout(_GOODBYE_S):
                        await self.__aexit__(None, None, None)
        finally:
            self._reset()
            self._disconnected.add_done_callback(lambda ended: ended.cancelled() or ended.exception())

    def _reset(self) -> None:
        """Drop what the kernel has yet to send. paho then reads the end of the stream, and closes the socket."""
        if isinstance(stream := self._client.socket(), socket.socket):
            with contextlib.suppress(OSError):
                stream.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                stream.shutdown(socket.SHUT_RDWR)


def _call(hook: Callable[..., object], *arguments: object) -> None:
    """One message that a program cannot handle must not cost it the link, and with it the messages that follow."""
    try:
        hook(*arguments)
    except Exception:
        _log.exception("a handler failed")


def _explain(error: BaseException) -> tuple[str, bool]:
    """The cause in words, and whether it is a refusal that waiting will not cure."""
    if isinstance(error, MqttConnectError):
        return f"it refuses the log-in ({error.rc})", str(error.rc) != "Server unavailable"
    if isinstance(error.__context__, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.__context__.verify_message}); see broker.ca_file", True
    if isinstance(error, TimeoutError):
        return "it does not answer", False
    if error.__cause__:
        return "the connection was lost", False
    return str(error), isinstance(error, _SubscriptionRefusedError)


def _tls_context(broker: BrokerSettings) -> ssl.SSLContext | None:
    """The broker's certificate and name are always verified: against `ca_file` alone if there is one."""
    if not broker.address.tls:
        return None
    return client_context("broker", broker.ca_file, broker.cert_file, broker.key_file)
