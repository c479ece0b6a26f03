"""The factor by which each load and generator differs from its written power, at any instant."""

import calendar
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from typing import NamedTuple

import numpy as np

from restorer.arrays import Floats, Ints
from restorer.errors import Finding, InputError
from restorer.network.clock import DAY_S, instant, local, offset_s, steady_until, time_zone
from restorer.network.model import Generator, Load, Network, Profile

_TICK_S = 1e-4  # times that differ by less are the same, whatever rounding did to them


@dataclass(frozen=True, eq=False)
class Factors:
    """On active and reactive power, in the order of the network's loads and generators."""

    load_p: Floats
    load_q: Floats
    generator_p: Floats
    generator_q: Floats


class Timing(NamedTuple):
    """When each of a profile's steps applies."""

    step_s: float
    length: int  # in steps
    start_s: float | None

    def covers(self, at_s: float) -> bool:
        return self.start_s is None or self.start_s <= at_s < self.start_s + self.length * self.step_s

    def steps(self, from_s: float, until_s: float, zone: tzinfo) -> tuple[Floats, Ints]:
        """The instants at which a step begins, `from_s` first, and which step that is."""
        instants, steps = list[Floats](), list[Ints]()
        while not instants or from_s < until_s:
            into_s, steady_s = self._into_s(from_s, zone), min(steady_until(from_s, zone), until_s)
            if self.start_s is not None:
                edges = (self.start_s, self.start_s + self.length * self.step_s)
                steady_s = min([steady_s, *(edge for edge in edges if edge > from_s)])
            first = int((into_s + _TICK_S) // self.step_s)
            last = max(first, int((into_s + steady_s - from_s - _TICK_S) // self.step_s))
            numbers = np.arange(first, last + 1)
            begins = np.round(numbers * self.step_s + (from_s - into_s), 3).astype(np.float64)
            begins[0] = from_s
            instants.append(begins)
            steps.append(numbers % self.length)
            from_s = steady_s
        return np.concatenate(instants), np.concatenate(steps)

    def _into_s(self, at_s: float, zone: tzinfo) -> float:
        """Outside its own span a profile repeats by the local clock: a year by the date, any other end to end."""
        if self.start_s is None:
            return (at_s + offset_s(at_s, zone)) % DAY_S
        if self.covers(at_s):
            return at_s - self.start_s
        length_s = self.length * self.step_s
        if length_s < 365 * DAY_S:
            return (at_s + offset_s(at_s, zone) - self.start_s - offset_s(self.start_s, zone)) % length_s
        now, year = local(at_s, zone), local(self.start_s, zone).year
        same_date = (_in_year(now, each).timestamp() - self.start_s for each in (year, year + 1))
        return next(into_s for into_s in same_date if into_s >= 0) % length_s


def _in_year(time: datetime, year: int) -> datetime:
    no_such_day = (time.month, time.day) == (2, 29) and not calendar.isleap(year)
    return time.replace(year=year, day=28 if no_such_day else time.day)


class Curves:
    """Profiles as columns: 1 throughout in column 0, then each profile's factors, then any for its reactive power."""

    def __init__(self, profiles: Sequence[Profile], zone: tzinfo) -> None:
        self.zone, self.count = zone, 1
        self.columns: dict[str | None, tuple[int, int]] = {None: (0, 0)}  # for active and for reactive power
        self.timings: dict[str, Timing] = {}
        alike: dict[Timing, dict[int, Sequence[float]]] = {}
        for profile in profiles:
            start_s = None if profile.start is None else instant(profile.start, zone)
            timing = self.timings[profile.id] = Timing(60 * profile.step_minutes, len(profile.factors), start_s)
            p, q = self.columns[profile.id] = self.count, self.count + (profile.q_factors is not None)
            alike.setdefault(timing, {}).update({q: profile.q_factors or (), p: profile.factors})
            self.count = q + 1
        self._blocks = [(timing, list(own), np.array(list(own.values())).T) for timing, own in alike.items()]

    def table(self, from_s: float, until_s: float, also: Sequence[float] | Floats = ()) -> tuple[Floats, Floats]:
        """`from_s`, each later instant before `until_s` at which a step begins, and a row of factors for each."""
        steps = [timing.steps(from_s, until_s, self.zone) for timing, _, _ in self._blocks]
        instants = np.unique(np.concatenate([[from_s], also, *(begins for begins, _ in steps)]))
        rows = np.ones((len(instants), self.count))
        for (_, columns, factors), (begins, numbers) in zip(self._blocks, steps, strict=True):
            rows[:, columns] = factors[numbers[np.searchsorted(begins, instants, "right") - 1]]
        return instants, rows


class Profiles:
    """A network's profiles, as its loads and generators follow them. Instants are seconds since 1970."""

    def __init__(self, network: Network) -> None:
        self.zone = time_zone(network.time_zone)
        used = {unit.profile for unit in network.loads} | {unit.profile for unit in network.generators}
        self.curves = Curves([profile for profile in network.profiles if profile.id in used], self.zone)
        self.load_columns, self.generator_columns = self._columns(network.loads), self._columns(network.generators)

    def instant(self, time: datetime) -> float:
        return instant(time, self.zone)

    def at(self, at_s: float) -> Factors:
        row = self.curves.table(at_s, at_s)[1][0]
        return Factors(*row[self.load_columns], *row[self.generator_columns])

    def changes(self, from_s: float, until_s: float) -> Floats:
        """The instants after the first and before the second at which any factor changes."""
        instants, rows = self.curves.table(from_s, until_s)
        changes: Floats = instants[1:][(rows[1:] != rows[:-1]).any(axis=1)]
        return changes

    def _columns(self, units: Sequence[Load | Generator]) -> Ints:
        return np.array([self.curves.columns[unit.profile] for unit in units], np.int64).reshape(-1, 2).T.copy()


def profile_findings(network: Network) -> Iterator[Finding]:
    zone: tzinfo = UTC
    try:
        zone = time_zone(network.time_zone)
    except InputError as error:
        yield Finding("", "time_zone", str(error))
    known = Counter(profile.id for profile in network.profiles)
    for name, count in known.items():
        if count > 1:
            yield Finding(f"profile {name!r}", "id", f"is repeated: {count} profiles have it")
    for profile in network.profiles:
        label, count = f"profile {profile.id!r}", len(profile.factors)
        if profile.q_factors is not None and len(profile.q_factors) != count:
            yield Finding(label, "q_factors", f"has {len(profile.q_factors):,} values, and factors has {count:,}")
        try:
            if profile.start:
                instant(profile.start, zone)
        except InputError as error:
            yield Finding(label, "start", str(error))
    for kind, units in (("load", network.loads), ("generator", network.generators)):
        for unit in units:
            if unit.profile is not None and unit.profile not in known:
                yield Finding(f"{kind} {unit.id!r}", "profile", f"unknown profile {unit.profile!r}")
