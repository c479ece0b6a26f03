"""Plans that fit the field: each check applies where the network has the data."""

import pytest

from restorer.errors import InputError
from restorer.planning.planner import Planner
from restorer.plans import Options, SetPoint, Situation, Step
from tests.support.grids import grid

TWO_FEEDERS = "S1 -B1- a -s1- b -s2- c -s3- d -/t- e -B2- S2"
LOADS = {"a": 100, "b": 200, "c": 300, "d": 400, "e": 500}
# At 10 kV and this power factor, 1,000 kW is 59.5 A. Feeder 2 can take c and d, with 5 % to spare.
RATED = {"B2.line": {"max_a": 75.5, "emergency_a": 120}}


def best(network, *faults, options=None, **situation):
    plan_set = Planner(network).plan(
        Situation(faults=faults, **situation), Options(max_iterations=20, **(options or {}))
    )
    return plan_set.plans[0]


def steps(one):
    return [f"{step.action} {step.switch}" for step in one.steps]


def test_remote_steps_come_first_and_crews_take_time():
    plan = best(grid(TWO_FEEDERS, LOADS, change={"s2": {"remote": False}}), "b")
    assert steps(plan) == ["open s1", "close B1", "open s2", "close t"]
    assert (plan.minutes, plan.all_remote) == (31.5, False)
    # One customer a load: a waits for two remote steps, c and d for all four.
    assert plan.customer_minutes == 1 + 2 * 31.5


def test_remote_only_grows_the_zone_to_remote_switches():
    plan = best(grid(TWO_FEEDERS, LOADS, change={"s2": {"remote": False}}), "b", options={"remote_only": True})
    assert (plan.all_remote, plan.unserved_kw) == (True, 300)


@pytest.mark.parametrize(("radius", "unserved_kw"), [(1, 700), (2, 0)])
def test_manual_switches_stay_within_the_radius(radius, unserved_kw):
    network = grid(TWO_FEEDERS, LOADS, change={"t": {"remote": False}})
    assert best(network, "b", options={"manual_radius": radius}).unserved_kw == unserved_kw


def test_cold_load_grows_with_time_dark_and_emergency_ratings_may_carry_it():
    network = grid(TWO_FEEDERS, LOADS, change=RATED, cold_load={"max_factor": 2, "time_constant_min": 30})
    assert best(network, "b", dark_minutes={"c": 1, "d": 1}).unserved_kw == 0
    assert best(network, "b", dark_minutes={"c": 20, "d": 20}).unserved_kw == 300
    assert best(network, "b", dark_minutes={"c": 20, "d": 20}, options={"emergency_ratings": True}).unserved_kw == 0


def test_measured_load_takes_the_place_of_the_models():
    assert best(grid(TWO_FEEDERS, LOADS, change=RATED), "b", load_scale={"e": 1.3, "c": 1.1}).unserved_kw == 330


def test_the_loading_margin_is_the_room_to_the_tightest_limit_and_can_be_required():
    network = grid(TWO_FEEDERS, LOADS, change=RATED)
    plan = best(network, "b")
    assert plan.loading_margin == pytest.approx(75.5 / plan.tightest.value, abs=0.004)
    roomy = best(network, "b", options={"least_margin": 1.2})
    assert roomy.unserved_kw == 300
    assert roomy.loading_margin == pytest.approx(75.5 / roomy.tightest.value, abs=0.01)


def test_a_long_feeder_past_collapse_is_not_taken_to_hold():
    chain = " ".join(f"-s{i}- n{i}" for i in range(60))
    loads = {f"n{i}": 40 for i in range(60)}
    generator = {"id": "G", "bus": "n0", "p_kw": 1}
    network = grid(f"S1 -B1- n {chain} -s- end", loads, r_ohm=0.1, x_ohm=0.1, v_min_pu=0.8, generators=[generator])
    plan = best(network, "end")
    # The drop grows a little faster than the load.
    assert 1.5 < plan.loading_margin < 0.2 / (1 - plan.v_min_pu)


