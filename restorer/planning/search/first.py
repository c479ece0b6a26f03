"""The first solution: again and again, pick up the most dark load that looks as if it fits."""

from restorer.arrays import Records
from restorer.jit import inner_kernel
from restorer.planning.search.archive import GAIN_KW, Archive, offer
from restorer.planning.search.forest import Forest, make_move
from restorer.planning.search.neighbours import list_moves
from restorer.planning.search.survey import Survey
from restorer.planning.search.verdict import violation

_TRIES = 4
_WORTH_AN_OPERATION = 0.9  # a pick-up with a cut counts for this share of its load


@inner_kernel
def first_solution(forest: Forest, archive: Archive, survey: Survey, moves: Records) -> None:
    forest.tally[0].closest = -1.0
    offer(forest, archive)
    while _pick_up(forest, archive, moves[: list_moves(forest, survey, False, moves)[0]]):
        offer(forest, archive)


@inner_kernel
def _pick_up(forest: Forest, archive: Archive, moves: Records) -> bool:
    spare = archive.goal[0].most_operations - forest.tally[0].operations
    for _ in range(_TRIES):
        best, most = -1, GAIN_KW
        for i in range(len(moves)):
            gain = -moves[i].unserved * (_WORTH_AN_OPERATION if moves[i].operations > 1 else 1.0)
            if gain > most and moves[i].excess <= 0 and moves[i].operations <= spare:
                best, most = i, gain
        if best < 0:
            break
        move = moves[best]
        make_move(forest, move.opening, move.closing)
        if violation(forest, True)[1] < 0:
            return True
        make_move(forest, move.closing, move.opening)
        move.unserved = 0.0
    return False
