"""What holds in both protocols, against opendnp3 and c104, over TCP and a real broker."""

import asyncio
import time

import pytest

from restorer.errors import InputError
from restorer.settings import BrokerSettings
from restorer.wire.gateway.points import Point
from restorer.wire.gateway.service import Gateway
from restorer.wire.gateway.settings import GatewaySettings
from tests.deploy.site import make_site
from tests.gateway.cable import Cable
from tests.gateway.peers import CLOSED, INDETERMINATE, INTERMEDIATE, OPEN
from tests.gateway.rig import PREFIX, both

QUICK = {"timeout_s": 0.5, "retries": 1, "t1_s": 2, "t2_s": 1, "t3_s": 0.3}


@both
async def test_each_change_is_reported_however_brief(rig, protocol):
    device = await rig.one_device(protocol)
    before = len(rig.heard("switch/s0/status"))
    for signal, value in [("position", OPEN), ("position", CLOSED), ("position", OPEN), ("lockout", 1)]:
        device.set("s0", signal, value)
    await rig.shows("switch/s0/status", lockout=True)
    assert [status["position"] for status in rig.heard("switch/s0/status")[before:]] == [
        "open",
        "closed",
        "open",
        "open",
    ]
    for signal, value, flaw, topic, fields in [
        ("indicator", 1, None, "indicator", {"state": "fault"}),
        ("indicator", 0, "stale", "indicator", {"state": "failed", "unread": False}),
        ("current_a", 120, None, "measurement", {"current_a": 120}),
        ("tag", 1, None, "tag", {"active": True}),
        ("local", 1, None, "status", {"blocked": "local control"}),
        ("position", CLOSED, "forced", "status", {"position": "unknown"}),
        ("position", CLOSED, None, "status", {"position": "closed"}),
        ("position", INDETERMINATE, None, "status", {"position": "unknown"}),
    ]:
        device.set("s1", signal, value, flaw)
        await rig.shows(f"switch/s1/{topic}", **fields)


@both
async def test_a_scan_is_answered_by_a_new_reading_of_the_switches_that_it_names(rig, protocol):
    device = await rig.one_device(protocol)
    device.set("s0", "indicator", 1, event=False)
    scan = rig.ask("s0", "of another gateway")
    await rig.until(lambda: len(rig.answers(scan)) == 4)
    assert rig.answers(scan)["switch/s0/indicator"]["state"] == "fault"
    assert {topic.split("/")[1] for topic in rig.answers(scan)} == {"s0"}
    everything = rig.ask()
    await rig.until(lambda: len(rig.answers(everything)) == 8)


@both
async def test_a_scan_reads_the_sources_that_it_names(rig, protocol):
    port = rig.port(protocol)
    device, as_source = port.add(), {"id": "grid", "signal": "available"}
    points = device.points(port.cable.address)
    rig.start([p.model_copy(update=as_source) if (p.id, p.signal) == ("s1", "local") else p for p in points])
    await rig.shows("source/grid/status", available=False)
    assert "source/grid/status" not in await rig.scan("s0")
    device.set("s1", "local", 1, event=False)
    scan = rig.ask("s0", sources=["grid"])
    await rig.until(lambda: "source/grid/status" in rig.answers(scan))
    assert rig.answers(scan)["source/grid/status"]["available"]


@both
async def test_commands_move_the_right_switch_once(rig, protocol):
    rig.send("s0", "open", retain=True)
    device = await rig.one_device(protocol)
    for id, switch, action, position in [("a", "s1", "open", "open"), ("b", "s1", "close", "closed")]:
        assert await rig.command(switch, action, id) is None
        await rig.shows(f"switch/{switch}/status", position=position)
    assert await rig.command("s1", "open", "a") is None, "a repeat gets the first answer"
    rig.send("s9", "open")
    rig.recorder.publish(f"{PREFIX}switch/s0/command", "junk")
    assert await rig.command("s0", "open", life_s=-1) == "the command has expired"
    device.refuses = True
    assert "the device" in await rig.command("s0", "open")
    assert device.controls == [("s1", "off"), ("s1", "on")]
    assert [answer["temporary"] for answer in rig.heard("switch/s0/answer")] == [True, False]
    assert not rig.heard("switch/s9/answer")


