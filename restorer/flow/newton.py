"""The Newton power flow: any topology, with generators that hold their voltage, reactive limits and taps."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from scipy import sparse

from restorer.arrays import Bools, Complexes, Floats, Ints
from restorer.errors import DivergedError
from restorer.flow.full_model import Conditions
from restorer.flow.grid import BASE_KVA, Grid, next_tap
from restorer.flow.newton_kernel import CURRENT, Inputs, Solution, Topology, solve_cases
from restorer.flow.newton_topology import elimination, join_buses, spread
from restorer.network.model import AtBus, Unit
from restorer.network.sections import buses_of

_IDEAL_TRANSFORMER_PU = 1e-8j
_MOST_TAP_ROUNDS = 40
_AtBus = TypeVar("_AtBus", bound=AtBus)


@dataclass(frozen=True)
class Settings:
    """What may change on one topology, in per unit. Give any of the arrays one row for each case."""

    output: Complexes  # by generator; one that holds its voltage finds its own reactive power
    held: Floats  # by holder
    tap: Floats  # by transformer; in a bank, its leader's counts
    step: Floats  # by shunt
    load_factor: float = 1.0
    by_hand: frozenset[int] = frozenset()  # the transformers that do not regulate, beside those with a set-point


class Circuit:
    """All that some sources feed, in one state of the switches. Its arrays cover the live elements alone."""

    def __init__(
        self,
        grid: Grid,
        closed: Bools,
        conditions: Conditions,
        sources: Iterable[int],
        *,
        reactive_limits: bool = True,
        rated: int = CURRENT,
    ) -> None:
        network, sections = grid.network, grid.sections
        self.grid = grid.with_setpoints(conditions.setpoints)
        live = np.zeros(len(sections), np.bool_)
        live[[section for section, _, _ in sections.walk(closed, sections.of_source[list(sources)].tolist())]] = True
        self.buses: Ints = np.flatnonzero(live[sections.of_bus])
        self.place = np.full(len(network.buses), -1, np.int64)  # of each of the network's buses in `buses`
        self.place[self.buses] = np.arange(len(self.buses))
        self.source_numbers: Ints = np.flatnonzero(live[sections.of_source] & conditions.sources_on)
        self.sources = [network.sources[source] for source in self.source_numbers.tolist()]
        self.generators = self._among(network.generators, (live & conditions.generating)[sections.of_bus])
        self.shunts = self._among(network.shunts, live[sections.of_bus])
        loads = (grid.buses_at(conditions.factors) if conditions.factors else grid.buses)["load"]
        self.load: Complexes = (loads * conditions.load_scale[sections.of_bus])[self.buses]
        conducts = np.r_[np.ones(len(network.branches), np.bool_), closed]
        self.edges: Ints = np.flatnonzero(conducts & (self.place[grid.edges["a"]] >= 0))
        # A set-point of reactive power takes a generator off voltage control.
        self.holds = [g.v_pu is not None and f"generator:{g.id}" not in conditions.setpoints for g in self.generators]
        self.holding: list[Unit] = [
            *self.sources,
            *(g for g, on in zip(self.generators, self.holds, strict=True) if on),
        ]
        self._connect(reactive_limits, rated)
        self._regulators = self.grid.regulators
        self.settings = self._present_settings(conditions)
        self._to_generator_buses, self._to_shunt_buses = self._scatter(self.generators), self._scatter(self.shunts)
        self.shunt_step: Complexes = np.array([complex(s.p_kw, s.q_kvar) / BASE_KVA for s in self.shunts], complex)
        self.ratio_at_zero: Floats = np.array([unit.ratio for unit in self.transformers])
        self.tap_step: Floats = np.array([unit.tap_step_pu for unit in self.transformers])

    def places_of(self, elements: Sequence[AtBus]) -> Ints:
        return self.place[buses_of(self.grid.network, elements)]

    def inputs(self, settings: Settings) -> Inputs:
        output, held, tap, step = map(np.atleast_2d, (settings.output, settings.held, settings.tap, settings.step))
        ratio = np.ones((len(tap), len(self.branches)))
        ratio[:, self.transformer_branches] = (self.ratio_at_zero / (1 + tap * self.tap_step))[:, self.leader]
        power = (self._to_generator_buses @ output.T).T - settings.load_factor * self.load
        shunt = (self._to_shunt_buses @ (step * self.shunt_step).T).T
        return Inputs(np.ascontiguousarray(power), np.ascontiguousarray(shunt), ratio, np.ascontiguousarray(held))

    def solve(self, inputs: Inputs, start: Solution | None = None, topology: Topology | None = None) -> Solution:
        """Solve each case with its taps held, from `start`: one row, or one for each case."""
        count = max(map(len, inputs))
        voltage, pinned = (start.voltage, start.pinned) if start else (self.guess, 0)
        solution = Solution(
            np.broadcast_to(voltage, (count, len(self.guess))).copy(),
            np.broadcast_to(pinned, (count, len(self.topology.holders))).copy(),
            np.empty((count, self.q_values.stop)),
            np.empty(count),
        )
        solve_cases(topology or self.topology, inputs, solution)
        return solution

    def settle(self, settings: Settings, start: Solution | None = None) -> tuple[Settings, Solution]:
        """Solve one case, with the regulators acting from the given taps, or raise DivergedError."""
        for _ in range(_MOST_TAP_ROUNDS):
            start = self.solve(self.inputs(settings), start)
            if np.isnan(start.losses[0]):
                raise DivergedError(f"the power flow from source {self.sources[0].id!r} diverges")
            tap = self._regulate(settings, start.values[0])
            if (tap == settings.tap).all():
                return settings, start
            settings = replace(settings, tap=tap)
        raise DivergedError(f"the regulators fed by source {self.sources[0].id!r} do not settle")

    def _connect(self, reactive_limits: bool, rated: int) -> None:
        network, edges = self.grid.network, self.grid.edges[self.edges]
        ends = self.place[np.column_stack([edges["a"], edges["b"]])]
        is_transformer = (self.edges >= len(network.lines)) & (edges["switch"] < 0)
        is_branch = (edges["z"] != 0) | (edges["half_shunt"] != 0) | is_transformer
        rating = self.grid.gauges.high[len(network.buses) + self.edges[~is_branch]]
        root, links, link_edges = join_buses(len(self.buses), ends[~is_branch], rating, self.places_of(self.holding))
        self.branches: Ints = self.edges[is_branch]
        self.links: Ints = self.edges[~is_branch][link_edges]
        self.transformer_branches: Ints = np.flatnonzero(is_transformer[is_branch])
        numbers = (self.edges[is_transformer] - len(network.lines)).tolist()
        self.transformers = [self.grid.transformers[number] for number in numbers]
        self.leader: Ints = np.searchsorted(numbers, np.array([self.grid.banks[number][0] for number in numbers]))

        edges, ends = edges[is_branch], ends[is_branch]
        roots, node = np.unique(root, return_inverse=True)
        number, start, later, slot = elimination(len(roots), node[ends])
        node = number[node]
        holders, self.first_holding, self.holder_of = np.unique(
            root[self.places_of(self.holding)], return_index=True, return_inverse=True
        )
        slack = self.first_holding < len(self.sources)
        self.q_range = np.zeros((len(holders), 2))
        np.add.at(self.q_range, self.holder_of, [per_unit_range(u.q_min_kvar, u.q_max_kvar) for u in self.holding])
        enforced = np.where((~slack & reactive_limits)[:, None], self.q_range, (-math.inf, math.inf))
        series: Complexes = np.reciprocal(np.where(edges["z"] == 0, _IDEAL_TRANSFORMER_PU, edges["z"]))
        charging, shift = edges["half_shunt"].copy(), np.sign(edges["ratio"])
        self.topology = Topology(
            node, ends, series, charging, shift, start, later, slot, links, holders, slack, enforced, rated
        )
        voltage = self.grid.source_v[self.source_numbers[self.first_holding[slack]]]
        self.guess, self._hops = spread(len(roots), node[ends], shift, node[holders[slack]], voltage)
        # Where each kind of quantity sits in `Solution.values`.
        stops = np.cumsum([0, len(roots), len(self.branches) + len(self.links), *[len(holders)] * 3]).tolist()
        self.v_values, self.edge_values, self.s_values, self.p_values, self.q_values = map(slice, stops, stops[1:])

    def _present_settings(self, conditions: Conditions) -> Settings:
        given = conditions.setpoints
        kva = {g.id: complex(g.p_kw, g.q_kvar) for g in self.generators}
        if factors := conditions.factors:
            units = zip(self.grid.network.generators, factors.generator_p, factors.generator_q, strict=True)
            kva = {g.id: complex(g.p_kw * on_p, g.q_kvar * on_q) for g, on_p, on_q in units}
        output = [
            complex(kva[g.id].real, 0 if holds else given.get(f"generator:{g.id}", kva[g.id].imag)) / BASE_KVA
            for g, holds in zip(self.generators, self.holds, strict=True)
        ]
        tap = np.array([unit.tap for unit in self.transformers], np.float64)
        for unit, leader in zip(self.transformers, self.leader, strict=True):
            tap[leader] = given.get(f"transformer:{unit.id}", tap[leader])
        return Settings(
            output=np.array(output, np.complex128),
            held=np.array([getattr(self.holding[unit], "v_pu", 1.0) for unit in self.first_holding], np.float64),
            tap=tap,
            step=np.array([given.get(f"shunt:{shunt.id}", shunt.step) for shunt in self.shunts], np.float64),
        )

    def _regulate(self, settings: Settings, values: Floats) -> Floats:
        """Move the out-of-band regulators nearest the source. One that is fed backwards keeps its tap."""
        automatic, tap, moves = self._regulators, settings.tap.copy(), []
        for index, branch in enumerate(self.transformer_branches.tolist()):
            unit = automatic.get(int(self.branches[branch]))
            if unit and self.leader[index] == index and index not in settings.by_hand:
                near, far = self.topology.node[self.topology.ends[branch]]
                wanted = next_tap(unit, int(tap[index]), float(values[far]))
                if self._hops[far] >= self._hops[near] and wanted != tap[index]:
                    moves.append((self._hops[far], index, wanted))
        for hops, index, wanted in moves:
            if hops == min(moves)[0]:
                tap[index] = wanted
        return tap

    def _among(self, elements: Sequence[_AtBus], on_by_bus: Bools) -> list[_AtBus]:
        return [e for e, on in zip(elements, on_by_bus[buses_of(self.grid.network, elements)], strict=True) if on]

    def _scatter(self, elements: Sequence[AtBus]) -> sparse.csr_array:
        count = len(elements)
        return sparse.csr_array(
            (np.ones(count), (self.places_of(elements), np.arange(count))), (len(self.buses), count)
        )


def per_unit_range(low: float | None, high: float | None) -> tuple[float, float]:
    return -math.inf if low is None else low / BASE_KVA, math.inf if high is None else high / BASE_KVA
