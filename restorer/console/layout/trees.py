"""Lay a graph out as a one-line diagram: each tree's longest run goes straight, and its branches drop below it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from restorer.arrays import Floats

_ASPECT = 1.6  # of the page's diagram
_GAP = np.array([1.5, 0.7])  # between trees, in columns and rows


@dataclass(frozen=True)
class Forest:
    points: Floats  # by node; y grows downward
    parent: list[int]  # -1 at a root
    column_width: float  # a row is 1 high


def lay_out_forest(count: int, edges: Iterable[Sequence[int]], roots: Iterable[int]) -> Forest:
    """Trees grow from `roots` first, then from whatever those do not reach. No two tree edges cross."""
    neighbours: list[list[int]] = [[] for _ in range(count)]
    for a, b in edges:
        neighbours[a].append(b)
        neighbours[b].append(a)
    parent, points = [-1] * count, np.zeros((count, 2))
    trees = list(_trees(neighbours, [*roots, *range(count)], parent))
    for tree in trees:
        _place(tree, parent, points)
    _pack(trees, points)
    width, height = np.maximum(np.ptp(points, axis=0), 2)
    column_width = float(np.clip(_ASPECT * height / width, 0.25, 8))
    points[:, 0] *= column_width
    return Forest(points, parent, column_width)


def grid_places(parent: list[int]) -> list[tuple[int, int]]:
    """(column, row) for the nodes of trees that stand one under another. Each node must come after its parent."""
    trees: dict[int, list[int]] = {}
    root_of, points, top = list[int](), np.zeros((len(parent), 2)), 0.0
    for node, above in enumerate(parent):
        root_of.append(node if above < 0 else root_of[above])
        trees.setdefault(root_of[node], []).append(node)
    for tree in trees.values():
        _place(tree, parent, points)
        points[tree, 1] += top
        top = points[tree, 1].max() + 1
    return [(int(column), int(row)) for column, row in points]


def _trees(neighbours: list[list[int]], roots: list[int], parent: list[int]) -> Iterator[list[int]]:
    """Each tree's nodes, nearest to the root first. Fills in `parent`."""
    seen = [False] * len(neighbours)
    for root in roots:
        if seen[root]:
            continue
        seen[root], tree = True, [root]
        for node in tree:
            for other in neighbours[node]:
                if not seen[other]:
                    seen[other], parent[other] = True, node
                    tree.append(other)
        yield tree


def _place(tree: list[int], parent: list[int], points: Floats) -> None:
    children: dict[int, list[int]] = {node: [] for node in tree}
    length = dict.fromkeys(tree, 1)
    for node in reversed(tree[1:]):
        children[parent[node]].append(node)
        length[parent[node]] = max(length[parent[node]], length[node] + 1)

    lowest_row = [-1] * length[tree[0]]  # taken so far, in each column
    runs = [(tree[0], 0)]
    while runs:  # the farthest branch first, so that nearer ones pass beneath it
        node, start = runs.pop()
        span = slice(max(start - 1, 0), start + length[node])
        row = max(lowest_row[span]) + 1
        lowest_row[span] = [row] * (span.stop - span.start)
        for column in range(start, span.stop):
            points[node] = column, row
            branches = sorted(children[node], key=length.__getitem__)
            if branches:
                node = branches.pop()
                runs += [(branch, column + 1) for branch in branches]


def _pack(trees: list[list[int]], points: Floats) -> None:
    """Stack the trees, and start a new stack beside the last where one would be too tall to read."""
    sizes = [points[tree].max(axis=0) + 1 + _GAP for tree in trees]
    total_height, widest = sum(size[1] for size in sizes), max(size[0] for size in sizes)
    stacks = max(1, round((total_height / widest / 1.6) ** 0.5))
    left = top = right = 0.0
    for tree, (width, height) in zip(trees, sizes, strict=True):
        if top and top + height / 2 > total_height / stacks:
            left, top = right, 0.0
        points[tree] += left, top
        top, right = top + height, max(right, left + width)
