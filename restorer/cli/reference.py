"""Write docs/reference from the code: `python -m restorer.cli.reference`."""

import inspect
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import typer
from pydantic import BaseModel

from restorer import plans
from restorer.cli.flags import OptionFlags, SituationFlags
from restorer.cli.main import app
from restorer.cli.registry import grouped_names

FOLDER = Path(__file__).parents[2] / "docs" / "reference"
_MADE = "`python -m restorer.cli.reference` makes this page from the code."
_ASKED = (plans.Situation, plans.Options)
_ANSWERS = (plans.PlanSet, plans.Plan, plans.Step, plans.SetPoint, plans.DarkArea, plans.Reading, plans.Verdict)


def pages() -> dict[str, str]:
    return {"commands.md": "\n\n".join(_commands()) + "\n", "fields.md": "\n\n".join(_fields()) + "\n"}


def _commands() -> Iterator[str]:
    root: Any = typer.main.get_command(app)
    commands = {name: root.get_command(None, name) for name in root.list_commands(None)}
    context = typer.Context(root)
    rows = {name: {each.name: _row(each, context) for each in command.params} for name, command in commands.items()}
    groups = {
        title: {name: rows["plan"][name] for name in inspect.signature(flags).parameters}
        for title, flags in (("situation", SituationFlags), ("planning", OptionFlags))
    }
    grouped = {row for members in groups.values() for row in members.values()}
    uses = Counter(row for own in rows.values() for row in own.values())
    shared = [row for row, count in uses.items() if count > 1 and row not in grouped and row[1]]
    shared = [row for row in shared if sum(other[0] == row[0] for other in shared) == 1]

    yield "# Commands"
    yield f"{_MADE} Flags and arguments come in any order. An output file named `-` is standard output."
    yield "The exit code is 2 for bad input, 1 for a check that fails, and otherwise 0."
    yield from ("## Shared flags", _listed(shared))
    for title, members in groups.items():
        yield from (f"### The {title} flags", _listed(members.values()))
    for title, names in grouped_names().items():
        yield f"## {title}"
        for name in names:
            command, own = commands[name], rows[name]
            arguments = [own[each.name][0] for each in command.params if each.param_type_name == "argument"]
            yield f"### {' '.join([name, *arguments]).replace('`', '')}"
            also = [_flag(row) for row in own.values() if row in shared and row[0].startswith("`-")]
            also += [text for title, members in groups.items() if (text := _taken(title, members, own))]
            yield " ".join(command.help.split()) + f" Takes {', '.join(also)}." * bool(also)
            if rest := [row for row in own.values() if row not in shared and row not in grouped and row[1]]:
                yield _listed(rest)


def _taken(title: str, members: dict[str, tuple[str, str]], own: dict[str, tuple[str, str]]) -> str:
    """Which of a group's flags a command has, in the fewer words."""
    has, lacks = ([_flag(row) for name, row in members.items() if (name in own) == wanted] for wanted in (True, False))
    if len(has) > len(lacks):
        return f"the {title} flags" + f" (but not {', '.join(lacks)})" * bool(lacks)
    return ", ".join(_flag(row) for name, row in members.items() if own.get(name) == row)


def _flag(row: tuple[str, str]) -> str:
    return row[0].split()[0].rstrip("`") + "`"


def _row(parameter: Any, context: Any) -> tuple[str, str]:
    usage, _ = parameter.get_help_record(context) or ("", "")
    choices = "/".join(re.findall(r"\w+(?=\|)|(?<=\|)\w+", usage))
    meaning = re.sub(r"\s*\[default: (.*)\]", r" Default \1.", parameter.help or "")
    if isinstance(default := parameter.default, str | int | float) and default != "" and not isinstance(default, bool):
        meaning += f" Default {default:g}." if isinstance(default, float) else f" Default {default}."
    if parameter.param_type_name == "argument":
        name = parameter.metavar or choices or parameter.name.upper()
        return f"`{name if parameter.required or name.startswith('[') else f'[{name}]'}`", meaning
    words = [" / ".join([*parameter.opts, *parameter.secondary_opts]), parameter.metavar or choices]
    return f"`{' '.join(filter(None, words))}`", meaning


def _fields() -> Iterator[str]:
    yield "# Options and fields"
    yield f"{_MADE} The names are the same in Python and in JSON. Options are also the keys of `[agent.planning]`."
    for model in (*_ASKED, *_ANSWERS):
        yield from (f"## {model.__name__}", inspect.cleandoc(model.__dict__["__doc__"]).partition("\n\n")[0])
        rows = list(_described(model, with_defaults=model in _ASKED))
        plain = ", ".join(name for name, meaning in rows if not meaning)
        yield _listed(row for row in rows if row[1]) + f"\n- {plain}" * bool(plain)


def _described(model: type[BaseModel], *, with_defaults: bool) -> Iterator[tuple[str, str]]:
    """A field's meaning is the comment at the end of its line, or above it."""
    source = inspect.getsource(model)
    for name, field in model.model_fields.items():
        found = re.search(rf"^(?:    # (.*)\n)?    {name}: .*?(?:  # (.*))?$", source, re.MULTILINE)
        comment = found and (found[1] or found[2])
        literals = [each for each in (field.annotation, *get_args(field.annotation)) if get_origin(each) is Literal]
        values = ", ".join(f"`{value}`" for each in literals for value in get_args(each))
        default = f" ({field.default})" if with_defaults and field.default not in (None, (), {}, frozenset()) else ""
        meaning = "; ".join(filter(None, (values, comment)))
        yield f"`{name}`{default.replace('((', '(').replace('))', ')')}", meaning


def _listed(rows: Iterable[tuple[str, str]]) -> str:
    return "\n".join(f"- {flag}: {meaning}" for flag, meaning in rows)


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for file, text in pages().items():
        (FOLDER / file).write_text(text, encoding="utf-8")
