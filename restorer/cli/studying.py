"""What `margin`, `headroom`, `voltvar` and `dispatch` share: the state to study, progress, and output."""

import json
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from restorer.cli.common import open_network, ranked
from restorer.cli.flags import Except, OptionFlags, SituationFlags
from restorer.errors import InputError

if TYPE_CHECKING:
    from restorer.network.model import Frozen
    from restorer.plans import Plan
    from restorer.studies.search.effort import Effort
    from restorer.studies.state import State

# The flags that choose the plan after which to study. The budget, the seed and the iterations are the study's own.
PlanningFlags = Annotated[OptionFlags, Except("budget_ms", "seed", "max_iterations", "islands")]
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
    source: str,
    overlay: Path | None,
    what: SituationFlags,
    how: OptionFlags,
    rank: int | None,
    load_factor: float,
    *,
    assume_taps: bool = False,
) -> Subject:
    from restorer.cli.tables import ready_planner
    from restorer.studies.controls import with_assumed_taps
    from restorer.studies.normal_state import given_state, state_text
    from restorer.studies.state import State

    require_amount("--load-factor", load_factor)
    situation, options = what.situation(), how.options()
    places = ", ".join([*situation.faults, *situation.work])
    if not places and (rank or what.lock or what.energise or what.hold_hours is not None or how != OptionFlags()):
        raise InputError("--plan, --lock and the options of planning choose a plan, so they need --fault or --work")
    network = open_network(source, overlay, radial=bool(places))
    network = with_assumed_taps(network) if assume_taps else network
    if places:
        planner = ready_planner(network, options, situation)
        plan = ranked(planner.plan(situation, options), rank)
        state = State(planner.grid, *planner.after(situation, plan.steps, options))
        title = f"{network.name}, after plan {plan.rank} for {places} ({plan.operations} operations)"
    else:
        state, plan, title = State.normal(network), None, f"{network.name}, {state_text(situation)}"
        closed, conditions = given_state(state.grid.sections, situation)
        state = replace(state, closed=closed, conditions=conditions)
    conditions = replace(state.conditions, load_scale=state.conditions.load_scale * load_factor)
    title += f", at {load_factor:g} times its load" * (load_factor != 1)
    return Subject(replace(state, conditions=conditions), plan, title)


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
