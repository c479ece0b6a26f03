"""Readable tables on the terminal. Ids come from users' files, so none is read as markup or as a control code."""

import gc
import re
import shutil
import sys
import textwrap
import threading
from collections.abc import Iterable, Iterator, Sequence
from itertools import zip_longest
from typing import TYPE_CHECKING

from rich.cells import cell_len

from restorer.cli.loading import stages_shown
from restorer.cli.order_text import plain
from restorer.garbage_collection import no_collection
from restorer.network.model import Network
from restorer.network.sections import Sections
from restorer.plans import Options, PlanSet, Situation
from restorer.reports import plan_text
from restorer.reports.plan_tables import SUMMARY_HEADER, summary_row

if TYPE_CHECKING:
    from restorer.planning.planner import Planner

_PATIENCE_S = 4.0
_GAP, _WIDTH, _LEAST_WIDTH = "   ", 120, 8


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Numbers stand flush right, and the widest columns wrap. rich would take seconds over a large network's list."""
    cells = [list(map(plain, row)) for row in (header, *rows)]
    columns = list(zip(*cells, strict=True))
    numeric = [all(re.fullmatch(r"(-?[\d,.]+)?", cell) for cell in column[1:]) for column in columns]
    widths = [max(map(cell_len, column)) for column in columns]
    room = (shutil.get_terminal_size().columns if sys.stdout.isatty() else _WIDTH) - len(_GAP) * (len(widths) - 1)
    while sum(widths) > room and max(widths) > _LEAST_WIDTH:
        widths[widths.index(max(widths))] -= 1

    def lines(row: Sequence[str]) -> Iterator[str]:
        for parts in zip_longest(*map(_wrapped, row, widths), fillvalue=""):
            blanks = (" " * (width - cell_len(part)) for part, width in zip(parts, widths, strict=True))
            padded = zip(parts, blanks, numeric, strict=True)
            yield _GAP.join(blank + part if right else part + blank for part, blank, right in padded).rstrip()

    rule = ("─" if "utf" in sys.stdout.encoding.lower() else "-") * len(_GAP.join(" " * each for each in widths))
    body = (line for row in cells[1:] for line in lines(row))
    print(*[plain(title)] * bool(title), *lines(cells[0]), rule, *body, sep="\n", flush=True)


def _wrapped(cell: str, width: int) -> list[str]:
    fits = cell_len(cell) <= width and "\n" not in cell
    return [cell] if fits else textwrap.wrap(cell, width, break_on_hyphens=False)


@no_collection()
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
    gc.freeze()  # all this stays, and a collection that walked it would come out of the first budget
    return planner


def _check_ids(sections: Sections, situation: Situation) -> None:
    for place in (*situation.faults, *situation.work, *situation.energise):
        sections.locate(place)
    for switch in (*situation.switches, *situation.locked):
        sections.switch(switch)


def print_plan_set(plan_set: PlanSet, rank: int = 1) -> None:
    print_table(plan_text.title(plan_set), SUMMARY_HEADER, map(summary_row, plan_set.plans))
    print(plain("\n".join(plan_text.remarks(plan_set, rank))), end="\n\n", flush=True)
