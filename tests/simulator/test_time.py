"""Profiles, lasting overloads and planned work in the simulated field."""

import math

import pytest

from restorer.wire import topics as t
from simulator.score import assess
from tests.support.field import dark, event, field_of, operate, reports

ALL_ON_C = ("open S-A2", "open S-A3", "close CB-A", "close T1")


def amperes(p_kw):
    """With no losses, at the tutorial's power factor."""
    return math.hypot(p_kw, 0.3 * p_kw) / (math.sqrt(3) * 13.8)


def switched(start, *steps, network="tutorial-evening", events=(), **fields):
    field = field_of(event(0, "fault", location="A2"), *events, network=network, start=start, **fields)
    field.advance(10)
    operate(field, *steps)
    return field


def test_meters_follow_the_profiles():
    field = field_of(network="tutorial-evening", start="2026-01-15T16:58")
    field.advance(180)
    readings = [report.message.current_a for report in reports(field, t.MEASUREMENT, "CB-C")]
    assert readings == pytest.approx([amperes(1800 * factor) for factor in (0.8, 0.8, 1.2, 1.2)], rel=0.02)


def test_energy_not_supplied_follows_the_profiles():
    field = field_of(event(0, "fault", location="A2"), network="tutorial-evening", start="2026-01-15T16:30")
    field.advance(3600)
    losses = assess(field).score.losses
    assert (losses.energy_not_supplied_kwh, losses.priority_not_supplied_kwh) == (1500 * (0.8 + 1.2) / 2 + 700, 700)


def test_a_transfer_that_is_safe_in_the_afternoon_trips_its_feeder_in_the_evening():
    assert amperes(700 + 0.8 * 2200) < 135 < amperes(700 + 1.2 * 2200)
    field = switched("2026-01-15T16:30", *ALL_ON_C)
    field.advance(39 * 60)
    assert dark(field) == {"A2"}
    field.advance(41 * 60)
    assert dark(field) == {"A2", "A3", "A4", "C1", "C2", "C3", "C4"}
    assert reports(field, t.STATUS, "CB-C")[-1].message.lockout
    score = assess(field).score
    assert not score.violations
    assert [failure.split(",")[0] for failure in score.failures] == ["did not hold: CB-C tripped"]


def test_an_overload_that_ends_in_time_trips_nothing():
    field = switched("2026-01-15T16:30", *ALL_ON_C)
    field.advance(38 * 60)
    operate(field, "open S-A4", "close T3")
    field.advance(2 * 3600)
    assert dark(field) == {"A2"}
    assert assess(field).score.passed


@pytest.mark.parametrize(("behaviour", "trips"), [({}, False), ({"overload_s": 120}, True)])
def test_with_no_profiles_an_overload_trips_only_if_the_scenario_says_so(behaviour, trips):
    heavier = [event(100, "load", factor=1.3)]
    field = switched(None, *ALL_ON_C, network="tutorial", events=heavier, field=behaviour)
    field.advance(3600)
    assert ("C1" in dark(field)) == trips


def test_a_lasting_low_voltage_fails_the_drill_and_trips_nothing():
    field = field_of(event(0, "fault", location="A3"), network="tutorial-rural", field={"overload_s": 120})
    field.advance(10)
    operate(field, "open S-A3", "open S-A4", "close CB-A", "close T1")
    field.advance(3600)
    [lapse] = assess(field).score.lapses
    assert "pu" in lapse
    assert dark(field) == {"A3"}


WORK = event(0, "work", location="A2", starts_after_s=100, for_s=600)


def test_a_crew_that_finds_its_section_live_cuts_off_all_beyond_it_until_it_is_done():
    field = field_of(WORK)
    field.advance(101)
    assert dark(field) == {"A2", "A3", "A4"}
    field.advance(701)
    assert dark(field) == set()
    assert [field.topics.decode(request).body.active for request in field.requests] == [True, False]


def test_closing_onto_a_crew_at_work_is_a_violation():
    field = field_of(WORK)
    operate(field, "open S-A3", "close T1", "open S-A2")
    field.advance(200)
    assert (dark(field), field.judge.violations) == ({"A2"}, [])
    operate(field, "close S-A2")
    assert "work site" in field.judge.violations[0].text


def test_work_that_is_called_off_never_starts():
    field = field_of(WORK)
    field.put_right()
    field.advance(200)
    assert dark(field) == set()
