"""Which sections are joined to which, fast enough to ask at every step of every plan."""

from typing import NamedTuple

import numpy as np

from restorer.arrays import Bools, Ints, Records, grouped, record, zeroed
from restorer.jit import allocating_kernel, kernel
from restorer.network.sections import Sections

_LINK = record(i8="key", i4="switch other gang")


class Supply(NamedTuple):
    """By section: the source that feeds it, the switch that it comes through, and the section above. Below 0: none."""

    source: Ints
    via: Ints
    above: Ints
    hashes: Ints  # by source: of its closed switches and its sections' marks
    loops: int  # closed switches beyond the gangs that the trees need, in live and dark parts


class Island(NamedTuple):
    sections: Ints
    source: int  # -1 if it is dark
    hash: int


class Topology:
    def __init__(self, sections: Sections) -> None:
        self.sections = sections
        ends = sections.switch_ends.ravel()
        self._first, order = grouped(ends, len(sections))
        random = np.random.default_rng(0)
        self._links = zeroed(len(ends), _LINK)
        self._links["switch"], self._links["other"] = order // 2, ends[order ^ 1]
        self._links["gang"] = [sections.gang(switch)[0] for switch in (order // 2).tolist()]
        # Each end of a closed switch adds a key of its own to the hash.
        self._links["key"] = random.integers(1, 2**63, len(ends))
        self.section_keys: Ints = random.integers(1, 2**62, len(sections)) | 1
        self.no_marks: Ints = np.zeros(len(sections), np.int64)
        self.usual = self._trace(sections.closed_now, np.ones(len(sections.of_source), np.bool_), self.no_marks, True)

    def source_at(self, sources_on: Bools) -> Ints:
        source_at = np.full(len(self.sections), -1, np.int64)
        source_at[self.sections.of_source[sources_on]] = np.flatnonzero(sources_on)
        return source_at

    def supply(self, closed: Bools, sources_on: Bools, marks: Ints | None = None) -> Supply:
        if marks is None and sources_on.all() and np.array_equal(closed, self.sections.closed_now):
            return self.usual
        return self._trace(closed, sources_on, self.no_marks if marks is None else marks, True)

    def supply_from(self, closed: Bools, sources: Bools) -> Supply:
        """As `supply`, in time that follows what these sources feed. All else reads as dark, and stays unvisited."""
        return self._trace(closed, sources, self.no_marks, False)

    def _trace(self, closed: Bools, sources_on: Bools, marks: Ints, dark_too: bool) -> Supply:
        roots = self.sections.of_source
        return Supply(*_supply(self._first, self._links, closed, roots, sources_on, marks, dark_too))

    def island(self, closed: Bools, section: int, source_at: Ints, seen: Bools) -> Island:
        """All that is joined to a section. `seen` is scratch, by section, all false."""
        return Island(*_island(self._first, self._links, closed, section, source_at, seen))


@allocating_kernel
def _supply(
    first: Ints, links: Records, closed: Bools, roots: Ints, sources_on: Bools, marks: Ints, dark_too: bool
) -> tuple[Ints, Ints, Ints, Ints, int]:
    count = len(first) - 1
    source, via, above = np.full(count, -2), np.full(count, -1), np.full(count, -1)
    hashes, queue, gang = np.zeros(len(roots), np.int64), np.empty(count, np.int64), np.full(count, -1)
    spare_ends = 0
    for start in range(len(roots) + count * dark_too):
        live = start < len(roots)
        root = roots[start] if live else start - len(roots)
        if live and not sources_on[start]:
            continue
        if source[root] != -2:
            spare_ends += 2 * live
            continue
        queue[0], source[root], here, end, hashed = root, start if live else -1, 0, 1, 0
        while here < end:
            section = queue[here]
            hashed ^= marks[section]
            for link in links[first[section] : first[section + 1]]:
                if closed[link.switch]:
                    hashed ^= link.key
                    if source[link.other] == -2:
                        source[link.other], via[link.other], above[link.other] = source[root], link.switch, section
                        queue[end], end, gang[link.other] = link.other, end + 1, link.gang
                    elif link.gang != gang[section] and link.gang != gang[link.other]:
                        spare_ends += 1
            here += 1
        if live:
            hashes[start] = hashed
    return source, via, above, hashes, spare_ends // 2


@allocating_kernel
def _island(
    first: Ints, links: Records, closed: Bools, start: int, source_at: Ints, seen: Bools
) -> tuple[Ints, int, int]:
    queue = np.empty(len(seen), np.int64)
    queue[0], seen[start], here, end, source, hashed = start, True, 0, 1, -1, 0
    while here < end:
        source = max(source, source_at[queue[here]])
        for link in links[first[queue[here]] : first[queue[here] + 1]]:
            if closed[link.switch]:
                hashed ^= link.key
                if not seen[link.other]:
                    queue[end], seen[link.other], end = link.other, True, end + 1
        here += 1
    for section in queue[:end]:
        seen[section] = False
    return queue[:end].copy(), source, hashed


@kernel
def marks_of(sections: Ints, marks: Ints) -> int:
    hashed = 0
    for section in sections:
        hashed ^= marks[section]
    return hashed
