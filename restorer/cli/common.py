"""Arguments that several commands share."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from restorer.errors import InputError

if TYPE_CHECKING:
    from restorer.network.model import Network
    from restorer.plans import Plan, PlanSet

NetworkArgument = Annotated[
    str,
    typer.Argument(
        metavar="NETWORK",
        help="A file, a folder of tables, a bundled feeder's name, pandapower:NAME, matpower:NAME or simbench:CODE.",
    ),
]
OverlayOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A file of priorities, ratings and more to lay over NETWORK.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON alone.")]
BudgetOption = Annotated[float, typer.Option(help="The time budget, in milliseconds.")]
SeedOption = Annotated[int, typer.Option(min=0, help="The seed of the search.")]
PlanOption = Annotated[
    int | None, typer.Option("--plan", metavar="RANK", min=1, help="Which of the plans.  [default: 1]")
]


def open_network(source: str, overlay: Path | None = None, *, radial: bool = True) -> "Network":
    """Load a NETWORK argument, and print its warnings."""
    from restorer.cli.loading import stages_shown
    from restorer.formats.load import load_network

    with stages_shown(f"reading {source}"):
        network = load_network(source, overlay=overlay, radial=radial)
    for note in network.notes:
        if note.kind == "warning":
            print(f"warning: {source}: {note.text}", file=sys.stderr)
    return network


def ranked(plan_set: "PlanSet", rank: int | None) -> "Plan":
    if (rank or 1) > len(plan_set.plans):
        raise InputError(f"--plan {rank}: the plans have ranks 1 to {len(plan_set.plans)}")
    return plan_set.plans[(rank or 1) - 1]
