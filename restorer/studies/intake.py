"""Whether one island can take more generation, and how much at each bus alone."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import NamedTuple

import networkx as nx
import numpy as np

from restorer.arrays import Bools, Floats, Ints
from restorer.flow.newton import Circuit
from restorer.flow.newton_kernel import Solution
from restorer.studies.meter import Limit, Meter
from restorer.studies.search.secant import Secant

_MOST_ROUNDS = 80


class _Case(NamedTuple):
    """The intact network, or one outage."""

    outage: str | None
    ratio: Floats
    present: Solution
    meter: Meter


@dataclass(frozen=True)
class Trial:
    """One row for each way of adding generation."""

    excess: Floats  # by limit of each case, and last the share of displaceable output that is lacking
    solutions: list[Solution]  # by case

    @property
    def fits(self) -> Bools:
        fits: Bools = self.excess.max(axis=1) <= 0
        return fits


class Intake:
    """New generation has unity power factor. Taps stay where they are, and a broken limit may get no worse.

    With `outages`, the limits also hold with any one branch out, unless that cuts a bus off. With `displace`, each of
    the N running generators gives up 1/N of its share of what is added, as in the thesis; the source gives up the rest.
    """

    def __init__(self, circuit: Circuit, *, outages: bool = False, displace: bool = False) -> None:
        self.circuit, self.meter = circuit, Meter(circuit)
        settings, self.present = circuit.settle(circuit.settings)
        self._inputs = circuit.inputs(settings)
        running = settings.output.real * (settings.output.real > 0) * displace
        self._displaceable = float(running.sum() * np.count_nonzero(running)) or np.inf
        self._displaced = self._inputs.power - circuit.inputs(replace(settings, output=settings.output - running)).power
        self._cases = [_Case(None, self._inputs.ratio, self.present, self.meter.tolerating(self.present.values[0]))]
        self.unsolvable: list[str] = []
        for branch in _spare_branches(circuit) if outages else ():
            self._add_outage(branch)
        # So many rows at once keep the arrays within the processor's cache.
        self.batch = max(1, min(128, 200_000 // (len(self._cases) * len(self.meter.bound))))

    def attempt(self, buses: Ints, added: Floats, starts: list[Solution] | None = None) -> Trial:
        """Add each row of `added` at its row of `buses`, or at the one row of them."""
        share = added.sum(axis=1, keepdims=True) / self._displaceable
        power = np.repeat(self._inputs.power, len(added), axis=0)
        if share.any():
            power -= share * self._displaced
        np.add.at(power, (np.arange(len(added))[:, None], buses), added)
        solutions = [
            self.circuit.solve(self._inputs._replace(power=power, ratio=case.ratio), start)
            for case, start in zip(self._cases, starts or [case.present for case in self._cases], strict=True)
        ]
        excess = [case.meter.excess(solution.values) for case, solution in zip(self._cases, solutions, strict=True)]
        return Trial(np.hstack([*excess, share - 1]), solutions)

    def beside(
        self, placed: dict[int, float], buses: Ints, added: Floats, starts: list[Solution] | None = None
    ) -> Trial:
        """Add at one bus in each row, beside what is placed already."""
        where, amounts = (np.tile(list(column), (len(buses), 1)) for column in (placed, placed.values()))
        return self.attempt(np.column_stack([where, buses]).astype(np.int64), np.column_stack([amounts, added]), starts)

    def most(self, buses: Ints, placed: dict[int, float] | None = None) -> tuple[Floats, list[Limit | None]]:
        """The most that fits at each of these buses alone, beside what is placed already, and the limit that binds."""
        placed = placed or {}
        before = self.beside(placed, buses[:1], np.zeros(1))
        search = Secant(len(buses), before.excess, 0.05 * (np.abs(self.circuit.load).sum() or 1))
        binding: list[Limit | None] = [None] * len(buses)
        starts = before.solutions
        for _ in range(_MOST_ROUNDS):
            if not len(rows := search.rows):
                break
            trial = self.beside(placed, buses[rows], search.next, starts)
            ended, nearest = search.learn(trial.excess)
            for row in np.flatnonzero(ended & (nearest >= 0)).tolist():
                binding[rows[row]] = self.limit(trial, row, int(nearest[row]))
            starts = [_restart(now, then, ~ended) for now, then in zip(trial.solutions, before.solutions, strict=True)]
        return search.within, binding

    def in_batches(self, buses: Ints) -> Iterator[tuple[Ints, tuple[Floats, list[Limit | None]]]]:
        """`most` for any number of buses, on threads: (positions in `buses`, their result)."""
        batches = np.array_split(np.arange(len(buses)), -(-len(buses) // self.batch))
        with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
            yield from zip(batches, pool.map(lambda batch: self.most(buses[batch]), batches), strict=True)

    def tightest(self, trial: Trial) -> int:
        """The limit that the first row has used up the greatest share of."""
        room = self.attempt(np.zeros(1, np.int64), np.zeros((1, 1))).excess[0]
        return int((trial.excess[0] / room).argmin())

    def limit(self, trial: Trial, row: int, column: int) -> Limit:
        number, index = divmod(column, len(self.meter.bound))
        if number == len(self._cases):
            kw = round(1000 * self._displaceable, 1)
            return Limit(kind="generators", element="to displace", value=kw, limit=kw, unit="kW")
        limit = self.meter.limit(index, trial.solutions[number].values[row])
        return limit.model_copy(update={"outage": self._cases[number].outage})

    def _add_outage(self, branch: int) -> None:
        grid, ratio = self.circuit.grid, self._inputs.ratio.copy()
        name, ratio[0, branch] = grid.network.branches[self.circuit.branches[branch]].id, 0
        solution = self.circuit.solve(self._inputs._replace(ratio=ratio), self.present)
        if np.isnan(solution.losses[0]):
            self.unsolvable.append(name)
        else:
            self._cases.append(_Case(name, ratio, solution, self.meter.tolerating(solution.values[0])))


def _restart(last: Solution, present: Solution, rows: Bools) -> Solution:
    """Go on from the last solutions, or afresh where they diverged."""
    start, lost = Solution(last.voltage[rows], last.pinned[rows], present.values, present.losses), np.isnan(last.losses)
    start.voltage[lost[rows]], start.pinned[lost[rows]] = present.voltage, present.pinned
    return start


def _spare_branches(circuit: Circuit) -> list[int]:
    """Those whose outage cuts no bus off."""
    topology = circuit.topology
    node = np.where(np.isin(topology.node, topology.node[topology.holders[topology.slack]]), -1, topology.node)
    pairs = node[topology.ends].tolist()
    bridges = {frozenset(pair) for pair in nx.bridges(nx.MultiGraph(pairs))}
    return [branch for branch, pair in enumerate(pairs) if frozenset(pair) not in bridges]
