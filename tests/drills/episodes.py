"""Seeded episodes of the agent against the simulator. One agent lives through several rounds of faults and repairs.

python -m tests.drills.episodes --incidents 10000 [--first-seed 0] [--jobs 2]
python -m tests.drills.episodes SEED    # what happened in one
"""

import argparse
import gc
import itertools
import sys
import traceback
from collections import Counter, deque
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from random import Random

import numpy as np

from feeders.generate import region
from restorer.cli.bench import Bench
from restorer.cli.common import open_network
from restorer.network.checks import build_network
from restorer.planning.planner import Planner
from restorer.plans import Situation
from simulator import scenario as s
from simulator.field import EPOCH_S
from simulator.people import step_in_hand
from tests.drills.brute_force import least_weighted_unserved_kw
from tests.drills.troubles import Troubles

ROUNDS = 6
NETWORKS = {"tutorial": 55, "tutorial-winter": 15, "village": 25, "town": 5}
LONGEST_FAILURE_S = 220
CLEARING_UP_TRIES = 4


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
        self.troubles = Troubles(self.bench, rng)
        self.incidents, self.agents_log = set(), {}

    def run(self):
        self.field.scan()
        self.wait(25)
        for _ in range(ROUNDS):
            self.troubled_round() if self.troubled else self.clean_round()
            if not self.return_to_normal():
                break
        self.tally.update(episodes=1, incidents=len(self.incidents), operations=len(self.field.history.operated))
        self.tally.update({f"excused: {kind}": count for kind, count in self.field.judge.excuses.items()})
        return self.tally

    # Rounds

    def clean_round(self):
        fuses = any(switch.kind == "fuse" for switch in self.switches)
        location = self.troubles.any_section()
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
        for act in self.troubles.script():
            act()
            self.wait(self.rng.choice([0, 1, 5, 15, 40]) * self.rng.random())
        self.wait(LONGEST_FAILURE_S)
        self.come_to_rest()

    def return_to_normal(self):
        """False if the agent cannot, in which case it must say why."""
        field, troubles = self.field, self.troubles
        if self.troubled and self.rng.random() < 0.25:
            self.failing_return()
        troubles.end_all()
        for _ in range(self.rng.randrange(3) * self.troubled):
            self.wait(self.rng.uniform(5, 30))
            self.rng.choice([troubles.lose_link, troubles.restart])()
        for _ in range(3):
            self.come_to_rest()
            if not field.watch.snapshot.locks:
                break
            field.operator.lift_locks()
        self.clear_up()
        if not field.watch.incidents and troubles.move_back():
            self.come_to_rest()
        normal = not field.watch.incidents and np.array_equal(field.plant.closed, self.sections.normally_closed)
        self.expect(normal or self.troubled, "the network is not back to normal")
        self.tally["rounds back to normal" if normal else "rounds left abnormal"] += 1
        if normal:
            field.scan()
            self.wait(25)
        return normal

    def clear_up(self):
        """All is repaired, so the operator does what each wait asks for. No load may then be dark for good."""
        watch = self.field.watch
        for _ in range(CLEARING_UP_TRIES):
            if any(incident.dark for incident in watch.incidents.values()):
                self.troubles.follow_remedies()
                self.come_to_rest()
        for incident in (each for each in watch.incidents.values() if each.dark):
            excuses = {
                "by cold load": self.planner.network.cold_load and "limit" in incident.reason,
                "behind a device that people opened": self.troubles.left_a_device_open_beside(incident.dark),
                "after an excused operation": self.field.judge.excused,
            }
            self.expect(any(excuses.values()), "load stays dark after every repair and release")
            self.tally[f"left dark {next(why for why, holds in excuses.items() if holds)}"] += 1

    def failing_return(self):
        """A switch that the return must close is stuck. All that the return has moved by then can be moved back."""
        field = self.field
        to_close = [self.switches[i] for i in np.flatnonzero(self.sections.normally_closed & ~field.plant.closed)]
        names = [switch.id for switch in to_close if switch.remote]
        # Cold load, or people who undo their own switching, can make the old state unsafe to go back to.
        if not names or self.planner.network.cold_load or self.troubles.left_something_switched():
            return
        was_live, excused, stuck = field.plant.live, len(field.judge.excused), self.rng.choice(names)
        field.history.log("failure", f"{stuck} sticks")
        field.controls.stuck.add(stuck)
        self.troubles.end_all()
        self.come_to_rest()
        before_kw, now_kw = (self.sections.load_kw[~live].sum() for live in (was_live, field.plant.live))
        self.expect(
            now_kw <= before_kw + 0.1 or len(field.judge.excused) > excused,
            f"a failed return leaves {now_kw:.0f} kW dark, where {before_kw:.0f} kW was before",
        )
        self.tally["returns with a stuck switch"] += 1
        field.history.log("failure", f"{stuck} works again")
        field.controls.stuck.discard(stuck)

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


def play(seed):
    """The tally, and the first line of what went wrong."""
    try:
        return Episode(seed).run(), None
    except AssertionError as error:
        return Counter(episodes=1, failed=1), str(error).splitlines()[0]
    except Exception:
        return Counter(episodes=1, failed=1), f"seed {seed}: {traceback.format_exc(-3)}"


def collect_seldom():
    """So that the garbage collector does not keep going over the planners."""
    for name in NETWORKS:
        planner_of(name)
    gc.freeze()
    gc.set_threshold(50_000)


def long_run(incidents, first_seed, jobs):
    tally, seeds, playing = Counter(), itertools.count(first_seed), deque()
    with ProcessPoolExecutor(jobs, initializer=collect_seldom) as pool:
        while True:
            while len(playing) < 16 * jobs and tally["incidents"] < incidents and tally["failed"] < 50:
                playing.append(pool.submit(play, next(seeds)))
            if not playing:
                break
            counts, problem = playing.popleft().result()
            tally += counts
            if problem:
                print(problem, flush=True)
    print(f"seeds {first_seed} to {next(seeds) - 1}", *(f"{n:8} {what}" for what, n in sorted(tally.items())), sep="\n")
    return bool(tally["failed"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("seed", type=int, nargs="?")
    parser.add_argument("--incidents", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    if arguments.seed is None:
        sys.exit(long_run(arguments.incidents, arguments.first_seed, arguments.jobs))
    episode = Episode(arguments.seed)
    print(dict(episode.run()), episode.story(), sep="\n")
