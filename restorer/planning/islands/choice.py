"""Which dark sections each grid-forming unit takes. Small cases are settled exactly, and large ones by a beam."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from restorer.arrays import Bools, Complexes
from restorer.planning.gate import Gate
from restorer.planning.islands.carrying import Carrying, Duty, TooMuch, rating_kva

_BEAM = 40  # sets of each size that are grown further
_MOST_SETS = 20_000  # once this many have been listed, no choice is undone
_SLOW_TRIES = 8  # for each unit, on a slow model
_LEAST_STEP_BACK = 1.02


_Entry = tuple[frozenset[int], tuple[float, Complexes]]  # sections, with their weighted load and their demand


class Carried(NamedTuple):
    unit: int
    sections: frozenset[int]
    weighted_kw: float
    openings: list[int]
    closings: list[int]
    setpoints: dict[str, float]
    duty: Duty


class Choice:
    """For one state of the switches, and the sections that are dark in it."""

    def __init__(self, gate: Gate, carrying: Carrying, closed: Bools, dark: Bools) -> None:
        self._outage, self._carrying, self._closed, self._slow = gate.outage, carrying, closed, gate.prepared.model.slow
        sections = self._sections = gate.outage.sections
        units = sections.network.generators
        usable = dark & ~gate.never_live
        usable[sections.of_source] = False  # a source may come back by itself
        forming = [i for i, unit in enumerate(units) if unit.grid_forming and usable[carrying.section_of_unit[i]]]
        self._homes: dict[int, int] = {}  # by section: its largest unit
        for unit in sorted(forming, key=lambda unit: -rating_kva(units[unit])):
            self._homes.setdefault(int(carrying.section_of_unit[unit]), unit)
        self._usable = set(np.flatnonzero(usable).tolist())
        self._listed, self._to_beat_kw = 0, 0.0
        self._sets: dict[tuple[int, frozenset[int]], list[tuple[float, frozenset[int]]]] = {}
        self._verdicts: dict[tuple[int, frozenset[int]], Carried | TooMuch] = {}

    def best(self) -> list[Carried]:
        best: list[Carried] = []
        for islands in self._assignments(list(self._homes), []):
            if (weighted_kw(islands), -_operations(islands)) > (weighted_kw(best), -_operations(best)):
                best, self._to_beat_kw = islands, weighted_kw(islands)
        return best

    def every(self) -> Iterator[list[Carried]]:
        return self._assignments(list(self._homes), [])

    def _assignments(self, homes: list[int], chosen: list[Carried]) -> Iterator[list[Carried]]:
        """The largest unit chooses first. On a slow model, or once the work is spent, its first choice stands."""
        if not homes:
            yield chosen
            return
        taken = frozenset(section for island in chosen for section in island.sections)
        for island in self._islands_at(homes[0], taken):
            if self._to_beat_kw and weighted_kw([*chosen, island]) + self._most_kw(homes[1:]) < self._to_beat_kw:
                break
            yield from self._assignments(homes[1:], [*chosen, island])
            if self._slow or self._listed > _MOST_SETS:
                return
        yield from self._assignments(homes[1:], chosen)

    def _most_kw(self, homes: list[int]) -> float:
        return sum(sets[0][0] for home in homes if (sets := self._sets_at(home, frozenset())))

    def _islands_at(self, home: int, taken: frozenset[int]) -> Iterator[Carried]:
        """Those that the full model passes, the heaviest first."""
        if self._slow:
            yield from self._first_that_passes(home, taken)
            return
        for load_kw, members in self._sets_at(home, taken):
            self._listed += 1
            if (home, members) not in self._verdicts:
                self._verdicts[home, members] = self._judged(self._homes[home], members, load_kw)
            if isinstance(island := self._verdicts[home, members], Carried):
                yield island

    def _first_that_passes(self, home: int, taken: frozenset[int]) -> Iterator[Carried]:
        """Each refusal leaves out the section whose voltage failed, or takes off the share that was too much."""
        unit, most_kva = self._homes[home], np.inf
        for _ in range(_SLOW_TRIES):
            fitting = (each for each in self._sets_at(home, taken) if self._start_kva(unit, each[1]) <= most_kva)
            if (chosen := next(fitting, None)) is None:
                return
            island = self._judged(unit, chosen[1], chosen[0])
            if isinstance(island, Carried):
                yield island
                return
            if island.section is not None and island.section != home:
                taken |= {island.section}
            if island.section in (None, home) or island.share > 1:
                most_kva = self._start_kva(unit, chosen[1]) / max(island.share, _LEAST_STEP_BACK)

    def _start_kva(self, unit: int, members: frozenset[int]) -> float:
        return self._carrying.start_kva(unit, self._carrying.demand_kva[list(members)].sum(axis=0))

    def _sets_at(self, home: int, taken: frozenset[int]) -> list[tuple[float, frozenset[int]]]:
        """Connected sets round a unit that the estimate allows, each with its weighted load, the heaviest first."""
        if (home, taken) in self._sets:
            return self._sets[home, taken]
        unit, carrying, weight_kw = self._homes[home], self._carrying, self._outage.weighted_kw.tolist()
        free, rating = self._usable - taken - set(self._homes), rating_kva(self._sections.network.generators[unit])
        found: list[tuple[float, frozenset[int]]] = []
        level: dict[frozenset[int], tuple[float, Complexes]] = {
            frozenset([home]): (weight_kw[home], carrying.demand_kva[home])
        }
        while level:
            self._listed += len(level)
            heaviest = sorted(level.items(), key=lambda each: -each[1][0])
            fitting = [each for each in heaviest if carrying.start_kva(unit, each[1][1]) <= rating]
            level = {}
            for members, (load_kw, demand_kva) in fitting[: _BEAM // 4] + _spread(fitting[_BEAM // 4 :]):
                if load_kw > 0 and carrying.may_fit(unit, demand_kva) and self._can_be_parted(members):
                    found.append((load_kw, members))
                for other in self._neighbours(members) & free:
                    if (grown := members | {other}) not in level:
                        level[grown] = load_kw + weight_kw[other], demand_kva + carrying.demand_kva[other]
        found.sort(key=lambda each: (-each[0], len(self._openings(each[1]))))
        self._sets[home, taken] = found
        return found

    def _neighbours(self, members: frozenset[int]) -> set[int]:
        links = (link for section in members for link in self._sections.boundary[section])
        return {other for switch, other in links if self._closed[switch] or not self._outage.locked[switch]} - members

    def _openings(self, members: frozenset[int]) -> list[int]:
        links = (link for section in members for link in self._sections.boundary[section])
        return sorted(switch for switch, other in links if other not in members and self._closed[switch])

    def _can_be_parted(self, members: frozenset[int]) -> bool:
        outage, links = self._outage, (link for section in members for link in self._sections.boundary[section])
        return not any(
            switch in outage.unknown or (other not in members and self._closed[switch] and outage.locked[switch])
            for switch, other in links
        )

    def _judged(self, unit: int, members: frozenset[int], load_kw: float) -> Carried | TooMuch:
        sections, openings, closings = self._sections, self._openings(members), list[int]()
        closed, home = self._closed.copy(), int(self._carrying.section_of_unit[unit])
        closed[openings] = False
        while (joined := {section for section, _, _ in sections.walk(closed, [home])}) != members:
            links = (link for section in sorted(joined) for link in sections.boundary[section])
            tie = next(s for s, other in links if other in members - joined and not self._outage.locked[s])
            closings += sections.gang(tie)
            closed[closings] = True
        # Fed from the far side, a regulator would run to an end tap.
        setpoints = {
            f"transformer:{each.id}": 0.0
            for each in sections.network.transformers
            if each.v_set_pu and each.tap_min <= 0 <= each.tap_max and sections.locate(f"bus:{each.to_bus}") in members
        }
        duty = self._carrying.duty(unit, sorted(members), closed, setpoints)
        return Carried(unit, members, load_kw, openings, closings, setpoints, duty) if isinstance(duty, Duty) else duty


def weighted_kw(islands: list[Carried]) -> float:
    return round(sum(island.weighted_kw for island in islands), 6)


def _operations(islands: list[Carried]) -> int:
    return len({switch for island in islands for switch in (*island.openings, *island.closings)})


def _spread(rest: list[_Entry]) -> list[_Entry]:
    """Light sets may still lead to heavy load further on, so the beam keeps some of every weight."""
    return rest[:: -(-len(rest) // (_BEAM - _BEAM // 4))] if rest else []
