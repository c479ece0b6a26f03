"""What the parts of the benchmark share."""

import sys
import time
from collections.abc import Callable
from statistics import median
from typing import NamedTuple

SHORT_MS = 25  # a tenth of the default budget


class Row(NamedTuple):
    """A line of the headline table."""

    measure: str
    target: str
    result: str
    met: bool | None  # None where there is no target


def seconds(action: Callable[[], object]) -> float:
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


def median_seconds(action: Callable[[], object], repeats: int) -> float:
    """After one call that is not counted, in which a solver may compile, factorise and fill its caches."""
    action()
    return median(seconds(action) for _ in range(repeats))


def duration(time_s: float) -> str:
    value, unit = (time_s, "s") if time_s >= 1 else (time_s * 1e3, "ms") if time_s >= 1e-3 else (time_s * 1e6, "µs")
    return f"{value:,.0f} {unit}" if value >= 100 else f"{value:.3g} {unit}"


def times(ratio: float) -> str:
    return f"{ratio:,.0f} times" if ratio >= 20 else f"{ratio:.1f} times"


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
