"""A virtual clock: seconds from the start of a scenario, and what is due when."""

import heapq
import itertools
import math
from collections.abc import Callable
from typing import TypeVarTuple

Ts = TypeVarTuple("Ts")


def clock_time(seconds: float) -> str:
    return f"{int(seconds // 3600)}:{int(seconds // 60 % 60):02}:{int(seconds % 60):02}"


class Clock:
    def __init__(self) -> None:
        self.now_s = 0.0
        self._due: list[tuple[float, int, Callable[[], object]]] = []
        self._order = itertools.count()

    @property
    def next_s(self) -> float:
        return self._due[0][0] if self._due else math.inf

    def after(self, delay_s: float, action: Callable[[*Ts], object], *arguments: *Ts) -> None:
        """Actions that are due together run in the order in which they were set."""
        heapq.heappush(self._due, (self.now_s + delay_s, next(self._order), lambda: action(*arguments)))

    def advance(self, to_s: float) -> None:
        while self.next_s <= to_s:
            self.now_s, _, action = heapq.heappop(self._due)
            action()
        self.now_s = max(self.now_s, to_s)
