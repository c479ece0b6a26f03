"""Widening the equivalent's limits as the gate has widened its own, for violations that the network had already."""

import numpy as np

from restorer.flow.equivalent.feeder_flow import Reduced
from restorer.flow.grid import BASE_KVA
from restorer.planning.allowed_range import AllowedRange


def widen(net: Reduced, allowed: AllowedRange) -> None:
    """Each limit of the equivalent names the gauge that sets it. What that limit hid gives way too, and so the
    equivalent stays on the hopeful side."""
    gauges, points, corridors = allowed.gauges, net.node_lanes, net.arc_lanes
    rated = np.isfinite(allowed.rated_high)
    growth = np.divide(allowed.high, allowed.rated_high, out=np.ones(len(rated)), where=rated)
    # A floor may stand for a lateral's rating, which a lower voltage would break.
    gauge, floor = points["floor_gauge"], points["floor"]
    points["floor"] = np.where(
        gauges.is_voltage[gauge], floor - (gauges.low - allowed.low)[gauge], floor / growth[gauge]
    )
    points["ceiling"] *= growth[points["ceiling_gauge"]]
    corridors["limit"] *= np.where(corridors["gauge"] >= 0, growth[corridors["gauge"]], 1.0)
    net.sources["capacity"] = allowed.high[-len(net.sources) :] / BASE_KVA
