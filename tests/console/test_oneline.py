"""The one-line and the patrol's first check, against plain searches of the network."""

import random

import networkx as nx
import pytest

from restorer.console.layout.normal import NormalTrees
from restorer.console.layout.oneline import OneLines, Scope
from restorer.console.patrol import Patrol
from restorer.errors import InputError
from restorer.network.sections import Sections
from tests.console.room import planner_of
from tests.support.grids import grid


def one_lines(sections):
    return OneLines(sections, NormalTrees(sections))


@pytest.mark.parametrize("name", ["tutorial", "town"])
@pytest.mark.parametrize("seed", range(10))
def test_a_cell_never_hides_a_switch_that_matters(name, seed):
    sections, rng = planner_of(name).sections, random.Random(seed)
    switches = range(len(sections.switch_ends))
    fault, operated, moved = rng.randrange(len(sections)), rng.sample(switches, 4), rng.sample(switches, 5)
    closed = sections.normally_closed.copy()
    closed[operated + moved] ^= True
    graph = nx.MultiGraph([tuple(ends) for ends in sections.switch_ends[closed].tolist()])
    graph.add_nodes_from(range(len(sections)))

    for cells in one_lines(sections).schematics(Scope(zones=[[fault]], operated=operated, noted=moved)):
        drawn = [cell.switch for cell in cells if cell.switch is not None]
        assert len(drawn) == len(set(drawn))
        assert {*operated, *(switch for switch, _ in sections.boundary[fault])} <= set(drawn)
        assert [fault] in [cell.sections for cell in cells]
        assert len({(cell.column, cell.row) for cell in cells}) == len(cells)
        for cell in cells:
            assert not cell.sections or nx.is_connected(graph.subgraph(cell.sections))
            if cell.parent is not None:
                a, b = sections.switch_ends[cell.switch].tolist()
                here, there = cell.sections or [cell.far], cells[cell.parent].sections
                assert (a in here and b in there) or (b in here and a in there)


def test_a_long_feeder_shrinks_to_what_the_incident_needs_and_other_feeders_are_left_out():
    chain = " ".join(f"-s{number}- n{number}" for number in range(300))
    sections = Sections(grid(f"S -B1- a {chain}, S -B2- b"))
    found = one_lines(sections).schematics(Scope(zones=[[sections.index["n150"]]]))
    barest, fullest = found[0], found[-1]
    names = [sections.network.switches[cell.switch].id for cell in barest[1:]]
    assert names == ["B1", "s150", "s151"]
    assert len(fullest) < 120


def test_a_switch_in_parallel_with_a_drawn_one_is_drawn_too():
    sections = Sections(grid("S -B- a -p1- b, a -p2- b"))
    cells = one_lines(sections).schematics(Scope(operated=[sections.switch("p1")]))[0]
    assert sections.switch("p2") in [cell.switch for cell in cells]


def test_numbers_of_another_network_are_refused():
    with pytest.raises(InputError, match="no such"):
        one_lines(planner_of("tutorial").sections).schematics(Scope(outage=[99]))


@pytest.mark.parametrize("seed", range(10))
def test_no_switch_parts_the_zone_more_evenly_than_the_patrols_first(seed):
    rng = random.Random(seed)
    above = {node: rng.randrange(node) for node in range(1, rng.randint(2, 15))}
    ohms = {node: rng.uniform(0.1, 3) for node in [0, *above]}
    text = ", ".join(["S -B- n0", *(f"n{parent} -s{node}- n{node}" for node, parent in above.items())])
    lines = {f"{f's{node}' if node else 'B'}.line": {"r_ohm": ohm, "x_ohm": 0} for node, ohm in ohms.items()}
    sections = Sections(grid(text, change=lines))
    tree = nx.DiGraph([(parent, node) for node, parent in above.items()])
    beyond = {node: {node} | nx.descendants(tree, node) for node in above}
    shares = {node: sum(ohms[each] for each in nodes) / sum(ohms.values()) for node, nodes in beyond.items()}
    best = min(shares, key=lambda node: abs(shares[node] - 0.5))

    zone = [sections.index[f"n{node}"] for node in ohms]
    check = Patrol(sections).first_check(zone, sections.normally_closed, [sections.index["S"]])
    assert check["switch"] == sections.switch(f"s{best}")
    assert check["share"] == pytest.approx(shares[best])
    assert {sections.names[section] for section in check["beyond"]} == {f"n{node}" for node in beyond[best]}
