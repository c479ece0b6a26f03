"""Readable tables on the terminal. Ids come from users' files, so none is read as markup or as a control code."""

import sys
import threading
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from restorer.cli.loading import stages_shown
from restorer.cli.order_text import plain, steps_text, work_and_island_lines
from restorer.network.model import Network
from restorer.planning.planner import Planner
from restorer.plans import DarkArea, Options, Plan, PlanSet

_STATUS = {"proven": "proven best", "converged": "converged", "budget": "cut off by the budget"}
_MOST_NAMES = 6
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


def ready_planner(network: Network, options: Options | None = None) -> Planner:
    """Build and warm a planner. If that takes long, the kernels are compiling: say so."""
    message = "Getting ready. The first run compiles the kernels, which takes about a minute; later runs do not."
    notice = threading.Timer(_PATIENCE_S, lambda: print(message, file=sys.stderr, flush=True))
    notice.start()
    try:
        with stages_shown("building the planner"):
            planner = Planner(network)
            planner.warm_up(options or Options())
    finally:
        notice.cancel()
    return planner


def print_plan_set(plan_set: PlanSet) -> None:
    status = _STATUS[plan_set.status]
    if plan_set.status != "proven" and plan_set.proven_up_to is not None:
        status += f", proven best up to {plan_set.proven_up_to} operations"
    cause = f"Fault at {', '.join(plan_set.faults)}" if plan_set.faults else "No fault"
    if plan_set.work:
        cause = f"Work at {', '.join(plan_set.work)}" + f". {cause}" * bool(plan_set.faults)
    tripped = [*(f"{switch} tripped" for switch in plan_set.tripped), *(f"{s} lost" for s in plan_set.lost_sources)]
    cause += f" ({_some(tripped)})" if tripped else ""
    count = f"{len(plan_set.plans)} plan{'s' * (len(plan_set.plans) != 1)}"
    header = ("Rank", "Ops", "Restored kW", "Dark kW", "Min V pu", "Margin", "Steps")
    print_table(f"{cause}: {count} in {plan_set.compute_ms:.1f} ms, {status}", header, map(_row, plan_set.plans))
    best = plan_set.plans[0]
    lines = [f"Rank 1 is tightest at {best.tightest}."] if best.tightest else []
    lines += [f"Rank 1 interrupts {_some(best.interrupted)} while it switches."] if best.interrupted else []
    lines += [f"Rank 1 leaves {_some(area.sections)} dark ({area.kw:,.0f} kW): {why_dark(area)}." for area in best.dark]
    if plan_set.inherited:
        lines.append(f"Beyond a limit already: {_some([str(r) for r in plan_set.inherited], 2)}.")
    if used := best.uses_allowance:
        lines.append(f"Rank 1 uses the allowance for that: {str(used).replace(', limit ', ', from ')}.")
    print(plain("\n".join([*lines, *work_and_island_lines(plan_set), *plan_set.notes])), end="\n\n", flush=True)


def why_dark(area: DarkArea) -> str:
    return {
        "faulted zone": "it lies in the faulted zone",
        "kept dark": area.reason or "it is kept dark",
        "no tie": "no tie reaches it",
        "locked": f"its tie {area.tie} may not be operated",
        "phases": f"its tie {area.tie} lacks a phase",
        "limit": f"closing {area.tie} " + (f"is refused: {area.reason}" if area.reason else f"would put {area.limit}"),
        "more operations": f"it would take more operations, through {area.tie}",
    }[area.cause]


def _row(plan: Plan) -> tuple[str, ...]:
    margin = "" if plan.loading_margin is None else f"{plan.loading_margin:.2f}"
    figures = f"{plan.restored_kw:,.0f}", f"{plan.unserved_kw:,.0f}", f"{plan.v_min_pu:.3f}", margin
    return str(plan.rank), str(plan.operations), *figures, steps_text(plan.steps)


def _some(names: Sequence[str], most: int = _MOST_NAMES) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
