"""`restorer commission`: what it finds, and that it changes nothing."""

import asyncio
import json
import socket
import time

import pytest

from restorer.wire.gateway.commissioning import commission
from restorer.wire.gateway.points import write_points
from restorer.wire.gateway.settings import GatewaySettings
from tests.gateway.peers import CLOSED, OPEN
from tests.gateway.rig import both
from tests.support.grids import grid, grid_data
from tests.support.processes import free_port

LAYOUT = "S -s0- a -s1- b -s2- c"
NETWORK = grid(LAYOUT)


async def check(points, **settings):
    result = await commission(NETWORK, points, GatewaySettings(**{"timeout_s": 30} | settings))
    return result, {(point.id, point.signal): point for device in result.devices for point in device.points}


@both
async def test_it_shows_each_point_and_names_what_is_wrong(rig, protocol):
    port = rig.port(protocol)
    device = port.add()
    points = device.points(port.cable.address)
    result, _ = await check(points)
    assert (result.passed, result.unlisted) == (True, ("s2",))

    device.set("s0", "position", OPEN)
    device.set("s0", "current_a", 42)
    device.set("s1", "indicator", 0, "forced")
    result, found = await check([p.model_copy(update={"index": 99}) if p.index == 14 else p for p in points])
    assert not result.passed
    assert {key for key, point in found.items() if point.problem} == {
        ("s0", "position"),
        ("s1", "indicator"),
        ("s1", "tag"),
    }
    assert (found["s0", "position"].value, found["s0", "current_a"].value) == ("open", 42)
    assert "the model has it closed" in found["s0", "position"].problem
    assert found["s1", "indicator"].quality in ("forced at the device", "substituted")
    assert (found["s1", "tag"].quality, found["s1", "open"].quality) == ("missing", "not tried")
    assert not device.controls


@pytest.mark.parametrize("unsolicited", [False, True])
async def test_it_leaves_a_dnp3_device_its_events_and_its_restart(rig, unsolicited):
    port = rig.port("dnp3")
    device = port.add(unsolicited=unsolicited)
    device.iin.needTime = True
    device.set("s0", "indicator", 1)
    device.set("s0", "indicator", 0)
    await check(device.points(port.cable.address))
    assert device.clock_set_ms is None
    rig.start(device.points(port.cable.address))
    await rig.shows("switch/s0/indicator", history=False)
    assert [each["state"] for each in rig.heard("switch/s0/indicator")] == ["fault", "clear", "clear"]
    assert rig.heard("link/lost")


async def test_age_comes_from_a_time_tag(rig):
    port = rig.port("iec104")
    device = port.add()
    device.set("s0", "position", CLOSED, at=time.time() - 500, event=False)
    _, found = await check(device.points(port.cable.address))
    assert 500 <= found["s0", "position"].age_s < 600
    assert port.clock_set is None


@pytest.mark.parametrize(
    ("speaks", "change", "cause"),
    [
        ("dnp3", {"address": 11}, "link address 11 does not answer"),
        ("dnp3", {"protocol": "iec104"}, "does not confirm STARTDT"),
        ("iec104", {"address": 11}, "common address 11"),
        ("iec104", {"protocol": "dnp3"}, "hung up|does not answer"),
    ],
)
async def test_a_device_that_does_not_answer_is_named_with_the_likely_cause(rig, speaks, change, cause):
    port = rig.port(speaks)
    points = [point.model_copy(update=change) for point in port.add().points(port.cable.address)]
    result, _ = await check(points, timeout_s=0.5, retries=0, t1_s=1, t2_s=0.5)
    assert any(text in result.devices[0].problem for text in cause.split("|")), result.devices[0].problem
    assert result.devices[0].device.startswith(port.cable.address)


async def test_the_command_prints_a_table_or_json_and_exits_with_1_on_a_problem(rig, start, tmp_path):
    port = rig.port("dnp3")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", free_port()))
        nobody = f"127.0.0.1:{deaf.getsockname()[1]}"
        device = port.add()
        write_points(tmp_path / "p.csv", device.points(port.cable.address)[:8] + device.points(nobody)[8:])
        (tmp_path / "n.json").write_text(json.dumps(grid_data(LAYOUT)))
        table, data = (
            start("commission", tmp_path / "n.json", tmp_path / "p.csv", *flags) for flags in ([], ["--json"])
        )
        assert [await asyncio.to_thread(process.wait) for process in (table, data)] == [1, 1]
    assert f"{nobody} address 10: nothing listens on port" in table.stdout
    assert "nothing listens" in json.loads(data.stdout)["devices"][1]["problem"]
