"""What a release offers to programs, as plain data: flags, Python signatures, fields, topics and JSON output.

To record a release, run this file with that release installed: `python surface.py > released-VERSION.json`.
"""

import importlib
import inspect
import json
import re
import subprocess
import sys
import tempfile
from contextlib import chdir

import typer
from pydantic import BaseModel
from typer.testing import CliRunner

from restorer.cli.main import app

CALLS = [
    "restorer.formats.load:load_network",
    "restorer.planning.planner:Planner",
    *(f"restorer.planning.planner:Planner.{name}" for name in ("warm_up", "plan", "check", "route")),
    *(f"restorer.planning.planner:Planner.{name}" for name in ("split", "plan_all", "reconfigure")),
]
MODULES = ["restorer.plans", "restorer.network.model", "restorer.errors"]
COMMAND_LINES = [
    "check tutorial",
    "flow tutorial",
    "plan tutorial --fault A1 --lock T1 --lock T4 --max-iterations 20",
    "plan tutorial-rural --fault A3 --voltage-support --max-iterations 20",
    "study tutorial --max-iterations 20",
    "reconfigure tutorial --max-iterations 20",
    "certify tutorial --fault A1 --lock T1 --lock T4 --max-operations 2 --max-iterations 20",
    "margin tutorial --fault A2 --plan 2",
    "headroom tutorial --population 4 --generations 1",
    "voltvar tutorial-rural --evaluations 20",
    "dispatch matpower:case9 --population 8 --generations 2",
    "drill simple-fault",
]


def commands():
    def described(parameter):
        usage, _ = parameter.get_help_record(typer.Context(root)) or ("", "")
        default = parameter.default if isinstance(parameter.default, bool | int | float | str) else None
        choices = re.findall(r"\w+(?=\|)|(?<=\|)\w+", usage)
        return {"required": parameter.required, "default": default, "choices": choices, "many": parameter.multiple}

    def of(command):
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        options = [each for each in command.params if each not in arguments]
        return {f"argument {number}": described(each) for number, each in enumerate(arguments, 1)} | {
            flag: described(each) | {"takes_value": not each.is_flag}
            for each in options
            for flag in each.opts + each.secondary_opts
        }

    root = typer.main.get_command(app)
    return {name: of(root.get_command(None, name)) for name in root.list_commands(None)}


def calls():
    def of(path):
        module, _, names = path.partition(":")
        found = importlib.import_module(module)
        for name in names.split("."):
            found = getattr(found, name)
        return {
            each.name: {"required": each.default is each.empty}
            | ({} if each.kind == each.KEYWORD_ONLY else {"position": position})
            for position, each in enumerate(inspect.signature(found).parameters.values())
        }

    return {path: of(path) for path in CALLS}


def classes():
    def of(cls):
        if not issubclass(cls, BaseModel):
            return {base.__name__: {} for base in cls.__mro__ if issubclass(base, Exception)}
        return {
            name: {"required": field.is_required()}
            | ({"default": field.default} if isinstance(field.default, bool | int | float | str) else {})
            for name, field in cls.model_fields.items()
        }

    return {
        f"{module}:{name}": of(cls)
        for module in MODULES
        for name, cls in inspect.getmembers(importlib.import_module(module), inspect.isclass)
        if cls.__module__.startswith("restorer") and not name.startswith("_")
    }


def topics():
    """The fields of each topic's payload, with the values that each may take."""
    document = json.loads(subprocess.check_output([sys.executable, "-m", "restorer.wire.asyncapi"]))

    def fields(schema, path, within):
        if reference := schema.get("$ref"):
            target = document
            for part in reference.split("/")[1:]:
                target = target[part]
            yield from () if reference in within else fields(target, path, (*within, reference))
        yield from (f"{path}={value}" for value in schema.get("enum", [schema["const"]] if "const" in schema else ()))
        for name, inner in schema.get("properties", {}).items():
            yield f"{path}.{name}"
            yield from fields(inner, f"{path}.{name}", within)
        same_place = [*schema.get("anyOf", ()), *schema.get("oneOf", ()), *schema.get("messages", {}).values()]
        for inner in [*same_place, *map(schema.get, ("payload", "items", "additionalProperties"))]:
            yield from fields(inner, path, within) if isinstance(inner, dict) else ()

    return {each["address"]: sorted(set(fields(each, "", ()))) for each in document["channels"].values()}


def output(command_line):
    """Each field of the command's JSON, with its type. A field that is null counts as present."""

    def fields(value, path):
        if isinstance(value, dict):
            for name, inner in value.items():
                yield f"{path}.{name}"
                yield from fields(inner, f"{path}.{'*' if '_by_' in path else name}")
        elif isinstance(value, list):
            yield from (field for inner in value for field in fields(inner, f"{path}[]"))
        elif value is not None:
            yield f"{path}: {'number' if type(value) in (int, float) else type(value).__name__}"

    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        result = CliRunner().invoke(app, [*command_line.split(), "--json"], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    found = {field for line in result.stdout.splitlines() for field in fields(json.loads(line), "")}
    return sorted(field for field in found if "_by_" not in field.rpartition(".")[0] or "*" in field)


if __name__ == "__main__":
    parts = {part.__name__: part() for part in (commands, calls, classes, topics)}
    parts["output"] = {line: output(line) for line in COMMAND_LINES}
    entries = {part: [f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in each.items()] for part, each in parts.items()}
    print("{" + ",\n".join(f'"{part}": {{\n' + ",\n".join(lines) + "\n}" for part, lines in entries.items()) + "}")
