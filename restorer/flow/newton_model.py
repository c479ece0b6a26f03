"""The balanced full model of a network that is meshed, or whose generators hold their voltage."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csgraph

from restorer.arrays import Bools
from restorer.flow.full_model import Conditions, Flow
from restorer.flow.grid import BASE_KVA, Grid
from restorer.flow.newton import Circuit
from restorer.flow.newton_topology import graph
from restorer.network.sections import Sections


class NewtonModel:
    """With `reactive_limits` off, generators hold their voltage whatever it takes, as in MATPOWER and pandapower."""

    tolerance_pu = 0.01  # the equivalent does not know that generators hold their voltage
    slow = False

    def __init__(self, sections: Sections, grid: Grid | None = None, *, reactive_limits: bool = True) -> None:
        self.grid = grid or Grid(sections)
        self.gauges = self.grid.gauges
        self._reactive_limits = reactive_limits

    def solve(self, closed: Bools, conditions: Conditions, source: int) -> Flow:
        grid = self.grid
        circuit = Circuit(grid, closed, conditions, [source], reactive_limits=self._reactive_limits)
        edges, regulators = circuit.branches[circuit.transformer_branches].tolist(), circuit.grid.regulators
        tap = circuit.settings.tap.copy()
        acting = {edge: index for index, edge in enumerate(edges) if edge in regulators}
        for edge in acting.keys() & conditions.controls.keys():
            tap[acting[edge]] = conditions.controls[edge]
        settings, solution = circuit.settle(replace(circuit.settings, tap=tap))
        values = solution.values[0]
        voltage = values[circuit.topology.node]
        if grid.unbalanced:
            voltage[_lacking_a_phase(circuit)] = 0
        current = np.zeros(len(grid.edges))
        current[np.r_[circuit.branches, circuit.links]] = values[circuit.edge_values]
        holder = circuit.holder_of[: len(circuit.sources)]
        supplied = values[circuit.s_values][holder] / np.bincount(holder)[holder]
        first_edge, first_source = len(grid.buses), len(grid.buses) + len(grid.edges)
        return Flow(
            gauges=np.r_[circuit.buses, first_edge + circuit.edges, first_source + circuit.source_numbers],
            values=np.r_[voltage, (current * grid.edges["unit"])[circuit.edges], BASE_KVA * supplied],
            load_kw=BASE_KVA * float(circuit.load.real.sum()),
            generation_kw=BASE_KVA * float(settings.output.real.sum()),
            losses_kw=BASE_KVA * float(solution.losses[0]),
            v_min_pu=float(voltage.min()),
            controls={edge: int(settings.tap[circuit.leader[index]]) for edge, index in acting.items()},
        )


def _lacking_a_phase(circuit: Circuit) -> Bools:
    """The buses whose load needs a phase that no source reaches them on."""
    edges, needed = circuit.grid.edges[circuit.edges], circuit.grid.buses["phases"][circuit.buses]
    ends = circuit.place[np.column_stack([edges["a"], edges["b"]])]
    lacking = np.zeros(len(needed), np.bool_)
    for phase in (1, 2, 4):
        _, part = csgraph.connected_components(graph(len(needed), ends[edges["phases"] & phase > 0]), directed=False)
        feeding = circuit.places_of(circuit.sources)[circuit.grid.source_phases[circuit.source_numbers] & phase > 0]
        lacking |= (needed & phase > 0) & ~np.isin(part, part[feeding])
    return lacking
