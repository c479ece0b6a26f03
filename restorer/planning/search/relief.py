"""Which openings could mend a violation, and by how much."""

import numpy as np

from restorer.arrays import Records, record
from restorer.flow.equivalent.feeder_flow import (
    HIGH,
    OVERLOAD,
    PEAK,
    PU_PER_OVERLOAD,
    along,
    load_lane,
    sweep_lossless,
    sweep_to_verdict,
)
from restorer.jit import inner_kernel
from restorer.planning.search.forest import Forest, is_closed, is_free
from restorer.planning.search.verdict import lay_out_feeder, source_excess, source_power

# Opening `switch` takes `relief` off the excess, and darkens this weight, these nodes that must have supply, and
# this many ties that could feed it again. `lever` is scratch: the relief for each unit of power removed at a place.
CUT = record(c16="lever", f8="relief weight", i4="switch must ties", b1="on_path worth_trying")


@inner_kernel
def list_cuts(forest: Forest, culprit: int, cuts: Records) -> tuple[int, float]:
    """List the free closed switches of a violated feeder or source, greatest relief first. Gives (count, need).

    Where all is load, the lossless flows make this a proof: cuts whose reliefs sum to less than `need` cannot mend it.
    Elsewhere it is an estimate, and `need` is halved to be lenient.
    """
    if forest.members[culprit].source >= 0:
        count, need = _source_cuts(forest, forest.members[culprit].source, cuts)
    else:
        count, need = _feeder_cuts(forest, culprit, cuts)
    for i in range(1, count):
        cut = cuts[i]
        relief, weight, switch, must, ties = cut.relief, cut.weight, cut.switch, cut.must, cut.ties
        j = i
        while j and cuts[j - 1].relief < relief:
            cuts[j] = cuts[j - 1]
            j -= 1
        cuts[j].relief, cuts[j].weight, cuts[j].switch, cuts[j].must, cuts[j].ties = relief, weight, switch, must, ties
    return count, need


@inner_kernel
def worst_lane(forest: Forest, root: int, places: Records, bound_only: bool) -> tuple[float, int, int]:
    """Leave the case and phase with the worst limit solved on the places. Gives (excess, place, kind)."""
    net, tally = forest.net, forest.tally[0]
    v_source, allowance = net.sources[forest.trees[root].source].v, forest.members[root].allowance
    lanes = (1 + tally.two_cases) * net.phases
    worst, worst_excess, excess, place, kind = 0, -np.inf, 0.0, 1, 0
    for turn in range(lanes + (lanes > 1)):
        lane = turn if turn < lanes else worst
        load_lane(net, forest.demands, places, lane // net.phases, lane % net.phases, 1.0)
        excess, place, kind = sweep_lossless(net.arc_lanes, places, v_source)
        if not bound_only:
            excess, place, kind = sweep_to_verdict(net.arc_lanes, places, allowance, True)
        if excess > worst_excess:
            worst, worst_excess = lane, excess
    return excess, place, kind


@inner_kernel
def _feeder_cuts(forest: Forest, root: int, cuts: Records) -> tuple[int, float]:
    places, monotone = forest.places[: lay_out_feeder(forest, root)], forest.tally[0].monotone
    excess, worst, kind = worst_lane(forest, root, places, monotone)
    for i in range(len(places)):
        cuts[i].on_path, cuts[i].lever = False, 0j
    i = worst
    while i:
        cuts[i].on_path, i = True, places[i].above
    carried, overload_lever = places[worst].sent + places[worst].offset, 0j
    if kind == OVERLOAD:
        # The voltage rises as load goes, so the bound takes the source's.
        v2 = max(places[0].v2, places[places[worst].above].v2)
        per_power = np.sqrt(places[worst].over_limit2 / v2)
        overload_lever = carried * (PU_PER_OVERLOAD * per_power / max(abs(carried), 1e-12))
        excess = (abs(carried) * per_power - 1) * PU_PER_OVERLOAD
    for i in range(1, len(places)):
        cuts[i].lever = cuts[places[i].above].lever
        if kind == OVERLOAD and i == worst:
            cuts[i].lever = overload_lever
        elif kind != OVERLOAD and cuts[i].on_path:
            cuts[i].lever += -places[i].z if kind == HIGH else places[i].z
    need = excess - forest.members[root].allowance
    return _gather(forest, places, cuts), need if monotone else min(need, 0.05) / 2


@inner_kernel
def _source_cuts(forest: Forest, source: int, cuts: Records) -> tuple[int, float]:
    net, row = forest.net, forest.net.sources[source]
    peak, settled = source_power(forest, source)
    case = PEAK if abs(peak) >= abs(settled) else PEAK + 1
    power = peak if case == PEAK else settled
    lever = power * (PU_PER_OVERLOAD / (abs(power) * row.capacity))
    need, count = source_excess(forest, source), 0
    for arc in range(net.nodes[row.node].first_arc, net.nodes[row.node].end_arc):
        if is_closed(forest.switches, net.arcs[arc]):
            places = forest.places[: lay_out_feeder(forest, net.arcs[arc].head)]
            load_lane(net, forest.demands, places, case, 0, 1.0)
            sweep_lossless(net.arc_lanes, places, row.v)
            need -= along(lever, forest.trees[net.arcs[arc].head].peak_power - places[0].received)
            for i in range(len(places)):
                cuts[count + i].on_path, cuts[count + i].lever = False, lever
            count += _gather(forest, places, cuts[count:])
    return count, need if forest.tally[0].monotone else 0.0


@inner_kernel
def _gather(forest: Forest, places: Records, cuts: Records) -> int:
    """Turn `cuts`, which holds a lever for each place, into the list of those that a free switch feeds."""
    nodes, arcs, switches = forest.net.nodes, forest.net.arcs, forest.switches
    for i in range(len(places)):
        node, cut = places[i].node, cuts[i]
        cut.weight, cut.must, cut.ties = forest.members[node].weight, forest.members[node].must, 0
        for arc in range(nodes[node].first_arc, nodes[node].end_arc if i else 0):
            cut.ties += not is_closed(switches, arcs[arc]) and is_free(switches[arcs[arc].switch])
    for i in range(len(places) - 1, 0, -1):
        above = cuts[places[i].above]
        above.weight += cuts[i].weight
        above.must += cuts[i].must
        above.ties += cuts[i].ties
    count = 0
    for i in range(1, len(places)):
        switch = arcs[places[i].arc].switch
        if switch >= 0 and is_free(switches[switch]):
            cuts[i].switch = switch
            cuts[i].relief = np.inf if cuts[i].on_path else along(cuts[i].lever, places[i].sent)
            cuts[count] = cuts[i]
            count += 1
    return count
