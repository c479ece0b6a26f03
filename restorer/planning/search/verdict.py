"""Judging a state on the equivalent. Only feeders that have changed are solved, and each shape of feeder only once."""

import numpy as np

from restorer.arrays import Records
from restorer.flow.equivalent.feeder_flow import (
    COLLAPSE,
    PEAK,
    PU_PER_OVERLOAD,
    lay_out,
    load_lane,
    squared,
    sweep_lossless,
    sweep_to_verdict,
)
from restorer.jit import inner_kernel
from restorer.planning.search.forest import Forest, is_closed

LOAD, BALANCE, LOSSES = 0, 1, 2


@inner_kernel
def lay_out_feeder(forest: Forest, root: int) -> int:
    count = lay_out(forest.net.nodes, forest.net.arcs, forest.switches, forest.members[root].via, forest.places)
    forest.tally[0].work += 2 * count
    return count


@inner_kernel
def heaviest_moment(forest: Forest, places: Records, v_source: float) -> int:
    """Where its block of `demands` begins. The lossless sweep picks it, for the feeder that is laid out."""
    net, tally, heaviest, most = forest.net, forest.tally[0], 0, -np.inf
    for moment in range(tally.more_moments + (tally.more_moments > 0)):
        for phase in range(net.phases):
            load_lane(net, forest.demands[moment * tally.sections :], places, PEAK, phase, 1.0)
            excess, _, _ = sweep_lossless(net.arc_lanes, places, v_source)
            tally.work += len(places)
            if excess > most:
                heaviest, most = moment * tally.sections, excess
    return heaviest


@inner_kernel
def solve_feeder(forest: Forest, root: int, growth: float) -> float:
    """Solve every case and phase into the tree's verdict. Gives how far the worst limit is beyond the allowance."""
    net, tree, tally, allowance = forest.net, forest.trees[root], forest.tally[0], forest.members[root].allowance
    places, source = forest.places[: lay_out_feeder(forest, root)], net.sources[tree.source]
    precise = tally.precise or source.capacity < np.inf
    tree.excess, tree.peak_power, tree.rating = -1.0, 0j, 0.0
    heaviest = heaviest_moment(forest, places, source.v)
    for phase in range(net.phases if heaviest else 0):
        load_lane(net, forest.demands[heaviest:], places, PEAK, phase, growth)
        sweep_lossless(net.arc_lanes, places, source.v)
        tree.excess = max(tree.excess, sweep_to_verdict(net.arc_lanes, places, allowance, False)[0] - allowance)
    for case in range(1 + tally.two_cases):
        tree.settled_power, tree.losses = 0j, 0.0
        for phase in range(net.phases):
            load_lane(net, forest.demands, places, case, phase, growth)
            excess, _, _ = sweep_lossless(net.arc_lanes, places, source.v)
            demand = places[0].received
            if tally.precise or not (tally.monotone and excess > allowance):
                excess, _, _ = sweep_to_verdict(net.arc_lanes, places, allowance, precise)
                tally.work += 2 * len(places)
            tree.excess = max(tree.excess, excess - allowance)
            tree.settled_power += places[0].received * (1 / net.phases)
            tree.losses += (places[0].received - demand).real / net.phases
        if case == PEAK:
            tree.peak_power = tree.settled_power
    for i in range(1, len(places)):
        if places[i].over_limit2 > 0:
            tree.rating = places[i].over_limit2 ** -0.5
            break
    beyond: float = tree.excess
    return beyond


@inner_kernel
def feeder_excess(forest: Forest, root: int) -> float:
    """Above 0 if the feeder breaks a limit."""
    tree = forest.trees[root]
    if tree.judged != tree.hash:
        known = forest.verdicts[tree.hash & (len(forest.verdicts) - 1)]
        if known.hash != tree.hash:
            solve_feeder(forest, root, 1.0)
            if is_banned(forest, tree.hash):
                tree.excess = max(tree.excess, 1e-6)
            known.hash, known.excess, known.losses, known.rating = tree.hash, tree.excess, tree.losses, tree.rating
            known.peak_power, known.settled_power = tree.peak_power, tree.settled_power
        tree.judged, tree.excess, tree.losses, tree.rating = known.hash, known.excess, known.losses, known.rating
        tree.peak_power, tree.settled_power = known.peak_power, known.settled_power
    excess: float = tree.excess
    return excess


