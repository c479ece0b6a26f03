"""What Newton's method needs of a topology: its nodes, the pattern of its factors, and a first guess."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from restorer.arrays import Complexes, Floats, Ints
from restorer.network.sections import Groups


def join_buses(count: int, ends: Ints, rating: Floats, roots: Ints) -> tuple[Ints, Ints, Ints]:
    """Make nodes of the buses that edges of no impedance join: (root bus by bus, links, the edge of each link).

    A node's root is the first of `roots` in it. Nothing decides how current divides round a loop of such edges, so
    all of it is put on those of the lowest rating.
    """
    groups = Groups(count)
    beside: dict[int, list[tuple[int, int]]] = {}
    for edge in np.argsort(rating, kind="stable").tolist():
        a, b = ends[edge].tolist()
        if groups.join(a, b):
            beside.setdefault(a, []).append((b, edge))
            beside.setdefault(b, []).append((a, edge))
    root_of, links = np.arange(count), []
    for root in [*roots.tolist(), *beside]:
        queue = [root]
        for bus in queue:
            for other, edge in beside.pop(bus, ()):
                if other in beside:
                    root_of[other] = root
                    links.append((other, bus, edge))
                    queue.append(other)
    table = np.array(links[::-1], np.int64).reshape(-1, 3)
    return root_of, np.ascontiguousarray(table[:, :2]), table[:, 2]


def graph(count: int, ends: Ints) -> sparse.csr_array:
    a, b = ends.astype(np.int32).T  # older SciPy finds paths with no other kind of index
    return sparse.csr_array((np.ones(len(ends)), (a, b)), (count, count))


def elimination(count: int, ends: Ints) -> tuple[Ints, Ints, Ints, Ints]:
    """(new number by node, start, later, slot), as in `Topology`. SuperLU finds the order and the fill."""
    one_way = graph(count, ends)
    # A small diagonal keeps the fill from dying away to zero along a chain.
    stand_in = sparse.csc_array(csgraph.laplacian(one_way + one_way.T) + 1e-9 * sparse.eye_array(count))
    options = {"SymmetricMode": True}
    factors = splu(stand_in, "MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, panel_size=1, options=options)
    number, pattern = factors.perm_c.astype(np.int64), sparse.csc_array(sparse.tril(factors.L, -1))
    pattern.sort_indices()
    start, later = pattern.indptr.astype(np.int64), pattern.indices.astype(np.int64)
    first, second = np.sort(number[ends], axis=1).T
    slot = np.searchsorted(np.repeat(np.arange(count), np.diff(start)) * count + later, first * count + second)
    return number, start, later, np.where(first == second, -1, slot)


def spread(count: int, ends: Ints, ratio: Complexes, slacks: Ints, voltage: Complexes) -> tuple[Complexes, Floats]:
    """By node: the voltage of the nearest slack, turned by the phase shifts on the way, and how many branches away."""
    hops, above, nearest = csgraph.dijkstra(
        graph(count, ends), directed=False, indices=slacks, unweighted=True, min_only=True, return_predecessors=True
    )
    guess = np.ones(count, np.complex128)
    guess[slacks] = voltage
    turn = np.ones(count, np.complex128)
    for near, far, sign in ((ends[:, 0], ends[:, 1], -1), (ends[:, 1], ends[:, 0], 1)):
        on_path = above[far] == near
        turn[far[on_path]] = np.exp(sign * 1j * np.angle(ratio[on_path]))
    above = np.where(above < 0, np.arange(count), above)
    for _ in range(int(hops.max()).bit_length()):
        turn, above = turn * turn[above], above[above]
    return guess[nearest] * turn, hops
