"""Where a synthetic network runs: feeders that grow along a grid of streets, cut into sections and tied together."""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from random import Random

Corner = tuple[int, int]
_WAYS = ((1, 0), (-1, 0), (0, 1), (0, -1))
_AVENUE_EVERY = (7, 5)  # blocks between the avenues that trunks follow, in x and in y


@dataclass
class Streets:
    """A forest on street corners. `parent` lists each corner after the one that feeds it."""

    substations: list[Corner]
    heads: list[Corner] = field(default_factory=list)  # each feeder's first corner
    parent: dict[Corner, Corner] = field(default_factory=dict)
    feeder: dict[Corner, int] = field(default_factory=dict)

    def below(self, amount: dict[Corner, float]) -> dict[Corner, float]:
        """For each corner, the sum of `amount` over it and all that it feeds."""
        total = defaultdict(float, amount)
        for corner in reversed(self.parent):
            total[self.parent[corner]] += total[corner]
        return total

    def upstream(self, corner: Corner) -> Iterator[Corner]:
        while corner in self.parent:
            yield corner
            corner = self.parent[corner]

    def section_heads(self, cuts: set[Corner]) -> dict[Corner, Corner]:
        """For each corner, the first corner of its section, with a switch above each of `cuts`."""
        head: dict[Corner, Corner] = {}
        for corner, above in self.parent.items():
            head[corner] = corner if corner in cuts else head[above]
        return head


def outline(count: int, rng: Random) -> set[Corner]:
    """`count` corners in a rounded, uneven patch about the origin, wider than it is tall."""
    phases = [rng.random() * math.tau for _ in range(3)]

    def remoteness(corner: Corner) -> float:
        x, y = corner[0] / 1.6, corner[1]
        wobble = sum(0.05 * math.sin(turns * math.atan2(y, x) + phase) for turns, phase in enumerate(phases, 3))
        return round(float((abs(x) ** 3 + abs(y) ** 3) ** (1 / 3)) * (1 + wobble), 6)

    reach = range(-math.isqrt(count) - 1, math.isqrt(count) + 2)
    return set(sorted(((x, y) for x in reach for y in reach), key=remoteness)[:count])


def grow(corners: set[Corner], substations: list[Corner], shares: Sequence[float], rng: Random) -> Streets:
    """One feeder for each share. The one that is furthest short of its share takes the next corner nearest to it."""
    streets = Streets(substations)
    frontiers: list[list[tuple[float, Corner, Corner]]] = [[] for _ in shares]
    taken = set(substations)

    def take(feeder: int, distance: float, corner: Corner, above: Corner) -> None:
        taken.add(corner)
        streets.parent[corner], streets.feeder[corner] = above, feeder
        for dx, dy in _WAYS:
            if (beyond := (corner[0] + dx, corner[1] + dy)) in corners and beyond not in taken:
                cost = _street_cost(corner, beyond, streets.heads[feeder]) * (1 + rng.random())
                heapq.heappush(frontiers[feeder], (distance + cost, beyond, corner))

    for feeder in range(len(shares)):
        way, index = feeder % (each := len(shares) // len(substations)), feeder // each
        x, y = substations[index]
        streets.heads.append((x + _WAYS[way][0], y + _WAYS[way][1]))
        take(feeder, 0.0, streets.heads[feeder], (x, y))
    sizes = [1] * len(shares)
    while growing := [feeder for feeder, frontier in enumerate(frontiers) if frontier]:
        feeder = min(growing, key=lambda feeder: sizes[feeder] / shares[feeder])
        distance, corner, above = heapq.heappop(frontiers[feeder])
        if corner not in taken:
            take(feeder, distance, corner, above)
            sizes[feeder] += 1
    return streets


def _street_cost(a: Corner, b: Corner, head: Corner) -> float:
    across = 1 if a[1] == b[1] else 0  # the coordinate that stays the same along this street
    return 0.35 if (a[across] - head[across]) % _AVENUE_EVERY[across] == 0 else 1.0


def cut(streets: Streets, sections: int) -> set[Corner]:
    """The corners that have a switch above them: the largest section is halved until there are enough."""
    cuts = set(streets.heads)
    while len(cuts) < sections:
        head = streets.section_heads(cuts)
        largest, size = Counter(head.values()).most_common(1)[0]
        inside = [corner for corner in head if head[corner] == largest and corner != largest]
        below = Counter(inside)
        for corner in reversed(inside):
            below[streets.parent[corner]] += below[corner]
        # The line that leaves a breaker carries the feeder's rating, so no switch takes its place.
        places = [corner for corner in inside if streets.parent[corner] not in streets.heads] or inside
        cuts.add(min(places, key=lambda corner: abs(below[corner] - size / 2)))
    return cuts


def tie(streets: Streets, cuts: set[Corner], count: int) -> list[tuple[Corner, Corner]]:
    """Ties across one street, spread over the pairs of neighbouring feeders and kept away from their first sections."""
    head, feeder = streets.section_heads(cuts), streets.feeder
    beside = [(a, b) for a in feeder for b in ((a[0] + 1, a[1]), (a[0], a[1] + 1)) if b in feeder]
    places = [(a, b) for a, b in beside if feeder[a] != feeder[b]]
    used: Counter[object] = Counter()

    def claims(place: tuple[Corner, Corner]) -> tuple[object, ...]:
        a, b = place
        return frozenset((feeder[a], feeder[b])), feeder[a], feeder[b], head[a], head[b]

    def crowding(place: tuple[Corner, Corner]) -> int:
        at_head = sum(head[corner] in streets.heads for corner in place)
        return 6 * at_head + sum(w * used[claim] for w, claim in zip((2, 1, 1, 4, 4), claims(place), strict=True))

    ties: list[tuple[Corner, Corner]] = []
    while places and len(ties) < count:
        ties.append(a_b := min(places, key=crowding))
        used.update(claims(a_b))
        places = [place for place in places if {head[c] for c in place} != {head[c] for c in a_b}]
    return ties
