"""Run the agent through faults, junk and broker restarts, and watch its memory. Needs Mosquitto; all is on loopback.

Exits with 1 if the agent dies, grows, logs a traceback, acts unsafely or leaves an incident unfinished.
"""

import argparse
import asyncio
import itertools
import json
import math
import secrets
import statistics
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from random import Random

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import psutil

from restorer.cli.common import open_network
from restorer.cli.scenarios import Rig
from restorer.flow.models import full_model
from restorer.logs import configure_logs
from restorer.network.sections import Sections
from restorer.settings import LogSettings
from restorer.wire import messages as m
from restorer.wire import topics as t
from restorer.wire.link import Link
from simulator import scenario as s
from simulator.people import step_in_hand
from tests.support.brokers import Mosquitto
from tests.support.processes import Process

JUNK_PER_S = 20
RESTART_EVERY_S = (20, 70)
PATIENCE_S = 90  # for each half of an incident
MAX_GROWTH_MB = 5.0  # from the second quarter of the run to the last
QUICK_FIELD = s.Behaviour(switch_s=0.2, crew_s=1, reclose_s=0.5, scan_s=10)


def at_rest(incident):
    """Restored, or left waiting for an operator for longer than the agent needs to start by itself."""
    waited_s = time.time() - incident.started.timestamp()
    return incident.phase == "restored" or (incident.phase == "waiting" and waited_s > 10)


class Soak:
    def __init__(self, runner, link, broker, agent, seed):
        self.runner, self.link, self.broker, self.agent = runner, link, broker, agent
        self.field, self.watch, self.rng = runner.field, runner.field.watch, Random(seed)
        self.counts, self.samples = Counter(), []

    async def faults(self):
        """One after another, each from the trip to the return to normal."""
        network, sections = self.field.sections.network, self.field.sections
        at_sources = {sections.locate(f"bus:{source.bus}") for source in network.sources}
        places = [f"bus:{load.bus}" for load in network.loads if sections.locate(f"bus:{load.bus}") not in at_sources]
        while True:
            place = self.rng.choice(places)
            self.runner.act(lambda place=place: self.field.play(s.Fault(location=place)))
            self.counts["faults"] += 1
            await self.operate(lambda: self.watch.incidents and all(map(at_rest, self.watch.incidents.values())))
            self.runner.act(lambda place=place: self.field.play(s.Repair(location=place)))
            await self.operate(lambda: not self.watch.incidents)

    async def operate(self, done):
        """An operator who asks again each second, since a restart may lose a request."""
        for _ in range(PATIENCE_S):
            await asyncio.sleep(1)
            if done():
                return
            for switch in self.watch.snapshot.locks:
                self.request(t.SET_TAG, switch=switch, active=False)
            for id, incident in self.watch.incidents.items():
                plans = self.watch.plans.get(id)
                if any(cause.state == "cleared" for cause in incident.causes):
                    self.request(t.RELEASE, incident=id)
                elif plans and plans.purpose == "return" and plans.plans and not step_in_hand(incident):
                    self.request(t.APPROVE, incident=id, plan=plans.plans[0].id, revision=plans.revision)
        self.counts["unfinished"] += 1
        print(f"unfinished: {[incident.reason for incident in self.watch.incidents.values()]}", file=sys.stderr)

    def request(self, topic, **fields):
        body = topic.model(id=secrets.token_hex(8), by="soak", expires=m.moment(time.time() + 10), **fields)
        if self.link.publish(*self.field.topics.encode(topic, body)) and topic is t.RELEASE:
            # After a restart the agent may be back before the field, whose judge would then miss it.
            self.field.judge.release(self.watch.released_by(body))

    async def junk(self):
        """Each id is new, so that whatever the agent keeps by id would grow."""
        topics = [topic for topic in t.ALL if topic.sender != "agent" and topic is not t.INJECT_FAULT]
        topics.remove(t.RELEASE)  # the simulator listens to it too
        for number in itertools.count():
            sound = {"location": f"no {number}", "position": "open", "state": "fault", "p_kw": 1, "active": True}
            payloads = [json.dumps(sound), self.rng.randbytes(200), "[" * 5000, "", '{"p_kw": NaN}', "null"]
            payload = " " * 100_000 if number % 100 == 0 else self.rng.choice(payloads)
            self.counts["junk"] += self.link.publish(
                self.field.topics.name(self.rng.choice(topics), f"no {number}"), payload
            )
            await asyncio.sleep(1 / JUNK_PER_S)

    async def restarts(self):
        while True:
            await asyncio.sleep(self.rng.uniform(*RESTART_EVERY_S))
            self.broker.stop()
            await asyncio.sleep(self.rng.uniform(0, 3))
            self.broker.start()
            self.counts["restarts"] += 1

    async def measure(self, seconds):
        process, began = psutil.Process(self.agent.popen.pid), time.monotonic()
        while self.agent.running and (minute := (time.monotonic() - began) / 60) < seconds / 60:
            self.samples.append((minute, process.memory_info().rss / 1e6, process.num_fds(), process.num_threads()))
            self.counts["agent_cpu_s"] = round(sum(process.cpu_times()[:2]))
            await asyncio.sleep(2)


