"""The `restorer` command. Command modules import their heavy parts when run, so that `--help` is quick."""

import importlib
import pkgutil
import sys

import typer

from restorer.cli import commands
from restorer.errors import RestorerError

app = typer.Typer(
    help="Safe, ranked switching plans that restore a distribution network after a fault.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for name in (module.name for module in pkgutil.iter_modules(commands.__path__)):
    app.command(name)(getattr(importlib.import_module(f"{commands.__name__}.{name}"), name))


@app.callback()
def _group() -> None:
    """Without a callback, typer would not ask for the command's name."""


def main() -> None:
    try:
        app(prog_name="restorer")
    except RestorerError as error:
        print(f"restorer: {error}", file=sys.stderr)
        sys.exit(2)
