"""Reports that are lost, late or out of order, and commands that go missing."""

import itertools

import pytest

from restorer.agent.assessment.zones import zone
from restorer.agent.evidence.records import Sighting
from restorer.plans import Step
from tests.agent.rig import Rig, also_offer, stamp, with_indicators
from tests.agent.test_execution import run_until, two_ties
from tests.support.grids import grid


@pytest.mark.parametrize("echo", [True, False])
def test_the_same_reports_in_any_order_give_the_same_zone_and_plans(echo):
    reports = [("CB-B", "indicator"), ("S-B2", "indicator"), ("CB-B", "status")]
    readings = {"indicator": {"state": "fault"}, "status": {"position": "open", "lockout": True}}
    outcomes = set()
    for order in itertools.permutations(reports):
        rig = with_indicators("confirm", echo=echo)
        for switch, kind in reports:
            rig.set(switch, kind, **readings[kind])
        for switch, kind in order:
            rig.deliver(f"switch/{switch}/{kind}", readings[kind])
            rig.wait(0.3)
        rig.wait(5)
        outcomes.add((*rig.suspects, *rig.best))
        assert any("weaker proof" in note for note in rig.plans["notes"]) != echo
    assert len(outcomes) == 1 and rig.suspects == {"B2"}


def test_an_old_clear_is_no_news_when_an_indicators_report_is_lost():
    rig = with_indicators()
    rig.set("S-A3", "indicator", state="fault")
    rig.trip("CB-A", ["CB-A", "S-A2"])
    assert rig.suspects == {"A3"} and sorted(rig.obey()) == ["close CB-A", "close T1", "open S-A3", "open S-A4"]


def test_a_late_report_after_the_repair_does_not_change_the_zone():
    rig = with_indicators("confirm")
    tripped_at = rig.now
    rig.set("S-A2", "indicator", state="fault")
    rig.trip("CB-A", ["CB-A"])
    rig.wait(5)
    rig.indicators({"CB-A": "clear", "S-A2": "clear"})  # the repair resets them
    assert rig.suspects == {"A2"}
    for state, time in (("fault", tripped_at), ("clear", tripped_at - 5)):
        rig.send("switch/S-A2/indicator", {"state": state, "time": stamp(time)})
        assert rig.suspects == {"A2"}


@pytest.mark.parametrize("lockout_first", [False, True])
def test_a_last_shot_that_shares_its_lockouts_stamp_is_the_same_trip(lockout_first):
    rig = with_indicators("confirm")
    rig.indicators({"CB-A": "fault", "S-A2": "fault"})
    rig.status("CB-A", "open")
    rig.wait(2)
    rig.set("CB-A", "status", position="open", lockout=True)
    rig.silent, reports = True, [{"position": "closed"}, {"position": "open", "lockout": True}]
    for report in reports[:: -1 if lockout_first else 1]:
        rig.send("switch/CB-A/status", report | {"time": stamp(rig.now)})
    rig.silent = False
    rig.wait(10)
    assert rig.suspects == {"A2"}


def test_an_indicator_that_goes_from_failed_to_clear_narrows_nothing():
    rig = with_indicators("confirm")
    rig.indicators({"S-A3": "failed"})
    rig.trip("CB-A", ["CB-A", "S-A2"])
    assert rig.suspects == {"A2", "A3"}
    rig.indicators({"S-A3": "clear"})
    rig.wait(30)
    assert rig.suspects == {"A2", "A3"}


def test_a_recloser_that_reports_a_lockout_when_told_to_open_has_not_tripped():
    rig = with_indicators()
    rig.trip("CB-B", ["CB-B", "S-B2"])
    rig.status(run_until(rig, "open R-B3"), "open", lockout=True)
    rig.obey()
    assert rig.suspects == {"B2"} and rig.incident["dark"] == ["B2"]


@pytest.mark.parametrize(("closed_by", "indicators"), [("agent", False), ("agent", True), ("someone", True)])
def test_a_dark_recloser_that_locks_out_after_an_unreported_closing_has_tripped(closed_by, indicators):
    """Another plan would open it, but that does not make its opening a step."""
    network = grid("S1 -B1- a -s1- b -R1- c, b -/t- d -B2- S2", dict.fromkeys("abcd", 100))
    rig = Rig("auto" if closed_by == "agent" else "confirm", network)
    if indicators:
        rig.fit_indicators()
    also_offer(rig, Step(switch="R1", action="open"))
    rig.indicators({"B1": "fault"} if indicators else {})
    rig.fault("a", "B1")
    if closed_by == "agent":
        run_until(rig, "close t")
    else:
        rig.status("s1", "open")
        rig.wait(5)
    rig.set("t", "status", position="closed")
    rig.status("R1", "open", lockout=True)
    rig.indicators(dict.fromkeys(("B2", "t", "R1"), "fault") if indicators else {})
    rig.wait(30)
    assert "c" in rig.suspects and "close R1" not in rig.commands
    assert "R1" in [cause["id"] for cause in rig.incident["causes"]]


