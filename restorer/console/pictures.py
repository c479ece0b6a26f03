"""One state of the network, as the page shows it: who feeds what, how hard, and which limits are broken."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from restorer.arrays import Bools, Floats, Ints, grouped
from restorer.console.feeders import Feeder, Feeders
from restorer.errors import DivergedError
from restorer.flow.full_model import Conditions, FullModel
from restorer.network.sections import Groups, Sections
from restorer.plans import Position

_MOST_TRACES = 6


@dataclass(frozen=True)
class Switching:
    positions: Sequence[Position]  # by switch
    conditions: Conditions


class Painter:
    def __init__(self, sections: Sections, model: FullModel) -> None:
        self._sections, self._model, self._gauges = sections, model, model.gauges
        self._feeders = Feeders(sections)
        network, gauges = sections.network, model.gauges
        self._bus_of, self._switch_of = (
            np.array(
                [index.get(id, -1) if its == kind else -1 for its, id in zip(gauges.kind, gauges.element, strict=True)]
            )
            for kind, index in (("bus", network.bus_index), ("switch", network.switch_index))
        )

    def picture(self, state: Switching, around: Iterable[int] = ()) -> dict[str, Any]:
        """The voltage profile is of the feeders of the sections `around`, or else of those that sag most."""
        sections, sources_on = self._sections, state.conditions.sources_on
        known_closed = np.array([position == "closed" for position in state.positions], np.bool_)
        closed = self._as_live_as_may_be(state, known_closed)
        supply = sections.supply(closed, sources_on)
        feeders, feeder_of = self._feeders.trace(closed, supply)
        values, diverged = self._solve(closed, state.conditions, feeders)
        rows = self._rows(feeders, feeder_of, values, state.conditions)

        touched = [index for index in dict.fromkeys(feeder_of[list(around)].tolist()) if index >= 0]
        touched = [index for index in touched if feeders[index].head is not None] or touched
        shown = touched or sorted(range(len(rows)), key=lambda index: rows[index]["v_min_pu"] or np.inf)[:3]
        voltages = self._bus_voltages(values)
        traces = [self._feeders.profile(feeders[i], feeder_of == i, closed, voltages) for i in shown[:_MOST_TRACES]]
        dark = (supply < 0) & (sections.load_kw > 0)
        return {
            "positions": state.positions,
            "supply": supply.tolist(),
            "uncertain": np.flatnonzero((supply >= 0) & (sections.supply(known_closed, sources_on) < 0)).tolist(),
            "feeder_of": feeder_of.tolist(),
            "feeders": rows,
            "touched": touched,
            "violations": self._violations(values),
            "diverged": diverged,
            "profile": [trace for trace in traces if trace],
            "dark_kw": float(sections.load_kw[dark].sum()),
            "dark_customers": int(sections.customers[dark].sum()),
        }

    def _as_live_as_may_be(self, state: Switching, known_closed: Bools) -> Bools:
        """What may be live must never be drawn dark: take an unknown switch as closed wherever that feeds more."""
        sections, closed = self._sections, known_closed.copy()
        groups, ends = Groups(len(sections)), sections.switch_ends.tolist()
        fed = sections.of_source[state.conditions.sources_on].tolist()
        for a, b in [*((fed[0], other) for other in fed), *(ends[switch] for switch in np.flatnonzero(closed))]:
            groups.join(a, b)
        unknown = [switch for switch, position in enumerate(state.positions) if position == "unknown"]
        for switch in sorted(unknown, key=lambda switch: not sections.normally_closed[switch]):
            closed[switch] = groups.join(*ends[switch])
        return closed

    def _solve(self, closed: Bools, conditions: Conditions, feeders: list[Feeder]) -> tuple[Floats, list[str]]:
        """Each gauge's value, NaN where there is none; and the sources whose flow has no solution."""
        values, diverged = np.full(len(self._gauges.kind), np.nan), []
        for station in (feeder for feeder in feeders if feeder.head is None):
            try:
                flow = self._model.solve(closed, conditions, station.source)
                values[flow.gauges] = flow.values
            except DivergedError:
                diverged.append(station.name)
        return values, diverged

    def _rows(
        self, feeders: list[Feeder], feeder_of: Ints, values: Floats, conditions: Conditions
    ) -> list[dict[str, Any]]:
        gauges = self._gauges
        owner = feeder_of[gauges.section]
        of_head = np.full(len(self._sections.switch_ends) + 1, -1)  # the last entry serves gauges of no switch
        for index, feeder in enumerate(feeders):
            if feeder.head is not None:
                of_head[feeder.head] = index
        owner = np.where(of_head[self._switch_of] >= 0, of_head[self._switch_of], owner)
        owner[np.isnan(values)] = -1
        start, members = grouped(owner + 1, len(feeders) + 1)
        load_kw = np.bincount(feeder_of + 1, self._load_kw(conditions), len(feeders) + 1)[1:]
        of_source = np.bincount(np.array([feeder.source for feeder in feeders], np.int64), load_kw)
        return [
            {
                **vars(feeder),
                "kw": of_source[feeder.source] if feeder.head is None else load_kw[index],
                **self._extremes(members[start[index + 1] : start[index + 2]], values),
            }
            for index, feeder in enumerate(feeders)
        ]

    def _load_kw(self, conditions: Conditions) -> Floats:
        """By section."""
        sections = self._sections
        if conditions.factors is None:
            return sections.load_kw * conditions.load_scale
        by_load = np.maximum(conditions.factors.load_p * [load.p_kw for load in sections.network.loads], 0)
        return np.bincount(sections.of_load, by_load, len(sections)) * conditions.load_scale

    def _extremes(self, members: Ints, values: Floats) -> dict[str, Any]:
        gauges = self._gauges
        voltages = members[gauges.is_voltage[members]]
        rated = members[~gauges.is_voltage[members] & np.isfinite(gauges.high[members])]
        found = {"v_min_pu": values[voltages].min() if len(voltages) else None, "loading": None, "tightest": None}
        if len(rated):
            gauge = int(rated[(values[rated] / gauges.high[rated]).argmax()])
            found["loading"] = values[gauge] / gauges.high[gauge]
            found["tightest"] = gauges.reading(gauge, values[gauge], gauges.high[gauge])
        return found

    def _violations(self, values: Floats) -> list[dict[str, Any]]:
        """For each section, its worst overload and its worst voltage. Overloads first, then worst first."""
        gauges = self._gauges
        broken = np.flatnonzero((values > gauges.high * (1 + 1e-6)) | (values < gauges.low * (1 - 1e-6)))
        limits = np.clip(values, gauges.low, gauges.high)
        worst: dict[tuple[int, bool], int] = {}
        for gauge in sorted(broken.tolist(), key=lambda g: (gauges.is_voltage[g], -abs(values[g] / limits[g] - 1))):
            worst.setdefault((int(gauges.section[gauge]), bool(gauges.is_voltage[gauge])), gauge)
        return [
            {"section": section, "reading": gauges.reading(gauge, values[gauge], limits[gauge])}
            for (section, _), gauge in worst.items()
        ]

    def _bus_voltages(self, values: Floats) -> Floats:
        """The lowest phase of each bus."""
        voltages, of_buses = np.full(len(self._sections.of_bus), np.nan), self._bus_of >= 0
        np.fmin.at(voltages, self._bus_of[of_buses], values[of_buses])
        return voltages
