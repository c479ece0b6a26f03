"""The simulated stations: through the gateway, and for 104, with c104 as the controlling station."""

import asyncio
from types import SimpleNamespace

import c104
import pytest

from restorer.errors import InputError
from restorer.wire import messages as m
from restorer.wire.gateway.points import read_points
from simulator.stations.station import station
from tests.gateway.rig import both, rig  # noqa: F401 (fixture)
from tests.support.grids import grid
from tests.support.processes import eventually, free_port

# Enough switches for indexes over 255, and for answers of several fragments.
NETWORK = grid("S -B0- a " + " ".join(f"-s{n}- b{n}" for n in range(100)))


def report(subject, message):
    return SimpleNamespace(subject=subject, message=message)


@both
async def test_each_kind_of_report_comes_out_of_the_gateway_as_it_went_in(rig, protocol, tmp_path):  # noqa: F811
    def on_command(switch, action):
        moves.append((switch, action))
        return switch != "s1"

    moves, address = [], f"127.0.0.1:{free_port()}"
    async with station(NETWORK, protocol, address, tmp_path / "p.csv", on_command, {"s9"}) as devices:
        for switch in ("B0", "s1", "s99"):
            for first in (
                m.SwitchStatus(position="closed"),
                m.Tag(active=False),
                m.Indicator(state="clear"),
                m.Measurement(current_a=1),
            ):
                devices.carry(report(switch, first))
        devices.carry(report("S.source", m.SourceStatus(available=True)))
        rig.start([p for p in read_points(tmp_path / "p.csv", NETWORK) if p.id in ("B0", "s1", "s99", "S.source")])
        await rig.shows("switch/s99/status", position="closed")
        assert await rig.command("s99", "open") is None
        assert "the device" in await rig.command("s1", "close")
        assert moves == [("s99", "open"), ("s1", "close")]
        for topic, message in [
            ("switch/B0/status", m.SwitchStatus(position="open", lockout=True, cause="under_frequency")),
            ("switch/s1/status", m.SwitchStatus(position="open", cause="operator", blocked="local control")),
            ("switch/s99/indicator", m.Indicator(state="fault")),
            ("switch/s99/indicator", m.Indicator(state="failed")),
            ("switch/B0/measurement", m.Measurement(current_a=120.25)),
            ("switch/s1/tag", m.Tag(active=True)),
            ("switch/s1/status", m.SwitchStatus(position="unknown")),
            ("source/S.source/status", m.SourceStatus(available=False)),
        ]:
            assert devices.carry(report(topic.split("/")[1], message))
            await rig.shows(topic, **message.model_dump(exclude_none=True))
        assert not devices.carry(report("s9", m.SwitchStatus(position="open"))), "it is left to a real device"
        assert not devices.carry(report("B0", m.FaultReport(location="b1")))

        devices.set_reachable(False)
        await rig.shows("switch/B0/status", position="unknown")
        for state in ("clear", "fault", "clear"):
            devices.carry(report("B0", m.Indicator(state=state)))
        devices.set_reachable(True)
        await rig.shows("switch/B0/indicator", state="clear", history=False)
        assert [each["state"] for each in rig.heard("switch/B0/indicator") if each["history"]] == ["fault", "clear"]


async def test_another_stack_reads_and_commands_the_104_station(tmp_path):
    moves, port = [], free_port()
    async with station(
        NETWORK, "iec104", f"127.0.0.1:{port}", tmp_path / "p.csv", lambda *move: not moves.append(move)
    ) as devices:
        devices.carry(report("s1", m.SwitchStatus(position="closed")))
        index = {p.signal: p.index for p in read_points(tmp_path / "p.csv", NETWORK) if p.id == "s1"}
        client = c104.Client(tick_rate_ms=50)
        theirs = client.add_connection("127.0.0.1", port, c104.Init.MUTED).add_station(10)
        position = theirs.add_point(index["position"], c104.Type.M_DP_NA_1)
        control = theirs.add_point(index["open"], c104.Type.C_DC_NA_1, command_mode=c104.CommandMode.SELECT_AND_EXECUTE)
        await asyncio.to_thread(client.start)
        try:
            # Left to itself, c104 sometimes never sends STARTDT.
            await eventually(lambda: theirs.connection.state == c104.ConnectionState.OPEN_MUTED, "the connection")
            await asyncio.to_thread(theirs.connection.unmute)
            await eventually(lambda: theirs.connection.state == c104.ConnectionState.OPEN, "STARTDT")
            assert await asyncio.to_thread(theirs.connection.interrogation, 10, wait_for_response=False)
            await eventually(lambda: position.value == c104.Double.ON, "the position")
            control.value = c104.Double.OFF
            assert await asyncio.to_thread(control.transmit, c104.Cot.ACTIVATION)
        finally:
            await asyncio.to_thread(client.stop)
    assert moves == [("s1", "open")]


@both
async def test_a_taken_port_or_a_bad_address_is_named(mosquitto, protocol, tmp_path):
    for address, cause in [(f"127.0.0.1:{mosquitto.port}", "in use"), ("127.0.0.1", "HOST:PORT")]:
        with pytest.raises(InputError, match=cause):
            async with station(NETWORK, protocol, address, tmp_path / "p.csv", print):
                pass
