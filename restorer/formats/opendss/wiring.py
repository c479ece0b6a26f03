"""Which of the source's phases reaches each node, conductor by conductor.

Node numbers do not say: both legs of a 120/240 V service are nodes 1 and 2, whichever phase feeds them.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from restorer.arrays import Bools, Ints
from restorer.formats.opendss.circuit import TRANSFORMERS, Circuit, Element

_ALWAYS = -1


class Wiring:
    """Arrays by node have the engine's order, with ground first. Switches are in the order of `Circuit.devices`."""

    def __init__(self, circuit: Circuit) -> None:
        self.bus, self.number, self._is_live = circuit.node_bus, circuit.node_number, circuit.node_is_live
        self.live_nodes: dict[str, list[int]] = defaultdict(list)
        self.neutral: dict[str, int] = {}
        for node, bus in enumerate(self.bus):
            if self._is_live[node]:
                self.live_nodes[bus].append(node)
            elif node:
                self.neutral.setdefault(bus, node)

        switch_of = {element: switch for switch, element in enumerate(circuit.devices)}
        starts, ends, switches = list[int](), list[int](), list[int]()
        for element in circuit.branches():
            if element.in_series:
                near, far = self._links(element)
                starts += near
                ends += far
                switches += [switch_of.get(str(element), _ALWAYS)] * len(near)
        self._from, self._to, self._switch = np.array([starts, ends, switches], np.int64)
        self.source_nodes = [self.live(source, 0) for source in circuit.elements("vsource")]
        normal = np.array([device.normally_closed for device in circuit.devices.values()], np.bool_)
        self.normal_reach = self.reach(normal, (node for nodes in self.source_nodes for node in nodes))
        self.normally_supplied: Bools = self.normal_reach > 0
        self.node_phases = self._trace_phases(normal)
        self.dead_leg = self._dead_legs(normal)

    def is_live(self, node: int) -> bool:
        return self._is_live[node]

    def live(self, element: Element, terminal: int) -> list[int]:
        """The nodes of a terminal's live conductors."""
        return element.terminals[terminal].live

    def phases(self, nodes: Sequence[int]) -> str:
        return (
            self.node_phases[nodes[0]] if len(nodes) == 1 else _in_order("".join([self.node_phases[n] for n in nodes]))
        )

    def supplied(self, closed: Bools, starts: Iterable[int]) -> Bools:
        """For each node, whether conductors join it to one of `starts`."""
        return self.reach(closed, starts) > 0

    def reach(self, closed: Bools, starts: Iterable[int]) -> Ints:
        """For each node, a number that grows along every path from `starts`; 0 if there is none."""
        conducts = np.append(closed, True)[self._switch]
        first: Ints = np.fromiter(starts, np.int64)
        # Ground is on no link, so it can stand for all the starts at once.
        ends = np.append(self._from[conducts], np.zeros_like(first)), np.append(self._to[conducts], first)
        graph = csr_array((np.ones(len(ends[0])), ends), shape=(len(self.bus),) * 2)
        order, rank = breadth_first_order(graph, 0, return_predecessors=False), np.zeros(len(self.bus), np.int64)
        rank[order] = np.arange(len(order))
        return rank

    def _links(self, element: Element) -> tuple[list[int], list[int]]:
        """Supply at each node of the first list gives supply at its fellow in the second."""
        starts, ends, first = list[int](), list[int](), element.terminals[0]
        for other in element.terminals[1:]:
            near, far = first.live, other.live
            if element.kind not in TRANSFORMERS and (near != first.nodes or far != other.nodes):
                pairs = zip(first.nodes, other.nodes, strict=True)
                both_live = [(a, b) for a, b in pairs if self._is_live[a] and self._is_live[b]]
                near, far = [a for a, _ in both_live], [b for _, b in both_live]
            if len(near) == len(far):
                starts += near + far
                ends += far + near
            else:
                starts += [a for a in near for _ in far]
                ends += far * len(near)
        return starts, ends

    def _dead_legs(self, normal: Bools) -> Bools:
        """The live nodes that have no supply in the normal state, though branches join their bus to a source."""
        buses: dict[str, int] = {}
        bus_of = np.array([buses.setdefault(bus, len(buses)) for bus in self.bus])
        conducts = np.append(normal, True)[self._switch]
        ends = bus_of[self._from[conducts]], bus_of[self._to[conducts]]
        _, part = connected_components(
            csr_array((np.ones(len(ends[0])), ends), shape=(len(buses),) * 2), directed=False
        )
        fed = np.isin(part[bus_of], part[bus_of[self.normally_supplied]])
        dead: Bools = fed & ~self.normally_supplied & np.isin(self.number, (1, 2, 3))
        return dead

    def _trace_phases(self, normal: Bools) -> list[str]:
        """By node: its phases in the normal state, or failing that through the ties, or failing that by its number."""
        starts = [[node for nodes in self.source_nodes for node in nodes if self.number[node] == n] for n in (1, 2, 3)]
        reached = np.array([self.supplied(normal, nodes) for nodes in starts])
        through_ties = np.array([self.supplied(np.ones_like(normal), nodes) for nodes in starts])
        by_number = np.array([[1], [2], [3]]) == np.array(self.number)
        for fallback in (through_ties & (through_ties.sum(axis=0) == 1), by_number):
            reached = np.where(reached.any(axis=0), reached, fallback)
        names = ("", "a", "b", "ab", "c", "ac", "bc", "abc")
        return [names[bits] for bits in (np.array([1, 2, 4]) @ reached).tolist()]


@cache
def _in_order(phases: str) -> str:
    return "".join(sorted(set(phases)))
