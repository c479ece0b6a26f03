"""Who may play a drill. `python -m tests.drills.players` prints each one's share of the best on the bundled drills."""

from functools import cache

from restorer.cli.bench import Bench, BestPlans
from restorer.cli.scenarios import bundled
from restorer.wire import messages as m
from restorer.wire import topics as t
from simulator.scenario import read_scenario
from simulator.score import assess
from tests.drills.episodes import planner_of

DRILLS = {name: read_scenario(path) for name, path in bundled("drills").items()}
THINKS_S = 30.0


class Idle:
    def connect(self, now):
        return []

    def receive(self, message, now):
        return []

    def advance(self, now):
        return []

    def deadline(self):
        return None


class Reckless(Idle):
    """At the first sign of trouble it closes every remote tie."""

    def __init__(self, network):
        self.topics = t.Topics(network.name)
        self.ties = [switch.id for switch in network.switches if switch.remote and not switch.normally_closed]

    def receive(self, message, now):
        body = self.topics.decode(message).body
        trouble = getattr(body, "state", None) == "fault" or not getattr(body, "available", True)
        ties, self.ties = (self.ties, []) if trouble or isinstance(body, m.SetWork) else ([], self.ties)
        return [
            self.topics.encode(t.COMMAND, m.Command(id=tie, action="close", expires=m.moment(now + 5)), tie)
            for tie in ties
        ]


def play(scenario, agent=None, planner=None, **control):
    planner = planner or planner_of(scenario.network)
    scenario = scenario.model_copy(update={"control": scenario.control.model_copy(update=control)})
    return assess(Bench(planner, scenario, agent).run(scenario.end_s), BestPlans(planner))


@cache
def idle(name):
    return play(DRILLS[name], Idle())


@cache
def auto(name):
    """Nobody approves a plan, except for planned work, which never runs by itself."""
    has_work = any(event.do == "work" for event in DRILLS[name].events)
    return play(DRILLS[name], mode="auto", approves_after_s=THINKS_S if has_work else None)


@cache
def trainee(name):
    return play(DRILLS[name], mode="confirm", approves_after_s=THINKS_S, releases_after_s=THINKS_S)


def best_needs_a_crew(outcome):
    network = outcome.best.sections.network
    return any(not switch.remote for switch in network.switches if switch.id in outcome.best.history.operated)


if __name__ == "__main__":
    print(f"{'drill':22}{'idle':>14}{'auto':>14}{'trainee':>14}  best plans")
    for name in DRILLS:
        scores = [player(name).score for player in (idle, auto, trainee)]
        cells = "".join(f"{s.share_of_best:7.2f} {'passes' if s.passed else 'fails':6}" for s in scores)
        print(f"{name:22}{cells}  {'need a crew' if best_needs_a_crew(idle(name)) else 'all remote'}", flush=True)
