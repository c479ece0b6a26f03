"""Which sections are joined to which, fast enough to ask at every step of every plan."""

import threading
from typing import NamedTuple

import numpy as np

from restorer.arrays import Bools, Ints, Records, grouped, record, zeroed
from restorer.errors import Finding
from restorer.jit import kernel
from restorer.network.radial import radial_findings
from restorer.network.sections import Sections

_LINK = record(i8="key", i4="switch other gang")
# The columns of a trace, by section. `_ROOT` is where its tree starts.
_SOURCE, _VIA, _ABOVE, _GANG, _ROOT, _SPARE_ENDS, _COLUMNS = range(7)
_EVERYTHING, _CHANGES, _FED_ALONE = range(3)
_UNSEEN = -2
_MOST_REMEMBERED = 32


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
        self._scratch = _Scratch(len(sections))
        self._only_in_parallel: set[frozenset[int]] = set()
        self._all_on = np.ones(len(sections.of_source), np.bool_)
        self._usual = np.zeros((_COLUMNS, len(sections)), np.int64)
        self._usual_hashes = np.zeros(len(sections.of_source), np.int64)
        self.usual = self._trace(sections.closed_now, self._all_on, self.no_marks, _EVERYTHING)

    def source_at(self, sources_on: Bools) -> Ints:
        source_at = np.full(len(self.sections), -1, np.int64)
        source_at[self.sections.of_source[sources_on]] = sources_on.nonzero()[0]
        return source_at

    def supply(self, closed: Bools, sources_on: Bools, marks: Ints | None = None) -> Supply:
        """Only what differs from the usual state is traced."""
        if marks is None and closed.tobytes() == self.sections.closed_now.tobytes() and sources_on.all():
            return self.usual
        return self._trace(closed, sources_on, self.no_marks[:0] if marks is None else marks, _CHANGES)

    def supply_from(self, closed: Bools, sources: Bools) -> Supply:
        """As `supply`, for what these sources feed. All else reads as dark, and stays unvisited."""
        return self._trace(closed, sources, self.no_marks[:0], _FED_ALONE)

    def island(self, closed: Bools, section: int, source_at: Ints) -> Island:
        """All that is joined to a section."""
        queue = self._scratch.queue
        count, source, hashed = _island(self._first, self._links, closed, section, source_at, self._scratch.seen, queue)
        return Island(queue[:count].copy(), source, hashed)

    def switches_on_loops(self, closed: Bools, supply: Supply) -> frozenset[int]:
        """The closed switches that have another closed path beside them. A gang is one path."""
        sections, chords, on_loops = self.sections, np.append(closed, False), set[int]()
        chords[supply.via] = False
        for chord in chords.nonzero()[0].tolist():
            ends = sections.switch_ends[chord].tolist()
            if all(supply.via[end] not in sections.gang(chord) for end in ends):
                on_loops |= {chord} | (_path_to_root(supply, ends[0]) ^ _path_to_root(supply, ends[1]))
        return frozenset(mate for switch in on_loops for mate in sections.gang(switch) if closed[mate])

    def radial_findings(self, closed: Bools, sources_on: Bools, supply: Supply) -> list[Finding]:
        """As the function of that name. A substation's parallel elements are the same from fault to fault."""
        on = sources_on.nonzero()[0]
        if (supply.source[self.sections.of_source[on]] != on).any():
            return radial_findings(self.sections, closed, sources_on)
        on_loops = self.switches_on_loops(closed, supply)
        if on_loops in self._only_in_parallel:
            return []
        if not (findings := radial_findings(self.sections, closed, sources_on)):
            self._only_in_parallel = {on_loops, *list(self._only_in_parallel)[:_MOST_REMEMBERED]}
        return findings

    def _trace(self, closed: Bools, sources_on: Bools, marks: Ints, extent: int) -> Supply:
        sections, scratch = self.sections, self._scratch
        columns = self._usual if extent == _EVERYTHING else np.empty(self._usual.shape, np.int64)
        hashes = self._usual_hashes if extent == _EVERYTHING else self._usual_hashes * (extent == _CHANGES)
        known = 0
        if extent == _CHANGES:
            moved = sections.switch_ends[(closed != sections.closed_now).nonzero()[0]].ravel()
            known = _carry_over(self._usual, moved, sections.of_source, sources_on, scratch.seen, columns, hashes)
        else:
            columns[_SOURCE], columns[_VIA : _ABOVE + 1] = _UNSEEN, -1
        dark_too = extent != _FED_ALONE
        spare_ends = _supply(
            self._first, self._links, closed, sections.of_source, sources_on, dark_too, scratch.queue, columns, hashes
        )
        if len(marks):
            _add_marks(columns[_SOURCE], marks, hashes)
        return Supply(columns[_SOURCE], columns[_VIA], columns[_ABOVE], hashes, (known + spare_ends) // 2)


class _Scratch(threading.local):
    def __init__(self, sections: int) -> None:
        self.seen, self.queue = np.zeros(sections, np.bool_), np.empty(sections, np.int64)  # `seen` is left all false


def _path_to_root(supply: Supply, section: int) -> set[int]:
    path = set()
    while supply.via[section] >= 0:
        path.add(int(supply.via[section]))
        section = supply.above[section]
    return path


@kernel
def _carry_over(
    usual: Ints, moved: Ints, roots: Ints, sources_on: Bools, changed: Bools, columns: Ints, hashes: Ints
) -> int:
    """Copy the trees that no moved switch or lost source touches. Gives the ends of the spare switches in them."""
    for section in moved:
        changed[usual[_ROOT, section]] = True
    for source in range(len(roots)):
        changed[usual[_ROOT, roots[source]]] |= not sources_on[source]
    for source in range(len(roots)):
        hashes[source] *= not changed[usual[_ROOT, roots[source]]]
    spare_ends = 0
    for section in range(len(changed)):
        kept = not changed[usual[_ROOT, section]]
        columns[_SOURCE, section] = usual[_SOURCE, section] if kept else _UNSEEN
        columns[_VIA, section] = usual[_VIA, section] if kept else -1
        columns[_ABOVE, section] = usual[_ABOVE, section] if kept else -1
        spare_ends += usual[_SPARE_ENDS, section] * kept
    changed[:] = False
    return spare_ends


@kernel
def _supply(
    first: Ints,
    links: Records,
    closed: Bools,
    roots: Ints,
    sources_on: Bools,
    dark_too: bool,
    queue: Ints,
    columns: Ints,
    hashes: Ints,
) -> int:
    """Trace the sections that are still unseen. Gives the ends of spare switches, and two for each joined source."""
    source, via, above, gang = columns[_SOURCE], columns[_VIA], columns[_ABOVE], columns[_GANG]
    spare_ends = 0
    for start in range(len(roots) + len(source) * dark_too):
        live = start < len(roots)
        root = roots[start] if live else start - len(roots)
        if live and sources_on[start] and source[root] != _UNSEEN and source[root] != start:
            spare_ends += 2
        if source[root] != _UNSEEN or (live and not sources_on[start]):
            continue
        queue[0], source[root], gang[root], here, end, hashed = root, start if live else -1, -1, 0, 1, 0
        while here < end:
            section, spare = queue[here], 0
            for link in links[first[section] : first[section + 1]]:
                if closed[link.switch]:
                    hashed ^= link.key
                    if source[link.other] == _UNSEEN:
                        source[link.other], via[link.other], above[link.other] = source[root], link.switch, section
                        queue[end], end, gang[link.other] = link.other, end + 1, link.gang
                    elif link.gang != gang[section] and link.gang != gang[link.other]:
                        spare += 1
            columns[_ROOT, section], columns[_SPARE_ENDS, section] = root, spare
            here, spare_ends = here + 1, spare_ends + spare
        if live:
            hashes[start] = hashed
    return spare_ends


@kernel
def _add_marks(source: Ints, marks: Ints, hashes: Ints) -> None:
    for section in range(len(source)):
        if marks[section] and source[section] >= 0:
            hashes[source[section]] ^= marks[section]


@kernel
def _island(
    first: Ints, links: Records, closed: Bools, start: int, source_at: Ints, seen: Bools, queue: Ints
) -> tuple[int, int, int]:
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
    return end, source, hashed


@kernel
def marks_of(sections: Ints, marks: Ints) -> int:
    hashed = 0
    for section in sections:
        hashed ^= marks[section]
    return hashed
