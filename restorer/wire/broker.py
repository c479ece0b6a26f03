"""A broker inside the process, for the demo and for drills. It has no log-in, so it listens on loopback alone."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator

from amqtt.broker import Broker

from restorer.errors import InputError
from restorer.settings import BrokerSettings

_CONFIG = {
    "listeners": {"default": {"type": "external"}},
    "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
}


@contextlib.asynccontextmanager
async def embedded_broker(port: int = 0) -> AsyncIterator[BrokerSettings]:
    """Yields the settings that reach it. Port 0 takes a free one."""
    for library in ("amqtt", "transitions"):
        logging.getLogger(library).setLevel(logging.CRITICAL)  # they report each client that leaves as an error
    broker = Broker(_CONFIG)
    clients: dict[asyncio.Task[None], asyncio.StreamWriter] = {}

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.closing(writer), contextlib.suppress(OSError, EOFError):
            await broker.stream_connected(reader, writer, "default")

    def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        task = asyncio.create_task(serve(reader, writer))
        clients[task] = writer
        task.add_done_callback(clients.pop)

    async with contextlib.AsyncExitStack() as stack:
        await broker.start()
        stack.push_async_callback(broker.shutdown)
        stack.push_async_callback(_hang_up, clients)
        try:
            server = await asyncio.start_server(accept, "127.0.0.1", port)
        except (OSError, OverflowError) as error:
            raise InputError(f"the broker cannot listen on port {port}: {error}") from error
        stack.callback(server.close)
        yield BrokerSettings(url=f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}")


async def _hang_up(clients: dict[asyncio.Task[None], asyncio.StreamWriter]) -> None:
    for writer in clients.values():
        writer.transport.abort()
    if clients:
        _, stuck = await asyncio.wait(clients, timeout=1)
        for task in stuck:
            task.cancel()
