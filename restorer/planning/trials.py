"""A search that asks the full model itself, for what the equivalent rules out wrongly.

It knows topology and load, and no physics. From a state that passed, it closes a tie. From one that was refused, it
sheds restored load or moves load to another tie. A refusal only puts similar states last, so given time it tries all.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from restorer.arrays import Bools, Floats, Ints
from restorer.planning.front import Front, Operated
from restorer.planning.gate import Refusal
from restorer.plans import Options

_GAIN_KW = 0.005
_MOST_OPERATIONS = 10  # beyond those of the best plan so far
# An overload by a tenth, or 0.01 pu, needs at least 2.5 % less flow: what is shed may all be on one phase.
_LEAST_RELIEF = 2.5
_RELIEF_IF_UNKNOWN, _MOST_RELIEF = 0.1, 0.6


@dataclass(frozen=True)
class _Candidate:
    operated: Operated
    operations: int  # in all
    dark_kw: float  # weighted
    closed: Bools
    live: Bools
    via: Ints
    above: Ints
    through_kw: Floats  # by section: its load, and all that it feeds
    barred: bool  # it feeds a section that must stay dark

    def path(self, section: int) -> list[int]:
        """The sections from this one up to its source."""
        path = [section]
        while (section := int(self.above[section])) >= 0:
            path.append(section)
        return path


@dataclass(frozen=True)
class _Bottleneck:
    """The way from a source to a broken limit, and the flows along it that would probably break that limit again."""

    sections: list[int]
    via: Ints
    through_kw: Floats

    def holds_back(self, candidate: _Candidate) -> bool:
        same_way = candidate.live[self.sections[0]] and (candidate.via[self.sections] == self.via).all()
        return bool(same_way and (candidate.through_kw[self.sections] >= self.through_kw).all())


class Trials:
    def __init__(self, front: Front, options: Options) -> None:
        self._front, self._gate, self._outage = front, front.gate, front.gate.outage
        outage, sections = self._outage, self._outage.sections
        free = ~outage.locked
        free[[switch for section in outage.zone for switch, _ in sections.boundary[section]]] = False
        self._free = [switch for switch in np.flatnonzero(free).tolist() if sections.gang(switch)[0] == switch]
        self._loops = outage.topology.supply(outage.isolated, outage.sources_on).loops
        self._most = len(outage.isolation) + (math.inf if options.max_operations is None else options.max_operations)
        gone = {*outage.out_of_reach(free | outage.isolated), *outage.zone, *outage.kept_dark}
        self._least_dark_kw = float(outage.weighted_kw[[s for s in gone if not outage.live_once_isolated[s]]].sum())
        self._seen: set[Operated] = set()
        self._passed: list[_Candidate] = []
        self._likely: list[_Candidate] = []
        self._unlikely: list[_Candidate] = []
        self._unexplored: deque[_Candidate] = deque()  # not every move from these has been listed
        self._bottlenecks: list[_Bottleneck] = []

    @property
    def states_listed(self) -> int:
        return len(self._seen)

    @property
    def promising(self) -> bool:
        """Whether a state waits that could beat rank 1, and that no refusal speaks against."""
        best_kw = self._front.passed[self._front.best].plan.weighted_unserved_kw - _GAIN_KW
        return not self.restores_all and (not self._seen or any(each.dark_kw < best_kw for each in self._likely))

    @property
    def restores_all(self) -> bool:
        """Whether rank 1 brings back all that any switching could reach."""
        return self._front.passed[self._front.best].plan.weighted_unserved_kw <= self._least_dark_kw + _GAIN_KW

    def run(self, may_go_on: Callable[[], bool], on_gain: Callable[[], None]) -> None:
        if not may_go_on():
            return
        known = [*self._front.passed, *self._front.refused]
        for candidate in [candidate for operated in known if (candidate := self._add(operated))]:
            self._try(candidate)
        while may_go_on():
            if chosen := self._next(self._likely) or self._next(self._unlikely):
                if self._try(chosen):
                    on_gain()
            elif self._unexplored:
                start = self._unexplored.popleft()
                self._add_all(start, self._pickups(start), self._reliefs(start, None))
            else:
                return

    def _try(self, candidate: _Candidate) -> bool:
        refusal = Refusal("barred") if candidate.barred else self._front.check(candidate.operated)
        bottleneck = self._bottleneck(candidate, refusal) if refusal else None
        if bottleneck:
            self._bottlenecks.append(bottleneck)
        if not refusal:
            self._passed.append(candidate)
        # One that would hold back a state that has passed was a wrong guess at the cause.
        self._bottlenecks = [each for each in self._bottlenecks if not any(map(each.holds_back, self._passed))]
        waiting, self._likely, self._unlikely = [*self._likely, *self._unlikely], [], []
        for each in waiting:
            self._queue(each)
        if refusal:
            self._add_all(candidate, self._reliefs(candidate, bottleneck))
        else:
            self._add_all(candidate, self._pickups(candidate), self._other_cuts(candidate))
        return not refusal

    def _queue(self, candidate: _Candidate) -> None:
        unlikely = any(bottleneck.holds_back(candidate) for bottleneck in self._bottlenecks)
        (self._unlikely if unlikely else self._likely).append(candidate)

    def _next(self, waiting: list[_Candidate]) -> _Candidate | None:
        """One that would beat rank 1, if any. Of those with fewest operations, the middle one: its fate tells most."""
        plans = [checked.plan for checked in self._front.passed.values()]
        front = {(plan.operations, plan.weighted_unserved_kw - _GAIN_KW) for plan in plans}
        waiting[:] = [
            candidate
            for candidate in waiting
            if candidate.operated not in self._front.refused
            and not any(count <= candidate.operations and kw <= candidate.dark_kw for count, kw in front)
        ]
        best_kw = min(kw for _, kw in front)
        pool = [candidate for candidate in waiting if candidate.dark_kw < best_kw] or waiting
        if not pool:
            return None
        fewest = min(candidate.operations for candidate in pool)
        pool = sorted((candidate for candidate in pool if candidate.operations == fewest), key=lambda c: c.dark_kw)
        chosen = pool[(len(pool) - 1) // 2]
        waiting[:] = [candidate for candidate in waiting if candidate is not chosen]
        return chosen

    def _add_all(self, start: _Candidate, *moves: Iterator[set[int]]) -> None:
        best = self._front.passed[self._front.best].plan
        most = min(self._most, best.operations + (-1 if self.restores_all else _MOST_OPERATIONS))
        for move in (move for kind in moves for move in kind):
            operated = start.operated ^ move
            if len(operated) + len(self._outage.isolation) <= most and (candidate := self._add(operated)):
                self._queue(candidate)

    def _add(self, operated: Operated) -> _Candidate | None:
        """None for a state that has been listed, has a loop or a step in the dark, or takes away supply."""
        if operated in self._seen:
            return None
        self._seen.add(operated)
        outage, closed = self._outage, self._outage.isolated.copy()
        for first in operated:
            closed[[s for s in outage.sections.gang(first) if not outage.locked[s]]] = not outage.isolated[first]
        supply = outage.topology.supply(closed, outage.sources_on)
        live = supply.source >= 0
        if supply.loops > self._loops or (outage.live_once_isolated & ~live).any():
            return None
        if idle := {switch for switch in operated if not live[outage.devices.ends[switch]].any()}:
            return self._add(operated - idle)
        candidate = _Candidate(
            operated=operated,
            operations=len(outage.isolation) + int((closed != outage.isolated).sum()),
            dark_kw=float(outage.weighted_kw[~live].sum()),
            closed=closed,
            live=live,
            via=supply.via,
            above=supply.above,
            through_kw=_through_kw(outage.sections.load_kw * outage.peak_scale * live, supply.above),
            barred=bool((self._gate.never_live & live & ~outage.live_once_isolated).any()),
        )
        self._unexplored.append(candidate)
        return candidate

    def _bottleneck(self, candidate: _Candidate, refusal: Refusal) -> _Bottleneck | None:
        """The way to the broken limit, or if a state that passed loads that way as much, the way through a new tie."""
        strain, gauges, ends = refusal.strain, self._gate.allowed.gauges, self._outage.devices.ends
        ties = sorted(switch for switch in candidate.operated if candidate.closed[switch])
        suspects = [end for tie in ties for end in ends[tie] if candidate.via[end] == tie]
        if strain:
            suspects.insert(0, int(gauges.section[strain.gauge]))
            more_load_is_worse = not gauges.is_voltage[strain.gauge] or 0 < strain.value < strain.limit
            relief = min(_LEAST_RELIEF * strain.excess, _MOST_RELIEF) if more_load_is_worse else 1.0
        elif refusal.diverged:
            relief = _RELIEF_IF_UNKNOWN
        else:
            return None
        paths = (candidate.path(section) for section in suspects if candidate.live[section])
        guesses = (_Bottleneck(path, candidate.via[path], candidate.through_kw[path] * (1 - relief)) for path in paths)
        return next((guess for guess in guesses if not any(map(guess.holds_back, self._passed))), None)

    def _pickups(self, start: _Candidate) -> Iterator[set[int]]:
        ends = self._outage.devices.ends
        return ({s} for s in self._free if not start.closed[s] and start.live[ends[s][0]] != start.live[ends[s][1]])

    def _other_cuts(self, start: _Candidate) -> Iterator[set[int]]:
        """Take back load that was shed, and shed other load in its place."""
        for pickup in self._pickups(start):
            if pickup <= start.operated:
                yield from (pickup | cut for cut in self._sheds(start))

    def _sheds(self, start: _Candidate) -> Iterator[set[int]]:
        restored = np.flatnonzero(start.live & ~self._outage.live_once_isolated)
        cuts = (self._outage.sections.gang(switch)[0] for switch in start.via[restored].tolist())
        return ({cut} for cut in cuts if cut in self._free)

    def _reliefs(self, start: _Candidate, bottleneck: _Bottleneck | None) -> Iterator[set[int]]:
        """Shed restored load, or move load from one side of a tie to the other. The second only off the bottleneck."""
        outage, free, gang = self._outage, set(self._free), self._outage.sections.gang
        yield from self._sheds(start)
        for tie in self._free:
            if not start.closed[tie] and start.live[outage.devices.ends[tie]].all():
                one, other = (set(start.path(end)) for end in outage.devices.ends[tie])
                for side in (one - other, other - one):
                    if bottleneck is None or not side.isdisjoint(bottleneck.sections):
                        cuts = (gang(int(start.via[section]))[0] for section in sorted(side))
                        yield from ({tie, cut} for cut in cuts if cut in free)


def _through_kw(load_kw: Floats, above: Ints) -> Floats:
    total, at = load_kw.copy(), np.flatnonzero(load_kw)
    carried_kw = load_kw[at]
    while at.size:
        fed = above[at] >= 0
        at, carried_kw = above[at[fed]], carried_kw[fed]
        np.add.at(total, at, carried_kw)
    return total
