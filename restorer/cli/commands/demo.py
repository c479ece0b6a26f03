from typing import Annotated

import typer

from restorer.cli.service import run_until_stopped


def demo(
    keep_running: Annotated[
        bool, typer.Option("--keep-running", help="Stay up afterwards, so that you can put faults in from the console.")
    ] = False,
) -> None:
    """Watch the agent answer faults: broker, agent, simulator and console together, with no set-up."""
    from restorer.cli.demo import run_demo
    from restorer.logs import configure_logs
    from restorer.settings import LogSettings

    configure_logs(LogSettings(level="error"))
    run_until_stopped(run_demo(keep_running=keep_running))
