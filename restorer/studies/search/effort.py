"""How long a search may run, and who hears of its progress."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

Progress = Callable[[str, float], None]  # (what is being done, the share of it that is done)


@dataclass
class Effort:
    """A search that ends by its own count, before the budget does, is repeatable."""

    seed: int = 0
    budget_ms: float = math.inf
    progress: Progress = lambda task, share: None
    cut_short: bool = field(default=False, init=False)
    rng: np.random.Generator = field(init=False)

    def __post_init__(self) -> None:
        self.rng = np.random.default_rng(self.seed)
        self._turn_ends = math.inf

    @cached_property
    def _deadline(self) -> float:
        """The clock starts with the search, not while its model is built."""
        return time.monotonic() + self.budget_ms / 1000

    def take_turn(self, turns_left: int) -> None:
        """Give the next of several searches its share of the time that is left."""
        now = time.monotonic()
        self._turn_ends = now + (self._deadline - now) / turns_left

    def spent(self) -> bool:
        """Ask only with work left to do: a yes marks the result as cut short."""
        late = time.monotonic() >= min(self._turn_ends, self._deadline)
        self.cut_short |= late
        return late

    def rounds(self, task: str, count: int) -> Iterator[int]:
        for done in range(count):
            if self.spent():
                break
            self.progress(task, done / count)
            yield done
        self.progress(task, 1.0)
