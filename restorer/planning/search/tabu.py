"""Reactive tabu search. It passes through infeasible states, and offers every feasible neighbour to the archive."""

from typing import NamedTuple

import numpy as np

from restorer.arrays import Ints, Records, record
from restorer.jit import inner_kernel
from restorer.planning.search.archive import Archive, offer
from restorer.planning.search.enumeration import Enumeration, begin, go_on
from restorer.planning.search.forest import Forest, move_to, random_below
from restorer.planning.search.neighbours import list_moves, make_move
from restorer.planning.search.verdict import LOAD, third_objective, violation

# `aim` is the number of operations being aimed at; `penalty` the price of 1 pu of excess, as a share of `scale`.
COURSE = record(
    f8="tenure penalty scale per_third",
    i4="iteration aim least_aim repeats last_reaction last_gain last_escape neighbours look_ahead patience shake",
    b1="reaction everywhere",
)
SEEN = record(i8="hash", i4="iteration")
FIRST_TENURE = 3.0
_QUIET_SPELL = 5
_REPEATS_TO_ESCAPE = 3
_ITERATIONS_PER_AIM = 4
_LOOK_AHEAD_WORK = 6000
_ENOUGH = 40  # neighbours, if one of them is better than the present state


class Tabu(NamedTuple):
    course: Records  # one row
    seen: Records  # by state hash
    moves: Ints


@inner_kernel
def iterate(forest: Forest, archive: Archive, tabu: Tabu, walk: Enumeration) -> None:
    course, goal, tally = tabu.course[0], archive.goal[0], forest.tally[0]
    gains = goal.gains
    if not goal.weighted and course.iteration % _ITERATIONS_PER_AIM == 0:
        _take_aim(forest, archive, tabu)
    course.iteration += 1
    moved = _make_best_move(forest, archive, tabu)
    feasible = violation(forest, True)[1] < 0
    course.penalty = min(max(course.penalty * (0.7 if feasible else 1.5), 0.5), 1e4)
    # A pick-up with several cuts, or a chain of transfers, is a few operations beyond any one move.
    for depth in range(1, min(course.look_ahead, goal.most_operations - tally.operations) + 1):
        begin(forest, archive, walk, depth)
        go_on(forest, archive, walk, tally.work + _LOOK_AHEAD_WORK, True)
    if goal.gains != gains:
        course.last_gain = course.iteration
    if course.reaction and (_react(tally.hash, tabu) or not moved):
        _escape(forest, archive, tabu)


@inner_kernel
def _make_best_move(forest: Forest, archive: Archive, tabu: Tabu) -> bool:
    course, goal, tally, moves = tabu.course[0], archive.goal[0], forest.tally[0], tabu.moves
    count = list_moves(forest, course.everywhere, moves)
    best, least, now = -1, np.inf, _score(forest, archive, course)
    for i in range(min(count, course.neighbours)):
        if least < now and i >= _ENOUGH:
            break
        drawn = i + random_below(tally, count - i)
        opening, closing = moves[drawn, 0], moves[drawn, 1]
        moves[drawn, 0], moves[drawn, 1], moves[i, 0], moves[i, 1] = moves[i, 0], moves[i, 1], opening, closing
        make_move(forest, opening, closing)
        if not tally.must_dark and tally.operations <= goal.most_operations:
            gains = goal.gains
            score = _score(forest, archive, course)
            aspires = goal.gains != gains
            if score < least and (
                aspires or not (_is_tabu(forest, course, opening) or _is_tabu(forest, course, closing))
            ):
                best, least = i, score
        make_move(forest, closing, opening)
    if best >= 0:
        make_move(forest, moves[best, 0], moves[best, 1])
        for switch in moves[best]:
            if switch >= 0:
                forest.switches[switch].tabu_until = course.iteration + int(course.tenure) + random_below(tally, 2)
    return best >= 0


