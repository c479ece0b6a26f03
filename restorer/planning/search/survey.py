"""What one solve of a feeder says about changing it: the room at each node, and what would relieve its worst limit.

Each node is surveyed in two directions. More load presses toward low voltage and overload, in the peak case. More
generation presses toward high voltage and overload backwards, in the settled case. Powers are the part that lies along
the direction. The figures are linear estimates, which only rank moves.
"""

from typing import NamedTuple

import numpy as np

from restorer.arrays import Records, record
from restorer.flow.equivalent.feeder_flow import (
    COLLAPSE,
    PEAK,
    SETTLED,
    along,
    lay_out,
    load_lane,
    squared,
    sweep_lossless,
    sweep_to_verdict,
)
from restorer.jit import inner_kernel
from restorer.planning.search.forest import Forest
from restorer.planning.search.verdict import heaviest_moment, lay_out_feeder

# By direction and node, for the arc that feeds the node and all that lies below.
READING = record(
    # carried: now. arriving: if it were moved, and its generators tripped. limit, room: the arc's rating, and what is
    # left of it. level: the squared voltage, with the sign that makes higher better. drop: its fall for each unit of
    # power taken here. slack: the least that a level can fall; here, below each of the two tightest arcs, and overall.
    # share: how much of a change of power here reaches the worst limit.
    f8="carried arriving limit room level drop own_slack tightest_slack second_slack slack share"
    # In a dark area, on the path from its tie: the least room, the least slack beside it, and its drop.
    " path_room path_slack path_drop",
    b1="above_worst",
)
# By node. For a root, also: the hash of the tree that was surveyed, and its worst excess.
SITE = record(f8="weight excess", i8="hash root_hash", i4="root must depth")
# By direction and root: the power that must go for the worst limit to hold, and the node where it is, if an overload.
NEED = record(f8="power", i4="overloaded")
HEADING = record(c16="unit", f8="sign")
_LEAST_DROP = 1e-9


class Survey(NamedTuple):
    headings: Records  # by direction
    readings: Records
    sites: Records
    needs: Records


@inner_kernel
def survey_feeder(forest: Forest, survey: Survey, root: int) -> None:
    """Unless it is as it was when last surveyed."""
    site, tree, net = survey.sites[root], forest.trees[root], forest.net
    if site.hash == tree.hash or forest.members[root].source >= 0:
        return
    places, v_source = forest.places[: lay_out_feeder(forest, root)], net.sources[tree.source].v
    _note_sites(forest, survey, places, tree.hash)
    site.hash, site.excess, allowance = tree.hash, -1.0, forest.members[root].allowance
    demands = forest.demands[heaviest_moment(forest, places, v_source) :]
    for direction in range(len(survey.headings)):
        worst, worst_excess, excess = 0, -np.inf, 0.0
        for turn in range(net.phases + (net.phases > 1)):
            phase = turn if turn < net.phases else worst
            load_lane(net, demands, places, SETTLED if direction else PEAK, phase, 1.0)
            sweep_lossless(net.arc_lanes, places, v_source)
            excess, _, _ = sweep_to_verdict(net.arc_lanes, places, allowance, False)
            worst, worst_excess = (phase, excess) if excess > worst_excess else (worst, worst_excess)
        if excess >= COLLAPSE:
            sweep_lossless(net.arc_lanes, places, v_source)
        site.excess = max(site.excess, excess - allowance)
        _read(forest, survey, places, direction, allowance)
        _find_worst(survey, places, direction)
        forest.tally[0].work += 4 * len(places) * net.phases


@inner_kernel
def survey_dark_area(forest: Forest, survey: Survey, tie: int) -> int:
    """As if it were fed through this arc, with no losses, at the voltage of the arc's tail. Gives its places."""
    net, tail = forest.net, forest.net.arcs[tie].tail
    places = forest.places[: lay_out(net.nodes, net.arcs, forest.switches, tie, forest.places)]
    _note_sites(forest, survey, places, 0)
    for direction in range(len(survey.headings)):
        load_lane(net, forest.demands, places, SETTLED if direction else PEAK, 0, 1.0)
        sweep_lossless(net.arc_lanes, places, np.sqrt(abs(survey.readings[direction, tail].level)))
        _read(forest, survey, places, direction, 0.0)
        forest.tally[0].work += 4 * len(places)
    return len(places)


