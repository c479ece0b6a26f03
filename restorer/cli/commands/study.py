import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from restorer.cli.common import JsonOption, NetworkArgument, OverlayOption, open_network
from restorer.cli.flags import Except, OptionFlags, SituationFlags, with_flags
from restorer.cli.outputs import check_outputs, network_files
from restorer.cli.streams import nobody_reads
from restorer.errors import InputError

if TYPE_CHECKING:
    from restorer.studies.contingency.weak_spots import Outcome, WeakSpots

_Item = TypeVar("_Item")
_ROWS_SHOWN = 10


@with_flags
def study(
    network: NetworkArgument,
    what: Annotated[SituationFlags, Except("fault", "work", "energise")],
    how: OptionFlags,
    cases: Annotated[Path | None, typer.Option(metavar="FILE", help="A file of cases, one JSON object a line.")] = None,
    pairs: Annotated[bool, typer.Option("--pairs", help="Fault every pair of sections.")] = False,
    threads: Annotated[int, typer.Option(min=1, max=256, help="How many cases to plan at once.")] = 1,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Plan on this Dask cluster.")] = None,
    resume: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Keep finished cases in this file, and skip those in it.")
    ] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a row for each case to this file.")] = None,
    html: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a report with charts to this file.")] = None,
    overlay: OverlayOption = None,
    json: JsonOption = False,
) -> None:
    """Plan for a fault in every section, or for each case of a file, and sum up the weak spots."""
    from restorer.cli.order_text import plain
    from restorer.cli.tables import ready_planner
    from restorer.network.sections import Sections
    from restorer.studies.contingency import report
    from restorer.studies.contingency.cases import Sweep, read_cases
    from restorer.studies.contingency.resume import open_resume_file
    from restorer.studies.contingency.run import run_study
    from restorer.studies.contingency.weak_spots import WeakSpots
    from restorer.studies.contingency.workers import dask_workers, local_workers

    if cases and pairs:
        raise InputError("give --cases or --pairs, not both")
    if scheduler and threads > 1:
        raise InputError("give --threads or --scheduler, not both: a cluster's workers have their own threads")
    check_outputs([resume, csv, html], [*network_files(network, overlay), cases])
    shared, options = what.situation(), how.options()
    model = open_network(network, overlay)
    sections = Sections(model)
    chosen = read_cases(cases, sections) if cases else Sweep(sections, 2 if pairs else 1)
    spots = WeakSpots(sections)
    with ExitStack() as stack:
        finished = stack.enter_context(open_resume_file(resume, model, options)) if resume else None
        workers = stack.enter_context(
            dask_workers(scheduler, model, options)
            if scheduler
            else local_workers(ready_planner(model, options, shared), options, threads)
        )
        results = run_study((case.within(shared) for case in chosen), workers, finished)
        for case, plan_set in _with_progress(results, len(chosen)):
            outcome = spots.add(case, plan_set)
            print(plan_set.model_dump_json() if json else plain(_line(outcome)), flush=True)
            if nobody_reads() and not (csv or html or resume):
                return
    if csv:
        report.write_outcomes(csv, spots)
    if html:
        report.write_report(html, spots, options)
    if not json:
        _print_weak_spots(spots)


def _with_progress(items: Iterable[_Item], total: int) -> Iterator[_Item]:
    """The bar is drawn between cases. A thread that drew it would take time from the searches."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    progress = Progress(
        "Cases",
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(elapsed_when_finished=True),
        console=Console(stderr=True, soft_wrap=True),
        auto_refresh=False,
        redirect_stdout=sys.stdout.isatty(),
    )
    with progress:
        yield from progress.track(items, total)


def _line(outcome: "Outcome") -> str:
    why = f" ({outcome.limit or outcome.cause})" if outcome.cause else ""
    return (
        f"{outcome.case}: {outcome.operations} operation{'s' * (outcome.operations != 1)},"
        f" {outcome.restored_kw:,.0f} kW restored, {outcome.unserved_kw:,.0f} kW dark{why}"
    )


def _print_weak_spots(spots: "WeakSpots") -> None:
    from restorer.cli.tables import print_table
    from restorer.reports.page import shown
    from restorer.studies.contingency.report import headline, rankings

    print("", *(f"{label}: {shown(value)}" for label, value in headline(spots).items()), sep="\n")
    for title, header, rows in rankings(spots):
        more = f" (the first {_ROWS_SHOWN} of {len(rows):,})" if len(rows) > _ROWS_SHOWN else ""
        print()
        print_table(title + more, header, [list(map(shown, row)) for row in rows[:_ROWS_SHOWN]])