@inner_kernel
def _is_tabu(forest: Forest, course: Records, switch: int) -> bool:
    return bool(switch >= 0 and forest.switches[switch].tabu_until >= course.iteration)


@inner_kernel
def _score(forest: Forest, archive: Archive, course: Records) -> float:
    goal, tally = archive.goal[0], forest.tally[0]
    excess, culprit = violation(forest, False)
    if culprit < 0:
        offer(forest, archive)
    score: float = course.scale * course.penalty * excess + course.per_third * third_objective(forest, goal.objectives)
    if goal.weighted:
        return float(score + goal.per_operation * tally.operations + goal.per_kw * tally.unserved)
    beyond_aim = max(0, tally.operations - course.aim)
    return float(score + tally.unserved + course.scale * (0.3 * beyond_aim + 1e-3 * tally.operations))


@inner_kernel
def _react(hashed: int, tabu: Tabu) -> bool:
    """A repeat lengthens the tenure quickly, and a quiet spell shortens it slowly. True if it is time to escape."""
    course, seen = tabu.course[0], tabu.seen[hashed & (len(tabu.seen) - 1)]
    if seen.hash == hashed and seen.iteration:
        course.tenure, course.last_reaction = min(course.tenure * 1.3 + 1, 40.0), course.iteration
        course.repeats += 1
    elif course.iteration - course.last_reaction > _QUIET_SPELL:
        course.tenure, course.last_reaction = max(course.tenure * 0.9, 1.0), course.iteration
    seen.hash, seen.iteration = hashed, course.iteration
    adrift = course.iteration - max(course.last_gain, course.last_escape) > course.patience
    return bool(course.repeats >= _REPEATS_TO_ESCAPE or adrift)


@inner_kernel
def _take_aim(forest: Forest, archive: Archive, tabu: Tabu) -> None:
    """Aim at the next number of operations, from a good plan of about that many."""
    course, goal, tally = tabu.course[0], archive.goal[0], forest.tally[0]
    longest = 0
    for entry in archive.entries[: goal.entries]:
        longest = max(longest, entry.operations * entry.standing)
    last_aim = min(max(longest, course.least_aim) + 3, goal.most_operations)
    course.aim = course.aim + 1 if course.least_aim <= course.aim < last_aim else course.least_aim
    if goal.objectives != LOAD:  # a new trade each time, so that the third objective's front fills in
        typical = max(abs(archive.entries[0].third), 1e-6)
        course.per_third = course.scale / typical * 0.01 * 3.0 ** random_below(tally, 7)
    _recall(forest, archive, course.aim + 1 - random_below(tally, 3))


@inner_kernel
def _recall(forest: Forest, archive: Archive, operations: int) -> None:
    """Go to the standing entry nearest to that many operations; among equals, any."""
    best, least = 0, 1 << 30
    for slot in range(archive.goal[0].entries):
        distance = 16 * abs(archive.entries[slot].operations - operations) + random_below(forest.tally[0], 16)
        if archive.entries[slot].standing and distance < least:
            best, least = slot, distance
    move_to(forest, archive.operated[best, : archive.entries[best].operations])


@inner_kernel
def _escape(forest: Forest, archive: Archive, tabu: Tabu) -> None:
    """Restart from a good plan, shaken by a few random moves that may not be undone at once."""
    course, tally = tabu.course[0], forest.tally[0]
    course.repeats, course.tenure, course.last_escape = 0, FIRST_TENURE, course.iteration
    _recall(forest, archive, course.aim)
    for _ in range(2 + random_below(tally, course.shake)):
        count = list_moves(forest, course.everywhere, tabu.moves)
        if count:
            opening, closing = tabu.moves[random_below(tally, count)]
            make_move(forest, opening, closing)
            if tally.must_dark or tally.operations > archive.goal[0].most_operations:
                make_move(forest, closing, opening)
            elif opening >= 0:
                forest.switches[opening].tabu_until = course.iteration + int(course.tenure)
