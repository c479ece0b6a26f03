"""The network's gauges, phase by phase, and where each is read in OpenDSS's solution."""

from collections import Counter

import numpy as np

from restorer.arrays import Complexes, Floats
from restorer.flow.full_model import Gauges
from restorer.formats.opendss.circuit import Element
from restorer.formats.opendss.translation import Translation
from restorer.formats.opendss.windings import SQRT3

_TABLES = {"line": "lines", "transformer": "transformers", "switch": "switches", "source": "sources"}


# A voltage is read between two nodes, and a flow as the greater of two conductors' currents:
# (phase, the node that must have supply, a, b, the scale of a, the scale of b).
_Probe = tuple[str, int, int, int, float, float]


class Meters:
    def __init__(self, translation: Translation, balanced: Gauges) -> None:
        """`balanced` has a gauge for each element, buses first, and gives the limits."""
        self._translation, self._wiring, self._dss = translation, translation.wiring, translation.circuit.dss
        self._sources = translation.circuit.elements("vsource")
        self._first_conductor = self._lay_out_currents()
        self._labels, self._is_dead = self._label_nodes(), self._wiring.dead_leg.tolist()
        found = [
            self._voltage_probes(element) if kind == "bus" else self._flow_probes(kind, element)
            for kind, element in zip(balanced.kind, balanced.element, strict=True)
        ]
        of = np.repeat(np.arange(len(found)), list(map(len, found)))
        phases, *columns = zip(*(probe for probes in found for probe in probes), strict=True)
        self.gauges = Gauges(
            kind=[balanced.kind[gauge] for gauge in of.tolist()],
            element=[balanced.element[gauge] for gauge in of.tolist()],
            phase=list(phases),
            section=balanced.section[of],
            is_voltage=balanced.is_voltage[of],
            low=balanced.low[of],
            high=balanced.high[of],
            emergency_high=balanced.emergency_high[of],
        )
        self.node, self._a, self._b = np.array(columns[:3], np.int64)
        self._a_scale, self._b_scale = np.array(columns[3:])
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

    def _lay_out_currents(self) -> dict[Element, int]:
        """Where each element starts in one array of all conductors: the engine's branches, then the sources."""
        circuit, branches = self._translation.circuit, self._dss.PDElements
        names = [name.lower() for name in branches.AllNames()] if branches.Count() else []
        sizes = (branches.AllNumConductors() * branches.AllNumTerminals()).tolist() if names else []
        self._branch_conductors = sum(sizes)
        names += map(str, self._sources)
        sizes += [len(_nodes(source)) for source in self._sources]
        first = dict(zip(names, np.cumsum([0, *sizes[:-1]]).tolist(), strict=True))
        node, in_series = [0] * sum(sizes), [False] * sum(sizes)
        by_element = {element: first[str(element)] for element in circuit.branches() + self._sources}
        for element, start in by_element.items():
            nodes = _nodes(element)
            node[start : start + len(nodes)] = nodes
            in_series[start : start + len(nodes)] = [element.in_series] * len(nodes)
        self._conductor_node, self._in_series = np.array(node, np.int64), np.array(in_series, np.bool_)
        return by_element

    def _voltage_probes(self, bus_id: str) -> list[_Probe]:
        bus = self._translation.engine_bus[bus_id]
        wiring, level = self._wiring, self._translation.levels.get(bus)
        if level is None:  # it lies inside an element
            return []
        nodes, scale = [node for node in wiring.live_nodes[bus] if not self._is_dead[node]], 1 / level.to_neutral_v
        if not level.three_wire:
            neutral = wiring.neutral.get(bus, 0)
            return [(self._labels[node], node, node, neutral, scale, 0) for node in nodes]
        pairs = list(zip(nodes, nodes[1:] + nodes[:1], strict=True))[: 3 if len(nodes) == 3 else len(nodes) // 2]
        return [(wiring.phases([a, b]), a, a, b, scale / SQRT3, 0) for a, b in pairs]

    def _flow_probes(self, kind: str, element_id: str) -> list[_Probe]:
        origin = self._translation.origins[_TABLES[kind]].get(element_id)
        if origin is None:
            return []
        element, near, far = origin.element, origin.terminals[0], origin.terminals[-1]
        (_, a_nodes, a_live), (_, b_nodes, b_live) = element.terminals[near], element.terminals[far]
        first, count = self._first_conductor[element], len(a_nodes)
        a, b = first + near * count, first + far * count
        scales = self._per_ampere(kind, element, near), self._per_ampere(kind, element, far)
        return [
            (self._labels[node], node, a + a_nodes.index(node), b + b_nodes.index(other), *scales)
            for node, other in zip(a_live, b_live, strict=False)
        ]

    def _per_ampere(self, kind: str, element: Element, terminal: int) -> float:
        """In the gauge's units. A rating in kVA is for all phases, so each reads as if the others carried as much."""
        if kind == "transformer":
            return self._translation.windings[element][terminal].kva_per_a
        if kind == "source":
            bus, _, live = element.terminals[0]
            return len(live) * self._translation.levels[bus].to_neutral_v / 1000
        return 1.0

    def _label_nodes(self) -> list[str]:
        """Each one's phase, with the node's number after it where a bus has that phase twice."""
        wiring = self._wiring
        places = list(zip(wiring.bus, wiring.node_phases, strict=True))
        uses = Counter(place for node, place in enumerate(places) if wiring.is_live(node))
        return [
            f"{place[1]}{n}" if uses[place] > 1 else place[1] for place, n in zip(places, wiring.number, strict=True)
        ]


def _nodes(element: Element) -> list[int]:
    return [node for terminal in element.terminals for node in terminal.nodes]
