"""Which factor applies when. The expected values come from the local clock, read by `datetime`."""

import random
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from restorer.errors import InputError
from restorer.network.profiles import Profiles
from tests.support.grids import grid

HOURS = list(range(24))


def profiles(zone="Europe/Berlin", **profile):
    rows = [{"id": "p", "step_minutes": 60, "factors": HOURS, **profile}]
    return Profiles(grid("S -B- a", {"a": 1}, change={"a.load": {"profile": "p"}}, profiles=rows, time_zone=zone))


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


def factor(of, text):
    return of.at(of.instant(datetime.fromisoformat(text))).load_p[0]


@pytest.mark.parametrize(
    ("zone", "day"),
    [
        ("Europe/Berlin", "2027-03-27"),
        ("Europe/Berlin", "2027-10-30"),
        ("Australia/Lord_Howe", "2027-04-02"),  # the clock moves by half an hour
        ("America/Santiago", "2027-09-04"),  # there is no midnight
        ("America/Havana", "2027-11-06"),  # there are two
        ("Asia/Kathmandu", "2027-01-01"),
    ],
)
def test_a_daily_profile_follows_the_local_clock(zone, day):
    of, start_s = profiles(zone), seconds(f"{day}T00:07Z")
    minutes = [start_s + 60 * minute for minute in range(3 * 24 * 60)]
    hours = [datetime.fromtimestamp(at_s, ZoneInfo(zone)).hour for at_s in minutes]
    changes = [at_s for at_s, was, now in zip(minutes[1:], hours, hours[1:], strict=False) if was != now]
    assert of.changes(start_s, minutes[-1] + 1).tolist() == changes
    for minute in random.Random(0).sample(range(len(minutes)), 200):
        assert of.at(minutes[minute]).load_p[0] == hours[minute]


def test_a_short_profile_repeats_and_begins_anew_at_midnight():
    of = profiles(step_minutes=7 * 60, factors=[1, 2])
    assert [factor(of, f"2027-01-15T{time}") for time in ("06:59", "07:00", "14:00", "23:59")] == [1, 2, 1, 2]
    assert factor(of, "2027-01-16T00:00") == 1


def test_a_profile_with_a_start_counts_the_time_that_has_passed():
    of = profiles(start="2027-10-31T00:00")
    assert [factor(of, f"2027-10-31T{time}") for time in ("02:30+02:00", "02:30+01:00", "18:00")] == [2, 3, 19]


def test_outside_its_span_a_week_repeats_by_the_clock_and_a_year_by_the_date():
    week = profiles(start="2027-01-04T00:00", factors=list(range(7 * 24)))
    assert factor(week, "2027-07-06T18:00") == factor(week, "2026-12-29T18:00") == 24 + 18
    year = profiles(start="2015-01-01T00:00", step_minutes=24 * 60, factors=list(range(365)))
    days = ("2027-01-15", "2028-02-29", "2028-03-01", "2001-12-31")
    assert [factor(year, f"{day}T12:00") for day in days] == [14, 58, 59, 364]


def test_the_last_instant_is_left_out():
    start_s = datetime(2027, 1, 15, 14, tzinfo=UTC).timestamp()
    assert profiles().changes(start_s, start_s + 7200).tolist() == [start_s + 3600]


@pytest.mark.parametrize(
    ("time", "says"),
    [
        ("2027-03-28T02:30", "does not exist in Europe/Berlin"),
        ("2027-10-31T02:30", r"write 2027-10-31T02:30:00\+02:00"),
    ],
)
def test_a_local_time_that_is_skipped_or_repeated_is_refused(time, says):
    with pytest.raises(InputError, match=says):
        factor(profiles(), time)


@pytest.mark.parametrize(
    ("fields", "says"),
    [
        ({"zone": "europe/berlim"}, "such as Europe/Berlin"),
        ({"zone": "../etc"}, "is no time zone"),
        ({"id": "other"}, "load 'a.load'.*unknown profile 'p'"),
        ({"factors": []}, "factors"),
        ({"step_minutes": 0}, "step_minutes"),
        ({"q_factors": [1]}, "has 1 values, and factors has 24"),
        ({"start": 14}, "should be a date and time"),
        ({"start": "2027-03-28T02:30"}, "profile 'p'.*does not exist"),
    ],
)
def test_a_faulty_profile_is_named(fields, says):
    with pytest.raises(InputError, match=says):
        profiles(**fields)
