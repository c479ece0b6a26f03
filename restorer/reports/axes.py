"""Scales with round ticks."""

import math
from collections.abc import Iterable


class Axis:
    """Maps values to pixels between `start` and `end`, over a round range that holds all of `values`."""

    def __init__(self, values: Iterable[float], start: float, end: float, *, log: bool = False) -> None:
        self._start, self._end, self._log = start, end, log
        known = [self._scaled(value) for value in values] or [0.0]
        low, high = min(known), max(known)
        if math.isclose(low, high):
            high = low + (abs(low) or 1)
        step = 1.0 if log else _round_step((high - low) / 6)
        first, last = math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
        marks = [count * step for count in range(first, max(last, first + 1) + 1)]
        self._low, self._high = marks[0], marks[-1]
        self.ticks = [10**mark for mark in marks] if log else marks

    def __call__(self, value: float) -> float:
        share = (self._scaled(value) - self._low) / (self._high - self._low)
        return self._start + share * (self._end - self._start)

    def _scaled(self, value: float) -> float:
        return math.log10(value) if self._log else value


def _round_step(least: float) -> float:
    power = 10.0 ** math.floor(math.log10(least))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least * (1 - 1e-9))
