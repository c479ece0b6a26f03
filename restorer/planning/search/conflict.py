"""Why a state breaks a limit, as a short list of the openings of which any better state must make one.

A conflict is a tree, from the source outward, that breaks a limit whatever else is switched. The smaller it is, the
less there is to try. It falls into chains: runs of switches with no tie and no fork between them. Each chain is one
branch of the enumeration, which opens its last switch, and may slide that opening up the chain later, at no cost.
"""

from typing import NamedTuple

import numpy as np

from restorer.arrays import Records, record
from restorer.flow.equivalent.bound_flow import HIGHEST_V2, backward_part, forward_part, least_demand, sweep_bound
from restorer.flow.equivalent.feeder_flow import (
    LOW,
    PEAK,
    PU_PER_OVERLOAD,
    along,
    lay_out_source,
    load_lane,
    squared,
)
from restorer.jit import inner_kernel
from restorer.planning.search.forest import Forest, is_closed, is_free
from restorer.planning.search.least_power import least_at, least_beyond
from restorer.planning.search.verdict import heaviest_moment, lay_out_feeder

# Beside each place, for the switch that feeds it and all that lies below.
CUT = record(
    # at_ties: the least that its own ties can draw. if_dropped: the least that it can draw from outside the conflict.
    # lever: the relief for each unit of power taken off here; of that, `bridge_lever` is at or above a bridge.
    c16="at_ties if_dropped lever bridge_lever",
    f8="weight relief gone",
    # slides: the opening below that would move here, or -1. up: the nearest place above that may open.
    i4="switch must ties slides up forks dropped_in",
    b1="may_open on_path continued",
)
# `closing` is the earlier opening that slides. A branch that is not worth trying only keeps its switch as it stands.
BRANCH = record(f8="rank", i4="switch closing upper_node earlier_upper_node", b1="worth_trying")
_ROUNDS = 5
_FIRST_MARGIN = 1.08  # for the losses, which an estimate of relief leaves out
_SLIGHT = 0.1  # of the excess


class Conflict(NamedTuple):
    cuts: Records
    bounds: Records
    least: Records


@inner_kernel
def lay_out_cuts(forest: Forest, conflict: Conflict, culprit: int, spare: int) -> int:
    """Lay out a violated feeder, or all those of a violated source, and sum up what each opening would darken.

    `spare` operations are left, beyond the closings that are owed. Gives the number of places.
    """
    nodes, arcs, switches, cuts = forest.net.nodes, forest.net.arcs, forest.switches, conflict.cuts
    whole_source = forest.members[culprit].source >= 0
    if whole_source:
        places = forest.places[: lay_out_source(nodes, arcs, switches, culprit, forest.places)]
    else:
        places = forest.places[: lay_out_feeder(forest, culprit)]
    for i in range(len(places)):
        node, cut = places[i].node, cuts[i]
        cut.weight, cut.must = forest.members[node].weight, forest.members[node].must
        cut.ties, cut.slides, cut.at_ties, cut.dropped_in = 0, -1, 0j, 0
        for arc in range(nodes[node].first_arc, nodes[node].end_arc if i or whole_source else 0):
            if not is_closed(switches, arcs[arc]):
                state = switches[arcs[arc].switch]
                if state.was_closed and state.upper_node == node:
                    cut.slides = arcs[arc].switch
                elif state.was_closed or is_free(state):
                    cut.ties += not state.was_closed
                    other = forest.trees[forest.members[arcs[arc].head].root]
                    if state.was_closed or spare >= (2 if other.source >= 0 else 0 if other.must else 1):
                        cut.at_ties += backward_part(conflict.least[arc].attached)
    for i in range(len(places) - 1, 0, -1):
        cut, above = cuts[i], cuts[places[i].above]
        cut.switch = arcs[places[i].arc].switch
        cut.may_open = cut.switch >= 0 and is_free(switches[cut.switch])
        above.weight, above.must, above.ties = above.weight + cut.weight, above.must + cut.must, above.ties + cut.ties
        above.slides = max(above.slides, cut.slides)
    return len(places)


