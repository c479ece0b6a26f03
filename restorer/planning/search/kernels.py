"""The small kernels that Python calls, to set a search up and to ask about one state."""

import numpy as np

from restorer.arrays import Bools, Floats, Ints, Records
from restorer.flow.equivalent.feeder_flow import COLLAPSE, SETTLED, load_lane, sweep_lossless, sweep_to_verdict
from restorer.jit import inner_kernel, kernel
from restorer.planning.search.archive import Archive, offer
from restorer.planning.search.forest import Forest, is_closed, label, move_to
from restorer.planning.search.reference import by_reference
from restorer.planning.search.verdict import lay_out_feeder, solve_feeder, source_power, third_objective, violation

_INHERITED_SLACK = 1e-4
MOST_MARGIN = 16.0
_MARGIN_WITHIN = 0.002


@kernel
def start(state: Forest, known: Records, changed: Bools) -> None:
    label(by_reference(state), known, changed)


@kernel
def judge(state: Forest, operated: Ints) -> float:
    """Go to a state, and give the sum of its excesses. 0 means that it is feasible."""
    forest = by_reference(state)
    move_to(forest, operated)
    return violation(forest, False)[0]


@kernel
def solve(state: Forest, objectives: int, v_pu: Floats) -> float:
    """Solve every feeder of the present state. Gives the third objective, and the voltages by node in the last lane."""
    forest = by_reference(state)
    for root in range(len(v_pu)):
        if forest.members[root].root == root and forest.members[root].source < 0 <= forest.trees[root].source:
            solve_feeder(forest, root, 1.0)
            forest.trees[root].judged = -1
            for place in forest.places[: lay_out_feeder(forest, root)]:
                v_pu[place.node] = np.sqrt(place.v2)
    return third_objective(forest, objectives)


def dark_area_weights(forest: Forest) -> Floats:
    """The heaviest first."""
    weights: Floats = -np.sort(-forest.trees["weight"][forest.dark_roots[: forest.tally[0]["dark_areas"]]])
    return weights


@kernel
def weight_out_of_reach(state: Forest) -> float:
    """The weighted load that stays dark even with every free switch closed."""
    forest = by_reference(state)
    arcs, trees, tally = forest.net.arcs, forest.trees, forest.tally[0]
    tally.visit += 1
    weight, spreading = tally.unserved, True
    while spreading:
        spreading = False
        for root in forest.dark_roots[: tally.dark_areas]:
            tie = trees[root].first_tie
            while tie >= 0 and trees[root].visit != tally.visit:
                other = trees[forest.members[arcs[tie].head].root]
                if not forest.switches[arcs[tie].switch].locked and (other.source >= 0 or other.visit == tally.visit):
                    trees[root].visit, weight, spreading = tally.visit, weight - trees[root].weight, True
                tie = forest.next_tie[tie]
    return max(float(weight), 0.0)


@kernel
def copy_archive(archive: Archive, into: Archive) -> None:
    into.goal[0] = archive.goal[0]
    for slot in range(archive.goal[0].entries):
        into.entries[slot] = archive.entries[slot]
        for i in range(archive.entries[slot].operations):
            into.operated[slot, i] = archive.operated[slot, i]
    for operations in range(len(archive.least_unserved)):
        into.least_unserved[operations] = archive.least_unserved[operations]


@kernel
def adopt(state: Forest, found: Archive, other: Archive) -> None:
    """Offer the standing entries of another archive that this one lacks."""
    forest, archive = by_reference(state), by_reference(found)
    for slot in range(other.goal[0].entries):
        entry, known = other.entries[slot], False
        for own in archive.entries[: archive.goal[0].entries]:
            known |= own.hash == entry.hash
        if entry.standing and not known:
            move_to(forest, other.operated[slot, : entry.operations])
            violation(forest, True)
            offer(forest, archive)


@kernel
def loading_margin(state: Forest, sources: Ints) -> float:
    """The multiple of all load at which a feeder that the operations touch, or its source, reaches a limit.

    With no operations, it is that of the feeders of these sources.
    """
    forest = by_reference(state)
    net, tally, margin = forest.net, forest.tally[0], MOST_MARGIN
    tally.visit += 1
    for switch in forest.operated[: tally.operations]:
        arc = net.arcs[forest.switches[switch].arc]
        margin = _tree_margin(forest, arc.head, _tree_margin(forest, arc.tail, margin))
    for source in sources[: 0 if tally.operations else len(sources)]:
        node = net.nodes[net.sources[source].node]
        for arc in net.arcs[node.first_arc : node.end_arc]:
            margin = _tree_margin(forest, arc.head, _tree_margin(forest, arc.tail, margin))
    return margin


