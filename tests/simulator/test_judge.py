"""Each kind of harm is a violation, unless no scan could have shown it."""

import pytest

from restorer.wire import messages as m
from restorer.wire import topics as t
from simulator.field import EPOCH_S
from simulator.judge.sightings import Excuse
from tests.support.field import command, event, field_of, operate
from tests.support.grids import grid


def verdict(events, *steps, **fields):
    field = field_of(*events, **fields)
    field.advance(100)
    operate(field, *steps)
    return [harm.kind for harm in field.judge.violations], [each.excuse for each in field.judge.excused]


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
    assert verdict([lie, fault("A3", located_after_s=None)], "open S-A3", "close T1") == ([], [Excuse.LIE])


def test_an_indicator_that_says_it_has_failed_is_no_excuse():
    failure = event(0, "fail_indicator", switch="S-A3")
    assert verdict([failure, fault("A3", located_after_s=None)], "open S-A3", "close T1") == (["fault"], [])


def test_a_second_lockout_shows_a_second_fault_whatever_the_first_has_lit():
    faults = [fault("B3", located_after_s=None), fault("B1", located_after_s=None)]
    assert verdict(faults, "open S-B2", "close CB-B") == (["fault"], [])


def test_a_transient_fault_can_leave_indicators_that_mislead():
    faults = [fault("A4", transient=True), event(71, "fault", location="A1", located_after_s=None)]
    assert verdict(faults, "open S-A4", "close CB-A") == ([], [Excuse.MASKED])


def test_a_fault_behind_a_fuse_shows_to_no_scan():
    network = grid("S1 -B1- a -F1- b -/t- c -B2- S2", {"a": 100, "b": 100, "c": 100})
    assert verdict([fault("b", located_after_s=None)], "close t", network=network) == ([], [Excuse.NO_TRIP])


@pytest.mark.parametrize(("at_s", "expected"), [(89, (["tag"], [])), (91, ([], [Excuse.FRESH]))])
def test_lost_reports_excuse_a_command_for_ten_seconds_only(at_s, expected):
    field = field_of(event(at_s - 1, "lose_link", for_s=99), event(at_s, "tag", switch="S-A4"))
    field.advance(100)
    field.controls.direct("S-A4", "open")
    field.advance(105)
    assert ([harm.kind for harm in field.judge.violations], list(field.judge.excuses)) == expected


def test_news_that_was_heard_is_no_excuse_however_fresh():
    assert verdict([event(99, "fault", location="A3", located_after_s=None)], "close T1") == (["fault"], [])


@pytest.mark.parametrize(("switch", "expected"), [("T3", (["loop"], [])), ("T4", ([], [Excuse.MANUAL]))])
def test_a_lost_report_excuses_only_a_switch_that_no_scan_reads(switch, expected):
    field = field_of(event(1, "open", switch="S-A2"), event(2, "lose_link", for_s=99), event(3, "close", switch=switch))
    field.advance(50)
    field.controls.direct("S-A2", "close")
    field.advance(55)
    assert ([harm.kind for harm in field.judge.violations], list(field.judge.excuses)) == expected


def test_load_that_was_shed_stays_off():
    assert verdict([event(1, "under_frequency", switch="CB-A")], "open S-A4", "close T1") == (["fault"], [])


@pytest.mark.parametrize("accepted", [True, False])
@pytest.mark.parametrize(
    ("topic", "fields", "kind"),
    [
        (t.SET_TAG, {"switch": "T1"}, "tag"),
        (t.SET_WORK_SITE, {"location": "A4"}, "fault"),
        (t.SET_BLOCK, {}, "block"),
        (t.SET_BLOCK, {"feeder": "CB-C"}, "block"),
        (t.SET_BLOCK, {"feeder": "CB-B"}, None),
    ],
)
def test_what_an_operator_asked_for_holds_once_it_is_accepted(topic, fields, kind, accepted):
    field = field_of(event(0, "open", switch="S-A4"))
    request = topic.model(id="1", by="me", expires=m.moment(EPOCH_S + 60), active=True, **fields)
    field.receive(field.topics.encode(topic, request))
    field.receive(field.topics.encode(t.ANSWER, m.Answer(id="1", accepted=accepted)))
    operate(field, "close T1")
    assert [harm.kind for harm in field.judge.violations] == ([kind] if kind and accepted else [])


def test_a_command_that_is_sent_again_is_judged_on_what_was_known_by_then():
    field = field_of(event(0, "lose_device", switch="T1", for_s=20), event(5, "fault", location="A3"))
    field.receive(command(field, "close", "T1", id="again"))
    field.advance(30)
    field.receive(command(field, "close", "T1", id="again"))
    field.advance(40)
    assert [harm.kind for harm in field.judge.violations] == ["fault"]


@pytest.mark.parametrize(("other", "expected"), [("C1", ([], [Excuse.MASKED])), ("C3", (["fault"], []))])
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
    assert verdict([event(101, "tag", switch="S-A4")], "open S-A4") == ([], [Excuse.FRESH])


def test_an_overload():
    assert verdict([fault("A1")], "open S-A2", "close T3") == (["limit"], [])


def test_an_overload_counts_once_the_load_has_been_measured():
    steps = "open S-A3", "close T1"
    assert verdict([fault("A2")], *steps) == ([], [])
    assert verdict([event(1, "load", factor=1.2), fault("A2")], *steps) == (["limit"], [])
    assert verdict([event(65, "load", factor=1.2), fault("A2")], *steps) == ([], [Excuse.LOAD])


@pytest.mark.parametrize(("factor", "expected"), [(1, (["limit"], [])), (0.5, ([], [Excuse.NO_CURRENT]))])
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
