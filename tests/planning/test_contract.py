"""What a plan is, on networks small enough to work out by hand."""

import pytest

from restorer.errors import InputError
from restorer.planning.planner import Planner
from restorer.plans import Options, Situation, Step
from tests.support.grids import grid

TWO_FEEDERS = "S1 -B1- a -s1- b -s2- c -s3- d -/t- e -B2- S2"
LOADS = {"a": 100, "b": 200, "c": 300, "d": 400, "e": 500}


def plan(network, *faults, options=None, **situation):
    return Planner(network).plan(Situation(faults=faults, **situation), Options(max_iterations=20, **(options or {})))


def steps(one):
    return [f"{step.action} {step.switch}" for step in one.steps]


def test_an_implied_trip_is_that_of_the_nearest_protective_device():
    result = plan(grid("S1 -B1- a -R1- b -s1- c -s2- d", {"a": 1, "b": 2, "c": 3, "d": 4}), "c")
    assert result.tripped == ("R1",)
    assert [steps(p) for p in result.plans] == [["open s1", "open s2", "close R1"], ["open s1", "open s2"]]
    assert [p.unserved_kw for p in result.plans] == [4, 6]
    assert [(area.sections, area.cause) for area in result.plans[0].dark] == [(("d",), "no tie")]


def test_with_no_protective_device_the_source_trips_and_stays_lost():
    result = plan(grid("S1 -s0- a -s1- b -s2- c -/t- d -B2- S2", {"S1": 5, "a": 10, "b": 20, "c": 30}), "b")
    assert result.lost_sources == ("S1.source",)
    assert steps(result.plans[0]) == ["open s1", "open s2", "close t"]
    assert result.plans[0].unserved_kw == 15


@pytest.mark.parametrize("location", ["s1.line", "line:s1.line", "bus:b"])
def test_a_line_takes_out_its_section(location):
    result = plan(grid(TWO_FEEDERS, LOADS), location)
    assert result.faulted_zone == ("b",)
    assert set(steps(result.plans[0])) == {"open s1", "open s2", "close B1", "close t"}
    assert (result.plans[0].unserved_kw, result.plans[0].restored_kw) == (0, 800)


def test_a_fault_in_a_sources_section_loses_the_source():
    result = plan(grid(TWO_FEEDERS, LOADS), "S1")
    assert steps(result.plans[0]) == ["open B1", "close t"]
    assert result.lost_sources == ("S1.source",)


def test_with_its_only_source_lost_a_network_is_still_isolated():
    (only,) = plan(grid("S1 -B1- a", {"a": 10}), "S1").plans
    assert (steps(only), only.unserved_kw, only.losses_kw) == (["open B1"], 10, 0)


@pytest.mark.parametrize("situation", [{"locked": {"s2"}}, {"switches": {"s2": "unknown"}}])
def test_the_zone_grows_past_a_switch_that_cannot_be_opened(situation):
    result = plan(grid(TWO_FEEDERS, LOADS), "b", **situation)
    assert set(steps(result.plans[0])) == {"open s1", "open s3", "close B1", "close t"}
    assert result.plans[0].unserved_kw == 300
    assert [(area.sections, area.cause) for area in result.plans[0].dark] == [(("c",), "faulted zone")]


def test_a_switch_between_two_faults_is_opened_but_not_between_two_suspects():
    network = grid(TWO_FEEDERS, LOADS)
    assert steps(plan(network, "b", "c").plans[-1]) == ["open s1", "open s2", "open s3"]
    assert steps(plan(network, "b", "c", suspected={"b", "c"}).plans[-1]) == ["open s1", "open s3"]


@pytest.mark.parametrize("switches", [{}, {"B1": "open"}])
def test_an_inherited_violation_blocks_nothing_and_never_worsens(switches):
    # Both feeders are below the limit before the fault. Reclosing is no worse than that; the tie would be.
    network = grid(TWO_FEEDERS, {"a": 3000, "b": 200, "c": 300, "d": 400, "e": 3000}, v_min_pu=0.99)
    result = plan(network, "b", switches=switches)
    assert steps(result.plans[0]) == ["open s1", "open s2", "close B1"]
    assert {"a", "e"} <= {reading.element for reading in result.inherited}
    (area,) = result.plans[0].dark
    assert (area.cause, area.tie, area.limit.kind) == ("limit", "t", "bus")


def test_no_limit_is_inherited_from_a_guess_at_the_state_before_the_fault():
    # R1 was open and c fed through the tie. Taking R1 for the device that tripped would excuse overloading the tie.
    network = grid(
        "S1 -B1- x -s0- a -s1- b -R1- c -/t- d -B2- S2", {"b": 900, "c": 100}, change={"t.line": {"max_a": 30}}
    )
    result = plan(network, "a", switches={"B1": "open", "R1": "open", "t": "closed"})
    assert (result.inherited, result.plans[0].unserved_kw) == ((), 900)