@inner_kernel
def _tree_margin(forest: Forest, node: int, margin: float) -> float:
    root = forest.members[node].root
    tree = forest.trees[root]
    if tree.source < 0 or tree.visit == forest.tally[0].visit:
        return margin
    tree.visit = forest.tally[0].visit
    if forest.net.sources[tree.source].capacity < np.inf:
        margin = min(margin, _source_margin(forest, tree.source))
    return _feeder_margin(forest, root, margin) if forest.members[root].source < 0 else margin


@inner_kernel
def _feeder_margin(forest: Forest, root: int, most: float) -> float:
    """By false position, from the excess at each multiple."""
    member = forest.members[root]
    allowance, member.allowance, low, high = member.allowance, 0.0, 1.0, most
    at_low, at_high = 0.0, np.inf
    if high < MOST_MARGIN:
        at_high = solve_feeder(forest, root, high)
    if at_high > 0:
        at_low = solve_feeder(forest, root, low)
    while at_high > 0 > at_low and high > low * (1 + _MARGIN_WITHIN):
        middle = _next_multiple(low, high, at_low, at_high)
        excess = solve_feeder(forest, root, middle)
        # Shrinking the excess at the end that stays keeps that end from holding the other back.
        if excess < 0:
            low, at_low, at_high = middle, excess, at_high * (0.6 if at_high < COLLAPSE else 1.0)
        else:
            high, at_high, at_low = middle, max(excess, 1e-12), at_low * 0.6
    member.allowance, forest.trees[root].judged = allowance, -1
    return low if at_high > 0 else high


@inner_kernel
def _next_multiple(low: float, high: float, at_low: float, at_high: float) -> float:
    if at_high == np.inf:
        return min(1.5 * low, high)
    if at_high >= COLLAPSE:
        return float(np.sqrt(low * high))
    middle = low + (high - low) * at_low / (at_low - at_high)
    return min(max(middle, low * (1 + _MARGIN_WITHIN / 2)), high / (1 + _MARGIN_WITHIN / 2))


@inner_kernel
def _source_margin(forest: Forest, source: int) -> float:
    """Load grows in proportion, and losses as its square."""
    net, row = forest.net, forest.net.sources[source]
    peak, settled = source_power(forest, source)
    power, losses = max(abs(peak), abs(settled), 1e-9), 1e-9
    for arc in range(net.nodes[row.node].first_arc, net.nodes[row.node].end_arc):
        if is_closed(forest.switches, net.arcs[arc]):
            losses += forest.trees[net.arcs[arc].head].losses
    load = power - losses
    margin: float = 2 * row.capacity / (load + np.sqrt(load * load + 4 * losses * row.capacity))
    return max(margin, 1.0)


@kernel
def inherit(state: Forest) -> None:
    """Widen each limit that the present state breaks, so that it just holds. For a full model with other gauges."""
    forest = by_reference(state)
    net = forest.net
    for source in range(len(net.sources)):
        row = net.sources[source]
        if forest.members[row.node].source != source:
            continue
        total = 0j
        for arc in range(net.nodes[row.node].first_arc, net.nodes[row.node].end_arc):
            if is_closed(forest.switches, net.arcs[arc]):
                for phase in range(net.phases):
                    total += _inherit_lane(forest, net.arcs[arc].head, phase, row.v) * (1 / net.phases)
        total += net.node_lanes[row.node, -1].load
        row.capacity = max(row.capacity, abs(total) * (1 + _INHERITED_SLACK))


@inner_kernel
def _inherit_lane(forest: Forest, root: int, phase: int, v_source: float) -> complex:
    net, places = forest.net, forest.places[: lay_out_feeder(forest, root)]
    load_lane(net, forest.demands, places, SETTLED, phase, 1.0)
    sweep_lossless(net.arc_lanes, places, v_source)
    sweep_to_verdict(net.arc_lanes, places, 0.0, True)
    for i in range(1, len(places)):
        place = places[i]
        v = np.sqrt(place.v2)
        current = abs(place.sent + place.offset) / np.sqrt(places[place.above].v2) * (1 + _INHERITED_SLACK)
        for lane in range(phase, net.node_lanes.shape[1], net.phases):
            point, corridor = net.node_lanes[place.node, lane], net.arc_lanes[place.arc, lane]
            point.floor -= max(0.0, np.sqrt(place.floor2) - v + _INHERITED_SLACK)
            point.ceiling += max(0.0, v - np.sqrt(place.ceiling2) + _INHERITED_SLACK)
            corridor.limit = max(corridor.limit, current)
            back = net.arc_lanes[net.arcs[place.arc].back, lane]
            if back.gauge == corridor.gauge:
                back.limit = max(back.limit, current)
    power: complex = places[0].received
    return power
