"""The power flow of one feeder of the equivalent, by the branch-flow equations.

A feeder is all that one arc out of a source feeds. A source holds its voltage, so feeders are solved apart.
"""

from typing import NamedTuple

from restorer.arrays import Records, record
from restorer.jit import inner_kernel

NODE = record(i4="first_arc end_arc section")
ARC = record(i8="key", i4="tail head back switch")  # each link is two arcs; `key` is random, for hashing
NODE_LANE = record(c16="load shunt inner_loss", f8="floor dip ceiling", i4="floor_gauge ceiling_gauge")
ARC_LANE = record(c16="z offset", f8="limit gain v_set half_band least_gain most_gain", i4="gauge", b1="tapped")
SOURCE = record(f8="v capacity", i4="node")
SWITCH = record(i4="arc upper_node", b1="closed was_closed was_normal locked excluded manual")
# By section. The peak case has cold load, and no generation where supply was lost; the settled case follows it.
DEMAND = record(f8="peak settled", b1="tripped")
PEAK, SETTLED = 0, 1
# One node of the feeder in hand. `v2`, `floor2` and the like are squares.
PLACE = record(
    c16="load shunt inner_loss z offset received sent",
    f8="v2 floor2 ceiling2 gain2 over_limit2 current2",
    i4="node arc above lane",
    b1="moved regulated tapped",  # tapped: a regulator, fed from either side
)
LOW, HIGH, OVERLOAD = 0, 1, 2
# An overload by a tenth counts as much as a voltage 0.01 pu out of limits.
PU_PER_OVERLOAD = 0.1
COLLAPSE = 0.4  # the least excess of a feeder whose flow has no solution
COLLAPSED_V2 = 0.1
_MOST_SWEEPS = 40


class Reduced(NamedTuple):
    nodes: Records
    arcs: Records
    node_lanes: Records
    arc_lanes: Records
    sources: Records
    phases: int


@inner_kernel
def lay_out(nodes: Records, arcs: Records, switches: Records, head_arc: int, places: Records) -> int:
    """List a feeder's nodes from the source outward. Place 0 is the source. Gives the number of places."""
    places[0].node, places[0].moved = arcs[head_arc].tail, False
    places[1].arc, places[1].above = head_arc, 0
    return _lay_out_onward(nodes, arcs, switches, places, 2)


@inner_kernel
def lay_out_source(nodes: Records, arcs: Records, switches: Records, node: int, places: Records) -> int:
    """As `lay_out`, for all the feeders of the source at this node."""
    places[0].node, places[0].moved, count = node, False, 1
    for arc in range(nodes[node].first_arc, nodes[node].end_arc):
        if arcs[arc].switch < 0 or switches[arcs[arc].switch].closed:
            places[count].arc, places[count].above, count = arc, 0, count + 1
    return _lay_out_onward(nodes, arcs, switches, places, count)


@inner_kernel
def _lay_out_onward(nodes: Records, arcs: Records, switches: Records, places: Records, count: int) -> int:
    here = 1
    while here < count:
        place = places[here]
        arc = arcs[place.arc]
        place.node = arc.head
        place.moved = places[place.above].moved or (arc.switch >= 0 and not switches[arc.switch].was_closed)
        for onward in range(nodes[arc.head].first_arc, nodes[arc.head].end_arc):
            switch = arcs[onward].switch
            if onward != arc.back and (switch < 0 or switches[switch].closed):
                places[count].arc, places[count].above = onward, here
                count += 1
        here += 1
    return count


@inner_kernel
def load_lane(net: Reduced, demands: Records, places: Records, case: int, phase: int, growth: float) -> None:
    """Put one phase of one case on the places, with the load multiplied by `growth`."""
    has_generators = net.node_lanes.shape[1] > net.phases
    for i in range(len(places)):
        place = places[i]
        demand = demands[net.nodes[place.node].section]
        scale = growth * (demand.peak if case == PEAK else demand.settled)
        generating = has_generators and not (case == PEAK and (demand.tripped or place.moved))
        place.lane = phase + net.phases * generating
        point = net.node_lanes[place.node, place.lane]
        place.load = point.load + (scale - 1) * net.node_lanes[place.node, phase].load
        place.shunt, place.inner_loss = point.shunt, point.inner_loss * (scale * scale)
        place.floor2, place.ceiling2 = max(0.0, point.floor + (scale - 1) * point.dip) ** 2, point.ceiling**2
        if i:
            corridor = net.arc_lanes[place.arc, place.lane]
            place.z, place.offset, place.over_limit2 = corridor.z, corridor.offset * scale, 1 / corridor.limit**2
            place.gain2, place.regulated, place.tapped = corridor.gain**2, corridor.v_set > 0, corridor.tapped