@inner_kernel
def _note_sites(forest: Forest, survey: Survey, places: Records, hashed: int) -> None:
    sites = survey.sites
    for i in range(1, len(places)):
        site, member = sites[places[i].node], forest.members[places[i].node]
        if sites[site.root].hash == site.root_hash:  # that tree's survey is about to be overwritten
            sites[site.root].hash = 0
        site.root, site.root_hash, site.weight, site.must = places[1].node, hashed, member.weight, member.must
        site.depth = sites[places[places[i].above].node].depth + 1 if i > 1 else 1
    for i in range(len(places) - 1, 1, -1):
        site, above = sites[places[i].node], sites[places[places[i].above].node]
        above.weight, above.must = above.weight + site.weight, above.must + site.must


@inner_kernel
def _read(forest: Forest, survey: Survey, places: Records, direction: int, allowance: float) -> None:
    readings, lanes = survey.readings[direction], forest.net.node_lanes
    unit, sign = survey.headings[direction].unit, survey.headings[direction].sign
    for i in range(1, len(places)):
        place = places[i]
        reading, above = readings[place.node], places[place.above]
        reading.carried = along(unit, place.sent)
        generation = lanes[place.node, place.lane % forest.net.phases].load - lanes[place.node, place.lane].load
        reading.arriving = 0.0 if direction else along(unit, generation)
        reading.limit = reading.room = np.inf
        if place.over_limit2 > 0:
            through = place.sent + place.offset
            across2 = squared(through) - along(unit, through) ** 2
            reading.limit = np.sqrt(max(above.v2 * (1 + 20 * allowance) / place.over_limit2 - across2, 0.0))
            reading.room = reading.limit - along(unit, through)
        reading.level = sign * place.v2
        reading.drop = (readings[above.node].drop if i > 1 else 0.0) + 2 * abs(along(place.z, unit)) + _LEAST_DROP
        reading.own_slack = (place.ceiling2 - place.v2 if direction else place.v2 - place.floor2) + 2 * allowance
        reading.tightest_slack = reading.second_slack = np.inf
    for i in range(len(places) - 1, 0, -1):
        reading, above = readings[places[i].node], readings[places[places[i].above].node]
        reading.slack = min(reading.own_slack, reading.tightest_slack)
        if i > 1:
            above.arriving += reading.arriving
            above.second_slack = min(above.second_slack, max(above.tightest_slack, reading.slack))
            above.tightest_slack = min(above.tightest_slack, reading.slack)
        reading.arriving += reading.carried


@inner_kernel
def _find_worst(survey: Survey, places: Records, direction: int) -> None:
    readings, need = survey.readings[direction], survey.needs[direction, places[1].node]
    overloaded, lowest = 1, 1
    for i in range(1, len(places)):
        reading = readings[places[i].node]
        reading.above_worst, reading.share = False, 0.0
        overloaded = i if reading.room < readings[places[overloaded].node].room else overloaded
        lowest = i if reading.own_slack < readings[places[lowest].node].own_slack else lowest
    at_lowest, overload = readings[places[lowest].node], -readings[places[overloaded].node].room
    need.power = max(overload, -at_lowest.own_slack / at_lowest.drop, 0.0)
    need.overloaded = places[overloaded].node if need.power == overload else -1
    if need.power > 0:
        i = overloaded if need.overloaded >= 0 else lowest
        while i:
            readings[places[i].node].above_worst, i = True, places[i].above
        for i in range(1, len(places)):
            reading = readings[places[i].node]
            reading.share = readings[places[places[i].above].node].share if i > 1 else 0.0
            if reading.above_worst:
                reading.share = 1.0 * (i == overloaded) if need.overloaded >= 0 else reading.drop / at_lowest.drop


@inner_kernel
def slack_beside(reading: Records, below: Records) -> float:
    """The least slack at a node and under it, leaving out all that one of the nodes just below it feeds."""
    others = reading.second_slack if below.slack == reading.tightest_slack else reading.tightest_slack
    slack: float = min(reading.own_slack, others)
    return slack
