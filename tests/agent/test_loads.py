"""How measurements scale the loads that plans are made for."""

from random import Random

import pytest

from tests.agent.rig import Rig, stamp
from tests.support.grids import grid

TWO_FEEDERS = "S1 -B1- a -s1- b -/t- c -s2- d -B2- S2"


@pytest.mark.parametrize("reading", [{"p_kw": 3000}, {"current_a": 131}])
def test_loads_follow_the_last_measurement_before_the_fault(reading):
    # Feeder B has 2,000 kW in the model, and 1 A is about 23 kW.
    rig = Rig()
    rig.send("switch/CB-B/measurement", {"p_kw": 1000})
    rig.send("switch/CB-B/measurement", reading)
    rig.send("switch/CB-A/measurement", {"p_kw": 2200})
    rig.send("switch/CB-A/measurement", {"current_a": 4000})  # the fault's own current
    rig.send("switch/CB-A/measurement", {"current_a": 0})
    rig.wait(1)
    rig.fault("A2", "CB-A")
    scale = rig.plans["situation"]["load_scale"]
    assert scale["B4"] == pytest.approx(1.5, rel=0.03) and scale["A3"] == pytest.approx(1, rel=0.03)
    assert "close T3" not in rig.best  # B is full
    assert any("model's loads were used for sections" in note and "C3" in note for note in rig.plans["notes"])


@pytest.mark.parametrize("true_scale", [0.4, 0.8, 1.3])
def test_the_scale_allows_for_losses_that_grow_with_the_square_of_the_load(true_scale):
    # Two buses at 10 kV, by the closed form: the line's loss is r * s^2 / v^2, in MW, ohms and kV.
    p, q, r, x = 2 * true_scale, 0.5 * true_scale, 2.0, 0.5
    half = 50 - p * r - q * x
    v_squared = half + (half**2 - (p**2 + q**2) * (r**2 + x**2)) ** 0.5
    rig = Rig(network=grid("S1 -B1- a", {"a": 2000}, r_ohm=r, x_ohm=x))
    rig.send("switch/B1/measurement", {"p_kw": 1000 * (p + r * (p**2 + q**2) / v_squared)})
    rig.fault("a", "B1")
    assert rig.plans["situation"]["load_scale"]["a"] == pytest.approx(true_scale, rel=0.003)


def test_a_section_that_was_dark_at_the_last_measurement_takes_its_feeders_scale():
    rig = Rig()
    rig.status("S-B4", "open")
    rig.send("switch/CB-B/measurement", {"p_kw": 1800})
    rig.status("S-B4", "closed")
    rig.fault("A2", "CB-A")
    assert rig.plans["situation"]["load_scale"]["B4"] == pytest.approx(1.2, rel=0.03)


def test_measurements_outlive_a_restart():
    rig = Rig()
    rig.send("switch/CB-B/measurement", {"p_kw": 3000})
    rig.restart()
    rig.fault("A2", "CB-A")
    assert rig.plans["situation"]["load_scale"]["B4"] == pytest.approx(1.5, rel=0.03)


def test_an_old_measurement_is_not_used_and_the_plans_say_so():
    rig = Rig()
    rig.send("switch/CB-B/measurement", {"p_kw": 3000})
    rig.wait(3601)
    rig.fault("A2", "CB-A")
    assert rig.plans["situation"]["load_scale"] == {}
    assert "no measurement from before the fault: the model's loads were used" in rig.plans["notes"]


def test_a_late_measurement_of_a_smaller_feeder_does_not_lower_the_load():
    rig = Rig()
    rig.status("S-A3", "open")
    made = stamp(rig.now)
    rig.wait(5)
    rig.status("S-A3", "closed")
    rig.send("switch/CB-A/measurement", {"p_kw": 1100, "time": made})  # of 2,200 kW
    rig.wait(60)
    rig.fault("A1", tripped="CB-A")
    assert rig.state["load_scale"]["A4"] == 1


def test_a_reading_taken_while_a_device_may_be_open_does_not_lower_the_load():
    rig = Rig()
    rig.send("switch/CB-B/measurement", {"p_kw": 2000})
    rig.indicators({"R-B3": "fault"})
    rig.send("switch/CB-B/measurement", {"p_kw": 900})
    rig.indicators({"R-B3": "clear"})
    rig.wait(60)
    rig.fault("A2", "CB-A")
    assert rig.plans["situation"]["load_scale"]["B1"] == pytest.approx(1, abs=0.05)