@both
@pytest.mark.parametrize(
    ("signal", "value", "flaw", "reason"),
    [
        ("tag", 1, None, "it is tagged at the device"),
        ("tag", 1, "forced", "it is tagged at the device"),
        ("tag", 0, "forced", "its tag point cannot be trusted"),
        ("local", 1, None, "local control"),
        ("local", 0, "stale", "its local point cannot be trusted"),
        ("position", CLOSED, "invalid", "its position is unknown"),
    ],
)
async def test_an_interlock_that_sent_no_event_still_stops_a_command(rig, protocol, signal, value, flaw, reason):
    device = await rig.one_device(protocol)
    device.set("s0", signal, value, flaw, event=False)
    assert reason in await rig.command("s0", "open", "again")
    assert not device.controls
    device.set("s0", signal, CLOSED if signal == "position" else 0, event=False)
    assert await rig.command("s0", "open", "again") is None, "a refused command has not spent its id"


@both
async def test_a_tag_that_was_never_read_as_good_blocks_its_switch(rig, protocol):
    device = await rig.one_device(protocol, unset=["tag"])
    assert "its tag point cannot be trusted" in rig.heard("switch/s0/status")[-1]["blocked"]
    assert "its tag point cannot be trusted" in await rig.command("s0", "open")
    assert not device.controls
    assert not rig.heard("switch/s0/tag")


@both
async def test_a_command_that_expires_after_its_select_is_not_operated(rig, protocol):
    device = await rig.one_device(protocol)
    expires = time.time() + 1
    select = bytes([12, 1, 0x28]) if protocol == "dnp3" else bytes([46, 1, 7])  # in its confirmation
    rig.cable.lose = lambda data: select in data and time.sleep(max(0, expires + 0.1 - time.time()))
    assert await rig.command("s0", "open", life_s=expires - time.time()) == "the command has expired"
    assert not device.controls


@both
async def test_a_command_whose_reply_is_lost_is_never_operated_again(rig, protocol):
    device = await rig.one_device(protocol, QUICK)
    device.moves, rig.cable.lose = False, lambda data: bool(device.controls) and rig.cable.connections == 1
    rig.send("s0", "open", "lost")
    await rig.until(lambda: "unknown" in [status["position"] for status in rig.heard("switch/s0/status")])
    await rig.shows("switch/s0/status", position="closed")
    rig.send("s0", "open", "lost")
    assert await rig.command("s1", "open") is None
    assert device.controls == [("s0", "off"), ("s1", "off")]
    assert not rig.heard("switch/s0/answer")


@both
async def test_a_commanded_switch_may_travel_for_a_time_only(rig, protocol):
    device = await rig.one_device(protocol, {"travel_s": 1.0})
    device.moves, began = False, time.monotonic()
    assert await rig.command("s0", "open") is None
    device.set("s0", "position", INTERMEDIATE)
    await rig.shows("switch/s0/status", position="unknown")
    assert time.monotonic() - began >= 1.0


@both
@pytest.mark.parametrize("how", ["cut", "mute"])
async def test_a_lost_link_makes_all_unknown_until_it_is_back(rig, protocol, how):
    device = await rig.one_device(protocol, QUICK)
    getattr(rig.cable, how)()
    await rig.shows("switch/s0/status", position="unknown")
    assert (await rig.scan("s0"))["switch/s0/indicator"].items() >= {"state": "failed", "unread": True}.items()
    assert await rig.command("s0", "open", "again") == "there is no link to the device"
    assert rig.heard("switch/s0/answer")[-1]["temporary"]
    device.set("s1", "position", OPEN)
    rig.cable.mend()
    await rig.shows("switch/s1/status", position="open", history=False)
    assert not device.controls
    assert await rig.command("s0", "open", "again") is None
    await rig.stop()
    await rig.shows("switch/s1/status", position="unknown")