@inner_kernel
def sweep_lossless(arc_lanes: Records, places: Records, v_source: float) -> tuple[float, int, int]:
    """The first sweep leaves losses out. Where all is load, the true state can only be worse."""
    places[0].v2, places[0].received = v_source * v_source, 0j
    for i in range(1, len(places)):
        places[i].received, places[i].current2 = places[i].load + places[i].shunt, 0.0
    for i in range(len(places) - 1, 0, -1):
        places[i].sent = places[i].received
        places[places[i].above].received += places[i].sent
    excess, worst, kind, _ = _drop_voltages(arc_lanes, places)
    return excess, worst, kind


@inner_kernel
def sweep_to_verdict(arc_lanes: Records, places: Records, allowance: float, precise: bool) -> tuple[float, int, int]:
    """Go on from the lossless sweep, until the worst excess is clearly on one side of `allowance`, or, if `precise`,
    until the flow has converged. Gives (worst excess in pu, its place, its kind)."""
    excess, worst, kind = 1.0, 1, LOW
    for _ in range(_MOST_SWEEPS):
        places[0].received = 0j
        for i in range(1, len(places)):
            place = places[i]
            place.received = place.load + place.shunt * place.v2 + place.inner_loss * (1 / place.v2)
        for i in range(len(places) - 1, 0, -1):
            place = places[i]
            place.current2 = squared(place.received) / place.v2
            place.sent = place.received + place.z * place.current2
            places[place.above].received += place.sent
        before = excess
        excess, worst, kind, moved = _drop_voltages(arc_lanes, places)
        if moved < 4e-6 or excess >= COLLAPSE:
            return excess, worst, kind
        if not precise and abs(excess - allowance) > moved + (abs(excess - before) if kind == OVERLOAD else 0.0):
            return excess, worst, kind
    return max(excess, COLLAPSE), worst, kind


@inner_kernel
def _drop_voltages(arc_lanes: Records, places: Records) -> tuple[float, int, int, float]:
    """The forward sweep. Gives the worst excess with its place and kind, and the largest move of a squared voltage."""
    excess, worst, kind, moved = -1.0, 1, LOW, 0.0
    for i in range(1, len(places)):
        place = places[i]
        v2_above = places[place.above].v2
        drop = 2 * along(place.z, place.received) + squared(place.z) * place.current2
        v2 = place.gain2 * v2_above - drop
        if place.regulated:
            v2 = _regulated(arc_lanes[place.arc, place.lane], v2, v2_above, drop)
        low, high = (place.floor2 - v2) / 2, (v2 - place.ceiling2) / 2
        overload = (squared(place.sent + place.offset) * place.over_limit2 / v2_above - 1) * (PU_PER_OVERLOAD / 2)
        if not v2 > COLLAPSED_V2:  # NaN too: past collapse, losses overflow within one sweep
            v2, low, high, overload = COLLAPSED_V2, low if COLLAPSE < low < 1e6 else COLLAPSE, -1.0, -1.0
        moved, place.v2 = max(moved, abs(v2 - place.v2)), v2
        if max(low, high, overload) > excess:
            excess, worst = max(low, high, overload), i
            kind = LOW if excess == low else HIGH if excess == high else OVERLOAD
    return excess, worst, kind, moved


@inner_kernel
def _regulated(corridor: Records, v2: float, v2_above: float, drop: float) -> float:
    """A regulator moves no further than into its band, and than its taps allow."""
    wanted = min(max(v2, (corridor.v_set - corridor.half_band) ** 2), (corridor.v_set + corridor.half_band) ** 2)
    held: float = min(max(wanted, corridor.least_gain**2 * v2_above - drop), corridor.most_gain**2 * v2_above - drop)
    return held


@inner_kernel
def squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inner_kernel
def along(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag
