"""Sources whose loss or return is heard of late, or never."""

import pytest

from restorer.plans import Step
from tests.agent.rig import Rig, also_offer, tutorial, with_indicators


def with_sources_that_answer():
    rig = Rig("auto")
    rig.sources = {"WEST": True, "EAST": True}
    rig.restart()
    rig.fit_indicators()
    return rig


@pytest.mark.parametrize("repaired", [False, True])
def test_a_reclosing_proves_nothing_behind_a_source_whose_loss_went_unheard(repaired):
    rig = with_sources_that_answer()
    rig.indicators(dict.fromkeys(("CB-C", "S-C2", "S-C4"), "fault"))
    rig.status("CB-C", "open")
    rig.wait(1)
    rig.sources["EAST"] = False
    if repaired:
        rig.send("fault/f1", {"location": "C4", "active": False})
    rig.status("CB-C", "closed")
    rig.wait(18)
    rig.send("source/EAST/status", {"available": False})
    assert "close T1" in rig.obey() and "C4" in rig.incident["dark"]


def test_a_source_that_stops_answering_does_not_keep_a_passing_fault_for_good():
    rig = with_sources_that_answer()
    del rig.sources["EAST"]
    rig.status("CB-C", "open")
    rig.wait(2)
    rig.status("CB-C", "closed")
    rig.wait(120)
    scans = len(rig.on("agent/resync"))
    rig.wait(600)
    assert not rig.agent.agent.state.picture.causes and len(rig.on("agent/resync")) == scans


def test_a_source_that_seems_lost_is_read_before_anything_is_joined_to_it():
    rig = with_sources_that_answer()
    rig.ask("mode", mode="confirm")
    rig.sources["EAST"] = False
    rig.send("source/EAST/status", {"available": False})
    rig.status("CB-C", "open", cause="command")
    rig.wait(5)
    rig.ask("worksite", location="C1", active=True)
    rig.wait(30)
    rig.sources["EAST"] = True  # unheard
    assert rig.approve() is None
    rig.wait(2)
    assert rig.state["lost_sources"] == [] and not rig.commands


def test_a_device_that_opens_with_its_indicator_lit_has_tripped_though_its_source_seemed_lost():
    rig = Rig("confirm", tutorial().network)  # with a planner of its own
    rig.fit_indicators()
    also_offer(rig, Step(switch="R-B3", action="open"))
    rig.send("source/WEST/status", {"available": False})
    rig.wait(2)
    rig.indicators(dict.fromkeys(("CB-B", "S-B2", "R-B3"), "fault"))
    rig.status("R-B3", "open")
    rig.wait(1)
    assert "B3" in {section for each in rig.state["incidents"] for c in each["causes"] for section in c["sections"]}


@pytest.mark.parametrize("meanwhile", ["unknown", "closed"])
def test_a_breaker_that_is_closed_and_lit_behind_a_lost_source_may_have_reclosed(meanwhile):
    rig = with_indicators()
    rig.status("CB-C", meanwhile)
    rig.set("S-C3", "indicator", state="fault")
    rig.set("CB-C", "indicator", state="fault")
    rig.send("source/EAST/status", {"available": False})
    rig.status("CB-C", "closed")
    assert "close T1" not in rig.obey() and "C3" in rig.suspects


def trip_and_reclose_without_supply(rig, last_lit):
    rig.indicators(dict.fromkeys(("CB-C", "S-C2", last_lit), "fault"))
    rig.status("CB-C", "open")
    rig.sources["EAST"] = False
    rig.send("source/EAST/status", {"available": False})
    rig.wait(2)
    rig.status("CB-C", "closed")


def test_shedding_just_after_a_reclosing_without_supply_does_not_undo_the_trip():
    rig = with_sources_that_answer()
    trip_and_reclose_without_supply(rig, "S-C3")
    rig.wait(3)
    rig.status("CB-C", "open", lockout=True, cause="under_frequency")
    rig.wait(200)
    rig.status("CB-C", "closed")
    assert "close T1" not in rig.obey() and "C3" in rig.suspects


def test_readings_from_before_a_source_s_return_do_not_show_that_a_suspect_has_supply():
    rig = with_sources_that_answer()
    rig.ask("mode", mode="confirm")
    trip_and_reclose_without_supply(rig, "S-C4")
    rig.wait(60)
    rig.restart()  # for a scan
    rig.wait(60)
    rig.set("S-C4", "status", position="open")
    rig.sources["EAST"] = True
    rig.send("source/EAST/status", {"available": True})
    rig.wait(5)
    assert "C4" in rig.suspects
