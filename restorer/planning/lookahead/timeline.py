"""The moments ahead of a situation. One begins whenever a factor changes, and loads stand still until the next."""

from collections.abc import Hashable, Iterator
from datetime import datetime
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from restorer.arrays import Floats, Ints
from restorer.errors import InputError
from restorer.network.clock import DAY_S, HOUR_S, local
from restorer.network.profiles import Factors, Timing
from restorer.network.sections import Sections, buses_of
from restorer.plans import DEFAULT_HOLD_HOURS, Forecast, Situation

_RECONNECT_S = 300.0  # generators that have tripped stay off for this long
_MEASURED_S = 60.0  # a forecast takes over from the measured load after this long
_WARM = 1e-4  # less cold load than this share is none


class Loading(NamedTuple):
    """Load and generation at one moment, or at an extreme of several."""

    key: Hashable  # the same for the same loading
    warm_scale: Floats  # by section
    load_scale: Floats  # the same, with cold load
    factors: Factors
    reconnected: bool  # generators that have tripped are back


class Units:
    """A network's loads and generators as arrays."""

    def __init__(self, sections: Sections) -> None:
        network, profiles = sections.network, sections.profiles
        self.load_kw = np.array([load.p_kw for load in network.loads], np.float64)
        self.priority = np.array([load.priority for load in network.loads], np.bool_)
        self.generator_kw = np.array([unit.p_kw for unit in network.generators], np.float64)
        self.generator_section: Ints = sections.of_bus[buses_of(network, network.generators)]
        self.load_columns, self.generator_columns = profiles.load_columns, profiles.generator_columns
        self.generation_kw = np.bincount(self.generator_section, self.generator_kw, len(sections))  # by section
        # In the order of `Factors`: each unit's column, and whether a greater factor draws more power.
        self.columns = (*self.load_columns, *self.generator_columns)
        load_kvar, generator_kvar = (np.array([u.q_kvar for u in us]) for us in (network.loads, network.generators))
        self.draws = (self.load_kw >= 0, load_kvar >= 0, self.generator_kw < 0, generator_kvar < 0)
        self.only_draw = bool(self.draws[0].all() and self.draws[1].all() and not network.generators)
        pairs = np.unique(np.vstack([sections.of_load, self.load_columns[0]]), axis=1)
        # One scale for each section then says all that there is to say of a moment.
        self.scale_by_section = bool(
            len(set(pairs[0].tolist())) == pairs.shape[1]
            and (self.load_columns[0] == self.load_columns[1]).all()
            and not network.generators
            and self.load_kw.all()
        )


_units: WeakKeyDictionary[Sections, Units] = WeakKeyDictionary()


def units_of(sections: Sections) -> Units:
    if sections not in _units:
        _units[sections] = Units(sections)
    return _units[sections]


