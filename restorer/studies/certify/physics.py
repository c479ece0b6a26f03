"""The electrical half of the program: the branch-flow equations, in per unit on 1 MVA.

They are linear in the powers, the squared voltages `w` and the squared currents `l`, but for `p^2 + q^2 = w l`. Planes
that touch that cone stand in for it. So every state that keeps the limits is a solution, and some others are too.
"""

import math
from collections import defaultdict

import numpy as np

from restorer.arrays import Floats
from restorer.flow.full_model import Kind
from restorer.network.model import Line, Source, Transformer
from restorer.studies.certify.problem import Problem
from restorer.studies.certify.program import Program
from restorer.studies.certify.topology import Feed, Topology

_BASE_KVA = 1000.0
_LOWEST_PU, _HIGHEST_PU = 0.3, 2.0  # for buses whose own limits are wider
_LOSS_WORTH_A_PLANE_PU = 2e-5


class Physics:
    def __init__(self, program: Program, problem: Problem, topology: Topology) -> None:
        self._program, self._problem, self._topology = program, problem, topology
        self._network = network = problem.sections.network
        self._section: dict[str, int] = dict(zip(network.bus_index, problem.sections.of_bus.tolist(), strict=True))
        self._kv = {bus.id: bus.kv for bus in network.buses if topology.reachable[self._section[bus.id]]}
        self._w = {bus: self._add_bus(bus) for bus in self._kv}
        self._inflow: dict[str, list[tuple[int, complex]]] = defaultdict(list)  # by bus: (column, power for each unit)
        self._cones: list[tuple[int, int, int, int]] = []  # the columns of p, q, w and l
        self._cone_z: list[float] = []
        self._drawn = self._given = 0j  # the most that all loads and shunts can draw and give, in p and in q
        self._add_devices()
        for branch in network.branches:
            if branch.from_bus in self._kv:
                self._add_branch(branch)
        for source, on in zip(network.sources, problem.conditions.sources_on, strict=True):
            if on:
                self._add_source(source)
        self._add_switches()
        for terms in self._inflow.values():
            program.row([(column, power.real) for column, power in terms if power.real], 0, 0)
            program.row([(column, power.imag) for column, power in terms if power.imag], 0, 0)

    @property
    def squared_currents(self) -> list[int]:
        return [cone[3] for cone in self._cones]

    def add_planes(self, solution: Floats) -> bool:
        """Cut off a solution wherever it understates a current that matters. False if it nowhere does."""
        cones = np.array(self._cones, np.int64).reshape(-1, 4)
        p, q, w, current = solution[cones].T
        w = np.maximum(w, _LOWEST_PU**2)
        true = (p**2 + q**2) / w
        overloaded = true > np.array(self._program.high)[cones[:, 3]] * (1 + 1e-6) + 1e-9
        chosen = np.flatnonzero(overloaded | ((true - current) * self._cone_z > _LOSS_WORTH_A_PLANE_PU))
        for k in chosen.tolist():
            slopes = 2 * p[k] / w[k], 2 * q[k] / w[k], -true[k] / w[k], -1.0
            self._program.row(zip(self._cones[k], slopes, strict=True), high=0)
        return len(chosen) > 0

    def _voltage_range(self, bus: str) -> tuple[float, float]:
        low, high = self._problem.limits.get(("bus", bus), (0, math.inf))
        return max(low, _LOWEST_PU), min(high, _HIGHEST_PU)

    def _rating(self, kind: Kind, element: str, bus: str) -> float:
        """As a current in per unit, or for a source as a power."""
        high = self._problem.limits.get((kind, element), (0, math.inf))[1]
        return high / _BASE_KVA * (math.sqrt(3) * self._kv[bus] if kind in ("line", "switch") else 1)

    def _live(self, bus: str) -> int:
        return self._topology.live[self._section[bus]]

    def _add_bus(self, bus: str) -> int:
        """A dark bus has no voltage, which switches its shunts off too."""
        low, high = (limit**2 for limit in self._voltage_range(bus))
        if self._problem.live[self._section[bus]]:
            return self._program.column(low, high)
        w = self._program.column(0, high)
        self._program.row([(w, 1), (self._live(bus), -low)], low=0)
        self._program.row([(w, 1), (self._live(bus), -high)], high=0)
        return w

    def _draw(self, bus: str, column: int, power: complex) -> None:
        self._inflow[bus].append((column, -power))
        most = power * self._program.high[column]
        self._drawn += complex(max(most.real, 0), max(most.imag, 0))
        self._given -= complex(min(most.real, 0), min(most.imag, 0))

    def _add_devices(self) -> None:
        network, conditions = self._network, self._problem.conditions
        for load in network.loads:
            if load.bus in self._kv:
                scale = conditions.load_scale[self._section[load.bus]] / _BASE_KVA
                self._draw(load.bus, self._live(load.bus), complex(load.p_kw, load.q_kvar) * scale)
        for unit in network.generators:
            if unit.bus in self._kv and conditions.generating[self._section[unit.bus]]:
                running = self._program.column(0, 1)  # a transfer of its section would trip it
                self._program.row([(running, 1), (self._live(unit.bus), -1)], high=0)
                self._draw(unit.bus, running, -complex(unit.p_kw, unit.q_kvar) / _BASE_KVA)
        for shunt in network.shunts:
            if shunt.bus in self._kv:
                self._draw(shunt.bus, self._w[shunt.bus], complex(shunt.p_kw, -shunt.q_kvar) * shunt.step / _BASE_KVA)

    def _add_flow(self, start: str | None, end: str, w: int, most_current: float, z: complex = 0) -> list[int]:
        """Columns p, q and l of a flow that leaves `start` at the squared voltage `w`."""
        p, q, current = self._program.column(), self._program.column(), self._program.column(0, most_current**2)
        if start is not None:
            self._inflow[start] += [(p, -1), (q, -1j)]
        self._inflow[end] += [(p, 1), (q, 1j), (current, -z)]
        if z or math.isfinite(most_current):
            self._cones.append((p, q, w, current))
            self._cone_z.append(abs(z))
        return [p, q, current]

    def _add_branch(self, branch: Line | Transformer) -> None:
        a, b = branch.from_bus, branch.to_bus
        base_ohm = self._kv[b] ** 2 * 1000 / _BASE_KVA
        z = complex(branch.r_ohm, branch.x_ohm) / base_ohm
        half_shunt = complex(branch.g_us, -branch.b_us) * 1e-6 * base_ohm / 2
        w = self._w[a] if isinstance(branch, Line) else self._add_ratio(branch)
        rating = self._rating("line" if isinstance(branch, Line) else "transformer", branch.id, b)
        p, q, current = self._add_flow(a, b, w, rating + abs(half_shunt) * self._voltage_range(b)[1], z)
        self._program.row([(self._w[b], 1), (w, -1), (p, 2 * z.real), (q, 2 * z.imag), (current, -(abs(z) ** 2))], 0, 0)
        self._draw(a, w, half_shunt)
        self._draw(b, self._w[b], half_shunt)

    def _add_ratio(self, unit: Transformer) -> int:
        """The squared voltage behind the ideal ratio. A regulator may stand anywhere in its range."""
        least, most = (ratio**-2 for ratio in _ratio_range(unit)[::-1])
        outer = self._w[unit.from_bus]
        inner = self._program.column(0, most * self._program.high[outer])
        self._program.row([(inner, 1), (outer, -least)], low=0)
        self._program.row([(inner, 1), (outer, -most)], high=0)
        return inner

    def _add_source(self, source: Source) -> None:
        w = self._w[source.bus]
        self._program.row([(w, 1)], source.v_pu**2, source.v_pu**2)
        self._add_flow(None, source.bus, w, self._rating("source", source.id, source.bus) / source.v_pu)

    def _add_switches(self) -> None:
        ranges = [self._voltage_range(bus) for bus in self._kv]
        low, high = min((v for v, _ in ranges), default=1), max((v for _, v in ranges), default=1)
        # No current exceeds all the devices' together at the lowest voltage, passed through the largest ratio.
        ratios = [max(ratio, 1 / ratio) for unit in self._network.transformers for ratio in _ratio_range(unit)]
        most = abs(self._drawn + self._given) * (high / low * max(ratios, default=1)) ** 2
        passive = all(branch.r_ohm >= 0 and branch.x_ohm >= 0 for branch in self._network.branches)
        back = self._given if passive else complex(most, most)
        for switch, feeds in self._topology.feeds.items():
            element = self._network.switches[switch]
            a, b = element.from_bus, element.to_bus
            p, q, _ = self._add_flow(a, b, self._w[a], self._rating("switch", element.id, a))
            self._gate(p, feeds, most, back.real)
            self._gate(q, feeds, most, back.imag)
            # A switch in use joins two voltages. Counted from the lowest live one, they never differ by over `span`.
            span = high**2 - low**2
            gap = [(self._w[a], 1), (self._live(a), -(low**2)), (self._w[b], -1), (self._live(b), low**2)]
            self._program.row([*gap, *((feed.column, span) for feed in feeds)], high=span)
            self._program.row([*gap, *((feed.column, -span) for feed in feeds)], low=-span)

    def _gate(self, flow: int, feeds: list[Feed], onward: float, back: float) -> None:
        self._program.row([(flow, 1), *((f.column, -onward if f.forward else -back) for f in feeds)], high=0)
        self._program.row([(flow, 1), *((f.column, back if f.forward else onward) for f in feeds)], low=0)


def _ratio_range(unit: Transformer) -> list[float]:
    taps = (unit.tap, unit.tap) if unit.v_set_pu is None else (unit.tap_min, unit.tap_max)
    return sorted(map(unit.ratio_at, taps))
