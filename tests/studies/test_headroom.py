import pytest

from restorer.errors import InputError
from restorer.studies.headroom import JointSearch, Rules, bus_headroom, headroom
from restorer.studies.search.effort import Effort
from restorer.studies.state import State
from tests.support.grids import grid
from tests.support.second_opinion import random_feeders, swept


def together(network, seed=0, method="dem"):
    return headroom(State.normal(network), Rules(), JointSearch(method, 12, 15), Effort(seed))


@pytest.mark.parametrize("seed", range(6))
def test_each_bus_takes_its_headroom_and_no_more(seed):
    network = random_feeders(seed)
    found = bus_headroom(State.normal(network))
    assert found.kw_by_bus.keys() == network.bus_index.keys()
    for bus, kw in found.kw_by_bus.items():
        assert swept(network, added_kw={bus: kw})[1] == set()
        assert found.binding_by_bus[bus].element in swept(network, added_kw={bus: 1.001 * kw})[1]


@pytest.mark.parametrize("method", ["ga", "de", "dem"])
@pytest.mark.parametrize("seed", range(3))
def test_the_joint_figure_fits_and_is_at_least_the_best_bus(seed, method):
    network = random_feeders(seed)
    found = together(network, seed, method)
    assert swept(network, added_kw=found.joint_kw_by_bus)[1] == set()
    assert max(found.kw_by_bus.values()) <= found.joint_kw <= sum(found.kw_by_bus.values())
    assert found == together(network, seed, method)


def test_separate_feeders_add_up():
    found = together(grid("S1 =l= a, S1 =m= b, S2 =n= c", {"a": 100, "b": 100, "c": 100}))
    assert found.unlimited == ("S1", "S2")
    assert found.joint_kw == pytest.approx(3 * found.kw_by_bus["a"], rel=1e-4)


def test_a_broken_limit_may_stay_but_not_get_worse():
    high = {"S1.source": {"v_pu": 1.07}}
    assert bus_headroom(State.normal(grid("S1 =l= a", {"a": 100}, change=high))).kw_by_bus["a"] < 25
    low = grid("S1 =l= a =m= b", {"b": 2000}, r_ohm=2, x_ohm=2)
    found = bus_headroom(State.normal(low))
    assert found.inherited[0].element == "b"
    assert found.kw_by_bus["b"] > 2000


def test_a_source_that_takes_no_reverse_flow_caps_the_headroom_at_the_load():
    network = grid("S1 =l= a", {"a": 700}, r_ohm=1e-4, change={"S1.source": {"p_min_kw": 0}})
    assert bus_headroom(State.normal(network)).kw_by_bus == pytest.approx({"S1": 700, "a": 700}, abs=0.1)


def test_with_outages_one_of_two_parallel_lines_must_do():
    network = grid("S1 =l= a =n= b, S1 =m= a", r_ohm=1e-3, x_ohm=1e-3, change={k: {"max_a": 100} for k in "lm"})
    intact, secure = (bus_headroom(State.normal(network), Rules(["b"], outages)) for outages in (False, True))
    assert (intact.kw_by_bus["b"], secure.kw_by_bus["b"]) == pytest.approx((3464.1, 1732.05), rel=1e-3)
    assert {secure.binding_by_bus["b"].element, secure.binding_by_bus["b"].outage} == {"l", "m"}


def test_a_dark_bus_takes_nothing_and_an_unknown_one_is_refused():
    state = State.normal(grid("S1 =l= a -/t- b"))
    assert bus_headroom(state, Rules(["b"])).kw_by_bus == {"b": 0}
    with pytest.raises(InputError, match="no bus 'z'"):
        bus_headroom(state, Rules(["z"]))
