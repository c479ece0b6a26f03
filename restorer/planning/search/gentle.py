"""Among plans that restore as much in as many operations, take the one with the fewest crews and interruptions."""

from restorer.arrays import Ints
from restorer.jit import inner_kernel
from restorer.planning.search.archive import GAIN_KW, Archive, enter
from restorer.planning.search.forest import Forest, move_to
from restorer.planning.search.neighbours import list_moves, make_move
from restorer.planning.search.verdict import LOAD, is_banned, lay_out_feeder, violation

_KW_PER_CREW = 1e9
_MOST_SWAPS = 8


@inner_kernel
def make_gentle(forest: Forest, archive: Archive, moves: Ints) -> None:
    goal = archive.goal[0]
    for slot in range(goal.entries if goal.objectives == LOAD else 0):
        entry = archive.entries[slot]
        if entry.standing and not entry.gentlest:
            entry.gentlest = True
            move_to(forest, archive.operated[slot, : entry.operations])
            for _ in range(_MOST_SWAPS):
                if not _swap_one(forest, moves):
                    break
            if forest.tally[0].hash != entry.hash:
                archive.entries[enter(forest, archive, entry.third)].gentlest = True


@inner_kernel
def _swap_one(forest: Forest, moves: Ints) -> bool:
    """Put another switch in the place of one of the plan's, if that disturbs less."""
    switches, tally = forest.switches, forest.tally[0]
    unserved, now = tally.unserved, _disturbance(forest)
    for i in range(list_moves(forest, False, moves) if now > 0 else 0):
        opening, closing = moves[i, 0], moves[i, 1]
        if min(opening, closing) >= 0 and switches[opening].was_closed == switches[closing].was_closed:
            make_move(forest, opening, closing)
            as_good = tally.unserved < unserved + GAIN_KW and not tally.must_dark and not is_banned(forest, tally.hash)
            if as_good and _disturbance(forest) < now - GAIN_KW and violation(forest, True)[1] < 0:
                return True
            make_move(forest, closing, opening)
    return False


@inner_kernel
def _disturbance(forest: Forest) -> float:
    """The manual switches operated, then the weighted live load that is moved."""
    members, trees, tally = forest.members, forest.trees, forest.tally[0]
    total, transfers = 0.0, False
    for switch in forest.operated[: tally.operations]:
        arc = forest.net.arcs[forest.switches[switch].arc]
        total += _KW_PER_CREW * forest.switches[switch].manual
        transfers |= members[arc.tail].must > 0 and members[arc.head].must > 0
    tally.visit += 1
    for switch in forest.operated[: tally.operations if transfers else 0]:
        arc = forest.net.arcs[forest.switches[switch].arc]
        root = members[arc.tail if members[arc.head].source >= 0 else arc.head].root
        if forest.switches[switch].closed and trees[root].source >= 0 and trees[root].visit != tally.visit:
            trees[root].visit = tally.visit
            for place in forest.places[: lay_out_feeder(forest, root)]:
                total += members[place.node].weight * (place.moved and members[place.node].must > 0)
    return total
