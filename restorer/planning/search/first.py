"""The first solution: give each dark area to the feeder with the most in reserve, then drop load until it fits."""

import numpy as np

from restorer.arrays import Records
from restorer.jit import inner_kernel
from restorer.planning.search.archive import Archive, offer
from restorer.planning.search.forest import Forest, flip, is_free
from restorer.planning.search.relief import list_cuts
from restorer.planning.search.verdict import feeder_excess, source_excess, violation

_MOST_CUTS = 4


@inner_kernel
def first_solution(forest: Forest, archive: Archive, cuts: Records) -> None:
    tally, most = forest.tally[0], archive.goal[0].most_operations
    while tally.operations < most:
        tie = _best_tie(forest)
        if tie < 0:
            break
        operations, unserved = tally.operations, tally.unserved
        forest.switches[tie].excluded = True
        flip(forest, tie)
        if _drop_load(forest, cuts) and tally.unserved < unserved and tally.operations <= most:
            offer(forest, archive)
        else:
            while tally.operations > operations:
                flip(forest, forest.operated[tally.operations - 1])
    for switch in range(len(forest.switches)):
        forest.switches[switch].excluded = False


@inner_kernel
def _best_tie(forest: Forest) -> int:
    """Of the heaviest dark area that has a free tie to a live tree, the tie that strains the limits least."""
    arcs, trees, members = forest.net.arcs, forest.trees, forest.members
    heaviest, weight = -1, 0.0
    for root in forest.dark_roots[: forest.tally[0].dark_areas]:
        if trees[root].weight > weight and _next_live_tie(forest, trees[root].first_tie) >= 0:
            heaviest, weight = root, trees[root].weight
    best, least = -1, np.inf
    # Each trial lists the area's ties anew, so a tie is known by its arc and not by its place in the list.
    tried = -1
    while heaviest >= 0:
        tie, arc = -1, _next_live_tie(forest, trees[members[heaviest].root].first_tie)
        while arc >= 0:
            tie = arc if arc > tried and (tie < 0 or arc < tie) else tie
            arc = _next_live_tie(forest, forest.next_tie[arc])
        if tie < 0:
            break
        flip(forest, arcs[tie].switch)
        root, tried = members[heaviest].root, tie
        strain = max(feeder_excess(forest, root), source_excess(forest, trees[root].source))
        flip(forest, arcs[tie].switch)
        if strain < least:
            best, least = arcs[tie].switch, strain
    return best


@inner_kernel
def _next_live_tie(forest: Forest, tie: int) -> int:
    while tie >= 0:
        arc = forest.net.arcs[tie]
        if is_free(forest.switches[arc.switch]) and forest.trees[forest.members[arc.head].root].source >= 0:
            break
        tie = forest.next_tie[tie]
    return tie


@inner_kernel
def _drop_load(forest: Forest, cuts: Records) -> bool:
    """Open the switches that lose the least weighted load for the relief that they give."""
    for _ in range(_MOST_CUTS):
        _, culprit = violation(forest, True)
        if culprit < 0:
            return True
        count, need = list_cuts(forest, culprit, cuts)
        need = max(1.2 * need, 1e-3)  # the bound leaves losses out
        best, least = -1, np.inf
        for i in range(count):
            cost = cuts[i].weight * max(1.0, 2 * need / cuts[i].relief - 1)
            if not cuts[i].must and cuts[i].relief > 0 and cost < least:
                best, least = cuts[i].switch, cost
        if best < 0:
            return False
        flip(forest, best)
    return violation(forest, True)[1] < 0
