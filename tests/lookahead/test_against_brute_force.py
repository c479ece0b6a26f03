"""Small networks, with every state solved at every hour by a judge that shares no code with the planner."""

import itertools
import math
import random
from datetime import UTC, datetime

import pytest

from restorer.errors import InputError
from restorer.network.checks import build_network
from restorer.planning.planner import Planner
from restorer.plans import Options, Situation, Step
from tests.agent.rig import Rig
from tests.support.judge import Judge, random_network

OPTIONS = Options(max_iterations=60)
SEEDS = [*range(12), *(pytest.param(seed, marks=pytest.mark.long) for seed in range(12, 300))]
STEP_H, COLD, COLD_MIN, DARK_MIN = 2, 0.3, 120, 90


class Day:
    """A fault at some hour. No factor is above 1, so the normal state keeps its limits."""

    def __init__(self, seed):
        rng = random.Random(seed)
        self.data, buses = random_network(seed, generators=seed % 3 == 1)
        self.factors = {name: [round(rng.uniform(0.2, 1), 2) for _ in range(24 // STEP_H)] for name in "hos"}
        self.data["profiles"] = [{"id": k, "step_minutes": 60 * STEP_H, "factors": f} for k, f in self.factors.items()]
        for load in self.data["loads"]:
            load["profile"] = rng.choice("ho")
        for unit in self.data["generators"]:
            unit["profile"] = "s"
        self.first, self.held, fault = rng.randrange(24 // STEP_H), rng.randint(1, 6), rng.choice(buses)
        judge = self.judge = Judge(self.data)
        self.faulted = judge.section(fault)
        self.closed = judge.normally_closed - {f"B{'abc'.index(fault[0])}"}
        self.dark = set(buses) - judge.live(self.closed)
        self.cold = COLD * (1 - math.exp(-DARK_MIN / COLD_MIN)) * (seed % 3 == 2)
        if self.cold:
            self.data["cold_load"] = {"max_factor": 1 + COLD, "time_constant_min": COLD_MIN}
        self.planner = Planner(build_network(self.data, "test"))
        self.situation = Situation(
            faults=(fault,),
            at=datetime(2027, 1, 15, STEP_H * self.first, tzinfo=UTC),
            hold_hours=STEP_H * self.held,
            dark_minutes=dict.fromkeys(self.dark & set(self.planner.sections.names), DARK_MIN),
        )
        self.judges = [self.judge_at(step) for step in range(24 // STEP_H)]
        self.warm = [self.judge_at(step, 0) for step in range(24 // STEP_H)]

    def judge_at(self, step, cold=1):
        cold *= self.cold * math.exp(-60 * STEP_H * step / COLD_MIN)

        def scaled(unit, more):
            factor = self.factors[unit["profile"]][(self.first + step) % 12] * (1 + more)
            return unit | {field: unit[field] * factor for field in ("p_kw", "q_kvar") if field in unit}

        loads = [scaled(load, cold * (load["bus"] in self.dark)) for load in self.data["loads"]]
        return Judge(self.data | {"loads": loads, "generators": [scaled(g, 0) for g in self.data["generators"]]})

    def after(self, steps):
        state = set(self.closed)
        for step in steps:
            state ^= {step.switch}
        return state

    def first_problem(self, state, first=0, end=12):
        return next((step for step in range(first, end) if self.judges[step].problem(state)), None)

    def dark_kw(self, state, first=0, end=None):
        served, steps = self.judge.live(state) | self.faulted, self.warm[first : end or self.held]
        dark = [load for judge in steps for load in judge.data["loads"] if load["bus"] not in served]
        return sum(load["p_kw"] * (20 if load.get("priority") else 1) for load in dark) / self.held

    def states(self, depth):
        """(operations beyond isolation, state) for all that keep supply where it is, and have no loop."""
        boundary, had_supply = self.judge.boundary(self.faulted), self.judge.live(self.closed)
        for count in range(depth + 1):
            for operated in itertools.combinations(sorted(set(self.judge.switches) - boundary), count):
                state = (self.closed - boundary) ^ set(operated)
                if had_supply <= self.judge.live(state):
                    yield count, state


@pytest.mark.parametrize("seed", SEEDS)
def test_every_plan_holds_and_says_for_how_long(seed):
    day = Day(seed)
    for plan in day.planner.plan(day.situation, OPTIONS).plans:
        for taken in range(len(plan.steps)):
            assert day.judges[0].problem(day.after(plan.steps[: taken + 1])) is None
        ends = day.first_problem(state := day.after(plan.steps))
        assert ends is None or ends >= day.held
        assert plan.holds_hours == (ends and STEP_H * ends)
        assert (plan.ended_by is None) == (ends is None)
        assert plan.weighted_unserved_kw == pytest.approx(day.dark_kw(state), abs=0.01)
        assert day.planner.check(day.situation, plan.steps) is None


@pytest.mark.parametrize("seed", SEEDS)
def test_the_check_refuses_just_the_steps_that_would_not_hold(seed):
    day = Day(seed)
    isolation = [Step(switch=s, action="open") for s in day.judge.boundary(day.faulted) & day.closed]
    for _, state in day.states(1):
        steps = [*isolation, *(Step(switch=switch, action="close") for switch in state - day.closed)]
        now = day.situation.model_copy(update={"hold_hours": 0})
        if day.after(steps) == state and not day.judges[0].problem(state) and not day.planner.check(now, steps):
            holds = day.first_problem(state, 1, day.held) is None
            assert (day.planner.check(day.situation, steps) is None) == holds


@pytest.mark.parametrize("seed", SEEDS)
def test_no_state_that_holds_beats_the_front(seed):
    day = Day(seed)
    plans = day.planner.plan(day.situation, OPTIONS).plans
    isolation = min(plan.operations for plan in plans)
    for count, state in day.states(3):
        least_kw = min(plan.weighted_unserved_kw for plan in plans if plan.operations <= isolation + count)
        if day.dark_kw(state) < least_kw - 0.01 and day.first_problem(state, 0, day.held) is None:
            # Generators trip as load is moved, which the planner's own check of the steps must then be what stops it.
            target = {switch: switch in state for switch in state ^ day.closed}
            assert day.data["generators"], (count, state)
            with pytest.raises(InputError, match="no safe way"):
                day.planner.route(day.situation, target)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_part_time_plan_holds_until_its_follow_up_and_that_to_the_end(seed):
    day = Day(seed)
    plan_set = day.planner.plan(day.situation, OPTIONS)
    for plan in plan_set.part_time:
        ends = day.first_problem(state := day.after(plan.steps))
        assert 0 < ends < day.held
        assert plan.holds_hours == STEP_H * ends
        for taken in range(len(plan.follow_up)):
            then = day.after(plan.steps + plan.follow_up[: taken + 1])
            assert day.judges[ends - 1].problem(then) is None
            assert not day.judge.live(then) & day.faulted
        assert day.first_problem(then, ends, day.held) is None
        assert plan.weighted_unserved_kw == pytest.approx(
            day.dark_kw(state, 0, ends) + day.dark_kw(then, ends), abs=0.01
        )
        assert plan.weighted_unserved_kw < plan_set.plans[0].weighted_unserved_kw
        assert "from 2027-01-" in day.planner.check(day.situation, plan.steps)


def test_some_of_the_quick_seeds_have_a_part_time_plan():
    days = map(Day, range(12))
    assert any(day.planner.plan(day.situation, OPTIONS).part_time for day in days)


@pytest.mark.parametrize("seed", [*range(3), *(pytest.param(seed, marks=pytest.mark.long) for seed in range(3, 60))])
def test_left_alone_for_a_day_the_agent_is_within_limits_whenever_the_load_changes(seed):
    """Plans need hold for only half an hour, so only the watch stands before each peak."""
    day = Day(3 * seed + seed % 2)  # the judge's cold load is that of one restoration, so those seeds are left out
    start, (fault,) = day.situation.at.timestamp(), day.situation.faults
    rig = Rig("auto", day.planner.network, start=start - 60, planning=OPTIONS, hold_hours=0.5)
    rig.fault(fault, *day.judge.normally_closed - day.closed)
    for quarter in range(1, 4 * 24):
        rig.obey()
        rig.wait(start + 900 * quarter - 300 - rig.now)
        rig.obey()
        closed = {id for (id, kind), reading in rig.points.items() if reading["position"] == "closed"}
        assert day.judges[quarter // (4 * STEP_H)].problem(closed) is None
        assert not day.judge.live(closed) & day.faulted
        rig.wait(start + 900 * quarter - rig.now)
    assert seed or any(data.get("purpose") == "follow_up" for _, data in rig.heard)
