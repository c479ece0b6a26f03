"""The live agent on two feeders of homes, whose figures can be worked out by hand.

    S -CB-A- A1 -S-A2- A2 -S-A3- A3 ..T.. B1 -CB-B- S

B1's line carries 1,590 kW. Its own load is 1,000 kW, A2's 500 and A3's 300, each 0.4 of that but from 18:00 to 21:00.
So after a fault at A1 it can carry both by day, and A3 alone in the evening.
"""

from contextlib import closing
from datetime import datetime

import pytest

from restorer.agent.storage.journal import Journal
from restorer.network.checks import build_network
from tests.agent.rig import Rig, stamp, steps

LOADS = {"A1": 100, "A2": 500, "A3": 300, "B1": 1000}
LINKS = {"CB-A": ("S", "A1"), "S-A2": ("A1", "A2"), "S-A3": ("A2", "A3"), "CB-B": ("S", "B1")}
HOMES = [0.4] * 18 + [1.0] * 3 + [0.4] * 3
BOTH, A3_ALONE = {"A2", "A3"}, {"A3"}


def network(profiles=True, manual=(), **more):
    data = {
        "format": "restorer-network/1",
        "name": "homes",
        "time_zone": "Europe/Berlin",
        "limits": {"v_min_pu": 0.9, "v_max_pu": 1.1},
        "buses": [{"id": bus, "kv": 10} for bus in ("S", *LOADS, *(f"{bus}.t" for bus in LOADS))],
        "sources": [{"id": "grid", "bus": "S"}],
        "lines": [
            {"id": f"L-{bus}", "from_bus": f"{bus}.t", "to_bus": bus, "r_ohm": 0.01, "x_ohm": 0.01}
            | ({"max_a": 92} if bus == "B1" else {})
            for bus in LOADS
        ],
        "switches": [
            {"id": id, "from_bus": a, "to_bus": f"{b}.t", "normally_closed": True, "remote": id not in manual}
            | ({"kind": "breaker"} if a == "S" else {})
            for id, (a, b) in LINKS.items()
        ]
        + [{"id": "T", "from_bus": "A3", "to_bus": "B1", "normally_closed": False}],
        "loads": [
            {"id": bus, "bus": bus, "p_kw": kw, "q_kvar": 0, "profile": "homes"}
            if profiles
            else {"id": bus, "bus": bus, "p_kw": 0.4 * kw, "q_kvar": 0}
            for bus, kw in LOADS.items()
        ],
        "profiles": [{"id": "homes", "step_minutes": 60, "factors": HOMES}] * profiles,
    }
    return build_network(data | more, "test")


def at(clock):
    return datetime.fromisoformat(f"2027-01-15T{clock}+01:00").timestamp()


def rig_at(clock, mode="auto", net=None, **settings):
    return Rig(mode, net or network(), start=at(clock) - 120, **settings)


def until(rig, clock):
    rig.wait(at(clock) - rig.now)


def restored(rig):
    return set(rig.plans["plans"][0]["restored"])


def dark(rig):
    return set(rig.incident["dark"]) - {"A1"}


def outlook(rig):
    (only,) = rig.state["outlooks"]
    return only


def time_of(field):
    return datetime.fromisoformat(field).timestamp()


def says(rig, words):
    return any(words in note for note in rig.plans["notes"])


def alarms(rig):
    return [event["text"] for event in rig.state["events"] if event["text"].startswith("alarm")]


