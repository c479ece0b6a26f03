"""Every bundled drill between real processes on Mosquitto: over MQTT alone, and through each field protocol."""

import contextlib
import json
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor

import pytest

from restorer.cli.scenarios import bundled
from tests.gateway.cable import Cable
from tests.support.brokers import Mosquitto, Recorder
from tests.support.processes import Process, free_port, wait_until

WAYS = ("mqtt", "dnp3", "iec104", "dnp3-cut", "iec104-cut")
CUT_S = 4.0
LONGEST_S = 900  # for one drill


def drills_by_network():
    names = defaultdict(list)
    for name, path in bundled("drills").items():
        # A running agent keeps the real clock. It sees neither a drill's time of day nor the hours that are skipped.
        if "start" not in (drill := json.loads(path.read_text())) and name != "cold-load":
            names[drill["network"]].append(name)
    return names


def cut_after_each_first_command(drill, cable, watcher):
    def has_ended():
        return not drill.running or drill.stdout.count("\n") > ended

    while drill.running:
        ended, answers = drill.stdout.count("\n"), len(watcher.heard("+/+/+/switch/+/answer"))
        wait_until(lambda n=answers: has_ended() or watcher.heard("+/+/+/switch/+/answer")[n:], patience_s=LONGEST_S)
        if not has_ended():
            cable.cut()
            time.sleep(CUT_S)
            cable.mend()
        wait_until(has_ended, patience_s=LONGEST_S)


def run_drills(network, names, way, folder):
    """One after another, with one agent and one gateway. Gives the scores by name."""
    protocol, points, port = way.removesuffix("-cut"), folder / "points.csv", free_port()
    folder.mkdir()
    with contextlib.ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder))

        def start(*arguments):
            process = Process([*arguments, "--broker", broker.url], folder / arguments[0])
            stack.callback(process.kill)
            return process

        def watch(topic):
            return stack.enter_context(contextlib.closing(Recorder(broker.settings, f"restorer/v1/+/{topic}")))

        agent, answers = watch("agent/status"), watch("switch/+/answer")
        # A running agent keeps its own planning options.
        config = folder / "agent.toml"
        config.write_text(f"[agent.planning]\nvoltage_support = {json.dumps('voltage-support' in names)}")
        start("serve", network, "--test-system", "--config", config)
        agent.wait_for("#", lambda status: status["state"] == "ready", patience_s=LONGEST_S)
        rig = [] if way == "mqtt" else [f"--{protocol}", f"127.0.0.1:{port}", "--points", points]
        drill = start("drill", *names, "--json", *rig)
        if rig:
            wait_until(lambda: not drill.running or (points.exists() and points.read_text()), "points", LONGEST_S)
            cable = stack.enter_context(Cable(port))
            (folder / "wired.csv").write_text(points.read_text().replace(f"127.0.0.1:{port}", cable.address))
            start("gateway", network, folder / "wired.csv")
            if way.endswith("-cut"):
                cut_after_each_first_command(drill, cable, answers)
        assert drill.wait(LONGEST_S * len(names)) in (0, 1), drill.stderr[-2000:]
        return {score["name"]: score for score in map(json.loads, drill.stdout.splitlines())}


def ending(score):
    """The order of the storm's events and steps depends on the machine's pace, and with it the count of operations."""
    return score["failures"], score["losses"]["unserved_kw"], score["name"] == "storm" or score["operations"]


@pytest.mark.long
@pytest.mark.parametrize("network", drills_by_network())
def test_drills_end_alike_over_mqtt_and_each_protocol_even_with_the_link_cut(network, tmp_path):
    names = drills_by_network()[network]
    with ThreadPoolExecutor(len(WAYS)) as pool:
        runs = dict(zip(WAYS, pool.map(lambda way: run_drills(network, names, way, tmp_path / way), WAYS), strict=True))
    endings = {(name, way): ending(runs[way][name]) for name in names for way in WAYS}
    assert endings == {(name, way): ([], *endings[name, "mqtt"][1:]) for name, way in endings}
