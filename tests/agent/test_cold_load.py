"""Cold load grows while plans and crews wait."""

import pytest

from tests.agent.rig import Rig
from tests.support.grids import grid


def cold_feeder(**change):
    """Cold load grows while the approval is awaited. After about 12 minutes the neighbour has no room for it."""
    cold = {"max_factor": 2, "time_constant_min": 30}
    text, change = "S1 -B1- a -s1- b -/t- c -B2- S2", {"B2.line": {"max_a": 80}, **change}
    rig = Rig("confirm", grid(text, {"b": 1000}, change=change, cold_load=cold))
    rig.fault("a", "B1")
    assert rig.best == ["open s1", "close t"]
    return rig


def test_waiting_plans_follow_cold_load_but_keep_their_revision_while_they_hold():
    rig = cold_feeder()
    revision = rig.plans["revision"]
    rig.wait(300)
    assert rig.plans["revision"] == revision
    rig.wait(900)
    assert rig.best == ["open s1"] and rig.plans["revision"] == revision + 1


def test_cold_load_that_is_too_much_at_once_returns_in_stages():
    # Each section draws 60 A when settled, and twice that when cold.
    cold = {"max_factor": 2, "time_constant_min": 1}
    network = grid("S1 -B1- a -s1- b", {"a": 1000, "b": 1000}, change={"B1.line": {"max_a": 200}}, cold_load=cold)
    rig = Rig("auto", network)
    rig.fault("a", "B1")
    assert rig.obey() == ["open s1"]
    rig.wait(3600)
    rig.send("fault/f1", {"active": False})
    rig.ask("release", incident=rig.incident["id"])
    assert rig.approve() is None and rig.obey() == ["close B1"] and rig.plans["plans"] == []
    rig.wait(1900)
    assert rig.approve() is None and rig.obey() == ["close s1"] and rig.plan_sets == {}


def test_load_that_is_interrupted_again_is_still_cold_from_the_first_time():
    rig = Rig()
    rig.status("S-A4", "open")
    rig.wait(1200)
    rig.status("S-A4", "closed")
    rig.wait(60)
    rig.fault("A2", "CB-A")
    assert rig.plans["situation"]["dark_minutes"] == {"A1": 1, "A2": 1, "A3": 1, "A4": 21}  # by the next refresh


def test_a_crew_is_called_off_before_cold_load_outgrows_its_step():
    rig = cold_feeder(t={"remote": False})
    assert rig.approve() is None and rig.obey() == ["open s1"]
    rig.wait(500)
    assert rig.incident["reason"] == "waiting for a crew to close t"
    rig.wait(300)
    assert "B2.line" in rig.incident["progress"]["reason"]
    assert any("call off the crew for t" in event["text"] for event in rig.state["events"])


def test_a_step_is_checked_against_the_state_at_its_own_time():
    rig = cold_feeder()
    rig.now += 7200  # with no chance to plan again
    assert rig.approve() is None
    assert "close t" not in rig.obey() and "B2.line" in rig.incident["progress"]["reason"]


def lose_supply_unheard(rig, what):
    if what == "source":
        rig.sources["S1.source"] = False
    else:
        rig.set("B1", "status", position="open", lockout=True)


def tell_of_it(rig, what):
    if what == "source":
        rig.send("source/S1.source/status", {"available": False})
    else:
        rig.fault("a", "B1")


def feeder_with_room_for_five_minutes_of_cold_load():
    """1,000 kW draw 60 A. After five minutes dark that is 60 (2 - exp(-5/10)) = 84 A."""
    cold, change = {"max_factor": 2, "time_constant_min": 10}, {"B2.line": {"max_a": 84}}
    rig = Rig("auto", grid("S1 -B1- a -s1- b -/t- c -B2- S2", {"b": 1000}, change=change, cold_load=cold))
    rig.sources = {"S1.source": True, "S2.source": True}
    rig.wait(3600)
    return rig


@pytest.mark.parametrize("what", ["source", "breaker"])
def test_an_outage_whose_report_is_lost_is_found_before_its_load_is_too_cold(what):
    rig = feeder_with_room_for_five_minutes_of_cold_load()
    lose_supply_unheard(rig, what)
    rig.wait(61)
    assert rig.incident["causes"]
    tell_of_it(rig, what)
    assert "close t" in rig.obey()


@pytest.mark.parametrize("what", ["source", "breaker"])
def test_an_outage_that_is_heard_of_late_counts_from_the_last_reading_of_supply(what):
    rig = feeder_with_room_for_five_minutes_of_cold_load()
    lose_supply_unheard(rig, what)
    rig.silent = True
    rig.wait(600)
    rig.silent = False
    tell_of_it(rig, what)
    rig.wait(40)
    assert "close t" not in rig.obey()
    assert 10 <= rig.plans["situation"]["dark_minutes"]["b"] <= 13