@inner_kernel
def find_conflict(forest: Forest, conflict: Conflict, culprit: int, places: Records) -> bool:
    """Keep as few places as will break a limit for certain. If even all do not, keep all, and give False."""
    net, tally, cuts, bounds = forest.net, forest.tally[0], conflict.cuts, conflict.bounds
    source = net.sources[forest.trees[culprit].source]
    capacity = source.capacity if forest.members[culprit].source >= 0 and net.phases == 1 else np.inf
    demands = forest.demands[heaviest_moment(forest, places, source.v) if capacity == np.inf else 0 :]
    for phase in range(net.phases):
        load_lane(net, demands, places, PEAK, phase, 1.0)
        _prepare(forest, conflict, places)
        margin = _FIRST_MARGIN
        for turn in range(1, _ROUNDS + 2):
            tally.work += len(places) + 3 * _keep(places, cuts, bounds)
            excess, worst, kind = sweep_bound(net, places, bounds, source.v, capacity, tally.tolerance)
            if excess <= tally.tolerance:
                if turn == 1:
                    break
                margin *= 1.5  # the last round dropped too much
                for i in range(1, len(places)):
                    cuts[i].dropped_in *= cuts[i].dropped_in != turn - 1
                if turn < _ROUNDS:
                    continue
            elif turn <= _ROUNDS:
                spare = _weigh(places, cuts, bounds, worst, kind, excess, tally.tolerance) / margin
                if _drop(places, cuts, bounds, worst, kind, spare, margin, tally.tolerance, turn):
                    continue
            _keep(places, cuts, bounds)
            return True
    return False


@inner_kernel
def list_openings(forest: Forest, conflict: Conflict, places: Records, branches: Records) -> int:
    """From the source outward, so that all above a chain is fixed by the time that it is tried."""
    cuts, bounds, count = conflict.cuts, conflict.bounds, 0
    _count_forks(places, cuts, bounds)
    for i in range(1, len(places)):
        cut, up = cuts[i], cuts[cuts[i].up]
        if bounds[i].kept and cut.may_open and cut.up and up.forks == 1:
            up.continued = up.ties == cut.ties and up.slides == cut.slides
    for i in range(1, len(places)):
        cut = cuts[i]
        if not bounds[i].kept or cut.continued or cut.switch < 0 or not is_free(forest.switches[cut.switch]):
            continue
        branch, count = branches[count], count + 1
        branch.switch, branch.closing, branch.worth_trying = cut.switch, cut.slides, cut.may_open
        branch.upper_node = places[places[i].above].node
        up_chain = cut.up if cut.may_open else 0
        while cuts[up_chain].continued:
            branches[count].switch, branches[count].worth_trying = cuts[up_chain].switch, False
            count, up_chain = count + 1, cuts[up_chain].up
    return count


@inner_kernel
def _prepare(forest: Forest, conflict: Conflict, places: Records) -> None:
    cuts, bounds, bridges = conflict.cuts, conflict.bounds, False
    for i in range(len(places)):
        place, bound = places[i], bounds[i]
        bound.bridge = i > 0 and forest.net.phases == 1 and forest.structure[place.arc].end_beyond > 0
        if bound.bridge:
            bound.beyond, bridges = least_beyond(forest, conflict.least, place.arc), True
        bound.least = least_at(forest, place.node) if bridges else 0j
        high_v2 = min(place.ceiling2 + 2 * forest.tally[0].tolerance, HIGHEST_V2)
        cuts[i].if_dropped = cuts[i].at_ties + least_demand(place.load, place.shunt, 0j, 0.0, high_v2)
    for i in range(len(places) - 1, 0, -1):
        cuts[i].if_dropped = backward_part(cuts[i].if_dropped)
        cuts[places[i].above].if_dropped += cuts[i].if_dropped


@inner_kernel
def _keep(places: Records, cuts: Records, bounds: Records) -> int:
    bounds[0].kept, bounds[0].attached, kept = True, cuts[0].at_ties, 0
    for i in range(1, len(places)):
        above = bounds[places[i].above]
        bounds[i].kept, bounds[i].attached = above.kept and not cuts[i].dropped_in, cuts[i].at_ties
        kept += bounds[i].kept
        if cuts[i].dropped_in:
            above.attached += cuts[i].if_dropped
    return kept


