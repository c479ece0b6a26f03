"""Large networks. Each size is measured in a process of its own, so that its peak memory is its own."""

import gc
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

from benchmarks.headline.common import Row, duration, median_seconds, say, seconds, times
from feeders.generate import as_text, region
from restorer.cli.common import open_network
from restorer.network.sections import Sections
from restorer.planning.planner import Planner
from restorer.plans import Options, Situation

_STORM_FAULTS = 50


class Measured(NamedTuple):
    load_s: float
    load_mb: float  # above that of the process before it
    fault_s: list[float]
    storm_s: float
    incidents: int
    peak_mb: float


def scale_rows(buses: int, fault_count: int, repeats: int, scratch: Path) -> list[Row]:
    town = Sections(open_network("town"))
    faults = _drawn(town, fault_count)
    sources = ["town", *(_apart(_write_region, size, scratch) for size in (buses // 10, buses))]
    # The sizes take turns, so that a slow spell of the machine falls on all of them.
    turns = [[_apart(_measure, source, faults, source == sources[-1]) for source in sources] for _ in range(repeats)]
    small, tenth, large = map(_median, zip(*turns, strict=True))
    slower = sum(large.fault_s) / sum(small.fault_s)
    median_slower = median(a / b for a, b in zip(large.fault_s, small.fault_s, strict=True))
    longer, larger = large.load_s / tenth.load_s, large.load_mb / tenth.load_mb
    return [
        Row(
            f"The same {len(faults)} faults in a network of {buses:,} buses",
            f"the same in {len(town.network.buses):,}",
            "at most twice the time, under 1 GB",
            f"{duration(sum(large.fault_s))} against {duration(sum(small.fault_s))}: {times(slower)}"
            f" (the median fault, {times(median_slower)}); {large.peak_mb:,.0f} MB",
            max(slower, median_slower) <= 2 and large.peak_mb < 1000,
        ),
        Row(
            f"{_STORM_FAULTS} faults at once on {buses:,} buses",
            "",
            "all planned within 2 s",
            f"{duration(large.storm_s)}, as {large.incidents:.0f} incidents",
            large.storm_s <= 2,
        ),
        Row(
            f"Loading a network ten times the size, ready to plan, median of {repeats}",
            f"{buses // 10:,} buses",
            "at most 12 times the time and memory",
            f"{duration(large.load_s)} against {duration(tenth.load_s)}: {times(longer)};"
            f" {large.load_mb:,.0f} MB against {tenth.load_mb:,.0f} MB: {times(larger)}",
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


def _measure(source: str, faults: list[str], with_storm: bool) -> Measured:
    say(f"  {Path(source).stem}")
    Planner(open_network("tutorial")).warm_up()  # imports and kernels are no part of loading
    before_mb, planners = _memory_mb("VmRSS"), []

    def load() -> None:
        planners.append(Planner(open_network(source)))
        planners[0].warm_up()

    load_s, [planner] = seconds(load), planners
    load_mb = _memory_mb("VmHWM") - before_mb
    gc.freeze()
    fault_s = [median_seconds(partial(planner.plan, Situation(faults=(fault,)), Options()), 3) for fault in faults]
    plan_sets = []
    storm = Situation(faults=tuple(_drawn(planner.sections, _STORM_FAULTS if with_storm else 1)))
    storm_s = seconds(lambda: plan_sets.extend(planner.plan_all(planner.split(storm), Options())))
    assert sorted(fault for plan_set in plan_sets for fault in plan_set.faults) == sorted(storm.faults)
    return Measured(load_s, load_mb, fault_s, storm_s, len(plan_sets), _memory_mb("VmHWM"))


def _memory_mb(field: str) -> float:
    """From Linux's own count. `getrusage` would start from the parent's peak."""
    [kib] = re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())
    return int(kib) * 1024 / 1e6
