"""Runs the console inside any asyncio program."""

import asyncio
import contextlib
import math
import socket
from collections.abc import AsyncIterator, Iterator

import uvicorn

from restorer.console.accounts import Logins
from restorer.console.analysis import Analysis
from restorer.console.feed import Feed
from restorer.console.guards import Guard, is_loopback
from restorer.console.mirror import Mirror
from restorer.console.routes import Routes
from restorer.console.settings import ConsoleSettings
from restorer.console.watch import Watch
from restorer.errors import InputError
from restorer.logs import get_logger
from restorer.network.model import Network
from restorer.planning.planner import Planner
from restorer.settings import BrokerSettings

_log = get_logger(__name__)


@contextlib.asynccontextmanager
async def running_console(
    network: Network,
    broker: BrokerSettings,
    settings: ConsoleSettings | None = None,
    *,
    port: int = 0,
    planner: Planner | None = None,
    demo: bool = False,
) -> AsyncIterator[str]:
    """Gives the page's address. With no `settings` it is on loopback, at `port`. `demo` lets it drive the simulator."""
    settings = settings or ConsoleSettings(port=port)
    logins = Logins(settings.users) if settings.users else None
    analysis = await asyncio.to_thread(lambda: Analysis(planner or Planner(network)))
    feed = Feed()
    # Where every switch is worked by hand, nothing in the field has anything to report.
    reports = any(switch.remote for switch in network.switches)
    mirror = Mirror(network.name, broker, feed, settings.stale_after_s if reports else math.inf)
    watch = Watch(analysis, mirror, feed, await asyncio.to_thread(analysis.live_picture, None))
    https = bool(settings.tls_cert) or (settings.public_url or "").startswith("https:")
    app = Routes(analysis, mirror, watch, feed, logins, demo=demo, https=https).app()
    server = _Server(_config(Guard(app, settings.host, settings.public_url), settings))
    if not https and not is_loopback(settings.host):
        _log.warning("passwords will cross the network in the clear; give tls_cert and tls_key")

    with _listen(settings) as listener:
        async with mirror.link:
            serving = asyncio.create_task(server.serve([listener]))
            chores = [asyncio.create_task(chore) for chore in (watch.beat(), watch.follow())]
            try:
                yield settings.public_url or _url(settings, listener.getsockname()[1])
            finally:
                feed.close()
                server.should_exit = True
                for chore in chores:
                    chore.cancel()
                await asyncio.wait([serving, *chores])


class _Server(uvicorn.Server):
    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Signals belong to the program that the console runs in."""
        yield


def _config(app: Guard, settings: ConsoleSettings) -> uvicorn.Config:
    config = uvicorn.Config(
        app,
        ssl_certfile=settings.tls_cert,
        ssl_keyfile=settings.tls_key,
        lifespan="off",
        ws="none",
        log_config=None,
        log_level="warning",
        access_log=False,
        proxy_headers=settings.public_url is not None,  # with no proxy, a client could name any address as its own
        server_header=False,
        timeout_graceful_shutdown=2,
    )
    try:
        config.load()
    except OSError as error:
        raise InputError(
            f"console.tls_cert: {settings.tls_cert}: not a PEM certificate with its key: {error}"
        ) from error
    return config


def _listen(settings: ConsoleSettings) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        listener = socket.create_server((settings.host, settings.port), family=family)
    except OSError as error:
        raise InputError(f"the console cannot listen on {settings.host}, port {settings.port}: {error}") from error
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # connections inherit it
    return listener


def _url(settings: ConsoleSettings, port: int) -> str:
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(settings.host, settings.host)
    return f"{'https' if settings.tls_cert else 'http'}://{f'[{host}]' if ':' in host else host}:{port}/"
