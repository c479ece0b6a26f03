"""IEC 60870-5-104, against c104. Type and cause numbers are those of IEC 60870-5-101."""

import time
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import c104
import pytest

from restorer.wire.gateway.iec104_objects import decode, from_time_tag, time_tag
from tests.gateway.peers import OPEN

INTERROGATION, READ, TEST_FRAME = 100, 102, 0x43


def frames(stream):
    stream = bytes(stream)
    while len(stream) > 1:
        yield stream[2 : 2 + stream[1]]
        stream = stream[2 + stream[1] :]


def types(cable):
    return [frame[4] for frame in frames(cable.to_device) if len(frame) > 4]


async def test_it_interrogates_once_and_then_reads_single_points(rig):
    await rig.one_device("iec104")
    assert (types(rig.cable).count(INTERROGATION), types(rig.cable).count(READ)) == (1, 6)


async def test_a_station_that_refuses_a_read_is_interrogated(rig):
    device = await rig.one_device("iec104")
    device.station.remove_point(6)
    device.set("s0", "indicator", 1, event=False)
    assert (await rig.scan("s0"))["switch/s0/indicator"]["state"] == "fault"
    assert types(rig.cable).count(INTERROGATION) == 2


async def test_a_dead_link_is_not_taken_for_a_station_that_lacks_the_read_command(rig):
    device = await rig.one_device("iec104", {"timeout_s": 2, "t1_s": 3, "t2_s": 1})
    rig.cable.mute()
    await rig.scan("s0")
    rig.cable.mend()
    await rig.shows("switch/s0/status", position="closed")
    before = types(rig.cable).count(READ)
    assert await rig.command("s0", "open") is None
    assert (types(rig.cable).count(READ) - before, len(device.controls)) == (6, 1)


@pytest.mark.parametrize(("times", "reason"), [(1, "it is tagged"), (99, "its tag point cannot be trusted")])
async def test_an_old_event_that_follows_a_reading_lifts_no_tag_and_answers_no_scan(rig, times, reason):
    """A station may answer ahead of its queue. Here the event goes out between the answers for two points."""

    def send_an_old_event(point: c104.Point) -> None:
        if next(left, False):
            device.set("s0", "tag", 0, at=1_700_000_000)
            time.sleep(0.01)
            device.set("s0", "tag", 1, event=False)

    device, left = await rig.one_device("iec104"), iter([True] * times)
    device.set("s0", "tag", 1, event=False)
    device.station.get_point(5).on_before_read(send_an_old_event)
    assert reason in await rig.command("s0", "open")
    left = iter([True] * times)
    assert (await rig.scan("s0")).get("switch/s0/tag", {"active": True})["active"]
    assert not device.controls


async def test_a_spontaneous_report_carries_its_time_tag(rig):
    device = await rig.one_device("iec104", {"time_zone": "UTC"})
    device.set("s0", "position", OPEN, at=1_700_000_000.25)
    await rig.shows("switch/s0/status", position="open", time="2023-11-14T22:13:20.250000Z")


async def test_events_that_come_before_the_first_interrogation_are_history(rig):
    port = rig.port("iec104")
    device = port.add()

    def on_send_raw(server: c104.Server, data: bytes) -> None:
        started.append(data[2] == 0x0B)  # STARTDT is confirmed

    started = []
    port.server.on_send_raw(on_send_raw)
    port.cable.hold()
    rig.start(device.points(port.cable.address))
    await rig.until(lambda: any(started))
    device.set("s0", "indicator", 1, at=1_700_000_000)
    device.set("s0", "indicator", 0, at=1_700_000_001)
    await rig.until(lambda: len(started) >= 3)
    port.cable.mend()
    await rig.shows("switch/s0/indicator", state="clear", history=False)
    assert rig.heard("switch/s0/indicator")[:2] == [
        {"state": "fault", "unread": False, "history": True, "time": "2023-11-14T22:13:20Z"},
        {"state": "clear", "unread": False, "history": True, "time": "2023-11-14T22:13:21Z"},
    ]


