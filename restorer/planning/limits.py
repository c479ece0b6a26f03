"""The limits that a plan must keep: the network's own, widened where it was already beyond them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from restorer.arrays import Bools, Floats, Ints
from restorer.flow.equivalent.feeder_flow import PU_PER_OVERLOAD
from restorer.flow.full_model import Flow, Gauges
from restorer.jit import kernel
from restorer.plans import Reading

# An inherited violation may worsen by 1e-4. A little of that is left for another solver's rounding.
_INHERITED_SLACK = 0.9e-4
ROUNDING = 1e-9


@dataclass(frozen=True)
class Strain:
    """The gauge that is nearest to its limit, or furthest beyond it."""

    excess: float  # in pu of voltage; above 0 is a violation
    gauge: int
    value: float
    limit: float


@dataclass(frozen=True)
class AllowedRange:
    gauges: Gauges
    low: Floats
    high: Floats
    rated_high: Floats
    inherited: dict[tuple[str, int], Reading]  # each overloaded element, and each section's worst voltage

    @classmethod
    def rated(cls, gauges: Gauges, emergency: bool) -> "AllowedRange":
        high = gauges.emergency_high if emergency else gauges.high
        return cls(gauges, gauges.low, high, high, {})

    def strain(self, flow: Flow) -> Strain:
        excess, at, limit = _worst(flow.gauges, flow.values, self.low, self.high, self.gauges.is_voltage)
        return Strain(excess, int(flow.gauges[at]), float(flow.values[at]), limit)

    def inheriting(self, flows: Iterable[Flow]) -> "AllowedRange":
        broken = [flow for flow in flows if self.strain(flow).excess > ROUNDING]
        if not broken:
            return self
        gauges, values = np.concatenate([f.gauges for f in broken]), np.concatenate([f.values for f in broken])
        low, high, inherited = self.low.copy(), self.high.copy(), dict(self.inherited)
        under, over = values < low[gauges] - ROUNDING, values > high[gauges] * (1 + ROUNDING)
        np.minimum.at(low, gauges[under], values[under] - _INHERITED_SLACK)
        slack = np.where(self.gauges.is_voltage[gauges[over]], 1, values[over]) * _INHERITED_SLACK
        np.maximum.at(high, gauges[over], values[over] + slack)
        for side, chosen, limits, sign in (("low", under, self.gauges.low, 1), ("high", over, self.rated_high, -1)):
            worst_first = np.flatnonzero(chosen)[np.argsort(sign * values[chosen], kind="stable")]
            listed = gauges[worst_first]
            groups = np.where(self.gauges.is_voltage[listed], self.gauges.section[listed], -1 - listed)
            for group, at in zip(*np.unique(groups, return_index=True), strict=True):
                gauge, value = int(listed[at]), float(values[worst_first[at]])
                inherited[side, int(group)] = self.gauges.reading(gauge, value, float(limits[gauge]))
        return AllowedRange(self.gauges, low, high, self.rated_high, inherited)


@kernel
def _worst(gauges: Ints, values: Floats, low: Floats, high: Floats, is_voltage: Bools) -> tuple[float, int, float]:
    worst, at, limit = -np.inf, 0, 0.0
    for i, gauge in enumerate(gauges):
        if not np.isfinite(values[i]):
            return np.inf, i, high[gauge]
        if is_voltage[gauge]:
            excess = max(low[gauge] - values[i], values[i] - high[gauge])
            bound = low[gauge] if excess == low[gauge] - values[i] else high[gauge]
        else:
            excess, bound = (values[i] / high[gauge] - 1) * PU_PER_OVERLOAD, high[gauge]
        if excess > worst and bound < np.inf:
            worst, at, limit = excess, i, bound
    return worst, at, limit
