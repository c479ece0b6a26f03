from typing import Annotated

import typer

from restorer.cli.common import JsonOption, NetworkArgument, OverlayOption, open_network
from restorer.cli.flags import OptionFlags, SituationFlags, with_flags
from restorer.errors import InputError


@with_flags
def plan(
    network: NetworkArgument,
    what: SituationFlags,
    how: OptionFlags,
    span_days: Annotated[
        float | None,
        typer.Option(min=0, max=366, help="With --work and --at: also find when the work costs nobody their supply."),
    ] = None,
    overlay: OverlayOption = None,
    json: JsonOption = False,
) -> None:
    """Plan the restoration after faults, or the switching for planned work."""
    from restorer.cli.tables import print_plan_set, ready_planner

    situation, options = what.situation(), how.options()
    if not (situation.faults or situation.work):
        raise InputError("give --fault ID, or --work ID for planned work")
    planner = ready_planner(open_network(network, overlay), options)
    if options.voltage_support:
        from restorer.studies.voltage_support import plan_with_support, warm_up  # slow to import

        warm_up(planner)
        plan_set = plan_with_support(planner, situation, options)
    else:
        plan_set = planner.plan(situation, options)
    if span_days is not None:
        plan_set = plan_set.model_copy(update={"windows": tuple(planner.work_windows(situation, span_days, options))})
    if json:
        print(plan_set.model_dump_json())
    else:
        print_plan_set(plan_set)
