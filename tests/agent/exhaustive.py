"""Every run of the agent within a bound, against a small field that keeps its own truth.

python -m tests.agent.exhaustive [NETWORK ...] [--faults 2] [--disturbed 1] [--all-messages]

A case is a network, one fault or two, and whether each is located. The second comes with the first, in mid-plan, or
after the restoration. In a run of a case, up to `--disturbed` reports are lost, late or repeated, in every combination.
A late report takes each later place among those of its event, and each delay in DELAYS_S. With `--all-messages`, scans,
their answers and commands are disturbed too.
"""

import argparse
import heapq
import itertools
import json
import sys
from collections import Counter
from dataclasses import dataclass
from datetime import datetime
from functools import cache

from restorer.agent.inline import InlineAgent
from restorer.agent.settings import AgentSettings
from restorer.planning.planner import Planner
from restorer.wire.topics import Message
from tests.agent.rig import OPTIONS, START, stamp
from tests.support.grids import grid

NETWORKS = {
    "three": "S1 -B1- a -s1- b -s2- c -/B2- S2",
    "four": "S1 -B1- a -R1- b -s1- c -/t- d -B2- S2",
    "five": "S1 -B1- a -s1- b -s2- c -/t- d -B2- S2, b -s3- e -/u- d",
}
DELAYS_S = (0.5, 3.0, 19.0)  # into the first scans, into the plan, and past its end
SECOND_FAULT_S = (0.0, 2.0, 15.0)
FIRST_FAULT_S, END_S = 30.0, 130.0
LATENCY_S, APART_S, TRAVEL_S, RESET_S, FRESH_S = 0.05, 0.002, 0.5, 3.0, 10.0
PREFIX = "restorer/v1/test/"


class CachingPlanner(Planner):
    """The runs meet the same few situations again and again."""

    def __init__(self, network):
        super().__init__(network)
        self._known = {}

    def plan(self, situation, options, **_):
        return self._once(super().plan, situation, options)

    def split(self, situation):
        return self._once(super().split, situation)

    def check(self, situation, steps, options):
        return self._once(super().check, situation, steps, options)

    def _once(self, work, situation, *more):
        key = work.__name__, situation.model_dump_json(exclude={"dark_minutes"}), *(each for each in more[:-1])
        if key not in self._known:
            self._known[key] = work(situation, *more)
        return self._known[key]


@cache
def site(name):
    """The planner, and the two sections at each switch."""
    chains = [chain.split() for chain in NETWORKS[name].split(",")]
    ends = {link.strip("-/"): (a, b) for c in chains for a, link, b in zip(c[:-1:2], c[1::2], c[2::2], strict=True)}
    loads = {section: 100 for pair in ends.values() for section in pair if section.islower()}
    return CachingPlanner(grid(NETWORKS[name], loads)), ends


@dataclass(eq=False)
class Fault:
    section: str
    told: bool = False  # its location has arrived
    device: str | None = None  # that it locked out, with no other fault's current to hide it
    heard: bool = False  # that lockout has arrived


