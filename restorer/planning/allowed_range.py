"""The limits that a plan must keep: the network's own, widened where it was already beyond them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from restorer.arrays import Bools, Floats, Ints
from restorer.flow.equivalent.feeder_flow import PU_PER_OVERLOAD
from restorer.flow.full_model import Flow, Gauges
from restorer.jit import kernel
from restorer.plans import Reading

ROUNDING = 1e-9
# Two solutions of one state may differ by this much. It is kept inside an allowance, for another solver's sake.
_TOLERANCE = 0.9e-4


class Allowance(NamedTuple):
    """How much worse a plan may leave an element that was beyond its limit already."""

    v_pu: float
    share: float  # of the rating


NO_ALLOWANCE = Allowance(0.0, 0.0)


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
    # The limits or the inherited values, whichever are wider, without the allowance.
    inherited_low: Floats
    inherited_high: Floats
    inherited: dict[tuple[str, int], Reading]  # each overloaded element, and each section's worst voltage

    @classmethod
    def rated(cls, gauges: Gauges, emergency: bool) -> "AllowedRange":
        high = gauges.emergency_high if emergency else gauges.high
        return cls(gauges, gauges.low, high, high, gauges.low, high, {})

    def strain(self, flow: Flow) -> Strain:
        return self._strain(flow, self.low, self.high)

    def worsening(self, flow: Flow) -> Strain | None:
        """Where a flow is furthest into the allowance, if anywhere."""
        strain = self._strain(flow, self.inherited_low, self.inherited_high)
        in_pu = 1 if self.gauges.is_voltage[strain.gauge] else PU_PER_OVERLOAD
        return strain if strain.excess > _TOLERANCE * in_pu else None

    def inheriting(self, flows: Iterable[Flow], allowance: Allowance) -> "AllowedRange":
        broken = [f for f in flows if self._strain(f, self.inherited_low, self.inherited_high).excess > ROUNDING]
        if not broken:
            return self
        gauges, values = np.concatenate([f.gauges for f in broken]), np.concatenate([f.values for f in broken])
        under = values < self.inherited_low[gauges] - ROUNDING
        over = values > self.inherited_high[gauges] * (1 + ROUNDING)
        room_pu, share = (max(part - _TOLERANCE, _TOLERANCE) for part in allowance)
        room = np.where(self.gauges.is_voltage[gauges], room_pu, share * self.rated_high[gauges])
        inherited = dict(self.inherited)
        for side, chosen, limits, sign in (("low", under, self.gauges.low, 1), ("high", over, self.rated_high, -1)):
            worst_first = np.flatnonzero(chosen)[np.argsort(sign * values[chosen], kind="stable")]
            listed = gauges[worst_first]
            groups = np.where(self.gauges.is_voltage[listed], self.gauges.section[listed], -1 - listed)
            for group, at in zip(*np.unique(groups, return_index=True), strict=True):
                gauge, value = int(listed[at]), float(values[worst_first[at]])
                known = inherited.get((side, int(group)))
                if known is None or sign * value < sign * known.value:
                    inherited[side, int(group)] = self.gauges.reading(gauge, value, float(limits[gauge]))
        return replace(
            self,
            low=_widened(np.minimum, self.low, gauges[under], (values - room)[under]),
            high=_widened(np.maximum, self.high, gauges[over], (values + room)[over]),
            inherited_low=_widened(np.minimum, self.inherited_low, gauges[under], values[under]),
            inherited_high=_widened(np.maximum, self.inherited_high, gauges[over], values[over]),
            inherited=inherited,
        )

    def reading(self, strain: Strain) -> Reading:
        return self.gauges.reading(strain.gauge, strain.value, strain.limit)

    def _strain(self, flow: Flow, low: Floats, high: Floats) -> Strain:
        excess, at, limit = _worst(flow.gauges, flow.values, low, high, self.gauges.is_voltage)
        return Strain(excess, int(flow.gauges[at]), float(flow.values[at]), limit)


def _widened(wider: np.ufunc, limits: Floats, gauges: Ints, values: Floats) -> Floats:
    limits = limits.copy()
    wider.at(limits, gauges, values)
    return limits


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
