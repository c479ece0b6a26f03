"""Where each bus lies, for a network that gives coordinates for some or all of them."""

import math
from collections import Counter

import numpy as np
from scipy.sparse import coo_array, csgraph, identity
from scipy.sparse.linalg import spsolve

from restorer.arrays import Floats, Ints
from restorer.network.model import Network
from restorer.network.sections import bus_pairs, buses_of

_LEAST_SHARE_LOCATED = 0.1


def bus_points(network: Network) -> Floats | None:
    """A point for every bus, with y growing downward; None where too few are given to make a map."""
    points = np.array([(bus.x, bus.y) for bus in network.buses], np.float64)
    points[np.isnan(points).any(axis=1)] = np.nan
    given = points[~np.isnan(points[:, 0])]
    if len(np.unique(given, axis=0)) < max(2, _LEAST_SHARE_LOCATED * len(points)):
        return None
    extent = np.ptp(given, axis=0).max()
    points *= _east_west_scale(given), -1
    _free_switch_terminals(network, points)

    edges = bus_pairs(network, network.branches + network.switches)
    spurs = _peel_spurs(edges, points)
    _interpolate(edges, points, {bus for bus, _ in spurs})
    _hang(spurs, points, step=extent / math.sqrt(len(points)) / 4)
    return points


def _east_west_scale(given: Floats) -> float:
    """Degrees of longitude shrink with latitude. A small patch far from the origin is taken to be in degrees."""
    latitude = abs(given[:, 1].mean())
    in_degrees = np.ptp(given, axis=0).max() < 2 and 15 < latitude < 80 and abs(given[:, 0]).max() <= 180
    return math.cos(math.radians(latitude)) if in_degrees else 1.0


def _free_switch_terminals(network: Network, points: Floats) -> None:
    """Switches drawn on top of their busbar would hide each other, so their bare ends slide out along the line."""
    switches = bus_pairs(network, network.switches)
    lines_at = np.bincount(bus_pairs(network, network.branches).ravel(), minlength=len(points))
    switches_at = np.bincount(switches.ravel(), minlength=len(points))
    bare = (lines_at == 1) & (switches_at == 1)
    bare[buses_of(network, network.loads + network.sources)] = False
    ends = switches[(points[switches[:, 0]] == points[switches[:, 1]]).all(axis=1)].ravel()
    points[ends[bare[ends]]] = np.nan


def _peel_spurs(edges: Ints, points: Floats) -> list[tuple[int, int]]:
    """(bus, the bus it hangs from) for unplaced buses that lead to no placed one, tips first."""
    neighbours: dict[int, set[int]] = {bus: set() for bus in np.flatnonzero(np.isnan(points[:, 0])).tolist()}
    for a, b in edges.tolist():
        for bus, other in ((a, b), (b, a)):
            if bus in neighbours and bus != other:
                neighbours[bus].add(other)
    spurs, tips = [], list(neighbours)
    for bus in tips:
        if len(neighbours[bus]) == 1:
            stem = neighbours[bus].pop()
            spurs.append((bus, stem))
            if stem in neighbours:
                neighbours[stem].discard(bus)
                tips.append(stem)
    return spurs


def _interpolate(edges: Ints, points: Floats, spurs: set[int]) -> None:
    """Put each unplaced bus at the mean of its neighbours. Those joined to nothing placed go to a corner."""
    placed = ~np.isnan(points[:, 0])
    free = ~placed
    free[list(spurs)] = False
    if not free.any():
        return
    a, b = edges[(placed | free)[edges].all(axis=1)].T
    links = coo_array((np.ones(len(a)), (a, b)), shape=(len(points), len(points)))
    rows = csgraph.laplacian(links + links.T).tocsr()[free]
    corner = points[placed].min(axis=0)
    matrix = (rows[:, free] + 1e-9 * identity(free.sum())).tocsc()
    points[free] = corner + spsolve(matrix, -rows[:, placed] @ (points[placed] - corner)).reshape(-1, 2)


def _hang(spurs: list[tuple[int, int]], points: Floats, step: float) -> None:
    heading: dict[int, float] = {}
    hung: Counter[int] = Counter()
    for bus, stem in reversed(spurs):
        heading[bus] = heading.get(stem, math.pi / 4) + 1.1 * hung[stem]
        hung[stem] += 1
        points[bus] = points[stem] + step * np.array([math.cos(heading[bus]), math.sin(heading[bus])])