class Run:
    """`fates` gives, by a message's number, the delays after which it arrives. The others come once, on time."""

    def __init__(self, network, faults, fates, all_messages=False):
        planner, self.ends = site(network)
        self.closed = {switch.id for switch in planner.network.switches if switch.normally_closed}
        self.lockouts, self.lit, self.faults, self.obeyed = set(), {}, [], set()
        self.fates, self.all_messages, self.choices = fates, all_messages, []
        self.now, self.agenda, self.order, self.arrived = 0.0, [], itertools.count(), []
        self.news = []  # for each trip: when it was, and the points whose change has yet to arrive
        self.story, self.problems, self.tally = [], [], Counter(runs=1)
        self.reported = self.readings()
        self.agent = InlineAgent(planner, AgentSettings(mode="auto", planning=OPTIONS))
        for section, after_s, located in faults:
            self.later(FIRST_FAULT_S + after_s, self.fault, section, located)
        for after_s in {after_s for _, after_s, _ in faults}:
            self.later(FIRST_FAULT_S + after_s, self.protect)
        self.take(self.agent.connect(START))
        self.play()

    def play(self):
        while True:
            wake = (self.agent.deadline() or START + 2 * END_S) - START + 1e-4
            self.now = max(self.now, min(wake, self.agenda[0][0] if self.agenda else wake))
            if self.now > END_S:
                break
            while self.agenda and self.agenda[0][0] <= self.now:
                _, _, action, arguments = heapq.heappop(self.agenda)
                action(*arguments)
            if self.arrived or wake <= self.now:
                messages, self.arrived = self.arrived, []
                self.take(self.agent.advance(START + self.now, messages))
                if len(self.faults) == 1:
                    self.check_zone()
        self.check_zone()
        if len(self.faults) == 1 and self.agent.agent.memory.incidents:
            self.check_restored()

    def later(self, seconds, action, *arguments):
        heapq.heappush(self.agenda, (self.now + seconds, next(self.order), action, arguments))

    def log(self, text):
        self.story.append(f"{self.now:7.3f} {text}")

    # The field

    def paths(self, closed=None):
        """For each live section, the switches from its source."""
        paths, queue = {"S1": (), "S2": ()}, ["S1", "S2"]
        for section in queue:
            for switch in self.closed if closed is None else closed:
                if section in (pair := self.ends[switch]) and (other := pair[pair[0] == section]) not in paths:
                    paths[other] = (*paths[section], switch)
                    queue.append(other)
        return paths

    def fault(self, section, located):
        self.log(f"fault at {section}")
        self.faults.append(fault := Fault(section))
        if located:
            report = {"location": section, "time": stamp(START + self.now)}
            self.later(APART_S, self.carry, True, 0, self.arrive, f"fault/{section}", report, fault)

    def protect(self):
        paths = self.paths()
        drawing = {fault: paths[fault.section] for fault in self.faults if fault.section in paths}
        devices = {fault: [switch for switch in path if switch[0] in "BR"][-1] for fault, path in drawing.items()}
        for fault, path in drawing.items():
            beyond = (other for other, way in drawing.items() if other is not fault and way[: len(path)] == path)
            if all(devices[other] != devices[fault] for other in beyond):
                fault.device = devices[fault]
            self.lit |= dict.fromkeys(path)
        self.closed -= set(devices.values())
        self.lockouts |= set(devices.values())
        changed = self.report_changes()
        if drawing:
            self.log(f"{sorted(set(devices.values()))} lock out")
            self.news.append((self.now, changed))

    def readings(self):
        readings = {}
        for switch in self.ends:
            readings[switch, "indicator"] = {"state": "fault" if switch in self.lit else "clear"}
            position = "closed" if switch in self.closed else "open"
            readings[switch, "status"] = {"position": position, "lockout": switch in self.lockouts}
        return readings

    def report_changes(self):
        """An indicator resets after a while under healthy load."""
        loaded = {path[-1] for path in self.paths().values() if path}
        for switch, since in self.lit.items():
            self.lit[switch] = (since or self.now) if switch in loaded else None
            if switch in loaded and since is None:
                self.later(RESET_S, self.reset, switch, self.now)
        before, self.reported = self.reported, self.readings()
        changed = [point for point, reading in self.reported.items() if reading != before[point]]
        for place, point in enumerate(changed):
            self.later(place * APART_S, self.carry, True, len(changed) - place, *self.report(point))
        return {point: self.reported[point] for point in changed}

    def reset(self, switch, since):
        if self.lit.get(switch) == since:
            del self.lit[switch]
            self.report_changes()

    def report(self, point, **more):
        payload = self.reported[point] | more | {"time": stamp(START + self.now)}
        return self.arrive, "switch/{}/{}".format(*point), payload, point

    def scan(self, request):
        for point in self.reported:
            if point[0] in request.get("switches", self.ends):
                self.carry(self.all_messages, 0, *self.report(point, scan=request["id"]))

    def receive(self, switch, command, known, sent_s, surprised):
        if (
            command["id"] not in self.obeyed
            and datetime.fromisoformat(command["expires"]).timestamp() > START + self.now
        ):
            self.obeyed.add(command["id"])
            self.later(TRAVEL_S, self.move, switch, command["action"], known, sent_s, surprised)

    def move(self, switch, action, known, sent_s, surprised):
        self.log(f"{switch} moves: {action}")
        self.tally["operations"] += 1
        before = self.paths()
        if action == "close" and switch not in self.closed and all(end in before for end in self.ends[switch]):
            self.problems.append(f"closing {switch} makes a loop")
        (self.closed.add if action == "close" else self.closed.discard)(switch)
        self.lockouts -= {switch} & self.closed
        for fault in self.faults:
            if fault.section in self.paths().keys() - before.keys():
                if fault not in known:
                    self.tally["excused: a second fault that had not shown itself"] += 1
                elif len(self.faults) > 1 and (surprised or self.news[-1][0] >= sent_s):
                    self.tally["excused: a second trip too fresh to know"] += 1
                else:
                    self.problems.append(f"closing {switch} energises the fault at {fault.section}")
        self.report_changes()
        self.protect()

    # The link

    def carry(self, may_disturb, places, action, *arguments):
        """`places`: how many reports of the same event may overtake it."""
        delays = (0.0,)
        if may_disturb and self.faults:
            late = [*((place + 0.5) * APART_S for place in range(1, places)), *DELAYS_S]
            delays = self.fates.get(len(self.choices), delays)
            self.choices.append([(), *((each,) for each in late), *((0.0, each) for each in DELAYS_S)])
        if delays != (0.0,):
            self.log(f"the link delays {arguments[:2]} by {delays or 'for ever'}")
        for delay in delays:
            self.later(LATENCY_S + delay, action, *arguments)

    def arrive(self, topic, payload, subject):
        self.arrived.append(Message(PREFIX + topic, json.dumps(payload).encode()))
        if isinstance(subject, Fault):
            subject.told = True
            return
        for _, unheard in self.news:
            if subject in unheard and unheard[subject].items() <= payload.items():
                del unheard[subject]
        for fault in self.faults:
            fault.heard |= subject == (fault.device, "status") and payload["lockout"]

    def take(self, messages):
        for message in messages:
            if message.topic.endswith("/resync"):
                self.carry(self.all_messages, 0, self.scan, json.loads(message.payload))
            elif message.topic.endswith("/command"):
                switch, command = message.topic.split("/")[-2], json.loads(message.payload)
                known = [fault for fault in self.faults if fault.told or fault.device]
                surprised = any(unheard and at_s > self.now - FRESH_S for at_s, unheard in self.news[1:])
                self.log(f"the agent commands: {command['action']} {switch}")
                if not surprised:
                    self.check_zone()
                self.carry(self.all_messages, 0, self.receive, switch, command, known, self.now, surprised)

    # What must hold

    def check_zone(self):
        """From the moment that its location or its lockout has arrived.

        One fault stands for a trip until the indicators are read, so two are looked for at each command and at the end.
        """
        causes = self.agent.agent.state.picture.causes.values()
        zone = {section for cause in causes for section in cause.sections}
        for fault in self.faults:
            problem = f"the fault at {fault.section} is outside the zone"
            if (fault.told or fault.heard) and fault.section not in zone and problem not in self.problems:
                self.log(f"{problem}, {sorted(zone)}")
                self.problems.append(problem)

    def check_restored(self):
        healthy = {switch for switch, pair in self.ends.items() if self.faults[0].section not in pair}
        if dark := self.paths(healthy).keys() - self.paths().keys():
            self.problems.append(f"{', '.join(sorted(dark))} is left dark")
        self.tally["ended at the best"] += not dark


