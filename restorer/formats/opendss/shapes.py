"""Load shapes as profiles. A shape's first point holds from midnight, and a long one begins on 1 January."""

from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from restorer.arrays import Floats
from restorer.formats.draft import Row, unique
from restorer.formats.opendss.circuit import Element
from restorer.formats.opendss.time_of_day import time_mode
from restorer.formats.opendss.translation import Translation

_COMMON_YEAR, _LEAP_YEAR = datetime(2001, 1, 1), datetime(2024, 1, 1)  # both begin on a Monday
_FIXED = 1  # the status of a load that follows no shape
_RESAMPLED_H = 0.25


class _Shape(NamedTuple):
    step_h: float
    p: Floats
    q: Floats | None
    actual: bool  # in kW and kvar

    def at(self, hour: float) -> tuple[float, float]:
        """As the engine reads it: the first point is that of the end of the first step."""
        point = (round(hour / self.step_h) - 1) % len(self.p)
        return self.p[point], (self.p if self.q is None else self.q)[point]


def add_profiles(translation: Translation, data: dict[str, Any]) -> None:
    shapes = _Shapes(translation)
    for table in ("loads", "generators"):
        for row in data[table]:
            if profile := shapes.profile_of(translation.origins[table][row["id"]].element, row):
                row["profile"] = profile
    if profiles := [profile for profile in shapes.profiles.values() if profile]:
        data["profiles"] = profiles
        text = "load shapes follow the clock of UTC, unless an overlay gives time_zone"
        translation.circuit.notes.add("assumed", text)


class _Shapes:
    def __init__(self, translation: Translation) -> None:
        self._circuit, self._dss = translation.circuit, translation.circuit.dss
        self._mode = time_mode(self._dss)
        self._shapes: dict[str, _Shape | None] = {}
        self._ids: set[str] = set()
        self.profiles: dict[tuple[str, float, float], Row | None] = {}

    def profile_of(self, unit: Element, row: Row) -> str | None:
        batch, notes = self._circuit.batches[unit.kind], self._circuit.notes
        name = batch.texts("yearly")[unit.index] or batch.texts("daily")[unit.index]
        if not name or self._is_fixed(unit) or not (shape := self._shape(name)):
            if not name and batch.texts("duty")[unit.index]:
                notes.add("ignored", "duty shapes, since only a yearly or a daily one is tied to the clock", unit.name)
            return None
        if unit.kind == "storage":
            notes.add("ignored", "shapes of storage, which keeps its present output", unit.name)
            return None
        on_p, on_q = self._written_as(unit, shape, row)
        if not on_p:
            notes.add("warning", "units that are at zero as the script ends do not follow their shapes", unit.name)
            return None
        if (key := (name, on_p, on_q)) not in self.profiles:
            self.profiles[key] = self._profile(name, shape, on_p, on_q)
        return (self.profiles[key] or {}).get("id")

    def _is_fixed(self, unit: Element) -> bool:
        batch = self._circuit.batches[unit.kind]
        if unit.kind == "load":
            return not self._mode and batch.integers("status")[unit.index] == _FIXED  # `stop_the_clock` fixes all
        return unit.kind == "generator" and batch.texts("status")[unit.index].lower() == "fixed"

    def _written_as(self, unit: Element, shape: _Shape, row: Row) -> tuple[float, float]:
        """The values of the shape for which a row's powers stand."""
        if shape.actual:
            return row["p_kw"], row["q_kvar"]
        stopped_in = self._mode and self._shape(self._circuit.batches[unit.kind].texts(self._mode)[unit.index])
        return stopped_in.at(self._dss.Solution.DblHour()) if stopped_in else (1.0, 1.0)

    def _profile(self, name: str, shape: _Shape, on_p: float, on_q: float) -> Row | None:
        """None for a shape that changes nothing."""
        row: Row = {"step_minutes": round(60 * shape.step_h, 9), "factors": (shape.p / on_p).tolist()}
        if shape.q is not None and on_q:
            row["q_factors"] = (shape.q / on_q).tolist()
        if {*row["factors"], *row.get("q_factors", ())} == {1}:
            return None
        if (hours := round(shape.step_h * len(shape.p), 3)) > 24:
            row["start"] = _LEAP_YEAR if hours == 366 * 24 else _COMMON_YEAR
        return {"id": unique(name.lower(), self._ids), **row}

    def _shape(self, name: str) -> _Shape | None:
        if name not in self._shapes:
            self._shapes[name] = self._read(name) if name else None
        return self._shapes[name]

    def _read(self, name: str) -> _Shape | None:
        engine = self._dss.LoadShape
        engine.Name(name)
        count, step_h = engine.Npts(), engine.HrInterval()
        p, q, hours = (np.array(read(), np.float64) for read in (engine.PMult, engine.QMult, engine.TimeArray))
        timed = step_h * 3600 >= 1 if step_h else len(hours) == count > 1 and 0 < hours[-1] <= 366 * 24
        if not (timed and len(p) == count > 0 and np.isfinite(np.r_[p, q]).all()):
            self._circuit.notes.add("ignored", "load shapes with no points, or with steps under a second", name)
            return None
        parts = [p, q] if len(q) == count and (count > 1 or q.any()) else [p]
        if not step_h:  # points at hours of their own, between which the engine draws straight lines
            step_h, ends = _RESAMPLED_H, np.arange(1, np.ceil(hours[-1] / _RESAMPLED_H) + 1) * _RESAMPLED_H
            parts = [np.interp(ends, hours, part) for part in parts]
        return _Shape(step_h, parts[0], parts[1] if len(parts) > 1 else None, bool(engine.UseActual()))
