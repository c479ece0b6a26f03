"""The search's state: a forest of live feeders and dark areas, changed one switch at a time."""

from typing import NamedTuple

from restorer.arrays import Bools, Ints, Records, record
from restorer.flow.equivalent.feeder_flow import Reduced
from restorer.jit import inner_kernel

MOST_OPERATIONS = 200

# By node: its weighted load, whether it must keep its supply, the root of its tree, and the arc that feeds it.
MEMBER = record(f8="weight allowance", i4="root via source must")
# By root. A tree is a feeder, a dark area, or a source's own node. `judged` is the hash that the verdict is for.
# `lost_weight` is the part of a dark area's weight that must get its supply back.
TREE = record(
    c16="peak_power settled_power",
    f8="weight lost_weight excess losses rating",
    i8="hash judged visit",
    i4="source must first_tie dark_slot",
)
# By node: where it stood in some state, and its tree's source and hash.
LABEL = record(i8="hash", i4="root via source")
# `closest` is the worst excess in the last verdict, allowances aside. `certain`: the verdicts are the full model's,
# within `tolerance`.
# `demands` has a block of `sections` rows for one moment, and one for each of `more_moments` in the hold time.
TALLY = record(
    f8="unserved tolerance closest",
    i8="hash work visit random",
    i4="operations dark_areas must_dark bans more_moments sections",
    b1="monotone certain two_cases precise",
)
VERDICT = record(c16="peak_power settled_power", f8="excess losses rating", i8="hash")


class Forest(NamedTuple):
    net: Reduced
    structure: Records  # by arc
    depth_first: Ints  # the nodes, so ordered that those beyond a bridge stand together
    demands: Records
    switches: Records
    members: Records
    trees: Records
    tally: Records  # one row
    operated: Ints  # the switches that differ from the start
    dark_roots: Ints
    next_tie: Ints  # by arc: each dark area lists its open arcs, from its `first_tie`
    queue: Ints
    places: Records
    verdicts: Records  # a cache, by feeder hash
    banned: Ints  # hashes of feeders and of whole states that the full model has refused


@inner_kernel
def label(forest: Forest, known: Records, changed: Bools) -> None:
    """Label every node from the switch positions. `known` labels still hold where their source has not changed."""
    net, members, trees, tally = forest.net, forest.members, forest.trees, forest.tally[0]
    tally.dark_areas, tally.must_dark, tally.unserved = 0, 0, 0.0
    for node in range(len(members)):
        member, was = members[node], known[node]
        if changed[was.source]:
            member.root = node if member.source >= 0 else -1
        else:
            member.root, member.via = was.root, was.via
            if was.root == node:
                trees[node].source, trees[node].hash = was.source, was.hash
    for source in range(len(net.sources)):
        node = net.sources[source].node
        if changed[source] and members[node].source == source:
            members[node].via, trees[node].source = -1, source
            for arc in range(net.nodes[node].first_arc, net.nodes[node].end_arc):
                if is_closed(forest.switches, net.arcs[arc]):
                    _energise(forest, arc)
    for node in range(len(members)):
        if members[node].root < 0:
            _darken(forest, node)


@inner_kernel
def flip(forest: Forest, switch: int) -> None:
    """Open a closed switch, or close an open one that has a dark area on one side and another tree on the other."""
    arcs, members, trees, tally = forest.net.arcs, forest.members, forest.trees, forest.tally[0]
    state = forest.switches[switch]
    state.closed = not state.closed
    tally.hash ^= arcs[state.arc].key
    _note_operation(forest.operated, tally, switch, state.closed != state.was_closed)
    arc = state.arc
    if state.closed:
        if trees[members[arcs[arc].head].root].source >= 0:
            arc = arcs[arc].back
        near, far = members[arcs[arc].tail].root, members[arcs[arc].head].root
        _forget_dark(forest, far)
        if trees[near].source >= 0:
            _energise(forest, arc)
        else:
            _forget_dark(forest, near)
            _darken(forest, near)
        return
    if members[arcs[arc].head].via != arc:
        arc = arcs[arc].back
    near = members[arcs[arc].tail].root
    if trees[near].source < 0:
        _forget_dark(forest, near)
        _darken(forest, near)
    _darken(forest, arcs[arc].head)
    trees[near].hash ^= trees[arcs[arc].head].hash ^ arcs[arc].key


@inner_kernel
def make_move(forest: Forest, opening: int, closing: int) -> None:
    """-1 stands for no switch. Its undoing is the move with the two switches the other way round."""
    if opening >= 0:
        flip(forest, opening)
    if closing >= 0:
        flip(forest, closing)


@inner_kernel
def is_closed(switches: Records, arc: Records) -> bool:
    closed: bool = arc.switch < 0 or switches[arc.switch].closed
    return closed


