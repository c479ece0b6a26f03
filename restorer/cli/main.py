"""The `restorer` command. Command modules import their heavy parts when run, so that `--help` is quick."""

import importlib
import io
import pkgutil
import sys

import typer

from restorer.cli import commands
from restorer.errors import RestorerError

_TAKE_SEVERAL = ("--fault", "--work", "--open", "--close", "--lock", "--energise")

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


def _one_value_each(words: list[str]) -> list[str]:
    """`--fault a b` becomes `--fault a --fault b`, once NETWORK has been given."""
    spread: list[str] = []
    flag = None
    has_network = len(words) > 1 and not words[1].startswith("-")
    for word in words:
        if word.startswith("-"):
            flag = word if word in _TAKE_SEVERAL and has_network else None
        elif flag and spread[-1] != flag:
            spread.append(flag)
        spread.append(word)
    return spread


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # ids may hold any letter, whatever the terminal can show
        sys.stdout.reconfigure(
            encoding=sys.stdout.encoding if sys.stdout.isatty() else "utf-8", errors="backslashreplace"
        )
    try:
        app(_one_value_each(sys.argv[1:]), prog_name="restorer")
    except RestorerError as error:
        print(f"restorer: {error}", file=sys.stderr)
        sys.exit(2)
