"""How the field behaves and what it reports. The tutorial feeder is drawn in feeders/tutorial.py."""

import math

import pytest

from restorer.errors import InputError
from restorer.wire import messages as m
from restorer.wire import topics as t
from simulator.field import EPOCH_S
from tests.support.field import command, dark, event, field_of, operate, reports
from tests.support.grids import grid

FEEDER_A = {"A1", "A2", "A3", "A4"}


def run(field, to_s):
    field.reports.clear()
    field.advance(to_s)
    return field


def positions(field, switch):
    return [(r.sent_s, r.message.position, r.message.lockout) for r in reports(field, t.STATUS, switch)]


def indicators(field):
    return {r.subject: r.message.state for r in reports(field, t.INDICATOR)}


def test_a_lasting_fault_trips_recloses_and_locks_out_then_is_located():
    field = run(field_of(event(10, "fault", location="L-A3", located_after_s=7)), 30)
    assert positions(field, "CB-A") == [(10, "open", False), (12, "closed", False), (12, "open", True)]
    assert indicators(field) == {"CB-A": "fault", "S-A2": "fault", "S-A3": "fault"}
    assert [(r.sent_s, r.message.location) for r in reports(field, t.FAULT)] == [(19, "L-A3")]
    assert dark(field) == FEEDER_A
    times = [r.message.time for r in reports(field, t.STATUS, "CB-A")]
    assert times == sorted(set(times))


def test_the_nearest_device_upstream_trips_as_the_network_stands_now():
    assert dark(run(field_of(event(1, "fault", location="B4")), 9)) == {"B3", "B4"}
    moved = event(1, "open", switch="S-B4"), event(2, "close", switch="T2")
    assert dark(run(field_of(*moved, event(3, "fault", location="B4")), 9)) == {"B4", "C1", "C2", "C3", "C4"}


def test_a_transient_fault_is_gone_after_one_reclose():
    field = run(field_of(event(10, "fault", location="B4", transient=True)), 30)
    assert positions(field, "R-B3") == [(10, "open", False), (12, "closed", False)]
    assert set(indicators(field).values()) == {"clear"}
    assert not reports(field, t.FAULT)
    assert not dark(field)


def test_a_fuse_blows_in_silence():
    network = grid("S1 -B1- a -F1- b", {"a": 100, "b": 100})
    field = run(field_of(event(1, "fault", location="b", located_after_s=None), network=network), 30)
    assert dark(field) == {"b"}
    assert not reports(field, t.STATUS)


def test_with_no_device_upstream_the_source_trips_until_the_repair():
    field = field_of(event(1, "fault", location="WEST"), event(20, "repair", location="WEST"))
    assert dark(run(field, 19)) == {"WEST", *FEEDER_A, "B1", "B2", "B3", "B4"}
    assert [r.message.available for r in reports(field, t.SOURCE_STATUS, "WEST")] == [False]
    assert not dark(run(field, 21))


def test_a_fault_in_a_dark_section_shows_when_something_closes_onto_it():
    field = run(field_of(event(1, "fault", location="A2"), event(5, "fault", location="A4", located_after_s=None)), 6)
    assert "S-A4" not in indicators(field)
    operate(field, "open S-A3", "close T1")
    assert positions(field, "CB-C") == [(14, "open", True)]
    assert indicators(field)["T1"] == "fault"


def test_indicators_reset_under_healthy_load_and_at_the_repair():
    field = run(field_of(event(1, "fault", location="A3"), event(50, "repair", location="A3")), 5)
    operate(field, "open S-A3", "close CB-A")
    assert indicators(field) == {"CB-A": "clear", "S-A2": "clear", "S-A3": "fault"}
    assert indicators(run(field, 55)) == {"S-A3": "clear"}
    assert [r.message.active for r in reports(field, t.FAULT)] == [False]


def test_a_command_takes_its_time_and_counts_once():
    field = field_of(field={"switch_s": 4})
    field.receive(command(field, "open", "S-A4", id="once"))
    assert not dark(run(field, 3.9))
    assert dark(run(field, 4)) == {"A4"}
    operate(field, "close S-A4")
    field.receive(command(field, "open", "S-A4", id="once"))
    assert not dark(run(field, 30))


