from typing import Annotated

import typer

from restorer.cli.common import JsonOption, NetworkArgument, OverlayOption
from restorer.cli.flags import Except, SituationFlags, with_flags


@with_flags
def flow(
    network: NetworkArgument,
    what: Annotated[SituationFlags, Except("fault", "work", "lock", "energise", "hold_hours")],
    overlay: OverlayOption = None,
    reactive_limits: Annotated[
        bool, typer.Option("--reactive-limits", help="Keep generators within their reactive power limits.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Solve the power flow: of the normal state, unless flags say otherwise. The network may be meshed."""
    from restorer.cli.network_text import flow_lines, print_lines
    from restorer.cli.normal import Opened
    from restorer.studies.normal_state import state_text

    situation = what.situation()
    result = Opened(network, overlay, radial=False).flow(situation, reactive_limits=reactive_limits)
    if as_json:
        print(result.model_dump_json())
    else:
        print_lines([f"{result.network}, {state_text(situation)}", *flow_lines(result)])
