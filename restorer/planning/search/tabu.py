"""Reactive tabu search. It works in episodes, each of which aims to beat the best plan of some number of operations.

It takes the move that its estimates rank best, passes through infeasible states and spends more operations than it
aims at, both at prices that adapt. Only states that look like a gain are judged exactly.
"""

from typing import NamedTuple

import numpy as np

from restorer.arrays import Floats, Ints, Records, record
from restorer.flow.grid import BASE_KVA
from restorer.jit import inner_kernel, kernel
from restorer.planning.search.archive import GAIN_KW, Archive, offer
from restorer.planning.search.first import first_solution
from restorer.planning.search.forest import Forest, list_dark_area, make_move, move_to, random_below, random_share
from restorer.planning.search.neighbours import list_moves
from restorer.planning.search.polish import polish
from restorer.planning.search.reference import by_reference
from restorer.planning.search.survey import Survey
from restorer.planning.search.verdict import LOAD, third_objective, violation

# `aim`: the number of operations aimed at, and `target`: the load to leave less dark than. `step`: a typical load.
# `per_excess`, `per_operation`, `per_third`: prices, in weighted kW.
COURSE = record(
    f8="tenure per_excess per_operation per_third per_visit scale step target floor",
    i4="iteration episode_end aim least_aim repeats last_reaction last_gain last_escape operations",
    b1="reaction everywhere",
)
SEEN = record(i8="hash", i4="iteration")
BAN = record(i4="opening closing")  # by span: the last iteration in which that is tabu
FIRST_TENURE = 3.0
_MOVES_PER_OPERATION = 5  # in an episode
_NEARLY_FEASIBLE, _NOISE = 0.3, 0.2  # in typical loads
_QUIET_SPELL = 5
_REPEATS_TO_ESCAPE = 3
# With a third objective there are no estimates, and a sample of the moves is judged exactly.
_SAMPLE, _ENOUGH = 60, 40
_NEAR, _FAR_ODDS = 2, 4  # an open point moves by up to this many switches; one further move in so many is tried too
_SAMPLED_EPISODE, _ADRIFT = 4, 60


class Tabu(NamedTuple):
    course: Records  # one row
    seen: Records  # by state hash
    visits: Floats  # iterations spent on each set of closed ties with each aim, by a hash of both
    bans: Records
    moves: Records
    operated: Ints  # the state between calls
    survey: Survey


@kernel
def begin_survey(forest: Forest, tabu: Tabu) -> None:
    """Take the direction of load, and its typical size, from the dark areas. Sources hold their voltage."""
    net, survey = forest.net, tabu.survey
    power, weight, loads = 1e-6 * (0.95 + 0.31j), 1.0, 1
    for root in forest.dark_roots[: forest.tally[0].dark_areas]:
        for node in forest.queue[: list_dark_area(forest, root)]:
            if forest.members[node].weight:
                load = net.node_lanes[node, 0].load
                power, loads = power + load, loads + 1
                weight += min(forest.members[node].weight, abs(load) * BASE_KVA)
    tabu.course[0].step = weight / loads
    for direction in range(len(survey.headings)):
        heading = survey.headings[direction]
        heading.unit, heading.sign = (-1 + 0j, -1.0) if direction else (power * (1 / abs(power)), 1.0)
        for source in net.sources:
            reading = survey.readings[direction, source.node]
            reading.level, reading.drop, reading.share = heading.sign * source.v**2, 0.0, 0.0
            survey.needs[direction, source.node].power = 0.0


@kernel
def walk(state: Forest, found: Archive, memory: Tabu, last_iteration: int, work: int) -> None:
    """Make the first solution if there is none. Go on to that iteration, or for about that much work. Polish."""
    forest, archive, tabu = by_reference(state), by_reference(found), by_reference(memory)
    course, tally = tabu.course[0], forest.tally[0]
    until_work = tally.work + work
    if not archive.goal[0].entries:
        first_solution(forest, archive, tabu.survey, tabu.moves)
    if course.iteration < last_iteration:
        move_to(forest, tabu.operated[: course.operations])
        while course.iteration < last_iteration and tally.work < until_work:
            _iterate(forest, archive, tabu)
        course.operations = tally.operations
        for i in range(tally.operations):
            tabu.operated[i] = forest.operated[i]
    polish(forest, archive, tabu.survey, tabu.moves)


@inner_kernel
def _iterate(forest: Forest, archive: Archive, tabu: Tabu) -> None:
    course, goal, tally = tabu.course[0], archive.goal[0], forest.tally[0]
    gains = goal.gains
    if course.iteration >= course.episode_end:
        _begin_episode(forest, archive, tabu)
    course.iteration += 1
    tally.work += 20
    count, excess, feasible = list_moves(forest, tabu.survey, course.everywhere, tabu.moves)
    if goal.objectives == LOAD:
        best = _best_estimated(forest, archive, tabu, count, excess, feasible)
    else:
        best = _best_sampled(forest, archive, tabu, count)
    if best >= 0:
        _take(forest, tabu, best)
    if goal.gains != gains:
        course.last_gain = course.iteration
    if course.reaction and (_react(tally.hash, course, tabu.seen) or best < 0):
        _escape(forest, archive, tabu)


