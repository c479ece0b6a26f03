"""`restorer serve`: the agent."""

from collections.abc import AsyncIterator, Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from restorer.cli.common import NetworkArgument, OverlayOption, open_network
from restorer.cli.service import BrokerOption, ConfigOption, run_until_stopped

if TYPE_CHECKING:
    from restorer.agent.settings import AgentSettings
    from restorer.network.model import Network
    from restorer.planning.planner import Planner


def serve(
    network: NetworkArgument,
    broker: BrokerOption = None,
    lockstep: Annotated[
        bool, typer.Option("--lockstep", help="No broker: take turns in JSON lines, on the caller's clock.")
    ] = False,
    mode: Annotated[str | None, typer.Option(help="advisory (the default), confirm or auto.")] = None,
    state_dir: Annotated[Path | None, typer.Option(metavar="DIR", help="The folder for the journal.")] = None,
    budget_ms: Annotated[float | None, typer.Option(help="The time budget of a search; 250 by default.")] = None,
    test_system: Annotated[bool, typer.Option("--test-system", help="Let drills be run against this agent.")] = False,
    config: ConfigOption = None,
    overlay: OverlayOption = None,
) -> None:
    """Run the agent: follow the field over MQTT, publish plans, and in `confirm` and `auto` carry them out."""
    import gc
    import sys

    from restorer.agent.settings import ServeSettings
    from restorer.logs import configure_logs
    from restorer.planning.planner import Planner
    from restorer.settings import load_settings

    if lockstep and broker is not None:
        raise typer.BadParameter("--lockstep needs no broker, so it cannot take --broker")
    planning = None if budget_ms is None else {"budget_ms": budget_ms}
    flags = {"mode": mode, "state_dir": state_dir, "test_system": test_system or None, "planning": planning}
    settings = load_settings(ServeSettings, config, broker={"url": broker}, agent=flags)
    configure_logs(settings.log)
    planner = Planner(open_network(network, overlay))
    if lockstep:
        _take_turns(planner, settings.agent)
        return

    from restorer.agent.runtime import service

    # A search takes the interpreter back after each kernel, and by default would wait 5 ms for it each time.
    sys.setswitchinterval(0.0005)
    gc.freeze()  # a full collection would walk the whole network in the middle of an incident
    reloads = _on_hangup(lambda: open_network(network, overlay))
    run_until_stopped(service.serve(planner, settings.broker, settings.agent, reloads))


def _take_turns(planner: "Planner", settings: "AgentSettings") -> None:
    import gc
    import sys

    from restorer.agent.runtime.lockstep import answers

    gc.freeze()
    for answer in answers(planner, settings, sys.stdin.buffer):
        sys.stdout.buffer.write(answer)
        sys.stdout.buffer.flush()


def _on_hangup(read: "Callable[[], Network]") -> "AsyncIterator[Callable[[], Network]]":
    """Gives `read` once for each SIGHUP, also for one that comes while the agent is still starting."""
    import asyncio
    import signal
    import threading

    asked = threading.Event()
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, lambda *_: asked.set())

    async def reads() -> "AsyncIterator[Callable[[], Network]]":
        while True:
            await asyncio.sleep(0.2)
            if asked.is_set():
                asked.clear()
                yield read

    return reads()