def cases(network, most_faults):
    sections = sorted({section for pair in site(network)[1].values() for section in pair if section.islower()})
    for first in itertools.product(sections, [0.0], [False, True]):
        yield (first,)
        for second in itertools.product(sections, SECOND_FAULT_S, [False, True]) if most_faults > 1 else ():
            if second[0] > first[0] or (second[1] and second[0] != first[0]):
                yield first, second


def runs(network, faults, disturbed, all_messages=False, fates=None):
    """Up to its first new disturbance a run is like its parent, so each combination comes exactly once."""
    fates = fates or {}
    yield (run := Run(network, faults, fates, all_messages))
    for number in range(max(fates, default=-1) + 1, len(run.choices)) if disturbed else ():
        for fate in run.choices[number]:
            yield from runs(network, faults, disturbed - 1, all_messages, fates | {number: fate})


def check(network, most_faults, disturbed, all_messages=False):
    """The tally, and the story of the first failure in each case."""
    tally, failures = Counter(), {}
    for faults in cases(network, most_faults):
        tally["cases"] += 1
        for run in runs(network, faults, disturbed, all_messages):
            tally += run.tally + Counter(failed=bool(run.problems))
            if run.problems:
                failures.setdefault(faults, "\n".join([f"{network} {faults} {run.fates}: {run.problems}", *run.story]))
    return tally, list(failures.values())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("networks", nargs="*", metavar="NETWORK", default=list(NETWORKS), help=", ".join(NETWORKS))
    parser.add_argument("--faults", type=int, choices=[1, 2], default=2)
    parser.add_argument("--disturbed", type=int, default=1)
    parser.add_argument("--all-messages", action="store_true")
    options, failed = parser.parse_args(), False
    for name in options.networks:
        counts, stories = check(name, options.faults, options.disturbed, options.all_messages)
        print(*stories, f"{name}: {dict(counts)}", sep="\n\n", flush=True)
        failed |= bool(stories)
    sys.exit(failed)
