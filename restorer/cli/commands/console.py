import sys
from pathlib import Path
from typing import Annotated

import typer

from restorer.cli.common import NetworkArgument, OverlayOption, open_network
from restorer.cli.service import BrokerOption, ConfigOption, run_until_stopped
from restorer.errors import InputError


def console(
    network: NetworkArgument = "",
    broker: BrokerOption = None,
    host: Annotated[str | None, typer.Option(help="The address to listen on: 127.0.0.1 unless given.")] = None,
    port: Annotated[
        int | None, typer.Option(help="The port to listen on: 8080 unless given; 0 takes a free one.")
    ] = None,
    users: Annotated[Path | None, typer.Option(metavar="FILE", help="Who may log in. Needed beyond loopback.")] = None,
    add_user: Annotated[str | None, typer.Option(metavar="NAME", help="Add or replace this user, and stop.")] = None,
    role: Annotated[str, typer.Option(help="The role of the added user: viewer or operator.")] = "viewer",
    config: ConfigOption = None,
    overlay: OverlayOption = None,
) -> None:
    """Serve the operator's web page for an agent on the same broker."""
    from restorer.console import accounts
    from restorer.console.settings import ConsoleProgramSettings
    from restorer.logs import configure_logs
    from restorer.settings import load_settings

    flags = {"host": host, "port": port, "users": users}
    settings = load_settings(ConsoleProgramSettings, config, broker={"url": broker}, console=flags)
    configure_logs(settings.log)
    if add_user is not None:
        if settings.console.users is None:
            raise InputError("--add-user needs --users FILE")
        accounts.add_user(settings.console.users, add_user, role, _ask_password())
        print(f"{add_user} may now log in, with the role {role}.")
        return
    if not network:
        raise InputError("give the NETWORK that the agent serves")

    import asyncio

    from restorer.cli.tables import ready_planner
    from restorer.console.server import running_console

    planner = ready_planner(open_network(network, overlay))

    async def serve() -> None:
        async with running_console(planner.network, settings.broker, settings.console, planner=planner) as url:
            print(f"The console is at {url}", flush=True)
            await asyncio.Event().wait()

    run_until_stopped(serve())


def _ask_password() -> str:
    """From a pipe it is one line, so that a script can add users and keep passwords off its command line."""
    if sys.stdin.isatty():
        return str(typer.prompt("Password", hide_input=True, confirmation_prompt=True))
    return sys.stdin.readline().rstrip("\r\n")