@inner_kernel
def is_free(state: Records) -> bool:
    """Whether a switch may still be operated on the way down an enumeration."""
    return not (state.locked or state.excluded or state.closed != state.was_closed)


@inner_kernel
def random_below(tally: Records, bound: int) -> int:
    tally.random = (tally.random * 6364136223846793005 + 1442695040888963407) & 0x7FFFFFFFFFFFFFFF
    drawn: int = (tally.random >> 31) % bound
    return drawn


@inner_kernel
def random_share(tally: Records) -> float:
    return random_below(tally, 1 << 20) / (1 << 20)


@inner_kernel
def list_dark_area(forest: Forest, root: int) -> int:
    """Put its nodes in the queue. Gives their number."""
    nodes, arcs, queue = forest.net.nodes, forest.net.arcs, forest.queue
    queue[0], here, count = root, 0, 1
    while here < count:
        for arc in range(nodes[queue[here]].first_arc, nodes[queue[here]].end_arc):
            if forest.members[arcs[arc].head].via == arc:
                queue[count], count = arcs[arc].head, count + 1
        here += 1
    return count


@inner_kernel
def _energise(forest: Forest, feeding: int) -> None:
    """Hang all that lies beyond an arc on the live tree at its tail."""
    nodes, arcs, members, trees, queue = forest.net.nodes, forest.net.arcs, forest.members, forest.trees, forest.queue
    tail = members[arcs[feeding].tail]
    root = arcs[feeding].head if tail.source >= 0 else tail.root
    if tail.source >= 0:
        trees[root].source, trees[root].hash = tail.source, 0
    queue[0], here, count, added = feeding, 0, 1, 0
    while here < count:
        arc = arcs[queue[here]]
        members[arc.head].root, members[arc.head].via = root, queue[here]
        added ^= arc.key
        for onward in range(nodes[arc.head].first_arc, nodes[arc.head].end_arc):
            if onward != arc.back and is_closed(forest.switches, arcs[onward]):
                queue[count] = onward
                count += 1
        here += 1
    trees[root].hash ^= added
    forest.tally[0].work += count


@inner_kernel
def _darken(forest: Forest, root: int) -> None:
    """Make a dark area of all that is joined to a node."""
    nodes, arcs, members, queue = forest.net.nodes, forest.net.arcs, forest.members, forest.queue
    queue[0], members[root].via = root, -1
    here, count, weight, lost_weight, must, hashed, first_tie = 0, 1, 0.0, 0.0, 0, 0, -1
    while here < count:
        node = queue[here]
        member = members[node]
        member.root, weight, must = root, weight + member.weight, must + member.must
        lost_weight += member.weight * member.must
        for onward in range(nodes[node].first_arc, nodes[node].end_arc):
            arc = arcs[onward]
            if not is_closed(forest.switches, arc):
                forest.next_tie[onward], first_tie = first_tie, onward
            elif arc.back != member.via:
                queue[count], members[arc.head].via = arc.head, onward
                hashed ^= arc.key
                count += 1
        here += 1
    tree, tally = forest.trees[root], forest.tally[0]
    tree.source, tree.weight, tree.must, tree.hash, tree.first_tie = -1, weight, must, hashed, first_tie
    tree.lost_weight, tree.dark_slot, forest.dark_roots[tally.dark_areas] = lost_weight, tally.dark_areas, root
    tally.dark_areas += 1
    tally.unserved += weight
    tally.must_dark += must
    tally.work += count


@inner_kernel
def _forget_dark(forest: Forest, root: int) -> None:
    tree, tally = forest.trees[root], forest.tally[0]
    tally.dark_areas -= 1
    tally.unserved -= tree.weight
    tally.must_dark -= tree.must
    last = forest.dark_roots[tally.dark_areas]
    forest.dark_roots[tree.dark_slot], forest.trees[last].dark_slot = last, tree.dark_slot


@inner_kernel
def _note_operation(operated: Ints, tally: Records, switch: int, differs: bool) -> None:
    if differs:
        operated[tally.operations] = switch
        tally.operations += 1
        return
    tally.operations -= 1
    for i in range(tally.operations - 1, -1, -1):
        if operated[tally.operations] == switch:
            return
        if operated[i] == switch:
            operated[i] = operated[tally.operations]
            return


@inner_kernel
def move_to(forest: Forest, wanted: Ints) -> None:
    """Go to the state in which exactly these switches differ from the start. Opening first, no loop can form."""
    switches, operated, tally = forest.switches, forest.operated, forest.tally[0]
    for closing in (False, True):
        for i in range(tally.operations - 1, -1, -1):
            if switches[operated[i]].closed != closing and not _holds(wanted, operated[i]):
                flip(forest, operated[i])
        for switch in wanted:
            if switches[switch].closed == switches[switch].was_closed != closing:
                flip(forest, switch)


@inner_kernel
def _holds(values: Ints, value: int) -> bool:
    found = False
    for other in values:
        found |= other == value
    return found
