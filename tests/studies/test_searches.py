import numpy as np
import pytest

from restorer.studies.merit_order import MeritOrder
from restorer.studies.search.effort import Effort
from restorer.studies.search.evolution import Packing, evolve, mutant
from restorer.studies.search.fireworks import Box, Scores, fireworks
from restorer.studies.search.pareto import front_numbers


def test_fireworks_find_the_optimum_of_the_g8_problem():
    def g8(x):
        broken = max(x[0] ** 2 - x[1] + 1, 0) + max(1 - x[0] + (x[1] - 4) ** 2, 0)
        return broken or -(np.sin(2 * np.pi * x[0]) ** 3) * np.sin(2 * np.pi * x[1]) / (x[0] ** 3 * (x[0] + x[1]))

    box = Box(np.zeros(2), np.full(2, 10.0), integer=False, amplitude=(0.05, 0.4), move_chance=0.5)
    scores = Scores(g8)
    assert -g8(fireworks(scores, box, 1500, Effort(0))) == pytest.approx(0.0958250, abs=1e-4)
    assert len(scores) == 1500


def test_fireworks_end_when_a_small_space_is_used_up():
    scores = Scores(lambda x: abs(x - (1, 2)).sum())
    assert fireworks(scores, Box(np.zeros(2), np.array([1.0, 3.0])), 500, Effort(0)).tolist() == [1, 2]
    assert len(scores) <= 8


def test_the_mutant_of_the_thesis():
    a, b = np.array([39.31, 48.11, 23.09, 4.33, 50.72, 42.09]), np.array([66.95, 3.19, 14.68, 13.77, 53.38, 1.66])
    base = np.array([78.95, 13.19, 24.68, 33.77, 13.37, 10.66])
    assert mutant(base, a, b, 0.25) == pytest.approx([72.04, 24.42, 26.78, 31.41, 12.71, 20.77], abs=0.006)


@pytest.mark.parametrize(("method", "share"), [("ga", 0.9), ("de", 0.999), ("dem", 0.999)])
def test_evolution_fills_a_ball_to_its_known_optimum(method, share):
    packing = Packing(np.ones(4), lambda x: (x**2).sum(axis=1) <= 1)
    best = evolve(packing, method, 40, 300, Effort(1))
    assert (best**2).sum() <= 1
    assert best.sum() >= 2 * share


def test_a_spent_budget_ends_a_search_with_an_answer_that_fits():
    effort = Effort(0, budget_ms=1e-6)
    best = evolve(Packing(np.ones(4), lambda x: x.sum(axis=1) <= 1), "de", 10, 10**9, effort)
    assert best.sum() <= 1
    assert effort.cut_short


@pytest.mark.parametrize("seed", range(5))
def test_front_numbers_agree_with_peeling_by_brute_force(seed):
    scores = np.random.default_rng(seed).integers(0, 4, (60, 3)).astype(float)
    scores[:2] = np.inf
    expected, left, number = np.zeros(60, int), set(range(60)), 0
    while left:
        beaten = {a for a in left for b in left if (scores[b] <= scores[a]).all() and (scores[b] < scores[a]).any()}
        expected[list(left - beaten)], left, number = number, beaten, number + 1
    assert front_numbers(scores).tolist() == expected.tolist()


@pytest.mark.parametrize("seed", range(10))
def test_no_shift_between_two_units_improves_the_merit_order(seed):
    rng = np.random.default_rng(seed)
    low, curved = rng.uniform(0, 5, 6), rng.random(6) < 0.6
    merit = MeritOrder(low, low + rng.uniform(1, 20, 6), np.zeros(6), rng.integers(1, 4, 6), curved * rng.random(6))
    total = rng.uniform(merit.low.sum(), merit.high.sum())
    output = merit.share_out(total)
    assert output.sum() == pytest.approx(total)
    for up in np.eye(6):
        for down in np.eye(6):
            other = output + 1e-3 * (up - down)
            if (merit.low <= other).all() and (other <= merit.high).all():
                assert merit.cost(other) >= merit.cost(output) - 1e-9
