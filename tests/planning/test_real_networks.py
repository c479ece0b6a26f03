"""What real networks have and test systems lack: broken limits, banks, parallel switches and dead spurs."""

import math

import pytest

from restorer.errors import InputError
from restorer.planning.planner import Planner
from restorer.plans import Options, Situation, Step
from tests.support.grids import grid


def plan(network, *faults, options=None, **situation):
    return Planner(network).plan(Situation(faults=faults, **situation), Options(max_iterations=20, **(options or {})))


def words(one):
    return [f"{step.action} {step.switch}" for step in one.steps]


def order(text):
    return [Step(action=step.split()[0], switch=step.split()[1]) for step in text.split(",")]


def v_pu(p_kw, r_ohm):
    """The closed form for one resistance at 10 kV."""
    return (1 + math.sqrt(1 - 4 * r_ohm * p_kw / 1e5)) / 2


def low_neighbour(dark_kw):
    """Bus e is at 0.947 pu before the fault, and the tie's load shares its one resistance."""
    change = {"B2.line": {"r_ohm": 5}, "e.load": {"q_kvar": 0}, "b.load": {"q_kvar": 0}}
    change |= {bus: {"v_min_pu": 0.9} for bus in ("b", "s1.bus", "t.bus")}
    return grid("S1 -B1- a -s1- b -/t- e -B2- S2", {"b": dark_kw, "e": 1000}, r_ohm=0, x_ohm=0, change=change | {
        "B2.bus": {"v_min_pu": 0.9}
    })  # fmt: skip


def test_an_inherited_voltage_may_worsen_by_the_allowance_and_the_plan_says_so():
    assert 0.004 < v_pu(1000, 5) - v_pu(1080, 5) < 0.005
    result = plan(low_neighbour(80), "a")
    used = result.plans[0].uses_allowance
    assert (result.plans[0].unserved_kw, used.element) == (0, "e")
    assert (used.value, used.limit) == pytest.approx((v_pu(1080, 5), v_pu(1000, 5)), abs=1e-5)
    assert result.plans[-1].uses_allowance is None
    assert plan(low_neighbour(80), "a", options={"allowance_pu": 0.004}).plans[0].unserved_kw == 80


def test_beyond_the_allowance_the_element_and_its_figure_are_named():
    (area,) = plan(low_neighbour(100), "a").plans[0].dark
    assert (area.cause, area.tie, area.limit.element) == ("limit", "t", "e")
    assert area.limit.value == pytest.approx(v_pu(1100, 5), abs=1e-5)


@pytest.mark.parametrize(("dark_kw", "unserved_kw"), [(15, 0), (20, 20)])
def test_an_inherited_overload_may_grow_by_a_share_of_the_rating(dark_kw, unserved_kw):
    # 2 % of 50 A is 17.3 kVA, or 16.8 kW at this power factor.
    layout, loads = "S1 -B1- a -s1- b -/t- e -B2- S2", {"b": dark_kw, "e": 1000}
    network = grid(layout, loads, r_ohm=0, x_ohm=0, change={"B2.line": {"max_a": 50}})
    assert plan(network, "a").plans[0].unserved_kw == unserved_kw


def test_a_plan_that_is_under_way_earns_no_second_allowance():
    network = grid(
        "S1 -B1- a -s1- b -/t- e -B2- S2, a -s2- c -/u- e", {"b": 15, "c": 15, "e": 1000},
        r_ohm=0, x_ohm=0, change={"B2.line": {"max_a": 50}},
    )  # fmt: skip
    switches = {"B1": "open", "s1": "open", "s2": "open", "t": "closed"}
    under_way = Situation(faults=["a"], switches=switches, before={})
    assert "B2.line" in Planner(network).check(under_way, order("close u"))


def with_bank():
    """Reclosers r0, r1 and r2 side by side, from x to y."""
    gang = [
        {"id": f"r{i}", "from_bus": "x", "to_bus": "y", "normally_closed": True, "kind": "recloser", "phases": own}
        for i, own in enumerate("abc")
    ]
    return grid("S1 -B1- x, y =l= b -s- f", {"x": 10, "b": 900, "f": 50}, switches=gang)


def test_a_bank_trips_and_recloses_whole():
    result = plan(with_bank(), "f")
    assert sorted(result.tripped) == ["r0", "r1", "r2"]
    assert words(result.plans[0]) == ["open s", "close r0", "close r1", "close r2"]
    assert (result.plans[0].operations, result.plans[0].unserved_kw) == (4, 0)


