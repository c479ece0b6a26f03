"""The search's own promises: repeatable, anytime, and able to reach published optima."""

import itertools
import json
import threading
from random import Random

import numpy as np
import pytest

from restorer.cli.common import open_network
from restorer.flow.models import solve_all
from restorer.network.checks import build_network
from restorer.planning.planner import Planner
from restorer.plans import Options, Situation
from tests.support.grids import grid
from tests.support.judge import Judge, random_network
from tests.support.shared import shared


@pytest.fixture(scope="module")
def town():
    return Planner(open_network("town"))


def test_a_seed_and_an_iteration_cap_make_a_run_repeatable(town):
    options = Options(seed=3, max_iterations=40, objectives="losses")
    one, other = (town.plan(Situation(faults=["E1"]), options) for _ in range(2))
    assert one.plans == other.plans


def test_plans_do_not_depend_on_what_was_planned_before(town):
    options, rng = Options(max_iterations=10), Random(0)
    places = [town.sections.location(section) for section in town.sections.load_kw.nonzero()[0]]
    situations = [Situation(faults=rng.sample(places, 2)) for _ in range(5)]
    situations += [Situation(lost_sources=[source.id]) for source in town.network.sources[:2]]
    moved = {
        step.switch: "open" if step.action == "open" else "closed"
        for step in town.reconfigure(Situation(), options).plans[0].steps
    }
    situations.append(Situation(faults=places[:1], switches=moved))
    fresh = [Planner(town.network) for _ in situations]
    alone = [planner.plan(situation, options).plans for planner, situation in zip(fresh, situations, strict=True)]
    for planner in fresh[-3:]:
        assert [planner.plan(situation, options).plans for situation in situations] == alone


def test_no_plan_depends_on_what_fresh_memory_holds(town, monkeypatch):
    empty, options, found = np.empty, Options(max_iterations=10), []
    places = [town.sections.location(section) for section in town.sections.load_kw.nonzero()[0]]
    rng = Random(0)
    situations = [Situation(faults=rng.sample(places, 2)) for _ in range(5)]
    for byte in (0, 1):

        def filled(*arguments, byte=byte):
            array = empty(*arguments)
            array.reshape(-1).view(np.uint8)[:] = byte
            return array

        monkeypatch.setattr(np, "empty", filled)
        found.append([town.plan(situation, options).plans for situation in situations])
    assert found[0] == found[1]


@pytest.mark.parametrize("seed", range(3))
def test_a_full_feeder_takes_the_best_subset_of_its_laterals(seed):
    rng = Random(seed)
    loads = {f"n{i}": rng.randint(1000, 4000) / 10 for i in range(30)}
    least_shed_kw = 1234.56
    layout = ",".join(["S1 -B1- a -s- b -/t- e -B2- S2", *(f"b -c{bus}- {bus}" for bus in loads)])
    change = {f"{bus}.load": {"q_kvar": 0} for bus in loads}
    change["B2.line"] = {"max_a": (sum(loads.values()) - least_shed_kw) / (10 * 3**0.5)}
    planner = Planner(grid(layout, loads, r_ohm=0, x_ohm=0, change=change))
    best = planner.plan(Situation(faults=["a"]), Options(max_operations=5, max_iterations=40, enumeration=False))
    sums = map(sum, itertools.combinations(loads.values(), 4))
    assert best.plans[0].unserved_kw == pytest.approx(min(kw for kw in sums if kw >= least_shed_kw))


@pytest.mark.long
def test_the_hard_faults_of_real_networks():
    planners = {}
    for line in shared("inputs/hard-faults.jsonl").read_text().splitlines():
        case = json.loads(line)
        _, name, _, fault = case["run"]
        if not name.endswith(".dss"):
            planner = planners[name] = planners.get(name) or Planner(open_network(name))
            best = planner.plan(Situation(faults=[fault]), Options(max_iterations=60)).plans[0]
            assert best.unserved_kw <= case["at_most"]["unserved_kw"], fault


@pytest.mark.parametrize("layout", ["S1 -B1- a -s1- b, a -/t- d -B2- S2", "S2 -B2- d -/t- a, S1 -B1- a -s1- b"])
def test_the_tripped_breaker_is_reclosed_rather_than_a_tie_closed(layout):
    best = Planner(grid(layout, {"a": 100, "b": 50, "d": 100})).plan(Situation(faults=["b"])).plans[0]
    assert [step.switch for step in best.steps] == ["s1", "B1"]


def test_a_third_objective_earns_plans_of_its_own():
    planner = Planner(grid("S1 -B1- a -s1- b -s2- c -/t- d -B2- S2", {"b": 500, "c": 100}))

    def front(objectives):
        plans = planner.plan(Situation(faults=["a"]), Options(objectives=objectives, max_iterations=20)).plans
        return [(plan.operations, plan.unserved_kw) for plan in plans]

    assert front("load") == [(2, 0), (1, 600)]
    assert front("losses") == [(2, 0), (3, 500), (1, 600)]


