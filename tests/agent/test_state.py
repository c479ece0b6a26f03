"""What the agent makes of late, repeated, wrongly stamped and broken reports."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from restorer.agent.core import INPUTS
from restorer.agent.evidence.ordering import admit
from tests.agent.rig import START, Rig, stamp

YEAR = 365 * 86_400


def position(rig, switch="T1"):
    return rig.state["switches"].get(switch, "normal")


def test_reports_are_ordered_by_their_time():
    rig = Rig(scan=False)
    rig.status("S-A4", "open", time=stamp(rig.now - 1))
    rig.status("S-A4", "closed", time=stamp(rig.now - 5))
    assert position(rig, "S-A4") == "open"


def test_a_repeat_of_an_earlier_report_is_ignored_even_with_the_same_stamp():
    rig = Rig(scan=False)
    for state in ("open", "closed", "open"):
        rig.status("S-A4", state, time=stamp(rig.now))
    assert position(rig, "S-A4") == "normal"


@pytest.mark.parametrize("wrong_by_s", [70 * YEAR, 3600, -START + 100, -27 * YEAR])
def test_a_device_is_still_heard_when_its_clock_goes_wrong_and_when_it_is_put_right(wrong_by_s):
    rig = Rig()
    seen = []
    for state, offset_s in (("open", wrong_by_s), ("closed", wrong_by_s), ("open", 0)):
        rig.wait(5)
        rig.status("S-A4", state, time=stamp(rig.now + offset_s))
        seen.append(position(rig, "S-A4"))
    assert seen == ["open", "normal", "open"]


def test_a_clock_that_is_set_back_is_believed_once_the_field_has_said_the_same_again():
    rig = Rig(echo=False)
    rig.silent, asked = True, len(rig.on("agent/resync"))
    rig.status("S-A4", "open", time=stamp(rig.now - 3600))
    assert position(rig, "S-A4") == "normal" and len(rig.on("agent/resync")) == asked + 1
    rig.wait(1)
    rig.status("S-A4", "open", time=stamp(rig.now - 3600))
    assert position(rig, "S-A4") == "open"


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.data(), st.sampled_from([0, 20, -20, 3600, -3600, 50 * YEAR, -START + 1000]))
def test_the_latest_report_wins_whatever_the_order_of_arrival_and_the_clock(data, offset_s):
    sent = [(START + 3 * n, str(n)) for n in range(data.draw(st.integers(1, 8)))]
    copies = sent + data.draw(st.lists(st.sampled_from(sent), max_size=8))
    arrivals = sorted((time + data.draw(st.floats(0, 25)), time, content) for time, content in copies)
    last = None
    for now, time, content in arrivals:
        _, last = admit(last, time + offset_s, content, now)
    assert last.content == sent[-1][1]


def test_a_late_repeat_of_a_repaired_fault_opens_nothing():
    rig = Rig()
    report = {"location": "A4", "time": stamp(rig.now)}
    rig.send("fault/f1", report)
    rig.wait(60)
    rig.send("fault/f1", {"location": "A4", "active": False, "time": stamp(rig.now)})
    rig.send("fault/f1", report)
    assert rig.plan_sets == {}


@pytest.mark.parametrize("mode", ["confirm", "auto"])
def test_a_remote_switch_never_heard_from_is_unknown_where_commands_are_sent(mode):
    rig = Rig(mode, scan=False)
    assert (position(rig, "T1"), position(rig, "T4")) == ("unknown", "normal")
    rig.fault("A2", "CB-A")
    rig.wait(60)
    assert rig.commands == []


def test_a_switch_of_unknown_position_is_never_operated():
    rig = Rig()
    rig.fault("A2", "CB-A")
    assert "S-A3" in rig.operated
    rig.status("S-A3", "unknown")
    assert "S-A3" not in rig.operated and "A3" in rig.plans["faulted_zone"]


def test_a_lost_link_leaves_its_switches_unknown_until_they_report():
    rig = Rig()
    rig.dead, asked = {"S-A3"}, len(rig.on("agent/resync"))
    rig.send("link/lost", {"positions": ["S-A3", "not in this network"], "indicators": ["S-A2"]})
    assert rig.state["indicators"] == {"S-A2": "failed"}
    assert len(rig.on("agent/resync")) == asked + 1
    rig.fault("A2", "CB-A")
    assert "S-A3" not in rig.operated and "A3" in rig.plans["faulted_zone"]
    rig.status("S-A3", "closed")
    assert "S-A3" in rig.operated


@pytest.mark.parametrize(
    ("topic", "payload", "reason"),
    [
        ("fault/x", b"{", "Invalid JSON"),
        ("fault/x", b"", "Invalid JSON"),
        ("fault/x", b"\xff\xfe", "Invalid JSON"),
        ("fault/x", b"[" * 50_000, "Invalid JSON"),
        ("fault/x", b" " * 70_000, "over the limit"),
        ("fault/x", {}, "needs a location"),
        ("fault/x", {"location": "nowhere"}, "no bus, line or transformer 'nowhere'"),
        ("fault/x", {"location": "A1", "time": "2027-01-15T08:00:00"}, "time: Input should have timezone"),
        ("switch/S-A2/status", {"position": "ajar"}, "position"),
        ("switch/S-A2/status", {"position": "open", "lockout": "no"}, "lockout"),
        ("switch/nothing/status", {"position": "open"}, "no switch 'nothing'"),
        ("switch/S-A2/measurement", {"q_kvar": 1}, "needs current_a or p_kw"),
        ("switch/S-A2/measurement", b'{"p_kw": NaN}', "finite"),
        ("source/NORTH/status", {"available": False}, "no source 'NORTH'"),
        ("device/shunt%3AC1/status", {"value": 1}, "no device 'shunt:C1'"),
        ("operator/mode", {"mode": "auto"}, "by: Field required"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_message_is_rejected_with_its_reason_and_changes_nothing(topic, payload, reason):
    rig = Rig()
    before = rig.agent.agent.memory.all_rows()
    rig.send(topic, payload)
    (rejected,) = rig.on("agent/rejected")
    assert rejected["topic"] == rig.prefix + topic and reason in rejected["reason"]
    assert rig.agent.agent.memory.all_rows() == before


def test_fields_that_the_agent_does_not_know_are_tolerated():
    rig = Rig()
    rig.send("fault/a%2Fb", {"location": "line:L-A4", "phase": "b", "time": None})
    assert [(cause["id"], cause["location"]) for cause in rig.incident["causes"]] == [("a/b", "line:L-A4")]


_NAMES = st.sampled_from(["CB-A", "S-A2", "S-A3", "R-B3", "T1", "T3", "T4", "A2", "B3", "WEST", "%", "%FF", "x"])
_TIMES = st.sampled_from([stamp(START + 200), "0001-01-01T00:00:00+23:59", "9999-12-31T23:59:59-23:59", "now"])
_JUNK = st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=5) | st.lists(st.none(), max_size=1)
_LIKELY = {
    "position": st.sampled_from(["open", "closed", "unknown"]),
    "state": st.sampled_from(["fault", "clear", "failed"]),
    "mode": st.sampled_from(["advisory", "confirm", "auto"]),
    "time": _TIMES,
    "expires": _TIMES,
    "id": st.uuids().map(str),
    **dict.fromkeys(["active", "lockout", "available", "accepted"], st.booleans()),
    **dict.fromkeys(["current_a", "p_kw", "q_kvar", "value"], st.floats(-1e4, 1e4)),
    "revision": st.integers(0, 3),
}


@st.composite
def _messages(draw):
    topic = draw(st.sampled_from(INPUTS))
    body = {name: draw(_LIKELY.get(name, _NAMES)) for name in topic.model.model_fields}
    for name in draw(st.lists(st.sampled_from(list(body)), max_size=1)):
        body[name] = draw(_JUNK)
    payload = json.dumps(body).encode()
    return topic.pattern.format(id=draw(_NAMES)), draw(st.sampled_from([payload] * 9 + [payload[:-3]]))


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.lists(_messages(), min_size=15, max_size=30))
def test_no_run_of_messages_breaks_the_agent_or_its_memory(messages):
    rig = Rig("auto")
    for topic, payload in messages:
        before, rejected = rig.agent.agent.memory.all_rows(), len(rig.on("agent/rejected"))
        rig.send(topic, payload)
        assert len(rig.on("agent/rejected")) == rejected or rig.agent.agent.memory.all_rows() == before
        rig.wait(1)
    incidents = {incident["id"] for incident in rig.state["incidents"]}
    rig.restart()
    assert set(rig.plan_sets) == incidents