@inner_kernel
def _weigh(
    places: Records, cuts: Records, bounds: Records, worst: int, kind: int, excess: float, tolerance_pu: float
) -> float:
    """Estimate the relief that dropping each place would give to the worst limit. Gives the relief that mends it."""
    for i in range(len(places)):
        cuts[i].on_path = False
    i = worst
    while i:
        cuts[i].on_path, i = True, places[i].above
    need, overload_lever = excess - tolerance_pu, 0j
    if kind != LOW:
        carried = forward_part(places[worst].sent + (places[worst].offset if worst else 0j))
        size = np.sqrt(squared(carried))
        overload_lever = carried * (1 / size)
        need = size * (1 - np.sqrt((PU_PER_OVERLOAD + 2 * tolerance_pu) / (PU_PER_OVERLOAD + 2 * excess)))
    cuts[0].lever, cuts[0].bridge_lever = 0j if worst else overload_lever, 0j
    for i in range(1, len(places)):
        place, cut, above = places[i], cuts[i], cuts[places[i].above]
        if bounds[i].kept:
            cut.lever = above.lever + place.z if kind == LOW and cut.on_path else above.lever
            cut.lever += overload_lever if i == worst else 0j
            cut.bridge_lever = cut.lever if bounds[i].bridge else above.bridge_lever
            cut.relief = along(above.lever - above.bridge_lever, place.sent - cut.if_dropped)
            cut.relief += along(above.bridge_lever, bounds[i].surplus + place.z * place.current2)
    return need


@inner_kernel
def _drop(
    places: Records,
    cuts: Records,
    bounds: Records,
    worst: int,
    kind: int,
    spare: float,
    margin: float,
    tolerance_pu: float,
    turn: int,
) -> bool:
    """Drop places whose relief comes to less than `spare`: those that hardly matter, then the ends of chains."""
    dropped, spent = False, 0.0
    for i in range(1, len(places)):
        cut, bound = cuts[i], bounds[i]
        bound.kept &= bounds[places[i].above].kept
        if bound.kept and cut.may_open and not cut.on_path and cut.relief < _SLIGHT * (spare - spent):
            cut.dropped_in, bound.kept, dropped, spent = turn, False, True, spent + max(cut.relief, 0.0)
    # A voltage that is too low at the end of a path may be too low well before it.
    i, topmost = worst if kind == LOW else 0, 0
    while i:
        above = places[places[i].above]
        if cuts[i].may_open and (above.floor2 - above.v2) / 2 - tolerance_pu > margin * (spent + cuts[i].relief):
            topmost = i if places[i].above else topmost
        i = places[i].above
    if topmost:
        cuts[topmost].dropped_in = turn
        return True
    _count_forks(places, cuts, bounds)
    for end in range(len(places) - 1, 0, -1):
        i = end
        while i and bounds[i].kept and cuts[i].may_open and not (cuts[i].forks or cuts[i].on_path):
            relief = max(cuts[i].relief, 0.0)
            if spent + relief >= spare:
                break
            cuts[i].dropped_in, bounds[i].kept, dropped, spent = turn, False, True, spent + relief
            # Each place above passes on what is gone below it, once it has gone too.
            gone = relief + cuts[i].gone
            i = cuts[i].up
            cuts[i].forks, cuts[i].relief, cuts[i].gone = cuts[i].forks - 1, cuts[i].relief - gone, cuts[i].gone + gone
    return dropped


@inner_kernel
def _count_forks(places: Records, cuts: Records, bounds: Records) -> None:
    """Link each place to the nearest above that may open, and count the kept ones that are linked to each."""
    cuts[0].up, cuts[0].forks, cuts[0].continued, cuts[0].may_open = 0, 0, False, False
    for i in range(1, len(places)):
        cut, above = cuts[i], cuts[places[i].above]
        cut.up, cut.forks, cut.continued, cut.gone = places[i].above if above.may_open else above.up, 0, False, 0.0
        cuts[cut.up].forks += bounds[i].kept and cut.may_open