def test_an_expired_or_retained_command_moves_nothing():
    field = field_of()
    field.receive(command(field, "open", "S-A4", lasts_s=-1))
    field.receive(command(field, "open", "S-A4")._replace(retain=True))
    assert not dark(run(field, 30))


def test_a_stuck_switch_is_silent_until_it_works_again():
    field = run(field_of(event(0, "stick", switch="S-A4", for_s=20)), 1)
    operate(field, "open S-A4")
    assert not dark(field)
    assert not positions(field, "S-A4")
    operate(run(field, 21), "open S-A4")
    assert dark(field) == {"A4"}


def test_a_lost_device_is_unknown_and_deaf():
    field = run(field_of(event(1, "lose_device", switch="S-A4", for_s=20)), 2)
    operate(field, "open S-A4")
    field.advance(30)
    assert positions(field, "S-A4") == [(1, "unknown", False), (21, "closed", False)]
    assert [r.message.state for r in reports(field, t.INDICATOR, "S-A4")] == ["failed", "clear"]


def test_a_lost_link_carries_nothing_and_then_everything():
    field = field_of(event(1, "lose_link", for_s=20), event(2, "fault", location="A3"))
    assert not run(field, 20).reports
    assert positions(run(field, 21), "CB-A") == [(21, "open", True)]
    assert reports(field, t.FAULT)[0].message.time == m.moment(EPOCH_S + 4)


def test_the_link_drops_repeats_and_delays_at_the_stated_rates_and_by_its_seed():
    def delivered(**behaviour):
        return [report.number for report in run(field_of(field=behaviour), 6000).reports]

    clean = delivered()
    assert len(delivered(drop=0.2)) == pytest.approx(0.8 * len(clean), rel=0.05)
    assert len(delivered(repeat=0.2)) == pytest.approx(1.2 * len(clean), rel=0.05)
    assert clean == sorted(clean)
    assert delivered(delay=0.2) == delivered(delay=0.2) != delivered(delay=0.2, seed=1) != clean


def test_a_wrong_clock_stamps_only_its_own_switch():
    field = run(field_of(event(1, "wrong_clock", switch="T1", ahead_s=-3600)), 60)
    times = [reports(field, t.STATUS, switch)[0].message.time.timestamp() - EPOCH_S for switch in ("T1", "T2")]
    assert times == [60 - 3600, 60]


def test_measurements_follow_the_load():
    field = run(field_of(event(1, "load", factor=0.5)), 60)
    [report] = reports(field, t.MEASUREMENT, "CB-A")
    assert report.message.current_a == pytest.approx(0.5 * math.hypot(2200, 660) / (3**0.5 * 13.8), rel=0.01)


def test_load_comes_back_cold_and_then_settles():
    field = field_of(event(0, "open", switch="S-A4"), event(600, "close", switch="S-A4"), network="tutorial-winter")
    a4 = field.sections.index["A4"]
    excess = 0.7 * (1 - 1 / math.e)
    assert run(field, 600).plant.state().conditions.load_scale[a4] == pytest.approx(1 + excess)
    assert run(field, 1200).plant.state().conditions.load_scale[a4] == pytest.approx(1 + excess / math.e)


def test_a_set_point_is_obeyed_within_its_range():
    shunt = {"id": "C", "bus": "a", "q_kvar": 100, "step": 0, "max_step": 2}
    field = field_of(network=grid("S1 -B1- a", {"a": 100}, shunts=[shunt]))
    for value in (2, 3):
        order = m.DeviceCommand(id=f"set {value}", value=value, expires=m.moment(EPOCH_S + 5))
        field.receive(field.topics.encode(t.DEVICE_COMMAND, order, "shunt:C"))
    assert [r.message.value for r in reports(run(field, 9), t.DEVICE_STATUS, "shunt:C")] == [2]
    assert [(r.message.id, r.message.accepted) for r in reports(field, t.DEVICE_ANSWER)] == [("set 3", False)]


def test_a_real_switch_is_followed_and_never_spoken_for():
    field = field_of(real=frozenset({"S-A4"}))
    operate(field, "open S-A4")
    assert not dark(field)
    field.receive(field.topics.encode(t.STATUS, m.SwitchStatus(position="open"), "S-A4"))
    field.advance(200)
    assert dark(field) == {"A4"}
    assert "S-A4" not in {report.subject for report in field.reports}


