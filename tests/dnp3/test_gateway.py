"""The gateway (dnp3py) against the simulator's outstation (opendnp3), over TCP and a real broker."""

import asyncio
import contextlib
import time
from types import SimpleNamespace

import pytest

from restorer.errors import InputError
from restorer.wire import messages as m
from restorer.wire.dnp3.gateway import Gateway, GatewaySettings
from restorer.wire.dnp3.points import Point, read_points
from restorer.wire.dnp3.readings import INTERMEDIATE, ONLINE
from simulator.outstation import outstation
from tests.dnp3.cable import Cable
from tests.support.grids import grid
from tests.support.processes import PATIENCE_S, eventually, free_port

PREFIX = "restorer/v1/test/"
# Enough switches for indexes over 255, and for answers of several fragments.
NETWORK = grid("S " + " ".join(f"-s{n}- b{n}" for n in range(300)))
WATCHED = {"s0", "s1", "s2", "s3", "s4", "s299", "S.source"}


class Rig:
    def __init__(self, recorder):
        self.recorder, self.moves, self.blocked, self.count = recorder, [], set(), 0

    def set(self, subject, message):
        return self.station.carry(SimpleNamespace(subject=subject, message=message))

    def on_command(self, switch, action):
        self.moves.append((switch, action))
        if switch not in self.blocked:
            self.set(switch, m.SwitchStatus(position="open" if action == "open" else "closed"))
        return switch not in self.blocked

    def heard(self, topic):
        return [message.data for message in self.recorder.messages if message.topic == PREFIX + topic]

    async def shows(self, topic, **fields):
        await eventually(lambda: any(last.items() >= fields.items() for last in self.heard(topic)[-1:]), topic)

    def send(self, switch, action, id, life_s=100, retain=False):
        body = m.Command(id=id, action=action, expires=m.moment(time.time() + life_s))
        self.recorder.publish(f"{PREFIX}switch/{switch}/command", body.model_dump_json(), retain)

    async def command(self, switch, action, life_s=100):
        self.count += 1
        self.send(switch, action, str(self.count), life_s)
        await self.shows(f"switch/{switch}/answer", id=str(self.count))
        return self.heard(f"switch/{switch}/answer")[-1].get("reason")


@pytest.fixture
def timeout_s():
    return PATIENCE_S


@pytest.fixture
async def rig(mosquitto, record, tmp_path, timeout_s):
    rig, port = Rig(record(mosquitto)), free_port()
    rig.send("s2", "open", "kept by the broker", retain=True)
    async with outstation(NETWORK, f"127.0.0.1:{port}", tmp_path / "p.csv", rig.on_command, {"s9"}) as rig.station:
        for switch in ("s0", "s1", "s2", "s299"):
            rig.set(switch, m.SwitchStatus(position="closed"))
        with Cable(port) as rig.cable:
            points = read_points(tmp_path / "p.csv", NETWORK)
            points = [p.model_copy(update={"outstation": rig.cable.address}) for p in points if p.id in WATCHED]
            points = [p for p in points if p.id != "s4" or p.signal == "indicator"]
            settings = GatewaySettings(poll_s=0.02, integrity_s=1000, timeout_s=timeout_s, travel_s=1000)
            rig.task = asyncio.create_task(Gateway("test", points, mosquitto.settings, settings).run())
            await rig.station.wait_for_master()
            await rig.shows("switch/s299/status", position="closed")
            yield rig
            rig.task.cancel()
            with contextlib.suppress(asyncio.CancelledError):
                await rig.task


async def test_each_kind_of_report_comes_out_as_it_went_in(rig):
    reports = [
        ("switch/s0/status", m.SwitchStatus(position="open", lockout=True)),
        ("switch/s0/indicator", m.Indicator(state="fault")),
        ("switch/s0/indicator", m.Indicator(state="failed")),
        ("switch/s299/measurement", m.Measurement(current_a=120.25, p_kw=-1500.5, q_kvar=0)),
        ("switch/s1/tag", m.Tag(active=True, reason="tagged at the device")),
        ("switch/s1/status", m.SwitchStatus(position="unknown")),
        ("source/S.source/status", m.SourceStatus(available=False)),
    ]
    for topic, message in reports:
        assert rig.set(topic.split("/")[1], message)
        await rig.shows(topic, **message.model_dump(exclude_none=True))
    assert not rig.set("s9", m.SwitchStatus(position="open")), "it is left to a real device"
    assert not rig.set("s0", m.FaultReport(location="b1"))


async def test_a_trip_and_reclose_between_two_polls_is_seen(rig):
    before = len(rig.heard("switch/s0/status"))
    rig.set("s0", m.SwitchStatus(position="open"))
    rig.set("s0", m.SwitchStatus(position="closed"))
    await eventually(
        lambda: [status["position"] for status in rig.heard("switch/s0/status")[before:]] == ["open", "closed"]
    )


