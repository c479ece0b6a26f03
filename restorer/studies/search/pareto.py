"""An evolutionary search in which cost and each class of violation are objectives of their own (Amorim, 2006)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from restorer.arrays import Bools, Floats, Ints
from restorer.jit import allocating_kernel
from restorer.studies.search.effort import Effort

POWER, VOLTAGE, TAP, SHUNT = range(4)  # the blocks of a chromosome
# The blocks that can mend each objective: cost, slack power, reactive limits, voltage, loading.
_MENDS = np.array([[1, 1, 1, 1], [1, 0, 0, 0], [0, 1, 1, 1], [0, 1, 1, 1], [1, 1, 1, 1]], np.bool_)
_CROSSOVER, _MUTATION = (0.9, 0.1), (0.01, 0.8)  # at the first generation and at the last


@dataclass(frozen=True)
class Genome:
    low: Floats
    high: Floats
    block: Ints  # in order; taps and shunts are whole numbers

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        whole = self.block >= TAP
        drawn = rng.uniform(self.low, self.high + whole, (count, len(self.low)))
        return np.where(whole, np.floor(drawn), drawn)


def search(
    genome: Genome,
    judge: Callable[[Floats], Floats],
    population: Floats,
    weights: Floats,
    generations: int,
    effort: Effort,
    task: str,
) -> Floats:
    """The cheapest chromosome with no violation, or failing that the one with the least.

    `judge` gives five objectives for each row, cost first; all are infinite where the power flow diverges.
    """
    scores, size = judge(population), len(population)
    for generation in effort.rounds(task, generations):
        front = front_numbers(scores)
        first = np.flatnonzero(front == 0)
        by_merit = first[np.argsort(scores[first] @ weights, kind="stable")]
        elite = np.union1d(by_merit[: size // 2], _best(scores, weights))
        children = _children(genome, population, front, elite, generation / generations, effort.rng)
        population, scores = np.vstack([population[elite], children]), np.vstack([scores[elite], judge(children)])
    best: Floats = population[_best(scores, weights)]
    return best


@allocating_kernel
def front_numbers(scores: Floats) -> Ints:
    """0 for the rows that none dominates, 1 for those that only these dominate, and so on."""
    order = np.argsort(np.arange(len(scores)))
    for objective in range(scores.shape[1] - 1, -1, -1):
        order = order[np.argsort(scores[order, objective], kind="mergesort")]
    front = np.zeros(len(scores), np.int64)
    for place, row in enumerate(order):
        for other in order[:place]:
            if front[other] >= front[row]:
                no_worse, better = True, False
                for objective in range(scores.shape[1]):
                    no_worse &= scores[other, objective] <= scores[row, objective]
                    better |= scores[other, objective] < scores[row, objective]
                if no_worse and better:
                    front[row] = front[other] + 1
    return front


def _best(scores: Floats, weights: Floats) -> int:
    return int(np.lexsort((scores[:, 0], scores[:, 1:] @ weights[1:]))[0])


def _children(
    genome: Genome, population: Floats, front: Ints, elite: Ints, age: float, rng: np.random.Generator
) -> Floats:
    count = len(population) - len(elite)
    rest = np.setdiff1d(np.arange(len(population)), elite)
    a, b = rng.choice(rest, (2, count))
    mothers, fathers = population[rng.choice(elite, count)], population[np.where(front[a] <= front[b], a, b)]

    crossed = rng.random((count, 1)) < np.interp(age, (0, 1), _CROSSOVER)
    children = np.where(crossed & _genes_to_mend(genome, count, rng) & _tails(genome, count, rng), fathers, mothers)

    choice = rng.random(children.shape) * _genes_to_mend(genome, count, rng)
    mutated = rng.random((count, 1)) < np.interp(age, (0, 1), _MUTATION)
    return np.where(mutated & (choice == choice.max(axis=1, keepdims=True)), genome.draw(count, rng), children)


def _genes_to_mend(genome: Genome, count: int, rng: np.random.Generator) -> Bools:
    """For each child, the genes tied to one objective drawn at random."""
    genes: Bools = _MENDS[rng.integers(len(_MENDS), size=count)][:, genome.block]
    return genes


def _tails(genome: Genome, count: int, rng: np.random.Generator) -> Bools:
    """For each child, the genes after one random cut in each block."""
    starts = np.searchsorted(genome.block, np.arange(5))
    cuts = rng.uniform(starts[:-1] - 1, starts[1:], (count, 4))
    return np.arange(len(genome.block)) > cuts[:, genome.block]
