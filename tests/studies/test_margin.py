import pytest

from restorer.studies.margin import loading_margin
from restorer.studies.search.effort import Effort
from restorer.studies.state import State
from tests.support.grids import grid
from tests.support.second_opinion import random_feeders, swept


def margin_of(network):
    return loading_margin(State.normal(network), Effort())


@pytest.mark.parametrize("seed", range(10))
def test_the_named_limit_holds_just_below_the_factor_and_breaks_just_above(seed):
    network = random_feeders(seed)
    margin = margin_of(network)
    assert swept(network, factor=margin.limit_factor * 0.9999)[1] == set()
    assert margin.binding.element in swept(network, factor=margin.limit_factor * 1.0001)[1]
    assert margin.collapse_factor > margin.limit_factor > 1


@pytest.mark.parametrize("load_kw", [100, 3000, 9000])
def test_the_collapse_of_one_line_is_the_closed_form_even_from_past_it(load_kw):
    nose_kw = 1000 * 10**2 / (2 * (5 * 1 + 5 * 0.25 + abs(5 + 5j) * abs(1 + 0.25j)))
    margin = margin_of(grid("S1 =l= a", {"a": load_kw}, r_ohm=5, x_ohm=5))
    assert margin.collapse_factor == pytest.approx(nose_kw / load_kw, rel=1e-5)
    assert margin.weakest_bus == "a"
    assert [v for _, v in margin.curve] == sorted((v for _, v in margin.curve), reverse=True)


def test_a_limit_that_the_load_breaks_already_gives_a_factor_below_one():
    network = grid("S1 =l= a", {"a": 2000}, r_ohm=3, x_ohm=3)
    margin = margin_of(network)
    assert margin.limit_factor < 1
    assert swept(network, factor=margin.limit_factor)[0].v_min_pu == pytest.approx(0.95, abs=1e-6)


def test_a_limit_that_no_lighter_load_mends_is_listed_and_left_out():
    margin = margin_of(grid("S1 =l= a", {"a": 1000}, change={"S1.source": {"v_pu": 1.06}, "l": {"max_a": 100}}))
    assert {limit.element for limit in margin.inherited} == {"S1", "a"}
    assert margin.binding.element == "l"


def test_the_voltage_may_collapse_before_any_limit():
    margin = margin_of(grid("S1 =l= a", {"a": 1000}, v_min_pu=0))
    assert margin.binding is None
    assert margin.limit_factor == margin.collapse_factor


def test_with_no_load_there_is_no_factor():
    margin = margin_of(grid("S1 =l= a"))
    assert (margin.limit_factor, margin.collapse_factor) == (None, None)


def test_a_dispatched_generator_carries_growth_past_the_rating_of_a_switch():
    pytest.importorskip("casadi")
    generator = {"id": "G", "bus": "a", "p_kw": 0, "p_max_kw": 500, "cost_per_mwh": 20}
    change = {"B1": {"max_a": 100}, "a.load": {"q_kvar": 0}}
    network = grid("S1 -B1- a", {"a": 1000}, r_ohm=1e-3, x_ohm=1e-3, generators=[generator], change=change)
    margin = margin_of(network)
    assert margin.limit_factor == pytest.approx(3**0.5, abs=1e-3)
    assert margin.dispatched.limit_factor == pytest.approx(3**0.5 + 0.5, abs=1e-3)
    assert [limit.element for limit in margin.dispatched.binding] == ["B1"]