@inner_kernel
def source_power(forest: Forest, source: int) -> tuple[complex, complex]:
    """What a source delivers in the peak case and in the settled one."""
    net, node = forest.net, forest.net.sources[source].node
    peak = settled = 0j
    demand = forest.demands[net.nodes[node].section]
    for phase in range(net.phases):
        own, generating = net.node_lanes[node, phase], net.node_lanes[node, phase - net.phases]
        others = generating.load - own.load + own.shunt + own.inner_loss
        peak += (own.load * demand.peak + others) * (1 / net.phases)
        settled += (own.load * demand.settled + others) * (1 / net.phases)
    for arc in range(net.nodes[node].first_arc, net.nodes[node].end_arc):
        if is_closed(forest.switches, net.arcs[arc]):
            root = net.arcs[arc].head
            feeder_excess(forest, root)
            peak, settled = peak + forest.trees[root].peak_power, settled + forest.trees[root].settled_power
    return peak, settled


@inner_kernel
def source_excess(forest: Forest, source: int) -> float:
    row = forest.net.sources[source]
    if row.capacity == np.inf:
        return -1.0
    peak, settled = source_power(forest, source)
    loading = np.sqrt(max(squared(peak), squared(settled))) / row.capacity
    excess: float = (loading - 1) * PU_PER_OVERLOAD - forest.members[row.node].allowance
    return excess


@inner_kernel
def violation(forest: Forest, first_only: bool) -> tuple[float, int]:
    """(the sum of the excesses, the root of a tree that has one or -1), over what the operations have touched."""
    arcs, members, trees, tally = forest.net.arcs, forest.members, forest.trees, forest.tally[0]
    total, culprit, tally.closest = 0.0, -1, -1.0
    tally.visit += 1
    for i in range(tally.operations - 1, -1, -1):
        arc = arcs[forest.switches[forest.operated[i]].arc]
        for node in (arc.tail, arc.head):
            source = trees[members[node].root].source
            if source < 0:
                continue
            for root in (members[node].root, forest.net.sources[source].node):
                if trees[root].visit != tally.visit:
                    trees[root].visit = tally.visit
                    excess = source_excess(forest, source) if members[root].source >= 0 else feeder_excess(forest, root)
                    tally.closest = max(tally.closest, excess + members[root].allowance)
                    if excess > 0:
                        total, culprit = total + min(excess, COLLAPSE), root if culprit < 0 else culprit
                        if first_only:
                            return total, culprit
    return total, culprit


@inner_kernel
def third_objective(forest: Forest, objectives: int) -> float:
    """The losses in MW, or the sum over feeders of (reserve - mean reserve)^2 in MVA^2."""
    net = forest.net
    losses = reserves = squares = feeders = 0.0
    for source in range(len(net.sources) if objectives != LOAD else 0):
        node = net.sources[source].node
        for arc in range(net.nodes[node].first_arc, net.nodes[node].end_arc):
            if forest.members[node].source == source and is_closed(forest.switches, net.arcs[arc]):
                feeder_excess(forest, net.arcs[arc].head)
                tree = forest.trees[net.arcs[arc].head]
                reserve = tree.rating - abs(tree.settled_power)
                losses, feeders = losses + tree.losses, feeders + 1
                reserves, squares = reserves + reserve, squares + reserve * reserve
    return squares - reserves * reserves / max(feeders, 1.0) if objectives == BALANCE else losses


@inner_kernel
def is_banned(forest: Forest, hashed: int) -> bool:
    banned = False
    for i in range(forest.tally[0].bans):
        banned |= forest.banned[i] == hashed
    return banned
