import itertools
import math
import random

import numpy as np
import pytest

from restorer.console.layout.drawing import drawing
from restorer.console.layout.geography import bus_points
from restorer.console.layout.normal import NormalTrees
from restorer.console.layout.trees import lay_out_forest
from restorer.network.sections import Sections
from tests.support.grids import grid


def cells_of_edge(above, below):
    """The grid points that a wire passes after it leaves its parent: down, then one column to the right."""
    return {(above[0], row) for row in range(above[1] + 1, below[1] + 1)} | {below}


@pytest.mark.parametrize("seed", range(20))
def test_no_wire_of_a_tree_meets_another(seed):
    rng = random.Random(seed)
    count = rng.randint(2, 150)
    parents = {node: rng.randint(max(0, node - rng.choice([1, 3, 50])), node - 1) for node in range(1, count)}
    forest = lay_out_forest(count, parents.items(), [0])
    at = [(round(x / forest.column_width), round(y)) for x, y in forest.points]

    assert len(set(at)) == count
    assert all(at[node][0] == at[parent][0] + 1 for node, parent in parents.items())
    for a, b in itertools.combinations(parents, 2):
        if parents[a] != parents[b]:  # the branches of one node share their drop
            assert not cells_of_edge(at[parents[a]], at[a]) & cells_of_edge(at[parents[b]], at[b])


def test_a_very_long_feeder_and_many_islands_each_get_their_own_places():
    forest = lay_out_forest(6000, [(node, node + 1) for node in range(4999)], [0])
    assert len(np.unique(forest.points, axis=0)) == 6000


def located(text, places, loads=None):
    network = grid(text, loads, change={bus: {"x": x, "y": y} for bus, (x, y) in places.items()})
    points = bus_points(network)
    return points if points is None else dict(zip(network.bus_index, points.tolist(), strict=True))


def test_given_coordinates_stand_with_north_up_and_the_rest_are_filled_in():
    at = located("S =l1= a =l2= b =l3= c =l4= spur", {"S": (0, 0), "c": (300, 90)})
    assert (at["S"], at["c"]) == ([0, 0], [300, -90])
    assert at["a"] + at["b"] == pytest.approx([100, -30, 200, -60], abs=1e-3)
    assert 0 < math.dist(at["spur"], at["c"]) < 100


def test_switches_on_one_busbar_move_out_along_their_lines():
    at = located("S -B1- a, S -B2- b", {"S": (0, 0), "B1.bus": (0, 0), "B2.bus": (0, 0), "a": (80, 0), "b": (0, 80)})
    assert at["B1.bus"] + at["B2.bus"] == pytest.approx([40, 0, 0, -40], abs=1e-3)


def test_a_degree_of_longitude_is_half_as_long_at_sixty_north():
    at = located("S =l1= a, S =l2= b", {"S": (10, 60), "a": (10.1, 60), "b": (10, 60.1)})
    assert math.dist(at["S"], at["a"]) / math.dist(at["S"], at["b"]) == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("places", [{}, {"S": (5, 5)}, {"S": (0, 0), "a": (0, 0), "b": (0, 0)}])
def test_coordinates_that_say_nothing_make_no_map(places):
    assert located("S =l1= a =l2= b", places) is None


@pytest.mark.parametrize(
    "text",
    ["S", "S =l= a", "S -B1- a -s1- b -/t- c -B2- S2", "S -B1- a, S -B2- a", "S =l= a -/t- S", "S -B- a, x =l= y"],
)
def test_every_switch_has_a_place_of_its_own_on_both_sheets(text):
    network = grid(text)
    for sheet in drawing(Sections(network), NormalTrees(Sections(network)))["sheets"].values():
        places = {tuple(switch["at"]) for switch in sheet["switches"]}
        assert len(places) == len(network.switches)
        assert np.isfinite(sheet["buses"]).all()
