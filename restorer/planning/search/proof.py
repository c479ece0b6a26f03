"""What the enumeration has shown: for each number of operations, the least load that any plan can leave dark."""

import numpy as np

from restorer.planning.search import setup
from restorer.planning.search.archive import GAIN_KW, Archive
from restorer.planning.search.enumeration import Enumeration, descend
from restorer.planning.search.forest import Forest


class Proof:
    """Two descents go side by side. One deepens by an operation at a time. The other allows any number, and first
    bounds the load as if neighbouring feeders could always take what is handed to them."""

    def __init__(self, forest: Forest, most_operations: int, floor_kw: float) -> None:
        self.by_depth_kw = [float(forest.tally[0]["unserved"])]  # a bound for each number of operations, from 0
        self.floor_kw = floor_kw  # a bound for any number
        self.depth = 0  # the last that has been searched to its end, since the best plan there was last refused
        self._most = most_operations
        self._deepening = setup.new_enumeration(forest)
        self._unlimited: Enumeration | None = None
        self._unlimited_done = False

    def bound_kw(self, operations: int) -> float:
        return max(self.by_depth_kw[operations], self.floor_kw) if operations < len(self.by_depth_kw) else self.floor_kw

    def can_deepen(self, archive: Archive) -> bool:
        return self.depth < self._most and archive.least_unserved[self.depth + 1] > self.floor_kw + GAIN_KW

    def can_raise_floor(self, archive: Archive) -> bool:
        return not self._unlimited_done and archive.least_unserved[self._most] > self.floor_kw + GAIN_KW

    def first_unproven(self, archive: Archive) -> int | None:
        """The least number of operations for which a better plan than the archive's may exist."""
        for operations in range(1, min(len(self.by_depth_kw), self._most) + 1):
            if archive.least_unserved[operations] > self.bound_kw(operations) + GAIN_KW:
                return operations
        return None

    def deepen(self, forest: Forest, archive: Archive, work: int) -> None:
        tally, descent = forest.tally[0], self._deepening.descent[0]
        until_work = tally["work"] + work
        while self.can_deepen(archive) and (work := until_work - tally["work"]) > 0:
            if descent["depth"] != self.depth + 1:
                _restart(self._deepening, self.depth + 1)
            if descend(forest, archive, self._deepening, work):
                self.depth += 1
                bound_kw = min(float(descent["doubt"]), float(archive.least_unserved[self.depth]))
                self.by_depth_kw[self.depth : self.depth + 1] = [max(bound_kw, self.bound_kw(self.depth))]
                if self.depth == self._most:
                    self.floor_kw, self._unlimited_done = self.by_depth_kw[-1], True

    def raise_floor(self, forest: Forest, archive: Archive, work: int) -> None:
        if self._unlimited is None:
            self._unlimited = setup.new_enumeration(forest, self._deepening)
            _restart(self._unlimited, self._most)
            self._unlimited.descent["relaxed"] = self._unlimited.descent["bound_only"] = True
        descent = self._unlimited.descent[0]
        if descend(forest, archive, self._unlimited, work):
            self.floor_kw = max(self.floor_kw, min(float(descent["doubt"]), float(archive.least_unserved[self._most])))
            self._unlimited_done, descent["relaxed"] = not descent["relaxed"], False
            _restart(self._unlimited, self._most)

    def reopen(self, operations: int) -> None:
        """A plan of that many operations has been refused. The bounds that it gave still hold, but may now rise."""
        self.depth = min(self.depth, max(operations - 1, 0))
        self._deepening.descent["depth"] = 0
        self._unlimited, self._unlimited_done = None, False


def _restart(walk: Enumeration, depth: int) -> None:
    descent = walk.descent[0]
    descent["depth"], descent["level"], descent["begun"], descent["doubt"] = depth, -1, False, np.inf
