"""The moves of the tabu search, each with an estimate of its effect that takes a few operations of arithmetic.

A move opens one switch, closes one, or does both: it picks up dark load, drops load, or moves an open point.
"""

import numpy as np

from restorer.arrays import Records, record
from restorer.flow.equivalent.feeder_flow import PU_PER_OVERLOAD, along
from restorer.jit import inner_kernel
from restorer.planning.search.forest import Forest, is_closed
from restorer.planning.search.survey import Survey, slack_beside, survey_dark_area, survey_feeder
from restorer.planning.search.verdict import source_excess

# -1 stands for no switch. `unserved`, `operations` and `excess` are changes; the excess is in power beyond limits.
# `passed` counts the switches that an open point moves past. `node` is scratch.
MOVE = record(f8="unserved excess", i4="opening closing operations passed node")
_LOSS_FACTOR = 1.02


@inner_kernel
def list_moves(forest: Forest, survey: Survey, everywhere: bool, moves: Records) -> tuple[int, float, bool]:
    """Moves round the dark areas and the feeders that have been touched, or, if `everywhere`, on every feeder.

    Gives (their number, the present excess in power, whether the present state looks feasible).
    """
    arcs, members, trees, tally = forest.net.arcs, forest.members, forest.trees, forest.tally[0]
    count, excess, feasible = 0, 0.0, True
    for root in forest.dark_roots[: tally.dark_areas]:
        tie = trees[root].first_tie
        while tie >= 0:
            if _operable(forest, tie) and trees[members[arcs[tie].head].root].source >= 0:
                count = _pick_ups(forest, survey, arcs[tie].back, moves, count)
            tie = forest.next_tie[tie]
    tally.visit += 1
    for i in range(2 * tally.operations + everywhere * len(arcs)):
        if i < 2 * tally.operations:
            switch = forest.switches[forest.operated[i // 2]]
            arc = arcs[arcs[switch.arc].back if i % 2 else switch.arc]
            ends = members[arc.tail].root, members[arc.head].root
            idle = max(trees[ends[0]].source, trees[ends[1]].source) < 0 and (switch.closed or ends[0] != ends[1])
            if idle and i % 2:
                opening, closing = (arc.switch, -1) if switch.closed else (-1, arc.switch)
                count = _add(forest, moves, count, opening, closing)
        else:
            arc = arcs[i - 2 * tally.operations]
        root = members[arc.tail].root
        source = trees[root].source
        if source < 0 or trees[root].visit == tally.visit:
            continue
        source_node = forest.net.sources[source].node
        if trees[source_node].visit != tally.visit:
            overload = max(-_source_room(forest, source), 0.0)
            trees[source_node].visit, excess, feasible = tally.visit, excess + overload, feasible and not overload
        if root != source_node:
            trees[root].visit = tally.visit
            survey_feeder(forest, survey, root)
            feasible &= survey.sites[root].excess <= 0
            for direction in range(len(survey.headings)):
                excess += survey.needs[direction, root].power
            count = _feeder_moves(forest, survey, root, moves, count)
    tally.work += count
    return count, excess, feasible


@inner_kernel
def _pick_ups(forest: Forest, survey: Survey, tie: int, moves: Records, count: int) -> int:
    """Feed a dark area through an arc: whole, or cut at one of its switches."""
    arcs, taker = forest.net.arcs, forest.net.arcs[tie].tail
    survey_feeder(forest, survey, forest.members[taker].root)
    # First, since it may lay other feeders out on the places.
    source_room = _source_room(forest, forest.trees[forest.members[taker].root].source)
    places, first = forest.places[: survey_dark_area(forest, survey, tie)], count
    if count + len(places) > len(moves):
        return count
    whole = survey.sites[places[1].node].weight
    for i in range(1, len(places)):
        count = _add(forest, moves, count, arcs[places[i].arc].switch if i > 1 else -1, arcs[tie].switch)
        moves[count - 1].unserved = survey.sites[places[i].node].weight * (i > 1) - whole
    for direction in range(len(survey.headings)):
        room = _room(forest, survey, direction, taker, -1)
        if not direction:
            room = min(room, source_room)
        _estimate_pick_ups(survey.readings[direction], places, max(room, 0.0), moves[first:count])
    count = first + 1
    for i in range(2, len(places)):
        if _operable(forest, places[i].arc):
            moves[count], count = moves[first + i - 1], count + 1
    return count


@inner_kernel
def _estimate_pick_ups(readings: Records, places: Records, room: float, moves: Records) -> None:
    """A move for each place: the first takes the whole area, and each other leaves that place out."""
    head, outer_drop, weakest_drop = readings[places[1].node], readings[places[0].node].drop, 0.0
    head.path_room, head.path_slack, head.path_drop = np.inf, np.inf, 0.0
    for i in range(2, len(places)):
        reading, above = readings[places[i].node], readings[places[places[i].above].node]
        weakest_drop = reading.drop if reading.own_slack == head.slack else weakest_drop
        beside, left_out = slack_beside(above, reading), reading.carried
        reading.path_room, reading.path_slack = min(above.path_room, above.room), min(above.path_slack, beside)
        reading.path_drop = above.drop if beside < above.path_slack else above.path_drop
        slack = min(beside + above.drop * left_out, reading.path_slack + reading.path_drop * left_out)
        taken = (head.carried - left_out) * _LOSS_FACTOR
        too_low = (outer_drop * taken - slack) / (outer_drop + above.drop)
        moves[i - 1].excess += max(too_low, -reading.path_room - left_out, taken - room, 0.0)
    taken = head.carried * _LOSS_FACTOR
    too_low = (outer_drop * taken - head.slack) / (outer_drop + max(weakest_drop, head.drop))
    excess = max(too_low, taken - room, 0.0)
    for i in range(1, len(places)):
        excess = max(excess, -readings[places[i].node].room)
    moves[0].excess += excess


@inner_kernel
def _feeder_moves(forest: Forest, survey: Survey, root: int, moves: Records, count: int) -> int:
    """Drop a part of a feeder that was dark before, or move one of its open points."""
    nodes, arcs, members, queue = forest.net.nodes, forest.net.arcs, forest.members, forest.queue
    source_overload = max(-_source_room(forest, forest.trees[root].source), 0.0)
    queue[0], here, end = members[root].via, 0, 1
    while here < end:
        feeding, here = arcs[queue[here]], here + 1
        node = feeding.head
        if not survey.sites[node].must and _operable(forest, queue[here - 1]) and count < len(moves):
            count = _add(forest, moves, count, feeding.switch, -1)
            move = moves[count - 1]
            move.unserved = survey.sites[node].weight
            move.excess = -min(source_overload, max(survey.readings[0, node].carried, 0.0))
            for direction in range(len(survey.headings)):
                reading, need = survey.readings[direction, node], survey.needs[direction, root].power
                move.excess -= need if reading.above_worst else min(need, reading.share * reading.carried)
        for arc in range(nodes[node].first_arc, nodes[node].end_arc):
            if is_closed(forest.switches, arcs[arc]):
                queue[end], end = arc, end + (arc != feeding.back)
            elif _operable(forest, arc):
                count = _transfers(forest, survey, arc, moves, count)
    forest.tally[0].work += end
    return count


@inner_kernel
def _transfers(forest: Forest, survey: Survey, tie: int, moves: Records, count: int) -> int:
    """Hand the tail's side of a tie over to its head's side, from each switch on the way up to where the two meet."""
    arcs, members, trees = forest.net.arcs, forest.members, forest.trees
    giver, taker = arcs[tie].tail, arcs[tie].head
    source, other_source = trees[members[giver].root].source, trees[members[taker].root].source
    if other_source < 0 and not forest.switches[arcs[tie].switch].was_closed:
        return count
    if other_source >= 0:
        survey_feeder(forest, survey, members[taker].root)
    meeting = _meeting(forest, survey, giver, taker) if members[giver].root == members[taker].root else -1
    # A row for each node on the way, whether or not a switch feeds it.
    first, node = count, giver
    while node != meeting and members[node].via >= 0 and count < len(moves):
        if other_source < 0 and survey.sites[node].must:
            break
        count = _add(forest, moves, count, arcs[members[node].via].switch, arcs[tie].switch)
        moves[count - 1].node, moves[count - 1].unserved = node, survey.sites[node].weight * (other_source < 0)
        node = arcs[members[node].via].tail
    for direction in range(len(survey.headings)):
        _estimate_relief(forest, survey, direction, tie, other_source >= 0, moves[first:count])
        if other_source >= 0:
            room = _room(forest, survey, direction, taker, meeting)
            if not direction and source != other_source:
                room = min(room, _source_room(forest, other_source))
            _estimate_burden(forest, survey, direction, tie, meeting, max(room, 0.0), moves[first:count])
    source_overload = max(-_source_room(forest, source), 0.0) if source != other_source else 0.0
    kept = first
    for move in moves[first:count]:
        if _operable(forest, members[move.node].via):
            move.excess -= min(source_overload, max(survey.readings[0, move.node].carried, 0.0))
            move.passed = kept - first
            moves[kept], kept = move, kept + 1
    return kept


@inner_kernel
def _estimate_relief(forest: Forest, survey: Survey, direction: int, tie: int, fed: bool, moves: Records) -> None:
    """What each transfer takes off the worst limits of the two feeders."""
    arc, members, readings = forest.net.arcs[tie], forest.members, survey.readings[direction]
    root, other_root = members[arc.tail].root, members[arc.head].root
    need, taker_share = survey.needs[direction, root], readings[arc.head].share if fed else 0.0
    other_need = survey.needs[direction, other_root].power if fed and other_root != root else 0.0
    goes_along = need.overloaded < 0 or not fed  # an overload beside the path goes with the load, unrelieved
    for move in moves[: len(moves) if need.power or other_need else 0]:
        reading = readings[move.node]
        goes_along |= move.node == need.overloaded
        if reading.above_worst:
            move.excess -= need.power * goes_along
        elif need.power:
            relief = reading.share * reading.carried - taker_share * reading.arriving * (other_root == root)
            move.excess -= min(need.power, relief)
        move.excess -= min(other_need, max(-taker_share * reading.arriving, 0.0))


@inner_kernel
def _estimate_burden(
    forest: Forest, survey: Survey, direction: int, tie: int, meeting: int, room: float, moves: Records
) -> None:
    """What each transfer adds beyond limits: on the feeder that takes it, and along the path that it reverses."""
    net, readings = forest.net, survey.readings[direction]
    taker, corridor = readings[net.arcs[tie].head], net.arc_lanes[net.arcs[tie].back, 0]
    outer_drop = taker.drop - (readings[meeting].drop if meeting >= 0 else 0.0)
    path_drop = 2 * abs(along(corridor.z, survey.headings[direction].unit)) + 1e-9
    most = corridor.limit * np.sqrt(abs(taker.level))
    # Falls in level from the tie: at the end of the path, and, less its slack, at the weakest node beside it.
    moved, end_fall, weakest, weakest_drop = 0.0, 0.0, np.inf, 0.0
    for i in range(len(moves)):
        reading = readings[moves[i].node]
        beside = reading.slack
        if i:
            below = readings[moves[i - 1].node]
            beside, path_drop = slack_beside(reading, below), path_drop + below.drop - reading.drop
            most = min(most, moved + below.limit)
        added, moved = reading.arriving - moved, reading.arriving
        end_fall, weakest = end_fall + path_drop * added, weakest - weakest_drop * added
        if beside - reading.level - end_fall < weakest:
            weakest, weakest_drop = beside - reading.level - end_fall, path_drop
        too_low = (outer_drop * moved - taker.level - weakest) / (outer_drop + weakest_drop)
        moves[i].excess += max(too_low, moved - most, moved * _LOSS_FACTOR - room, 0.0)


@inner_kernel
def _room(forest: Forest, survey: Survey, direction: int, node: int, meeting: int) -> float:
    """The power that a live node can take, as far as the limits below `meeting` go."""
    members, readings, room = forest.members, survey.readings[direction], np.inf
    shared_drop = readings[meeting].drop if meeting >= 0 else 0.0
    while node != meeting and members[node].via >= 0:
        reading = readings[node]
        room = min(room, reading.room, reading.slack / (reading.drop - shared_drop))
        node = forest.net.arcs[members[node].via].tail
    return room


@inner_kernel
def _source_room(forest: Forest, source: int) -> float:
    row = forest.net.sources[source]
    room: float = -source_excess(forest, source) / PU_PER_OVERLOAD * row.capacity
    return room


@inner_kernel
def _meeting(forest: Forest, survey: Survey, one: int, other: int) -> int:
    """The lowest node that feeds both."""
    while one != other:
        if survey.sites[one].depth < survey.sites[other].depth:
            one, other = other, one
        one = forest.net.arcs[forest.members[one].via].tail
    return one


@inner_kernel
def _operable(forest: Forest, arc: int) -> bool:
    switch = forest.net.arcs[arc].switch
    return bool(switch >= 0 and not forest.switches[switch].locked)


@inner_kernel
def _add(forest: Forest, moves: Records, count: int, opening: int, closing: int) -> int:
    move = moves[min(count, len(moves) - 1)]
    move.opening, move.closing, move.unserved, move.excess, move.operations, move.passed = opening, closing, 0, 0, 0, 0
    if opening >= 0:
        move.operations += 1 if forest.switches[opening].was_closed else -1
    if closing >= 0:
        move.operations += -1 if forest.switches[closing].was_closed else 1
    return min(count + 1, len(moves))
