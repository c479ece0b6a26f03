"""A search that its budget cut off goes on while the operator reads."""

import asyncio
import threading
from dataclasses import replace

import pytest

from restorer.agent.runtime.workers import Workers
from restorer.agent.switching import jobs
from restorer.planning.planner import Planner
from restorer.plans import Options, Situation
from tests.agent.rig import OPTIONS, Rig, tutorial
from tests.support.processes import eventually

REQUEST = jobs.PlanRequest("i", 1, Situation(faults=("A2",)), Options(), improve_s=10)


class CutOff(Planner):
    """Within the default budget it misses this many of the best plans."""

    def __init__(self, missed=1, until_cancelled=False):
        super().__init__(tutorial().network)
        self.missed, self.until_cancelled = missed, until_cancelled
        self.began, self.ended = threading.Event(), threading.Event()

    def plan(self, situation, options, *, on_first=None, cancel=None):
        plans = tutorial().plan(situation, OPTIONS)
        if options.budget_ms <= Options().budget_ms:
            return plans.model_copy(update={"status": "budget", "plans": plans.plans[self.missed :] or plans.plans})
        self.began.set()
        if self.until_cancelled and cancel.wait(60):
            self.ended.set()
        return plans


@pytest.mark.parametrize("missed", [0, 1])
def test_only_a_better_rank_1_outdates_the_revision(missed):
    planner, rig = CutOff(missed), Rig("confirm")
    rig.agent._planner = planner
    rig.fault("A2", "CB-A")
    shown, core = rig.plans, rig.agent.agent
    request = replace(REQUEST, incident=shown["incident"], number=core.memory.incidents[shown["incident"]].asked)
    jobs.answer(planner, request, (results := []).append)
    better = jobs.improvement(planner, request, results[-1])
    assert bool(better) == bool(missed)
    if better:
        core.planned(better, rig.now)
        rig.send("switch/CB-C/status", {"position": "closed"})
        assert rig.plans["revision"] == shown["revision"] + 1 and rig.plans["plans"][0]["unserved_kw"] == 0


def test_the_better_set_follows_the_final_one():
    async def run():
        results = []
        workers = Workers(lambda result, _: results.append(result))
        workers.submit(CutOff(), REQUEST, 0.0)
        await eventually(lambda: len(results) == 2)
        workers.close()
        return [(result.final, result.improved, result.plans.plans[0].unserved_kw > 0) for result in results]

    assert asyncio.run(run()) == [(True, False, True), (True, True, False)]


def test_the_longer_search_ends_when_a_plan_starts():
    async def run():
        planner, workers = CutOff(until_cancelled=True), Workers(lambda *_: None)
        workers.submit(planner, REQUEST, 0.0)
        await eventually(planner.began.is_set)
        assert not workers.busy
        workers.improve_only([])
        await eventually(planner.ended.is_set)
        workers.close()

    asyncio.run(run())
