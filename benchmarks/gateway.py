"""One gateway process against many DNP3 outstations on opendnp3, each on a port of its own, with Mosquitto.

One outstation takes the connection and never answers. It prints the gateway's share of a core, and how long a change
at another outstation takes to reach the broker.

On a busy machine the gateway falls behind, and so uses less. `pace` is the share of the due requests that it made,
and `cores_at_full_pace` is its CPU time scaled to all of them. The delays mean little unless `pace` is near 1.

    python -m benchmarks.gateway [--outstations 2000] [--seconds 40] [--unsolicited]
"""

import argparse
import json
import os
import random
import resource
import socket
import statistics
import tempfile
import time
from pathlib import Path

import opendnp3
import psutil

from restorer.wire.gateway.points import write_points
from restorer.wire.gateway.settings import GatewaySettings
from tests.gateway.peers import Dnp3Port
from tests.support.brokers import Mosquitto, Recorder
from tests.support.grids import grid_data
from tests.support.processes import Process, wait_until


def start_outstations(manager, folder, count, silent_port, unsolicited):
    """Writes their network and point list. The first is listed at the silent port."""
    devices, points = [], []
    for number in range(count):
        port = Dnp3Port(manager)
        devices.append((port, port.add(["s0"], unsolicited=unsolicited, events=20)))
        where = f"127.0.0.1:{port.port if number else silent_port}"
        points += [point.model_copy(update={"id": f"s{number}"}) for point in devices[-1][1].points(where)]
    write_points(folder / "points.csv", points)
    (folder / "network.json").write_text(json.dumps(grid_data("S " + " ".join(f"-s{n}- b{n}" for n in range(count)))))
    return devices


def measure(folder: Path, count: int, seconds: float, unsolicited: bool) -> dict[str, object]:
    with Mosquitto(folder, "max_queued_messages 100000") as broker, socket.create_server(("127.0.0.1", 0)) as silent:
        recorder = Recorder(broker.settings, "restorer/v1/test/switch/+/indicator")  # first: it needs a low file number
        manager = opendnp3.DNP3Manager(1)
        devices = start_outstations(manager, folder, count, silent.getsockname()[1], unsolicited)
        arguments = ["gateway", folder / "network.json", folder / "points.csv", "--broker", broker.settings.url]
        gateway = Process(arguments, folder / "gateway")
        try:
            wait_until(lambda: gateway.stderr.count("connected to the device") >= count - 1, "every outstation")
            time.sleep(5)
            process, delays = psutil.Process(gateway.popen.pid), []
            began, cpu_s = time.monotonic(), sum(process.cpu_times()[:2])
            responses = sum(device.responses for _, device in devices)
            for number in random.Random(0).sample(range(1, count), count - 1):
                if time.monotonic() > began + seconds:
                    break
                since, changed = len(recorder.messages), time.monotonic()
                devices[number][1].set("s0", "indicator", 1)
                wanted = f"restorer/v1/test/switch/s{number}/indicator"
                while not any(each.topic == wanted and b"fault" in each.payload for each in recorder.messages[since:]):
                    assert time.monotonic() < changed + 60, "a change never arrived"
                    time.sleep(0.005)
                delays.append(time.monotonic() - changed)
                time.sleep(0.1)
            cpu_s, wall_s = sum(process.cpu_times()[:2]) - cpu_s, time.monotonic() - began
            responses = sum(device.responses for _, device in devices) - responses
            settings = GatewaySettings().paced(count, count)
            # A reading of every value is two requests: one for events, and one for the values.
            due_per_s = (count - 1) * (2 / settings.integrity_s + (0 if unsolicited else 1 / settings.poll_s))
            pace = min(1.0, responses / (due_per_s * wall_s))
            return {
                "outstations": count,
                "unsolicited": unsolicited,
                "poll_period_s": settings.poll_s,
                "integrity_period_s": settings.integrity_s,
                "cores": round(cpu_s / wall_s, 2),
                "pace": round(pace, 2),
                "cores_at_full_pace": round(cpu_s / wall_s / pace, 2),
                "memory_mb": round(process.memory_info().rss / 1e6),
                "changes": len(delays),
                "median_delay_s": round(statistics.median(delays), 3),
                "longest_delay_s": round(max(delays), 3),
                "links_lost": gateway.stderr.count("no link to the device"),
                "machine_load": round(os.getloadavg()[0], 1),
            }
        finally:
            gateway.kill()
            recorder.close()
            manager.Shutdown()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--outstations", type=int, default=2000)
    parser.add_argument("--seconds", type=float, default=40)
    parser.add_argument("--unsolicited", action="store_true")
    options = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    with tempfile.TemporaryDirectory() as temporary:
        print(json.dumps(measure(Path(temporary), options.outstations, options.seconds, options.unsolicited)))
