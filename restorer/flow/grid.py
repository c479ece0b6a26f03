"""A network as the kernels read it: flat per-unit arrays, balanced."""

import cmath
import copy
import math
from collections.abc import Mapping
from functools import cached_property
from typing import get_args

import numpy as np

from restorer.arrays import Complexes, Floats, Ints, Records, grouped
from restorer.errors import InputError
from restorer.flow.banks import find_banks, ganged
from restorer.flow.full_model import Gauges, Kind
from restorer.network.model import AtBus, BetweenBuses, Phases, Switch, Transformer
from restorer.network.phases import dead_phases
from restorer.network.profiles import Factors
from restorer.network.sections import Sections, buses_of

BASE_KVA = 1000.0
_PHASE_BITS = {phases: sum(1 << "abc".index(phase) for phase in phases) for phases in get_args(Phases)}

BUS = np.dtype(
    [("load", "c16"), ("generation", "c16"), ("shunt", "c16"), ("section", "i4"), ("source", "i4"), ("phases", "i4")],
    align=True,
)
# An ideal ratio at `a`, then a pi section to `b`. `switch` is -1 for a line or transformer.
EDGE = np.dtype(
    [
        ("z", "c16"),
        ("half_shunt", "c16"),
        ("ratio", "c16"),
        ("unit", "f8"),  # turns per-unit current into the gauge's amperes or kVA
        ("a", "i4"),
        ("b", "i4"),
        ("switch", "i4"),
        ("phases", "i4"),
    ],
    align=True,
)


def phase_bits(element: AtBus | BetweenBuses) -> int:
    return _PHASE_BITS[element.phases]


