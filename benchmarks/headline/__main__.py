"""Measures the headline figures side by side, and writes their tables and the plot of plan quality against time."""

import argparse
import gc
import os
import platform
import re
import tempfile
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

from benchmarks.headline.common import Row, say
from benchmarks.headline.flows import full_flow_row, topology_row
from benchmarks.headline.quality import Quality
from benchmarks.headline.race import clock_row, race, race_row, race_table
from benchmarks.headline.scale import scale_rows
from benchmarks.headline.suites import drawn_suite, folder_suite

_PARTS = ("search", "flows", "scale")


class Size(NamedTuple):
    networks: Sequence[str]
    raced: int  # cases of each network
    solver_s: float
    cases: int  # of each network, for the plot
    budgets_ms: Sequence[float]
    repeats: int
    buses: int
    loadings: int


_FULL = Size(
    ("town", "county", "matpower:case118zh", "matpower:case136ma", "matpower:case533mt_hi"),
    raced=2,
    solver_s=10,
    cases=8,
    budgets_ms=(2, 5, 10, 25, 100, 250),
    repeats=20,
    buses=100_000,
    loadings=5,
)
_QUICK = Size(
    ("tutorial", "matpower:case118zh"), 1, solver_s=3, cases=2, budgets_ms=(5, 25), repeats=3, buses=21_000, loadings=1
)


def main() -> None:
    arguments = _parse()
    size = _QUICK if arguments.quick else _FULL
    size = size._replace(raced=arguments.raced or size.raced, solver_s=arguments.solver_seconds or size.solver_s)
    arguments.out.mkdir(parents=True, exist_ok=True)
    rows: list[Row] = []
    details: list[str] = []
    with tempfile.TemporaryDirectory() as scratch:
        if "flows" in arguments.only:
            say("Power flows")
            rows += [topology_row(size.repeats), full_flow_row(size.repeats)]
        if "scale" in arguments.only:
            say("Large networks")
            rows += scale_rows(size.buses, size.cases, size.loadings, Path(scratch))
        if "search" in arguments.only:
            (first, *others), details = _search(size, arguments, Path(scratch))
            rows = [first, *rows, *others]
    verdicts = {True: "yes", False: "**no**", None: ""}
    table = [("Measure", "Against", "Target", "Result", "Met"), *((*row[:-1], verdicts[row.met]) for row in rows)]
    text = "\n\n".join(["# Headline figures", _machine(), _markdown(table), *details]) + "\n"
    (arguments.out / "headline.md").write_text(text, encoding="utf-8")
    print(text)


def _search(size: Size, arguments: argparse.Namespace, scratch: Path) -> tuple[list[Row], list[str]]:
    suites = [drawn_suite(source, size.cases) for source in size.networks]
    suites += [folder_suite(folder, size.cases) for folder in arguments.folders]
    gc.freeze()
    say("Exact fronts")
    entries = [(suite, case) for suite in suites for case in suite.cases[: size.raced]]
    races = [found for entry in entries if (found := race(*entry, size.solver_s, arguments.solver, scratch))]
    say("Plan quality against time")
    quality = Quality(suites, size.budgets_ms)
    (arguments.out / "headline.svg").write_text(quality.plot() + "\n", encoding="utf-8")
    details = [
        "## Plan quality against time",
        "![Points of the exact fronts reached, against time](headline.svg)",
        _markdown(quality.table()),
        "## Time to the same front",
        f"Each solver's time ends at its last proof; `certify` alone had {size.solver_s:g} s a case. A search that"
        f" misses a point counts as no speed-up at all. Of {len(entries)} cases, {len(entries) - len(races)} are left"
        " out, since no solver proved anything beyond isolation.",
        _markdown(race_table(races)),
    ]
    return [race_row(races), quality.row(), clock_row(suites[0], scratch)], details


def _parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.headline", description=__doc__)
    parser.add_argument(
        "folders", nargs="*", type=Path, help="with network.json, cases.jsonl and, if known, fronts.jsonl"
    )
    parser.add_argument(
        "--solver",
        type=Path,
        metavar="SCRIPT",
        help="another exact solver, for the folders' cases. `python SCRIPT NETWORK CASES` prints a JSON line with"
        " proven_up_to, seconds, and front: a list of {operations, weighted_unserved_kw}. fronts.jsonl holds such"
        " lines, each with its case",
    )
    parser.add_argument("--raced", type=int, metavar="N", help="how many cases of each network HiGHS solves")
    parser.add_argument("--solver-seconds", type=float, metavar="S", help="the time that `certify` has for each")
    parser.add_argument("--quick", action="store_true", help="a small size, to see that it all runs")
    parser.add_argument("--only", nargs="+", choices=_PARTS, default=_PARTS)
    parser.add_argument("--out", type=Path, default=Path("build"), help="the folder for headline.md and headline.svg")
    return parser.parse_args()


def _machine() -> str:
    processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()) or [platform.machine()]
    packages = ", ".join(f"{name} {version(name)}" for name in ("numba", "highspy", "power-grid-model", "pandapower"))
    cores = len(os.sched_getaffinity(0))
    software = f"Python {platform.python_version()}, {packages}"
    return f"By `python -m benchmarks.headline` on {cores} cores of {processor[0]}; {software}."


def _markdown(table: Sequence[Sequence[str]]) -> str:
    header, *rows = (f"| {' | '.join(row)} |" for row in table)
    return "\n".join([header, "|---" * len(table[0]) + "|", *rows])


if __name__ == "__main__":
    main()