def test_a_bank_that_is_reported_open_recloses_whole():
    best = plan(with_bank(), "f", switches=dict.fromkeys(("r0", "r1", "r2"), "open")).plans[0]
    assert (best.operations, best.unserved_kw) == (4, 0)


def test_no_pole_of_a_bank_moves_alone():
    planner, situation = Planner(with_bank()), Situation(faults=["f"])
    assert planner.check(situation, order("open s, close r2, close r0, close r1")) is None
    assert "step 2 (close r0): it is one bank with r2" in planner.check(situation, order("open s, close r0, close r1"))
    assert plan(with_bank(), "f", locked={"r1"}).plans[0].unserved_kw == 900


def test_parallel_switches_close_as_a_pair_where_one_alone_would_be_overloaded():
    change = {name: {"max_a": 40} for name in ("R0.line", "R1.line")}
    network = grid("S1 -B1- x -R0- b -s- f, x -R1- b", {"b": 900, "f": 50}, change=change)
    assert words(plan(network, "f").plans[0]) == ["open s", "close R0", "close R1"]
    assert "line R0.line" in Planner(network).check(Situation(faults=["f"]), order("open s, close R0"))


def test_parallel_switches_open_as_a_pair_to_part_a_feeder():
    pair = [{"id": f"p{i}", "from_bus": "b", "to_bus": "c", "normally_closed": True} for i in range(2)]
    layout, loads = "S1 -B1- a -s- b -/t- e -B2- S2, c =l= d", {"b": 300, "d": 900}
    best = plan(grid(layout, loads, switches=pair, change={"B2.line": {"max_a": 30}}), "a").plans[0]
    assert (words(best), best.unserved_kw) == (["open s", "open p0", "open p1", "close t"], 900)


@pytest.mark.parametrize(("second_phase", "is_radial"), [("b", True), ("a", False)])
def test_laterals_may_meet_at_a_pole_if_no_conductor_makes_a_loop(second_phase, is_radial):
    phases = {"F1": "a", "F1.line": "a", "F2": second_phase, "F2.line": second_phase, "pole.load": "a"}
    change = {name: {"phases": own} for name, own in phases.items()}
    layout = "S1 -B1- a -s- b -F2- pole, a -F1- pole"
    if is_radial:
        assert plan(grid(layout, {"a": 1, "b": 1, "pole": 5}, change=change), "pole").plans[0].unserved_kw == 0
    else:
        with pytest.raises(InputError, match="closes a loop"):
            grid(layout, {"a": 1, "b": 1, "pole": 5}, change=change)


def test_what_is_normally_dark_stays_dark_unless_asked_for():
    network = grid("S1 -B1- a -s- f, a -/t- spur", {"a": 100, "spur": 200})
    best = plan(network, "f").plans[0]
    assert (words(best), [area.cause for area in best.dark]) == (["open s", "close B1"], ["kept dark"])
    assert "kept dark" in Planner(network).check(Situation(faults=["f"]), order("open s, close B1, close t"))
    assert plan(network, "f", energise=["spur"]).plans[0].unserved_kw == 0
    # Somebody had fed it before the fault.
    assert plan(network, "f", switches={"t": "closed"}).plans[0].unserved_kw == 0


def test_a_spare_cable_is_named_as_the_way_that_was_not_taken():
    network = grid("S1 -B1- f -s- b -/t- spare -/u- c -B2- S2", {"b": 100})
    (area,) = plan(network, "f").plans[0].dark
    assert (area.cause, area.tie, "spare" in area.reason) == ("kept dark", "t", True)
    assert plan(network, "f", energise=["spare"]).plans[0].unserved_kw == 0


def test_a_load_on_a_leg_that_never_has_supply_is_a_finding_and_no_voltage():
    network = grid(
        "S1 -B1- a -s- f, a =l= d", {"a": 100, "d": 1}, change={"l": {"phases": "a"}, "d.load": {"phases": "b"}}
    )
    assert [note.text.rpartition(": ")[2] for note in network.notes] == ["d.load"]
    result = plan(network, "f")
    assert (result.inherited, result.plans[0].restored_kw, result.plans[0].v_min_pu > 0.99) == ((), 101, True)
