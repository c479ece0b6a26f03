"""A synthetic district from a recipe: streets first, then loads, conductors, switches and ratings."""

import math
from collections import Counter
from dataclasses import dataclass
from random import Random
from string import ascii_uppercase
from typing import Any

from feeders.streets import Corner, cut, grow, outline, tie

Row = dict[str, Any]
KV = 13.8
SOURCE_PU = 1.03
KVAR_PER_KW = 0.4
_AMPS_PER_KW = math.hypot(1, KVAR_PER_KW) / (math.sqrt(3) * KV)
# Amps, then ohms of resistance and reactance for each kilometre, from a light lateral to a double trunk.
_CONDUCTORS = ((140, 1.1, 0.45), (230, 0.55, 0.42), (400, 0.27, 0.39), (600, 0.16, 0.36), (1000, 0.08, 0.2))


@dataclass(frozen=True)
class Recipe:
    seed: int
    buses: int
    substations: tuple[tuple[float, float], ...]  # places, from -1 to 1 across the district
    shares: tuple[float, ...]  # each feeder's share of the streets; substations take equal numbers of feeders in turn
    sections: int
    ties: int
    load_kw: float
    block_m: float
    headroom: tuple[float, float]  # the range of a feeder's rating over its load
    trunk_a: float  # the least conductor between a breaker and a tie
    remote_share: float


