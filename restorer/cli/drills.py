"""Three ways to run a drill: on a virtual clock, against an agent that is running, and as training."""

import asyncio
import contextlib
import os
import sys
from dataclasses import dataclass
from pathlib import Path
from threading import Thread

from restorer.cli.bench import Bench, agent_settings
from restorer.cli.common import open_network
from restorer.cli.order_text import plain
from restorer.cli.outputs import network_files
from restorer.cli.scenarios import Rig, bundled, clock_time, find_scenario
from restorer.cli.tables import ready_planner
from restorer.errors import InputError
from restorer.flow.models import full_model
from restorer.network.model import Network
from restorer.network.sections import Sections
from restorer.settings import BrokerSettings
from restorer.wire.messages import Snapshot
from simulator.history import Entry
from simulator.runner import Runner
from simulator.scenario import Scenario, check_names, read_scenario
from simulator.score import Outcome, assess

_PATIENCE_S = 30.0
_HEARTBEATS = 3  # long enough for a standby agent to be heard too


@dataclass(frozen=True)
class Drill:
    scenario: Scenario
    network: Network
    files: tuple[Path | None, ...] = ()  # those that it was read from


def names_a_path(network: str, folder: Path) -> bool:
    """As on the command line, a file comes before the bundled feeder of its name, but a folder does not."""
    is_there = os.path.isfile if network in bundled("networks") else os.path.exists  # neither raises on a bad name
    return is_there(folder / network)


def load_drill(name: str) -> Drill:
    path = find_scenario(name)
    scenario = read_scenario(path)
    if scenario.network is None:
        raise InputError(f'{path}: a drill needs a "network"')
    source, overlay = scenario.network, path.parent / scenario.overlay if scenario.overlay else None
    if names_a_path(source, path.parent):
        source = os.path.join(path.parent, source)  # noqa: PTH118 (keeps the "./" that tells a folder from a feeder)
    network = open_network(source, overlay)
    check_names(scenario, Sections(network))
    return Drill(scenario, network, (path, *network_files(source, overlay)))


def run_virtually(drill: Drill) -> Outcome:
    return assess(Bench(ready_planner(drill.network), drill.scenario).run(drill.scenario.end_s))


async def run_on_broker(drill: Drill, broker: BrokerSettings, rig: Rig) -> Outcome:
    """Nothing is sent until the agent has shown that it is a test system. Afterwards the field is put right."""
    sections, scenario = Sections(drill.network), drill.scenario
    async with rig.connect(sections, full_model(sections), scenario, broker, _tell, plays_operator=True) as runner:
        field, mode = runner.field, (await meet_agent(runner, _HEARTBEATS)).mode
        if field.watch.incidents:
            raise InputError("the agent has open incidents, which a drill would run into; end them first")
        runner.act(lambda: field.operator.set_mode(scenario.control.mode))
        runner.skip_idle = True
        await runner.run(scenario.end_s, until=lambda: not field.watch.all_test_systems)
        _refuse_unless_test_system(runner)
        outcome = assess(field)
        await _put_right(runner)
        runner.act(lambda: field.operator.set_mode(mode))
    return outcome


async def train(drill: Drill, rig: Rig) -> Outcome:
    """A person is the operator. Ctrl-C ends the drill, and the rest of its time passes with nobody acting."""
    from restorer.cli.local_system import local_system

    planner, scenario = ready_planner(drill.network), drill.scenario
    settings = agent_settings(scenario).model_copy(update={"mode": "confirm"})
    async with (
        local_system(planner, settings, demo=False) as system,
        rig.connect(planner.sections, planner.model, scenario, system.broker, lambda _: None) as runner,
    ):
        await meet_agent(runner, 1)
        print(f"Open the console: {system.console_url}\nCtrl-C ends the drill and scores it.", file=sys.stderr)
        await _wait_for_enter()
        print("The drill has started.", file=sys.stderr)
        with contextlib.suppress(asyncio.CancelledError):
            await runner.run(scenario.end_s)
    runner.field.skip(scenario.end_s)
    return assess(runner.field)


async def meet_agent(runner: Runner, heartbeats: int) -> Snapshot:
    watch = runner.field.watch
    await runner.wait_for(
        lambda: not watch.all_test_systems or (watch.snapshot and watch.heartbeats >= heartbeats), _PATIENCE_S
    )
    _refuse_unless_test_system(runner)
    if watch.snapshot is None or watch.heartbeats < heartbeats:
        raise InputError(f"no agent for {runner.field.sections.network.name} is ready on this broker")
    return watch.snapshot


def _refuse_unless_test_system(runner: Runner) -> None:
    if not runner.field.watch.all_test_systems:
        raise InputError("an agent on this broker is not marked as a test system (test_system under [agent])")


async def _put_right(runner: Runner) -> None:
    """Leave the agent with no incident, so that another drill can follow."""
    field, watch = runner.field, runner.field.watch
    runner.skip_idle = False
    runner.act(lambda: field.operator.set_mode("advisory"))
    runner.act(field.put_right)
    runner.act(field.operator.lift_locks)
    for _ in range(int(_PATIENCE_S)):
        await runner.run(field.clock.now_s + runner.speed, until=lambda: not watch.incidents)
        if not watch.incidents:
            return
        runner.act(field.operator.release_all)
    print("warning: the agent still has incidents from this drill", file=sys.stderr)


async def _wait_for_enter() -> None:
    if sys.stdin.isatty():
        print("Press Enter to start.", file=sys.stderr)
        loop, pressed = asyncio.get_running_loop(), asyncio.Event()
        # A daemon thread, since one of the loop's own would keep Ctrl-C waiting for a key.
        Thread(target=lambda: (sys.stdin.readline(), loop.call_soon_threadsafe(pressed.set)), daemon=True).start()
        await pressed.wait()


def _tell(entry: Entry) -> None:
    print(f"{clock_time(entry.at_s)}  {plain(entry.text)}", file=sys.stderr, flush=True)
