"""What starts an incident, and where the agent takes the fault to be."""

import itertools

import pytest

from tests.agent.rig import Rig, stamp, steps
from tests.support.grids import grid

FEEDER_A = {"A1", "A2", "A3", "A4"}


def test_a_located_fault_gets_first_and_final_plans_with_its_trip_implied():
    rig = Rig(scan=False)
    rig.fault("A4")
    published = rig.on(f"plans/{rig.incident['id']}")
    assert [plans["revision"] for plans in published] == list(range(1, len(published) + 1))
    assert [plans["final"] for plans in published] == [False] * (len(published) - 1) + [True]
    assert rig.best == ["open S-A4", "close CB-A"] and rig.state["inferred"] == ["CB-A"]


def test_a_trip_that_recloses_starts_nothing():
    rig = Rig("auto")
    for _ in range(3):
        rig.status("CB-A", "open")
        rig.wait(14)
        rig.status("CB-A", "closed")
        rig.wait(0.2)
    rig.wait(600)
    assert rig.plan_sets == {} and rig.commands == []


def test_a_trip_that_outlasts_the_reclosing_time_starts_an_incident():
    rig = Rig()
    rig.status("CB-A", "open")
    rig.wait(14.9)
    assert rig.plan_sets == {}
    rig.wait(0.2)
    assert rig.suspects == FEEDER_A and not rig.plans["certain"]


@pytest.mark.parametrize(
    ("shown", "suspects", "doubt"),
    [
        ({"S-A2": "fault", "S-A3": "clear", "S-A4": "clear"}, {"A2"}, None),
        ({"S-A2": "clear", "S-A3": "clear", "S-A4": "clear"}, {"A1"}, None),
        ({"S-A2": "failed", "S-A3": "fault", "S-A4": "clear"}, {"A3"}, None),
        ({"S-A2": "fault", "S-A3": "failed", "S-A4": "clear"}, {"A2", "A3"}, "S-A3 has failed"),
        ({"S-A2": "clear", "S-A3": "fault", "S-A4": "clear"}, {"A1", "A2", "A3"}, "S-A2 is clear, but"),
        ({"S-A2": "fault"}, {"A2", "A3", "A4"}, "no indicator says"),
    ],
)
@pytest.mark.parametrize("indicators_first", [True, False])
def test_indicators_place_the_fault_and_auto_restores_what_is_safe(shown, suspects, doubt, indicators_first):
    rig = Rig("auto")
    rig.indicators(shown if indicators_first else {})
    rig.status("CB-A", "open", lockout=True)
    rig.indicators(shown)
    rig.wait(5)
    assert rig.suspects == set(rig.plans["faulted_zone"]) == suspects
    assert rig.plans["certain"] == (doubt is None)
    assert doubt is None or any(doubt in note for note in rig.plans["notes"])
    rig.obey()
    assert set(rig.incident["dark"]) == suspects


def test_an_exact_location_narrows_the_zone_of_the_same_incident():
    rig = Rig("auto")
    rig.status("CB-A", "open", lockout=True)
    id = rig.incident["id"]
    rig.wait(60)
    rig.fault("A4")
    assert (rig.incident["id"], rig.suspects) == (id, {"A4"})
    assert rig.obey() == ["open S-A4", "close CB-A"]


def test_a_location_does_not_explain_fault_current_that_went_further():
    rig = Rig()
    rig.indicators({"S-A2": "fault", "S-A3": "fault", "S-A4": "fault"})
    rig.fault("A1", "CB-A")
    assert rig.suspects == {"A1", "A4"}


@pytest.mark.parametrize("order", [("R-B3", "CB-B"), ("CB-B", "R-B3")])
def test_indicators_on_the_way_to_another_trip_do_not_clear_the_sections_before_them(order):
    rig = Rig()
    rig.indicators({"S-B2": "fault", "R-B3": "fault", "S-B4": "clear"})
    rig.silent = True
    for switch in order:
        rig.status(switch, "open", lockout=True)
    rig.silent = False
    rig.wait(2)
    assert rig.suspects == {"B1", "B2", "B3"}


def test_a_back_fed_recloser_that_trips_before_the_tie_is_confirmed_has_its_fault_on_the_far_side():
    rig = Rig("auto", grid("S1 -B1- a -s1- b -R1- c -/t- d -B2- S2", dict.fromkeys("abcd", 100)))
    rig.fault("a", "B1")
    assert rig.obey(1) == ["open s1"] and not rig.wait(1) and rig.commands[-1] == "close t"
    rig.set("t", "status", position="closed")
    rig.status("R1", "open", lockout=True)
    assert rig.suspects == {"a", "b"}


