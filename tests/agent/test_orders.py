"""Planned work and an operator's own order, in the agent. The network is drawn in `rig`."""

import pytest

from tests.agent.rig import Rig


def order(*steps):
    return [dict(zip(("action", "switch"), step.split(), strict=True)) for step in steps]


def verdict(rig):
    return rig.on("agent/answer")[-1]["verdict"]


def take_out(rig, location="A3"):
    assert rig.ask("work", location=location, active=True) is None
    assert rig.approve() is None
    return rig.obey()


def test_work_moves_the_load_beyond_it_first_and_cuts_the_section_off_last():
    rig = Rig("confirm")
    assert take_out(rig) == ["open S-A4", "close T1", "open S-A3"]
    assert rig.incident["dark"] == ["A3"]
    assert set(rig.plans["plans"][0]["tags"]) == {"S-A3", "S-A4", "T3"}
    assert "T3" in rig.incident["reason"]


def test_work_never_starts_by_itself():
    rig = Rig("auto")
    rig.ask("work", location="A3", active=True)
    assert rig.obey() == []
    assert rig.incident["reason"] == "waiting for an approval: planned work starts only with an approval"


def test_the_section_comes_back_only_after_the_work_is_over_released_and_approved():
    rig = Rig("auto")
    take_out(rig)
    rig.restart()
    rig.wait(30)
    incident = rig.incident["id"]
    assert "has not been cleared" in rig.ask("release", incident=incident)
    rig.ask("work", location="A3", active=False)
    assert "needs a release" in rig.approve()
    assert rig.ask("release", incident=incident) is None
    assert rig.obey() == []
    assert rig.approve() is None
    assert sorted(rig.obey()) == ["close S-A3", "close S-A4", "open T1"]
    assert rig.state["incidents"] == [] and rig.state["switches"] == {}
    assert "no work" in rig.ask("work", location="A3", active=False)


def test_work_that_is_called_off_before_it_starts_leaves_no_incident():
    rig = Rig("confirm")
    rig.ask("work", location="A3", active=True)
    rig.ask("work", location="bus:A3", active=False)
    assert rig.state["incidents"] == [] and rig.plan_sets == {}


def test_work_that_is_called_off_half_way_stops():
    rig = Rig("confirm")
    rig.ask("work", location="A3", active=True)
    rig.approve()
    assert rig.obey(2) == ["open S-A4", "close T1"]
    rig.ask("work", location="A3", active=False)
    assert rig.obey() == []


def test_a_fault_nearby_is_restored_but_never_through_the_section_at_work():
    rig = Rig("auto")
    take_out(rig)
    rig.fault("B1", "CB-B")
    done = rig.obey()
    assert "open S-B2" in done and any(step.startswith("close") for step in done)
    assert not {"close S-A3", "close S-A4", "close T3"} & set(done)
    assert "A3" in rig.incident["dark"]


def test_a_fault_comes_before_work_that_has_not_begun():
    rig = Rig("auto")
    rig.ask("work", location="C2", active=True)
    rig.fault("A3", "CB-A")
    assert sorted(rig.obey()) == ["close CB-A", "close T1", "open S-A3", "open S-A4"]


def test_work_at_an_unknown_place_is_refused():
    rig = Rig("confirm")
    assert "Z9" in rig.ask("work", location="Z9", active=True)
    assert rig.state["incidents"] == []


@pytest.mark.parametrize("named", [True, False])
def test_an_order_that_closes_onto_the_fault_is_told_so(named):
    rig = Rig("confirm")
    rig.fault("A3", "CB-A")
    incident = {"incident": rig.incident["id"]} if named else {}
    assert rig.ask("order", steps=order("open S-A3", "close T1"), **incident) is None
    assert (verdict(rig)["safe"], verdict(rig)["step"]) == (False, 2)
    assert rig.obey() == []


def test_a_safe_order_is_compared_with_rank_1():
    rig = Rig("confirm")
    rig.fault("A3", "CB-A")
    rig.ask("order", incident=rig.incident["id"], steps=order("open S-A3", "open S-A4", "close CB-A"))
    beyond_kw = sum(load.p_kw for load in rig.planner.network.loads if load.bus == "A4")
    assert (verdict(rig)["more_unserved_kw"], verdict(rig)["more_operations"]) == (beyond_kw, -1)


def test_an_own_order_runs_and_auto_then_leaves_the_incident_alone():
    rig = Rig("confirm")
    rig.fault("A3", "CB-A")
    steps = ["open S-A4", "open S-A3", "close CB-A"]
    assert rig.ask("order", incident=rig.incident["id"], steps=order(*steps), run=True) is None
    rig.ask("mode", mode="auto")
    assert rig.obey() == steps
    assert rig.best == ["close T1"] and "an order of their own" in rig.incident["reason"]


def test_an_own_order_stops_at_a_tag_that_is_placed_while_it_runs():
    rig = Rig("confirm")
    rig.fault("A3", "CB-A")
    rig.ask("order", incident=rig.incident["id"], steps=order("open S-A3", "open S-A4", "close T1"), run=True)
    rig.set("T1", "tag", active=True)
    rig.deliver("switch/T1/tag", {"active": True})
    assert "close T1" not in rig.obey()


@pytest.mark.parametrize(
    ("mode", "steps", "named", "reason"),
    [
        ("confirm", ["close CB-A"], True, "step 1 is unsafe"),
        ("advisory", ["open S-A3"], True, "the mode is advisory"),
        ("confirm", ["open S-A3"], False, "within an incident"),
        ("confirm", ["open S-Z9"], True, "S-Z9"),
    ],
)
def test_an_order_that_may_not_run_is_refused_with_the_reason(mode, steps, named, reason):
    rig = Rig(mode)
    rig.fault("A3", "CB-A")
    incident = {"incident": rig.incident["id"]} if named else {}
    assert reason in rig.ask("order", steps=order(*steps), run=True, **incident)
    assert rig.obey() == []


def test_an_own_order_cannot_feed_a_section_at_work_or_one_that_is_not_released():
    rig = Rig("confirm")
    take_out(rig)
    request = {"incident": rig.incident["id"], "steps": order("close S-A3"), "run": True}
    assert "step 1 is unsafe" in rig.ask("order", **request)
    rig.ask("work", location="A3", active=False)
    assert "needs a release" in rig.ask("order", **request)
    assert rig.obey() == []
