"""Where the first of many limits is reached as an amount grows from zero, for many searches side by side."""

import numpy as np

from restorer.arrays import Bools, Floats, Ints
from restorer.jit import kernel

UNLIMITED = 1e6
_PRECISION, _SMALLEST = 1e-5, 1e-5  # relative, and absolute
_GROWTH = 16


class Secant:
    """Each limit has its own secant, and the next try is where the first of them crosses zero."""

    def __init__(self, count: int, excess_at_zero: Floats, first: float) -> None:
        self.within, self._past = np.zeros(count), np.full(count, np.inf)
        self.rows, self.next = np.arange(count), np.full(count, first)  # of the searches that go on
        self._last, self._last_excess = np.zeros(count), np.repeat(excess_at_zero, count, axis=0)

    def learn(self, excess: Floats) -> tuple[Bools, Ints]:
        """Take in the excess at `next`, or NaN. Returns which searches end, and their nearest limit (-1: none)."""
        rows, tried, last, worst = self.rows, self.next, self._last[self.rows], excess.max(axis=1)
        fits, solved = worst <= 0, np.isfinite(worst)
        within = self.within[rows] = np.where(fits, tried, self.within[rows])
        past = self._past[rows] = np.where(fits, self._past[rows], tried)
        self._last[rows[solved]] = tried[solved]
        distance, nearest = np.full(len(rows), np.inf), np.full(len(rows), -1)
        _first_crossing(excess, self._last_excess, rows, np.where(solved, tried - last, 0), distance, nearest)
        crossing, tolerance = tried + distance, _PRECISION * within + _SMALLEST

        arrived = fits & (distance <= tolerance) & (abs(tried - last) <= 0.3 * tried)
        ended = arrived | (past - within <= tolerance) | (within >= UNLIMITED)
        aim = np.clip(crossing - tolerance / 2, within + tolerance / 2, _GROWTH * tried)
        bisection = np.where(past > 4 * within, np.maximum(past / 4, 2 * within), (within + past) / 2)
        trusted = solved & (crossing >= within) & (crossing <= past) & (aim < past)
        self.rows, self.next = rows[~ended], np.where(trusted, aim, bisection)[~ended]
        return ended, np.where(abs(distance) <= 100 * tolerance, nearest, -1)


@kernel
def _first_crossing(excess: Floats, last: Floats, rows: Ints, step: Floats, distance: Floats, nearest: Ints) -> None:
    """Also keeps the excess as the last one. Of limits that cross together, the first is named."""
    for row in range(len(rows)):
        for limit in range(excess.shape[1] if step[row] else 0):
            slope = (excess[row, limit] - last[rows[row], limit]) / step[row]
            last[rows[row], limit] = excess[row, limit]
            if slope > 1e-12 and -excess[row, limit] < (distance[row] - 1e-9) * slope:
                distance[row], nearest[row] = -excess[row, limit] / slope, limit
