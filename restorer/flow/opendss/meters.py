"""The network's gauges, phase by phase, and where each is read in OpenDSS's solution."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from restorer.arrays import Complexes, Floats
from restorer.flow.full_model import Gauges
from restorer.formats.opendss.circuit import Element
from restorer.formats.opendss.translation import Origin, Translation
from restorer.formats.opendss.windings import SQRT3

_TABLES = {"line": "lines", "transformer": "transformers", "switch": "switches", "source": "sources"}


class _Probe(NamedTuple):
    """A voltage is read between two nodes, and a flow as the greater of two conductors' currents."""

    phase: str
    node: int  # which must have supply
    a: int
    b: int
    a_scale: float
    b_scale: float


class Meters:
    def __init__(self, translation: Translation, balanced: Gauges) -> None:
        """`balanced` has a gauge for each element, buses first, and gives the limits."""
        self._translation, self._wiring, self._dss = translation, translation.wiring, translation.circuit.dss
        self._sources = translation.circuit.elements("vsource")
        self._first_conductor = self._lay_out_currents()
        found = [
            (gauge, probe)
            for gauge, (kind, element) in enumerate(zip(balanced.kind, balanced.element, strict=True))
            for probe in (self._voltage_probes(element) if kind == "bus" else self._flow_probes(kind, element))
        ]
        of = [gauge for gauge, _ in found]
        self.gauges = Gauges(
            kind=[balanced.kind[gauge] for gauge in of],
            element=[balanced.element[gauge] for gauge in of],
            phase=[probe.phase for _, probe in found],
            section=balanced.section[of],
            is_voltage=balanced.is_voltage[of],
            low=balanced.low[of],
            high=balanced.high[of],
            emergency_high=balanced.emergency_high[of],
        )
        self.node, self._a, self._b = np.array([probe[1:4] for _, probe in found], np.int64).T
        self._a_scale, self._b_scale = np.array([probe[4:] for _, probe in found]).T
        self._voltages = int(self.gauges.is_voltage.sum())

    def read(self, v: Complexes) -> tuple[Floats, float, float]:
        """Every gauge's value in the engine's present solution, then the losses and what the sources give, in kW."""
        currents = [self._dss.PDElements.AllCurrents().view(np.complex128)[: self._branch_conductors]]
        for source in self._sources:
            self._translation.circuit.select(source)
            currents.append(self._dss.CktElement.Currents().view(np.complex128))
        current = np.concatenate(currents)
        drawn_kw = (v[self._conductor_node] * current.conj()).real / 1000

        count, amperes = self._voltages, np.abs(current)
        values = np.empty(len(self.node))
        values[:count] = np.abs(v[self._a[:count]] - v[self._b[:count]]) * self._a_scale[:count]
        values[count:] = np.maximum(
            amperes[self._a[count:]] * self._a_scale[count:], amperes[self._b[count:]] * self._b_scale[count:]
        )
        return values, float(drawn_kw[self._in_series].sum()), -float(drawn_kw[self._branch_conductors :].sum())

    def _lay_out_currents(self) -> dict[str, int]:
        """Where each element starts in one array of all conductors: the engine's branches, then the sources."""
        circuit, branches = self._translation.circuit, self._dss.PDElements
        names = [name.lower() for name in branches.AllNames()] if branches.Count() else []
        sizes = (branches.AllNumConductors() * branches.AllNumTerminals()).tolist() if names else []
        self._branch_conductors = sum(sizes)
        names += map(str, self._sources)
        sizes += [len(_nodes(source)) for source in self._sources]
        first = dict(zip(names, np.cumsum([0, *sizes[:-1]]).tolist(), strict=True))
        self._conductor_node = np.zeros(sum(sizes), np.int64)
        self._in_series = np.zeros(sum(sizes), np.bool_)
        for element in circuit.branches() + self._sources:
            place = slice(first[str(element)], first[str(element)] + len(_nodes(element)))
            self._conductor_node[place], self._in_series[place] = _nodes(element), element.in_series
        return first

    def _voltage_probes(self, bus_id: str) -> Iterator[_Probe]:
        bus = self._translation.engine_bus[bus_id]
        wiring, level = self._wiring, self._translation.levels.get(bus)
        if level is None:  # it lies inside an element
            return
        nodes = [node for node in wiring.live_nodes[bus] if not wiring.dead_leg[node]]
        if level.three_wire and len(nodes) > 1:
            for a, b in list(zip(nodes, nodes[1:] + nodes[:1], strict=True))[: 1 if len(nodes) == 2 else 3]:
                yield _Probe(wiring.phases([a, b]), a, a, b, 1 / (level.to_neutral_v * SQRT3), 0)
        elif not level.three_wire:
            for node in nodes:
                yield _Probe(self._label(node), node, node, wiring.neutral.get(bus, 0), 1 / level.to_neutral_v, 0)

    def _flow_probes(self, kind: str, element_id: str) -> Iterator[_Probe]:
        origin = self._translation.origins[_TABLES[kind]].get(element_id)
        if origin is None:
            return
        ends = [self._conductors(kind, origin, terminal) for terminal in (origin.terminals[0], origin.terminals[-1])]
        for (node, a, a_scale), (_, b, b_scale) in zip(*ends, strict=False):
            yield _Probe(self._label(node), node, a, b, a_scale, b_scale)

    def _conductors(self, kind: str, origin: Origin, terminal: int) -> list[tuple[int, int, float]]:
        """(node, place among the currents, the gauge's units for each ampere) for a terminal's live conductors."""
        element, translation = origin.element, self._translation
        nodes, live = element.terminals[terminal].nodes, self._wiring.live(element, terminal)
        scale = 1.0
        # A rating in kVA is for all phases, so each phase reads as if the others carried as much.
        if kind == "transformer":
            scale = translation.windings[element][terminal].kva_per_a
        elif kind == "source":
            scale = len(live) * translation.levels[element.terminals[0].bus].to_neutral_v / 1000
        first = self._first_conductor[str(element)] + terminal * len(nodes)
        return [(node, first + nodes.index(node), scale) for node in live]

    def _label(self, node: int) -> str:
        """The phase, with the node's number after it where a bus has that phase twice."""
        wiring = self._wiring
        phase = wiring.phases([node])
        twice = sum(wiring.phases([other]) == phase for other in wiring.live_nodes[wiring.bus[node]]) > 1
        return f"{phase}{wiring.number[node]}" if twice else phase


def _nodes(element: Element) -> list[int]:
    return [node for terminal in element.terminals for node in terminal.nodes]
