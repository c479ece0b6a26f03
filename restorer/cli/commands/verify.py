from pathlib import Path
from typing import Annotated

import typer

from restorer.cli.common import JsonOption, NetworkArgument, OverlayOption, open_network
from restorer.cli.flags import OptionFlags, SituationFlags, with_flags


@with_flags
def verify(
    network: NetworkArgument,
    order: Annotated[Path, typer.Argument(metavar="ORDER", help="A CSV or Excel file with columns action and switch.")],
    what: SituationFlags,
    how: OptionFlags,
    overlay: OverlayOption = None,
    json: JsonOption = False,
) -> None:
    """Check your own switching order. Exits with 1 if a step is unsafe."""
    from restorer.cli.order_text import print_verdict
    from restorer.cli.tables import ready_planner
    from restorer.formats.switching_order import read_order

    situation, options = what.situation(), how.options()
    planner = ready_planner(open_network(network, overlay), options, situation)
    written = read_order(order, planner.sections)
    verdict = planner.verify(situation, written.steps, options, numbers=written.numbers)
    if json:
        print(verdict.model_dump_json())
    else:
        print_verdict(verdict, dict(zip(written.numbers, written.steps, strict=True)))
    if not verdict.safe:
        raise typer.Exit(1)
