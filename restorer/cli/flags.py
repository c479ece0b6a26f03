"""The flags that say what is planned and how. Each is declared once, and means the same in every command."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import asdict, dataclass, is_dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args, get_origin

import typer

from restorer.cli import common
from restorer.errors import InputError

if TYPE_CHECKING:
    from restorer.plans import Options, Situation


_ORIGIN = "the command line"
_Several = list[str] | None


def _switches(flag: str, text: str) -> Any:
    return typer.Option(flag, metavar="SW...", help=text)


def _places(flag: str, text: str) -> Any:
    return typer.Option(flag, metavar="ID...", help=text)


@dataclass(frozen=True)
class SituationFlags:
    fault: Annotated[_Several, _places("--fault", "A faulted bus or line.")] = None
    work: Annotated[_Several, _places("--work", "A bus or line to take out for planned work.")] = None
    open_: Annotated[_Several, _switches("--open", "A switch that stands open.")] = None
    close: Annotated[_Several, _switches("--close", "A switch that stands closed.")] = None
    lock: Annotated[_Several, _switches("--lock", "A switch never to operate.")] = None
    energise: Annotated[_Several, _places("--energise", "A place that is normally dark, and may be fed.")] = None
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="Follow the profiles from then, such as 2027-01-15T14:00.")
    ] = None
    hold_hours: Annotated[float | None, typer.Option(help="How long a plan must hold.  [default: 4]")] = None

    def situation(self) -> "Situation":
        from restorer.formats.text import validate
        from restorer.plans import Situation

        if both := sorted({*(self.open_ or ())} & {*(self.close or ())}):
            raise InputError(f"switch {both[0]!r} is given as both open and closed")
        fields = {
            "faults": self.fault,
            "work": self.work,
            "switches": dict.fromkeys(self.open_ or (), "open") | dict.fromkeys(self.close or (), "closed"),
            "locked": self.lock,
            "energise": self.energise,
            "at": self.at,
            "hold_hours": self.hold_hours,
        }
        return validate({name: value for name, value in fields.items() if value is not None}, Situation, _ORIGIN)


@dataclass(frozen=True)
class OptionFlags:
    budget_ms: common.BudgetOption = 250.0
    mode: Annotated[
        Literal["pareto", "weighted"], typer.Option("--search", help="A plan for each number of operations, or one.")
    ] = "pareto"
    objectives: Annotated[
        Literal["load", "balance", "losses"], typer.Option(help="A third objective, beside operations and load.")
    ] = "load"
    priority_weight: Annotated[float, typer.Option(help="How many times a priority load counts.")] = 20.0
    max_operations: Annotated[int | None, typer.Option(help="At most this many, beyond isolation.")] = None
    remote_only: Annotated[bool, typer.Option("--remote-only", help="Operate no manual switch.")] = False
    manual_radius: Annotated[int | None, typer.Option(help="Manual switches only this many sections away.")] = None
    emergency_ratings: Annotated[
        bool, typer.Option("--emergency-ratings", help="Load equipment up to its emergency rating.")
    ] = False
    allowance_pu: Annotated[float, typer.Option(help="How much worse an inherited voltage may get.")] = 0.005
    allowance_share: Annotated[float, typer.Option(help="The same for an overload, as a share of the rating.")] = 0.02
    close_before_open: Annotated[bool, typer.Option("--close-before-open", help="Transfer load live.")] = False
    shed_for_priority: Annotated[bool, typer.Option("--shed-for-priority", help="Shed load for priority load.")] = False
    least_margin: Annotated[float | None, typer.Option(help="The least loading margin, such as 1.1.")] = None
    voltage_support: Annotated[
        bool, typer.Option("--voltage-support", help="Also set taps, capacitors and generators' reactive power.")
    ] = False
    islands: Annotated[bool, typer.Option("--islands", help="Let grid-forming units carry what no tie can.")] = False
    seed: common.SeedOption = 0
    max_iterations: Annotated[
        int | None,
        typer.Option(min=0, help="Stop after this many iterations, not by the clock: the run is then repeatable."),
    ] = None

    def options(self) -> "Options":
        from restorer.formats.text import validate
        from restorer.plans import Options

        return validate(asdict(self), Options, _ORIGIN)


class Except:
    """In `Annotated[OptionFlags, Except("islands", budget_ms=50)]`: flags to leave out, and other defaults."""

    def __init__(self, *lacks: str, **defaults: object) -> None:
        self.lacks, self.defaults = lacks, defaults


def with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Spread each parameter whose type is a dataclass of flags, such as those above, into its flags."""
    signature = inspect.signature(command)
    groups: dict[str, Any] = {}
    members: dict[str, list[inspect.Parameter]] = {}
    for name, own in signature.parameters.items():
        group, changes, *_ = (
            get_args(own.annotation) if get_origin(own.annotation) is Annotated else (own.annotation, Except())
        )
        if isinstance(group, type) and is_dataclass(group):
            flags = [flag for flag in inspect.signature(group).parameters.values() if flag.name not in changes.lacks]
            groups[name] = group
            members[name] = [flag.replace(default=changes.defaults.get(flag.name, flag.default)) for flag in flags]

    @functools.wraps(command)
    def spread(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{flag.name: values.pop(flag.name) for flag in members[name]})
        command(**values)

    parameters = [
        parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for name, own in signature.parameters.items()
        for parameter in members.get(name, [own])
    ]
    spread.__dict__["__signature__"] = signature.replace(parameters=parameters)
    spread.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return spread
