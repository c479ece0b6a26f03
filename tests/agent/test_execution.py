"""Modes, approvals, tags, failures of the field, and the return to normal."""

import pytest

from tests.agent.rig import POSITIONS, Rig, stamp, steps
from tests.support.grids import grid

LOADS = dict.fromkeys("abcde", 100)
TWO_TIES = "S1 -B1- a -s1- b -s2- c -/t1- d -B2- S2, c -/t2- e -B3- S3"


def two_ties(mode="auto", **change):
    """A fault on b, with c to be fed from either side."""
    rig = Rig(mode, grid(TWO_TIES, LOADS, change=change))
    rig.fault("b", "B1")
    return rig


def run_until(rig, prefix):
    """Obey until a command that starts so has been sent, and leave that one open. Gives its switch."""
    while rig.wait(2) or not rig.commands[-1].startswith(prefix):
        assert rig.obey(1)
    rig.ignore()
    return rig.commands[-1].split()[1]


def test_advisory_never_commands():
    rig = two_ties("advisory")
    assert rig.approve() == "the mode is advisory"
    rig.wait(600)
    assert rig.commands == []


def test_advisory_follows_an_operator_through_a_plan():
    rig = Rig(scan=False)
    rig.fault("A1", "CB-A")
    id = rig.incident["id"]
    for step in rig.best:
        action, switch = step.split()
        rig.status(switch, POSITIONS[action])
        rig.wait(60)
    assert (rig.incident["id"], rig.suspects, rig.best, rig.incident["phase"]) == (id, {"A1"}, [], "restored")


def test_confirm_runs_the_approved_plan_one_step_at_a_time():
    rig = two_ties("confirm")
    rig.wait(600)
    chosen = steps(rig.plans["plans"][1])
    assert rig.commands == [] and rig.approve(rank=2) is None
    rig.wait(5)
    assert rig.commands == chosen[:1]
    assert rig.obey() == chosen and rig.incident["progress"]["state"] == "finished"
    sent = [data for name, data in rig.heard if name.endswith("/command")]
    assert len({command["id"] for command in sent}) == len(chosen) and all("expires" in command for command in sent)


def test_an_approval_of_an_outdated_revision_is_refused():
    rig = two_ties("confirm")
    old = rig.plans["revision"]
    rig.send("switch/t2/tag", {"active": True})
    assert "outdated" in rig.approve(revision=old)
    assert "no plan 'x'" in rig.approve(plan="x")
    assert "no open incident" in rig.approve(incident="x")
    assert rig.obey() == []


def test_a_retained_expired_or_replayed_approval_moves_nothing():
    rig = two_ties("confirm")
    assert "retained" in rig.approve(retain=True)
    assert "expired" in rig.approve(expires=stamp(rig.now - 1))
    assert "from now" in rig.approve(expires=stamp(rig.now + 86_400))
    assert rig.ask("mode", mode="advisory") is None and rig.approve(id="once") == "the mode is advisory"
    assert rig.ask("mode", mode="confirm") is None
    rig.restart()
    assert "answered already" in rig.approve(id="once")
    assert rig.obey() == []


def test_auto_runs_the_best_plan_that_needs_no_crew():
    rig = two_ties(s1={"remote": False})
    assert "open s1" in rig.best
    done = rig.obey()
    assert done[0] == "open s2" and done[1].startswith("close t") and len(done) == 2
    assert "manual steps needs an approval" in rig.incident["reason"]


def test_a_manual_step_is_never_commanded_and_waits_for_its_report():
    rig = two_ties("confirm", s1={"remote": False})
    assert rig.approve() is None
    rig.obey()
    rig.wait(3600)
    assert rig.incident["reason"] == "waiting for a crew to open s1" and "close B1" not in rig.commands
    assert rig.ask("position", switch="s1", position="open") is None
    assert "close B1" in rig.obey() and "open s1" not in rig.commands


@pytest.mark.parametrize("request_", [("abort", {}), ("mode", {"mode": "advisory"}), ("mode", {"mode": "confirm"})])
def test_an_operator_stops_auto_for_good(request_):
    rig = two_ties()
    rig.obey(1)
    action, fields = request_
    assert rig.ask(action, incident=rig.incident["id"], **fields) is None
    sent = rig.commands
    rig.obey()
    rig.restart()
    rig.wait(600)
    assert rig.commands == sent and len(sent) < 4 and rig.incident["progress"]["state"] == "stopped"


