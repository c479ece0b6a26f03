import random

import pytest

from restorer.network.checks import build_network
from restorer.planning.planner import Planner
from restorer.plans import Options, Situation
from tests.support.judge import Judge, random_network

DEPTH = 4


def outage(seed, generators=False):
    data, buses = random_network(seed, generators)
    rng, judge = random.Random(seed), Judge(data)
    faults = [rng.choice([bus for bus in buses if bus[1] in "01"]) for _ in range(1 + (seed % 4 == 0))]
    tripped = {f"B{'abc'.index(fault[0])}" for fault in faults}
    faulted = set().union(*map(judge.section, faults))
    locked = set(rng.sample(sorted(set(judge.switches) - judge.boundary(faulted)), seed % 3))
    assert judge.problem(judge.normally_closed) is None
    situation = Situation(faults=faults, locked=locked)
    return (
        Planner(build_network(data, "random")),
        situation,
        judge,
        (judge.normally_closed - tripped, faulted, locked),
    )


@pytest.mark.parametrize("seed", range(24))
def test_the_front_is_the_exact_one(seed):
    planner, situation, judge, state = outage(seed)
    exact = judge.front(*state, DEPTH)
    plan_set = planner.plan(situation, Options(max_operations=DEPTH, max_iterations=50))
    assert {plan.operations: plan.weighted_unserved_kw for plan in plan_set.plans} == pytest.approx(exact)
    assert plan_set.status == "proven"
    # The tabu search reaches it with no enumeration to help.
    alone = planner.plan(
        situation, Options(max_operations=DEPTH, max_iterations=200, enumeration=False, budget_ms=1000)
    )
    assert {plan.operations: plan.weighted_unserved_kw for plan in alone.plans} == pytest.approx(exact)


@pytest.mark.parametrize("seed", range(100, 130))
@pytest.mark.parametrize(
    "options",
    [{}, {"objectives": "losses"}, {"objectives": "balance"}, {"mode": "weighted", "objectives": "losses"}],
    ids=lambda options: "-".join(options.values()),
)
def test_every_step_of_every_plan_is_safe(seed, options):
    planner, situation, judge, state = outage(seed, generators=seed % 2)
    options = Options(max_iterations=30, **options)
    plans = planner.plan(situation, options).plans
    for plan in plans:
        judge.assert_safe(plan, *state)
        assert planner.check(situation, plan.steps, options) is None
    order = [(plan.weighted_unserved_kw, plan.operations) for plan in plans]
    assert order == sorted(order)
    assert [plan.rank for plan in plans] == list(range(1, len(plans) + 1))
    assert any(all(step.purpose == "isolate" for step in plan.steps) for plan in plans)
