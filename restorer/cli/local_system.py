"""A broker, an agent and a console in this process, on loopback: what the demo and a training drill run on."""

import asyncio
import contextlib
import tempfile
from collections.abc import AsyncIterator
from pathlib import Path
from typing import NamedTuple

from restorer.agent.runtime.service import serve
from restorer.agent.settings import AgentSettings
from restorer.console.server import running_console
from restorer.planning.planner import Planner
from restorer.settings import BrokerSettings
from restorer.wire.broker import embedded_broker


class LocalSystem(NamedTuple):
    broker: BrokerSettings
    console_url: str


@contextlib.asynccontextmanager
async def local_system(planner: Planner, settings: AgentSettings, *, demo: bool) -> AsyncIterator[LocalSystem]:
    """Both servers take whatever port is free. The journal, which holds the console's history, is temporary."""
    with tempfile.TemporaryDirectory(prefix="restorer-") as folder:
        settings = settings.model_copy(update={"state_dir": Path(folder)})
        async with embedded_broker() as broker, asyncio.TaskGroup() as tasks:
            agent = tasks.create_task(serve(planner, broker, settings))
            async with running_console(planner.network, broker, planner=planner, demo=demo) as url:
                yield LocalSystem(broker, url)
            agent.cancel()