@inner_kernel
def _best_estimated(forest: Forest, archive: Archive, tabu: Tabu, count: int, excess: float, feasible: bool) -> int:
    """The best move that is not tabu. On the way, the present state and the likeliest gain are offered."""
    course, tally, least_unserved = tabu.course[0], forest.tally[0], archive.least_unserved
    most = archive.goal[0].most_operations
    if feasible:
        _offer_if_gain(forest, archive)
    course.target = min(course.target, least_unserved[course.aim] - GAIN_KW)
    course.per_excess = min(max(course.per_excess * (0.7 if feasible else 2.0), 0.05), 1e3)
    over_aim = tally.operations > course.aim
    course.per_operation = min(
        max(course.per_operation * (1.3 if over_aim else 0.85), 0.05 * course.step), course.scale
    )
    best, least, likeliest, greatest_gain = -1, np.inf, -1, GAIN_KW
    per_excess, near = course.per_excess * BASE_KVA, _NEARLY_FEASIBLE * course.step / BASE_KVA
    ties = course.aim * 0x9E3779B1
    for switch in forest.operated[: tally.operations]:
        ties ^= _tie_key(forest, switch)
    tabu.visits[ties & (len(tabu.visits) - 1)] += 1
    for i in range(count):
        move = tabu.moves[i]
        unserved, operations = tally.unserved + move.unserved, tally.operations + move.operations
        if operations > most + 2:
            continue
        if excess + move.excess < near:
            gain = (least_unserved[operations] - unserved) * (1.0 if excess + move.excess < 1e-9 else 0.1)
            if gain > GAIN_KW and gain * (0.2 + random_share(tally)) > greatest_gain:
                likeliest, greatest_gain = i, gain
        short = unserved - course.target
        score = per_excess * max(excess + move.excess, 0.0) + (short + course.step if short > 0 else 0.0)
        score += course.per_operation * max(0, operations - course.aim) + 0.02 * (unserved + course.step * operations)
        if score < least:
            then_closed = ties ^ _tie_key(forest, move.opening) ^ _tie_key(forest, move.closing)
            visits = tabu.visits[then_closed & (len(tabu.visits) - 1)]
            score += course.step * (_NOISE * random_share(tally) + course.per_visit * visits)
            if score < least and not _is_tabu(forest, tabu, move):
                best, least = i, score
    if likeliest >= 0:
        move, gains = tabu.moves[likeliest], archive.goal[0].gains
        make_move(forest, move.opening, move.closing)
        _offer_if_gain(forest, archive)
        make_move(forest, move.closing, move.opening)
        if archive.goal[0].gains != gains and tally.operations + move.operations <= course.aim:
            return likeliest  # aspiration
    return best


@inner_kernel
def _tie_key(forest: Forest, switch: int) -> int:
    if switch < 0 or forest.switches[switch].was_closed:
        return 0
    key: int = forest.net.arcs[forest.switches[switch].arc].key
    return key


@inner_kernel
def _offer_if_gain(forest: Forest, archive: Archive) -> None:
    tally = forest.tally[0]
    if tally.unserved < archive.least_unserved[tally.operations] - GAIN_KW and violation(forest, True)[1] < 0:
        offer(forest, archive)


@inner_kernel
def _best_sampled(forest: Forest, archive: Archive, tabu: Tabu, count: int) -> int:
    course, goal, tally, moves = tabu.course[0], archive.goal[0], forest.tally[0], tabu.moves
    feasible = violation(forest, True)[1] < 0
    course.per_excess = min(max(course.per_excess * (0.7 if feasible else 1.5), 0.5), 1e4)
    best, least, now, judged = -1, np.inf, _exact_score(forest, archive, course), 0
    for end in range(count, 0, -1):
        if judged >= (_ENOUGH if least < now else _SAMPLE):
            break
        drawn = random_below(tally, end)
        move = moves[end - 1]
        opening, closing = moves[drawn].opening, moves[drawn].closing
        is_near = moves[drawn].passed < _NEAR or moves[drawn].operations < 0 or not random_below(tally, _FAR_ODDS)
        moves[drawn] = move
        move.opening, move.closing, move.operations = opening, closing, -1
        if is_near:
            make_move(forest, opening, closing)
            if tally.operations <= goal.most_operations:
                gains, judged = goal.gains, judged + 1
                score = _exact_score(forest, archive, course)
                if score < least and (goal.gains != gains or not _is_tabu(forest, tabu, move)):
                    best, least = end - 1, score
            make_move(forest, closing, opening)
    return best