def test_a_waiting_plan_follows_the_load_of_the_neighbour_that_it_would_use():
    text, change = "S1 -B1- a -s1- b -/t- c -B2- S2", {"B2.line": {"max_a": 150}}  # room for 2,500 kW
    rig = Rig("confirm", grid(text, {"b": 1000, "c": 1000}, change=change))
    rig.send("switch/B2/measurement", {"p_kw": 1000})
    rig.wait(5)
    rig.fault("a", "B1")
    assert rig.best == ["open s1", "close t"]
    rig.wait(600)
    rig.send("switch/B2/measurement", {"p_kw": 1800})
    rig.wait(60)
    assert rig.best == ["open s1"]


@pytest.mark.parametrize("meanwhile", ["a closing is reported after its current", "a link is lost"])
def test_a_current_of_a_larger_feeder_does_not_pass_for_growth(meanwhile):
    rig = Rig()
    rig.send("switch/CB-C/measurement", {"p_kw": 1800})
    rig.status("S-A4", "open")
    rig.wait(60)
    rig.send("switch/CB-C/measurement", {"p_kw": 2200})
    if meanwhile == "a link is lost":
        rig.send("switch/T1/indicator", {"state": "failed", "unread": True})
    else:
        rig.status("T1", "closed")
    rig.wait(5)
    rig.send("switch/CB-C/measurement", {"p_kw": 1800 if meanwhile == "a link is lost" else 2200})
    rig.wait(1)
    rig.fault("B1", "CB-B")
    rig.wait(20)
    rig.send("switch/CB-C/measurement", {"p_kw": 1800 if meanwhile == "a link is lost" else 2200})
    assert rig.plans["situation"]["load_scale"]["C1"] == pytest.approx(1, abs=0.03)


def test_a_feeder_that_looked_light_through_an_unheard_opening_is_not_planned_as_light():
    rig = Rig()
    rig.send("switch/CB-B/measurement", {"p_kw": 2000})
    rig.wait(60)
    rig.send("switch/CB-B/measurement", {"p_kw": 1100})
    rig.wait(5)
    rig.fault("A2", "CB-A")
    assert rig.plans["situation"]["load_scale"]["B1"] < 0.6
    rig.status("R-B3", "open", cause="operator")
    rig.wait(2)
    assert all(plans["situation"]["load_scale"]["B1"] > 0.97 for plans in rig.plan_sets.values())


@pytest.mark.parametrize(("p_kw", "scale"), [(2400, 1.2), (1000, 1)])
def test_a_measurement_that_seems_older_than_the_last_can_only_raise_the_load(p_kw, scale):
    rig = Rig()
    rig.send("switch/CB-B/measurement", {"p_kw": 2000, "time": stamp(rig.now)})
    rig.send("switch/CB-B/measurement", {"p_kw": p_kw, "time": stamp(rig.now - 20)})
    rig.wait(5)
    rig.fault("A2", "CB-A")
    assert rig.plans["situation"]["load_scale"]["B1"] == pytest.approx(scale, abs=0.04)


@pytest.mark.parametrize("late", ["S-A3", "T3"])
@pytest.mark.parametrize("fault_first", [False, True])
def test_load_that_people_have_moved_is_not_counted_twice_when_one_report_is_late(late, fault_first):
    """It would seem to overload B, and plans could then inherit that."""
    rig, moves = Rig(), {"S-A3": "open", "T3": "closed"}
    rig.send("switch/CB-B/measurement", {"p_kw": 2000})
    rig.wait(60)
    rig.status(*next(move for move in moves.items() if move[0] != late))
    rig.set(late, "status", position="closed" if late == "S-A3" else "open")
    rig.wait(1)
    rig.send("switch/CB-B/measurement", {"p_kw": 3100})
    rig.wait(5)
    news = [lambda: rig.status(late, moves[late]), lambda: rig.fault("C1", "CB-C")]
    for hear in news[:: -1 if fault_first else 1]:
        hear()
        rig.wait(2)
    rig.wait(20)
    rig.send("switch/CB-B/measurement", {"p_kw": 3100})
    assert rig.plans["situation"]["load_scale"]["B1"] == pytest.approx(1, abs=0.05)