class Grid:
    """Edges are the lines, then the transformers, then the switches. Gauges are the buses, the edges, the sources."""

    def __init__(self, sections: Sections) -> None:
        self.sections = sections
        network = self.network = sections.network
        self.kv: Floats = np.array([bus.kv for bus in network.buses])
        self.source_bus: Ints = buses_of(network, network.sources)
        self.source_v: Complexes = np.array([cmath.rect(s.v_pu, math.radians(s.angle_deg)) for s in network.sources])
        self.source_phases: Ints = np.array([phase_bits(source) for source in network.sources], np.int64)
        self.setpoints: Mapping[str, float] = {}
        units = network.transformers
        self.banks = find_banks(units)
        self.transformers = [
            ganged(unit, [units[i] for i in bank]) for unit, bank in zip(units, self.banks, strict=True)
        ]
        self.edges = self._edges()
        self.buses = self._buses()
        # The edges at bus i are `incident[first_incident[i] : first_incident[i + 1]]`.
        self.first_incident, ends = grouped(np.r_[self.edges["a"], self.edges["b"]], len(self.buses))
        self.incident: Ints = ends % max(len(self.edges), 1)
        lacks_a_phase = any(element.phases != "abc" for element in (*network.loads, *network.sources))
        self.unbalanced = lacks_a_phase or bool((self.edges["phases"] != 7).any())
        self.gauges = self._gauges()

    @property
    def regulators(self) -> dict[int, Transformer]:
        """By edge. A regulator with a set-point stays at that tap, and so does the rest of its bank."""
        held = [f"transformer:{unit.id}" in self.setpoints for unit in self.transformers]
        return {
            len(self.network.lines) + index: unit
            for index, unit in enumerate(self.transformers)
            if unit.v_set_pu is not None and unit.tap_step_pu and not any(held[i] for i in self.banks[index])
        }

    def with_setpoints(self, setpoints: Mapping[str, float]) -> "Grid":
        """A copy of the network's own grid, with these taps, capacitor steps and reactive powers."""
        grid = copy.copy(self)
        grid.edges, grid.buses, grid.setpoints = self.edges.copy(), self.buses.copy(), dict(setpoints)
        for device, value in setpoints.items():
            if not grid._set(device, value):
                raise InputError(f"{self.network.name} has no device {device!r} that can be set to {value:g}")
        return grid

    def buses_at(self, factors: Factors) -> Records:
        """The buses with these factors on their loads and generators. A set-point of reactive power stays."""
        (load_bus, load), (unit_bus, output) = self._written_powers
        buses = self.buses.view(np.uint8).copy().view(BUS)  # as bytes, since numpy copies records field by field
        loads, count = buses["load"], len(buses)
        loads.real = np.bincount(load_bus, load.real * factors.load_p, count)
        loads.imag = np.bincount(load_bus, load.imag * factors.load_q, count)
        if len(output):
            follows = [f"generator:{g.id}" not in self.setpoints for g in self.network.generators if self.setpoints]
            change = output.imag * (factors.generator_q - 1) * (follows or 1)
            buses["generation"].real = np.bincount(unit_bus, output.real * factors.generator_p, count)
            buses["generation"].imag += np.bincount(unit_bus, change, count)
        return buses

    @cached_property
    def _written_powers(self) -> list[tuple[Ints, Complexes]]:
        """The bus and the power of each load, then of each generator."""
        return [
            (buses_of(self.network, units), np.array([complex(u.p_kw, u.q_kvar) / BASE_KVA for u in units], complex))
            for units in (self.network.loads, self.network.generators)
        ]

    def _set(self, device: str, value: float) -> bool:
        network, (kind, _, name) = self.network, device.partition(":")
        whole = float(value).is_integer()
        for unit, bank in zip(self.transformers, self.banks, strict=True) if kind == "transformer" else ():
            if unit.id == name and whole and unit.tap_min <= value <= unit.tap_max:
                self.edges["ratio"][np.add(bank, len(network.lines))] = complex_ratio(unit, value)
                return True
        for shunt in network.shunts if kind == "shunt" else ():
            if shunt.id == name and whole and 0 <= value <= shunt.max_step:
                change = (value - shunt.step) * complex(shunt.p_kw, shunt.q_kvar) / BASE_KVA
                self.buses["shunt"][network.bus_index[shunt.bus]] += change
                return True
        for generator in network.generators if kind == "generator" else ():
            low = -math.inf if generator.q_min_kvar is None else generator.q_min_kvar
            high = math.inf if generator.q_max_kvar is None else generator.q_max_kvar
            if generator.id == name and low <= value <= high:
                change = 1j * (value - generator.q_kvar) / BASE_KVA
                self.buses["generation"][network.bus_index[generator.bus]] += change
                return True
        return False

    def _buses(self) -> Records:
        network = self.network
        buses = np.zeros(len(network.buses), BUS)
        buses["section"], buses["source"] = self.sections.of_bus, -1
        buses["source"][self.source_bus] = np.arange(len(self.source_bus))
        for field, places, elements in (
            ("load", self.sections.load_buses, network.loads),
            ("generation", buses_of(network, network.generators), network.generators),
        ):
            np.add.at(buses[field], places, [complex(e.p_kw, e.q_kvar) / BASE_KVA for e in elements])
        admittances = [shunt.step * complex(shunt.p_kw, shunt.q_kvar) / BASE_KVA for shunt in network.shunts]
        np.add.at(buses["shunt"], buses_of(network, network.shunts), admittances)
        needed = np.array([phase_bits(load) for load in network.loads], np.int32) & ~dead_phases(self.sections)
        np.bitwise_or.at(buses["phases"], self.sections.load_buses, needed)
        return buses

    def _edges(self) -> Records:
        network = self.network
        branches, elements = network.branches, (*network.branches, *network.switches)
        edges = np.zeros(len(elements), EDGE)
        edges["a"], edges["b"] = np.vstack([self.sections.branch_buses, self.sections.switch_buses]).T
        edges["switch"] = np.maximum(np.arange(len(edges)) - len(branches), -1)
        edges["phases"] = [phase_bits(element) for element in elements]
        # On fewer phases, the same power takes more current in each conductor.
        crowding = 3 / np.bitwise_count(edges["phases"])
        kv, passive = self.kv[edges["b"]], [0j] * len(network.switches)
        base_ohm = 1000 * kv**2 / BASE_KVA
        edges["z"] = np.array([complex(e.r_ohm, e.x_ohm) for e in branches] + passive) * crowding / base_ohm
        edges["half_shunt"] = (
            np.array([complex(e.g_us, e.b_us) for e in branches] + passive) * 0.5e-6 * base_ohm / crowding
        )
        edges["ratio"], edges["unit"] = 1, crowding * BASE_KVA / (math.sqrt(3) * kv)
        transformers = slice(len(network.lines), len(branches))
        edges["ratio"][transformers] = [complex_ratio(unit, unit.tap) for unit in self.transformers]
        edges["unit"][transformers] = BASE_KVA
        return edges

    def _gauges(self) -> Gauges:
        network, limits = self.network, self.network.limits
        rows: list[tuple[Kind, str, float | None, float | None]] = [
            ("bus", bus.id, bus.v_max_pu or limits.v_max_pu, None) for bus in network.buses
        ]
        rows += [("line", line.id, line.max_a, line.emergency_a) for line in network.lines]
        rows += [("transformer", unit.id, unit.rating_kva, unit.emergency_kva) for unit in network.transformers]
        rows += [("switch", switch.id, switch_limit_a(switch), None) for switch in network.switches]
        rows += [("source", source.id, source.capacity_kva, source.emergency_kva) for source in network.sources]
        high = np.array([math.inf if normal is None else normal for _, _, normal, _ in rows])
        low = np.zeros(len(rows))
        low[: len(self.buses)] = [limits.v_min_pu if bus.v_min_pu is None else bus.v_min_pu for bus in network.buses]
        return Gauges(
            kind=[row[0] for row in rows],
            element=[row[1] for row in rows],
            phase=[None] * len(rows),
            section=self.sections.of_bus[np.r_[np.arange(len(self.buses)), self.edges["a"], self.source_bus]],
            is_voltage=np.arange(len(rows)) < len(self.buses),
            low=low,
            high=high,
            emergency_high=np.maximum(high, [emergency or 0 for _, _, _, emergency in rows]),
        )


def switch_limit_a(switch: Switch) -> float | None:
    """A device may carry neither more than its rating nor enough to pick up."""
    return min((limit for limit in (switch.max_a, switch.pickup_a) if limit), default=None)


def complex_ratio(unit: Transformer, tap: float) -> complex:
    return cmath.rect(unit.ratio_at(tap), math.radians(unit.shift_deg))


def half_band_pu(unit: Transformer) -> float:
    """A band narrower than a step could never be met."""
    return max(unit.band_pu / 2, 0.55 * abs(unit.tap_step_pu))


def next_tap(unit: Transformer, now: int, v_pu: float) -> int:
    """Where a regulator goes from this tap, at this voltage."""
    error_pu = (unit.v_set_pu or v_pu) - v_pu
    if abs(error_pu) <= half_band_pu(unit):
        return now
    steps = max(1, int((abs(error_pu) - unit.band_pu / 2) / abs(unit.tap_step_pu)))
    return min(max(now + steps * (1 if error_pu * unit.tap_step_pu > 0 else -1), unit.tap_min), unit.tap_max)