@inner_kernel
def _exact_score(forest: Forest, archive: Archive, course: Records) -> float:
    goal, tally = archive.goal[0], forest.tally[0]
    excess, culprit = violation(forest, False)
    if culprit < 0:
        offer(forest, archive)
    score: float = course.scale * course.per_excess * excess
    score += course.per_third * third_objective(forest, goal.objectives)
    if goal.weighted:
        return float(score + goal.per_operation * tally.operations + goal.per_kw * tally.unserved)
    beyond_aim = max(0, tally.operations - course.aim)
    return float(score + tally.unserved + course.scale * (0.3 * beyond_aim + 1e-3 * tally.operations))


@inner_kernel
def _span(forest: Forest, switch: int) -> int:
    span: int = forest.structure[forest.switches[switch].arc].span
    return span


@inner_kernel
def _is_tabu(forest: Forest, tabu: Tabu, move: Records) -> bool:
    """So is a move within one span, unless it saves operations."""
    now = tabu.course[0].iteration
    if min(move.opening, move.closing) >= 0 and _span(forest, move.opening) == _span(forest, move.closing):
        return bool(move.operations >= 0)
    if move.opening >= 0 and tabu.bans[_span(forest, move.opening)].opening >= now:
        return True
    return bool(move.closing >= 0 and tabu.bans[_span(forest, move.closing)].closing >= now)


@inner_kernel
def _take(forest: Forest, tabu: Tabu, index: int) -> None:
    """An open point may soon move on, but not back to where it was."""
    course, move, tally = tabu.course[0], tabu.moves[index], forest.tally[0]
    make_move(forest, move.opening, move.closing)
    if move.closing >= 0:
        tabu.bans[_span(forest, move.closing)].opening = course.iteration + int(course.tenure) + random_below(tally, 3)
    if move.opening >= 0:
        tenure = course.tenure if course.per_third else 0.0
        tabu.bans[_span(forest, move.opening)].closing = course.iteration + int(tenure + 2 * random_share(tally))


@inner_kernel
def _react(hashed: int, course: Records, states: Records) -> bool:
    """A repeat lengthens the tenure quickly, and a quiet spell shortens it slowly. True if it is time to escape."""
    seen = states[hashed & (len(states) - 1)]
    if seen.hash == hashed and seen.iteration:
        course.tenure, course.last_reaction = min(course.tenure * 1.3 + 1, 40.0), course.iteration
        course.repeats += 1
    elif course.iteration - course.last_reaction > _QUIET_SPELL:
        course.tenure, course.last_reaction = max(course.tenure * 0.9, 1.0), course.iteration
    seen.hash, seen.iteration = hashed, course.iteration
    adrift = course.per_third > 0 and course.iteration - max(course.last_gain, course.last_escape) > _ADRIFT
    return bool(course.repeats >= _REPEATS_TO_ESCAPE or adrift)


@inner_kernel
def _begin_episode(forest: Forest, archive: Archive, tabu: Tabu) -> None:
    """Aim at the next number of operations, from a good plan of about that many."""
    course, goal, tally = tabu.course[0], archive.goal[0], forest.tally[0]
    if goal.weighted and goal.objectives != LOAD:
        course.episode_end = 1 << 30
        return
    longest = 0
    for entry in archive.entries[: goal.entries]:
        longest = max(longest, entry.operations * entry.standing)
    restores_all = goal.objectives == LOAD and archive.least_unserved[longest] <= course.floor + GAIN_KW
    last_aim = min(longest - 1 if restores_all else max(longest, course.least_aim) + 4, goal.most_operations)
    course.aim = course.aim + 1 if course.least_aim <= course.aim < last_aim else course.least_aim
    _recall(forest, archive, course.aim + 2 - random_below(tally, 5))
    if goal.objectives != LOAD:  # a new trade each time, so that the third objective's front fills in
        typical = max(abs(archive.entries[0].third), 1e-6)
        course.per_third = course.scale / typical * 0.01 * 3.0 ** random_below(tally, 7)
        course.episode_end = course.iteration + _SAMPLED_EPISODE
        return
    course.episode_end = course.iteration + _MOVES_PER_OPERATION * (1 + course.aim)
    course.target = archive.least_unserved[course.aim] - GAIN_KW
    if not random_below(tally, 3):  # far more may come back at once than step by step
        course.target -= (course.target - course.floor - GAIN_KW) * min(1.0, 1.5 * random_share(tally))
    course.per_excess, course.per_operation = 1.0, course.step
    course.tenure, course.repeats = FIRST_TENURE, 0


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
    """A few random moves, which may not be undone at once."""
    course, tally = tabu.course[0], forest.tally[0]
    course.repeats, course.tenure, course.last_escape = 0, FIRST_TENURE, course.iteration
    if archive.goal[0].objectives != LOAD:
        _recall(forest, archive, course.aim)
    for _ in range(2 + random_below(tally, 10 if course.everywhere else 2)):
        count, _, _ = list_moves(forest, tabu.survey, course.everywhere, tabu.moves)
        drawn = random_below(tally, max(count, 1))
        if count and tally.operations + tabu.moves[drawn].operations <= archive.goal[0].most_operations:
            _take(forest, tabu, drawn)
