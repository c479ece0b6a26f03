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
from benchmarks.headline.real import opendss_row, proof_row, reaction_row, survey, survey_table
from benchmarks.headline.scale import scale_rows
from benchmarks.headline.suites import drawn_suite, folder_suite

_PARTS = ("search", "real", "flows", "scale")
_BEGIN, _END = "<!-- The benchmark writes from here -->", "<!-- to here. -->"
_SIMBENCH = [f"simbench:1-MV-{kind}--{year}-sw" for year in (0, 2) for kind in ("rural", "semiurb", "urban", "comm")]


class Size(NamedTuple):
    networks: Sequence[str]
    real_networks: Sequence[str]
    every: int  # of the real networks' faults, one in so many
    raced: int  # cases of each network
    solver_s: float
    cases: int  # of each network, for the plot
    budgets_ms: Sequence[float]
    repeats: int
    buses: int
    loadings: int


_FULL = Size(
    ("town", "county", "matpower:case118zh", "matpower:case136ma", "matpower:case533mt_hi", "pandapower:mv_oberrhein"),
    ("pandapower:mv_oberrhein", *_SIMBENCH),
    every=1,
    raced=1,
    solver_s=10,
    cases=8,
    budgets_ms=(5, 10, 75),
    repeats=20,
    buses=100_000,
    loadings=2,
)
_QUICK = Size(
    ("tutorial", "matpower:case118zh"),
    ("pandapower:mv_oberrhein",),
    every=12,
    raced=1,
    solver_s=3,
    cases=2,
    budgets_ms=(),
    repeats=3,
    buses=21_000,
    loadings=1,
)


def main() -> None:
    arguments = _parse()
    size = _QUICK if arguments.quick else _FULL
    size = size._replace(raced=arguments.raced or size.raced, solver_s=arguments.solver_seconds or size.solver_s)
    arguments.out.mkdir(parents=True, exist_ok=True)
    rows: list[Row] = []
    details: list[str] = []
    with tempfile.TemporaryDirectory() as scratch:
        if "search" in arguments.only:
            rows, details = _search(size, arguments, Path(scratch))
        if "real" in arguments.only:
            say("Real networks")
            surveys = [survey(source, size.every) for source in size.real_networks]
            rows += [proof_row(surveys), reaction_row(surveys, size.repeats)]
            rows += [opendss_row(master, size.every) for master in arguments.opendss]
            details.insert(0, _markdown(survey_table(surveys)))
        if "flows" in arguments.only:
            say("Power flows")
            rows += [full_flow_row(size.repeats), topology_row(size.repeats)]
        if "scale" in arguments.only:
            say("Large networks")
            rows += scale_rows(size.buses, size.repeats, size.loadings, Path(scratch))
    verdicts = {True: "yes", False: "**no**", None: ""}
    table = [("Measure", "Target", "Result", "Met"), *((*row[:-1], verdicts[row.met]) for row in rows)]
    text = "\n\n".join([_machine(), _markdown(table), *details])
    print(text)
    _write(arguments.out / "performance.md", text)


def _write(page: Path, text: str) -> None:
    """Between the page's two marks. The rest of it stays."""
    before, _, rest = (page.read_text(encoding="utf-8") if page.exists() else "").partition(_BEGIN)
    page.write_text(f"{before}{_BEGIN}\n\n{text}\n\n{_END}{rest.partition(_END)[2]}", encoding="utf-8")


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
        _markdown(race_table(races)),
        f"HiGHS had {size.solver_s:g} s a case{', or as long as the second model took' * bool(arguments.solver)}."
        f" It proved nothing in {len(entries) - len(races)} of {len(entries)}.",
        "![Points of the exact fronts reached, against time](headline.svg)",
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
    parser.add_argument("--opendss", type=Path, action="append", default=[], metavar="MASTER", help="a model to time")
    parser.add_argument("--raced", type=int, metavar="N", help="how many cases of each network HiGHS solves")
    parser.add_argument("--solver-seconds", type=float, metavar="S", help="the time that `certify` has for each")
    parser.add_argument("--quick", action="store_true", help="a small size, to see that it all runs")
    parser.add_argument("--only", nargs="+", choices=_PARTS, default=_PARTS)
    parser.add_argument("--out", type=Path, default=Path("build"), help="the folder of performance.md and its plot")
    return parser.parse_args()


def _machine() -> str:
    processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()) or [platform.machine()]
    packages = ", ".join(f"{name} {version(name)}" for name in ("numba", "highspy", "power-grid-model", "pandapower"))
    cores = len(os.sched_getaffinity(0))
    software = f"Python {platform.python_version()}, {packages}"
    return f"On {cores} cores of {processor[0]}; {software}."


def _markdown(table: Sequence[Sequence[str]]) -> str:
    header, *rows = (f"| {' | '.join(row)} |" for row in table)
    return "\n".join([header, "|---" * len(table[0]) + "|", *rows])


if __name__ == "__main__":
    main()
