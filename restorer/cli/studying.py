"""What `margin`, `headroom`, `voltvar` and `dispatch` share: the state to study, progress, and output."""

import json
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from restorer.errors import InputError

if TYPE_CHECKING:
    from restorer.network.model import Frozen, Network
    from restorer.plans import Plan
    from restorer.studies.search.effort import Effort
    from restorer.studies.state import State

FaultOption = Annotated[
    list[str] | None, typer.Option("--fault", metavar="ID...", help="Study the state after a plan for this fault.")
]
PlanOption = Annotated[int | None, typer.Option(metavar="RANK", min=1, help="Which plan for the faults. [default: 1]")]
LoadOption = Annotated[float, typer.Option(help="Multiply every load by this, after planning.")]
AssumeTapsOption = Annotated[
    bool, typer.Option("--assume-taps", help="Give transformers with no tap changer 16 taps of 0.625 % either way.")
]
_Result = TypeVar("_Result", bound="Frozen")


@dataclass(frozen=True)
class Subject:
    state: "State"
    plan: "Plan | None"
    title: str

    def show(self, result: _Result, as_json: bool, as_text: Callable[[_Result], None]) -> None:
        from restorer.cli.network_text import print_lines

        if as_json:
            plan = self.plan.model_dump(mode="json") if self.plan else None
            print(json.dumps({"network": self.state.grid.network.name, **result.model_dump(mode="json"), "plan": plan}))
        else:
            print_lines([self.title])
            as_text(result)


def require_amount(flag: str, value: float) -> None:
    if not 0 <= value < math.inf:
        raise InputError(f"{flag} should be a number from 0 up, not {value:g}")


def choose_subject(
    network: "Network",
    faults: list[str] | None,
    rank: int | None,
    opened: list[str] | None,
    locked: list[str] | None,
    load_factor: float,
) -> Subject:
    from restorer.studies.state import State

    require_amount("--load-factor", load_factor)
    if faults:
        state, plan = _after_plan(network, faults, rank or 1, opened or [], locked or [])
        title = f"{network.name}, after plan {plan.rank} for {', '.join(faults)} ({plan.operations} operations)"
    elif rank or opened or locked:
        raise InputError("--plan, --open and --lock choose a plan, so they need --fault")
    else:
        state, plan, title = State.normal(network), None, f"{network.name}, in its normal state"
    conditions = replace(state.conditions, load_scale=state.conditions.load_scale * load_factor)
    title += f", at {load_factor:g} times its load" * (load_factor != 1)
    return Subject(replace(state, conditions=conditions), plan, title)


def _after_plan(
    network: "Network", faults: list[str], rank: int, opened: list[str], locked: list[str]
) -> tuple["State", "Plan"]:
    from restorer.cli.tables import ready_planner
    from restorer.plans import Options, Situation
    from restorer.studies.state import State

    planner, options = ready_planner(network), Options()
    situation = Situation(faults=tuple(faults), switches=dict.fromkeys(opened, "open"), locked=frozenset(locked))
    plans = planner.plan(situation, options).plans
    if rank > len(plans):
        raise InputError(f"--plan {rank}: the plans for these faults have ranks 1 to {len(plans)}")
    return State(planner.grid, *planner.after(situation, plans[rank - 1].steps, options)), plans[rank - 1]


@contextmanager
def effort_shown(seed: int, budget_ms: float) -> Iterator["Effort"]:
    """Draws progress on standard error, if that is a terminal."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    from restorer.studies.search.effort import Effort

    if not budget_ms > 0:
        raise InputError(f"--budget-ms should be above 0, not {budget_ms:g}")
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar:
        task = bar.add_task("loading the solvers, which compile on first use", total=None)
        yield Effort(seed, budget_ms, lambda name, share: bar.update(task, description=name, completed=share, total=1))
