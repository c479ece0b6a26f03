"""Seeded episodes of the agent against the simulator. One agent lives through several rounds of faults and repairs.

To see what happened in one: python -m tests.drills.episodes SEED
"""

import sys
from collections import Counter
from functools import cache
from random import Random

import numpy as np

from feeders.generate import region
from restorer.cli.bench import Bench
from restorer.cli.common import open_network
from restorer.network.checks import build_network
from restorer.planning.planner import Planner
from restorer.plans import Situation, Step
from simulator import scenario as s
from simulator.field import EPOCH_S
from simulator.people import step_in_hand
from simulator.storm import device_failures
from tests.drills.brute_force import least_weighted_unserved_kw

ROUNDS = 6
NETWORKS = {"tutorial": 55, "tutorial-winter": 15, "village": 25, "town": 5}
LONGEST_FAILURE_S = 220


@cache
def planner_of(name):
    return Planner(build_network(region(300, seed=5), name) if name == "village" else open_network(name))


class Episode:
    """One in four has no failure of any kind."""

    def __init__(self, seed):
        self.seed, self.rng, self.tally = seed, Random(seed), Counter()
        rng = self.rng
        self.troubled = seed % 4 > 0
        self.name = rng.choices(list(NETWORKS), list(NETWORKS.values()))[0]
        if not self.troubled:
            self.name = self.name.removesuffix("-winter")
        self.planner = planner_of(self.name)
        self.sections, self.switches = self.planner.sections, self.planner.network.switches
        link = {kind: rng.choice([0, 0.02, 0.15]) * self.troubled for kind in ("drop", "repeat", "delay")}
        approver = self.troubled and rng.random() < 0.4
        askew = rng.sample(self.switches, rng.choice([0, 0, 2]) * self.troubled)
        clocks = [s.WrongClock(switch=switch.id, ahead_s=rng.choice([-9e8, -3600, -20, 20, 3600])) for switch in askew]
        scenario = s.Scenario(
            format=s.FORMAT,
            name=f"episode {seed}",
            field=s.Behaviour(seed=seed, switch_s=rng.uniform(0.2, 4), crew_s=40, scan_s=900, **link),
            control=s.ControlRoom(
                mode=rng.choice(["auto", "confirm"]) if approver else "auto",
                approves_after_s=rng.uniform(1, 20) if approver else None,
                releases_after_s=5,
            ),
            events=(s.LoadLevel(factor=rng.choice([0.8, 1, 1, 1.1])), *clocks),
        )
        self.bench = Bench(self.planner, scenario)
        self.field = self.bench.field
        self.incidents, self.agents_log = set(), {}

    def run(self):
        self.wait(25)
        for _ in range(ROUNDS):
            self.troubled_round() if self.troubled else self.clean_round()
            if not self.return_to_normal():
                break
        self.tally.update(
            incidents=len(self.incidents),
            operations=len(self.field.history.operated),
            unforeseeable=len(self.field.judge.mishaps),
        )
        return self.tally

    # Rounds

    def clean_round(self):
        fuses = any(switch.kind == "fuse" for switch in self.switches)
        location = self.any_section()
        self.field.play(s.Fault(location=location, located_after_s=0 if fuses else self.rng.choice([0, 20, None])))
        self.come_to_rest()
        dark = ~self.field.plant.live
        dark[self.sections.locate(location)] = False
        dark_kw = (self.sections.load_kw + 19 * self.sections.priority_kw)[dark].sum()
        best_kw = self.best_by_remote_control(location)
        self.expect(dark_kw <= best_kw + 0.1, f"{dark_kw:.0f} weighted kW stays dark, where {best_kw:.0f} was possible")
        self.tally["at the best all-remote plan"] += 1

    def best_by_remote_control(self, location):
        """With half a percent more load, since the agent knows it from rounded measurements."""
        factor = self.field.plant.load_factor * 1.005
        if self.name == "tutorial":
            return least_weighted_unserved_kw(self.sections, self.planner.model, location, factor)
        situation = Situation(faults=(location,), load_scale=dict.fromkeys(self.sections.names, factor))
        options = self.field.watch.snapshot.options.model_copy(update={"remote_only": True})
        return self.planner.plan(situation, options).plans[0].weighted_unserved_kw / factor

    def troubled_round(self):
        rng = self.rng
        actions = [self.fault, self.fail, self.fail, self.fail, self.tag, self.restart, self.repair, self.lose_source]
        script = [*rng.choices([self.fail, self.tag], k=rng.randrange(3)), self.fault]
        for act in script + rng.choices(actions, k=rng.randrange(6)):
            act()
            self.wait(rng.choice([0, 1, 5, 15, 40]) * rng.random())
        self.wait(LONGEST_FAILURE_S)
        self.come_to_rest()

    def return_to_normal(self):
        """False if the agent cannot, in which case it must say why."""
        field = self.field
        for switch in sorted(field.equipment.tags):
            field.play(s.Tag(do="untag", switch=self.switches[switch].id))
        for source in self.planner.network.sources:
            field.play(s.Supply(do="restore_source", source=source.id))
        for damage in list(field.equipment.damage):
            field.play(s.Repair(location=damage.event.location))
        for _ in range(3):
            self.come_to_rest()
            if not field.watch.snapshot.locks:
                break
            field.operator.lift_locks()
        normal = not field.watch.incidents and np.array_equal(field.plant.closed, self.sections.normally_closed)
        self.expect(normal or self.troubled, "the network is not back to normal")
        self.tally["rounds back to normal" if normal else "rounds left abnormal"] += 1
        if normal:
            field.scan()
            self.wait(25)
        return normal

    # What can happen. Failures and tags aim at the running plan, where they hurt.

    def fault(self):
        found_s = self.rng.choice([0, 0, 10, 100, None])
        transient = self.rng.random() < 0.1
        self.field.play(s.Fault(location=self.any_section(), located_after_s=found_s, transient=transient))

    def repair(self):
        if damage := self.field.equipment.damage:
            self.field.play(s.Repair(location=self.rng.choice(damage).event.location))

    def lose_source(self):
        if self.rng.random() < 0.4:
            self.field.play(s.Supply(do="lose_source", source=self.rng.choice(self.planner.network.sources).id))

    def fail(self):
        [event] = device_failures(self.sections, self.rng, 1, 0)
        remote = [step.switch for step in self.steps_ahead() if step.remote]
        if remote and hasattr(event, "switch"):
            event = event.model_copy(update={"switch": self.rng.choice(remote)})
        self.field.play(event)

    def tag(self):
        names = [step.switch for step in self.steps_ahead()] or [switch.id for switch in self.switches]
        self.field.play(s.Tag(do="tag", switch=self.rng.choice(names)))

    def restart(self):
        self.field.history.log("failure", "the agent is killed, and starts again")
        self.bench.exchange(self.bench.agent.restart(self.bench.now))

    def any_section(self):
        return self.sections.location(self.rng.randrange(len(self.sections)))

    def steps_ahead(self):
        plans = [plan_set.plans[0] for plan_set in self.field.watch.plans.values() if plan_set.plans]
        return [step for plan in plans for step in plan.steps if isinstance(step, Step)]

    # What must hold

    def wait(self, seconds):
        self.bench.run(self.field.clock.now_s + seconds)
        self.incidents |= self.field.watch.incidents.keys()
        self.agents_log |= {(event.time, event.text): None for event in self.field.watch.snapshot.events}
        self.expect(not self.field.judge.violations, f"unsafe: {self.field.judge.violations}")

    def come_to_rest(self):
        """After a scan, nothing is switched for a while, and each incident then says where it stands."""
        history = self.field.history
        if self.troubled:
            self.field.scan()
        for _ in range(60):
            entries = len(history.entries)
            self.wait(15)
            self.wait(35)
            incidents = self.field.watch.incidents.values()
            if len(history.entries) == entries and not any(map(step_in_hand, incidents)):
                break
        else:
            self.expect(False, "the agent never comes to rest")
        for incident in incidents:
            self.expect(incident.phase != "planning" and incident.reason, f"{incident.id} is left with no reason")
        self.expect_every_outage_known()

    def expect_every_outage_known(self):
        """Over a link that loses nothing, a scan has shown each trip of a remote device."""
        field = self.field
        tripped = [
            self.switches[i] for damage in field.equipment.damage for i in damage.tripped if not field.plant.closed[i]
        ]
        if field.scenario.field.drop == 0 and any(switch.remote for switch in tripped):
            self.expect(field.watch.incidents, "a device has locked out, but there is no incident")

    def expect(self, holds, problem):
        assert holds, f"seed {self.seed} ({self.name}): {problem}\n{self.story()}"

    def story(self):
        snapshot = self.field.watch.snapshot
        lines = [(entry.at_s, f"field  {entry.text}") for entry in self.field.history.entries]
        lines += [(time.timestamp() - EPOCH_S, f"agent      {text}") for time, text in self.agents_log]
        told = [f"{at_s:8.1f} {text}" for at_s, text in sorted(lines, key=lambda line: round(line[0], 3))]
        return "\n".join(
            [*told[-150:], *(f"{i.phase}: {i.reason}" for i in snapshot.incidents), repr(self.field.scenario.field)]
        )


if __name__ == "__main__":
    episode = Episode(int(sys.argv[1]))
    print(dict(episode.run()), episode.story(), sep="\n")
