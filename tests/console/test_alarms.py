import pytest

from restorer.console.alarms import Alarms, Condition
from restorer.errors import InputError


def outage(name="a", priority="medium", **more):
    return Condition("outages", name, priority, f"outage {name}", "read its plans", **more)


def states(alarms):
    return [(row["state"], row["priority"], len(row["alarms"])) for row in alarms.summary()["rows"]]


def numbers(alarms):
    return [alarm["number"] for row in alarms.summary()["rows"] for alarm in row["alarms"]]


def raised(*conditions):
    alarms = Alarms()
    alarms.update(conditions, 1)
    return alarms


def test_an_alarm_leaves_the_list_only_when_it_is_both_over_and_acknowledged():
    first, second = raised(outage()), raised(outage())
    first.acknowledge(numbers(first), "desk")
    assert (states(first), first.summary()["sounding"]) == ([("acknowledged", "medium", 1)], 0)
    first.update([], 2)
    assert states(first) == []

    second.update([], 2)
    second.update([], 5000)
    assert states(second) == [("returned", "medium", 1)]
    second.acknowledge(numbers(second), "desk")
    assert states(second) == []


def test_chatter_is_one_alarm_but_a_later_return_or_a_higher_priority_is_new():
    alarms = raised(outage())
    seen = numbers(alarms)
    alarms.acknowledge(seen, "desk")
    for now in range(2, 200, 2):
        alarms.update([], now)
        alarms.update([outage()], now + 1)
    assert states(alarms) == [("acknowledged", "medium", 1)]
    alarms.update([outage(priority="high")], 300)
    assert alarms.acknowledge(seen, "desk") == []  # what was on the screen is not what stands now
    assert states(alarms) == [("new", "high", 1)]
    alarms.acknowledge(numbers(alarms), "desk")
    alarms.update([], 301)
    alarms.update([outage()], 400)
    assert states(alarms) == [("new", "medium", 1)]


def test_a_condition_that_passes_within_its_delay_raises_nothing():
    alarms = raised(outage(delay_s=5))
    alarms.update([], 4)
    alarms.update([outage(delay_s=5)], 7)
    assert states(alarms) == []
    alarms.update([outage(delay_s=5)], 12)
    assert states(alarms) == [("new", "medium", 1)]


def test_a_shelved_alarm_is_silent_until_its_time_is_up_and_a_high_one_cannot_be_shelved():
    alarms = raised(outage())
    alarms.shelve(numbers(alarms), "desk", "known", until=900)
    alarms.update([], 100)
    alarms.update([outage()], 899)
    assert (states(alarms), alarms.summary()["sounding"]) == ([("shelved", "medium", 1)], 0)
    alarms.update([outage()], 900)
    assert states(alarms) == [("new", "medium", 1)]
    assert alarms.summary()["sounding"]

    urgent = raised(outage(priority="high"))
    with pytest.raises(InputError, match="high priority"):
        urgent.shelve(numbers(urgent), "desk", "known", until=900)


def test_a_storm_is_one_row_and_only_high_priority_sounds_until_it_is_over():
    storm = [outage(str(number)) for number in range(50)]
    alarms = raised(*storm)
    assert states(alarms) == [("new", "medium", 50)]
    assert (alarms.summary()["flood"], alarms.summary()["sounding"]) == (True, 0)
    alarms.update([*storm, outage("hospital", "high")], 2)
    assert states(alarms) == [("new", "high", 1), ("new", "medium", 50)]
    assert alarms.summary()["sounding"]
    alarms.update(storm, 700)
    assert not alarms.summary()["flood"]