async def test_commands_move_the_right_switch_once(rig):
    for switch, action, position in [("s299", "open", "open"), ("s0", "open", "open"), ("s299", "close", "closed")]:
        assert await rig.command(switch, action) is None
        await rig.shows(f"switch/{switch}/status", position=position)
    rig.send("s299", "open", "1")
    rig.send("s9", "open", "of another gateway")
    rig.recorder.publish(f"{PREFIX}switch/s0/command", "junk")
    assert await rig.command("s1", "open", life_s=-1) == "the command has expired"
    assert await rig.command("s3", "open") == "its position is unknown"
    assert rig.moves == [("s299", "open"), ("s0", "open"), ("s299", "close")]
    assert not rig.heard("switch/s9/answer")
    rig.blocked.add("s1")
    assert await rig.command("s1", "open") == "the device answers BLOCKED to operate"


async def test_a_list_with_only_a_switchs_indicator_leaves_its_commands_to_another_gateway(rig):
    rig.send("s4", "open", "of another gateway")
    assert await rig.command("s0", "open") is None
    assert not rig.heard("switch/s4/answer")


async def test_a_switch_that_is_tagged_at_the_device_is_not_operated(rig, monkeypatch):
    rig.set("s0", m.Tag(active=True))
    assert await rig.command("s0", "open") == "it is tagged at the device"
    with monkeypatch.context() as bad_flag:
        bad_flag.setattr("simulator.outstation.ONLINE", 0)
        rig.set("s0", m.Tag(active=False))
    assert await rig.command("s0", "open") == "it is tagged at the device"
    assert not rig.moves
    rig.set("s0", m.Tag(active=False))
    assert await rig.command("s0", "open") is None


async def test_after_lost_events_all_is_read_again_before_a_command(rig):
    """Nothing is awaited until the command is sent, so the gateway meets it and the overflow together."""
    rig.set("s0", m.SwitchStatus(position="unknown"))
    for position in ("open", "closed") * 600:
        rig.set("s5", m.SwitchStatus(position=position))
    assert await rig.command("s0", "open") == "its position is unknown"
    assert not rig.moves


async def test_a_switch_that_has_arrived_may_no_longer_stand_between_positions(rig, monkeypatch):
    assert await rig.command("s0", "open") is None
    await rig.shows("switch/s0/status", position="open")
    monkeypatch.setattr("simulator.outstation.INDETERMINATE", INTERMEDIATE)
    monkeypatch.setattr("simulator.outstation.COMM_LOST", ONLINE)
    rig.set("s0", m.SwitchStatus(position="unknown"))
    rig.set("s1", m.SwitchStatus(position="open"))
    await rig.shows("switch/s1/status", position="open")
    assert rig.heard("switch/s0/status")[-1]["position"] == "unknown"


@pytest.mark.parametrize(("how", "timeout_s"), [("cut", PATIENCE_S), ("mute", 3)])
async def test_a_lost_link_makes_positions_unknown_and_old_events_are_not_replayed(rig, how):
    getattr(rig.cable, how)()
    await rig.shows("switch/s0/status", position="unknown")
    assert await rig.command("s0", "open") == "there is no link to the device"
    before = len(rig.heard("switch/s1/status"))
    for position in ("open", "closed", "open"):
        rig.set("s1", m.SwitchStatus(position=position))
    rig.cable.mend()
    await rig.shows("switch/s299/status", position="closed")
    assert [status["position"] for status in rig.heard("switch/s1/status")[before:]] == ["open"]
    assert not rig.moves


async def test_all_is_said_again_on_request_and_is_unknown_once_the_gateway_leaves(rig):
    before = len(rig.heard("switch/s0/status"))
    rig.recorder.publish(f"{PREFIX}agent/resync", m.Resync(time=m.moment(time.time())).model_dump_json())
    await eventually(lambda: rig.heard("switch/s0/status")[before:] == [{"position": "closed", "lockout": False}])
    rig.task.cancel()
    await rig.shows("switch/s0/status", position="unknown")


def test_a_list_too_long_for_a_will_is_refused(mosquitto):
    points = [
        Point(id=f"{n:0100}", signal="position", type="binary", index=n, outstation="127.0.0.1:20000")
        for n in range(700)
    ]
    with pytest.raises(InputError, match="split it between gateways"):
        Gateway("test", points, mosquitto.settings, GatewaySettings())


async def test_a_taken_port_or_a_bad_address_is_named(mosquitto, tmp_path):
    for address, cause in [(f"127.0.0.1:{mosquitto.port}", "in use"), ("127.0.0.1", "HOST:PORT")]:
        with pytest.raises(InputError, match=cause):
            async with outstation(NETWORK, address, tmp_path / "p.csv", print):
                pass