def with_an_answer_lost_at_the_start(switch):
    """The field's own report stands where the answer should have."""
    rig = Rig("auto", grid("S1 -B1- a -s1- b -s2- c -/t- d -B2- S2", dict.fromkeys("abcd", 100)), scan=False)
    rig.silent, rig.dead = False, {switch}
    rig.status(switch, "closed")
    rig.wait(1)
    rig.dead.clear()
    rig.wait(60)
    return rig


def test_a_switch_that_has_yet_to_echo_a_scan_must_still_be_read_before_it_proves_supply():
    rig = with_an_answer_lost_at_the_start("s1")
    rig.set("s1", "status", position="open")
    rig.status("t", "closed")
    rig.wait(2)
    rig.status("B2", "open", lockout=True)
    rig.wait(5)
    assert rig.suspects == {"b", "c", "d"}


def test_a_switch_that_never_echoes_works_beside_those_that_do():
    rig = Rig("auto", scan=False)
    rig.silent, rig.plain = False, {"S-A3", "T1"}
    rig.restart()
    rig.wait(60)
    rig.fault("A2", "CB-A")
    assert {"open S-A3", "close CB-A"} < set(rig.obey()) and rig.incident["dark"] == ["A2"]
    assert "weaker proof" in " ".join(rig.plans["notes"])


def test_a_state_that_a_late_report_overturns_earns_no_allowance():
    rig = Rig("auto")
    rig.status("S-B4", "open")
    rig.status("T2", "closed")
    rig.wait(60)
    rig.fault("A2")
    rig.status("S-C4", "open")
    first, *_ = rig.on(f"plans/{rig.incident['id']}")
    rig.wait(3)
    assert first["situation"]["before"] == {"S-B4": "open", "T2": "closed"}
    assert rig.plans["situation"]["before"] == {}


def test_a_crew_that_closes_a_tie_does_not_change_what_an_earlier_trip_fed():
    rig = Rig("confirm")
    rig.fit_indicators()
    rig.trip("CB-A", ["CB-A"])
    assert rig.suspects == {"A1"}
    rig.status("S-A2", "open")
    rig.wait(30)
    rig.status("T4", "closed")
    assert rig.suspects == {"A1"} and "CB-A" not in rig.operated


def test_a_lockout_holds_what_goes_dark_beside_it_though_both_sides_seemed_to_keep_supply():
    rig = Rig("auto")
    rig.status("T1", "closed")
    rig.status("S-C2", "closed")
    rig.wait(30)
    rig.dead.add("T1")
    rig.status("CB-A", "open", lockout=True)
    rig.wait(3)
    rig.ask("position", switch="S-C2", position="open")
    assert {"A1", "A2", "A3", "A4"} <= rig.suspects


def test_supply_through_a_manual_switch_is_no_proof_once_that_switch_turns_out_open():
    rig = with_indicators()
    rig.status("T2", "closed")  # S-C2 was opened first, and that report is late
    rig.trip("R-B3", ["CB-B", "S-B2", "R-B3"])
    rig.wait(15)
    assert not rig.state["incidents"]
    rig.status("S-C2", "open")
    assert "B3" in rig.suspects


def test_a_zone_that_people_seem_to_have_fed_from_behind_is_suspect_again_when_their_isolation_is_heard_of():
    network = grid("S1 -B1- a -m- b -/t- c -B2- S2", {"a": 100, "b": 100}, change={"m": {"remote": False}})
    rig = with_indicators("confirm", network=network)
    rig.trip("B1", ["B1"])
    assert rig.suspects == {"a", "b"}
    rig.status("t", "closed")
    rig.wait(15)
    rig.status("m", "open")
    assert rig.suspects == {"a"} and "B1" not in rig.operated


