from typing import Annotated

import typer

from restorer.cli.common import OverlayOption
from restorer.cli.service import run_until_stopped


def demo(
    network: Annotated[
        str | None, typer.Argument(metavar="[NETWORK]", help="Your own network, on which the demo picks the faults.")
    ] = None,
    keep_running: Annotated[
        bool, typer.Option("--keep-running", help="Stay up afterwards, so that you can put faults in from the console.")
    ] = False,
    overlay: OverlayOption = None,
) -> None:
    """Watch the agent answer faults: broker, agent, simulator and console together, with no set-up."""
    from restorer.cli.demo import run_demo
    from restorer.logs import configure_logs
    from restorer.settings import LogSettings

    configure_logs(LogSettings(level="error"))
    run_until_stopped(run_demo(network, overlay, keep_running=keep_running))
