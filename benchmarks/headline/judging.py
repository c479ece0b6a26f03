"""Judging topologies on the equivalent, as the search does, but never from its store of verdicts."""

from restorer.arrays import Floats, Ints
from restorer.jit import kernel
from restorer.planning.search.forest import Forest, move_to
from restorer.planning.search.reference import by_reference
from restorer.planning.search.verdict import solve_feeder, violation


@kernel
def judge_afresh(state: Forest, operated: Ints, excesses: Floats) -> None:
    """For each row of operated switches: go there, solve every feeder that they touch, and check the sources."""
    forest = by_reference(state)
    for row in range(len(operated)):
        move_to(forest, operated[row])
        forest.tally[0].visit += 1
        for switch in operated[row]:
            arc = forest.net.arcs[forest.switches[switch].arc]
            for node in (arc.tail, arc.head):
                root = forest.members[node].root
                tree = forest.trees[root]
                if forest.members[root].source < 0 and tree.visit != forest.tally[0].visit:
                    solve_feeder(forest, root, 1.0)
                    tree.judged, tree.visit = tree.hash, forest.tally[0].visit
        excesses[row] = violation(forest, False)[0]
