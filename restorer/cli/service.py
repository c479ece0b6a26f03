"""What the commands that keep running share: their options, and how they stop."""

import contextlib
import sys
from collections.abc import Coroutine
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

BrokerOption = Annotated[
    str | None, typer.Option(metavar="URL", help="The MQTT broker: mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS.")
]
ConfigOption = Annotated[Path | None, typer.Option(metavar="FILE", help="A TOML file of settings.")]
PointsArgument = Annotated[Path, typer.Argument(metavar="POINTS", help="The point list, a CSV file.")]

_Result = TypeVar("_Result")


def run_until_stopped(program: Coroutine[Any, Any, _Result]) -> _Result | None:
    """Run a program to its end. Ctrl-C or SIGTERM cancels it, so that it can clean up; the result is then None."""
    import asyncio
    import signal

    async def stoppable() -> _Result:
        task = asyncio.ensure_future(program)
        for number in (signal.SIGINT, signal.SIGTERM):
            with contextlib.suppress(NotImplementedError):  # Windows, where the runner itself handles Ctrl-C
                asyncio.get_running_loop().add_signal_handler(number, task.cancel)
        return await task

    # aiomqtt watches sockets, which the default loop of Windows cannot.
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop if sys.platform == "win32" else None) as runner:
        try:
            return runner.run(stoppable())
        except (asyncio.CancelledError, KeyboardInterrupt):
            return None
        except ExceptionGroup as group:
            raise _sole_error(group) from None


def _sole_error(error: Exception) -> Exception:
    """A task group wraps even a single error, which would turn a plain message into a traceback."""
    while isinstance(error, ExceptionGroup) and len(error.exceptions) == 1:
        error = error.exceptions[0]
    return error
