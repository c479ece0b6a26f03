"""A mixed-integer linear program, and HiGHS to solve it."""

import math
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from restorer.arrays import Floats
from restorer.errors import RestorerError, import_extra

Terms = Iterable[tuple[int, float]]  # (column, factor)
_SETTINGS = {
    "output_flag": False,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 1e-3,
    "mip_improving_solution_save": True,
    # Most of the work is proof, not search. The solver's heuristics and strong branching only slow it.
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
}


@dataclass(frozen=True)
class Answer:
    finished: bool
    bound: float  # no solution costs less; infinite if there is none
    solutions: list[Floats]  # all that the solver met, the best last


class Program:
    def __init__(self) -> None:
        self._highspy = import_extra("highspy", "certify")
        self.low: list[float] = []
        self.high: list[float] = []
        self._binaries: list[int] = []
        self.row_low: list[float] = []
        self.row_high: list[float] = []
        self._starts = [0]
        self._columns: list[int] = []
        self._factors: list[float] = []

    def column(self, low: float = -math.inf, high: float = math.inf) -> int:
        self.low.append(low)
        self.high.append(high)
        return len(self.low) - 1

    def binary(self, low: float = 0, high: float = 1) -> int:
        self._binaries.append(self.column(low, high))
        return self._binaries[-1]

    def row(self, terms: Terms, low: float = -math.inf, high: float = math.inf) -> int:
        summed: dict[int, float] = {}
        for column, factor in terms:
            summed[column] = summed.get(column, 0) + factor
        self._columns += summed
        self._factors += summed.values()
        self._starts.append(len(self._columns))
        self.row_low.append(low)
        self.row_high.append(high)
        return len(self.row_low) - 1

    def minimise(
        self, cost: Mapping[int, float], deadline: float, *, integer: bool, fixed: Mapping[int, float] | None = None
    ) -> Answer:
        highs = self._loaded(cost, fixed or {}, self._binaries if integer else [])
        highs.setOptionValue("time_limit", max(deadline - time.perf_counter(), 0.0))
        highs.run()
        status, statuses = highs.getModelStatus(), self._highspy.HighsModelStatus
        solutions = [np.array(saved.col_value) for saved in highs.getSavedMipSolutions()]
        if status == statuses.kOptimal:
            best = np.array(highs.getSolution().col_value)
            return Answer(True, highs.getInfo().objective_function_value, [*solutions, best])
        if status in (statuses.kInfeasible, statuses.kUnboundedOrInfeasible):
            return Answer(True, math.inf, [])
        if status == statuses.kTimeLimit and integer:
            return Answer(False, highs.getInfo().mip_dual_bound, solutions)
        if integer:
            raise RestorerError(f"HiGHS could not solve the model: {highs.modelStatusToString(status)}")
        return Answer(False, -math.inf, [])

    def _loaded(self, cost: Mapping[int, float], fixed: Mapping[int, float], binaries: list[int]) -> Any:
        highs = self._highspy.Highs()
        for option, value in _SETTINGS.items():
            highs.setOptionValue(option, value)
        low, high = np.array(self.low), np.array(self.high)
        low[list(fixed)] = high[list(fixed)] = list(fixed.values())
        highs.addVars(len(low), low, high)
        highs.changeColsCost(len(cost), list(cost), list(cost.values()))
        highs.changeColsIntegrality(len(binaries), binaries, np.ones(len(binaries), np.uint8))
        rows = len(self.row_low)
        highs.addRows(rows, self.row_low, self.row_high, len(self._columns), self._starts, self._columns, self._factors)
        return highs
