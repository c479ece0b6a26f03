"""Every bundled drill between real processes on Mosquitto: over MQTT alone, and through each field protocol."""

import contextlib
import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from restorer.cli.scenarios import bundled
from tests.support.brokers import Mosquitto, Recorder
from tests.support.processes import Process, free_port, wait_until

WAYS = ("mqtt", "dnp3", "iec104")
LONGEST_S = 900


def run_drill(name, way, folder):
    network, points = json.loads(bundled("drills")[name].read_text())["network"], folder / "points.csv"
    folder.mkdir()
    with contextlib.ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder))

        def start(*arguments):
            process = Process([*arguments, "--broker", broker.url], folder / arguments[0])
            stack.callback(process.kill)
            return process

        watcher = stack.enter_context(contextlib.closing(Recorder(broker.settings, "restorer/v1/+/agent/status")))
        start("serve", network, "--test-system")
        watcher.wait_for("#", lambda status: status["state"] == "ready", patience_s=LONGEST_S)
        rig = [] if way == "mqtt" else [f"--{way}", f"127.0.0.1:{free_port()}", "--points", points]
        drill = start("drill", name, "--json", *rig)
        if rig:
            wait_until(lambda: not drill.running or (points.exists() and points.read_text()), "the point list")
            start("gateway", network, points)
        assert drill.wait(LONGEST_S) in (0, 1), drill.stderr
        return json.loads(drill.stdout)


@pytest.mark.long
@pytest.mark.parametrize("name", bundled("drills"))
def test_a_drill_ends_alike_over_mqtt_and_each_protocol(name, tmp_path):
    with ThreadPoolExecutor(len(WAYS)) as pool:
        scores = dict(zip(WAYS, pool.map(lambda way: run_drill(name, way, tmp_path / way), WAYS), strict=True))
    # The order of the storm's events and steps depends on the machine's pace, and with it the count of operations.
    endings = {
        way: (score["failures"], score["losses"]["unserved_kw"], name == "storm" or score["operations"])
        for way, score in scores.items()
    }
    assert endings == dict.fromkeys(WAYS, ([], *endings["mqtt"][1:]))
