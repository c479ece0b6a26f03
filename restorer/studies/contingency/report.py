"""A study's findings as tables, as a CSV file and as an HTML page."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from restorer.formats.tables.csv_file import write_csv
from restorer.plans import Options
from restorer.reports.charts import bar_chart
from restorer.reports.page import Cell, figures, paragraph, section, table, write_page
from restorer.studies.contingency.weak_spots import Outcome, Tally, WeakSpots

_BARS, _ROWS = 12, 500


class Ranking(NamedTuple):
    """A table with the worst or the largest first. Each row starts with a name and the amount that ranks it."""

    title: str
    header: Sequence[str]
    rows: Sequence[tuple[str, float, *tuple[Cell, ...]]]


def headline(spots: WeakSpots) -> dict[str, Cell]:
    short = spots.worst_cases()
    return {
        "Cases": len(spots.outcomes),
        "Leave no healthy load dark": len(spots.outcomes) - len(short),
        "Most left dark, kW": max((row.unserved_kw for row in short), default=0),
        "Cut off by the budget": sum(row.status == "budget" for row in spots.outcomes),
    }


def rankings(spots: WeakSpots) -> list[Ranking]:
    """Those that have any rows."""
    worst = Ranking(
        "Load that cannot be restored",
        ("Case", "Weighted kW dark", "kW dark", "Customers", "Main cause", "Limit"),
        [
            (row.case, row.weighted_unserved_kw, row.unserved_kw, row.unserved_customers, row.cause, row.limit)
            for row in spots.worst_cases()
        ],
    )
    tables = [
        worst,
        _ranked("Why load stays dark", ("Cause", "kW dark, all cases", "Cases"), spots.causes),
        _ranked("Limits that bind", ("Limit", "kW dark, all cases", "Cases"), spots.limits),
        _ranked("Ties that matter most", ("Tie", "kW carried, all cases", "Cases"), spots.ties),
    ]
    return [ranking for ranking in tables if ranking.rows]


def write_outcomes(path: Path, spots: WeakSpots) -> None:
    write_csv(path, [Outcome._fields, *spots.outcomes])


def write_report(path: Path, spots: WeakSpots, options: Options) -> None:
    chosen = options.model_dump(exclude_defaults=True) | {"budget_ms": options.budget_ms, "seed": options.seed}
    settings = ", ".join(f"{name} = {value}" for name, value in chosen.items())
    blocks = [
        paragraph(f"Each case counts with its first-ranked plan. Faulted sections' own load is left out. {settings}."),
        figures(headline(spots)),
    ]
    for title, header, rows in rankings(spots):
        chart = bar_chart([(row[0], row[1]) for row in rows[:_BARS]], header[1])
        more = [f"The first {_ROWS} of {len(rows):,} are shown."] if len(rows) > _ROWS else []
        blocks.append(section(title, chart, table(header, rows[:_ROWS]), *more))
    counts = sorted(Counter(row.operations for row in spots.outcomes).items())
    blocks.append(section("Cases by number of operations", bar_chart([(str(k), n) for k, n in counts], "Cases")))
    write_page(path, f"Contingency study of {spots.sections.network.name}", *blocks)


def _ranked(title: str, header: Sequence[str], tallies: Mapping[str, Tally]) -> Ranking:
    rows = [(name, tally.kw, tally.cases) for name, tally in tallies.items()]
    return Ranking(title, header, sorted(rows, key=lambda row: -row[1]))