def test_the_zone_stays_when_indicators_reset():
    rig = Rig()
    rig.indicators({"S-A2": "fault", "S-A3": "fault", "S-A4": "clear"})
    rig.status("CB-A", "open", lockout=True)
    rig.wait(1)
    rig.indicators({"S-A2": "clear", "S-A3": "clear"})
    assert rig.suspects == {"A3"}


@pytest.mark.parametrize(("showed", "after_s"), [("fault", 5), ("failed", 3600)])
def test_a_clear_that_may_be_a_reset_does_not_narrow_the_zone(showed, after_s):
    rig = Rig()
    rig.indicators({"S-A2": showed, "S-A3": "clear"})
    rig.wait(600)
    rig.status("CB-A", "open", lockout=True)
    rig.wait(after_s)
    rig.indicators({"S-A2": "clear"})
    assert rig.suspects == {"A1", "A2"}


@pytest.mark.parametrize(("switches", "after_s"), [(["S-A2"], 20), (["CB-A"], 20), (["CB-A", "S-A2"], 3600)])
def test_indicators_that_reset_before_the_trip_is_reported_clear_nothing(switches, after_s):
    rig = Rig("auto")
    rig.indicators(dict.fromkeys(switches, "fault"))
    rig.indicators(dict.fromkeys([*switches, "S-A2"], "clear"))
    rig.wait(after_s)
    rig.status("CB-A", "open", lockout=True)
    assert rig.suspects == FEEDER_A and rig.obey() == []


def test_a_location_does_not_explain_what_an_indicator_saw_before_it_reset():
    rig = Rig()
    rig.indicators({"S-A2": "fault"})
    rig.indicators({"S-A2": "clear"})
    rig.fault("A1", "CB-A")
    assert rig.suspects == FEEDER_A


@pytest.mark.parametrize(("repaired_s", "state"), [(-5, "active"), (0, "cleared")])
def test_a_repair_clears_an_unlocated_trip_only_if_it_came_after_it(repaired_s, state):
    rig = Rig()
    rig.status("CB-A", "open", lockout=True)
    rig.send("fault/f1", {"location": "A2", "active": False, "time": stamp(rig.now + repaired_s)})
    assert rig.incident["causes"][0]["state"] == state


def test_an_implied_trip_does_not_hide_a_further_fault_that_the_indicators_show():
    rig = Rig()
    rig.indicators({"S-A2": "fault", "S-A3": "fault", "S-A4": "clear"})
    rig.fault("A2")
    rig.status("CB-A", "open", lockout=True)
    assert rig.suspects == {"A2", "A3"}


def test_nothing_is_back_fed_towards_a_device_that_may_yet_reclose():
    rig = Rig("auto")
    rig.indicators({"CB-C": "fault", "S-C3": "fault", "S-C4": "clear"})
    rig.status("CB-C", "open")
    rig.send("source/EAST/status", {"available": False})
    assert rig.obey() == []


def test_an_indicator_left_over_from_an_earlier_fault_is_not_believed():
    rig = Rig()
    rig.indicators({"S-A2": "fault", "S-A3": "clear"})
    rig.wait(600)
    rig.status("CB-A", "open", lockout=True)
    assert rig.suspects == {"A1", "A2"}


def test_indicators_count_through_a_long_run_of_recloses():
    rig = Rig()
    rig.indicators({"S-A2": "fault", "S-A3": "clear"})
    for _ in range(3):
        rig.status("CB-A", "open")
        rig.wait(10)
        rig.status("CB-A", "closed")
    rig.status("CB-A", "open", lockout=True)
    assert rig.suspects == {"A2"}


def test_a_breaker_that_reports_closed_on_a_fault_keeps_auto_from_acting():
    rig = Rig("auto")
    rig.fault("A4")
    rig.wait(0.5)
    rig.status("CB-A", "closed")
    rig.wait(60)
    assert rig.commands == [] and "CB-A reports closed" in rig.incident["reason"]
    rig.status("CB-A", "open", lockout=True)
    assert rig.obey() == ["open S-A4", "close CB-A"]


