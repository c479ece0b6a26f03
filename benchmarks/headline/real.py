"""Real networks, with default settings: what is proven, how soon, and what the reaction gains."""

from collections.abc import Sequence
from pathlib import Path
from random import Random
from statistics import median
from typing import NamedTuple

from benchmarks.headline.common import Row, duration, say, times
from benchmarks.headline.suites import SAME_KW, ready
from benchmarks.unbalanced import measure
from restorer.planning.planner import Planner
from restorer.plans import Options, PlanSet, Situation

_SEEDS = 3
_ITERATIONS = 40  # about what the default budget has time for


class Survey(NamedTuple):
    source: str
    planner: Planner
    plan_sets: list[PlanSet]  # for a fault at each load bus

    @property
    def unproven(self) -> list[PlanSet]:
        return [each for each in self.plan_sets if each.status != "proven"]


def survey(source: str, every: int) -> Survey:
    say(f"  {source}")
    planner = ready(source)
    buses = list(dict.fromkeys(load.bus for load in planner.network.loads))[::every]
    return Survey(source, planner, [planner.plan(Situation(faults=(f"bus:{bus}",))) for bus in buses])


def proof_row(surveys: Sequence[Survey]) -> Row:
    count = sum(len(each.plan_sets) for each in surveys)
    share = 1 - sum(len(each.unproven) for each in surveys) / count
    return Row(f"Plan sets proven, of {count:,} on real networks", "80 %", f"{100 * share:.0f} %", share >= 0.8)


def survey_table(surveys: Sequence[Survey]) -> list[tuple[str, ...]]:
    def cells(source: str, _: Planner, plan_sets: list[PlanSet]) -> tuple[str, ...]:
        proven, times_s = sum(each.status == "proven" for each in plan_sets), [s.compute_ms / 1e3 for s in plan_sets]
        return source, f"{proven}/{len(plan_sets)}", duration(median(times_s)), duration(max(times_s))

    return [("Real network", "Proven", "Median", "Slowest"), *(cells(*each) for each in surveys)]


def reaction_row(surveys: Sequence[Survey], count: int) -> Row:
    """On a seeded draw of the faults that were not proven. Each run has as many moves, and no enumeration."""
    hard = [(each.planner, Situation(faults=plan_set.faults)) for each in surveys for plan_set in each.unproven]
    drawn, missed, points = Random(0).sample(hard, min(count, len(hard))), {True: 0, False: 0}, 0
    for planner, situation in drawn:
        runs = [
            (reaction, planner.plan(situation, _alone(seed, reaction)).plans)
            for reaction in missed
            for seed in range(_SEEDS)
        ]
        found = {(plan.operations, plan.weighted_unserved_kw) for _, plans in runs for plan in plans}
        front = [a for a in found if not any(b != a and b[0] <= a[0] and b[1] <= a[1] for b in found)]
        points += _SEEDS * len(front)
        for reaction, plans in runs:
            missed[reaction] += sum(
                not any(plan.operations <= operations and plan.weighted_unserved_kw <= kw + SAME_KW for plan in plans)
                for operations, kw in front
            )
    measured = f"Best known points that the tabu search misses, of {points} on {len(drawn)} unproven faults"
    result = f"{missed[True]}; without the reaction, {missed[False]}"
    return Row(measured, "fewer with it", result, missed[True] < missed[False])


def _alone(seed: int, reaction: bool) -> Options:
    return Options(seed=seed, reaction=reaction, enumeration=False, max_iterations=_ITERATIONS)


def opendss_row(master: Path, every: int) -> Row:
    figures = measure(master, every)
    ratio = figures["median_over_opendss"]
    return Row(
        f"Median plan set on {master.parent.name}, over OpenDSS solving again after one switching",
        "5 at most",
        f"{times(ratio)}: {duration(figures['median_s'])}; slowest {duration(figures['slowest_s'])}",
        ratio <= 5,
    )
