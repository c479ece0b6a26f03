"""The search's arrays for one outage. All memory is taken here, none in the search."""

import numpy as np

from restorer.arrays import Bools, zeroed
from restorer.flow.equivalent.bound_flow import BOUND
from restorer.flow.equivalent.build import Equivalent
from restorer.flow.equivalent.feeder_flow import DEMAND, PLACE, SWITCH
from restorer.planning.gate import Gate
from restorer.planning.lookahead.scenarios import Scenarios
from restorer.planning.outage import Outage
from restorer.planning.search import kernels
from restorer.planning.search.archive import ENTRY, GOAL, Archive
from restorer.planning.search.conflict import BRANCH, CUT, Conflict
from restorer.planning.search.enumeration import DESCENT, LEVEL, RANKED_AREAS, Enumeration
from restorer.planning.search.forest import MEMBER, MOST_OPERATIONS, TALLY, TREE, VERDICT, Forest
from restorer.planning.search.inherited import widen
from restorer.planning.search.labels import put_in_state
from restorer.planning.search.least_power import LEAST
from restorer.planning.search.neighbours import MOVE
from restorer.planning.search.shedding import MOST_CUTS, MOST_LIMITS, OPENING, PART, RELIEF, Shedding
from restorer.planning.search.structure import structure_of
from restorer.planning.search.survey import HEADING, NEED, READING, SITE, Survey
from restorer.planning.search.tabu import BAN, COURSE, FIRST_TENURE, SEEN, Tabu, begin_survey
from restorer.planning.search.verdict import BALANCE, LOAD, LOSSES
from restorer.plans import Options

MOST_BANS = 256
_ENTRIES = 512
_MOST_LEVELS = 256
_PER_VISIT = 0.05  # in typical loads
_MOST_MOVES = 1 << 14
_SPARE_OPERATIONS = 8  # a search passes through states with a few more than it may offer
_NEVER_MET = 2.0  # a voltage floor, for what must stay dark


def new_forest(
    equivalent: Equivalent, gate: Gate, options: Options, tolerance_pu: float, scenarios: Scenarios | None = None
) -> Forest:
    """The state after isolation."""
    outage, slow, structure = gate.outage, gate.prepared.model.slow, structure_of(equivalent)
    net, fenced = equivalent.arrays, _fenced(outage)
    allowed = scenarios.allowed if scenarios else gate.allowed
    if slow or allowed.inherited or fenced or (scenarios and equivalent.generates):
        net = net._replace(node_lanes=net.node_lanes.copy(), arc_lanes=net.arc_lanes.copy(), sources=net.sources.copy())
    nodes, switches = len(net.nodes), zeroed(len(outage.closed), SWITCH)
    switches["arc"], switches["manual"] = equivalent.arc_of_switch, ~outage.devices.remote
    switches["was_normal"] = outage.isolated == outage.sections.normally_closed
    demands = zeroed(len(outage.sections), DEMAND)
    demands["settled"], demands["tripped"] = outage.load_scale, outage.lost_supply
    demands["peak"] = np.maximum(outage.peak_scale, outage.load_scale * (options.least_margin or 1))
    if scenarios:
        demands = scenarios.demands
        scenarios.set_generation(net)
    forest = Forest(
        net=net,
        structure=structure.arcs,
        depth_first=structure.depth_first,
        demands=demands,
        switches=switches,
        members=zeroed(nodes, MEMBER),
        trees=zeroed(nodes, TREE),
        tally=zeroed(1, TALLY),
        operated=np.empty(MOST_OPERATIONS + _SPARE_OPERATIONS, np.int64),
        dark_roots=np.empty(nodes, np.int64),
        next_tie=np.empty(len(net.arcs), np.int64),
        queue=np.empty(nodes + 1, np.int64),
        places=np.empty(nodes + 1, PLACE),
        verdicts=zeroed(1 << (12 if options.objectives == "load" else 16), VERDICT),
        banned=np.empty(MOST_BANS, np.int64),
    )
    tally = forest.tally[0]
    tally["random"], tally["monotone"] = options.seed % 2**62 * 2 + 1, equivalent.monotone
    tally["tolerance"], tally["sections"] = tolerance_pu, len(outage.sections)
    tally["precise"] = options.objectives != "load"
    tally["two_cases"] = equivalent.generates or (
        (tally["precise"] or not equivalent.monotone) and (demands["peak"] != demands["settled"]).any()
    )
    if allowed.inherited and allowed.gauges is equivalent.grid.gauges:
        widen(net, allowed)
    elif slow:
        for closed, on in ((outage.before, np.ones_like(outage.sources_on)), (outage.isolated, outage.sources_on)):
            if _fits(equivalent, outage, closed, on):
                put_in_state(forest, equivalent, closed, on)
                kernels.inherit(forest)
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
    put_in_state(forest, equivalent, outage.isolated, outage.sources_on)
    return forest


