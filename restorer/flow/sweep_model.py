"""The balanced full model of a radial network."""

import threading
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from restorer.arrays import Bools, Complexes
from restorer.errors import DivergedError
from restorer.flow import sweep
from restorer.flow.full_model import Conditions, Flow, Positions
from restorer.flow.grid import BASE_KVA, Grid, complex_ratio, next_tap
from restorer.network.sections import Sections

_MOST_TAP_ROUNDS = 40
_NO_LOOPS = np.zeros((0, 0), np.complex128)


class Solution(NamedTuple):
    island: sweep.Island
    v: Complexes  # by place in the island
    current: Complexes  # by link
    load_pu: float
    generation_pu: float
    taps: Positions  # by edge


class _Scratch(threading.local):
    """Taken once for each thread, so that a flow's time follows its island and not the network."""

    def __init__(self, grid: Grid) -> None:
        self.tracing = np.zeros((4, len(grid.buses)), np.int64)
        self.gauges, self.values = np.empty(len(grid.gauges.low), np.int64), np.empty(len(grid.gauges.low))


class SweepModel:
    tolerance_pu = 2e-4
    slow = False

    def __init__(self, sections: Sections, grid: Grid | None = None) -> None:
        self.grid = grid or Grid(sections)
        self.gauges = self.grid.gauges
        self._scratch = _Scratch(self.grid)
        self._regulated = bool(self.grid.regulators)
        self._grid_with = lru_cache(16)(lambda setpoints: self.grid.with_setpoints(dict(setpoints)))

    def solve(self, closed: Bools, conditions: Conditions, source: int) -> Flow:
        grid, scratch = self.grid_at(conditions.setpoints), self._scratch
        gauges, values, count, taps = scratch.gauges, scratch.values, sweep.NOT_PLAIN, dict[int, int]()
        if not (self._regulated or grid.unbalanced):
            count, load_pu, generation_pu, losses_pu, v_min_pu = sweep.solve_plain(
                grid.buses_at(conditions.factors) if conditions.factors else grid.buses,
                *(grid.edges, grid.first_incident, grid.incident, closed),
                *(grid.source_bus[source], grid.source_v[source], conditions.load_scale, conditions.generating),
                *(scratch.tracing, gauges, values),
            )
        if count == sweep.DIVERGED:
            raise _diverged(grid, source)
        if count == sweep.NOT_PLAIN:
            island, v, current, load_pu, generation_pu, settled_taps = self.phasors(closed, conditions, source)
            losses_pu, v_min_pu = sweep.read_gauges(island, grid.buses, grid.edges, v, current, gauges, values)
            count, taps = len(v) + len(current), dict(settled_taps)
            if grid.unbalanced:
                values[: len(v)][sweep.lacking_a_phase(island, grid.buses, grid.edges, grid.source_phases)] = 0
                v_min_pu = float(values[: len(v)].min())
        powers_kw = BASE_KVA * load_pu, BASE_KVA * generation_pu, BASE_KVA * losses_pu
        return Flow(gauges[:count].copy(), values[:count].copy(), *powers_kw, v_min_pu, taps)

    def grid_at(self, setpoints: Mapping[str, float]) -> Grid:
        return self._grid_with(frozenset(setpoints.items())) if setpoints else self.grid

    def island(self, closed: Bools, source: int, grid: Grid) -> sweep.Island:
        root, scratch = grid.source_bus[source], self._scratch.tracing
        return sweep.trace(grid.buses, grid.edges, grid.first_incident, grid.incident, closed, root, scratch)

    def phasors(self, closed: Bools, conditions: Conditions, source: int) -> Solution:
        """The complex solution, once the regulators have settled."""
        grid = self.grid_at(conditions.setpoints)
        island = self.island(closed, source, grid)
        if len(island.edge) > len(island.bus):
            island = _without_lost_sources(island, grid, conditions)
        taps = _set_taps(grid, island, conditions.controls) if self._regulated else {}
        for _ in range(_MOST_TAP_ROUNDS):
            solution = _solve_island(island, grid, conditions, source, taps)
            if not (self._regulated and _move_taps(grid, solution, taps)):
                return solution
        raise DivergedError(f"the regulators fed by source {grid.network.sources[source].id!r} do not settle")


def _without_lost_sources(island: sweep.Island, grid: Grid, conditions: Conditions) -> sweep.Island:
    source = grid.buses["source"][island.bus[island.below]]
    kept = (island.edge >= 0) | conditions.sources_on[source] | (island.below == 0)
    return sweep.Island(island.bus, *(column[kept] for column in island[1:]))


def _solve_island(island: sweep.Island, grid: Grid, conditions: Conditions, source: int, taps: Positions) -> Solution:
    buses = grid.buses_at(conditions.factors) if conditions.factors else grid.buses
    power, shunt, load, generation = sweep.demand(
        island, buses, grid.edges, conditions.load_scale, conditions.generating
    )
    held, admittances = grid.source_v[source : source + 1], _NO_LOOPS
    if len(island.edge) > len(island.bus):
        held = np.r_[held, grid.source_v[grid.buses["source"][island.bus[island.below[len(island.bus) :]]]]]
        # The pseudo-inverse shares current evenly round a loop of no impedance.
        admittances = np.ascontiguousarray(np.linalg.pinv(sweep.loop_impedances(island), rcond=1e-12))
    converged, v, current = sweep.solve(island, power, shunt, held, admittances)
    if not converged:
        raise _diverged(grid, source)
    return Solution(island, v, current, load, generation, taps)


def _diverged(grid: Grid, source: int) -> DivergedError:
    return DivergedError(f"the power flow from source {grid.network.sources[source].id!r} diverges")


def _set_taps(grid: Grid, island: sweep.Island, start: Positions) -> dict[int, int]:
    """Put the island's regulators where they start."""
    taps, regulators = {}, grid.regulators
    for link in np.flatnonzero(np.isin(island.edge, list(regulators))).tolist():
        edge = int(island.edge[link])
        taps[edge] = start.get(edge, regulators[edge].tap)
        ratio, z = complex_ratio(regulators[edge], taps[edge]), grid.edges["z"][edge]
        forward = grid.edges["b"][edge] == island.bus[island.below[link]]
        island.gain[link], island.z[link] = (1 / ratio, z) if forward else (ratio, z * abs(ratio) ** 2)
    return taps


def _move_taps(grid: Grid, solution: Solution, taps: dict[int, int]) -> bool:
    """Move the out-of-band regulators nearest the source. One that is fed backwards keeps its tap."""
    island, regulators = solution.island, grid.regulators
    links = np.flatnonzero(np.isin(island.edge, list(regulators)))
    moved_at: float | None = None
    for link in sorted(links.tolist(), key=lambda link: island.below[link]):
        edge, v_pu = int(island.edge[link]), float(abs(solution.v[island.below[link]]))
        unit = regulators[edge]
        forward = grid.edges["b"][edge] == island.bus[island.below[link]]
        # Regulators in parallel see one voltage, and move together.
        waits = moved_at is not None and abs(v_pu - moved_at) > 1e-7
        now = taps[edge]
        if forward and not waits and (tap := next_tap(unit, now, v_pu)) != now:
            taps[edge], island.gain[link], moved_at = tap, 1 / complex_ratio(unit, tap), v_pu
    return moved_at is not None
