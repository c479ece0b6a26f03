"""Choosing afresh, all at once, the parts of a feeder that stay dark.

A feeder that is full to its limit poses a knapsack problem, whose best answers lie many moves apart. So the feeder
takes back all that was cut from it, and sets of cuts are enumerated against linear limits, at a few operations of
arithmetic each. A set that fails when it is solved adds the limit that it broke, linearised there.
"""

from typing import NamedTuple

import numpy as np

from restorer.arrays import Floats, Ints, Records, record
from restorer.flow.equivalent.feeder_flow import (
    COLLAPSE,
    HIGH,
    LOW,
    OVERLOAD,
    PEAK,
    PU_PER_OVERLOAD,
    along,
    load_lane,
    sweep_lossless,
    sweep_to_verdict,
)
from restorer.jit import inner_kernel, kernel
from restorer.planning.search.archive import GAIN_KW, Archive, offer
from restorer.planning.search.forest import Forest, flip, is_free, move_to
from restorer.planning.search.reference import by_reference
from restorer.planning.search.verdict import heaviest_moment, lay_out_feeder, source_excess, violation

# Beside each place, with all that lies below. `first` to `end` is that part, numbered depth first.
# `lever`: the strain on a limit for each unit of power drawn here. `slope`: the same, with the losses that it adds.
PART = record(c16="demand lever slope", f8="weight relief", i4="must first end", b1="dark on_path")
OPENING = record(f8="weight", i4="switch place")
# By opening and limit: its relief; and of it and all lighter openings, the most relief, in all and for each kW.
RELIEF = record(f8="own most most_per_kw")
MOST_CUTS, MOST_LIMITS = 8, 6
_MORE_CUTS = 3  # than the state has
_ENDS_THE_LIMIT = 1e3


class Shedding(NamedTuple):
    parts: Records
    openings: Records  # the heaviest first
    reliefs: Records
    needs: Floats  # by number of cuts chosen, and limit: the relief that is still needed
    chosen: Ints  # openings


