"""For each rule of the interlock, a situation in which it alone is in the way. Each says whether the agent acted."""

import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import pytest

from restorer.agent.storage.journal import Journal
from restorer.agent.switching.interlock import RULES
from restorer.plans import SetPoint
from tests.agent.rig import Rig
from tests.support.grids import grid

SITUATIONS = {}
LINE = "S1 -B1- a -s1- b -s2- c -/t- d -B2- S2"


def rule(name):
    return lambda situation: SITUATIONS.setdefault(name, situation)


def small(mode="auto", text=LINE, **more):
    return Rig(mode, grid(text, {word: 100 for word in text.split() if len(word) == 1}, **more))


def stand(rig, **standing):
    rig.agent.standing = replace(rig.agent.standing, **standing)


def propose_only(rig, choose):
    """A planner that has gone wrong: it offers `choose(steps)` for the steps of rank 1."""
    plan = rig.planner.plan

    def wrong(*arguments, on_first=None, **more):
        plans = plan(*arguments, **more)
        best = plans.plans[0].model_copy(update={"steps": tuple(choose(plans.plans[0].steps))})
        return plans.model_copy(update={"plans": (best,)})

    rig.planner.plan = wrong


@rule("mode")
def no_approval_in_confirm():
    rig = small("confirm")
    rig.fault("b", "B1")
    return rig.obey()


@rule("block")
def live_line_work_on_the_faulted_feeder():
    rig = small()
    rig.ask("block", feeder="B1", active=True, kind="live_line_work")
    rig.fault("b", "B1")
    return rig.obey()


@rule("standby")
def a_plan_is_approved_on_standby():
    """It would run when this agent took over, long after its approval."""
    rig = small("confirm")
    rig.fault("b", "B1")
    stand(rig, role="standby")
    rig.approve()
    stand(rig, role="holder")
    rig.send("switch/B2/status", {"position": "closed"})
    return rig.obey()


@rule("journal")
def a_plan_would_start_with_no_journal():
    folder = Path(tempfile.mkdtemp())
    rig = Rig("auto", journal=(journal := Journal(folder, "tutorial", 1, 10)))
    shutil.rmtree(folder)
    rig.fault("A4", "CB-A")
    rig.wait(3)
    journal.close()
    return "progress" in rig.incident


@rule("hold")
def an_operator_has_aborted():
    rig = small()
    rig.fault("b", "B1")
    rig.ask("abort", incident=rig.incident["id"])
    return rig.obey()


@rule("release")
def a_crew_is_still_on_the_repaired_section():
    rig = small()
    rig.fault("b", "B1")
    rig.obey()
    rig.send("fault/f1", {"active": False})
    rig.approve()
    return rig.obey()


@rule("work")
def planned_work_has_no_approval():
    rig = small()
    rig.ask("work", location="b", active=True)
    return rig.obey()


@rule("dispute")
def the_breaker_of_a_located_fault_reports_closed():
    rig = small()
    rig.fault("b")
    rig.wait(0.5)
    rig.status("B1", "closed")
    return rig.obey()


@rule("lease")
def another_agent_may_be_in_charge():
    rig = small()
    stand(rig, role="candidate")
    rig.fault("b", "B1")
    return rig.obey()


@rule("backlog")
def reports_wait_unread():
    rig = small()
    stand(rig, behind=True)
    rig.fault("b", "B1")
    return rig.obey()


@rule("reclose")
def a_recloser_on_the_helping_feeder_is_between_shots():
    rig = small(text=f"{LINE}, d -R1- e")
    rig.status("R1", "open")
    rig.fault("b", "B1")
    return rig.obey()


@rule("command")
def the_command_of_an_aborted_plan_may_yet_be_obeyed():
    rig = small("confirm")
    rig.fault("b", "B1")
    rig.approve()
    rig.wait(2)
    rig.ask("abort", incident=rig.incident["id"])
    assert rig.approve() is None
    rig.wait(2)
    return rig.commands[1:]


@rule("neighbour")
def a_return_would_cross_a_plan_that_waits_for_its_crew():
    rig = small("confirm", f"{LINE}, d -s3- e -s4- f -/u- g -B3- S3", change={"s4": {"remote": False}})
    rig.fault("b", "B1")
    rig.approve()
    rig.obey()
    rig.send("fault/f1", {"active": False})
    rig.ask("release", incident=(first := rig.incident["id"]))
    rig.ask("work", location="e", active=True)
    (second,) = rig.plan_sets.keys() - {first}
    for id in (second, first):
        plans = rig.plan_sets[id]
        assert rig.ask("approve", incident=id, revision=plans["revision"], plan=plans["plans"][0]["id"]) is None
        sent = rig.obey()
    return sent


@rule("fresh")
def the_field_answers_no_scan():
    rig = small()
    rig.silent = True
    rig.fault("b", "B1")
    return rig.obey()


@rule("settle")
def an_indicator_reports_a_moment_after_its_device():
    rig = small()
    rig.fit_indicators()
    rig.trip("B1", ["B1", "s1"])
    return rig.commands


@rule("lock")
def a_plan_sets_a_capacitor_that_has_refused_a_command():
    rig = small(shunts=[{"id": "C", "bus": "d", "q_kvar": 30, "step": 0}])
    propose_only(rig, lambda steps: [SetPoint(device="shunt:C", value=1), *steps])
    rig.fault("b", "B1")
    rig.wait(2)
    (command,) = rig.on("device/shunt%3AC/command")
    rig.send("device/shunt%3AC/answer", {"id": command["id"], "accepted": False})
    rig.wait(3)
    return rig.commands[1:]


@rule("gate")
def a_plan_closes_before_it_isolates():
    rig = small()
    propose_only(rig, reversed)
    rig.fault("b", "B1")
    return rig.obey()


def test_every_rule_has_a_situation_and_a_remedy():
    assert SITUATIONS.keys() == RULES.keys() and all(each.remedy for each in RULES.values())


@pytest.mark.parametrize("name", SITUATIONS)
def test_the_agent_holds_back_with_the_rule_and_acts_without_it(name, monkeypatch):
    assert not SITUATIONS[name]()
    monkeypatch.setitem(RULES, name, RULES[name]._replace(holds=lambda _: None))
    assert SITUATIONS[name]()