def measure(rig, p_kw, seconds=60):
    for _ in range(seconds // 10):
        rig.send("switch/CB-B/measurement", {"p_kw": p_kw})
        rig.wait(10)


def forecast(rig, p_kw, start="10:00", retain=False, **more):
    rig.send("feeder/CB-B/forecast", {"start": stamp(at(start)), "step_minutes": 60, "p_kw": p_kw, **more}, retain)


def both_restored_by_day(mode="auto", net=None, **settings):
    """With a repair that was expected before the peak, and is late."""
    rig = rig_at("14:00", mode, net, **settings)
    rig.send("fault/f1/estimate", {"repair_by": stamp(at("16:00"))})
    rig.fault("A1", "CB-A")
    if mode == "confirm":
        assert rig.approve() is None
    rig.obey()
    return rig


@pytest.mark.parametrize(("clock", "sections"), [("13:59", BOTH), ("14:01", A3_ALONE), ("21:00", BOTH)])
def test_with_no_estimate_plans_hold_for_the_setting(clock, sections):
    rig = rig_at(clock, "advisory")
    rig.fault("A1", "CB-A")
    assert restored(rig) == sections
    assert rig.plans["hold_hours"] == pytest.approx(4)
    assert says(rig, "no estimate") and says(rig, "no forecast for CB-A, CB-B: profiles are used")


def test_each_new_estimate_plans_again():
    rig = rig_at("15:00", "advisory")
    rig.fault("A1", "CB-A")
    rig.send("fault/f1/estimate", {"repair_by": stamp(at("17:00"))})
    assert restored(rig) == BOTH and says(rig, "expected by 2027-01-15 17:00 CET")
    assert time_of(rig.plans["plans"][0]["holds_until"]) == at("18:00")
    assert rig.plans["plans"][0]["ended_by"]["element"] == "L-B1"
    assert outlook(rig)["estimated"] and time_of(outlook(rig)["hold_until"]) == at("17:00")
    assert rig.ask("estimate", incident=rig.incident["id"], repair_by=stamp(at("20:00"))) is None
    assert restored(rig) == A3_ALONE


def test_an_estimate_that_is_late_retained_or_of_an_earlier_fault_does_not_shorten_the_hold():
    rig, soon = rig_at("15:00", "advisory"), {"repair_by": stamp(at("17:00"))}
    rig.send("fault/f1/estimate", soon)
    rig.wait(300)
    rig.fault("A1", "CB-A")
    assert restored(rig) == A3_ALONE
    rig.send("fault/f1/estimate", {"repair_by": stamp(at("20:00")), "time": stamp(rig.now)})
    rig.send("fault/f1/estimate", soon | {"time": stamp(rig.now - 10)})
    rig.send("fault/f2/estimate", soon | {"location": "A1"}, retain=True)
    assert restored(rig) == A3_ALONE
    rig.send("fault/f2/estimate", soon | {"location": "A1"})
    assert restored(rig) == BOTH


@pytest.mark.parametrize(
    ("topic", "payload", "reason"),
    [
        ("fault/f1/estimate", {"repair_by": "2031-01-01T00:00:00Z"}, "31 days"),
        ("fault/f1/estimate", {"repair_by": "2027-01-15T17:00:00"}, "timezone"),
        ("fault/f1/estimate", {"repair_by": "2027-01-15T17:00:00Z", "location": "Z9"}, "Z9"),
        ("feeder/T/forecast", {"start": "2027-01-15T10:00:00Z", "step_minutes": 60, "p_kw": [1]}, "no feeder 'T'"),
        ("feeder/CB-B/forecast", {"start": "2027-01-15T10:00:00Z", "step_minutes": 60, "p_kw": [-1]}, "p_kw"),
        ("feeder/CB-B/forecast", {"start": "2027-01-15T10:00:00Z", "step_minutes": 0, "p_kw": [1]}, "step_minutes"),
        ("feeder/CB-B/forecast", {"start": "9999-12-31T23:00:00Z", "step_minutes": 60, "p_kw": [1]}, "start"),
    ],
)
def test_bad_input_is_rejected_and_changes_nothing(topic, payload, reason):
    rig = rig_at("15:00", "advisory")
    rig.fault("A1", "CB-A")
    plans = rig.plans
    rig.send(topic, payload)
    assert reason in rig.on("agent/rejected")[-1]["reason"]
    assert rig.plans == plans


@pytest.mark.parametrize(("p_kw", "scale", "sections"), [(300, 0.75, BOTH), (400, 1.0, A3_ALONE), (600, 1.5, set())])
def test_a_measurement_scales_the_profile_by_what_that_gave_for_its_time(p_kw, scale, sections):
    rig = rig_at("15:00", "advisory")
    measure(rig, p_kw, 10)
    rig.fault("A1", "CB-A")
    assert rig.state["load_scale"]["B1"] == pytest.approx(scale, abs=0.002)
    assert restored(rig) == sections


def test_solar_counts_in_a_measurement_only_as_its_profile_gives_it():
    solar = {"id": "sun", "step_minutes": 720, "factors": [0, 0.5]}
    profiles = [{"id": "homes", "step_minutes": 60, "factors": HOMES}, solar]
    data = network().model_dump(mode="json", exclude_defaults=True) | {"format": "restorer-network/1"}
    data |= {"profiles": profiles, "generators": [{"id": "roofs", "bus": "B1", "p_kw": 600, "profile": "sun"}]}
    rig = rig_at("15:00", "advisory", build_network(data, "test"))
    measure(rig, 400 - 300, 10)
    rig.fault("A1", "CB-A")
    assert rig.state["load_scale"]["B1"] == pytest.approx(1, abs=0.002)


@pytest.mark.parametrize("profiles", [True, False])
def test_a_forecast_counts_until_it_is_stale(profiles):
    rig = rig_at("10:00", "advisory", network(profiles), forecast_age_s=1000)
    rig.fault("A1", "CB-A")
    assert restored(rig) == BOTH and ("at" in rig.plans) == profiles
    forecast(rig, [400, 400, 1400, 400, 400])
    assert restored(rig) == A3_ALONE and says(rig, "the forecast for CB-B is used")
    forecast(rig, [400] * 5, time=stamp(rig.now - 60))  # made before the one that it has
    rig.wait(999)
    assert restored(rig) == A3_ALONE
    rig.wait(2)
    assert restored(rig) == BOTH and says(rig, "the forecast for CB-B is stale")


def test_where_a_forecast_ends_the_profiles_count_and_the_plan_says_so():
    rig = rig_at("15:00", "advisory")
    forecast(rig, [300] * 8, start="15:00")
    rig.fault("A1", "CB-A")
    assert restored(rig) == BOTH
    forecast(rig, [300] * 2, start="15:00")
    assert restored(rig) == A3_ALONE and says(rig, "covers only part of the hold time")


def test_a_refresh_that_finds_the_same_plans_keeps_the_revision():
    rig = rig_at("09:00", "advisory")
    rig.fault("A1", "CB-A")
    revision = rig.plans["revision"]
    until(rig, "12:00")
    assert rig.plans["revision"] == revision


def test_when_the_repair_is_late_it_sheds_before_the_peak_and_restores_after_it():
    rig = both_restored_by_day()
    assert dark(rig) == set() and time_of(outlook(rig)["holds_until"]) == at("18:00")
    until(rig, "17:44")
    assert rig.obey() == [] and not outlook(rig)["alarm"] and says(rig, "the estimate of the repair has passed")
    until(rig, "17:44:30")  # 15 minutes, and the half minute that the step takes
    assert outlook(rig)["alarm"] and rig.plans["purpose"] == "follow_up"
    assert alarms(rig) == ["alarm: from 2027-01-15 18:00 CET, line L-B1 at 104 A, limit 92"]
    assert rig.obey() == ["open S-A3"]
    assert dark(rig) == {"A2"} and not outlook(rig)["alarm"]
    until(rig, "20:59")
    assert rig.obey() == []
    until(rig, "21:00")
    assert rig.obey() == ["close S-A3"]


def test_in_confirm_a_follow_up_waits_for_an_approval_and_may_be_approved_early():
    rig = both_restored_by_day("confirm")
    until(rig, "17:50")
    assert rig.obey() == [] and outlook(rig)["alarm"] and "approval" in rig.incident["reason"]
    assert rig.approve() is None
    assert rig.obey() == ["open S-A3"]

    rig = both_restored_by_day("confirm")
    rig.send("fault/f1/estimate", {"repair_by": stamp(at("20:00"))})
    assert rig.approve(plan=rig.plans["outlook"]["follow_up"]["id"]) is None
    assert rig.obey() == ["open S-A3"]


def test_a_follow_up_passes_the_interlock():
    rig = both_restored_by_day()
    assert rig.ask("block", active=True) is None
    until(rig, "17:50")
    assert rig.obey() == [] and outlook(rig)["alarm"] and "blocked" in rig.incident["reason"]
    rig.send("switch/S-A3/tag", {"active": True})
    assert rig.ask("block", active=False) is None
    assert rig.obey() == ["open T"]


def test_with_no_safe_follow_up_the_alarm_still_sounds():
    rig = both_restored_by_day()
    for switch in ("S-A3", "T"):
        rig.send(f"switch/{switch}/tag", {"active": True})
    until(rig, "17:46")
    assert outlook(rig)["alarm"] and rig.obey() == []


def test_a_follow_up_needs_no_crew_if_it_can_do_without():
    rig = both_restored_by_day(net=network(manual=["S-A3"]))
    until(rig, "17:44:30")
    assert rig.obey() == ["open T"]
    assert steps(rig.plans["plans"][0]) == ["open S-A3", "close T"]


def test_a_part_time_plan_runs_only_on_approval_and_is_followed_up():
    rig = rig_at("15:00")
    rig.fault("A1", "CB-A")
    rig.obey()
    assert dark(rig) == {"A2"}
    (plan,) = rig.plans["part_time"]
    assert steps(plan) == ["close S-A3"] and time_of(plan["holds_until"]) == at("18:00")
    assert rig.approve(plan=plan["id"]) is None
    assert rig.obey() == ["close S-A3"]
    until(rig, "17:44:30")
    assert rig.obey() == steps({"steps": plan["follow_up"]}) == ["open S-A3"]


def test_the_watch_goes_on_after_the_repair_and_energises_nothing_without_a_release():
    rig = both_restored_by_day()
    rig.send("fault/f1", {"active": False})
    until(rig, "17:44:30")
    assert outlook(rig)["alarm"] and rig.obey() == ["open S-A3"]
    assert rig.plans["purpose"] == "return"
    assert rig.ask("release", incident=rig.incident["id"]) is None and rig.approve() is None
    rig.obey()
    assert rig.state["incidents"] == rig.state["outlooks"] == []


def test_estimates_forecasts_and_the_watch_survive_a_restart(tmp_path):
    with closing(Journal(tmp_path, "homes", 1, 100)) as journal:
        rig = both_restored_by_day(journal=journal)
        forecast(rig, [400, 1400, 400, 400, 400], start="14:00")
        rig.restart()
        assert outlook(rig)["estimated"] and time_of(outlook(rig)["holds_until"]) == at("15:00")
        until(rig, "14:44:30")
        assert rig.obey() == ["open S-A3"]


@pytest.mark.parametrize("profiles", [True, False])
def test_measured_growth_raises_the_alarm_before_the_limit(profiles):
    rig = rig_at("09:00", net=network(profiles))
    rig.fault("A1", "CB-A")
    rig.obey()
    measure(rig, 720, 120)
    measure(rig, 2500, 10)  # a spike
    measure(rig, 1400)
    assert not alarms(rig) and rig.obey() == []
    rig.send("switch/CB-B/measurement", {"p_kw": 1570})
    while not alarms(rig):
        assert rig.now < at("09:05")
        rig.wait(1)
    assert rig.obey() == ["open S-A3"] and says(rig, "more load than was planned for")
    measure(rig, 520, 1800)  # it has fallen again, but may only have dipped
    assert rig.obey() == []
    while len(rig.commands) < 4:
        assert rig.now < at("10:10")
        measure(rig, 520, 10)
    assert rig.obey() == ["close S-A3"]


def test_cold_load_that_was_planned_for_is_no_growth():
    net = network(False, cold_load={"max_factor": 2, "time_constant_min": 30})
    rig = rig_at("09:00", "confirm", net)
    rig.fault("A1", "CB-A")
    rig.wait(3 * 3600)
    assert rig.approve() is None
    rig.obey()
    measure(rig, 400 + 1.9 * 320, 120)
    assert rig.state["outlooks"] == []
    measure(rig, 1200)
    assert outlook(rig)
