"""Which buses the equivalent keeps: those at switches and sources, junctions between them, and those that may bind."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

from restorer.flow.equivalent import elements
from restorer.flow.equivalent.elements import Corridor, Point
from restorer.network.sections import Groups

# The voltage error that dropping a bus may cause, always on the hopeful side.
_TOLERANCE_PU = 1e-4
_STIFF_PU = 2.5e-4


@dataclass(slots=True)
class Bus:
    lanes: list[Point]
    v_normal: complex
    terminals: int = 0  # the switches and sources here
    corridors: dict[int, list[Corridor]] = field(default_factory=dict)  # by the bus at the far end, then by lane


class Reduction:
    """Buses and corridors, without the switches. Each method removes buses and keeps the answers at the others."""

    def __init__(self, buses: Iterable[Bus]) -> None:
        self.buses = dict(enumerate(buses))
        self.lost_a_loop = False
        self.moved_drop_pu = 0.0  # the most that a bus's own power dropped on the way to where it has gone
        self._moved_to = list(range(len(self.buses)))

    def home(self, bus: int) -> int:
        """The kept bus that stands for this one."""
        moved_to = self._moved_to
        while moved_to[bus] != bus:
            moved_to[bus] = moved_to[moved_to[bus]]
            bus = moved_to[bus]
        return bus

    def connect(self, a: int, b: int, lanes: list[Corridor]) -> None:
        if a != b:
            if beside := self.buses[a].corridors.get(b):
                if any((one.z, one.gain) != (other.z, other.gain) for one, other in zip(beside, lanes, strict=True)):
                    self.moved_drop_pu = math.inf
                lanes = list(map(elements.join_in_parallel, beside, lanes))
            back = [corridor.reversed() for corridor in lanes]
            self.buses[a].corridors[b], self.buses[b].corridors[a] = lanes, lanes if back == lanes else back

    def merge(self, into: int, bus: int) -> None:
        into, bus = self.home(into), self.home(bus)
        if into != bus:
            gone = self._remove(bus, into)
            self.buses[into].terminals += gone.terminals
            for kept, other in zip(self.buses[into].lanes, gone.lanes, strict=True):
                elements.merge(kept, other)
            for far, lanes in gone.corridors.items():
                self.connect(into, far, lanes)

    def stiffen(self, source_bus: int, load_pu: float) -> None:
        """Move a source across connections too short and stout to matter, so that its feeders are solved apart."""
        source_bus = self.home(source_bus)
        for far, lanes in list(self.buses[source_bus].corridors.items()):
            if all(_plain(c) and abs(c.z) * load_pu < _STIFF_PU and c.outward.limit > 3 * load_pu for c in lanes):
                self.moved_drop_pu = max(self.moved_drop_pu, *(abs(c.z) * load_pu for c in lanes))
                self.merge(source_bus, far)

    def reduce(self) -> None:
        while True:
            count = len(self.buses)
            self._fold_laterals()
            self._join_corridors()
            if len(self.buses) == count and not self._close_up_loops():
                return

    def take_lead_in(self, bus: int) -> tuple[int, list[Corridor]] | None:
        """Remove an empty bus between a switch and one corridor: the switch and the corridor then act as one."""
        here = self.buses[bus]
        if here.terminals != 1 or len(here.corridors) != 1 or any(p.load or p.shunt or p.dip for p in here.lanes):
            return None
        ((far, lanes),) = here.corridors.items()
        if not all(map(_plain, lanes)) or not self._as_strict(far, bus):
            return None
        self.buses[far].terminals += 1
        self._remove(bus, far)
        return far, lanes

    def _as_strict(self, bus: int, other: int) -> bool:
        pairs = zip(self.buses[bus].lanes, self.buses[other].lanes, strict=True)
        return all(one.floor >= two.floor and one.ceiling <= two.ceiling for one, two in pairs)

    def _fold_laterals(self) -> None:
        queue = list(self.buses)
        while queue:
            leaf = self.buses.get(bus := queue.pop())
            if leaf and not leaf.terminals and len(leaf.corridors) == 1:
                (above,) = leaf.corridors
                near = self.buses[above]
                lanes = near.corridors[bus]
                if not any(corridor.regulated for corridor in lanes):
                    for kept, corridor, folded in zip(near.lanes, lanes, leaf.lanes, strict=True):
                        elements.fold_lateral(kept, corridor, folded, abs(near.v_normal), abs(leaf.v_normal))
                    self._remove(bus, above)
                    queue.append(above)

    def _join_corridors(self) -> None:
        # The least demanding buses go first, so that those left are compared with the most demanding.
        for bus in sorted(self.buses, key=lambda bus: max(point.floor for point in self.buses[bus].lanes)):
            middle = self.buses[bus]
            if middle.terminals or len(middle.corridors) != 2:
                continue
            (a, to_a), (b, to_b) = middle.corridors.items()
            lanes = list(zip(self.buses[a].lanes, to_a, middle.lanes, to_b, self.buses[b].lanes, strict=True))
            if all(map(_plain, to_a + to_b)) and not any(elements.binds_between(*x, _TOLERANCE_PU) for x in lanes):
                normal = self.buses[a].v_normal, middle.v_normal, self.buses[b].v_normal
                joined = [elements.join_in_series(*lane, normal) for lane in lanes]
                self._remove(bus, a)
                self.connect(a, b, joined)

    def _close_up_loops(self) -> bool:
        """Short the smallest corridor of each loop that is left. That errs on the hopeful side."""
        corridors = [
            (min(abs(c.z) for c in lanes) + (not all(map(_plain, lanes))), a, b)
            for a, bus in self.buses.items()
            for b, lanes in bus.corridors.items()
            if a < b
        ]
        groups = Groups(len(self._moved_to))
        shorted = [(a, b) for _, a, b in sorted(corridors, reverse=True) if not groups.join(a, b)]
        for a, b in shorted:
            self.merge(a, b)
            self.lost_a_loop = True
        return bool(shorted)

    def _remove(self, bus: int, home: int) -> Bus:
        gone = self.buses.pop(bus)
        self._moved_to[bus] = home
        for far, lanes in gone.corridors.items():
            if far == home:
                drops = (abs(c.z) * (abs(p.load) + abs(p.shunt)) for c, p in zip(lanes, gone.lanes, strict=True))
                self.moved_drop_pu = max(self.moved_drop_pu, *drops)
            del self.buses[far].corridors[bus]
        return gone


def _plain(corridor: Corridor) -> bool:
    return corridor.gain == 1 and not corridor.regulated
