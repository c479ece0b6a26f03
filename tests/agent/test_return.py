"""Repairs, releases and the way back to normal."""

import pytest

from restorer.agent.switching import returns
from tests.agent.rig import Rig
from tests.agent.test_execution import run_until, two_ties
from tests.support.grids import grid


@pytest.mark.parametrize("mode", ["confirm", "auto"])
def test_the_return_to_normal_needs_a_release_and_an_approval(mode):
    rig = two_ties(mode)
    id = rig.incident["id"]
    rig.approve()
    rig.obey()
    assert "has not been cleared" in rig.ask("release", incident=id)
    rig.send("fault/f1", {"location": "b", "active": False})
    assert rig.plans["purpose"] == "return" and len(rig.best) == 3
    assert "needs a release" in rig.approve() and rig.obey() == []
    assert rig.ask("release", incident=id) is None and rig.obey() == []
    assert rig.approve() is None and len(rig.obey()) == 3
    assert rig.state["switches"] == {} and rig.state["incidents"] == [] and rig.on(f"plans/{id}")[-1] == {}


def test_a_return_and_a_restoration_never_switch_on_the_same_feeders_at_once():
    rig = Rig("auto")
    rig.fault("A3", "CB-A")
    rig.obey()
    rig.send("fault/f1", {"active": False})
    rig.ask("release", incident=rig.incident["id"])
    rig.fault("B1", "CB-B", id="f2")
    for _ in range(12):
        rig.wait(1)
        for plans in rig.plan_sets.values():
            if plans["purpose"] == "return" and plans["plans"]:
                rig.ask("approve", incident=plans["incident"], revision=plans["revision"], plan=plans["plans"][0]["id"])
        rig.obey(1)
    kinds = ["back" if command.split()[1] in ("S-A3", "T1", "S-A4") else "restore" for command in rig.commands[4:]]
    assert kinds.count("back") == 3 and "back, back, back" in ", ".join(kinds)
    assert rig.incident["phase"] == "restored" and rig.incident["dark_kw"] == 500


def test_a_fault_that_comes_back_takes_the_release_with_it():
    rig = two_ties()
    rig.obey()
    rig.send("fault/f1", {"active": False})
    rig.ask("release", incident=rig.incident["id"])
    rig.fault("b")
    rig.send("fault/f1", {"active": False})
    assert "needs a release" in rig.approve()


def test_a_repaired_section_gets_no_supply_from_auto_while_another_fault_is_open():
    rig = two_ties()
    rig.fault("c", id="f2")
    rig.obey()
    rig.send("fault/f2", {"active": False})
    assert rig.obey() == [] and rig.best == []
    assert rig.ask("release", incident=rig.incident["id"], location="c") is None
    assert rig.obey() == [] and rig.approve() is None and rig.obey()[0].startswith("close t")


def test_a_release_ends_a_fault_that_was_never_located():
    rig = Rig("confirm")
    rig.status("CB-A", "open", lockout=True)
    assert rig.ask("release", incident=rig.incident["id"]) is None and rig.approve() is None
    assert rig.obey() == ["close CB-A"] and rig.plan_sets == {}


def test_a_repair_that_is_reported_after_the_release_needs_another():
    rig = Rig("confirm")
    rig.status("CB-A", "open", lockout=True)
    rig.wait(5)
    assert rig.ask("release", incident=rig.incident["id"]) is None
    rig.send("fault/found-later", {"location": "A2", "active": False})
    assert "needs a release" in rig.approve()
    assert rig.ask("release", incident=rig.incident["id"]) is None
    assert (rig.approve(), rig.obey()) == (None, ["close CB-A"])


def test_a_fault_that_is_cleared_before_anything_moved_ends_its_incident():
    rig = Rig(scan=False)
    rig.fault("A2")
    rig.send("fault/f1", {"location": "A2", "active": False})
    assert rig.plan_sets == {} and rig.state["switches"] == {}


