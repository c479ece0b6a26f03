"""The commands. Each is the function of its name in a module of `restorer.cli.commands`, imported when it is needed."""

import importlib
import pkgutil
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

from restorer.cli import commands
from restorer.cli.words import one_value_each
from restorer.errors import InputError
from restorer.output import STANDARD_OUTPUT, reserving_standard_output

GROUPS = {
    "Networks": ("check", "list", "flow", "convert"),
    "Switching plans": ("plan", "verify", "study", "certify", "reconfigure"),
    "Network strength": ("margin", "headroom", "voltvar", "dispatch"),
    "Live operation": ("serve", "console", "gateway", "commission", "report", "replay"),
    "Drills and simulation": ("demo", "drill", "simulate", "storm"),
}
_OUTPUTS = ("csv", "html", "junit", "out")  # the parameters that name a file to write


def grouped_names() -> dict[str, list[str]]:
    names = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    groups = {title: [name for name in members if name in names] for title, members in GROUPS.items()}
    others = [name for name in names if not any(name in members for members in GROUPS.values())]
    return groups | ({"Other commands": others} if others else {})


def summary(command: Any) -> str:
    """The first paragraph of its help, whole."""
    return " ".join(command.help.partition("\n\n")[0].split())


class Commands(TyperGroup):
    def list_commands(self, ctx: Any) -> list[str]:
        return [name for names in grouped_names().values() for name in names]

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if cmd_name not in self.list_commands(ctx):
            return None
        module = importlib.import_module(f"{commands.__name__}.{cmd_name}")
        alone = typer.Typer(add_completion=False, rich_markup_mode=None)
        function = getattr(module, cmd_name, None) or getattr(module, f"{cmd_name}_")  # as `list_` for `list`
        alone.command(cmd_name, cls=_Command)(function)
        return typer.main.get_command(alone)

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        if args[0] not in (names := self.list_commands(ctx)):
            nearest = "".join(f" Did you mean {name!r}?" for name in get_close_matches(args[0], names, 1))
            ctx.fail(f"No such command {args[0]!r}.{nearest}")
        return super().resolve_command(ctx, args)

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.list_commands(ctx)))
        for title, names in grouped_names().items():
            with formatter.section(title):
                formatter.write_dl([(name.ljust(width), summary(self.get_command(ctx, name))) for name in names])


class _Command(TyperCommand):
    """The manners that all commands share."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        return super().parse_args(ctx, one_value_each(args, self.params))

    def invoke(self, ctx: Any) -> Any:
        dashes = sum(Path(ctx.params.get(name) or "") == STANDARD_OUTPUT for name in _OUTPUTS)
        if not dashes:
            return super().invoke(ctx)
        if dashes > 1 or ctx.params.get("json") or ctx.params.get("as_json"):
            raise InputError("standard output can hold one result: give --json, or - for one file")
        with reserving_standard_output():
            return super().invoke(ctx)