class Timeline:
    """It runs for a day, or for the hold time if that is longer. Moment 0 begins when the steps are taken."""

    def __init__(self, sections: Sections, situation: Situation, at: datetime, scales: tuple[Floats, Floats]) -> None:
        """`scales`: by section, the measured load over the model's, and the same with the cold load of moment 0."""
        self.sections, self.units, profiles = sections, units_of(sections), sections.profiles
        self.at_s = round(profiles.instant(at), 3)
        self.hold_hours = DEFAULT_HOLD_HOURS if situation.hold_hours is None else situation.hold_hours
        self.hold_s = round(self.hold_hours * HOUR_S, 3)
        self._until_s = self.at_s + max(self.hold_s, DAY_S)
        self._scale, self._cold = scales[0], None if scales[1] is scales[0] else scales[1] - scales[0]
        steps = [self._steps_of(forecast) for forecast in situation.forecasts]
        instants, rows = profiles.curves.table(self.at_s, self._until_s, np.concatenate([[], *(s for s, _ in steps)]))
        # Each forecast adds a column, of the factor on its sections. Column 0 is all ones, and serves the rest.
        self._forecast_column = np.zeros(len(sections), np.int64)
        for forecast, (begins, p_kw) in zip(situation.forecasts, steps, strict=True):
            rows = self._with_forecast(rows, forecast, p_kw[np.searchsorted(begins, instants, "right")])
        changed = np.r_[True, (rows[1:] != rows[:-1]).any(axis=1)]
        self.after_s: Floats = np.round(instants[changed] - self.at_s, 3)
        self._rows: Floats = rows[changed]
        self.held = max(1, int(np.searchsorted(self.after_s, self.hold_s)))  # the moments of the hold time
        self._loadings: dict[Hashable, Loading] = {}

    def __len__(self) -> int:
        return len(self.after_s)

    def time(self, moment: int) -> datetime:
        return local(self.at_s + float(self.after_s[moment]), self.sections.profiles.zone)

    @cached_property
    def only_draws(self) -> bool:
        return bool(self.units.only_draw and self._rows.min() >= 0)

    def loading(self, first: int, end: int, heavy_p: bool = True, heavy_q: bool | None = None) -> Loading:
        """Each unit at its heaviest or lightest of these moments. Cold load and tripped generators count as heavy."""
        rows, heavy_q = self._rows[first:end], heavy_p if heavy_q is None else heavy_q
        most, least = (rows[0], rows[0]) if end == first + 1 else (rows.max(axis=0), rows.min(axis=0))
        cold = self._cold_left(first) if heavy_p else 0.0
        reconnected = not (heavy_p and len(self.units.generator_kw) and self.after_s[first] < _RECONNECT_S)
        sides = [(most, least) if heavy else (least, most) for heavy in (heavy_p, heavy_q) * 2]
        factors = [
            one[columns] if one is other else np.where(draws, one[columns], other[columns])
            for (one, other), columns, draws in zip(sides, self.units.columns, self.units.draws, strict=True)
        ]
        on_sections = sides[0][0]
        forecasts = on_sections[self.sections.profiles.curves.count :].tobytes()
        key = hash((cold, reconnected, forecasts, *(each.tobytes() for each in factors)))
        if key not in self._loadings:
            warm = self._scale * on_sections[self._forecast_column] if forecasts else self._scale
            scale = (
                warm + cold * self._cold * on_sections[self._forecast_column]
                if cold and self._cold is not None
                else warm
            )
            self._loadings[key] = Loading(key, warm, scale, Factors(*factors), reconnected)
        return self._loadings[key]

    def peak_of(self, first: int, end: int) -> int | None:
        """The one of these moments at which every factor is at its greatest, if there is one."""
        rows = self._rows[first:end]
        found = (rows == rows.max(axis=0)).all(axis=1)
        return first + int(found.argmax()) if found.any() else None

    def move_as_one(self, first: int, end: int) -> bool:
        rows = self._rows[first:end]
        return int((rows != rows[0]).any(axis=0).sum()) <= 1

    def total_kw(self, weight: Floats, end: int) -> Floats:
        """For each moment before `end`, the sum over sections of a weight times the load, less generation."""
        units, rows, of_load = self.units, self._rows[:end], self.sections.of_load
        total: Floats = -rows @ self._by_column(
            units.generator_columns[0], units.generator_kw * weight[units.generator_section]
        )
        parts = [(self._scale, np.ones(end))]
        if self._cold is not None:
            parts.append((self._cold, np.array([self._cold_left(moment) for moment in range(end)])))
        for column in self._forecast_columns:
            for scale, share in parts:
                kw = units.load_kw * (weight * scale * (self._forecast_column == column))[of_load]
                total += share * rows[:, column] * (rows @ self._by_column(units.load_columns[0], kw))
        return total

    def by_section(self, loading: Loading) -> tuple[Floats, Floats]:
        """The factors on each section's load as a whole, and on its generation."""
        units, count = self.units, len(self.sections)

        def mean(section: Ints, kw: Floats, factors: Floats) -> Floats:
            written, weighted = (np.bincount(section, np.abs(kw) * each, count) for each in (1, factors))
            means: Floats = np.divide(weighted, written, out=np.ones(count), where=written > 0)
            return means

        load = mean(self.sections.of_load, units.load_kw, loading.factors.load_p)
        return load, mean(units.generator_section, units.generator_kw, loading.factors.generator_p)

    def mean_kw(self, from_s: float, until_s: float) -> tuple[Floats, Floats]:
        """By section, the load and the priority load between these times after moment 0. Cold load is no loss."""
        units, of_load = self.units, self.sections.of_load
        lasts_s = np.diff(np.clip(np.r_[self.after_s, np.inf], from_s, max(until_s, from_s + 1e-3)))
        share, kw = lasts_s / lasts_s.sum(), np.zeros(len(of_load))
        for column in self._forecast_columns:
            weights = share * self._rows[:, column]
            drawn, given = (weights @ part(self._rows, 0) for part in (np.maximum, np.minimum))
            factors = np.where(units.draws[0], drawn[units.load_columns[0]], given[units.load_columns[0]])
            kw += units.load_kw * factors * (self._forecast_column == column)[of_load]
        load_kw, priority_kw = (np.bincount(of_load, each, len(self._scale)) for each in (kw, kw * units.priority))
        return load_kw * self._scale, priority_kw * self._scale

    def notes(self) -> Iterator[str]:
        timings = self.sections.profiles.curves.timings
        if not timings:
            yield "No load or generator has a profile, so each stays as it is now."
        ends_s = (self.at_s, self.at_s + max(self.hold_s - 1e-3, 0))
        if outside := [name for name, timing in timings.items() if not all(map(timing.covers, ends_s))]:
            names = ", ".join(outside[:3]) + f" and {len(outside) - 3} more" * (len(outside) > 3)
            yield f"The hold time lies outside these profiles, which are taken to repeat: {names}."

    @property
    def _forecast_columns(self) -> list[int]:
        return [0, *range(self.sections.profiles.curves.count, self._rows.shape[1])]

    def _by_column(self, columns: Ints, kw: Floats) -> Floats:
        return np.bincount(columns, kw, self._rows.shape[1]).astype(np.float64)

    def _cold_left(self, moment: int) -> float:
        """Cold load fades as fast as it builds."""
        cold_load = self.sections.network.cold_load
        if cold_load is None or self._cold is None:
            return 0.0
        left = float(np.exp(-self.after_s[moment] / (60 * cold_load.time_constant_min)))
        return left if left > _WARM and self._cold.any() else 0.0

    def _steps_of(self, forecast: Forecast) -> tuple[Floats, Floats]:
        """The instants at which it changes, and its load before the first and after each. NaN: it does not say."""
        start_s, step_s = self.sections.profiles.instant(forecast.start), 60 * forecast.step_minutes
        timing = Timing(step_s, len(forecast.p_kw), start_s)
        first_s, end_s = max(start_s, self.at_s + _MEASURED_S), min(start_s + timing.length * step_s, self._until_s)
        if first_s >= end_s:
            return np.zeros(0), np.full(1, np.nan)
        begins, steps = timing.steps(first_s, end_s, self.sections.profiles.zone)
        ends = [end_s] * (end_s < self._until_s)
        return np.r_[begins, ends], np.r_[np.nan, np.array(forecast.p_kw)[steps], np.nan]

    def _with_forecast(self, rows: Floats, forecast: Forecast, p_kw: Floats) -> Floats:
        sections, units, column = self.sections, self.units, rows.shape[1]
        for name in forecast.sections:
            if name not in sections.index:
                raise InputError(f"{sections.network.name} has no section {name!r}")
            self._forecast_column[sections.index[name]] = column
        kw = units.load_kw * (self._scale * (self._forecast_column == column))[sections.of_load]
        own_kw = rows @ np.bincount(units.load_columns[0], kw, column)
        return np.column_stack([rows, np.divide(p_kw, own_kw, np.ones(len(rows)), where=(own_kw > 0) & (p_kw >= 0))])
