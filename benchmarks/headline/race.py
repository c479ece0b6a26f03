"""The search against HiGHS: the time to the same front, over the same range of operations."""

import json
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from statistics import median
from typing import NamedTuple

from benchmarks.headline.common import Row, duration, median_seconds, say, times
from benchmarks.headline.suites import Front, Suite, write_cases
from restorer.plans import Options
from restorer.studies.certify.certificate import exact_levels
from restorer.studies.contingency.cases import Case

MOST_OPERATIONS = 8  # beyond isolation


class Run(NamedTuple):
    seconds: float
    speed_up: float  # 0 if the search missed a point of the front


class Race(NamedTuple):
    suite: Suite
    case: Case
    solver: str
    front: Front
    same_range: Run
    default: Run


def race(suite: Suite, case: Case, limit_s: float, outside: Path | None, scratch: Path) -> Race | None:
    """None if no solver proved anything beyond isolation in the time."""
    fronts: dict[str, Front] = {}
    most_operations = MOST_OPERATIONS
    if outside and suite.from_folder:
        theirs = fronts[outside.name] = _outside_front(outside, suite, case, scratch)
        if theirs.beyond_isolation:  # `certify` counts only if it proves as much, sooner
            most_operations, limit_s = theirs.beyond_isolation, theirs.seconds
    fronts["certify"] = _certified_front(suite, case, most_operations, limit_s)
    solver, front = max(fronts.items(), key=lambda item: (item[1].beyond_isolation, -item[1].seconds))
    say(f"  {suite.name}, {case.id}: {solver} proved {front.proven_up_to} operations in {duration(front.seconds)}")
    if not front.beyond_isolation:
        return None
    suite.fronts.setdefault(case.id, front)
    runs = (_search(suite, case, front, Options(max_operations=most)) for most in (front.beyond_isolation, None))
    return Race(suite, case, solver, front, *runs)


def race_row(races: list[Race]) -> Row:
    default, same_range = median(r.default.speed_up for r in races), median(r.same_range.speed_up for r in races)
    return Row(
        f"Against HiGHS, median of all {len(races)} rows below",
        "1,000 times",
        f"{times(default)} faster; {times(same_range)} over the same range of operations",
        default >= 1000,
    )


def race_table(races: list[Race]) -> list[tuple[str, ...]]:
    def cell(run: Run) -> str:
        return f"{duration(run.seconds)} ({f'{run.speed_up:,.0f}' if run.speed_up else 'missed a point'})"

    rows = [(r.suite.name, duration(r.front.seconds), cell(r.default), cell(r.same_range)) for r in races]
    return [("Network", "HiGHS", "Default (times faster)", "Same range"), *rows]


def clock_row(suite: Suite, scratch: Path) -> Row:
    """Times `restorer study` from outside. Its first line starts the clock, so that start-up is left out."""
    cases = [case.model_copy(update={"id": f"{case.id}/{turn}"}) for turn in range(3) for case in suite.cases]
    write_cases(scratch / "clock.jsonl", cases)
    command = [
        sys.executable,
        "-m",
        "restorer",
        "study",
        suite.source,
        "--cases",
        str(scratch / "clock.jsonl"),
        "--json",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as study:
        assert study.stdout
        lines = [(time.perf_counter(), line) for line in study.stdout]
    assert len(lines) == len(cases), "the study failed"
    claimed_s, clock_s = sum(json.loads(line)["compute_ms"] for _, line in lines[1:]) / 1e3, lines[-1][0] - lines[0][0]
    return Row(
        f"`compute_ms` of {len(cases) - 1} cases, against a clock outside the process",
        "borne out",
        f"{duration(claimed_s)} against {duration(clock_s)}",
        abs(clock_s - claimed_s) <= 0.1 * clock_s + 1e-3 * len(cases),
    )


def _search(suite: Suite, case: Case, front: Front, options: Options) -> Run:
    plan, plan_sets = partial(suite.planner.plan, case.situation, options), []
    time_s = median_seconds(lambda: plan_sets.append(plan()), 3)
    same = all(front.reached_by(plan_set) == len(front.points) - 1 for plan_set in plan_sets)
    return Run(time_s, front.seconds / time_s if same else 0)


def _certified_front(suite: Suite, case: Case, most_operations: int, limit_s: float) -> Front:
    """Time that proved nothing is not counted against the solver."""
    started, points, proven, seconds = time.perf_counter(), {}, -1, 0.0
    for level in exact_levels(suite.planner, case.situation, Options(max_operations=most_operations), limit_s):
        if not level.exact:
            break
        points[level.best.operations] = level.best.weighted_unserved_kw
        proven, seconds = level.operations, time.perf_counter() - started
    return Front(list(points.items()), proven, seconds)


def _outside_front(script: Path, suite: Suite, case: Case, scratch: Path) -> Front:
    write_cases(scratch / "case.jsonl", [case])
    command = [sys.executable, str(script), suite.source, str(scratch / "case.jsonl")]
    return Front.parsed(json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout))