def new_archive(options: Options, most_operations: int) -> Archive:
    goal = zeroed(1, GOAL)
    goal["objectives"] = {"load": LOAD, "balance": BALANCE, "losses": LOSSES}[options.objectives]
    goal["weighted"], goal["best_score"], goal["most_operations"] = options.mode == "weighted", np.inf, most_operations
    goal["per_operation"], goal["per_kw"], goal["per_third"] = np.array(options.weights) * (1, 1e-3, 1)
    operated = np.empty((_ENTRIES, MOST_OPERATIONS), np.int64)
    return Archive(goal, zeroed(_ENTRIES, ENTRY), operated, np.full(MOST_OPERATIONS + _SPARE_OPERATIONS, np.inf))


def new_tabu(forest: Forest, archive: Archive, options: Options, everywhere: bool) -> Tabu:
    net, goal, course = forest.net, archive.goal[0], zeroed(1, COURSE)
    unserved_kw, row = float(forest.tally[0]["unserved"]), course[0]
    row["tenure"], row["per_excess"], row["reaction"], row["everywhere"] = (
        FIRST_TENURE,
        20.0,
        options.reaction,
        everywhere,
    )
    row["per_visit"] = _PER_VISIT * options.reaction
    row["scale"] = max(unserved_kw, 1.0)
    if goal["weighted"] and goal["objectives"] != LOAD:
        row["scale"] = goal["per_kw"] * unserved_kw + goal["per_operation"] + 0.02 * goal["per_third"]
        row["per_third"] = goal["per_third"]
    directions, nodes = 1 + (net.node_lanes.shape[1] > net.phases), len(net.nodes)
    headings, readings = zeroed(directions, HEADING), np.empty((directions, nodes), READING)
    survey = Survey(headings, readings, zeroed(nodes, SITE), np.empty((directions, nodes), NEED))
    moves, operated = np.empty(_MOST_MOVES, MOVE), np.empty(len(forest.operated), np.int64)
    tabu = Tabu(course, zeroed(1 << 10, SEEN), np.zeros(1 << 12), zeroed(len(net.arcs), BAN), moves, operated, survey)
    begin_survey(forest, tabu)
    return tabu


def new_enumeration(forest: Forest, beside: Enumeration | None = None) -> Enumeration:
    """Two that never run at once can share their scratch."""
    places, branches = len(forest.places), np.empty(3 * len(forest.switches) + 16 * _MOST_LEVELS, BRANCH)
    conflict = (
        beside.conflict
        if beside
        else Conflict(np.empty(places, CUT), np.empty(places, BOUND), zeroed(len(forest.net.arcs), LEAST))
    )
    return Enumeration(
        zeroed(1, DESCENT), np.empty(_MOST_LEVELS, LEVEL), branches, np.empty(RANKED_AREAS + 2), conflict
    )


def new_shedding(forest: Forest) -> Shedding:
    places, needs = len(forest.places), np.empty((MOST_CUTS + 1, MOST_LIMITS))
    parts, openings = np.empty(places, PART), np.empty(places, OPENING)
    return Shedding(parts, openings, np.empty((places, MOST_LIMITS), RELIEF), needs, np.empty(MOST_CUTS, np.int64))


def copy_of(forest: Forest, seed: int) -> Forest:
    """For another thread, with random numbers of its own."""
    changing = "switches", "members", "trees", "tally", "operated", "dark_roots", "next_tie", "verdicts"
    scratch = {name: np.empty_like(getattr(forest, name)) for name in ("queue", "places")}
    # As bytes, since numpy copies records field by field.
    copies = {name: (rows := getattr(forest, name)).view(np.uint8).copy().view(rows.dtype) for name in changing}
    copies["tally"]["random"] ^= 2 * seed * 0x9E3779B9
    return forest._replace(**copies, **scratch)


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