@pytest.mark.parametrize(
    ("type", "value", "expected"),
    [(c104.Type.M_ME_NA_1, c104.NormalizedFloat(0.5), 50), (c104.Type.M_ME_NB_1, c104.Int16(3), 300)],
)
async def test_normalised_and_scaled_values(rig, type, value, expected):
    port = rig.port("iec104")
    device = port.add(["s0"])
    device.station.add_point(70_000, type).value = value
    changes = {"current_a": {"index": 70_000, "scale": 100}}
    rig.start([point.model_copy(update=changes.get(point.signal)) for point in device.points(port.cable.address)])
    await rig.until(lambda: rig.heard("switch/s0/measurement"))
    assert rig.heard("switch/s0/measurement")[0]["current_a"] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("command", "type", "tagged", "number"),
    [
        (c104.Type.C_SC_NA_1, "latch", False, 45),
        (c104.Type.C_DC_NA_1, "trip_close", False, 46),
        (c104.Type.C_SC_TA_1, "latch", True, 58),
        (c104.Type.C_DC_TA_1, "trip_close", True, 59),
    ],
)
async def test_each_command_is_selected_and_then_executed(rig, command, type, tagged, number):
    port = rig.port("iec104")
    device = port.add(["s0"], command=command)
    points = [p.model_copy(update={"type": type}) if p.is_control else p for p in device.points(port.cable.address)]
    rig.start(points, time_tagged_commands=tagged)
    await rig.shows("switch/s0/status", position="closed")
    assert [await rig.command("s0", action) for action in ("open", "close")] == [None, None]
    assert device.controls == [("s0", "off"), ("s0", "on")]
    assert [frame[13] >> 7 for frame in frames(port.cable.to_device) if frame[4:5] == bytes([number])] == [1, 0, 1, 0]


async def test_a_command_of_the_wrong_type_is_refused_with_the_cause(rig):
    device = await rig.one_device("iec104", command=c104.Type.C_SC_NA_1)
    assert "the device refuses select" in await rig.command("s0", "open")
    assert not device.controls


async def test_a_negative_termination_is_passed_on(rig):
    def spoil(data):
        """c104 never sends one, so its positive one is marked on the way."""
        data[:] = data.replace(bytes([46, 1, 10, 0, 10, 0]), bytes([46, 1, 10 | 0x40, 0, 10, 0]))

    device = await rig.one_device("iec104")
    device.moves, rig.cable.lose = False, spoil
    rig.send("s0", "open")
    await rig.shows("switch/s0/answer", accepted=False)


async def test_the_clock_is_set_unless_that_is_turned_off(rig):
    began = time.time()
    await rig.one_device("iec104")
    assert began - 1 <= (await rig.until(lambda: rig.the_port.clock_set)).timestamp() <= time.time()
    await rig.stop()
    rig.recorder.messages.clear()
    await rig.one_device("iec104", {"set_clocks": False})
    assert rig.the_port.clock_set is None


async def test_a_burst_beyond_the_window_arrives_whole_and_an_idle_link_is_tested(rig):
    device = await rig.one_device("iec104", {"t3_s": 0.1})
    before = len(rig.heard("switch/s0/indicator"))
    for value in (1, 0) * 30:
        device.set("s0", "indicator", value)
    await rig.until(lambda: len(rig.heard("switch/s0/indicator")) == before + 60)
    await rig.until(lambda: sum(frame[0] == TEST_FRAME for frame in frames(rig.cable.to_device)) >= 2)
    assert rig.cable.connections == 1


def test_a_sequence_of_time_tagged_values_is_read_whole_or_not_at_all():
    tag = "ff 7f 3b 17 1f 0c 19"
    asdu = bytes.fromhex(f"1e 83 14 00 0a 00  02 00 00  00 {tag} 00 {tag} 01 {tag}")
    assert [(each.io_address, each.data.value.value) for each in decode(asdu)] == [(2, 0), (3, 0), (4, 1)]
    with pytest.raises(ValueError, match="3 objects of type 30"):
        decode(asdu[:-1])


@pytest.mark.parametrize("hour", [0, 1])
def test_a_time_tag_tells_apart_the_hour_that_comes_twice(hour):
    moment, berlin = datetime(2025, 10, 26, hour, 30, 7, 250_000, UTC), ZoneInfo("Europe/Berlin")
    tag = time_tag(moment, berlin)
    assert (tag.hours, tag.milliseconds, tag.summer_time, tag.day_of_week) == (2, 7250, hour == 0, 7)
    assert from_time_tag(tag, berlin) == moment
    assert from_time_tag(tag._replace(invalid=True), berlin) is from_time_tag(tag._replace(months=0), berlin) is None
