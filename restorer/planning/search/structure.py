"""What the search knows of an equivalent's graph, whatever the switch positions."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from restorer.arrays import Ints, Records, record, zeroed
from restorer.flow.equivalent.build import Equivalent
from restorer.flow.equivalent.feeder_flow import Reduced
from restorer.network.sections import Groups

# By arc. A bridge is the only way from any source to the nodes `depth_first[first_beyond:end_beyond]`. That range is
# left empty where those nodes can be fed in one way only. Arcs in series with no load between them
# share a `span`: it makes no odds to the load which of them is open.
STRUCTURE = record(i4="first_beyond end_beyond span", b1="bridge")


class Structure(NamedTuple):
    arcs: Records
    depth_first: Ints


_known: WeakKeyDictionary[Equivalent, Structure] = WeakKeyDictionary()


def structure_of(equivalent: Equivalent) -> Structure:
    if equivalent not in _known:
        arcs = zeroed(len(equivalent.arrays.arcs), STRUCTURE)
        arcs["span"] = _spans(equivalent.arrays)
        _known[equivalent] = Structure(arcs, _mark_bridges(equivalent.arrays, arcs))
    return _known[equivalent]


def _spans(net: Reduced) -> list[int]:
    groups, first = Groups(len(net.arcs)), net.nodes["first_arc"]
    for arc, back in enumerate(net.arcs["back"].tolist()):
        groups.join(arc, back)
    passing = (net.nodes["end_arc"] - first == 2) & ~net.node_lanes["load"].any(axis=1)
    passing[net.sources["node"]] = False
    for arc in first[passing].tolist():
        groups.join(arc, arc + 1)
    return [groups[arc] for arc in range(len(net.arcs))]


def _mark_bridges(net: Reduced, rows: Records) -> Ints:
    """Tarjan's depth-first search, with all sources joined to a root above them. Gives the nodes in its order."""
    heads, backs = net.arcs["head"].tolist(), net.arcs["back"].tolist()
    next_arc, end_arc = net.nodes["first_arc"].tolist(), net.nodes["end_arc"].tolist()
    sources, order = set(net.sources["node"].tolist()), list[int]()
    number, lowest, loops = [-1] * len(next_arc), [0] * len(next_arc), 0
    stack: list[tuple[int, int, int]] = []  # (node, the arc to it, the loops met before it)

    def visit(node: int, via: int) -> None:
        number[node], lowest[node] = len(order), -1 if node in sources else len(order)
        order.append(node)
        stack.append((node, via, loops))

    for source in sorted(sources):
        if number[source] < 0:
            visit(source, -1)
        while stack:
            node, via, loops_before = stack[-1]
            if (arc := next_arc[node]) < end_arc[node]:
                next_arc[node] += 1
                if number[heads[arc]] < 0:
                    visit(heads[arc], arc)
                elif backs[arc] != via:
                    lowest[node], loops = min(lowest[node], number[heads[arc]]), loops + 1
                continue
            stack.pop()
            if stack:
                lowest[stack[-1][0]] = min(lowest[stack[-1][0]], lowest[node])
                rows["bridge"][via] = lowest[node] == number[node]
                if lowest[node] == number[node] and loops > loops_before:
                    rows["first_beyond"][via], rows["end_beyond"][via] = number[node], len(order)
    return np.array(order, np.int64)
