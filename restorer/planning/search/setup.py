"""The search's arrays for one outage. All memory is taken here, none in the search."""

import numpy as np

from restorer.arrays import Bools, Floats, zeroed
from restorer.flow.equivalent.build import Equivalent
from restorer.flow.equivalent.feeder_flow import DEMAND, PLACE, SWITCH
from restorer.planning.outage import Outage
from restorer.planning.search import entries
from restorer.planning.search.archive import ENTRY, GOAL, Archive
from restorer.planning.search.enumeration import DESCENT, LEVEL, Enumeration
from restorer.planning.search.forest import MEMBER, MOST_OPERATIONS, TALLY, TREE, VERDICT, Forest
from restorer.planning.search.planting import plant
from restorer.planning.search.relief import CUT
from restorer.planning.search.tabu import COURSE, FIRST_TENURE, SEEN, Tabu
from restorer.planning.search.verdict import BALANCE, LOAD, LOSSES
from restorer.plans import Options

DEEPEST = 16
MOST_BANS = 256
_ENTRIES = 256
_NEIGHBOURS = 60  # drawn at random for each iteration
_NEVER_MET = 2.0  # a voltage floor, for what must stay dark


def new_forest(
    equivalent: Equivalent, outage: Outage, options: Options, tolerance_pu: float, inherit: bool
) -> tuple[Forest, Floats]:
    """The state after isolation, and the weight that each section can add to a plan.

    With `inherit`, limits give way to the states before the fault and after the trip.
    """
    net, fenced = equivalent.arrays, _fenced(outage)
    if inherit or fenced:
        net = net._replace(node_lanes=net.node_lanes.copy(), arc_lanes=net.arc_lanes.copy(), sources=net.sources.copy())
    nodes, switches = len(net.nodes), zeroed(len(outage.closed), SWITCH)
    switches["arc"], switches["manual"] = equivalent.arc_of_switch, ~outage.devices.remote
    demands = zeroed(len(outage.sections), DEMAND)
    demands["settled"], demands["tripped"] = outage.load_scale, outage.lost_supply
    demands["peak"] = np.maximum(outage.peak_scale, outage.load_scale * (options.least_margin or 1))
    forest = Forest(
        net=net,
        demands=demands,
        switches=switches,
        members=zeroed(nodes, MEMBER),
        trees=zeroed(nodes, TREE),
        tally=zeroed(1, TALLY),
        operated=np.empty(MOST_OPERATIONS + 2 * DEEPEST, np.int64),
        dark_roots=np.empty(nodes, np.int64),
        next_tie=np.empty(len(net.arcs), np.int64),
        queue=np.empty(nodes + 1, np.int64),
        places=np.empty(nodes + 1, PLACE),
        verdicts=zeroed(1 << (12 if options.objectives == "load" else 16), VERDICT),
        banned=np.empty(MOST_BANS, np.int64),
    )
    tally = forest.tally[0]
    tally["random"], tally["monotone"] = options.seed % 2**62 * 2 + 1, equivalent.monotone
    tally["precise"] = options.objectives != "load"
    tally["two_cases"] = bool(outage.sections.network.generators) or (
        (tally["precise"] or not equivalent.monotone) and (demands["peak"] != demands["settled"]).any()
    )
    if inherit:
        for closed, on in ((outage.before, np.ones_like(outage.sources_on)), (outage.isolated, outage.sources_on)):
            if _fits(equivalent, outage, closed, on):
                plant(forest, equivalent, closed, on)
                entries.inherit(forest)
    for section in fenced:
        net.node_lanes["floor"][equivalent.node_of_section[section]] = _NEVER_MET

    live = outage.live_once_isolated
    weight_kw = outage.weighted_kw.copy()
    weight_kw[[*outage.zone, *fenced]] = 0
    forest.members["weight"] = np.bincount(equivalent.node_of_section, weight_kw, nodes)
    keeps_supply = live & (outage.sections.priority_kw > 0) if options.shed_for_priority else live
    if options.shed_for_priority:  # but only this incident's own load
        keeps_supply |= live & ~outage.counted
    forest.members["must"] = keeps_supply.take(equivalent.section_of_node)
    forest.members["allowance"] = tolerance_pu
    locked = outage.locked | (equivalent.arc_of_switch < 0)
    if not outage.devices.load_break.all():
        locked |= ~outage.devices.load_break & outage.isolated & live[outage.sections.switch_ends[:, 0]]
    locked[[switch for section in outage.zone for switch, _ in outage.sections.boundary[section]]] = True
    switches["locked"] = locked
    plant(forest, equivalent, outage.isolated, outage.sources_on)
    return forest, weight_kw


def new_archive(options: Options, most_operations: int) -> Archive:
    goal = zeroed(1, GOAL)
    goal["objectives"] = {"load": LOAD, "balance": BALANCE, "losses": LOSSES}[options.objectives]
    goal["weighted"], goal["best_score"], goal["most_operations"] = options.mode == "weighted", np.inf, most_operations
    goal["per_operation"], goal["per_kw"], goal["per_third"] = np.array(options.weights) * (1, 1e-3, 1)
    operated = np.empty((_ENTRIES, MOST_OPERATIONS), np.int64)
    return Archive(goal, zeroed(_ENTRIES, ENTRY), operated, np.full(MOST_OPERATIONS + 2 * DEEPEST, np.inf))


def new_tabu(forest: Forest, archive: Archive, options: Options, everywhere: bool) -> Tabu:
    course = zeroed(1, COURSE)
    goal, unserved_kw = archive.goal[0], forest.tally[0]["unserved"]
    course["tenure"], course["penalty"], course["reaction"] = FIRST_TENURE, 20.0, options.reaction
    course["everywhere"], course["neighbours"] = everywhere, _NEIGHBOURS
    course["patience"], course["shake"] = 60, 10 if everywhere else 2
    course["look_ahead"] = 3 if options.enumeration and not everywhere else 0
    course["scale"] = max(unserved_kw, 1.0)
    if goal["weighted"]:
        course["scale"] = goal["per_kw"] * unserved_kw + goal["per_operation"] + 0.02 * goal["per_third"]
        course["per_third"] = goal["per_third"]
    return Tabu(course, zeroed(1 << 10, SEEN), np.empty((1 << 13, 2), np.int64))


def new_enumeration(forest: Forest) -> Enumeration:
    # A branch is a switch, and each level lists a switch at most once; the last also needs a row for each place.
    rows = (DEEPEST + 1) * len(forest.switches) + len(forest.places)
    return Enumeration(zeroed(1, DESCENT), zeroed(DEEPEST + 2, LEVEL), np.empty(rows, CUT), np.zeros(DEEPEST + 2))


def _fenced(outage: Outage) -> list[int]:
    """Dark sections that stay so: those kept dark, and one side of each open point whose position is unknown."""
    fenced = {section for section in outage.kept_dark if not outage.live[section]}
    for switch in outage.unknown:
        dark_ends = [end for end in outage.devices.ends[switch] if not outage.live[end]]
        if not outage.closed[switch] and dark_ends:
            fenced.add(min(dark_ends, key=lambda end: (outage.weighted_kw[end], end)))
    return sorted(fenced - outage.zone)


def _fits(equivalent: Equivalent, outage: Outage, closed: Bools, sources_on: Bools) -> bool:
    """Before the fault there may have been a parallel path, which this equivalent would take for a loop."""
    welded = np.zeros_like(closed)
    welded[list(equivalent.welded)] = True
    loops = outage.topology.supply(closed | welded, sources_on).loops
    return not loops or loops == outage.topology.supply(welded, sources_on).loops