def test_an_inherited_overload_may_be_relieved_or_kept():
    network = grid(TWO_FEEDERS, LOADS, change={"B1.line": {"max_a": 5}, "B2.line": {"max_a": 5}})
    result = plan(network, "b")
    assert steps(result.plans[0]) == ["open s1", "open s2", "close B1"]
    assert {(reading.element, reading.limit) for reading in result.inherited} == {("B1.line", 5), ("B2.line", 5)}


CHAIN = "S1 -B1- a -s1- b -/t1- c, S2 -B2- c -s2- d -/t2- e -B3- S3"
CHAIN_NETWORK = {"loads": {"b": 900, "c": 500, "d": 900, "e": 100}, "change": {"B2.line": {"max_a": 100}}}


def test_a_neighbour_is_unloaded_first_and_its_customers_are_listed():
    best = plan(grid(CHAIN, **CHAIN_NETWORK), "a").plans[0]
    assert steps(best) == ["open s1", "open s2", "close t2", "close t1"]
    assert [step.purpose for step in best.steps] == ["isolate", "transfer", "transfer", "restore"]
    assert best.interrupted == ("d",)
    assert (best.tightest.element, best.tightest.limit) == ("B2.line", 100)


def test_close_before_open_interrupts_nobody():
    best = plan(grid(CHAIN, **CHAIN_NETWORK), "a", options={"close_before_open": True}).plans[0]
    assert steps(best) == ["open s1", "close t2", "open s2", "close t1"]
    assert best.interrupted == ()


def test_live_load_is_shed_for_priority_load_only_when_asked():
    change = {**CHAIN_NETWORK["change"], "b.load": {"priority": True}}
    network = grid(CHAIN, CHAIN_NETWORK["loads"], change=change)
    assert [p.weighted_unserved_kw for p in plan(network, "a", locked={"t2"}).plans] == [18_000]
    best = plan(network, "a", locked={"t2"}, options={"shed_for_priority": True}).plans[0]
    assert (steps(best), best.weighted_unserved_kw) == (["open s1", "open s2", "close t1"], 900)
    assert best.steps[1].purpose == "shed"


def test_a_negative_load_does_not_cancel_the_load_beside_it():
    result = plan(grid("S1 -B1- a -s- f, a =l= pv", {"a": 100, "pv": -150}), "f")
    assert [p.unserved_kw for p in result.plans] == [0, 100]


def test_a_normal_state_with_no_solution_does_not_block_planning():
    planner = Planner(grid("S1 -B1- a -s- f", {"a": 100, "f": 60_000}))
    planner.warm_up()
    assert steps(planner.plan(Situation(faults=["f"])).plans[0]) == ["open s", "close B1"]


def test_planning_starts_from_abnormal_positions():
    result = plan(grid(TWO_FEEDERS, LOADS), "d", switches={"s2": "open", "t": "closed"})
    assert result.tripped == ("B2",)
    assert set(steps(result.plans[0])) == {"open s3", "open t", "close B2", "close s2"}


@pytest.mark.parametrize(
    ("situation", "cause"),
    [
        ({"faults": ["zz"]}, "no bus, line or transformer 'zz'"),
        ({"locked": ["zz"]}, "no switch 'zz'"),
        ({"switches": {"t": "closed"}}, "not radial"),
    ],
)
def test_a_bad_situation_is_refused_with_its_cause(situation, cause):
    with pytest.raises(InputError, match=cause):
        Planner(grid(TWO_FEEDERS, LOADS)).plan(Situation(**situation))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("close B1", "energise section b"),
        ("open s1, close B1, close s1", "energise section b"),
        ("open s2, close t", "line B2.line"),
        ("open s3", "locked"),
        ("open t", "already"),
    ],
)
def test_the_gate_refuses_an_unsafe_step(words, cause):
    planner = Planner(grid(TWO_FEEDERS, LOADS, change={"B2.line": {"max_a": 40}}))
    unsafe = [Step(action=step.split()[0], switch=step.split()[1]) for step in words.split(",")]
    assert cause in planner.check(Situation(faults=["b"], locked={"s3"}), unsafe)


def test_the_gate_refuses_a_loop():
    planner = Planner(grid(TWO_FEEDERS, LOADS))
    assert "loop" in planner.check(Situation(), [Step(switch="t", action="close")])
    assert "loop" in planner.check(Situation(), [Step(switch="t", action="close")], Options(close_before_open=True))
