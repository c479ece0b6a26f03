import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from restorer.cli.common import JsonOption, OverlayOption
from restorer.cli.outputs import check_outputs
from restorer.cli.scenarios import Dnp3Option, Iec104Option, PointsOption, RealOption, Rig, SpeedOption, bundled
from restorer.cli.service import BrokerOption, ConfigOption, run_until_stopped
from restorer.errors import InputError

if TYPE_CHECKING:
    from restorer.cli.drills import Drill


def drill(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME]...", help="Files, or bundled drills. None lists those.")
    ] = None,
    every: Annotated[bool, typer.Option("--all", help="Run every bundled or generated drill.")] = False,
    network: Annotated[
        str | None, typer.Option("--network", metavar="NETWORK", help="Generate the drills for this network.")
    ] = None,
    overlay: OverlayOption = None,
    seed: Annotated[int, typer.Option(min=0, help="The same seed generates the same drills.")] = 0,
    save: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Write the generated drills as files.")] = None,
    debrief: Annotated[bool, typer.Option("--debrief", help="Show each run beside the best plans.")] = False,
    json: JsonOption = False,
    junit: Annotated[Path | None, typer.Option(metavar="FILE", help="Write JUnit XML.")] = None,
    html: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a report with charts.")] = None,
    train: Annotated[
        bool, typer.Option("--train", help="Run one drill in real time, with you at the console.")
    ] = False,
    broker: BrokerOption = None,
    config: ConfigOption = None,
    speed: SpeedOption = 1.0,
    dnp3: Dnp3Option = None,
    iec104: Iec104Option = None,
    points: PointsOption = None,
    real: RealOption = None,
) -> None:
    """Run scored drills against the agent. Exits with 1 if any fails.

    With --broker or --config, the agent is one that is already running and is marked as a test system.
    """
    from restorer.cli import drills
    from restorer.cli.drill_text import print_debrief, print_drills, print_scores
    from restorer.cli.order_text import plain
    from restorer.logs import configure_logs
    from restorer.output import write_bytes
    from restorer.settings import LogSettings, Settings, load_settings
    from simulator.drill_reports import html_page, junit_xml
    from simulator.scenario import read_scenario
    from simulator.score import unplayed

    rig, on_broker = Rig(speed, dnp3, points, frozenset(real or ()), iec104), bool(broker or config)
    if train and (on_broker or every or len(names or ()) != 1):
        raise InputError("--train takes one drill, and starts its own broker")
    if not on_broker and rig != Rig(speed if train else 1.0):
        raise InputError(
            "--dnp3, --iec104 and --real need --broker or --config; --speed needs one of those, or --train"
        )
    if network is None and (overlay or save or seed):
        raise InputError("--overlay, --save and --seed need --network")
    wants_a_run = json or junit or html or debrief or train or on_broker
    if save and wants_a_run:
        raise InputError("--save only writes the drills; run them from their files")
    if wants_a_run and not (names or every):
        raise InputError("name a drill, or give --all")
    settings = load_settings(Settings, config, broker={"url": broker}) if on_broker else None
    configure_logs(settings.log if settings else LogSettings(level="error"))

    if network is None:
        files = bundled("drills").values()
        if not (names or every):
            return print_drills("Bundled drills", map(read_scenario, files))
        others = [drills.load_drill(str(file)) for file in files if every]
        loaded = [*map(drills.load_drill, names or ()), *(drills.at_any_hour(others) if on_broker else others)]
    else:
        made = drills.generate_drills(network, overlay, seed)
        loaded = _chosen(made, names or [], every or not names)
        if save:
            return _save(loaded, save, network, overlay)
        if not (names or every):
            return print_drills("Generated drills", (each.scenario for each in loaded))
    check_outputs([junit, html], [config, points, *(file for each in loaded for file in each.files)], new_folders=True)
    outcomes = []
    for each in loaded:
        if settings:
            outcome = run_until_stopped(drills.run_on_broker(each, settings.broker, rig))
        elif train:
            from restorer.cli import training

            outcome = run_until_stopped(training.train(each, rig))
        else:
            outcome = drills.run_virtually(each)
        if outcome is None:
            raise typer.Exit(130)
        outcomes.append(outcome)
        for number in unplayed(outcome.field):
            print(plain(f"warning: {each.scenario.name}: events[{number}] never happened"), file=sys.stderr)
        if json:
            print(outcome.score.model_dump_json(), flush=True)
        elif debrief or train:
            print_debrief(outcome)
    scores = [outcome.score for outcome in outcomes]
    if not json:
        print_scores(scores)
    if junit:
        write_bytes(junit, junit_xml(scores).encode())
    if html:
        write_bytes(html, html_page(outcomes).encode(errors="backslashreplace"))
    raise typer.Exit(0 if all(score.passed for score in scores) else 1)


def _chosen(made: "dict[str, Drill]", names: list[str], every: bool) -> "list[Drill]":
    if unknown := [name for name in names if name not in made]:
        raise InputError(f"{unknown[0]}: is none of the drills for this network ({', '.join(made)})")
    return [made[name] for name in (*names, *(made if every else ()))]


def _save(chosen: "list[Drill]", folder: Path, network: str, overlay: Path | None) -> None:
    from restorer.cli.drills import save_drill

    by_file = {folder / f"{each.scenario.name}.json": each for each in chosen}
    check_outputs(by_file, chosen[0].files, new_folders=True)
    for file, each in by_file.items():
        save_drill(each.scenario, file, network, overlay)
