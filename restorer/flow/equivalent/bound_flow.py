"""A bound on the flow of every feeder that contains a given tree: voltages are no higher, and currents no lower.

Whatever else may hang on the tree is taken at its most helpful, and power that flows backwards causes no loss. Each
sweep starts from such a bound and gives a tighter one, so generation, charging and regulators cannot make it false.
It needs resistances and reactances that are not negative.
"""

from restorer.arrays import Records, record
from restorer.flow.equivalent.feeder_flow import (
    COLLAPSE,
    COLLAPSED_V2,
    LOW,
    OVERLOAD,
    PU_PER_OVERLOAD,
    Reduced,
    along,
    squared,
)
from restorer.jit import inner_kernel

# Beside each place. Powers are bounds from below, on the active and the reactive part alike.
BOUND = record(
    # attached: all that hangs here from outside the tree. least: this node's demand, wherever it is fed from.
    # beyond: the sum of `least` beyond a bridge. surplus: what the tree draws above `least`, from here down.
    c16="attached least beyond surplus",
    b1="kept bridge",
)
HIGHEST_V2 = 4.0
_MOST_SWEEPS = 12
_FAR_OUT_PU = 0.04


@inner_kernel
def sweep_bound(
    net: Reduced, places: Records, bounds: Records, v_source: float, capacity: float, tolerance_pu: float
) -> tuple[float, int, int]:
    """Over the kept places. Gives (the least that the worst excess can be, its place, its kind)."""
    places[0].v2 = v_source * v_source
    for i in range(1, len(places)):
        places[i].v2 = min(places[i].ceiling2 + 2 * tolerance_pu, HIGHEST_V2)
    excess, worst, kind = -1.0, 0, LOW
    for sweep in range(_MOST_SWEEPS):
        _sum_powers(places, bounds)
        before = excess
        excess, worst, kind = _drop_voltages(net, places, bounds)
        at_source = (squared(forward_part(places[0].received)) / capacity**2 - 1) * (PU_PER_OVERLOAD / 2)
        if at_source > excess:
            excess, worst, kind = at_source, 0, OVERLOAD
        if excess > _FAR_OUT_PU or (sweep and excess - before < max(0.3 * abs(excess - tolerance_pu), 1e-6)):
            break
    return excess, worst, kind


@inner_kernel
def _sum_powers(places: Records, bounds: Records) -> None:
    for i in range(len(places)):
        place, bound = places[i], bounds[i]
        if bound.kept:
            place.received = least_demand(place.load, place.shunt, place.inner_loss, place.floor2, place.v2)
            bound.surplus = place.received - bound.least
            place.received += bound.attached
    for i in range(len(places) - 1, 0, -1):
        place, bound = places[i], bounds[i]
        if bound.kept:
            if bound.bridge:  # load that must keep its supply passes here, whichever feeder takes it
                through = bound.beyond + bound.surplus
                place.received = complex(max(place.received.real, through.real), max(place.received.imag, through.imag))
            place.current2 = squared(forward_part(place.received)) / place.v2
            place.sent = place.received + place.z * place.current2
            places[place.above].received += place.sent
            bounds[place.above].surplus += bound.surplus + place.z * place.current2
    places[0].sent = places[0].received


@inner_kernel
def _drop_voltages(net: Reduced, places: Records, bounds: Records) -> tuple[float, int, int]:
    excess, worst, kind = -1.0, 0, LOW
    for i in range(1, len(places)):
        if not bounds[i].kept:
            continue
        place = places[i]
        v2_above = places[place.above].v2
        drop = 2 * along(place.z, place.received) + squared(place.z) * place.current2
        v2 = place.gain2 * v2_above - drop
        if place.gain2 == 1 and not place.tapped:
            per_power2 = place.over_limit2 / max(v2_above, v2)
        else:
            per_power2 = place.over_limit2 / v2_above
        if place.tapped:
            v2, per_power2 = _highest_v2(net, place, v2_above, drop), per_power2 * min(1.0, place.gain2)
        low = (place.floor2 - v2) / 2
        overload = (squared(forward_part(place.sent + place.offset)) * per_power2 - 1) * (PU_PER_OVERLOAD / 2)
        if not v2 > COLLAPSED_V2:
            v2, low, overload = COLLAPSED_V2, low if COLLAPSE < low < 1e6 else COLLAPSE, -1.0
        place.v2 = min(v2, place.v2)
        if max(low, overload) > excess:
            excess, worst, kind = max(low, overload), i, LOW if low >= overload else OVERLOAD
    return excess, worst, kind


@inner_kernel
def _highest_v2(net: Reduced, place: Records, v2_above: float, drop: float) -> float:
    """A regulator may rest at the top of its band. Fed backwards, it may have been left on any tap."""
    if not place.regulated:
        least_gain = net.arc_lanes[net.arcs[place.arc].back, place.lane].least_gain
        backwards: float = (v2_above - drop / place.gain2) / least_gain**2
        return backwards
    unit = net.arc_lanes[place.arc, place.lane]
    reachable = min((unit.v_set + unit.half_band) ** 2, unit.most_gain**2 * v2_above - drop)
    highest: float = max(reachable, unit.least_gain**2 * v2_above - drop)
    return highest


@inner_kernel
def least_demand(load: complex, shunt: complex, inner_loss: complex, low_v2: float, high_v2: float) -> complex:
    """The least that a node draws at any squared voltage in that range."""
    by_shunt = forward_part(shunt) * min(low_v2, high_v2) + backward_part(shunt) * high_v2
    return load + by_shunt + inner_loss * (1 / high_v2)


@inner_kernel
def forward_part(power: complex) -> complex:
    return complex(max(power.real, 0.0), max(power.imag, 0.0))


@inner_kernel
def backward_part(power: complex) -> complex:
    return complex(min(power.real, 0.0), min(power.imag, 0.0))
