"""The errors that a user can cause. The command line prints them without a traceback and exits with 2."""

import importlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING

from restorer.input_limits import MAX_ELEMENTS, MAX_FINDINGS

if TYPE_CHECKING:
    from pydantic import ValidationError


class RestorerError(Exception):
    """The root of every error that restorer raises on purpose."""


class InputError(RestorerError):
    """A file, argument or message cannot be used. The text names where, and why."""


class DivergedError(RestorerError):
    """A power flow has no solution, or none was found."""


@dataclass(frozen=True)
class Finding:
    """One thing wrong with a file."""

    element: str
    field: str
    problem: str

    def __str__(self) -> str:
        return ": ".join(part for part in (self.element, self.field, self.problem) if part)


class FindingsError(InputError):
    """Everything that is wrong with one file."""

    def __init__(self, origin: str, findings: Iterable[Finding]) -> None:
        super().__init__(origin, tuple(findings))
        self.origin: str = origin
        self.findings: tuple[Finding, ...] = self.args[1]

    def __str__(self) -> str:
        count = f"{len(self.findings)} problem{'s' * (len(self.findings) != 1)}"
        more = [f"and {len(self.findings) - MAX_FINDINGS} more"] * (len(self.findings) > MAX_FINDINGS)
        return "\n  ".join([f"{self.origin}: {count}", *map(str, self.findings[:MAX_FINDINGS]), *more])


def model_findings(error: "ValidationError") -> Iterator[Finding]:
    """What pydantic found, each with the path to its field. Positions in a list count from 1."""
    if error.error_count() > MAX_ELEMENTS:  # to list them would fill the memory
        yield Finding("", "", f"has {error.error_count():,} faulty fields; is it the right kind of file?")
        return
    for entry in error.errors(include_url=False)[:MAX_FINDINGS]:
        field = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in entry["loc"])
        known = {
            "missing": "is missing",
            "extra_forbidden": "is not a known field",
            "value_error": entry["msg"].removeprefix("Value error, "),
            "model_type": "should be an object",
        }
        problem = known.get(entry["type"]) or f"{entry['msg'].removeprefix('Input ')}, not {entry['input']!r:.60}"
        yield Finding("", field.removeprefix("."), problem)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        advice = f"in the restorer checkout, run: pip install '.[{extra}]'"
        raise InputError(f"this needs the '{extra}' extra ({error}); {advice}") from error
