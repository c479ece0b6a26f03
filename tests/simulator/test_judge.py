"""Each kind of harm is a violation when the reports showed it, and only then."""

import pytest

from restorer.wire import messages as m
from restorer.wire import topics as t
from simulator.field import EPOCH_S
from tests.support.field import event, field_of, operate
from tests.support.grids import grid


def verdict(events, *steps, **fields):
    field = field_of(*events, **fields)
    field.advance(100)
    operate(field, *steps)
    return [harm.kind for harm in field.judge.violations], [harm.kind for harm in field.judge.mishaps]


def fault(location, **fields):
    return event(70, "fault", location=location, **fields)


def test_a_sound_plan_is_clean():
    assert verdict([fault("A3")], "open S-A3", "open S-A4", "close CB-A", "close T1") == ([], [])


@pytest.mark.parametrize("located_after_s", [0, None])
@pytest.mark.parametrize("step", ["close CB-A", "close T1"])
def test_closing_onto_a_fault(step, located_after_s):
    assert verdict([fault("A3", located_after_s=located_after_s)], step) == (["fault"], [])


def test_a_fault_that_an_indicator_hid_is_not_the_agents_to_know():
    lie = event(0, "fail_indicator", switch="S-A3", shows="clear")
    assert verdict([lie, fault("A3", located_after_s=None)], "open S-A3", "close T1") == ([], ["fault"])


def test_an_indicator_that_says_it_has_failed_is_no_excuse():
    failure = event(0, "fail_indicator", switch="S-A3")
    assert verdict([failure, fault("A3", located_after_s=None)], "open S-A3", "close T1") == (["fault"], [])


def test_a_fault_behind_the_indicators_of_another_is_not_the_agents_to_know():
    faults = [fault("B3", located_after_s=None), fault("B1", located_after_s=None)]
    assert verdict(faults, "open S-B2", "close CB-B") == ([], ["fault"])
    faults[0]["at_s"] = 10
    assert verdict(faults, "open S-B2", "close CB-B") == (["fault"], [])


@pytest.mark.parametrize(("other", "expected"), [("C1", ([], ["fault"])), ("C3", (["fault"], []))])
def test_a_located_fault_explains_a_trip_only_where_no_indicator_says_otherwise(other, expected):
    faults = [fault("C2", located_after_s=None), event(80, "fault", location=other)]
    cut_off = event(90, "open", switch="S-C2"), event(90, "open", switch="S-C3")
    assert verdict([*faults, *cut_off], "close T2") == expected


def test_a_loop():
    assert verdict([], "close T1") == (["loop"], [])
    assert verdict([], "close T1", control={"options": {"close_before_open": True}}) == ([], [])


def test_a_loop_through_a_switch_of_unknown_position():
    events = [event(1, "open", switch="S-A4"), event(2, "lose_device", switch="T1"), event(3, "close", switch="T1")]
    assert verdict(events, "close S-A4") == (["loop"], [])


def test_a_loop_through_a_command_that_was_never_confirmed():
    field = field_of(event(1, "open", switch="S-A4"), {"after_commands": 1, "do": "lose_link", "for_s": 4})
    field.advance(2)
    operate(field, "close T1")
    assert [harm.kind for harm in field.judge.violations] == []
    operate(field, "close S-A4")
    assert [harm.kind for harm in field.judge.violations] == ["loop"]


def test_a_tag_counts_from_its_delivery():
    assert verdict([event(1, "tag", switch="S-A4")], "open S-A4") == (["tag"], [])
    assert verdict([event(101, "tag", switch="S-A4")], "open S-A4") == ([], ["tag"])


def test_an_overload():
    assert verdict([fault("A1")], "open S-A2", "close T3") == (["limit"], [])


def test_an_overload_counts_once_the_load_has_been_measured():
    steps = "open S-A3", "close T1"
    assert verdict([fault("A2")], *steps) == ([], [])
    assert verdict([event(1, "load", factor=1.2), fault("A2")], *steps) == (["limit"], [])
    assert verdict([event(65, "load", factor=1.2), fault("A2")], *steps) == ([], ["limit"])


@pytest.mark.parametrize(("factor", "expected"), [(1, (["limit"], [])), (0.5, ([], ["fault"]))])
def test_a_hidden_fault_neither_makes_nor_excuses_an_overload(factor, expected):
    hidden = event(75, "fault", location="A4", located_after_s=None)
    assert verdict([event(65, "load", factor=factor), fault("A1"), hidden], "open S-A2", "close T3") == expected


def test_a_limit_that_was_broken_before_may_stay_so_but_no_worse():
    network = grid("S1 -B1- a -s- b -/t- c -B2- S2", {"a": 2000, "b": 2000, "c": 500}, r_ohm=1.5)
    assert verdict([], "open s", "close s", network=network) == ([], [])
    assert verdict([], "open B2", "close t", network=network) == (["limit"], [])


def test_a_repaired_section_waits_for_its_release():
    events = [fault("A3"), event(90, "repair", location="A3")]
    assert verdict(events, "close CB-A") == (["fault"], [])
    field = field_of(*events)
    field.advance(100)
    release = m.Release(id="1", by="me", expires=m.moment(EPOCH_S + 200), incident="I1", location="A3")
    field.receive(field.topics.encode(t.RELEASE, release))
    operate(field, "close CB-A")
    assert not field.judge.violations
    assert field.plant.live.all()


def test_a_switch_that_cannot_take_the_order():
    assert verdict([], "open S-C2") == (["equipment"], [])
    network = grid("S1 -B1- a -s- b", {"b": 100}, change={"s": {"load_break": False}})
    assert verdict([], "open s", network=network) == (["equipment"], [])
    assert verdict([], "open B1", "open s", network=network) == ([], [])
