"""DNP3 as devices do it, against opendnp3. Expected bytes and flags are those of IEEE 1815."""

import asyncio
import time

import pytest
from dnp3.datalink.parser import FrameParser

from restorer.wire.gateway import dnp3
from restorer.wire.gateway import dnp3_objects as objects
from restorer.wire.gateway.points import Point
from tests.gateway.peers import CLOSED, OPEN


def requests(cable):
    """Each application fragment that the gateway has sent, from its function code on."""
    return [frame.user_data[2:] for frame in FrameParser().feed(bytes(cable.to_device)) if frame.user_data]


def states(rig, topic="switch/s0/indicator"):
    return [(each["state"], each["history"]) for each in rig.heard(topic)]


@pytest.mark.parametrize(
    ("bit", "reason"),
    [
        ("localControl", "local control"),
        ("deviceTrouble", "device trouble"),
        ("configCorrupt", "corrupt configuration"),
    ],
)
async def test_internal_indications_block_every_switch_of_the_device(rig, bit, reason):
    device = await rig.one_device("dnp3")
    setattr(device.iin, bit, True)
    await rig.shows("switch/s1/status", blocked=reason)
    assert await rig.command("s0", "open") == reason
    setattr(device.iin, bit, False)
    await rig.shows("switch/s1/status", blocked=None)
    device.on_select = lambda: setattr(device.iin, bit, True)
    assert await rig.command("s0", "open") == reason
    assert not device.controls


async def test_a_reply_that_comes_after_the_time_out_loses_no_event_and_no_link(rig):
    device = await rig.one_device("dnp3", {"timeout_s": 1.0, "retries": 10})
    before = len(states(rig))
    rig.cable.hold()
    device.set("s0", "indicator", 1)
    device.set("s0", "indicator", 0)
    await asyncio.sleep(1.3)
    rig.cable.mend()
    await rig.scan("s0")
    assert states(rig)[before:] == [("fault", False), ("clear", False), ("clear", False)]
    assert rig.cable.connections == 1


async def test_events_kept_through_a_lost_link_come_as_history_and_answer_no_scan(rig):
    device = await rig.one_device("dnp3", fragment_bytes=249)
    rig.cable.cut()
    await rig.shows("switch/s0/indicator", state="failed")
    before = len(states(rig))
    for value in (1, 0) * 150:  # several fragments
        device.set("s0", "indicator", value)
    device.set("s0", "lockout", 1)
    rig.cable.mend()
    await rig.shows("switch/s0/indicator", state="clear", history=False)
    assert states(rig)[before:] == [("fault", True), ("clear", True)] * 150 + [("clear", False)]
    [trip] = [status for status in rig.heard("switch/s0/status") if status["history"]]
    assert trip == {"history": True, "position": "open", "lockout": True}


async def test_an_overflow_is_reported_and_what_it_hid_is_read(rig):
    device = await rig.one_device("dnp3", events=10)
    before = len(rig.heard("link/lost"))
    rig.cable.hold()
    await asyncio.sleep(0.2)
    device.set("s0", "position", OPEN)
    for value in (OPEN, CLOSED) * 20:
        device.set("s1", "position", value)
    rig.cable.mend()
    await rig.shows("switch/s0/status", position="open")
    assert [lost["events"] for lost in rig.heard("link/lost")[before:]] == [["s0", "s1"]]


async def test_a_second_overflow_is_reported_though_the_first_was_never_seen_to_end(rig):
    def lose_all_after_an_overflow(data):
        replies.append(data[14] & 0x08)  # IIN2.3
        return any(replies[:-1])

    device, replies = await rig.one_device("dnp3", events=10), []
    before = len(rig.heard("link/lost"))
    for count, lose in [(1, lose_all_after_an_overflow), (2, lambda _: False)]:
        rig.cable.cut()
        await rig.until(lambda made=rig.cable.connections: rig.cable.connections > made)
        for value in (1, 0) * 20:
            device.set("s0", "indicator", value)
        rig.cable.lose = lose
        rig.cable.mend()
        await rig.until(lambda count=count: len(rig.heard("link/lost")) == before + count)


