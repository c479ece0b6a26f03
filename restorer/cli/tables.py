"""Readable tables on the terminal. Ids come from users' files, so none is read as markup or as a control code."""

import sys
import threading
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from restorer.cli.loading import stages_shown
from restorer.cli.order_text import plain
from restorer.network.model import Network
from restorer.network.sections import Sections
from restorer.plans import Options, PlanSet, Situation
from restorer.reports import plan_text
from restorer.reports.plan_tables import SUMMARY_HEADER, summary_row

if TYPE_CHECKING:
    from restorer.planning.planner import Planner

_PATIENCE_S = 4.0


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    rows = list(rows)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column, name in enumerate(header):
        numeric = all(
            row[column].replace(",", "").replace(".", "").lstrip("-").isdigit() or not row[column] for row in rows
        )
        table.add_column(Text(plain(name)), justify="right" if numeric else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(plain(cell)) for cell in row))
    console = Console(highlight=False, width=None if sys.stdout.isatty() else 120)
    if title:
        console.print(Text(plain(title), style="bold"))
    console.print(table)


def ready_planner(network: Network, options: Options | None = None, situation: Situation | None = None) -> "Planner":
    """Build and warm a planner. If that takes long, the kernels are compiling: say so."""
    from restorer.planning.planner import Planner

    message = "Getting ready. The first run compiles the kernels, which takes about a minute; later runs do not."
    notice = threading.Timer(_PATIENCE_S, lambda: print(message, file=sys.stderr, flush=True))
    notice.start()
    try:
        with stages_shown("building the planner"):
            planner = Planner(network)
            if situation:  # a mistyped id should not wait for the compiler
                _check_ids(planner.sections, situation)
            planner.warm_up(options or Options())
    finally:
        notice.cancel()
    return planner


def _check_ids(sections: Sections, situation: Situation) -> None:
    for place in (*situation.faults, *situation.work, *situation.energise):
        sections.locate(place)
    for switch in (*situation.switches, *situation.locked):
        sections.switch(switch)


def print_plan_set(plan_set: PlanSet, rank: int = 1) -> None:
    print_table(plan_text.title(plan_set), SUMMARY_HEADER, map(summary_row, plan_set.plans))
    print(plain("\n".join(plan_text.remarks(plan_set, rank))), end="\n\n", flush=True)
