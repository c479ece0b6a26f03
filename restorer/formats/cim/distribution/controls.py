"""What the controls of regulators, capacitors and generators share."""

from restorer.formats.cim.distribution.feeder import SQRT3
from restorer.formats.cim.document import Faulty, Object

RELAY_V = 120.0
_MULTIPLIERS = {"": 1.0, "none": 1.0, "k": 1e3, "M": 1e6}
_FURTHEST = 0.2  # of the rated voltage: no target is further off, and no other unit comes as near


def is_enabled(device: Object, control: Object) -> bool:
    return device.flag("controlEnabled", True) and control.flag("enabled", True)


def multiplier(control: Object) -> float:
    if (name := control.text("targetValueUnitMultiplier")) not in _MULTIPLIERS:
        raise Faulty(control, "targetValueUnitMultiplier", f"should be none, k or M, not {name!r:.60}")
    return _MULTIPLIERS[name]


def primary_volts_per_unit(control: Object, rated_v: float, pt_ratio: float | None = None) -> float:
    """Writers give a target in the relay's volts, or in primary volts or kilovolts, between phases or to neutral."""
    target = control.positive("targetValue")
    for factor in (pt_ratio or 1, 1, 1 / SQRT3, 1000, 1000 / SQRT3, rated_v / RELAY_V):
        if abs(target * factor / rated_v - 1) < _FURTHEST:
            return factor
    raise Faulty(control, "targetValue", f"{target:g} does not fit the {rated_v:.0f} V that it watches, in any unit")