def test_a_crew_may_have_closed_its_tie_before_the_plan_stopped():
    rig = two_ties("confirm", t1={"remote": False}, t2={"operable": False})
    assert rig.approve() is None
    rig.obey()
    assert rig.incident["reason"] == "waiting for a crew to close t1"
    assert rig.ask("abort", incident=rig.incident["id"]) is None
    assert rig.state["switches"]["t1"] == "unknown" and "t1" not in rig.operated
    assert rig.ask("position", switch="t1", position="open") is None
    assert rig.best == ["close t1"]


@pytest.mark.parametrize(("position", "shown"), [("closed", "closed"), ("open", "unknown")])
def test_a_crew_s_word_from_before_the_plan_stopped_counts_if_it_says_that_the_step_is_done(position, shown):
    """If it says otherwise, the crew may still have gone on."""
    rig = two_ties("confirm", t1={"remote": False}, t2={"operable": False})
    assert rig.approve() is None
    rig.obey()
    said_at = stamp(rig.now)
    rig.wait(10)
    assert rig.ask("abort", incident=rig.incident["id"]) is None
    rig.wait(10)
    rig.status("t1", position, time=said_at)
    assert rig.state["switches"]["t1"] == shown


def test_a_tag_in_mid_plan_stops_the_plan():
    rig = two_ties("confirm")
    tie = next(step.split()[1] for step in rig.best if step.startswith("close t"))
    rig.approve()
    first = run_until(rig, "open")
    rig.send(f"switch/{tie}/tag", {"active": True, "reason": "crew"})
    rig.status(first, "open")
    assert rig.obey() == [] and tie in rig.incident["progress"]["reason"] and tie not in rig.operated


def test_the_field_cannot_take_off_an_operators_tag():
    rig = Rig()
    rig.ask("tag", switch="T1", active=True, reason="mine")
    rig.send("switch/T1/tag", {"active": False})
    assert rig.state["tags"] == {"T1": "mine"}
    rig.ask("tag", switch="T1", active=False)
    assert rig.state["tags"] == {}


def test_a_work_site_is_never_energised():
    rig = two_ties()
    assert rig.ask("worksite", location="c", active=True) is None
    assert not any(command.startswith("close t") for command in rig.obey())
    rig.ask("worksite", location="line:s2.line", active=False)
    assert rig.obey()[-1].startswith("close t")


@pytest.mark.parametrize("tagged", [True, False])
def test_a_section_that_was_switched_out_before_the_fault_stays_dark(tagged):
    rig = Rig("auto", grid(TWO_TIES, LOADS))
    rig.status("s2", "open")
    rig.send("switch/s2/tag", {"active": tagged})
    rig.wait(1 if tagged else 600)
    rig.fault("b", "B1")
    assert rig.obey() == ["open s1", "close B1"]


def test_a_switch_that_someone_opens_after_the_restoration_is_not_closed_again():
    rig = two_ties()
    tie = next(command.split()[1] for command in rig.obey() if command.startswith("close t"))
    rig.wait(60)
    rig.status(tie, "open")
    assert rig.obey() == []


def test_a_second_fault_stops_the_plan():
    rig = two_ties()
    first = run_until(rig, "open")
    rig.fault("c", id="f2")
    rig.status(first, "open")
    assert rig.incident["progress"]["reason"] == "the faults have changed"
    rig.obey()
    assert not any(command.startswith("close t") for command in rig.commands) and "close B1" in rig.commands


@pytest.mark.parametrize("closed_is_reported", [True, False])
def test_a_trip_on_closing_stops_the_plan_and_the_section_is_not_tried_again(closed_is_reported):
    rig = two_ties()
    tie = run_until(rig, "close t")
    if closed_is_reported:
        rig.status(tie, "closed")
    rig.set(tie, "status", position="closed")
    rig.status({"t1": "B2", "t2": "B3"}[tie], "open", lockout=True)
    rig.wait(60)
    assert "c" in rig.suspects and not rig.incident["certain"]
    assert rig.obey() == []


def test_a_breaker_that_answers_a_close_with_a_lockout_is_taken_to_have_tripped_again():
    rig = Rig("auto", grid("S1 -B1- a -s1- b, a -/t- d -B2- S2", dict.fromkeys("abd", 100)))
    rig.ask("tag", switch="t", active=True)
    rig.fault("b", "B1")
    run_until(rig, "close B1")
    rig.ask("tag", switch="t", active=False)
    rig.status("B1", "open", lockout=True)
    rig.wait(60)
    assert rig.suspects == {"a", "b"} and "close t" not in rig.commands


def test_an_approved_plan_does_not_go_on_after_a_long_absence():
    rig = two_ties("confirm")
    rig.approve()
    switch = run_until(rig, "open")
    rig.now += 3600
    rig.restart()
    rig.status(switch, "open")
    assert rig.obey() == [] and "away for too long" in rig.incident["progress"]["reason"]
