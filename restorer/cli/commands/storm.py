from pathlib import Path
from typing import Annotated

import typer

from restorer.cli.common import NetworkArgument, OverlayOption, open_network
from restorer.cli.outputs import check_outputs, network_files


def storm(
    network: NetworkArgument,
    out: Annotated[Path, typer.Argument(metavar="OUT.json", help="The scenario file to write.")],
    faults: Annotated[int, typer.Option(min=1, max=5000, help="How many faults.")] = 8,
    minutes: Annotated[int, typer.Option(min=0, max=1440, help="The time over which they strike.")] = 30,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same storm.")] = 0,
    failures: Annotated[
        bool, typer.Option("--failures", help="Let switches, indicators and the link fail too.")
    ] = False,
    overlay: OverlayOption = None,
) -> None:
    """Write a seeded storm for a network, to run with `drill` or `simulate`."""
    from restorer.cli.drills import save_drill
    from restorer.network.sections import Sections
    from simulator.storm import storm as make_storm

    check_outputs([out], network_files(network, overlay), new_folders=True)
    scenario = make_storm(Sections(open_network(network, overlay)), seed, faults, 60.0 * minutes, failures=failures)
    save_drill(scenario, out, network, overlay)
