"""The moves of the tabu search. A move opens one switch, closes one, or does both; -1 stands for none."""

from restorer.arrays import Ints
from restorer.jit import inner_kernel
from restorer.planning.search.forest import Forest, flip, is_closed, random_below
from restorer.planning.search.verdict import lay_out_feeder

# An open point moves by up to this many switches; one further move in `_FAR_ODDS` is tried too.
_NEAR = 2
_FAR_ODDS = 4


@inner_kernel
def list_moves(forest: Forest, everywhere: bool, moves: Ints) -> int:
    """Moves around the dark areas and the feeders that have been touched, or, if `everywhere`, on every feeder."""
    arcs, members, trees, tally = forest.net.arcs, forest.members, forest.trees, forest.tally[0]
    count = 0
    for root in forest.dark_roots[: tally.dark_areas]:
        count = _pick_ups(forest, root, moves, count)
    tally.visit += 1
    for switch in forest.operated[: tally.operations]:
        arc = arcs[forest.switches[switch].arc]
        a, b = members[arc.tail].root, members[arc.head].root
        if trees[a].source < 0 and trees[b].source < 0:  # undo what has become idle
            closed = forest.switches[switch].closed
            count = (
                _add(moves, count, switch if closed else -1, -1 if closed else switch) if closed or a != b else count
            )
        for root in (a, b):
            count = _feeder_moves(forest, root, moves, count)
    for arc_index in range(len(arcs) if everywhere else 0):
        if members[arcs[arc_index].tail].source >= 0:
            count = _feeder_moves(forest, members[arcs[arc_index].head].root, moves, count)
    return count


@inner_kernel
def make_move(forest: Forest, opening: int, closing: int) -> None:
    """Its undoing is the move with the two switches the other way round."""
    if opening >= 0:
        flip(forest, opening)
    if closing >= 0:
        flip(forest, closing)


@inner_kernel
def _pick_ups(forest: Forest, root: int, moves: Ints, count: int) -> int:
    """Feed a dark area through a tie: whole, or cut at one of its switches."""
    nodes, arcs, members, queue = forest.net.nodes, forest.net.arcs, forest.members, forest.queue
    tie = forest.trees[root].first_tie
    while tie >= 0:
        closing = arcs[tie].switch
        if not forest.switches[closing].locked and forest.trees[members[arcs[tie].head].root].source >= 0:
            count = _add(moves, count, -1, closing)
            queue[0], here, end = arcs[tie].back, 0, 1
            while here < end:
                arc = arcs[queue[here]]
                for onward in range(nodes[arc.head].first_arc, nodes[arc.head].end_arc):
                    if onward != arc.back and is_closed(forest.switches, arcs[onward]):
                        queue[end], end = onward, end + 1
                        if _operable(forest, onward):
                            count = _add(moves, count, arcs[onward].switch, closing)
                here += 1
        tie = forest.next_tie[tie]
    return count


@inner_kernel
def _feeder_moves(forest: Forest, root: int, moves: Ints, count: int) -> int:
    """Drop a part of a feeder that was dark before, or move one of its open points."""
    nodes, arcs, members, trees, tally = (
        forest.net.nodes,
        forest.net.arcs,
        forest.members,
        forest.trees,
        forest.tally[0],
    )
    if trees[root].source < 0 or members[root].source >= 0 or trees[root].visit == tally.visit:
        return count
    trees[root].visit = tally.visit
    for i in range(1, lay_out_feeder(forest, root)):
        place = forest.places[i]
        if not members[place.node].must and _operable(forest, place.arc):
            count = _add(moves, count, arcs[place.arc].switch, -1)
        for tie in range(nodes[place.node].first_arc, nodes[place.node].end_arc):
            if not is_closed(forest.switches, arcs[tie]) and _operable(forest, tie):
                other = members[arcs[tie].head].root
                if trees[other].source >= 0:
                    count = _transfers(forest, tie, moves, count)
                    if trees[other].visit != tally.visit and forest.switches[arcs[tie].switch].was_closed:
                        count = _transfers(forest, arcs[tie].back, moves, count)
    return count


@inner_kernel
def _transfers(forest: Forest, tie: int, moves: Ints, count: int) -> int:
    """Hand the tail's side of a tie over to its head's side, from each switch on the way up to where the two meet."""
    arcs, members = forest.net.arcs, forest.members
    node, passed = arcs[tie].tail, 0
    while members[node].via >= 0 and not _feeds(forest, node, arcs[tie].head):
        via = members[node].via
        if _operable(forest, via):
            undoes = not forest.switches[arcs[via].switch].was_closed
            if passed < _NEAR or undoes or not random_below(forest.tally[0], _FAR_ODDS):
                count = _add(moves, count, arcs[via].switch, arcs[tie].switch)
            passed += 1
        node = arcs[via].tail
    return count


@inner_kernel
def _feeds(forest: Forest, upper: int, node: int) -> bool:
    members = forest.members
    if members[upper].root != members[node].root:
        return False
    while node != upper and members[node].via >= 0:
        node = forest.net.arcs[members[node].via].tail
    return node == upper


@inner_kernel
def _operable(forest: Forest, arc: int) -> bool:
    switch = forest.net.arcs[arc].switch
    return bool(switch >= 0 and not forest.switches[switch].locked)


@inner_kernel
def _add(moves: Ints, count: int, opening: int, closing: int) -> int:
    if count == len(moves):
        return count
    moves[count, 0], moves[count, 1] = opening, closing
    return count + 1
