"""Reading, generating and saving drills, and running one on a virtual clock or against an agent that is running."""

import os
import sys
from dataclasses import dataclass
from pathlib import Path

from restorer.cli.bench import Bench, BestPlans
from restorer.cli.common import open_network
from restorer.cli.order_text import plain
from restorer.cli.outputs import network_files, real_path
from restorer.cli.scenarios import Rig, bundled, find_scenario
from restorer.cli.tables import ready_planner
from restorer.errors import InputError
from restorer.network.model import Network
from restorer.network.sections import Sections
from restorer.output import write_bytes
from restorer.settings import BrokerSettings
from restorer.wire.messages import Snapshot
from simulator import generated
from simulator.clock import clock_time
from simulator.history import Entry
from simulator.runner import Runner
from simulator.scenario import Scenario, check_names, read_scenario, scenario_text
from simulator.score import Outcome, assess

_PATIENCE_S = 30.0
_KEEPS_ITS_CLOCK = 'it has a "start", and an agent that is running keeps its own time of day'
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


def generate_drills(source: str, overlay: Path | None, seed: int) -> dict[str, Drill]:
    network, files = open_network(source, overlay), tuple(network_files(source, overlay))
    planner = ready_planner(network)
    scenarios = generated.drills(
        planner.sections, generated.pick_cases(planner.model, planner.sections, BestPlans(planner), seed), seed
    )
    return {each.name: Drill(each.model_copy(update={"network": source}), network, files) for each in scenarios}


def save_drill(scenario: Scenario, out: Path, source: str, overlay: Path | None) -> None:
    """`source` and `overlay` are as on the command line. In the file, paths start from its own folder."""

    def from_there(place: Path) -> str:
        way = os.path.relpath(real_path(place), real_path(out).parent)
        return f"./{way}" if way in bundled("networks") else way

    places = {
        "network": from_there(Path(source)) if names_a_path(source, Path()) else source,
        "overlay": overlay and from_there(overlay),
    }
    write_bytes(out, scenario_text(scenario.model_copy(update=places)).encode())
    print(plain(f"Wrote {out}: {scenario.description}"))


def run_virtually(drill: Drill) -> Outcome:
    planner = ready_planner(drill.network)
    return assess(Bench(planner, drill.scenario).run(drill.scenario.end_s), BestPlans(planner))


def at_any_hour(drills: list[Drill]) -> list[Drill]:
    """Those that an agent on the real clock can be put through. The others are named."""
    for drill in drills:
        if drill.scenario.start:
            print(f"warning: {drill.scenario.name} is left out: {_KEEPS_ITS_CLOCK}", file=sys.stderr)
    return [drill for drill in drills if not drill.scenario.start]


async def run_on_broker(drill: Drill, broker: BrokerSettings, rig: Rig) -> Outcome:
    """Nothing is sent until the agent has shown that it is a test system. Afterwards the field is put right."""
    scenario = drill.scenario
    if scenario.start:
        raise InputError(f"{scenario.name}: {_KEEPS_ITS_CLOCK}")
    planner = ready_planner(drill.network)
    async with rig.connect(planner.sections, planner.model, scenario, broker, _tell, plays_operator=True) as runner:
        field, mode = runner.field, (await meet_agent(runner, _HEARTBEATS)).mode
        if field.watch.incidents:
            raise InputError("the agent has open incidents, which a drill would run into; end them first")
        runner.act(lambda: field.operator.set_mode(scenario.control.mode))
        runner.skip_idle = True
        await runner.run(scenario.end_s, until=lambda: not field.watch.all_test_systems)
        _refuse_unless_test_system(runner)
        outcome = assess(field, BestPlans(planner))
        await _put_right(runner)
        runner.act(lambda: field.operator.set_mode(mode))
    return outcome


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


def _tell(entry: Entry) -> None:
    print(f"{clock_time(entry.at_s)}  {plain(entry.text)}", file=sys.stderr, flush=True)
