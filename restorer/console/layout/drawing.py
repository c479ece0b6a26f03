"""The network as the page draws it: its elements, and two sheets that place them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from restorer.arrays import Floats
from restorer.console.layout.geography import bus_points
from restorer.console.layout.normal import NormalTrees
from restorer.console.layout.trees import lay_out_forest
from restorer.network.model import Branch, Network, Switch
from restorer.network.sections import Sections, bus_pairs, buses_of

_SIZE = 10_000  # of a sheet's longer side
_SWITCH_FIELDS = {"id", "kind", "remote", "operable", "normally_closed", "phases", "mrid"}
Point = Sequence[float]


def drawing(sections: Sections, normal: NormalTrees) -> dict[str, Any]:
    network = sections.network
    points, phases = bus_points(network), _phases(sections)
    return {
        "name": network.name,
        "limits": network.limits.model_dump(),
        "sections": [
            {
                "id": name,
                "location": sections.location(section),
                "kw": round(sections.load_kw[section], 1),
                "priority_kw": round(sections.priority_kw[section], 1),
                "customers": int(sections.customers[section]),
                "phases": phases[section],
                "head": normal.head_of[section],
            }
            for section, name in enumerate(sections.names)
        ],
        "switches": [
            {
                **switch.model_dump(include=_SWITCH_FIELDS),
                "closed": switch.closed,
                "ends": ends,
                "place": _place(network, switch),
            }
            for switch, ends in zip(network.switches, sections.switch_ends.tolist(), strict=True)
        ],
        "sources": [
            {"id": source.id, "bus": network.bus_index[source.bus], "section": section}
            for source, section in zip(network.sources, sections.of_source.tolist(), strict=True)
        ],
        "buses": [
            {"id": bus.id, "section": section}
            for bus, section in zip(network.buses, sections.of_bus.tolist(), strict=True)
        ],
        "lines": _branches(sections, network.lines),
        "transformers": _branches(sections, network.transformers),
        "heads": [feeder.head for feeder in normal.feeders if feeder.head is not None],
        "has_profiles": bool(network.profiles),
        "has_coordinates": points is not None,
        "sheets": {
            "buses": _bus_schematic(sections) if points is None else _map(sections, points),
            "sections": _section_schematic(sections),
        },
    }


def _branches(sections: Sections, branches: Sequence[Branch]) -> list[dict[str, Any]]:
    pairs = zip(branches, bus_pairs(sections.network, branches).tolist(), strict=True)
    return [
        {"id": branch.id, "ends": ends, "section": int(sections.of_bus[ends[0]]), "phases": branch.phases}
        for branch, ends in pairs
    ]


def _phases(sections: Sections) -> list[str]:
    """Of each section: those that its switches and sources can bring."""
    network, fed = sections.network, set(sections.of_source.tolist())
    brought = ["".join(network.switches[switch].phases for switch, _ in border) for border in sections.boundary]
    return ["abc" if at in fed or not each else "".join(sorted(set(each))) for at, each in enumerate(brought)]


def _place(network: Network, switch: Switch) -> dict[str, Any]:
    """What tells a crew where a switch is."""
    ends = [network.buses[network.bus_index[bus]] for bus in (switch.from_bus, switch.to_bus)]
    return {
        "buses": [bus.id for bus in ends],
        "area": next((bus.area for bus in ends if bus.area), None),
        "at": next(([bus.x, bus.y] for bus in ends if bus.x is not None and bus.y is not None), None),
    }


class _Sheet:
    """Gathers the strokes of each section, and the place of each switch."""

    def __init__(self, sections: Sections, bus_points: Floats) -> None:
        self._sections, self._corner = sections, bus_points.min(axis=0)
        self._scale = _SIZE / (np.ptp(bus_points, axis=0).max() or 1)
        self._buses = bus_points
        # For each section: the strokes of all three phases, and those of fewer.
        self._strokes: list[tuple[list[str], list[str]]] = [([], []) for _ in sections.names]
        self._switches: list[dict[str, Any]] = []
        self._jumpers_at: set[Point] = set()

    def stroke(self, section: int, *route: Point, phases: str = "abc") -> None:
        """Strokes that meet are joined, or dashes would start afresh on each short line and look solid."""
        strokes, (start, *rest) = self._strokes[section][phases != "abc"], map(self._text, route)
        if not strokes or strokes[-1] != f"L{start}":
            strokes.append(f"M{start}")
        strokes += [f"L{point}" for point in rest]

    def switch(self, route: Sequence[Point], ends: Sequence[int]) -> None:
        """A switch in the middle of the route's last leg. Each side of it belongs to that side's section."""
        middle = _middle(route[-2], route[-1])
        self.stroke(ends[0], *route[:-1], middle)
        self.stroke(ends[1], middle, route[-1])
        self._switches.append({"at": self._scaled(middle)})

    def jumper(self, a: Point, b: Point, column_width: float) -> None:
        """A switch that is no part of the trees. It stands between two rows, where no wire runs, and arcs across."""
        places = [
            (near, far, (near[0] + across * column_width, near[1] + down * math.copysign(0.5, far[1] - near[1])))
            for across in (0.36, -0.36, 0.18, -0.18)
            for down in (1, -1)
            for near, far in ((a, b), (b, a))
        ]
        near, far, at = next((place for place in places if place[2] not in self._jumpers_at), places[0])
        self._jumpers_at.add(at)
        bend = (max(at[0], far[0]) + column_width / 2, (at[1] + far[1]) / 2 + 0.25)
        path = f"M{self._text(near)}L{self._text(at)}Q{self._text(bend)} {self._text(far)}"
        self._switches.append({"at": self._scaled(at), "jumper": path})

    def finish(self) -> dict[str, Any]:
        buses = ((self._buses - self._corner) * self._scale).round(1)
        central = _central_buses(self._sections, buses)
        return {
            "buses": buses.tolist(),
            "sections": [
                {"path": "".join(three), "lateral": "".join(fewer), "at": buses[bus].tolist()}
                for (three, fewer), bus in zip(self._strokes, central, strict=True)
            ],
            "switches": self._switches,
            "spacing": _spacing(buses[central]),
        }

    def _scaled(self, point: Point) -> list[float]:
        return [round(float((point[axis] - self._corner[axis]) * self._scale), 1) for axis in (0, 1)]

    def _text(self, point: Point) -> str:
        return "{:g} {:g}".format(*self._scaled(point))


def _map(sections: Sections, points: Floats) -> dict[str, Any]:
    network, sheet, at = sections.network, _Sheet(sections, points), points.tolist()
    for branch, (a, b) in zip(network.branches, sections.branch_buses.tolist(), strict=True):
        sheet.stroke(sections.of_bus[a], at[a], at[b], phases=branch.phases)
    for a, b in bus_pairs(network, network.switches).tolist():
        sheet.switch([at[a], at[b]], [sections.of_bus[a], sections.of_bus[b]])
    return sheet.finish()


def _bus_schematic(sections: Sections) -> dict[str, Any]:
    network = sections.network
    branches, switches = bus_pairs(network, network.branches), bus_pairs(network, network.switches)
    edges = np.concatenate([branches, switches[sections.normally_closed]]).tolist()
    forest = lay_out_forest(len(network.buses), edges, buses_of(network, network.sources).tolist())
    sheet, at = _Sheet(sections, forest.points), forest.points.tolist()
    for branch, (a, b) in zip(network.branches, branches.tolist(), strict=True):
        above, below = (b, a) if forest.parent[a] == b else (a, b)
        sheet.stroke(sections.of_bus[a], *_elbow(at[above], at[below]), phases=branch.phases)
    for a, b, in_tree in _tree_edges(switches.tolist(), sections, forest.parent):
        if in_tree:
            sheet.switch(_elbow(at[a], at[b]), [sections.of_bus[a], sections.of_bus[b]])
        else:
            sheet.jumper(at[a], at[b], forest.column_width)
    return sheet.finish()


def _section_schematic(sections: Sections) -> dict[str, Any]:
    ends = sections.switch_ends
    forest = lay_out_forest(len(sections), ends[sections.normally_closed].tolist(), sections.of_source.tolist())
    sheet, at = _Sheet(sections, forest.points[sections.of_bus]), forest.points.tolist()
    for a, b, in_tree in _tree_edges(ends.tolist(), sections, forest.parent):
        if in_tree:
            sheet.switch(_elbow(at[a], at[b]), [a, b])
        else:
            sheet.jumper(at[a], at[b], forest.column_width)
    return sheet.finish()


def _tree_edges(pairs: list[list[int]], sections: Sections, parent: list[int]) -> list[tuple[int, int, bool]]:
    """For each switch: its ends, upstream first, and whether it is the one that joins them in the tree."""
    edges, drawn = [], set()
    for (a, b), closed in zip(pairs, sections.normally_closed.tolist(), strict=True):
        above, below = (b, a) if parent[a] == b else (a, b)
        in_tree = closed and parent[below] == above and below not in drawn
        if in_tree:
            drawn.add(below)
        edges.append((above, below, in_tree))
    return edges


def _elbow(above: Point, below: Point) -> list[Point]:
    return [above, below] if above[1] == below[1] else [above, (above[0], below[1]), below]


def _middle(a: Point, b: Point) -> Point:
    return (a[0] + b[0]) / 2, (a[1] + b[1]) / 2


def _spacing(points: Floats) -> float:
    """How far a point usually is from the next. The page shows more detail as that grows on the screen."""
    points = np.unique(points, axis=0)
    return float(np.median(KDTree(points).query(points, k=2)[0][:, 1])) if len(points) > 1 else _SIZE


def _central_buses(sections: Sections, points: Floats) -> list[int]:
    """For each section, the bus that is nearest to its middle, so that a mark there lies on the section."""
    of_bus = sections.of_bus
    counts = np.bincount(of_bus)
    middles = np.stack([np.bincount(of_bus, points[:, axis]) / counts for axis in (0, 1)], axis=1)
    order = np.lexsort((np.hypot(*(points - middles[of_bus]).T).round(), of_bus))
    central: list[int] = order[np.cumsum(counts) - counts].tolist()
    return central