@kernel
def shed_afresh(state: Forest, found: Archive, scratch: Shedding, operated: Ints, work: int) -> None:
    """For each feeder that is cut in this state, offer better sets of cuts. They share about that much work."""
    forest, archive, shedding = by_reference(state), by_reference(found), by_reference(scratch)
    tally, feeders = forest.tally[0], 0
    move_to(forest, operated)
    for i in range(len(operated)):
        feeders += _is_first_cut(forest, operated, i)
    for i in range(len(operated)):
        if _is_first_cut(forest, operated, i):
            root = _cut_feeder(forest, operated[i])
            cuts = _take_back(forest, root)
            most_cuts = min(cuts + _MORE_CUTS, MOST_CUTS, archive.goal[0].most_operations - tally.operations)
            if not tally.must_dark:
                _enumerate(forest, archive, shedding, root, most_cuts, tally.work + work // feeders)
            move_to(forest, operated)


@inner_kernel
def _is_first_cut(forest: Forest, operated: Ints, i: int) -> bool:
    """Of its feeder."""
    root = _cut_feeder(forest, operated[i])
    first = root >= 0
    for earlier in operated[:i]:
        first &= _cut_feeder(forest, earlier) != root
    return first


@inner_kernel
def _cut_feeder(forest: Forest, switch: int) -> int:
    """The root of the feeder from which this switch has cut a dark area, or -1."""
    members, trees, arc = forest.members, forest.trees, forest.net.arcs[forest.switches[switch].arc]
    root: int = members[arc.tail].root
    other: int = members[arc.head].root
    if trees[root].source < 0:
        root, other = other, root
    is_cut = forest.switches[switch].was_closed and trees[other].source < 0 <= trees[root].source
    return root if is_cut and members[root].source < 0 else -1


@inner_kernel
def _take_back(forest: Forest, root: int) -> int:
    cuts, i = 0, 0
    while i < forest.tally[0].operations:
        if _cut_feeder(forest, forest.operated[i]) == root:
            flip(forest, forest.operated[i])
            cuts, i = cuts + 1, -1
        i += 1
    return cuts


@inner_kernel
def _list_openings(forest: Forest, shedding: Shedding, root: int) -> int:
    """Of those that darken the same load, one."""
    places, parts, openings, count = forest.places[: lay_out_feeder(forest, root)], shedding.parts, shedding.openings, 0
    for i in range(len(places)):
        member = forest.members[places[i].node]
        parts[i].weight, parts[i].must, parts[i].end = member.weight, member.must, 1
    for i in range(len(places) - 1, 0, -1):
        part, above = parts[i], parts[places[i].above]
        above.weight, above.must, above.end = above.weight + part.weight, above.must + part.must, above.end + part.end
    parts[0].first, parts[0].end = 0, 1
    for i in range(1, len(places)):
        part, above, switch = parts[i], parts[places[i].above], forest.net.arcs[places[i].arc].switch
        size, part.first = part.end, above.end
        part.end, above.end = part.first + 1, above.end + size
        if i > 1 and switch >= 0 and is_free(forest.switches[switch]) and part.weight > GAIN_KW and not part.must:
            at = count
            while at and openings[at - 1].weight < part.weight:
                at -= 1
            if not (at and openings[at - 1].weight == part.weight and openings[at - 1].place == places[i].above):
                for later in range(count, at, -1):
                    openings[later] = openings[later - 1]
                openings[at].weight, openings[at].switch, openings[at].place, count = part.weight, switch, i, count + 1
    return count


@inner_kernel
def _enumerate(forest: Forest, archive: Archive, shedding: Shedding, root: int, most_cuts: int, until: int) -> None:
    tally, needs, chosen, learnt = forest.tally[0], shedding.needs, shedding.chosen, 0
    openings = shedding.openings[: _list_openings(forest, shedding, root)]
    for cuts in range(1, most_cuts + 1):
        level, chosen[0] = 0, -1
        while level >= 0 and tally.work < until:
            spare_kw = archive.least_unserved[tally.operations + cuts] - GAIN_KW - tally.unserved
            for earlier in chosen[:level]:
                spare_kw -= openings[earlier].weight
            at, limits = chosen[level] + 1, min(learnt, MOST_LIMITS)
            while at < len(openings) and (openings[at].weight >= spare_kw or _overlaps(shedding, level, at)):
                at += 1
            tally.work += 1
            hopeless, enough, chosen[level] = at == len(openings), True, at
            for limit in range(0 if hopeless else limits):
                need, relief = needs[level, limit], shedding.reliefs[at, limit]
                hopeless |= need > min((cuts - level) * relief.most, spare_kw * relief.most_per_kw)
                needs[level + 1, limit] = need - relief.own
                enough &= need <= relief.own
            if hopeless:
                level -= 1
            elif level + 1 < cuts:
                chosen[level + 1], level = at, level + 1
            elif enough:
                culprit, overload = _judge(forest, archive, shedding, root, cuts)
                if culprit >= 0 and culprit != root and not overload:
                    return
                if culprit >= 0:
                    learnt += _learn(forest, shedding, root, cuts, overload, len(openings), learnt % MOST_LIMITS)


@inner_kernel
def _overlaps(shedding: Shedding, level: int, opening: int) -> bool:
    part, overlaps = shedding.parts[shedding.openings[opening].place], False
    for earlier in shedding.chosen[:level]:
        other = shedding.parts[shedding.openings[earlier].place]
        overlaps |= part.first < other.end and other.first < part.end
    return overlaps


@inner_kernel
def _judge(forest: Forest, archive: Archive, shedding: Shedding, root: int, cuts: int) -> tuple[int, float]:
    """Offer the chosen cuts if they are feasible. Gives (the tree that is not, or -1; the source's overload)."""
    for opening in shedding.chosen[:cuts]:
        flip(forest, shedding.openings[opening].switch)
    culprit, source, overload = violation(forest, True)[1], forest.trees[root].source, 0.0
    if culprit < 0:
        offer(forest, archive)
    elif culprit == forest.net.sources[source].node:
        overload = source_excess(forest, source) / PU_PER_OVERLOAD * forest.net.sources[source].capacity
    for opening in shedding.chosen[:cuts]:
        flip(forest, shedding.openings[opening].switch)
    return culprit, overload


@inner_kernel
def _learn(forest: Forest, shedding: Shedding, root: int, cuts: int, overload: float, count: int, limit: int) -> bool:
    """Make that limit the one which the chosen cuts break most. False if less load would not mend it."""
    places, parts, openings = forest.places[: lay_out_feeder(forest, root)], shedding.parts, shedding.openings
    for i in range(len(places)):
        parts[i].dark = parts[i].on_path = False
    for opening in shedding.chosen[:cuts]:
        parts[openings[opening].place].dark = True
    excess, worst, kind = -1.0, 0, LOW
    for phase in range(forest.net.phases):
        if excess <= 0:
            excess, worst, kind = _solve_what_is_fed(forest, parts, places, root, phase)
    if overload:
        worst, kind = 0, OVERLOAD
    elif excess <= 0 or kind == HIGH:
        return False
    need = overload + _linearise(parts, places, worst, kind, excess)
    most, most_per_kw = 0.0, 0.0
    for opening in range(count - 1, -1, -1):
        part, relief = parts[openings[opening].place], shedding.reliefs[opening, limit]
        relief.own = _ENDS_THE_LIMIT if part.on_path else part.relief
        most, most_per_kw = max(most, relief.own), max(most_per_kw, relief.own / part.weight)
        relief.most, relief.most_per_kw = most, most_per_kw
    shedding.needs[cuts, limit] = need
    for level in range(cuts - 1, -1, -1):
        shedding.needs[level, limit] = need = need + shedding.reliefs[shedding.chosen[level], limit].own
    return True


@inner_kernel
def _solve_what_is_fed(
    forest: Forest, parts: Records, places: Records, root: int, phase: int
) -> tuple[float, int, int]:
    """Gives (how far the worst limit is beyond the allowance, its place, its kind)."""
    net, allowance = forest.net, forest.members[root].allowance
    v_source = net.sources[forest.trees[root].source].v
    load_lane(net, forest.demands[heaviest_moment(forest, places, v_source) :], places, PEAK, phase, 1.0)
    for i in range(1, len(places)):
        place, part = places[i], parts[i]
        part.demand, part.dark = place.load + place.shunt, part.dark or parts[place.above].dark
        if part.dark:
            place.load = place.shunt = place.inner_loss = place.offset = 0j
            place.floor2, place.ceiling2 = 0.0, np.inf
    forest.tally[0].work += 8 * len(places)
    sweep_lossless(net.arc_lanes, places, v_source)
    excess, worst, kind = sweep_to_verdict(net.arc_lanes, places, allowance, True)
    if excess >= COLLAPSE:
        excess, worst, kind = sweep_lossless(net.arc_lanes, places, v_source)
    return excess - allowance, worst, kind


@inner_kernel
def _linearise(parts: Records, places: Records, worst: int, kind: int, excess: float) -> float:
    """Set the relief that each part gives to the worst limit by going dark. Gives the relief that mends it."""
    i = worst
    while i:
        parts[i].on_path, i = True, places[i].above
    carried = places[worst].sent + places[worst].offset if worst else places[0].received
    size = abs(carried) + 1e-12
    parts[0].lever = parts[0].slope = 0j if worst else carried * (1 / size)
    for i in range(1, len(places)):
        place, part, above = places[i], parts[i], parts[places[i].above]
        own = (place.z if part.on_path else 0j) if kind == LOW else carried * ((i == worst) / size)
        part.lever = above.lever + own
        part.slope = above.slope + own + place.received * (2 * along(part.lever, place.z) / place.v2)
        part.relief = along(part.slope, part.demand)
    for i in range(len(places) - 1, 1, -1):
        parts[places[i].above].relief += parts[i].relief
    if kind == LOW or not worst:
        return excess if worst else 0.0
    need: float = size * (1 - 1 / np.sqrt(1 + 2 * excess / PU_PER_OVERLOAD))
    return need
