"""The kernels that Python calls. They work in slices, so that the caller can watch the clock."""

import numpy as np

from restorer.arrays import Bools, Floats, Ints, Records
from restorer.flow.equivalent.feeder_flow import (
    LOW,
    OVERLOAD,
    PU_PER_OVERLOAD,
    SETTLED,
    load_lane,
    sweep_lossless,
    sweep_to_verdict,
)
from restorer.jit import inner_kernel, kernel
from restorer.planning.search.archive import Archive, offer
from restorer.planning.search.enumeration import Enumeration, begin, go_on
from restorer.planning.search.first import first_solution
from restorer.planning.search.forest import Forest, flip, is_closed, label, move_to
from restorer.planning.search.gentle import make_gentle
from restorer.planning.search.reference import by_reference
from restorer.planning.search.relief import worst_lane
from restorer.planning.search.tabu import Tabu, iterate
from restorer.planning.search.verdict import (
    lay_out_feeder,
    solve_feeder,
    source_excess,
    source_power,
    third_objective,
    violation,
)

FIRST_SOLUTION, BEGIN_DEPTH, ENUMERATE, ABANDON, TABU, GENTLE = range(6)
_INHERITED_SLACK = 1e-4
MOST_MARGIN = 16.0


@kernel
def advance(state: Forest, found: Archive, memory: Tabu, stack: Enumeration, task: int, count: int, work: int) -> bool:
    """Do about that much work on a task. True if it is finished. `count` is a depth, or the last iteration to run.

    One entry point serves them all, because each one compiles the whole search anew.
    """
    forest, archive, tabu, walk = by_reference(state), by_reference(found), by_reference(memory), by_reference(stack)
    until_work = forest.tally[0].work + work
    if task in (FIRST_SOLUTION, BEGIN_DEPTH):
        move_to(forest, forest.operated[:0])
    if task == FIRST_SOLUTION:
        offer(forest, archive)
        first_solution(forest, archive, walk.branches)
        return True
    if task == GENTLE:
        make_gentle(forest, archive, tabu.moves)
        return True
    if task == TABU:
        while tabu.course[0].iteration < count and forest.tally[0].work < until_work:
            iterate(forest, archive, tabu, walk)
        return bool(tabu.course[0].iteration >= count)
    if task == BEGIN_DEPTH:
        begin(forest, archive, walk, count)
    return go_on(forest, archive, walk, until_work, task == ABANDON)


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


@kernel
def try_tie(state: Forest, tie: int) -> tuple[float, int, float]:
    """Close a tie for a moment. Gives (worst excess, its gauge, the reading less the limit: in pu, or as a share)."""
    forest = by_reference(state)
    net = forest.net
    flip(forest, tie)
    arc = net.arcs[forest.switches[tie].arc]
    root = forest.members[arc.tail if forest.members[arc.head].source >= 0 else arc.head].root
    source = forest.trees[root].source
    at_source = source_excess(forest, source)
    places = forest.places[: lay_out_feeder(forest, root)]
    excess, worst, kind = worst_lane(forest, root, places, False)
    place = places[worst]
    point = net.node_lanes[place.node, place.lane]
    gauge, beyond = point.ceiling_gauge, excess / point.ceiling
    if at_source > excess:
        excess, gauge, beyond = at_source, source - len(net.sources), at_source / PU_PER_OVERLOAD
    elif kind == OVERLOAD:
        gauge, beyond = net.arc_lanes[place.arc, place.lane].gauge, np.sqrt(1 + 2 * excess / PU_PER_OVERLOAD) - 1
    elif kind == LOW:
        gauge, beyond = point.floor_gauge, np.sqrt(place.v2) - np.sqrt(place.floor2)
    flip(forest, tie)
    return excess, gauge, beyond


@kernel
def loading_margin(state: Forest, nodes: Ints) -> float:
    """The multiple of all load at which a feeder that holds one of these nodes, or its source, reaches a limit."""
    forest = by_reference(state)
    members, trees, tally = forest.members, forest.trees, forest.tally[0]
    margin = MOST_MARGIN
    tally.visit += 1
    for node in nodes:
        root = members[node].root
        source = trees[root].source
        if source < 0 or trees[root].visit == tally.visit:
            continue
        trees[root].visit = tally.visit
        if forest.net.sources[source].capacity < np.inf:
            margin = min(margin, _source_margin(forest, source))
        if members[root].source < 0:
            margin = _feeder_margin(forest, root, margin)
    return margin


@inner_kernel
def _feeder_margin(forest: Forest, root: int, high: float) -> float:
    member = forest.members[root]
    allowance, member.allowance, low = member.allowance, 0.0, 1.0
    if solve_feeder(forest, root, high) <= 0:
        low = high
    while high > low * 1.002:
        middle = np.sqrt(low * high)
        low, high = (middle, high) if solve_feeder(forest, root, middle) <= 0 else (low, middle)
    member.allowance, forest.trees[root].judged = allowance, -1
    return low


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
    """Widen each limit that the present state breaks, so that it just holds."""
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
