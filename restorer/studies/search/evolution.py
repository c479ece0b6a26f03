"""Three searches for the feasible vector of greatest sum: GA, DE and DE with repair (Alves, 2014)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from restorer.arrays import Bools, Floats, Ints
from restorer.studies.search.effort import Effort

Method = Literal["ga", "de", "dem"]
_CROSSOVER, _GA_MUTATION = 0.6, 0.085
_SHRINK, _MOST_SHRINKS = 0.7, 40


@dataclass(frozen=True)
class Packing:
    """Each gene lies between 0 and `most`. `fits` judges one vector a row, and must accept all zeros."""

    most: Floats
    fits: Callable[[Floats], Bools]


def evolve(
    packing: Packing, method: Method, size: int, generations: int, effort: Effort, start: Floats | None = None
) -> Floats:
    """The best vector. A `start` that fits joins the first population."""
    population = _first_population(packing, size, effort)
    if start is not None:
        population[0] = start
    best: Floats = population[population.sum(axis=1).argmax()].copy()
    for _ in effort.rounds(f"{method.upper()} search", generations):
        if method == "ga":
            _breed(population, packing, effort.rng)
        else:
            _differ(population, packing, method == "dem", effort.rng)
        best = max(best, population[population.sum(axis=1).argmax()].copy(), key=np.sum)
    return best


def mutant(base: Floats, a: Floats, b: Floats, scale: Floats | float) -> Floats:
    return base + scale * (a - b)


def _first_population(packing: Packing, size: int, effort: Effort) -> Floats:
    """A uniform draw hardly ever fits, so each is shrunk until it does."""
    population = effort.rng.uniform(0, packing.most, (size, len(packing.most)))
    too_big = np.arange(size)
    for _ in range(_MOST_SHRINKS):
        if not len(too_big) or effort.spent():
            break
        too_big = too_big[~packing.fits(population[too_big])]
        population[too_big] *= _SHRINK
    population[too_big] = 0
    return population


def _others(size: int, rng: np.random.Generator) -> Ints:
    return (np.arange(size) + rng.integers(1, size, size)) % size


def _breed(population: Floats, packing: Packing, rng: np.random.Generator) -> None:
    size, genes = population.shape
    mates = population[_others(size, rng)]
    head = np.arange(genes) < rng.integers(1, max(genes, 2), (size, 1))
    children = _fitter(np.where(head, population, mates), np.where(head, mates, population))
    crossed = rng.random(size) < _CROSSOVER
    population[:] = _fitter(population, mates)
    _adopt(population, children, crossed & (children.sum(axis=1) > population.sum(axis=1)), packing)
    mutants, gene = population.copy(), rng.integers(genes, size=size)
    mutants[np.arange(size), gene] = rng.uniform(0, packing.most[gene])
    _adopt(population, mutants, np.less(rng.random(size), _GA_MUTATION), packing)


def _differ(population: Floats, packing: Packing, repair: bool, rng: np.random.Generator) -> None:
    size = len(population)
    base, a, b = (population[rows] for rows in (rng.integers(size, size=size), _others(size, rng), _others(size, rng)))
    mutants = np.clip(mutant(base, a, b, rng.uniform(0, 2, (size, 1))), 0, packing.most)
    trials = np.where(rng.random(population.shape) <= _CROSSOVER, mutants, population)
    refused = _adopt(population, trials, trials.sum(axis=1) > population.sum(axis=1), packing)
    for gene in range(population.shape[1] if repair else 0):
        # Put one gene back. A repair that is no better than its target is not worth a power flow.
        repaired = trials.copy()
        repaired[:, gene] = population[:, gene]
        tried = refused & (repaired[:, gene] != trials[:, gene]) & (repaired.sum(axis=1) > population.sum(axis=1))
        refused = refused & ~tried | _adopt(population, repaired, tried, packing)


def _fitter(a: Floats, b: Floats) -> Floats:
    return np.where((a.sum(axis=1) >= b.sum(axis=1))[:, None], a, b)


def _adopt(population: Floats, trials: Floats, wanted: Bools, packing: Packing) -> Bools:
    """Take the wanted trials that fit, and return those that do not."""
    fits = np.zeros_like(wanted)
    if wanted.any():
        fits[wanted] = packing.fits(trials[wanted])
    population[fits] = trials[fits]
    return wanted & ~fits