def test_a_plan_holds_before_and_after_generators_come_back():
    def with_generator(bus, p_kw, **options):
        return grid(TWO_FEEDERS, LOADS, generators=[{"id": "G", "bus": bus, "p_kw": p_kw}], **options)

    tight = {"B2.line": {"max_a": 60}}
    assert best(with_generator("c", 400, change=tight), "b").unserved_kw == 300  # it has tripped, so it cannot help
    assert best(with_generator("e", 400, change=tight), "b").unserved_kw == 0
    assert best(with_generator("c", 1500, change={"t.line": {"r_ohm": 8}}), "b").unserved_kw == 300  # voltage rise


def test_load_is_never_broken_by_a_switch_that_is_not_rated_for_it():
    text, loads = "S1 -B1- a -s1- b -/t1- c, S2 -B2- c -s2- d -/t2- e -B3- S3", {"b": 900, "c": 500, "d": 900}
    change = {"B2.line": {"max_a": 100}} | {name: {"load_break": False} for name in ("s1", "s2", "B2")}
    planner = Planner(grid(text, loads, change=change))
    assert [steps(plan) for plan in planner.plan(Situation(faults=["a"])).plans] == [["open s1"]]
    assert "break load" in planner.check(Situation(), [Step(switch="s2", action="open")])


@pytest.mark.parametrize(("pickup_a", "unserved_kw"), [(60, 300), (1000, 0), (2000, 300), (3000, 700)])
def test_protection_neither_picks_up_on_load_nor_misses_the_far_end(pickup_a, unserved_kw):
    # A fault between phases, n lines from the source, draws 5,000 V / (0.707 ohm x n). The farthest bus is
    # 3 lines away with d restored (2,357 A), and 4 with c too (1,768 A).
    text = "S1 -B1- a -s1- b, S2 -B2- e -/t- d =l= x -s3- c"
    feed = {"id": "s2", "from_bus": "b", "to_bus": "c", "normally_closed": True}
    network = grid(text, LOADS, change={"B2": {"pickup_a": pickup_a}}, switches=[feed])
    plan_set = Planner(network).plan(Situation(faults=["b"], switches={"B1": "open"}), Options(max_iterations=20))
    assert plan_set.plans[0].unserved_kw == unserved_kw
    assert "protection" in plan_set.checks


def test_a_work_site_is_never_energised():
    plan = best(grid(TWO_FEEDERS, LOADS), "b", keep_dark=["c"])
    assert (plan.unserved_kw, plan.restored) == (300, ("a", "d"))


def test_an_open_point_of_unknown_position_is_fenced_off():
    # Were u closed, feeding c from feeder 2 would join two sources.
    network = grid(f"{TWO_FEEDERS}, c -/u- f -B3- S3", LOADS)
    plan = best(network, "b", switches={"u": "unknown"})
    assert plan.restored == ("a", "d")
    unsafe = [Step(switch="s2", action="open"), Step(switch="t", action="close")]
    assert "unknown position" in Planner(network).check(Situation(faults=["b"], switches={"u": "unknown"}), unsafe)


def test_a_breaker_of_unknown_position_is_not_trusted_to_have_tripped():
    network = grid(f"{TWO_FEEDERS}, a -/u- f -B3- S3", LOADS)
    assert best(network, "b", switches={"B1": "open"}, locked={"B1"}).restored == ("a", "c", "d")
    assert best(network, "b", switches={"B1": "unknown"}).restored == ("c", "d")


def test_a_trip_implied_through_an_unknown_switch_is_not_counted_on():
    # Were s2 open, B1 would never have tripped, and closing u would join two sources.
    planner = Planner(grid(f"{TWO_FEEDERS}, a -/u- f -B3- S3", LOADS))
    situation, isolate = Situation(faults=["c"], switches={"s2": "unknown"}), Step(switch="s1", action="open")
    assert "loop" in planner.check(situation, [isolate, Step(switch="u", action="close")])
    assert "close B1" in steps(planner.plan(situation).plans[0])