async def run(arguments, broker, agent):
    sections = Sections(open_network(arguments.network))
    scenario = s.Scenario(format=s.FORMAT, name="soak", events=(), field=QUICK_FIELD)
    async with (
        Rig().connect(sections, full_model(sections), scenario, broker.settings, lambda _: None) as runner,
        Link(broker.settings, "soak") as link,
    ):
        watch, soak = runner.field.watch, Soak(runner, link, broker, agent, arguments.seed)
        if not await runner.wait_for(lambda: watch.snapshot and watch.heartbeats, 600):
            sys.exit(f"the agent did not start:\n{agent.stderr}")
        async with asyncio.TaskGroup() as group:
            work = [runner.run(math.inf), soak.faults(), soak.junk(), soak.restarts()]
            tasks = [group.create_task(each) for each in work]
            await soak.measure(60 * arguments.minutes)
            for task in tasks:
                task.cancel()
    return soak


def figures(soak, folder):
    count = len(soak.samples)
    quarters = [soak.samples[count * n // 4 : count * (n + 1) // 4] for n in range(4)]
    memory_mb, files, threads = (
        [round(statistics.median(sample[column] for sample in quarter), 1) for quarter in quarters]
        for column in (1, 2, 3)
    )
    result = {
        "minutes": round(soak.samples[-1][0], 1),
        **{name: soak.counts[name] for name in ("faults", "unfinished", "junk", "restarts", "agent_cpu_s")},
        "commands": soak.agent.stderr.count('"kind": "command"'),
        "violations": [str(harm) for harm in soak.field.judge.violations],
        "tracebacks": soak.agent.stderr.count("Traceback"),
        "alive": soak.agent.running,
        "memory_mb_by_quarter": memory_mb,
        "open_files_by_quarter": files,
        "threads_by_quarter": threads,
        "journal_mb": round(sum(path.stat().st_size for path in (folder / "state").iterdir()) / 1e6, 1),
    }
    flat = memory_mb[3] - memory_mb[1] <= MAX_GROWTH_MB and files[3] <= files[1] + 1 and threads[3] <= threads[1] + 1
    trouble = result["unfinished"] or result["violations"] or result["tracebacks"]
    return result | {"passed": bool(result["alive"] and result["commands"] and flat and not trouble)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--network", default="town")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="a new folder for the agent's log and journal")
    arguments = parser.parse_args()
    if arguments.minutes < 0.5:
        parser.error("--minutes must be at least 0.5")
    configure_logs(LogSettings(level="error"))
    with tempfile.TemporaryDirectory() as scratch, Mosquitto(Path(scratch)) as broker:
        folder = arguments.keep or Path(scratch)
        command = [
            "serve",
            arguments.network,
            "--broker",
            broker.url,
            "--mode",
            "auto",
            "--state-dir",
            folder / "state",
        ]
        agent = Process(command, folder / "log", env={"RESTORER_LOG__FORMAT": "json"})
        try:
            result = figures(asyncio.run(run(arguments, broker, agent)), folder)
        finally:
            agent.stop()
    print(json.dumps(result, indent=1))
    sys.exit(0 if result["passed"] else 1)


if __name__ == "__main__":
    main()