def test_the_loss_of_a_source_is_an_incident():
    rig = Rig("auto")
    rig.send("source/EAST/status", {"available": False})
    assert rig.incident["dark_kw"] == 1800 and rig.plans["lost_sources"] == ["EAST"]
    assert any(command.startswith("close T") for command in rig.obey())
    assert rig.incident["dark_kw"] < 1800
    rig.send("source/EAST/status", {"available": True})
    assert rig.plans["purpose"] == "return"


def test_a_source_that_tripped_for_a_fault_stays_lost_once_the_fault_is_isolated():
    rig = Rig("auto", grid("S1 -s1- a -s2- b -/t- c -B2- S2", {"a": 100, "b": 100, "c": 100}))
    rig.fault("a")
    assert sorted(rig.obey()) == ["close t", "open s1", "open s2"]
    assert rig.state["lost_sources"] == ["S1.source"]


TWO_AREAS = "S1 -B1- a -s1- b -/t1- c -B2- S2, S3 -B3- d -s2- e -/t2- f -B4- S4"


def test_faults_that_share_nothing_are_separate_incidents_and_run_side_by_side():
    rig = Rig("auto", grid(TWO_AREAS, dict.fromkeys("abcdef", 100)))
    rig.fault("a", "B1", id="f1")
    rig.fault("d", "B3", id="f2")
    assert sorted(steps(plans["plans"][0]) for plans in rig.plan_sets.values()) == [
        ["open s1", "close t1"],
        ["open s2", "close t2"],
    ]
    rig.wait(2)
    assert rig.commands == ["open s1", "open s2"]


def test_faults_that_compete_for_a_feeder_never_count_on_the_same_capacity():
    # The middle feeder has room for one more 1,000 kW, at 60 A each.
    text = "S1 -B1- a -s1- b -/t1- m -B2- S2, S3 -B3- d -s2- e -/t2- m"
    rig = Rig("auto", grid(text, dict.fromkeys("bem", 1000), change={"B2.line": {"max_a": 140}}))
    rig.fault("a", "B1", id="f1")
    rig.fault("d", "B3", id="f2")
    assert len(rig.plan_sets) == 1
    assert sum(command.startswith("close") for command in rig.obey()) == 1


@pytest.mark.parametrize("at_s_b4", ["clear", "failed"])
def test_a_later_fault_beyond_a_tie_of_unknown_position_does_not_explain_an_earlier_trip(at_s_b4):
    rig = Rig()
    rig.indicators({"R-B3": "fault", "S-B4": at_s_b4})
    rig.status("R-B3", "open", lockout=True)
    rig.status("T2", "unknown")
    rig.wait(8)
    rig.indicators({"CB-C": "fault", "S-C3": "fault"})
    rig.fault("C3", tripped="CB-C")
    assert {"B3", "C3"} <= rig.suspects
    assert "R-B3" not in rig.operated


def test_indicators_that_come_after_the_location_can_show_a_further_fault():
    rig = Rig()
    rig.indicators({"CB-A": "clear", "S-A2": "clear"})
    rig.fault("A2", tripped="CB-A")
    rig.indicators({"CB-A": "fault"})
    assert rig.suspects == {"A1", "A2"}
    rig.indicators({"S-A2": "fault"})  # it was only late
    assert rig.suspects == {"A2"}


def test_an_indicator_that_lights_after_an_unconfirmed_closing_shows_a_fault():
    rig = Rig("auto")
    rig.indicators({"CB-C": "fault", "S-C3": "fault", "S-C4": "clear"})
    rig.fault("C3", tripped="CB-C")
    assert rig.obey(1) == ["open S-C3"]
    rig.wait(3)
    assert rig.commands[-1] == "close CB-C"
    rig.indicators({"S-C4": "fault"})
    rig.wait(40)
    assert {"C3", "C4"} <= rig.suspects


@pytest.mark.parametrize("repaired", [False, True])
@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_a_fault_behind_one_locked_out_device_does_not_explain_another_above_it(order, repaired):
    rig = Rig()
    reports = [
        lambda: rig.status("CB-B", "open", lockout=True),
        lambda: rig.status("R-B3", "open", lockout=True),
        lambda: rig.fault("B3"),
    ]
    rig.indicators({"CB-B": "fault", "S-B2": "fault", "R-B3": "fault"})
    for switch in ("CB-B", "R-B3"):
        rig.set(switch, "status", position="open", lockout=True)
    for index in order:
        reports[index]()
    if repaired:
        rig.send("fault/f1", {"location": "B3", "active": False})
    causes = [cause for incident in rig.state["incidents"] for cause in incident["causes"]]
    assert any("B2" in cause["sections"] and cause["state"] == "active" for cause in causes)


