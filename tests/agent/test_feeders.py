"""A mode for each feeder, blocks on automation, and openings that are no fault."""

import pytest

from tests.agent.rig import Rig, with_indicators
from tests.agent.test_execution import LOADS, TWO_TIES, run_until
from tests.support.grids import grid


def three_feeders(mode="auto"):
    return Rig(mode, grid(TWO_TIES, LOADS))


@pytest.mark.parametrize(("feeder", "tie"), [("B2", "t2"), ("B3", "t1")])
@pytest.mark.parametrize("how", ["block", "mode", "local control"])
def test_auto_moves_no_load_onto_a_neighbour_that_is_out_of_auto(how, feeder, tie):
    rig = three_feeders()
    if how == "block":
        assert rig.ask("block", feeder=feeder, active=True, kind="storm") is None
    elif how == "mode":
        assert rig.ask("feeder", feeder=feeder, mode="advisory") is None
    else:
        rig.status(feeder, "closed", blocked="local control")
    rig.fault("b", "B1")
    assert sorted(rig.obey()) == ["close B1", f"close {tie}", "open s1", "open s2"]


def test_a_block_outlives_a_restart_says_who_placed_it_and_ends_when_lifted():
    rig = three_feeders()
    rig.ask("block", feeder="B1", active=True, kind="live_line_work", reason="pole 7")
    rig.restart()
    rig.fault("b", "B1")
    assert rig.obey() == [] and "live line work, pole 7" in rig.incident["reason"] and rig.best
    assert [(each["kind"], each["id"], each["by"]) for each in rig.state["placed"]] == [("block", "B1", "ada")]
    assert rig.ask("block", feeder="B1", active=False) is None and len(rig.obey()) == 4


def test_one_feeder_can_be_in_auto_until_the_agent_is_set_to_advisory():
    rig = three_feeders("confirm")
    assert "there is no feeder 's1'" in rig.ask("feeder", feeder="s1", mode="auto")
    for feeder in ("B1", "B3"):
        rig.ask("feeder", feeder=feeder, mode="auto")
    rig.fault("b", "B1")
    assert rig.obey()
    rig.ask("mode", mode="advisory")
    assert rig.state["feeder_modes"] == {}


@pytest.mark.parametrize("cause", ["under_frequency", "operator"])
def test_load_that_was_switched_off_is_no_fault_and_is_not_restored(cause):
    rig = three_feeders()
    rig.status("B1", "open", lockout=True, cause=cause)
    rig.wait(300)
    assert rig.state["incidents"] == [] and rig.commands == []


@pytest.mark.parametrize("opened", ["before the fault", "while dark"])
def test_an_operators_opening_holds_its_load_side_alone(opened):
    rig = Rig("auto")
    if opened == "before the fault":
        rig.status("R-B3", "open", lockout=True, cause="operator")
        rig.wait(300)
    rig.fault("B1" if opened == "while dark" else "B2", "CB-B")
    if opened == "while dark":
        rig.ask("mode", mode="confirm")
        rig.wait(60)
        rig.status("R-B3", "closed")
        rig.wait(60)
        rig.status("R-B3", "open", cause="operator")
    assert ("close CB-B" in rig.obey()) == (opened == "before the fault")
    rig.send("fault/f1", {"active": False})
    rig.ask("release", incident=rig.incident["id"])
    assert rig.approve() is None
    rig.obey()
    assert rig.agent.agent.state.dark_sections() == {"B3", "B4"} and "R-B3" not in rig.operated


def test_an_operators_opening_holds_a_side_that_a_plan_had_fed_from_behind():
    rig = Rig("auto", grid("S1 -B1- a -s1- b -R1- c -/t- d -B2- S2", dict.fromkeys("abcd", 100)))
    rig.fault("a", "B1")
    assert rig.obey() == ["open s1", "close t"]
    rig.wait(5)
    rig.status("R1", "open", cause="operator")
    rig.wait(60)
    assert rig.obey() == [] and rig.best == []


def test_a_breaker_that_people_opened_to_move_an_open_point_holds_nothing():
    rig = Rig("auto")
    rig.status("CB-B", "open", cause="operator")
    rig.status("T3", "closed")
    rig.wait(5)
    rig.fault("A1", "CB-A")
    rig.obey()
    assert "B1" not in rig.incident["dark"]


def test_a_return_does_what_it_can_beside_load_that_people_switched_off_and_says_what_is_left():
    rig = Rig("auto")
    rig.fault("A3", "CB-A")
    rig.obey()
    rig.wait(300)
    rig.status("S-C4", "open")
    rig.send("fault/f1", {"active": False})
    rig.ask("release", incident=rig.incident["id"])
    assert rig.approve() is None and sorted(rig.obey()) == ["close S-A3", "close S-A4", "open T1"]
    assert rig.incident["reason"].startswith("S-C4 stays open") and rig.incident["dark"] == []


@pytest.mark.parametrize("fault_after_s", [0, 100])
def test_shed_load_stays_off_though_it_seemed_to_have_supply_through_a_switch_of_unknown_position(fault_after_s):
    rig = Rig("auto")
    rig.status("S-B4", "unknown")
    rig.status("T2", "closed")
    rig.wait(60)
    rig.status("CB-C", "open", lockout=True, cause="under_frequency")
    rig.wait(fault_after_s)
    rig.fault("B3", "R-B3")
    assert "close CB-C" not in rig.obey() and "C1" in rig.incident["dark"]


def test_shedding_is_over_once_its_breaker_has_been_closed_onto_a_fault():
    rig = with_indicators()
    rig.status("CB-A", "open", lockout=True, cause="under_frequency")
    rig.wait(100)
    rig.indicators({"CB-A": "fault"})
    rig.set("CB-A", "status", position="open", lockout=True)
    rig.together([("switch/CB-A/status", each) for each in ({"position": "closed"}, rig.points["CB-A", "status"])])
    rig.fault("A1")
    rig.wait(10)
    assert "close T1" in rig.obey()


def test_shed_load_stays_off_when_an_opening_parts_it_from_its_breaker():
    rig = Rig("auto")
    rig.fault("A3", "CB-A")
    run_until(rig, "close T1")
    rig.set("T1", "status", position="closed")
    rig.set("CB-C", "status", position="open", cause="under_frequency")
    rig.together([(f"switch/{switch}/status", rig.points[switch, "status"]) for switch in ("T1", "CB-C")])
    rig.wait(5)
    rig.status("T1", "open")
    rig.send("fault/f1", {"active": False})
    rig.ask("release", incident=rig.incident["id"])
    assert rig.approve() is None
    assert "close S-A4" not in rig.obey() and "A4" in rig.incident["dark"]