def test_a_reading_that_may_be_too_high_counts_until_a_later_one_settles_it():
    rig = Rig(network=grid(TWO_FEEDERS, dict.fromkeys("abcd", 1000), r_ohm=0, x_ohm=0))
    rig.send("switch/B1/measurement", {"p_kw": 2000})
    rig.restart()
    rig.wait(60)
    rig.send("switch/B1/measurement", {"p_kw": 2400})
    rig.wait(5)
    rig.status("s2", "open")
    rig.status("t", "closed")
    rig.fault("d", "B2")
    assert rig.state["load_scale"]["a"] == 1.2
    rig.wait(30)
    rig.send("switch/B1/measurement", {"p_kw": 3300})
    assert rig.state["load_scale"]["a"] == 1.1


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("overloaded", [True, False])
def test_an_overload_is_inherited_only_if_the_last_measurement_bears_it_out(overloaded, restart):
    text, change = "S1 -B1- a -s1- b -/t- c -B2- S2", {"B2.line": {"max_a": 60}}  # room for 1,000 kW
    rig = Rig("confirm", grid(text, {"b": 10, "c": 1000}, change=change))
    rig.send("switch/B2/measurement", {"p_kw": 2000})
    rig.wait(5)
    rig.fault("a", "B1")
    rig.wait(5)
    rig.send("switch/B2/measurement", {"p_kw": 2000 if overloaded else 1002})
    assert rig.best == ["open s1", "close t"]
    if restart:
        rig.restart()
    rig.approve()
    assert ("close t" in rig.obey()) == overloaded
    if not overloaded:
        assert "t" not in rig.operated
        rig.send("switch/B2/measurement", {"p_kw": 2000})
        rig.wait(61)
        assert "close t" in rig.best


@pytest.mark.parametrize(("switch", "p_kw"), [("s1", 1100), ("t", 1500)])
def test_readings_cannot_lower_the_load_while_a_switch_of_their_feeder_is_unknown(switch, p_kw):
    change = {switch: {"remote": False}}
    rig = Rig(network=grid(TWO_FEEDERS, dict.fromkeys("abcd", 1000), change=change, r_ohm=0, x_ohm=0))
    rig.send("switch/B1/measurement", {"p_kw": 2200})
    rig.wait(60)
    rig.status(switch, "unknown")
    for _ in range(30):
        rig.wait(30)
        rig.send("switch/B1/measurement", {"p_kw": p_kw})
    rig.fault("d", "B2")
    assert rig.state["load_scale"]["a"] == 1.1


def test_the_load_at_the_fault_can_be_estimated_anew_after_many_readings():
    rig = Rig(network=grid(TWO_FEEDERS, dict.fromkeys("abcd", 1000), r_ohm=0, x_ohm=0))
    rig.send("switch/B1/measurement", {"p_kw": 2400})
    rig.wait(60)
    rig.set("s1", "status", position="open")
    rig.send("switch/B1/measurement", {"p_kw": 1200})
    rig.wait(60)
    rig.fault("d", "B2")
    for number in range(500):
        rig.wait(10)
        rig.send("switch/B1/measurement", {"p_kw": 1000 + 20 * (number % 10)})
    assert rig.state["load_scale"]["a"] == 0.6
    assert len(rig.agent.agent.memory.evidence.measured["B1"]) <= 16
    rig.restart()  # it scans, and so hears of s1
    assert rig.state["load_scale"]["a"] == 1.2


@pytest.mark.parametrize("seed", range(40))
def test_the_load_is_not_underestimated_whichever_reports_of_people_s_switching_are_lost(seed):
    """With no losses a meter shows the sum of the loads. Each switch moves once, so that a scan can show it."""
    rng, loads = Random(seed), {name: 500 + 300 * number for number, name in enumerate("abcd")}
    rig, scale = Rig("confirm", grid(TWO_FEEDERS, loads, r_ohm=0, x_ohm=0)), rng.choice([0.5, 0.8, 1.25])
    cut, beyond = rng.choice([("s1", "b"), ("s2", "c")])
    fed = {"B1": {"a", "b"}, "B2": {"c", "d"}}

    def read_meters():
        for _ in range(rng.randrange(1, 15)):
            for meter, sections in fed.items():
                noise = 1 + 0.02 * rng.random()
                rig.send(f"switch/{meter}/measurement", {"p_kw": scale * noise * sum(map(loads.get, sections))})
            rig.wait(rng.choice([1, 10, 30]))

    def move(switch, position):
        rig.set(switch, "status", position=position)
        if rng.random() < 0.5:
            rig.status(switch, position)

    rig.wait(30)
    read_meters()
    rig.wait(30)
    rig.restart()  # for a scan, which shows that those readings were of the normal state
    rig.wait(30)
    old, new = ("B1", "B2") if cut == "s1" else ("B2", "B1")
    move(cut, "open")
    fed[old].remove(beyond)
    read_meters()
    if rng.random() < 0.5:
        move("t", "closed")
        fed[new].add(beyond)
        read_meters()
    rig.fault("a", "B1")
    rig.restart()
    rig.wait(5)
    assert all(scale <= rig.state["load_scale"][name] for name in loads)
    rig.wait(30)
    del fed["B1"]
    read_meters()
    assert rig.state["load_scale"]["d"] <= 1.03 * scale