def test_a_lockout_that_is_heard_long_after_its_indicator_lit_may_be_anywhere_on_the_feeder():
    rig = Rig()
    rig.indicators({"CB-A": "fault", "S-A2": "failed"})
    rig.wait(40)
    rig.indicators({"S-A2": "clear"})
    rig.wait(300)
    rig.status("CB-A", "open", lockout=True)
    assert rig.suspects == {"A1", "A2", "A3", "A4"} and not rig.incident["certain"]


@pytest.mark.parametrize("lockout_first", [False, True])
def test_a_fault_that_an_indicator_saw_counts_though_its_next_report_came_first(lockout_first):
    rig = Rig()
    rig.indicators({"CB-A": "fault", "S-A2": "fault", "S-A4": "clear"})
    rig.set("S-A3", "indicator", state="clear")
    rig.send("switch/S-A3/indicator", {"state": "clear", "time": stamp(rig.now)})
    if lockout_first:
        rig.status("CB-A", "open", lockout=True)
        assert rig.suspects == {"A2"}
    rig.send("switch/S-A3/indicator", {"state": "fault", "time": stamp(rig.now - 1)})
    rig.status("CB-A", "open", lockout=True)
    assert rig.suspects == {"A2", "A3"}


def test_a_fault_that_an_indicator_saw_counts_though_it_has_failed_since():
    rig = Rig()
    rig.indicators({"CB-C": "fault", "S-C3": "fault"})
    rig.indicators({"S-C3": "failed"})
    rig.fault("C2", tripped="CB-C")
    assert {"C2", "C3"} <= rig.suspects


def test_an_indicator_that_is_heard_after_the_restoration_shows_a_fault_in_what_is_still_dark():
    network = grid("S1 -B1- a -s1- b -s2- c -/t- d -B2- S2", {"b": 1000, "c": 100}, change={"B2.line": {"max_a": 20}})
    rig = Rig("auto", network)
    rig.indicators({"B1": "fault", "s1": "clear", "s2": "clear"})
    rig.fault("a", tripped="B1")
    assert rig.obey() == ["open s1", "open s2", "close t"]
    rig.wait(600)
    rig.indicators({"s1": "fault"})
    assert rig.suspects == {"a", "b"}


def test_an_indicator_that_lit_before_the_trip_was_known_counts_though_it_resets():
    rig = Rig()
    rig.indicators(dict.fromkeys(["S-A2", "S-A3", "S-A4"], "fault"))
    rig.wait(100)
    rig.fault("A3", tripped="CB-A")
    rig.indicators({"S-A4": "clear"})
    assert {"A3", "A4"} <= rig.suspects


def test_a_fault_that_only_an_unknown_tie_could_have_joined_to_a_trip_does_not_explain_it():
    rig = Rig()
    rig.indicators({"CB-C": "fault", "S-C4": "fault"})
    rig.status("CB-C", "open", lockout=True)
    rig.status("T1", "unknown")
    rig.wait(5)
    rig.status("CB-A", "open", lockout=True)
    rig.status("T1", "open")
    rig.fault("C4")
    assert "A1" in rig.suspects


def test_a_location_does_not_overrule_two_indicators_that_are_clear():
    rig = Rig()
    rig.status("CB-A", "open", lockout=True)
    rig.wait(1)
    rig.indicators({"CB-A": "fault", "S-A2": "clear", "S-A3": "clear", "S-A4": "fault"})
    rig.fault("A4")
    assert {"A1", "A4"} <= rig.suspects


def test_indicators_that_lit_for_a_passing_fault_do_not_locate_a_trip_just_after_it():
    rig = Rig()
    rig.indicators({"CB-B": "fault", "S-B2": "fault", "R-B3": "fault", "S-B4": "clear"})
    rig.status("R-B3", "open")
    rig.wait(2)
    rig.status("R-B3", "closed")
    rig.status("CB-B", "open", lockout=True)
    assert rig.suspects >= {"B1", "B2", "B3"}


def test_a_repair_beyond_a_clear_indicator_does_not_end_a_trip():
    rig = Rig()
    rig.indicators({"CB-C": "clear", "S-C3": "clear", "S-C4": "clear"})
    rig.status("CB-C", "open", lockout=True)
    rig.send("fault/f1", {"location": "C4", "active": False})
    assert rig.plans["purpose"] == "restore" and "C2" in rig.plans["faulted_zone"]
