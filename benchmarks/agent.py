"""Measure `restorer serve` from outside, on Mosquitto and with its journal on.

latency  from a fault message to its first and final plans, on a quiet link and under a stream of status messages
memory   the process's size over many incidents
"""

import argparse
import contextlib
import itertools
import json
import random
import statistics
import sys
import tempfile
import threading
import time
from pathlib import Path

import psutil

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from restorer.agent.storage.journal import reading
from restorer.cli.common import open_network
from restorer.network.sections import Sections
from restorer.wire import topics as t
from restorer.wire.messages import moment
from tests.support.brokers import Mosquitto, Recorder
from tests.support.processes import Process

PAUSE_S = 0.3  # between incidents, or a fault would queue behind the scan that ended the one before


class Bench(Recorder):
    """The field's side. It keeps only the messages of the incident in hand, each with its time of arrival."""

    def __init__(self, broker, network):
        self.topics, self.sections, self.broker = t.Topics(network.name), Sections(network), broker
        self.arrived, self._news, self._ids, self.rng = [], threading.Condition(), itertools.count(), random.Random(1)
        super().__init__(broker.settings, self.topics.prefix + "plans/+")
        self._client.on_message = self._hear
        self.places = [self.sections.location(s) for s in range(len(self.sections)) if self.sections.load_kw[s] > 0]

    def send(self, topic, id, payload):
        self._client.publish(self.topics.name(topic, id), json.dumps(payload), qos=1)

    def incident(self):
        """A fault and its repair. Gives the milliseconds to the first and the final plans."""
        id, self.arrived = str(next(self._ids)), []
        sent = time.perf_counter()
        self.send(t.FAULT, id, {"location": self.rng.choice(self.places)})
        first, final = self._when(lambda payload: payload), self._when(lambda payload: b'"final":true' in payload)
        self.send(t.FAULT, id, {"active": False})
        self._when(lambda payload: not payload or b'"purpose":"return"' in payload)
        if all(payload for _, payload in self.arrived):  # a fuse has blown, and only a crew can say that it is mended
            self.scan()
            self._when(lambda payload: not payload)
        return 1000 * (first - sent), 1000 * (final - sent)

    def scan(self):
        for switch in self.sections.network.switches:
            self.send(t.STATUS, switch.id, {"position": "closed" if switch.closed else "open"})

    @contextlib.contextmanager
    def streaming(self, per_s):
        """Fresh reports of the switches that a fault does not trip, from a connection of their own."""
        switches = [switch for switch in self.sections.network.switches if not switch.protective]
        stream, stop, count = Recorder(self.broker.settings, "none"), threading.Event(), [0]

        def run():
            began = time.perf_counter()
            while not stop.wait(0.005):
                while count[0] < (time.perf_counter() - began) * per_s and not stop.is_set():
                    switch = switches[count[0] % len(switches)]
                    report = {
                        "position": "closed" if switch.closed else "open",
                        "time": moment(time.time()).isoformat(),
                    }
                    sent = stream._client.publish(self.topics.name(t.STATUS, switch.id), json.dumps(report), qos=1)
                    count[0] += 1
                    if count[0] % 500 == 0:  # so that the rate is that of messages which reached the broker
                        sent.wait_for_publish(60)

        thread = threading.Thread(target=run)
        thread.start()
        try:
            yield count
        finally:
            stop.set()
            thread.join()
            stream.publish("none", "")  # returns once the broker has all before it
            stream.close()

    def _hear(self, _client, _data, message):
        with self._news:
            self.arrived.append((time.perf_counter(), message.payload))
            self._news.notify_all()

    def _when(self, wanted):
        with self._news:
            found = self._news.wait_for(lambda: [at for at, payload in self.arrived if wanted(payload)], 60)
        assert found, "the agent did not answer"
        return found[0]


def spread(times):
    firsts, finals = zip(*times, strict=True)
    return {
        f"{name}_ms": {
            "median": round(statistics.median(each), 1),
            "p95": round(statistics.quantiles(each, n=20, method="inclusive")[-1], 1),
            "max": round(max(each), 1),
        }
        for name, each in (("first", firsts), ("final", finals))
    }


def latency(bench, agent, state, arguments):
    def apart():
        time.sleep(PAUSE_S)
        return bench.incident()

    yield {"load": "quiet", **spread([apart() for _ in range(arguments.faults)])}
    began, processor = time.perf_counter(), sum(agent.cpu_times()[:2])
    with bench.streaming(arguments.rate) as sent:
        times = []
        while len(times) < arguments.faults or time.perf_counter() < began + 10:
            times.append(apart())
    seconds = time.perf_counter() - began
    bench.incident()  # queues behind the whole stream
    processor = sum(agent.cpu_times()[:2]) - processor
    with reading(state) as journal:
        taken = sum(entry.kind == "input" and b'"time"' in entry.payload for entry in journal.trace())
    stream = {
        "status_per_s": round(sent[0] / seconds),
        "lost": sent[0] - taken,
        "cpu_us_each": round(1e6 * processor / taken),
    }
    yield {"load": "stream", **spread(times), **stream, "rss_mb": megabytes(agent)}


def memory(bench, agent, _state, arguments):
    for count in range(1, arguments.incidents + 1):
        bench.incident()
        if count % max(1, arguments.incidents // 10) == 0:
            yield {"incidents": count, "rss_mb": megabytes(agent)}


def megabytes(process):
    return round(process.memory_info().rss / 1e6, 1)


def main():
    measures = {"latency": latency, "memory": memory}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("measure", choices=measures)
    parser.add_argument("--network", help="county for latency, and otherwise tutorial")
    parser.add_argument("--faults", type=int, default=50)
    parser.add_argument("--rate", type=int, default=2000, help="status messages a second")
    parser.add_argument("--incidents", type=int, default=10_000)
    arguments = parser.parse_args()
    name = arguments.network or ("county" if arguments.measure == "latency" else "tutorial")
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder), "max_queued_messages 100000") as broker:
        state = Path(folder, "state")
        agent = Process(["serve", name, "--broker", broker.url, "--state-dir", state], Path(folder, "agent"))
        try:
            with contextlib.closing(Bench(broker, open_network(name))) as bench:
                agent.wait_for_output("ready")
                for line in measures[arguments.measure](bench, psutil.Process(agent.popen.pid), state, arguments):
                    print(json.dumps({"network": name, **line}), flush=True)
        finally:
            agent.stop()


if __name__ == "__main__":
    main()
