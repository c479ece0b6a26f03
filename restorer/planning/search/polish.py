"""Before a plan is offered, its idle operations go. Then, among the switches that restore as much, it takes those
that need the fewest crews, interrupt the least load, and leave the network nearest to normal."""

import numpy as np

from restorer.arrays import Records
from restorer.jit import inner_kernel
from restorer.planning.search.archive import GAIN_KW, Archive, enter, offer
from restorer.planning.search.forest import Forest, make_move, move_to
from restorer.planning.search.neighbours import list_moves
from restorer.planning.search.survey import Survey
from restorer.planning.search.verdict import LOAD, is_banned, lay_out_feeder, violation

_KW_PER_CREW, _KW_PER_OFF_NORMAL = 1e9, 2 * GAIN_KW
_MOST_SWAPS = 8
_ESTIMATE_ERROR = 0.05  # of the excess, in MVA


@inner_kernel
def polish(forest: Forest, archive: Archive, survey: Survey, moves: Records) -> None:
    goal, tally, slot = archive.goal[0], forest.tally[0], 0
    while goal.objectives == LOAD and slot < goal.entries:
        entry, slot = archive.entries[slot], slot + 1
        if entry.standing and not entry.polished:
            entry.polished = True
            move_to(forest, archive.operated[slot - 1, : entry.operations])
            for _ in range(entry.operations + _MOST_SWAPS):
                if not (tally.operations and _improve(forest, survey, moves)):
                    break
            if tally.hash != entry.hash:
                violation(forest, True)
                offer(forest, archive)
                if entry.standing and entry.operations == tally.operations:
                    enter(forest, archive, entry.third)
                for other in archive.entries[: goal.entries]:
                    other.polished |= other.hash == tally.hash


@inner_kernel
def _improve(forest: Forest, survey: Survey, moves: Records) -> bool:
    """Make a move that loses no load, and saves operations or disturbs less."""
    switches = forest.switches
    count, _, _ = list_moves(forest, survey, False, moves)
    for move in moves[:count]:
        if move.operations < 0 and move.unserved < GAIN_KW and _make_if_better(forest, move, np.inf):
            return True
    now = _disturbance(forest)
    interrupts = now % _KW_PER_CREW > _KW_PER_OFF_NORMAL * forest.tally[0].operations + GAIN_KW
    for move in moves[: count if now else 0]:
        if not move.operations and abs(move.unserved) < GAIN_KW and move.excess < _ESTIMATE_ERROR:
            opening, closing = switches[move.opening], switches[move.closing]
            joining, leaving = (opening, closing) if opening.was_closed else (closing, opening)
            may_help = joining.manual == leaving.manual and (interrupts or joining.was_normal < leaving.was_normal)
            may_help |= joining.manual < leaving.manual
            if may_help and _make_if_better(forest, move, now - GAIN_KW):
                return True
    return False


@inner_kernel
def _make_if_better(forest: Forest, move: Records, disturbance: float) -> bool:
    make_move(forest, move.opening, move.closing)
    if _disturbance(forest) < disturbance and not is_banned(forest, forest.tally[0].hash):  # noqa: SIM102
        if violation(forest, True)[1] < 0:
            return True
    make_move(forest, move.closing, move.opening)
    return False


@inner_kernel
def _disturbance(forest: Forest) -> float:
    """The manual switches operated, then the weighted live load that is moved, then the switches put off normal."""
    members, trees, tally = forest.members, forest.trees, forest.tally[0]
    total, transfers = 0.0, False
    for switch in forest.operated[: tally.operations]:
        arc = forest.net.arcs[forest.switches[switch].arc]
        total += _KW_PER_CREW * forest.switches[switch].manual + _KW_PER_OFF_NORMAL * forest.switches[switch].was_normal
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
