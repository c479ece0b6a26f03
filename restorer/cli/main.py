"""The `restorer` command."""

import gc
import io
import os
import sys
from typing import Annotated

import typer

from restorer import __version__
from restorer.cli.registry import Commands
from restorer.cli.streams import outlast_closed_pipes
from restorer.errors import RestorerError

app = typer.Typer(
    cls=Commands,
    help="Safe, ranked switching plans that restore a distribution network after a fault.",
    epilog="Try: restorer plan town --fault E1. For a command's flags: restorer COMMAND -h.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"restorer {__version__}")
        raise typer.Exit


@app.callback()
def _group(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """The flags that stand before the command's name."""


def main() -> None:
    outlast_closed_pipes()
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # to look for them reads every package's metadata
    if isinstance(sys.stdout, io.TextIOWrapper):  # ids may hold any letter, whatever the terminal can show
        sys.stdout.reconfigure(
            encoding=sys.stdout.encoding if sys.stdout.isatty() else "utf-8", errors="backslashreplace"
        )
    try:
        app(prog_name="restorer")
    except RestorerError as error:
        print(f"restorer: {error}", file=sys.stderr)
        sys.exit(2)
    finally:
        gc.freeze()  # or the interpreter would search all of numba for garbage as it ends
