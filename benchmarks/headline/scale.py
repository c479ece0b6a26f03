"""Large networks. Each size is measured in a process of its own, so that its peak memory is its own."""

import gc
import os
import re
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from random import Random
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from benchmarks.headline.common import SHORT_MS, Row, duration, median_seconds, say, seconds, times
from benchmarks.headline.suites import ready
from feeders.generate import as_text, region
from restorer.network.sections import Sections
from restorer.plans import Options, Situation

_STORM_FAULTS = 50


class Measured(NamedTuple):
    load_s: float
    load_mb: float  # above that of the process before it
    peak_mb: float


class Planned(NamedTuple):
    small_s: list[float]  # by fault, in `town`
    large_s: list[float]
    same_plans: int  # faults, with the short budget
    storm_s: float
    incidents: int
    peak_mb: float


def scale_rows(buses: int, fault_count: int, repeats: int, scratch: Path) -> list[Row]:
    sources = [_apart(_write_region, size, scratch) for size in (buses // 10, buses)]
    # The sizes take turns, so that a slow spell of the machine falls on both.
    turns = [[_apart(_load, source) for source in sources] for _ in range(repeats)]
    tenth, large = map(_median, zip(*turns, strict=True))
    planned: Planned = _apart(_plan, sources[-1], fault_count)
    slower, peak_mb = sum(planned.large_s) / sum(planned.small_s), max(planned.peak_mb, large.peak_mb)
    median_slower = median(a / b for a, b in zip(planned.large_s, planned.small_s, strict=True))
    longer, larger = large.load_s / tenth.load_s, large.load_mb / tenth.load_mb
    return [
        Row(
            f"{fault_count} faults of `town`, inside {buses:,} buses",
            "1.2 times as long; the same plans; 600 MB",
            f"{slower:.2f} times in all, {median_slower:.2f} for the median fault;"
            f" {planned.same_plans} the same at {SHORT_MS} ms; {peak_mb:,.0f} MB",
            slower <= 1.2 and planned.same_plans == fault_count and peak_mb < 600,
        ),
        Row(
            f"{_STORM_FAULTS} faults at once there",
            "2 s",
            f"{duration(planned.storm_s)}, as {planned.incidents} incidents",
            planned.storm_s <= 2,
        ),
        Row(
            "Loading it, against a tenth of it",
            "12 times",
            f"{duration(large.load_s)}: {times(longer)} the time, {times(larger)} the memory",
            max(longer, larger) <= 12,
        ),
    ]


def _median(runs: Sequence[Measured]) -> Measured:
    return Measured(*(np.median(values, axis=0).tolist() for values in zip(*runs, strict=True)))


def _apart(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _write_region(buses: int, folder: Path) -> str:
    path = folder / f"region{buses}.json"
    path.write_text(as_text(region(buses)), encoding="utf-8")
    return str(path)


def _drawn(sections: Sections, count: int) -> list[str]:
    loaded = sections.load_kw.nonzero()[0].tolist()
    return [sections.location(section) for section in Random(0).sample(loaded, count)]


def _load(source: str) -> Measured:
    """With no cache, as at the first start."""
    say(f"  {Path(source).stem}")
    os.environ["RESTORER_CACHE"] = "off"
    ready("tutorial")  # imports and kernels are no part of loading
    before_mb = _memory_mb("VmRSS")
    load_s = seconds(partial(ready, source))
    return Measured(load_s, _memory_mb("VmHWM") - before_mb, _memory_mb("VmHWM"))


def _plan(source: str, fault_count: int) -> Planned:
    os.environ["RESTORER_CACHE"] = "off"
    small, large = ready("town"), ready(source)
    gc.freeze()
    small_s, large_s, same_plans = [], [], 0
    for fault in _drawn(small.sections, fault_count):
        situation = Situation(faults=(fault,))
        for planner, times_s in ((small, small_s), (large, large_s)):
            times_s.append(median_seconds(partial(planner.plan, situation), 3))
        one, other = (planner.plan(situation, Options(budget_ms=SHORT_MS)).plans for planner in (small, large))
        same_plans += [plan.steps for plan in one] == [plan.steps for plan in other]
    plan_sets, storm = [], Situation(faults=tuple(_drawn(large.sections, _STORM_FAULTS)))
    storm_s = seconds(lambda: plan_sets.extend(large.plan_all(large.split(storm), Options())))
    assert sorted(fault for plan_set in plan_sets for fault in plan_set.faults) == sorted(storm.faults)
    return Planned(small_s, large_s, same_plans, storm_s, len(plan_sets), _memory_mb("VmHWM"))


def _memory_mb(field: str) -> float:
    """From Linux's own count. `getrusage` would start from the parent's peak."""
    [kib] = re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())
    return int(kib) * 1024 / 1e6
