"""Economic dispatch by equal incremental cost, with no loss factors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from restorer.arrays import Floats


@dataclass(frozen=True)
class MeritOrder:
    """A unit costs `fixed + linear * P + quadratic * P**2` an hour, with P in MW."""

    low: Floats
    high: Floats
    fixed: Floats
    linear: Floats
    quadratic: Floats

    def costs(self, output: Floats) -> Floats:
        return self.fixed + output * (self.linear + self.quadratic * output)

    def cost(self, output: Floats) -> Floats:
        """Of one dispatch, or of one a row."""
        total: Floats = self.costs(output).sum(axis=-1)
        return total

    def at_price(self, price: float, *, marginal_units_full: bool = False) -> Floats:
        """What each unit gives at this marginal cost. A unit of flat cost at just that price may give anything."""
        curved = self.quadratic > 0
        wanted = (price - self.linear) / (2 * np.where(curved, self.quadratic, 1))
        full = price >= self.linear if marginal_units_full else price > self.linear
        return np.clip(np.where(curved, wanted, np.where(full, np.inf, -np.inf)), self.low, self.high)

    @cached_property
    def corners(self) -> Floats:
        """The dispatches at which a unit reaches or leaves a limit, by rising total. Between two, all is linear."""
        prices = np.unique(self.linear + 2 * self.quadratic * np.array([self.low, self.high]))
        rows = np.array([self.at_price(p, marginal_units_full=full) for p in prices for full in (False, True)])
        distinct: Floats = rows[np.diff(rows.sum(axis=1), prepend=-np.inf) > 1e-9]
        return distinct

    def share_out(self, total: float) -> Floats:
        """The cheapest dispatch of this total."""
        return np.array([np.interp(total, self.corners.sum(axis=1), unit) for unit in self.corners.T])

    def price(self, output: Floats) -> float:
        """The marginal cost of the dearest unit that runs above its least output."""
        incremental, running = self.linear + 2 * self.quadratic * output, output > self.low + 1e-6
        return float(incremental[running].max() if running.any() else incremental.min())