def test_a_fuse_counts_as_blown_until_a_crew_reports_it_even_if_that_comes_before_the_repair_message():
    rig = Rig(network=grid("S1 -B1- a -F1- b", {"b": 100}))
    rig.fault("b")
    rig.send("fault/f1", {"active": False})
    assert rig.best == ["close F1"]
    rig.fault("b")
    rig.wait(1)
    rig.status("F1", "closed")
    rig.send("fault/f1", {"active": False})
    assert rig.plan_sets == {}


def test_a_fault_where_there_is_never_supply_ends_with_its_release():
    rig = Rig(network=grid("S1 -B1- a -/t- b"))
    rig.fault("b")
    rig.send("fault/f1", {"active": False})
    assert rig.ask("release", incident=rig.incident["id"]) is None and rig.plan_sets == {}


@pytest.mark.parametrize("confirmed", [False, True])
def test_a_repair_needs_no_release_only_once_the_field_has_confirmed_its_supply(confirmed):
    rig = Rig("auto")
    rig.silent = not confirmed
    rig.send("fault/f1", {"location": "B1", "active": False})
    rig.wait(100)
    rig.silent = False
    rig.fault("B2", "CB-B", id="f2")
    rig.wait(30)
    assert ("close CB-B" in rig.obey()) == confirmed


@pytest.mark.parametrize("located", [False, True])
def test_a_fault_that_a_return_closes_onto_stays_one_incident(located):
    rig = Rig("auto")
    rig.fault("A4", "CB-A")
    rig.obey()
    id = rig.incident["id"]
    rig.send("fault/f1", {"active": False})
    rig.ask("release", incident=id)
    assert rig.approve() is None and rig.obey(1) == ["close S-A4"]
    rig.wait(0.1)
    rig.status("CB-A", "open", lockout=True)
    if located:
        rig.fault("A4", id="f2")
    rig.wait(1)
    assert (rig.incident["id"], rig.incident["dark_kw"]) == (id, 2200)


def test_a_return_goes_on_when_its_opening_is_confirmed_only_after_a_lost_link():
    rig = two_ties()
    rig.obey()
    rig.send("fault/f1", {"active": False})
    rig.ask("release", incident=rig.incident["id"])
    rig.approve()
    tie = run_until(rig, "open t")
    rig.dead.add(tie)
    rig.send("link/lost", {"positions": [tie]})
    rig.wait(30)
    rig.dead.clear()
    rig.status(tie, "open")
    assert "c" in rig.incident["dark"]
    rig.obey()
    assert "c" not in rig.agent.agent.state.dark_sections()


def test_a_return_that_has_reached_the_normal_state_does_not_go_back_to_that_before_the_fault():
    rig = Rig("confirm")
    rig.status("CB-B", "open", cause="command")
    rig.status("T3", "closed")
    rig.wait(60)
    rig.fault("C3", "CB-C")
    state = rig.agent.agent.state
    rig.status("T3", "open")
    rig.status("CB-B", "closed")

    incident = state.memory.incidents.change(rig.incident["id"], moved=frozenset({"CB-B", "T3"}), returning=True)
    assert incident.before == {"CB-B": "open", "T3": "closed"} and returns.targets(state, incident) == ({"CB-C": True},)


def test_a_released_section_gets_supply_by_a_tie_while_the_way_back_is_barred():
    rig = Rig("auto")
    rig.fault("A4", "CB-A")
    rig.obey()
    rig.ask("tag", switch="S-A4", active=True)
    rig.send("fault/f1", {"active": False})
    assert rig.plans["plans"] == []
    rig.ask("release", incident=rig.incident["id"])
    assert rig.obey() == [] and rig.approve() is None and rig.obey() == ["close T1"]
    rig.ask("tag", switch="S-A4", active=False)
    assert rig.approve() is None and rig.obey() == ["open T1", "close S-A4"] and rig.plan_sets == {}


def test_a_device_that_has_been_closed_since_its_trip_is_not_taken_as_tripped_when_it_is_opened():
    """What a plan's opening cuts off would then be nobody's to restore."""
    rig = Rig("auto")
    rig.fault("B4", "R-B3")
    assert rig.obey() == ["open S-B4", "close R-B3"]
    rig.wait(60)
    rig.status("R-B3", "open", cause="command")
    assert "R-B3" not in rig.agent.agent.state.picture.tripped
