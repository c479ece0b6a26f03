from typing import Annotated

import typer

from restorer.cli.common import JsonOption, NetworkArgument, OverlayOption


def flow(
    network: NetworkArgument,
    overlay: OverlayOption = None,
    reactive_limits: Annotated[
        bool, typer.Option("--reactive-limits", help="Keep generators within their reactive power limits.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Solve the power flow of the normal state. The network may be meshed."""
    from restorer.cli.network_text import flow_lines, print_lines
    from restorer.cli.normal import Opened

    result = Opened(network, overlay, radial=False).flow(reactive_limits=reactive_limits)
    if as_json:
        print(result.model_dump_json())
    else:
        print_lines([f"{result.network}, in its normal state", *flow_lines(result)])
