"""The limits of a circuit, and how far a solution is past each."""

import copy
from typing import Literal

import numpy as np

from restorer.arrays import Bools, Floats, Ints
from restorer.flow.grid import BASE_KVA
from restorer.flow.newton import Circuit, per_unit_range
from restorer.network.model import Frozen

_ROUNDING = 1e-9  # a source may well hold its voltage exactly at the limit
_INHERITED_SLACK = 1e-4


class Limit(Frozen):
    """A quantity beside its limit."""

    kind: str
    element: str
    value: float
    limit: float
    unit: Literal["pu", "A", "kVA", "kW", "kvar"]
    outage: str | None = None  # the branch that is out of service

    def __str__(self) -> str:
        digits, outage = 4 if self.unit == "pu" else 0, f", with {self.outage} out" if self.outage else ""
        value, limit = (f"{round(number, digits) + 0:,.{digits}f}" for number in (self.value, self.limit))
        return f"{self.kind} {self.element} at {value} {self.unit}, limit {limit}{outage}"


class Meter:
    """Voltages, ratings, and the range of each source's active power. Each side of a range is a limit of its own."""

    def __init__(self, circuit: Circuit, ranges: tuple[Floats, Floats] | None = None) -> None:
        self.circuit = circuit
        self.low, self.high = ranges or usual_ranges(circuit)
        # In the network's order, so that of two buses at one voltage the same is always named.
        places = np.arange(len(self.low))
        places[circuit.v_values] = np.argsort(np.unique(circuit.topology.node, return_index=True)[1])
        lows, highs = places[np.isfinite(self.low[places])], places[np.isfinite(self.high[places])]
        self.watched: Ints = np.r_[lows, highs]
        self.bound: Floats = np.r_[self.low[lows], self.high[highs]]
        # Excess is in pu of voltage, in shares of a rating, or, for a unit's output, in shares of the load.
        size = np.abs(self.bound)
        size[self.watched < circuit.v_values.stop] = 1
        size[self.watched >= circuit.p_values.start] = np.abs(circuit.load).sum() or 1
        self._weight: Floats = np.r_[-np.ones(len(lows)), np.ones(len(highs))] / size
        self._offset: Floats = self.bound * self._weight + _ROUNDING

    def excess(self, values: Floats) -> Floats:
        """For each limit: positive if it is broken, and NaN if the power flow diverged."""
        excess: Floats = values.take(self.watched, axis=-1)
        excess *= self._weight
        excess -= self._offset
        return excess

    def tolerating(self, values: Floats, among: Bools | bool = True) -> "Meter":
        """The same limits, but those that these values break may stay as they are."""
        meter, excess = copy.copy(self), self.excess(values)
        meter._offset = self._offset + np.where((excess > 0) & among, excess + _INHERITED_SLACK, 0)
        return meter

    def worst(self, values: Floats, among: Ints, count: int = 10) -> tuple[Limit, ...]:
        order = among[np.argsort(-self.excess(values)[among].round(10), kind="stable")]
        return tuple(self.limit(index, values) for index in order[:count].tolist())

    def broken(self, values: Floats) -> tuple[Limit, ...]:
        """The worst few."""
        return self.worst(values, np.flatnonzero(self.excess(values) > 0))

    def limit(self, index: int, values: Floats) -> Limit:
        place = int(self.watched[index])
        return self.describe(place, float(values[place]), float(self.bound[index]))

    def describe(self, place: int, value: float, bound: float) -> Limit:
        """`place` is in `Solution.values`."""
        circuit, gauges = self.circuit, self.circuit.grid.gauges
        unit: Literal["pu", "A", "kVA", "kW", "kvar"]
        if place < circuit.v_values.stop:
            buses = circuit.buses[circuit.topology.node == place]
            gauge = buses[np.minimum(abs(gauges.low[buses] - bound), abs(gauges.high[buses] - bound)).argmin()]
            kind, element, unit, scale = "bus", gauges.element[gauge], "pu", 1.0
        elif place < circuit.edge_values.stop:
            edge = np.r_[circuit.branches, circuit.links][place - circuit.edge_values.start]
            gauge, scale = len(circuit.grid.buses) + edge, float(circuit.grid.edges["unit"][edge])
            kind, element = gauges.kind[gauge], gauges.element[gauge]
            unit = "kVA" if kind == "transformer" else "A"
        else:
            quantity, holder = divmod(place - circuit.s_values.start, len(circuit.topology.holders))
            kind = "source" if circuit.topology.slack[holder] else "generator"
            element, scale = circuit.holding[circuit.first_holding[holder]].id, BASE_KVA
            unit = ("kVA", "kW", "kvar")[quantity]
        return Limit(
            kind=kind, element=element, value=round(value * scale, 6), limit=round(bound * scale, 6), unit=unit
        )


def usual_ranges(circuit: Circuit) -> tuple[Floats, Floats]:
    """(low, high), in the layout of `Solution.values`."""
    grid, gauges = circuit.grid, circuit.grid.gauges
    low, high = np.full(circuit.q_values.stop, -np.inf), np.full(circuit.q_values.stop, np.inf)
    np.maximum.at(low, circuit.topology.node, gauges.low[circuit.buses])
    np.minimum.at(high, circuit.topology.node, gauges.high[circuit.buses])
    edges = np.r_[circuit.branches, circuit.links]
    high[circuit.edge_values] = gauges.high[len(grid.buses) + edges] / grid.edges["unit"][edges]
    holders = circuit.holder_of[: len(circuit.sources)]
    capacity = gauges.high[len(grid.buses) + len(grid.edges) + circuit.source_numbers] / BASE_KVA
    least, most = np.array([per_unit_range(s.p_min_kw, s.p_max_kw) for s in circuit.sources]).T
    for side, place, by_source in (
        (high, circuit.s_values, capacity),
        (low, circuit.p_values, least),
        (high, circuit.p_values, most),
    ):
        side[place][holders] = np.bincount(holders, by_source)[holders]
    return low, high
