"""The exact front, one number of operations after another.

The program is a relaxation, so its optimum is a bound. If the state at that optimum also passes the check that every
plan must pass, it is the best there is. If not, it is cut off, and the program is solved again.
"""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from restorer.arrays import Bools
from restorer.plans import Plan
from restorer.studies.certify.physics import Physics
from restorer.studies.certify.problem import Problem
from restorer.studies.certify.program import Program
from restorer.studies.certify.topology import Topology, Tree

LEAST_GAIN_KW = 0.02
_PLANE_ROUNDS = 4

Judge = Callable[[Bools], Plan | None]  # the checked plan that ends at these switch positions, if there is one


@dataclass(frozen=True)
class Level:
    """What is known of the plans with up to this many operations."""

    operations: int
    best: Plan
    bound_kw: float  # none leaves less weighted load dark

    @property
    def exact(self) -> bool:
        return self.best.weighted_unserved_kw <= self.bound_kw + LEAST_GAIN_KW


class ExactFront:
    def __init__(self, problem: Problem, isolation: Plan, judge: Judge, deadline: float) -> None:
        self._judge, self._deadline = judge, deadline
        self._isolating, self._best = isolation.operations, isolation
        self._program = Program()
        self._topology = topology = Topology(self._program, problem)
        self._physics = Physics(self._program, problem, topology)
        dark = (topology.reachable & ~problem.live).nonzero()[0].tolist()
        # The cost is the change in weighted load dark, from that of isolation alone.
        self._cost = {topology.live[section]: -float(problem.weighted_kw[section]) for section in dark}
        self._start_kw = isolation.weighted_unserved_kw
        self._operations_row = self._program.row(topology.operations)
        self._cost_row = self._program.row(self._cost.items())
        self._learn_losses(topology.present_tree())
        relaxed = self._program.minimise(self._cost, deadline, integer=False).bound
        everything = sum(min(kw, 0) for kw in self._cost.values())
        # No number of operations leaves less than this.
        self._floor_kw = self._start_kw + (relaxed if math.isfinite(relaxed) else everything)

    def levels(self, most_operations: int) -> Iterator[Level]:
        """From isolation alone to `most_operations` more. Once time is out, the rest have only a weak bound."""
        yield Level(self._isolating, self._best, self._start_kw)
        for operations in range(1, most_operations + 1):
            bound_kw = self._floor_kw if self._meets(self._floor_kw) else self._improve(operations)
            bound_kw = min(max(bound_kw, self._floor_kw), self._best.weighted_unserved_kw)
            yield Level(self._isolating + operations, self._best, bound_kw)

    def _meets(self, bound_kw: float) -> bool:
        return self._best.weighted_unserved_kw <= bound_kw + LEAST_GAIN_KW

    def _improve(self, operations: int) -> float:
        """Find the best plan within that many operations, and give the bound that was reached."""
        program, bound_kw = self._program, -math.inf
        program.row_high[self._operations_row] = operations
        while not self._meets(bound_kw) and time.perf_counter() < self._deadline:
            program.row_high[self._cost_row] = self._best.weighted_unserved_kw - self._start_kw - LEAST_GAIN_KW
            answer = program.minimise(self._cost, self._deadline, integer=True)
            bound_kw = max(bound_kw, self._start_kw + answer.bound)
            program.row_high[self._cost_row] = math.inf
            for tree in dict.fromkeys(map(self._topology.tree, reversed(answer.solutions))):
                if self._accept(tree):
                    break  # the others are worse
                self._learn_losses(tree)
                self._topology.exclude(tree)
        return bound_kw

    def _accept(self, tree: Tree) -> bool:
        plan = self._judge(self._topology.positions(tree))
        if plan is None or plan.weighted_unserved_kw >= self._best.weighted_unserved_kw:
            return False
        self._best = plan
        return True

    def _learn_losses(self, tree: Tree) -> None:
        """Add planes until the program knows this state's losses, or rules it out. They hold for its like too."""
        cost, fixed = dict.fromkeys(self._physics.squared_currents, 1.0), self._topology.values(tree)
        for _ in range(_PLANE_ROUNDS):
            answer = self._program.minimise(cost, self._deadline, integer=False, fixed=fixed)
            if not answer.solutions or not self._physics.add_planes(answer.solutions[-1]):
                return
