"""The flags that say what is planned and how. Each is declared once, and means the same in every command."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import asdict, dataclass, is_dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from restorer.cli import common

if TYPE_CHECKING:
    from restorer.plans import Options, Situation


def _places(flag: str, text: str) -> Any:
    return typer.Option(flag, metavar="ID...", help=text)


@dataclass(frozen=True)
class SituationFlags:
    fault: Annotated[list[str] | None, _places("--fault", "A faulted bus or line.")] = None
    work: Annotated[list[str] | None, _places("--work", "A bus or line to take out for planned work.")] = None
    open_: common.OpenOption = None
    close: common.CloseOption = None
    lock: common.LockOption = None
    energise: Annotated[list[str] | None, _places("--energise", "A place that is normally dark, and may be fed.")] = (
        None
    )
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="Follow the profiles from then, such as 2027-01-15T14:00.")
    ] = None
    hold_hours: Annotated[float | None, typer.Option(help="How long a plan must hold.  [default: 4]")] = None

    def situation(self) -> "Situation":
        from restorer.formats.text import validate
        from restorer.plans import Situation

        known = dict(common.situation_of(self.fault or [], self.open_, self.close, self.lock))
        more = {"work": self.work or (), "energise": self.energise or (), "at": self.at, "hold_hours": self.hold_hours}
        return validate(known | more, Situation, "the command line")


@dataclass(frozen=True)
class OptionFlags:
    budget_ms: common.BudgetOption = 250.0
    mode: Annotated[
        Literal["pareto", "weighted"], typer.Option("--search", help="A whole front, or one best plan.")
    ] = "pareto"
    objectives: Annotated[
        Literal["load", "balance", "losses"], typer.Option(help="A third objective, beside operations and load.")
    ] = "load"
    priority_weight: common.PriorityWeightOption = 20.0
    max_operations: common.OperationsOption = None
    remote_only: common.RemoteOnlyOption = False
    manual_radius: Annotated[int | None, typer.Option(help="Manual switches only this many sections away.")] = None
    emergency_ratings: common.EmergencyOption = False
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
    max_iterations: common.IterationsOption = None

    def options(self) -> "Options":
        return common.options_of(**asdict(self))


def with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Spread each parameter whose type is one of the classes above into that class's flags."""
    signature = inspect.signature(command)
    groups: dict[str, Any] = {
        name: p.annotation for name, p in signature.parameters.items() if is_dataclass(p.annotation)
    }
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}

    @functools.wraps(command)
    def spread(**values: Any) -> None:
        grouped = {name: group(**{flag: values.pop(flag) for flag in members[name]}) for name, group in groups.items()}
        command(**values, **grouped)

    parameters = [
        parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for name, own in signature.parameters.items()
        for parameter in (members[name].values() if name in groups else [own])
    ]
    spread.__dict__["__signature__"] = signature.replace(parameters=parameters)
    spread.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return spread