@both
@pytest.mark.parametrize("noticed", [True, False])
async def test_a_change_while_the_broker_is_away_is_not_lost(rig, protocol, mosquitto, noticed):
    port = rig.port(protocol)
    device = port.add()
    with Cable(mosquitto.port) as to_broker:
        rig.broker = BrokerSettings(url=f"mqtt://{to_broker.address}")
        rig.start(device.points(port.cable.address))
        await rig.shows("switch/s0/indicator", state="clear")
        to_broker.cut() if noticed else to_broker.mute()
        await rig.until(lambda: not noticed or to_broker.connections > 1)
        device.set("s0", "indicator", 1)
        device.set("s0", "indicator", 0)
        await asyncio.sleep(0.3)
        to_broker.cut()
        await rig.until(lambda: to_broker.connections > 1)
        to_broker.mend()
        await rig.until(lambda: "fault" in [each["state"] for each in rig.heard("switch/s0/indicator")])
        await rig.shows("switch/s0/indicator", state="clear", history=False)
        await rig.stop()


@both
async def test_after_a_restart_it_says_that_events_were_lost_and_reads_all_again(rig, protocol):
    device = await rig.one_device(protocol)
    before = len(rig.heard("link/lost"))
    device.set("s1", "position", OPEN, event=False)
    device.restart()
    await rig.shows("switch/s1/status", position="open")
    assert [lost["events"] for lost in rig.heard("link/lost")[before:]] == [["s0", "s1"]]


@both
async def test_devices_share_a_port_and_one_that_is_absent_holds_no_other_up(rig, protocol):
    port = rig.port(protocol)
    first, second = port.add(["s0"], address=3), port.add(["s1"], address=4)
    absent = [point.model_copy(update={"id": "s2", "address": 5}) for point in second.points(port.cable.address)]
    # The absent one is not even given up within the test's patience.
    rig.start(
        [*absent, *first.points(port.cable.address), *second.points(port.cable.address)], timeout_s=999, turn_s=0.1
    )
    for switch in ("s0", "s1"):
        await rig.shows(f"switch/{switch}/status", position="closed")
        assert await rig.command(switch, "open") is None
        await rig.shows(f"switch/{switch}/status", position="open")
    assert (first.controls, second.controls, port.cable.connections) == ([("s0", "off")], [("s1", "off")], 1)


async def test_one_list_holds_both_protocols_and_a_silent_device_delays_no_other(rig):
    ports = [rig.port("dnp3"), rig.port("dnp3"), rig.port("iec104")]
    devices = [port.add([f"s{n}"]) for n, port in enumerate(ports)]
    ports[0].cable.mute()
    rig.start(
        [p for port, each in zip(ports, devices, strict=True) for p in each.points(port.cable.address)], timeout_s=999
    )
    for switch in ("s1", "s2"):
        await rig.shows(f"switch/{switch}/status", position="closed")
        assert await rig.command(switch, "open") is None


@both
async def test_tls_needs_each_side_to_trust_the_other(rig, protocol, tmp_path):
    make_site(tmp_path / "site")
    device_files = [tmp_path / "site/broker" / name for name in ("ca.crt", "broker.crt", "broker.key")]
    port = rig.port(protocol, tls=device_files)
    points, field = port.add().points(port.cable.address, tls=True), tmp_path / "site/field"
    ours = {"ca_file": field / "ca.crt", "cert_file": field / "client.crt", "key_file": field / "client.key"}
    for lacking in ({"ca_file": None}, {"cert_file": None, "key_file": None}):
        rig.recorder.messages.clear()
        rig.start(points, **ours | lacking)
        await rig.shows("switch/s0/status", position="unknown")
        await rig.stop()
        assert "closed" not in [status["position"] for status in rig.heard("switch/s0/status")]
    rig.start(points, **ours)
    await rig.shows("switch/s1/status", position="closed")
    assert await rig.command("s0", "open") is None


async def test_a_list_with_only_a_switchs_indicator_leaves_its_commands_to_another_gateway(rig):
    port = rig.port("dnp3")
    rig.start([p for p in port.add().points(port.cable.address) if p.id == "s0" or p.signal == "indicator"])
    await rig.shows("switch/s1/indicator", state="clear")
    rig.send("s1", "open")
    assert await rig.command("s0", "open") is None
    assert not rig.heard("switch/s1/answer")


def test_a_list_too_long_for_a_will_is_refused(mosquitto):
    points = [
        Point(id=f"{n:0100}", signal="position", type="binary", index=n, outstation="127.0.0.1:20000")
        for n in range(700)
    ]
    with pytest.raises(InputError, match="split it between gateways"):
        Gateway("test", points, mosquitto.settings, GatewaySettings())