def test_an_indicator_that_lit_at_the_first_shot_and_then_cleared_narrows_nothing():
    rig = with_indicators()
    rig.indicators(dict.fromkeys(["CB-B", "S-B2", "R-B3", "S-B4"], "fault"))
    rig.status("R-B3", "open")
    rig.indicators({"S-B4": "clear"})
    rig.wait(2)
    rig.status("R-B3", "closed")
    rig.status("R-B3", "open", lockout=True)
    assert rig.suspects == {"B3", "B4"}


def test_an_indicator_beyond_a_switch_that_may_have_been_open_clears_no_section_before_it():
    tree = (("a", "B", None), ("b", "s1", "a"), ("c", "s2", "b"))
    shown = dict.fromkeys(("B", "s1", "s2"), "lit")
    assert zone(Sighting((tree,), shown), {}, (), ()).sections == ("c",)
    assert zone(Sighting((tree,), shown, frozenset({"s2"})), {}, (), ()).sections == ("b", "c")


def test_a_late_report_of_an_old_fault_current_does_not_let_a_later_fault_explain_a_trip():
    rig = with_indicators()
    rig.send("switch/S-A2/indicator", {"state": "clear", "time": stamp(rig.now)})
    rig.send("switch/S-A2/indicator", {"state": "fault", "time": stamp(rig.now - 15)})
    rig.wait(0.5)
    rig.trip("CB-A", ["CB-A"])
    rig.wait(2)
    rig.fault("A2")
    assert "close CB-A" not in rig.obey() and "A1" in rig.suspects


def test_a_tie_that_tripped_for_an_earlier_fault_is_open_in_the_state_before_the_next():
    text = "S1 -B1- a -s1- b -/R1- c -s2- d -B2- S2, S3 -B3- e -s3- f"
    rig = Rig(network=grid(text, dict.fromkeys("abcdef", 100)))
    rig.status("s2", "open")
    rig.status("R1", "closed")
    rig.wait(60)
    rig.trip("R1", [])
    rig.wait(60)
    rig.status("B3", "closed")
    rig.trip("B3", [])
    rig.wait(2)
    (second,) = (plans for plans in rig.plan_sets.values() if "e" in plans["faulted_zone"])
    assert second["situation"]["before"] == {"s2": "open"}


def test_a_return_that_fails_half_way_gives_back_the_supply_that_it_took():
    rig = two_ties()
    rig.obey()
    rig.send("fault/f1", {"active": False})
    rig.ask("release", incident=rig.incident["id"])
    rig.approve()
    stuck = run_until(rig, "close s2")
    assert "c" in rig.incident["dark"]
    rig.send(f"switch/{stuck}/answer", {"id": rig.on(f"switch/{stuck}/command")[-1]["id"], "accepted": False})
    rig.obey()
    assert "c" not in rig.incident["dark"] and stuck in rig.state["locks"]


def test_a_lost_command_is_sent_again_under_its_id_before_its_switch_is_given_up():
    rig = two_ties()
    switch = run_until(rig, "open")
    rig.wait(8)
    first, again = rig.on(f"switch/{switch}/command")
    assert first["id"] == again["id"] and first["expires"] < again["expires"] and not rig.state["locks"]
    rig.wait(60)
    assert switch in rig.state["locks"]


def test_a_silent_field_gets_no_command_and_the_wait_says_what_to_do():
    rig = Rig("auto")
    rig.silent = True
    rig.fault("A4", "CB-A")
    rig.wait(300)
    assert rig.commands == [] and "gone silent" in rig.incident["reason"] and "link" in rig.incident["remedy"]
    rig.silent = False
    rig.wait(30)
    assert rig.commands == ["open S-A4"]


def test_a_scan_names_only_the_switches_that_matter():
    rig = Rig("auto")
    known = len(rig.on("agent/resync"))
    rig.fault("A4", "CB-A")
    rig.obey()
    scanned = {switch for scan in rig.on("agent/resync")[known:] for switch in scan["switches"]}
    assert {"CB-A", "S-A4", "T1"} <= scanned and scanned.isdisjoint({"CB-B", "S-B2", "R-B3", "S-C4"})


@pytest.mark.parametrize("active", [True, False])
def test_a_retained_report_adds_caution_and_removes_none(active):
    rig = Rig()
    if not active:
        rig.send("switch/T1/tag", {"active": True})
        rig.fault("A3", "CB-A")
    rig.send("switch/T1/tag", {"active": active}, retain=True)
    rig.send("fault/f1", {"location": "A3", "active": active}, retain=True)
    assert "T1" in rig.state["tags"] and rig.incident["causes"][0]["state"] == "active"
