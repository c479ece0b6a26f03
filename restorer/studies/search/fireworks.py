"""Fireworks search with a dynamic amplitude and covariance mutation (Meneses Oriondo, 2016)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from restorer.arrays import Floats
from restorer.studies.search.effort import Effort

_FIREWORKS, _SPARKS, _FEWEST_SPARKS, _MOST_SPARKS, _GAUSSIAN_SPARKS = 5, 15, 3, 8, 5
_AMPLITUDE_TO_SHARE_OUT, _GROW, _SHRINK = 0.625, 1.1, 0.9
_LEAST_REACH = 0.75  # of an integer: enough to flip an on/off device
_IDLE_ROUNDS = 30  # with no new vector in so many rounds, a small space is used up
_TINY = 1e-30


@dataclass(frozen=True)
class Box:
    """Where to search. Amplitudes are shares of each coordinate's range."""

    low: Floats
    high: Floats
    integer: bool = True
    amplitude: tuple[float, float] = (4 / 32, 8 / 32)
    move_chance: float = 0.2


class Scores:
    """Remembers each vector's score, since integer searches often repeat themselves. Lower is better."""

    def __init__(self, score: Callable[[Floats], float]) -> None:
        self._score = score
        self._known: dict[tuple[float, ...], float] = {}

    def __call__(self, vector: Floats) -> float:
        key = tuple(vector.tolist())
        if key not in self._known:
            self._known[key] = self._score(vector)
        return self._known[key]

    def __len__(self) -> int:
        return len(self._known)

    def best(self) -> Floats:
        return np.array(min(self._known, key=self._known.__getitem__))


class _OutOfEffort(Exception):
    pass


def fireworks(scores: Scores, box: Box, evaluations: int, effort: Effort, start: Floats | None = None) -> Floats:
    """The best vector that `scores` has seen, once it has seen `evaluations`. Scores must be finite."""
    rng = effort.rng

    def score(vector: Floats) -> float:
        if len(scores) >= evaluations or (len(scores) and effort.spent()):
            raise _OutOfEffort
        effort.progress("fireworks search", len(scores) / evaluations)
        return scores(vector)

    shells = _anywhere(box, _FIREWORKS, rng)
    if start is not None:
        shells[0] = start
    core_amplitude, idle = 1.0, 0
    try:
        heights = np.array([score(shell) for shell in shells])
        while idle < _IDLE_ROUNDS:
            seen, best = len(scores), heights.min()
            _explode_all(shells, heights, core_amplitude, box, score, rng)
            core_amplitude = max(core_amplitude * (_GROW if heights.min() < best else _SHRINK), box.amplitude[0])
            idle = idle + 1 if len(scores) == seen else 0
    except _OutOfEffort:
        pass
    effort.progress("fireworks search", 1.0)
    return scores.best()


def descend(scores: Scores, box: Box, start: Floats, effort: Effort) -> Floats:
    """Move one coordinate by one step for as long as that helps."""
    best, improved = start, True
    while improved:
        improved = False
        for move in np.vstack([np.eye(len(start)), -np.eye(len(start))]):
            while not effort.spent() and scores(trial := np.clip(best + move, box.low, box.high)) < scores(best):
                best, improved = trial, True
    return best


def _explode_all(
    shells: Floats,
    heights: Floats,
    core_amplitude: float,
    box: Box,
    score: Callable[[Floats], float],
    rng: np.random.Generator,
) -> None:
    """Replace each firework by the best of its family. Good ones throw more sparks, and less far."""
    core = int(heights.argmin())
    better, worse = heights.max() - heights + _TINY, heights - heights.min() + _TINY
    counts = np.clip(np.rint(_SPARKS * better / better.sum()), _FEWEST_SPARKS, _MOST_SPARKS).astype(int)
    amplitudes = np.clip(_AMPLITUDE_TO_SHARE_OUT * worse / worse.sum(), *box.amplitude)
    amplitudes[core] = core_amplitude
    for index, shell in enumerate(shells):
        family = [shell, *_sparks(shell, counts[index], amplitudes[index], box, rng)]
        family.sort(key=score)
        if index == core:
            family += list(_gaussian_sparks(np.array(family[: max(2, len(family) // 2)]), box, rng))
        shells[index] = min(family, key=score)
        heights[index] = score(shells[index])


def _sparks(shell: Floats, count: int, amplitude: float, box: Box, rng: np.random.Generator) -> Floats:
    moved = rng.random((count, len(shell))) < box.move_chance
    moved[np.arange(count), rng.integers(len(shell), size=count)] |= ~moved.any(axis=1)
    width = box.high - box.low
    reach = amplitude * width
    if box.integer:
        reach = np.where(width <= 1, _LEAST_REACH, np.maximum(reach, _LEAST_REACH))
    return _repair(shell + moved * reach * rng.uniform(-1, 1, moved.shape), box, rng)


def _gaussian_sparks(elite: Floats, box: Box, rng: np.random.Generator) -> Floats:
    """So few vectors have a singular covariance, so draw from it as a random sum of their deviations."""
    mean = elite.mean(axis=0)
    weights = rng.standard_normal((_GAUSSIAN_SPARKS, len(elite))) / np.sqrt(len(elite))
    return _repair(mean + weights @ (elite - mean), box, rng)


def _repair(sparks: Floats, box: Box, rng: np.random.Generator) -> Floats:
    sparks = np.rint(sparks) if box.integer else sparks
    return np.where((sparks < box.low) | (sparks > box.high), _anywhere(box, len(sparks), rng), sparks)


def _anywhere(box: Box, count: int, rng: np.random.Generator) -> Floats:
    drawn = rng.uniform(box.low, box.high + box.integer, (count, len(box.low)))
    return np.floor(drawn) if box.integer else drawn