async def test_events_are_drained_while_the_device_says_that_more_wait(rig):
    """It is not polled, so only the indications in its answer to a control tell of the event."""
    device = await rig.one_device("dnp3", {"poll_s": 1e6}, fragment_bytes=249)
    before = len(states(rig))
    device.on_select = lambda: device.set("s0", "indicator", 1)
    assert await rig.command("s1", "open") is None
    await rig.until(lambda: states(rig)[before:] == [("fault", False)])


@pytest.mark.parametrize(
    ("baud", "timeout_s"), [(48_000, 0.6), pytest.param(9600, 3.0, marks=pytest.mark.long)], ids=["scaled", "9600"]
)
async def test_a_thousand_points_come_up_on_a_slow_line(rig, baud, timeout_s):
    """An answer takes longer than the time-out, and the device has four times the points that are listed."""
    port = rig.port("dnp3", baud)
    device = port.add(["s0"], size=4000)
    columns = {"signal": "current_a", "type": "analog", "outstation": port.cable.address}
    analogs = [Point(id=f"m{n}", index=100 + n, **columns) for n in range(1000)]
    rig.start(device.points(port.cable.address) + analogs, timeout_s=timeout_s, retries=10)
    await rig.shows("switch/s0/status", position="closed")
    assert 10 * len(port.cable.from_device) / baud > 2 * timeout_s
    assert len(port.cable.from_device) < 4000 * 5
    assert port.cable.connections == 1


async def test_a_point_that_the_device_lacks_costs_the_others_nothing(rig):
    port = rig.port("dnp3")
    moved = {("s0", "tag"): 900}
    points = [
        p.model_copy(update={"index": moved.get((p.id, p.signal), p.index)})
        for p in port.add().points(port.cable.address)
    ]
    rig.start(points)
    await rig.shows("switch/s0/status", position="closed", blocked="its tag point cannot be trusted: not read")
    before = len(requests(port.cable))
    assert await rig.command("s1", "open") is None
    await rig.scan("s0")
    assert not {bytes([1, 1, 0, 6]), bytes([1, 60, 1, 6])} & {*requests(port.cable)[before:]}


async def test_a_link_status_request_is_answered(rig):
    await rig.one_device("dnp3", {"poll_s": 1e6}, keep_alive_ms=100)

    def link_statuses():
        controls = (frame.header.control.to_int() for frame in FrameParser().feed(bytes(rig.cable.to_device)))
        return sum(control == 0x8B for control in controls)

    await rig.until(lambda: link_statuses() >= 3)
    assert rig.cable.connections == 1


async def test_a_device_that_reports_by_itself_is_not_polled(rig):
    device = await rig.one_device("dnp3", unsolicited=True)
    before = len(states(rig))
    for value, state in [(1, "fault"), (0, "clear"), (1, "fault")]:  # the next is sent once the last is confirmed
        polls = requests(rig.cable).count(b"\x01" + objects.EVENT_CLASSES)
        device.set("s0", "indicator", value)
        await rig.shows("switch/s0/indicator", state=state)
    await asyncio.sleep(0.2)
    assert requests(rig.cable).count(b"\x01" + objects.EVENT_CLASSES) == polls
    assert len(states(rig)) == before + 3


async def test_a_device_that_asks_for_the_time_gets_it(rig):
    device = await rig.one_device("dnp3", {"integrity_s": 0.1})
    asked = time.time()
    device.iin.needTime = True
    assert asked - 0.001 <= await rig.until(lambda: device.clock_set_ms) / 1000 <= time.time()


