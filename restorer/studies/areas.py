"""A circuit as a dispatch runs it: its areas, their exchanges, and which units balance."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from restorer.arrays import Bools, Complexes, Floats, Ints
from restorer.errors import DivergedError, InputError
from restorer.flow.newton import Circuit
from restorer.flow.newton_kernel import Solution
from restorer.studies.meter import Meter, usual_ranges
from restorer.studies.units import Units

_WHOLE = "all"  # the area of the buses that name none


@dataclass(frozen=True)
class Schedule:
    """Every control of a circuit, in per unit. Each array has one row for each case."""

    p: Floats  # by unit
    q: Floats  # by unit; of those that do not hold their voltage
    held: Floats
    tap: Floats
    step: Floats


class Run(NamedTuple):
    """Schedules with their power flows. What the balancing units supply is filled in."""

    schedule: Schedule
    solution: Solution
    exports: Complexes  # by area


class System:
    """Reactive limits are watched here and not enforced, so that a search sees how far they are broken."""

    def __init__(self, circuit: Circuit) -> None:
        self.circuit, self.units, topology = circuit, Units(circuit), circuit.topology
        named = np.full(circuit.v_values.stop, _WHOLE, object)
        for bus, node in zip(circuit.buses[::-1].tolist(), topology.node[::-1].tolist(), strict=True):
            named[node] = circuit.grid.network.buses[bus].area or named[node]
        self.areas: list[str] = list(dict.fromkeys(named[topology.node]))
        self.area_of_node: Ints = np.array([self.areas.index(name) for name in named])
        self.area_of_unit: Ints = self.area_of_node[self.units.node]
        self.end_areas: Ints = self.area_of_node[topology.node[topology.ends]]
        self.ties: Ints = np.flatnonzero(self.end_areas[:, 0] != self.end_areas[:, 1])
        self.holder_of_unit = np.full(len(self.units.all), -1)
        self.holder_of_unit[self.units.holds] = circuit.holder_of
        self.sources: Ints = circuit.first_holding[topology.slack]  # the units that usually balance

    def area(self, name: str) -> int:
        if name not in self.areas:
            raise InputError(f"no area {name!r} has supply; the areas are {', '.join(self.areas)}")
        return self.areas.index(name)

    def present(self) -> Run:
        settings, _ = self.circuit.settle(self.circuit.settings)
        output = np.r_[np.zeros(self.units.first_generator), settings.output][None]
        return self.run(
            Schedule(output.real, output.imag, settings.held[None], settings.tap[None], settings.step[None])
        )

    def balancing(self, area: int) -> Ints:
        """The units that balance while only this area moves: its largest generator, if it has no source."""
        units = self.units
        able = np.flatnonzero((self.area_of_unit == area) & units.holds & units.priced)
        if len(self.sources) > 1 or self.area_of_unit[self.sources[0]] == area or not len(able):
            return self.sources
        return able[[units.merit.high[able].argmax()]]

    def run(self, schedule: Schedule, balancing: Ints | None = None, near: Run | None = None) -> Run:
        circuit, first = self.circuit, self.units.first_generator
        balancing = self.sources if balancing is None else balancing
        p, holders = schedule.p.copy(), self.holder_of_unit[balancing]
        p[:, balancing] = 0
        output = (p + 1j * schedule.q)[:, first:]
        settings = replace(circuit.settings, output=output, held=schedule.held, tap=schedule.tap, step=schedule.step)
        inputs = circuit.inputs(settings)
        np.add.at(inputs.power.T, self.units.bus[:first], p[:, :first].T)
        topology = circuit.topology._replace(slack=np.isin(np.arange(len(circuit.topology.slack)), holders))
        solution = circuit.solve(inputs, near.solution if near else None, topology)
        size, active, reactive = (solution.values[:, s] for s in (circuit.s_values, circuit.p_values, circuit.q_values))
        p[:, balancing] = active[:, holders]
        active[:, self.holder_of_unit[self.sources]] = p[:, self.sources]
        size[:] = np.hypot(active, reactive)
        return Run(replace(schedule, p=p), solution, self._exports(solution.voltage, inputs.ratio))

    def meeting(self, run: Run, exports: dict[int, float]) -> Run:
        """Shift each area's generators until its net export is as agreed. The sources' areas take the rest."""
        merit, movable = self.units.merit, self.units.priced & ~np.isin(np.arange(len(self.units.all)), self.sources)
        for _ in range(30):
            p, gaps = run.schedule.p.copy(), {area: mw - run.exports[0, area].real for area, mw in exports.items()}
            if all(abs(gap) < 1e-6 for gap in gaps.values()):
                return run
            for area, gap in gaps.items():
                mine = movable & (self.area_of_unit == area)
                p[:, mine] = shifted(p[:, mine], merit.low[mine], merit.high[mine], p[0, mine].sum() + gap)
            run = self.run(replace(run.schedule, p=p), near=run)
            if np.isnan(run.solution.losses[0]):
                raise DivergedError("the power flow diverges at the agreed exchanges")
        worst = max(gaps, key=lambda area: abs(gaps[area]))
        raise InputError(f"the generators of area {self.areas[worst]!r} cannot meet its agreed exchange")

    def meter(self, balancing: Ints) -> Meter:
        circuit, merit, (low, high) = self.circuit, self.units.merit, usual_ranges(self.circuit)
        low[circuit.q_values], high[circuit.q_values] = circuit.q_range.T
        holders = self.holder_of_unit[balancing]
        low[circuit.p_values][holders], high[circuit.p_values][holders] = merit.low[balancing], merit.high[balancing]
        return Meter(circuit, (low, high))

    def touches(self, areas: list[int]) -> Bools:
        """For each place in `Solution.values`: whether it lies in one of these areas, or on a tie of theirs."""
        topology, inside = self.circuit.topology, np.isin(self.area_of_node, areas)
        by_bus = inside[topology.node]
        branches, holders = by_bus[topology.ends].any(axis=1), by_bus[topology.holders]
        return np.concatenate([inside, branches, by_bus[topology.links[:, 0]], holders, holders, holders])

    def reactive(self, run: Run) -> Floats:
        """By unit. Those that hold one voltage together each use the same share of their range."""
        q: Floats = run.schedule.q[0].copy()
        holding, holder = self.units.holds, self.circuit.holder_of
        low, high = np.clip(self.units.q_range[holding], -1e6, 1e6).T
        width = high - low + 1e-9
        beyond_least = run.solution.values[0, self.circuit.q_values] - np.bincount(holder, low)
        q[holding] = low + width * (beyond_least / np.bincount(holder, width))[holder]
        return q

    def _exports(self, voltage: Complexes, ratio: Floats) -> Complexes:
        topology, ties = self.circuit.topology, self.ties
        near, far = (voltage[:, topology.node[end]] for end in topology.ends[ties].T)
        near = near / (ratio[:, ties] * topology.shift[ties])
        exports = np.zeros((len(voltage), len(self.areas)), np.complex128)
        for own, other, areas in ((near, far, self.end_areas[ties, 0]), (far, near, self.end_areas[ties, 1])):
            current = topology.series[ties] * (own - other) + topology.charging[ties] * own
            np.add.at(exports.T, areas, (own * current.conj()).T)
        return exports


def shifted(p: Floats, low: Floats, high: Floats, total: float) -> Floats:
    """Bring each row to this total, as far as it can go, moving each unit in proportion to the room that it has."""
    p = np.clip(p, low, high)
    gap = total - p.sum(axis=1, keepdims=True)
    room = np.where(gap > 0, high - p, p - low)
    moved: Floats = p + room * np.clip(gap / (room.sum(axis=1, keepdims=True) + 1e-12), -1, 1)
    return moved