class District:
    """Feeders are lettered. Buses count outward from the breaker, and a switch is named for the bus that it feeds."""

    def __init__(self, recipe: Recipe) -> None:
        self.recipe, self._rng = recipe, Random(recipe.seed)
        # Each breaker has a terminal bus beside those on the street corners.
        corners = outline(recipe.buses - len(recipe.shares), self._rng)
        width, height = (max(corner[axis] for corner in corners) for axis in (0, 1))
        substations = [(round(x * width), round(y * height)) for x, y in recipe.substations]
        self._streets = streets = grow(corners, substations, recipe.shares, self._rng)
        self._cuts = cut(streets, recipe.sections)
        self._ties = tie(streets, self._cuts, recipe.ties)
        self._trunk = {above for ends in self._ties for end in ends for above in streets.upstream(end)}
        self._names = {corner: f"SUB{number}" for number, corner in enumerate(substations, 1)}
        counts: Counter[int] = Counter()
        for corner, feeder in streets.feeder.items():
            counts[feeder] += 1
            self._names[corner] = f"{ascii_uppercase[feeder]}{counts[feeder]}"
        self._places = {corner: self._place(corner) for corner in self._names}
        self._kw = self._spread_load()
        self._kw_below = streets.below(self._kw)

    def tables(self) -> dict[str, list[Row]]:
        tables: dict[str, list[Row]] = {
            "buses": [_bus(name, self._places[corner]) for corner, name in self._names.items()],
            "sources": [self._source(corner) for corner in self._streets.substations],
            "lines": [self._line(corner) for corner in self._streets.parent if corner not in self._cuts],
            "switches": [],
            "loads": [self._load(corner) for corner in self._kw],
        }
        for head in self._streets.heads:
            self._add_breaker(head, tables)
        inner = [corner for corner in self._streets.parent if corner in self._cuts - set(self._streets.heads)]
        tables["switches"] += [self._sectionaliser(corner) for corner in inner]
        tables["switches"] += [self._tie(number, ends) for number, ends in enumerate(self._ties, 1)]
        return tables

    def _between(self, low: float, high: float) -> float:
        return low + (high - low) * self._rng.random()

    def _place(self, corner: Corner) -> tuple[float, float]:
        """In metres. Streets bend a little, as real ones do."""
        x, y = corner
        bent = x + 0.7 * math.sin(y / 5), y + 0.7 * math.sin(x / 7)
        x_m, y_m = ((value + self._between(-0.08, 0.08)) * self.recipe.block_m for value in bent)
        return x_m, y_m

    def _spread_load(self) -> dict[Corner, float]:
        head = self._streets.section_heads(self._cuts)
        density = {corner: self._between(0.6, 1.4) for corner in sorted(self._cuts)}
        sizes = {c: density[head[c]] * self._between(0.3, 1.7) for c in head if self._rng.random() < 0.8}
        scale = self.recipe.load_kw / math.fsum(sizes.values())
        return {corner: round(size * scale, 1) for corner, size in sizes.items()}

    def _load(self, corner: Corner) -> Row:
        name, p_kw = self._names[corner], self._kw[corner]
        # Priority loads gather in a few neighbourhoods, so that sections differ in what they are worth.
        neighbourhood = Random(f"{self.recipe.seed} {corner[0] // 4} {corner[1] // 4}").random()
        priority = neighbourhood < 0.2 and self._rng.random() < 0.5
        row = {"id": f"LD-{name}", "bus": name, "p_kw": p_kw, "q_kvar": round(p_kw * KVAR_PER_KW, 1)}
        if priority:
            return {**row, "priority": True, "customers": 1}
        return {**row, "customers": max(1, round(p_kw / self._between(2, 5)))}

    def _source(self, corner: Corner) -> Row:
        kva = self._kw_below[corner] * math.hypot(1, KVAR_PER_KW) * self._between(*self.recipe.headroom)
        name = self._names[corner]
        return {"id": name, "bus": name, "v_pu": SOURCE_PU, "capacity_kva": 100 * math.ceil(kva / 100)}

    def _line(self, corner: Corner) -> Row:
        above, amps = self._streets.parent[corner], self._kw_below[corner] * _AMPS_PER_KW
        needed = max(1.6 * amps, self.recipe.trunk_a * (corner in self._trunk))
        max_a, r_ohm, x_ohm = next((c for c in _CONDUCTORS if c[0] >= needed), _CONDUCTORS[-1])
        km = math.dist(self._places[above], self._places[corner]) / 1000
        ends = {"from_bus": self._names[above], "to_bus": self._names[corner]}
        impedance = {"r_ohm": round(r_ohm * km, 5), "x_ohm": round(x_ohm * km, 5)}
        return {"id": f"L-{self._names[corner]}", **ends, **impedance, "max_a": max_a}

    def _add_breaker(self, head: Corner, tables: dict[str, list[Row]]) -> None:
        """A breaker, its terminal bus, and the cable out of the substation, which carries the feeder's rating."""
        substation, letter = self._streets.parent[head], self._names[head][0]
        (x0, y0), (x1, y1) = self._places[substation], self._places[head]
        tables["buses"].append(_bus(f"{letter}0", ((x0 + x1) / 2, (y0 + y1) / 2)))
        tables["switches"].append(_switch(f"CB-{letter}", self._names[substation], f"{letter}0", True, "breaker", True))
        amps = self._kw_below[head] * _AMPS_PER_KW * self._between(*self.recipe.headroom)
        tables["lines"].append({**self._line(head), "from_bus": f"{letter}0", "max_a": 5 * math.ceil(amps / 5)})

    def _sectionaliser(self, corner: Corner) -> Row:
        streets, name = self._streets, self._names[corner]
        share = self._kw_below[corner] / self._kw_below[streets.heads[streets.feeder[corner]]]
        if corner in self._trunk and 0.25 < share < 0.5 and self._rng.random() < 0.6:
            prefix, kind, remote = "R", "recloser", True
        elif corner not in self._trunk and share < 0.12 and self._rng.random() < 0.3:
            prefix, kind, remote = "F", "fuse", False
        else:
            prefix, kind, remote = "S", "switch", self._rng.random() < self.recipe.remote_share
        return _switch(f"{prefix}-{name}", self._names[streets.parent[corner]], name, True, kind, remote)

    def _tie(self, number: int, ends: tuple[Corner, Corner]) -> Row:
        remote = self._rng.random() < self.recipe.remote_share
        return _switch(f"T{number}", self._names[ends[0]], self._names[ends[1]], False, "switch", remote)


def _bus(name: str, place: tuple[float, float]) -> Row:
    return {"id": name, "kv": KV, "x": round(place[0]), "y": round(place[1])}


def _switch(name: str, from_bus: str, to_bus: str, closed: bool, kind: str, remote: bool) -> Row:
    ends = {"from_bus": from_bus, "to_bus": to_bus}
    return {"id": name, **ends, "normally_closed": closed, "kind": kind, "remote": remote}
