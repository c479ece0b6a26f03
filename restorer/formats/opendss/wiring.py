"""Which of the source's phases reaches each node, conductor by conductor.

Node numbers do not say: both legs of a 120/240 V service are nodes 1 and 2, whichever phase feeds them.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from restorer.arrays import Bools, Ints
from restorer.formats.opendss.circuit import TRANSFORMERS, Circuit, Element

_ALWAYS = -1


class Wiring:
    """Arrays by node have the engine's order, with ground first. Switches are in the order of `Circuit.devices`."""

    def __init__(self, circuit: Circuit) -> None:
        names = [name.lower().rpartition(".") for name in circuit.dss.Circuit.YNodeOrder()]
        self.bus = ["", *(bus for bus, _, _ in names)]
        self.number = [0, *(int(number) for _, _, number in names)]
        self.live_nodes: dict[str, list[int]] = defaultdict(list)
        self.neutral: dict[str, int] = {}
        for node, bus in enumerate(self.bus):
            if self.is_live(node):
                self.live_nodes[bus].append(node)
            elif node:
                self.neutral.setdefault(bus, node)

        switch_of = {element: switch for switch, element in enumerate(circuit.devices)}
        links = [
            (a, b, switch_of.get(str(element), _ALWAYS))
            for element in circuit.branches()
            if element.in_series
            for a, b in self._links(element)
        ]
        self._from, self._to, self._switch = np.array(links, np.int64).reshape(-1, 3).T
        self.source_nodes = [self.live(source, 0) for source in circuit.elements("vsource")]
        normal = np.array([device.normally_closed for device in circuit.devices.values()], np.bool_)
        self.normal_reach = self.reach(normal, (node for nodes in self.source_nodes for node in nodes))
        self.normally_supplied: Bools = self.normal_reach > 0
        self._phases = self._trace_phases(normal)
        self.dead_leg = self._dead_legs(normal)

    def is_live(self, node: int) -> bool:
        """Nodes from 4 up are neutrals, by OpenDSS's convention."""
        return 1 <= self.number[node] <= 3

    def live(self, element: Element, terminal: int) -> list[int]:
        """The nodes of a terminal's live conductors."""
        bus, nodes = element.terminals[terminal].bus, element.terminals[terminal].nodes
        return [node for node in dict.fromkeys(nodes) if self.is_live(node) and self.bus[node] == bus]

    def phases(self, nodes: Iterable[int]) -> str:
        return "".join(sorted({phase for node in nodes for phase in self._phases[node]}))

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

    def _links(self, element: Element) -> Iterator[tuple[int, int]]:
        """(a, b) wherever supply at node a gives supply at node b."""
        for terminal in range(1, len(element.terminals)):
            if element.kind in TRANSFORMERS:
                near, far = self.live(element, 0), self.live(element, terminal)
            else:
                near, far = list(element.terminals[0].nodes), list(element.terminals[terminal].nodes)
            if len(near) == len(far):
                pairs = [(a, b) for a, b in zip(near, far, strict=True) if self.is_live(a) and self.is_live(b)]
                yield from pairs + [(b, a) for a, b in pairs]
            else:
                yield from ((a, b) for a in near for b in far)

    def _dead_legs(self, normal: Bools) -> Bools:
        """The live nodes that have no supply in the normal state, though branches join their bus to a source."""
        buses, bus_of = np.unique(self.bus, return_inverse=True)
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
        return ["a" * a + "b" * b + "c" * c for a, b, c in reached.T.tolist()]
