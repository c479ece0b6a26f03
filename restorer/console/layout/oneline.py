"""The one-line schematic of the feeders that an incident touches. It needs no coordinates.

Each switch that is drawn has a cell of a grid, together with the sections behind it. Closed switches that do not
matter are left out, and the sections that they join share a cell. So the size follows the incident, not the network.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import chain

from restorer.console.layout.normal import NormalTrees
from restorer.console.layout.trees import grid_places
from restorer.errors import InputError
from restorer.network.model import Count, Frozen
from restorer.network.sections import Sections

_MOST_CELLS = 120  # of any schematic but the barest


class Scope(Frozen):
    """Sections and switches go by their numbers."""

    outage: tuple[Count, ...] = ()  # the sections that the schematic is about
    zones: tuple[tuple[Count, ...], ...] = ()  # sets of sections that share no cell with any other
    operated: tuple[Count, ...] = ()  # switches that are always drawn
    noted: tuple[Count, ...] = ()  # switches that are drawn if their feeder is: all that are out of normal


@dataclass
class Cell:
    switch: int | None  # None at the top of a tree
    parent: int | None
    sections: list[int] = field(default_factory=list)  # none behind a tie
    far: int | None = None  # the section that a tie leads to
    column: int = 0
    row: int = 0


class OneLines:
    def __init__(self, sections: Sections, normal: NormalTrees) -> None:
        self._sections, self._normal, self._switches = sections, normal, sections.network.switches
        self._ends: list[list[int]] = sections.switch_ends.tolist()
        in_a_tree = set(normal.via)
        self._ties = [switch for switch, (a, b) in enumerate(self._ends) if switch not in in_a_tree and a != b]

    def schematics(self, scope: Scope) -> list[list[Cell]]:
        """From the barest to the fullest. The page takes the fullest that it has room for."""
        outage = {*scope.outage, *chain(*scope.zones)}
        unknown_switch = max((*scope.operated, *scope.noted), default=-1) >= len(self._switches)
        if unknown_switch or max(outage, default=-1) >= len(self._sections):
            raise InputError("the console's network has no such section or switch")
        shown = self._shown(outage, scope)
        near = self._around(shown)
        drawn = {*scope.operated, *(near & {*scope.noted})}
        for zone in map(set, scope.zones):
            drawn |= {switch for switch in self._around(zone) if not zone.issuperset(self._ends[switch])}
        feeding = {self._normal.via[section] for section in shown} - {-1}
        heads = set(self._normal.head_of)
        drawn |= {s for s in feeding if s in heads or self._switches[s].kind in ("breaker", "recloser")}

        in_outage, remote = self._around(outage), {switch for switch in near if self._switches[switch].remote}
        found = [self._cells(shown, drawn, outage)]
        for more in (in_outage.intersection(self._ties), in_outage & remote, in_outage, feeding & remote, feeding):
            if not more <= drawn and len(drawn := drawn | more) <= _MOST_CELLS:
                found.append(self._cells(shown, drawn, outage))
        return found

    def _around(self, sections: Iterable[int]) -> set[int]:
        return {switch for section in sections for switch, _ in self._sections.boundary[section]}

    def _shown(self, outage: set[int], scope: Scope) -> set[int]:
        """Whole feeders, those that a tie out of normal joins to them, and the way from each to its source."""
        normal = self._normal
        wanted = outage.union(*(self._ends[switch] for switch in scope.operated))
        heads = {normal.head_of[section] for section in wanted} - {-1}
        for switch in set(scope.noted).intersection(self._ties):
            if any(normal.head_of[end] in heads for end in self._ends[switch]):
                wanted.update(self._ends[switch])
        heads = {normal.head_of[section] for section in wanted} - {-1}
        shown = wanted | {section for section, head in enumerate(normal.head_of) if head in heads}
        for section in reversed(normal.order):
            if section in shown and normal.above[section] >= 0:
                shown.add(normal.above[section])
        return shown

    def _cells(self, shown: set[int], drawn: set[int], outage: set[int]) -> list[Cell]:
        normal, cells, cell_of = self._normal, list[Cell](), dict[int, int]()
        for section in (section for section in normal.order if section in shown):
            above, via = normal.above[section], normal.via[section]
            if above < 0 or via in drawn:
                cell_of[section] = len(cells)
                cells.append(Cell(None, None) if above < 0 else Cell(via, cell_of[above]))
            else:
                cell_of[section] = cell_of[above]
            cells[cell_of[section]].sections.append(section)
        for switch in self._ties:
            near, far = sorted(self._ends[switch], key=lambda end: (end not in outage, end not in shown))
            # A switch in parallel with one that is drawn would keep it live unseen.
            parallel = self._switches[switch].normally_closed and cell_of.get(near) != cell_of.get(far)
            if near in shown and (switch in drawn or parallel):
                cells.append(Cell(switch, cell_of[near], far=far))
        places = grid_places([-1 if cell.parent is None else cell.parent for cell in cells])
        for cell, (column, row) in zip(cells, places, strict=True):
            cell.column, cell.row = column, row
        return cells