@pytest.mark.parametrize(
    ("close_index", "invert_open", "controls"),
    [(7, False, ["off", "on"]), (8, True, ["on", "on"]), (8, False, [])],
    ids=["one index", "two that are both latched on", "two"],
)
async def test_a_latch_works_or_is_refused_with_the_reason(rig, close_index, invert_open, controls):
    port = rig.port("dnp3")
    device = port.add(["s0"])
    changes = {"open": {"type": "latch", "invert": invert_open}, "close": {"type": "latch", "index": close_index}}
    rig.start([point.model_copy(update=changes.get(point.signal)) for point in device.points(port.cable.address)])
    await rig.shows("switch/s0/status", position="closed")
    reasons = [await rig.command("s0", action) for action in ("open", "close")]
    assert [how for _, how in device.controls] == controls
    assert reasons == [None, None] if controls else all("latch on two indexes" in reason for reason in reasons)
    assert rig.heard("switch/s0/status")[-1].get("blocked") == reasons[0]


@pytest.mark.parametrize(
    ("signal", "type", "invert", "code"),
    [
        ("open", "trip_close", False, "81"),
        ("close", "trip_close", False, "41"),
        ("open", "latch", False, "04"),
        ("close", "latch", False, "03"),
        ("close", "latch", True, "04"),
        ("open", "pulse", False, "01"),
    ],
)
def test_control_codes(signal, type, invert, code):
    block = objects.control_block(Point(id="a", signal=signal, type=type, index=258, outstation="rtu:1", invert=invert))
    assert block.hex(" ").startswith(f"0c 01 28 01 00 02 01 {code} 01")
    assert len(block) == 3 + 2 + 2 + 11


def test_only_a_plain_online_point_is_good():
    assert [flags for flags in range(64) if objects.flaw("binary", flags) is None] == [1]
    assert [flags for flags in range(128) if objects.flaw("analog", flags) is None] == [1]


@pytest.mark.parametrize("variation", [2, 3], ids=["absolute", "relative"])
async def test_buffered_events_keep_their_own_times(rig, monkeypatch, variation):
    """opendnp3's binding cannot be set to send times by default, so the polls here name the variation."""
    monkeypatch.setattr(objects, "EVENT_CLASSES", bytes([2, variation, 6, 4, variation, 6]))
    port = rig.port("dnp3")
    device = port.add()
    device.set("s0", "indicator", 1, at=1_700_000_000.125)
    device.set("s0", "position", OPEN, at=1_700_000_001)
    device.set("s0", "indicator", 0, at=1_700_000_100)
    rig.start(device.points(port.cable.address))
    await rig.shows("switch/s0/indicator", history=False)
    assert rig.heard("switch/s0/indicator")[:2] == [
        {"state": "fault", "unread": False, "history": True, "time": "2023-11-14T22:13:20.125000Z"},
        {"state": "clear", "unread": False, "history": True, "time": "2023-11-14T22:15:00Z"},
    ]
    assert rig.heard("switch/s0/status")[0].items() >= {"position": "open", "time": "2023-11-14T22:13:21Z"}.items()


@pytest.mark.parametrize(("group", "variation"), [(1, 1), (3, 1), *((30, each) for each in range(2, 7))])
async def test_each_static_variation_is_read(rig, monkeypatch, group, variation):
    """Devices differ in what they send by default: packed bits, values with no flags, short and floating ones."""
    ask = [bytes([each, variation if each == group else 0, 6]) for each in (1, 3, 30)]
    monkeypatch.setattr(dnp3, "_WAYS_TO_READ", [lambda _: ask])
    device = await rig.one_device("dnp3")
    for signal, value in [("position", OPEN), ("indicator", 1), ("current_a", 120)]:
        device.set("s0", signal, value, event=False)
    answers = await rig.scan("s0")
    await rig.shows("switch/s0/measurement", current_a=120)
    await rig.shows("switch/s0/status", position="open", blocked=None)
    assert answers["switch/s0/indicator"]["state"] == "fault"
