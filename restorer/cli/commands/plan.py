from pathlib import Path
from typing import Annotated

import typer

from restorer.cli.common import JsonOption, NetworkArgument, OverlayOption, PlanOption, open_network, ranked
from restorer.cli.flags import OptionFlags, SituationFlags, with_flags
from restorer.cli.outputs import check_outputs, network_files
from restorer.errors import InputError
from restorer.garbage_collection import no_collection


@with_flags
def plan(
    network: NetworkArgument,
    what: SituationFlags,
    how: OptionFlags,
    span_days: Annotated[
        float | None,
        typer.Option(min=0, max=366, help="With --work and --at: also find when the work costs nobody their supply."),
    ] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a switching order as a table.")] = None,
    html: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a switching order to print.")] = None,
    rank: PlanOption = None,
    overlay: OverlayOption = None,
    json: JsonOption = False,
) -> None:
    """Plan the restoration after faults, or the switching for planned work."""
    with no_collection():  # of all that the imports make, nothing is garbage
        from restorer.api.planning import with_windows
        from restorer.cli.tables import print_plan_set, ready_planner

        situation, options = what.situation(), how.options()
        if not (situation.faults or situation.work):
            raise InputError("give --fault ID, or --work ID for planned work; restorer list NETWORK shows the ids")
        if csv or html:
            check_outputs([csv, html], network_files(network, overlay))
        planner = ready_planner(open_network(network, overlay), options, situation)
    plan_set = with_windows(planner, situation, options, span_days)
    chosen = ranked(plan_set, rank)
    if csv or html:
        from restorer.api.orders import write_order

        write_order(planner.sections, plan_set, chosen.rank, csv=csv, html=html)
    if json:
        print(plan_set.model_dump_json())
    else:
        print_plan_set(plan_set, chosen.rank)