def test_a_source_that_is_reported_lost_is_not_fed_back():
    plan = best(grid(TWO_FEEDERS, LOADS), lost_sources={"S1.source"})
    assert steps(plan) == ["open B1", "close t"]


def test_a_single_phase_tie_feeds_only_its_phase():
    one_phase = {name: {"phases": "a"} for name in ("t", "d.load")}
    plan = best(grid(TWO_FEEDERS, {**LOADS, "d": 50}, change=one_phase), "b")
    assert plan.restored == ("a", "d")


def test_one_of_two_parallel_transformers_is_isolated_and_comes_back():
    def switch(name, a, b, kind="breaker"):
        return {"id": name, "from_bus": a, "to_bus": b, "normally_closed": True, "kind": kind}

    network = grid(
        "S1, h1, l1, h2, l2, m1 -B1- a -s1- b -/t- c, m2 -B2- c",
        {"a": 100, "b": 200, "c": 300},
        transformers=[{"id": f"T{n}", "from_bus": f"h{n}", "to_bus": f"l{n}", "r_ohm": 0, "x_ohm": 1} for n in "12"],
        switches=[
            *(switch(f"H{n}", "S1", f"h{n}") for n in "12"),
            *(switch(f"L{n}", f"l{n}", f"m{n}") for n in "12"),
            switch("coupler", "m1", "m2", "switch"),
        ],
    )
    planner = Planner(network)
    assert steps(planner.plan(Situation(faults=["a"])).plans[0]) == ["open s1", "close t"]
    result = planner.plan(Situation(faults=["T1"]))
    assert (set(result.tripped), result.plans[0].unserved_kw) == ({"H1", "L1"}, 0)
    back = planner.route(Situation(switches={"H1": "open", "L1": "open"}), {"H1": True, "L1": True})
    assert back.operations == 2
    assert planner.appraise(Situation(switches={"H1": "open", "L1": "open"}), back.steps).id == back.id


def test_the_way_back_to_normal_is_checked_too():
    planner = Planner(grid(TWO_FEEDERS, LOADS))
    now = {"s1": "open", "s2": "open", "t": "closed"}
    normal = {"s1": True, "s2": True, "t": False}
    back = planner.route(Situation(switches=now), normal)
    assert steps(back) == ["close s1", "open t", "close s2"]
    assert back.loading_margin == pytest.approx(0.05 / (1 - back.v_min_pu), rel=0.06)
    with pytest.raises(InputError, match="kept dark"):
        planner.route(Situation(switches=now, keep_dark=["b"]), normal)


def test_cold_load_is_not_excused_on_the_way_back():
    planner = Planner(
        grid(
            TWO_FEEDERS, LOADS, change={"B1.line": {"max_a": 70}}, cold_load={"max_factor": 2, "time_constant_min": 30}
        )
    )
    back = [Step(switch="s1", action="close")]
    assert planner.check(Situation(switches={"s1": "open"}, dark_minutes={"d": 1}), back) is None
    assert "B1.line" in planner.check(Situation(switches={"s1": "open"}, dark_minutes={"d": 60}), back)


def test_set_points_pass_the_same_gate():
    capacitor = {"id": "C", "bus": "d", "q_kvar": 1500, "step": 0, "max_step": 4}
    planner = Planner(grid(TWO_FEEDERS, LOADS, shunts=[capacitor]))
    assert planner.check(Situation(), [SetPoint(device="shunt:C", value=1)]) is None
    assert "bus" in planner.check(Situation(), [SetPoint(device="shunt:C", value=4)])
    assert "no device" in planner.check(Situation(), [SetPoint(device="shunt:C", value=5)])
