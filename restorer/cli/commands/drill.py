import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from restorer.cli.common import JsonOption
from restorer.cli.outputs import check_outputs
from restorer.cli.scenarios import Dnp3Option, Iec104Option, PointsOption, RealOption, Rig, SpeedOption, bundled
from restorer.cli.service import BrokerOption, ConfigOption, run_until_stopped
from restorer.errors import InputError

if TYPE_CHECKING:
    from simulator.score import Score


def drill(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME]...", help="Files, or bundled drills. None lists those.")
    ] = None,
    every: Annotated[bool, typer.Option("--all", help="Run every bundled drill.")] = False,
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
    from restorer.cli.order_text import plain
    from restorer.logs import configure_logs
    from restorer.output import write_bytes
    from restorer.settings import LogSettings, Settings, load_settings
    from simulator.drill_reports import html_page, junit_xml
    from simulator.score import unplayed

    chosen = [*(names or ()), *(map(str, bundled("drills").values()) if every else ())]
    rig, on_broker = Rig(speed, dnp3, points, frozenset(real or ()), iec104), bool(broker or config)
    if train and (on_broker or len(chosen) != 1):
        raise InputError("--train takes one drill, and starts its own broker")
    if not on_broker and rig != Rig(speed if train else 1.0):
        raise InputError(
            "--dnp3, --iec104 and --real need --broker or --config; --speed needs one of those, or --train"
        )
    if not chosen:
        if json or junit or html or on_broker:
            raise InputError("name a drill, or give --all")
        return _list_drills()
    settings = load_settings(Settings, config, broker={"url": broker}) if on_broker else None
    configure_logs(settings.log if settings else LogSettings(level="error"))

    loaded = [drills.load_drill(name) for name in chosen]
    check_outputs([junit, html], [config, points, *(file for each in loaded for file in each.files)], new_folders=True)
    outcomes = []
    for each in loaded:
        if settings:
            outcome = run_until_stopped(drills.run_on_broker(each, settings.broker, rig))
        else:
            outcome = run_until_stopped(drills.train(each, rig)) if train else drills.run_virtually(each)
        if outcome is None:
            raise typer.Exit(130)
        outcomes.append(outcome)
        for number in unplayed(outcome.field):
            print(plain(f"warning: {each.scenario.name}: events[{number}] never happened"), file=sys.stderr)
        if json:
            print(outcome.score.model_dump_json(), flush=True)
    scores = [outcome.score for outcome in outcomes]
    if not json:
        _print_scores(scores)
    if junit:
        write_bytes(junit, junit_xml(scores).encode())
    if html:
        write_bytes(html, html_page(outcomes).encode(errors="backslashreplace"))
    raise typer.Exit(0 if all(score.passed for score in scores) else 1)


def _list_drills() -> None:
    from restorer.cli.tables import print_table
    from simulator.scenario import read_scenario

    scenarios = [read_scenario(path) for path in bundled("drills").values()]
    print_table(
        "Bundled drills", ["Name", "Network", "About"], [[s.name, str(s.network), s.description] for s in scenarios]
    )


def _print_scores(scores: "list[Score]") -> None:
    from restorer.cli.order_text import plain
    from restorer.cli.tables import print_table

    def longest(times: list[float | None]) -> str:
        known = [time for time in times if time is not None]
        if not known:
            return "never" if times else "-"
        return f"{max(known):,.0f}" + f" ({len(times) - len(known)} never)" * (len(known) < len(times))

    header = ["Drill", "Result", "Isolated, s", "Restored, s", "Operations", "Customer-min", "Unaided"]
    rows = [
        [
            score.name,
            "passed" if score.passed else "FAILED",
            longest([fault.isolated_after_s for fault in score.faults]),
            longest([fault.restored_after_s for fault in score.faults]),
            str(score.operations),
            f"{score.losses.customer_minutes:,.0f}",
            f"{score.without_restoration.customer_minutes:,.0f}",
        ]
        for score in scores
    ]
    print_table(f"{sum(score.passed for score in scores)} of {len(scores)} drills passed", header, rows)
    for score in scores:
        for failure in score.failures:
            print(plain(f"{score.name}: {failure}"))
