"""The agent's core on a clock of its own, spoken to as an outside program would: by topic and JSON.

The network is `tutorial`:

          CB-A A1 -S-A2- A2 -S-A3- A3 -S-A4- A4 ..T1.. C3 S-C3
    WEST                 :T4       :T3                      C2 -S-C2- C1 CB-C  EAST
          CB-B B1 -S-B2- B2 -R-B3- B3 -S-B4- B4 ..T2.. C4 S-C4
"""

import itertools
import json
from functools import cache
from urllib.parse import quote, unquote

from restorer.agent.inline import InlineAgent
from restorer.agent.settings import AgentSettings
from restorer.cli.common import open_network
from restorer.planning.planner import Planner
from restorer.plans import Options
from restorer.wire.messages import moment
from restorer.wire.topics import Message

START = 1_800_000_000.0
OPTIONS = Options(max_iterations=200)
POSITIONS = {"open": "open", "close": "closed"}


@cache
def tutorial():
    return Planner(open_network("tutorial"))


def stamp(seconds):
    return moment(seconds).isoformat()


def steps(plan):
    return [f"{step['action']} {step.get('switch') or step['device']}" for step in plan["steps"]]


class Rig:
    """Its field answers each scan with what was last reported, unless `silent`. With no `echo`, it gives no id."""

    def __init__(self, mode="advisory", network=None, *, scan=True, echo=True, journal=None, start=START, **settings):
        self.planner = tutorial() if network is None else Planner(network)
        self.settings = AgentSettings(**{"mode": mode, "planning": OPTIONS, **settings})
        self.agent = InlineAgent(self.planner, self.settings, journal)
        self.plain = set()  # switches whose answers carry no id
        self.sources = {}  # whether each that answers scans is available
        self.points, self.echo, self.silent, self.dead = {}, echo, not scan, set()
        self.prefix = f"restorer/v1/{self.planner.network.name}/"
        self.now, self.heard, self._ids, self._obeyed = start, [], itertools.count(), 0
        for switch in self.planner.network.switches:
            if switch.remote:
                self.set(switch.id, "status", position="closed" if switch.normally_closed else "open")
        self._keep(self.agent.connect(self.now))
        self.wait(120)

    def set(self, switch, kind, **reading):
        """A change in the field whose report is lost."""
        self.points[switch, kind] = reading

    def send(self, topic, payload, retain=False):
        """A switch's report changes the field too, unless it is retained or has a time of its own."""
        levels = topic.split("/")
        of_a_point = levels[0] == "switch" and levels[-1] in ("status", "indicator", "tag")
        if of_a_point and isinstance(payload, dict) and not retain and "time" not in payload:
            self.set(levels[1], levels[2], **payload)
        self.deliver(topic, payload, retain)

    def deliver(self, topic, payload, retain=False):
        data = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
        self._keep(self.agent.receive(Message(self.prefix + topic, data, retain), self.now))

    def together(self, reports):
        """All in one turn."""
        messages = [Message(self.prefix + topic, json.dumps(payload).encode()) for topic, payload in reports]
        self._keep(self.agent.advance(self.now, messages))

    def status(self, switch, position, **more):
        self.send(f"switch/{switch}/status", {"position": position, **more})

    def indicators(self, states):
        for switch, state in states.items():
            self.send(f"switch/{switch}/indicator", {"state": state})

    def fit_indicators(self):
        """One at each remote switch, all clear."""
        self.indicators({switch.id: "clear" for switch in self.planner.network.switches if switch.remote})
        self.wait(60)

    def trip(self, device, lit):
        """With no location."""
        self.indicators(dict.fromkeys(lit, "fault"))
        self.status(device, "open", lockout=True)
        self.wait(0.5)

    def fault(self, location, tripped=None, id="f1"):
        if tripped:
            self.status(tripped, "open", lockout=True)
        self.send(f"fault/{id}", {"location": location})

    def ask(self, action, retain=False, **fields):
        """An operator's request. Gives the reason for its refusal, or None."""
        request = {"id": f"r{next(self._ids)}", "by": "ada", "expires": stamp(self.now + 30), **fields}
        self.send(f"operator/{action}", request, retain)
        answer = self.on("agent/answer")[-1]
        assert answer["id"] == request["id"] and answer["accepted"] == ("reason" not in answer)
        return answer.get("reason")

    def approve(self, rank=1, **fields):
        plans = self.plans
        chosen = {"incident": plans["incident"], "revision": plans["revision"], "plan": plans["plans"][rank - 1]["id"]}
        return self.ask("approve", **chosen | fields)

    def wait(self, seconds):
        end = self.now + seconds
        while (deadline := self.agent.deadline()) is not None and deadline <= end:
            self.now = max(self.now, deadline)
            self._keep(self.agent.advance(self.now))
        self.now = end

    def obey(self, count=100):
        """Confirm commands until none comes, or `count` are done. Gives those that were confirmed."""
        first = self._obeyed
        while self._obeyed < first + count:
            self.wait(2)
            if self._obeyed == len(self.commands):
                self.wait(1)
            if self._obeyed == len(self.commands):
                break
            action, name = self.commands[self._obeyed].split()
            self._obeyed += 1
            if action == "set":
                value = self.on(f"device/{quote(name, safe='')}/command")[-1]["value"]
                self.send(f"device/{name}/status", {"value": value})
            else:
                self.status(name, POSITIONS[action])
        return self.commands[first : self._obeyed]

    def ignore(self):
        """Leave the commands so far unconfirmed for good."""
        self._obeyed = len(self.commands)

    def restart(self):
        self._keep(self.agent.restart(self.now))

    def on(self, topic):
        return [data for name, data in self.heard if name == topic]

    @property
    def commands(self):
        """Each once, however often it was sent."""
        sent = {data["id"]: (name.split("/"), data) for name, data in self.heard if name.endswith("/command")}
        return [f"{data.get('action', 'set')} {unquote(levels[1])}" for levels, data in sent.values()]

    @property
    def plan_sets(self):
        """As the broker would retain them, by incident."""
        latest = {name.removeprefix("plans/"): data for name, data in self.heard if name.startswith("plans/")}
        return {incident: data for incident, data in latest.items() if data}

    @property
    def plans(self):
        (only,) = self.plan_sets.values()
        return only

    @property
    def best(self):
        return steps(self.plans["plans"][0])

    @property
    def operated(self):
        """Every switch that some published plan moves."""
        return {s["switch"] for plans in self.plan_sets.values() for plan in plans["plans"] for s in plan["steps"]}

    @property
    def state(self):
        return self.on("agent/state")[-1]

    @property
    def incident(self):
        (only,) = self.state["incidents"]
        return only

    @property
    def suspects(self):
        """Once the scans have been answered."""
        self.wait(0.5)
        return {section for cause in self.incident["causes"] for section in cause["sections"]}

    def answer(self, request):
        echo = {"scan": request["id"]} if self.echo else {}
        answers = [
            Message(
                f"{self.prefix}switch/{switch}/{kind}",
                json.dumps(reading | ({} if switch in self.plain else echo)).encode(),
            )
            for (switch, kind), reading in self.points.items()
            if switch not in self.dead and (switch in request.get("switches", [switch]) or not self.echo)
        ]
        answers += [
            Message(f"{self.prefix}source/{source}/status", json.dumps({"available": available} | echo).encode())
            for source, available in self.sources.items()
            if "switches" not in request or source in request.get("sources", ())
        ]
        self._keep(self.agent.advance(self.now, answers))

    def _keep(self, messages):
        known = len(self.heard)
        for message in messages:
            assert not (message.retain and message.topic.endswith("/command"))
            self.heard.append((message.topic.removeprefix(self.prefix), json.loads(message.payload or "{}")))
        for name, request in self.heard[known:]:
            if name == "agent/resync" and not self.silent:
                self.answer(request)


def with_indicators(mode="auto", **more):
    rig = Rig(mode, **more)
    rig.fit_indicators()
    return rig


def also_offer(rig, step):
    plan = rig.planner.plan

    def with_one_more(*arguments, on_first=None, **more):
        plans = plan(*arguments, **more)
        other = plans.plans[-1].model_copy(update={"id": "other", "steps": (*plans.plans[-1].steps, step)})
        return plans.model_copy(update={"plans": (*plans.plans, other)}) if plans.plans[0].steps else plans

    rig.planner.plan = with_one_more