def test_there_is_an_answer_at_once_and_after_a_cancel(town):
    firsts, cancel = [], threading.Event()

    def on_first(plan_set):
        firsts.append(plan_set)
        cancel.set()

    final = town.plan(Situation(faults=["E1"]), Options(max_iterations=1000), on_first=on_first, cancel=cancel)
    assert firsts[0].plans[0].restored_kw > 0
    assert (final.status, final.plans) == ("budget", firsts[0].plans)


def test_a_plan_that_the_full_model_refuses_leaves_no_hole():
    # The equivalent shorts the smallest line of the ring, so it never sees that line's rating.
    text = "S1 -B1- a -s1- b -s2- c, b -/t- r1 =weak= r2 =l2= r3 =l3= r1, S2 -B2- r2, r3 -s3- d"
    change = {"weak": {"r_ohm": 0.1, "x_ohm": 0.1, "max_a": 30}}
    plans = Planner(grid(text, {"b": 200, "c": 600, "d": 10}, change=change)).plan(Situation(faults=["a"])).plans
    assert [(plan.operations, plan.unserved_kw) for plan in plans] == [(3, 600), (1, 800)]


@pytest.mark.parametrize("seed", range(4))
def test_weighted_mode_finds_the_least_sum_of_the_exact_front(seed):
    data, _ = random_network(seed)
    judge, weights = Judge(data), (0.4, 1.0, 0.0)
    exact = judge.front(judge.normally_closed - {"B0"}, judge.section("a0"), set(), 4)
    options = Options(mode="weighted", weights=weights, max_operations=4, max_iterations=100)
    best = Planner(build_network(data, "random")).plan(Situation(faults=["a0"]), options).plans[0]
    assert 0.4 * best.operations + best.weighted_unserved_kw / 1000 == pytest.approx(
        min(0.4 * operations + kw / 1000 for operations, kw in exact.items())
    )


@pytest.mark.parametrize(("name", "least_kw"), [("baran33", 139.55), ("taipower84", 469.88), ("zhang119", 853.58)])
def test_reconfiguration_reaches_the_least_published_losses(name, least_kw):
    data = json.loads(shared(f"cases/{name}/network.json").read_text())
    for line in data["lines"]:
        line.pop("max_a", None)
    planner = Planner(build_network(data, name))
    best = planner.reconfigure(Situation(), Options(budget_ms=5000, max_iterations=400)).plans[0]
    assert best.losses_kw == pytest.approx(least_kw, rel=5e-4)
    assert (best.unserved_kw, planner.check(Situation(), best.steps)) == (0, None)


@pytest.mark.parametrize("seed", range(4))
def test_reconfiguration_keeps_every_rating_at_every_step(seed):
    data, _ = random_network(seed)
    judge = Judge(data)
    plans = Planner(build_network(data, "random")).reconfigure(Situation(), Options(max_iterations=60)).plans
    judge.assert_safe(plans[0], judge.normally_closed, set())
    assert plans[0].losses_kw <= plans[-1].losses_kw


def test_reconfiguration_uses_a_spare_cable_and_leaves_unfed_load_alone():
    stout = {name: {"r_ohm": 0.01} for name in ("t.line", "u.line")}
    planner = Planner(grid("S1 -B1- a -s- b, S1 -/t- c -/u- b, a -/v- z", {"a": 100, "b": 2000, "z": 1}, change=stout))
    best = planner.reconfigure(Situation(), Options(max_iterations=20)).plans[0]
    assert {f"{step.action} {step.switch}" for step in best.steps} == {"close t", "open s", "close u"}


STORM = "S1 -B1- a1 -s1- a2 -/t1- m, S2 -B2- b1 -s2- b2 -/t2- m, S3 -B3- m, S4 -B4- c1 -s4- c2 -/t4- n -B5- S5"


def test_faults_that_compete_for_a_feeder_are_one_incident():
    planner = Planner(grid(STORM, {"a2": 500, "b2": 600, "c2": 700, "m": 100}, change={"B3.line": {"max_a": 50}}))
    incidents = planner.split(Situation(faults=["a1", "c1", "b1"]))
    assert [incident.faults for incident in incidents] == [("a1", "b1"), ("c1",)]
    assert not incidents[0].territory & incidents[1].territory
    assert [plan_set.plans[0].unserved_kw for plan_set in planner.plan_all(incidents)] == [500, 0]


def test_the_plans_of_a_storm_hold_together():
    from feeders.generate import region

    planner = Planner(build_network(region(4000), "region"))
    faults = [name for name in planner.sections.names if name.endswith(("A1", "E1"))][1::2]
    storm = Situation(faults=faults)
    incidents = planner.split(storm)
    assert len(incidents) > 1
    plan_sets = planner.plan_all(incidents, Options(max_iterations=20))
    steps = [step for plan_set in plan_sets for step in plan_set.plans[0].steps]
    assert all(plan_set.plans[0].restored_kw > 0 for plan_set in plan_sets)
    assert planner.check(storm, steps) is None
    flow = solve_all(planner.model, planner.sections, *planner.after(storm, steps))
    assert (flow.values <= planner.model.gauges.high[flow.gauges]).all()