def test_a_message_can_put_a_fault_in_but_not_at_an_unknown_place():
    field = field_of()
    with pytest.raises(InputError, match="nowhere"):
        field.receive(field.topics.encode(t.INJECT_FAULT, m.InjectFault(location="nowhere")))
    field.receive(field.topics.encode(t.INJECT_FAULT, m.InjectFault(location="A2")))
    assert dark(run(field, 9)) == FEEDER_A


def ask(field, **scan):
    field.reports.clear()
    field.receive(field.topics.encode(t.RESYNC, m.Resync(time=m.moment(EPOCH_S), **scan)))
    field.advance(field.clock.now_s)
    return {(r.topic, r.subject): r.message for r in field.reports}


def test_a_scan_reads_the_switches_that_it_names_anew_and_repeats_the_faults():
    field = run(field_of(event(1, "fault", location="B4")), 30)
    answers = ask(field, id="q1", switches=("CB-A", "T1", "no such switch"))
    of_switches = {(topic, name) for topic in (t.STATUS, t.INDICATOR, t.TAG) for name in ("CB-A", "T1")}
    assert answers.keys() == of_switches | {(t.MEASUREMENT, "CB-A"), (t.FAULT, "F1")}
    assert {answer.scan for answer in answers.values()} == {"q1"}
    assert answers[t.STATUS, "T1"].time == m.moment(EPOCH_S + 30)
    assert (t.SOURCE_STATUS, "WEST") in ask(field, id="q2")
    assert {report.message.scan for report in run(field, 61).reports} == {None}


def test_a_command_that_never_reached_its_device_may_be_sent_again():
    field = run(field_of(event(0, "lose_device", switch="S-A4", for_s=10)), 1)
    field.receive(command(field, "open", "S-A4", id="again"))
    assert not dark(run(field, 11))
    field.receive(command(field, "open", "S-A4", id="again"))
    assert dark(run(field, 20)) == {"A4"}


@pytest.mark.parametrize("lockout_on_open", [False, True])
def test_a_recloser_control_may_report_lockout_on_a_commanded_open(lockout_on_open):
    field = run(field_of(field={"lockout_on_open": lockout_on_open}), 1)
    operate(field, "open R-B3", "open S-B2", "close R-B3")
    assert positions(field, "R-B3") == [(4, "open", lockout_on_open), (14, "closed", False)]
    assert positions(field, "S-B2") == [(9, "open", False)]


def test_an_opening_that_is_no_fault_says_its_cause():
    field = run(field_of(event(1, "under_frequency", switch="CB-A", for_s=20), event(2, "open", switch="S-B4")), 9)
    assert [r.message.cause for r in reports(field, t.STATUS)] == ["under_frequency", "operator"]
    assert not indicators(field)
    assert dark(field) == FEEDER_A | {"B4"}
    assert dark(run(field, 21)) == {"B4"}


def test_a_switch_in_local_control_says_so_and_refuses():
    field = run(field_of(event(1, "local_control", switch="S-A4", for_s=20)), 2)
    operate(field, "open S-A4")
    field.advance(30)
    assert [r.message.blocked for r in reports(field, t.STATUS, "S-A4")] == ["local control", None]
    assert [r.message.accepted for r in reports(field, t.COMMAND_ANSWER)] == [False]
    assert not dark(field)


def test_a_will_gets_through_a_lost_link():
    [will] = run(field_of(event(1, "lose_link", for_s=20, will_after_s=5)), 20).reports
    assert (will.topic, will.sent_s, len(will.message.positions)) == (t.LINK_LOST, 6, 14)


def test_a_station_is_given_each_new_current_without_a_scan():
    field, amps = field_of(), {}

    def carry(report):
        if report.topic is t.MEASUREMENT:
            amps[report.subject] = report.message.current_a
        return True

    field.attach(carry)
    whole = amps["CB-A"]
    operate(field, "open S-A2")
    assert amps["CB-A"] / whole == pytest.approx(600 / 2200, rel=0.05)
