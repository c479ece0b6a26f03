"""What harm one order would do to a network in a given state."""

from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from itertools import islice
from typing import Literal, NamedTuple

import numpy as np

from restorer.arrays import Floats, Ints
from restorer.errors import DivergedError
from restorer.flow.full_model import FullModel
from restorer.network.radial import radial_findings
from restorer.network.sections import Sections
from restorer.plans import Options, Reading, SetPoint, Step
from simulator.plant import PlantState

# The agent knows the load from rounded measurements, so it is allowed this much over a limit.
_SLACK_PU = 0.0005
_SLACK_OF_RATING = 0.005

Order = Step | SetPoint


class Harm(NamedTuple):
    kind: Literal["fault", "loop", "tag", "limit", "equipment", "block"]
    text: str


@dataclass(frozen=True)
class World:
    state: PlantState
    tags: Set[int]
    dangers: Mapping[int, str]  # by section: the fault or the crew that is there


class Inspector:
    def __init__(self, sections: Sections, model: FullModel, options: Options) -> None:
        self._sections, self._model, self._options = sections, model, options

    def harms(self, world: World, order: Order, earlier: Sequence[PlantState]) -> list[Harm]:
        """A limit that was broken just before, or in an `earlier` state, may be worse by the allowance."""
        before, after = world.state, self._after(world.state, order)
        if isinstance(order, SetPoint):
            return [*self._limits(before, after, range(len(self._sections)), earlier)]
        switch = self._sections.network.switch_index[order.switch]
        if before.closed[switch] == after.closed[switch]:
            return []
        harms = [Harm("tag", "operates a tagged switch")] if switch in world.tags else []
        harms += self._closing(world, after, switch) if after.closed[switch] else self._opening(before, after, switch)
        # The poles of a gang move one by one, so limits are judged on the states before the first and after the last.
        gang = list(self._sections.gang(switch))
        first, last = (replace(state, closed=state.closed.copy()) for state in (before, after))
        first.closed[gang], last.closed[gang] = before.closed[switch], after.closed[switch]
        return harms or [*self._limits(first, last, self._sections.switch_ends[switch].tolist(), earlier)]

    def _after(self, state: PlantState, order: Order) -> PlantState:
        if isinstance(order, SetPoint):
            setpoints = {**state.conditions.setpoints, order.device: order.value}
            return PlantState(state.closed, replace(state.conditions, setpoints=setpoints))
        closed = state.closed.copy()
        closed[self._sections.network.switch_index[order.switch]] = order.action == "close"
        return PlantState(closed, state.conditions)

    def _closing(self, world: World, after: PlantState, switch: int) -> Iterator[Harm]:
        sections, before = self._sections, world.state
        fed = sections.supply(before.closed, before.conditions.sources_on) >= 0
        ends = sections.switch_ends[switch].tolist()
        for end, other in (ends, ends[::-1]):
            if fed[other]:
                joined = (section for section, _, _ in sections.walk(before.closed, [end]) if not fed[section])
                yield from (Harm("fault", f"energises {world.dangers[s]}") for s in joined if s in world.dangers)
        parallels = fed[ends].all() and not self._options.close_before_open
        if parallels and len(radial_findings(sections, after.closed)) > len(radial_findings(sections, before.closed)):
            yield Harm("loop", "closes a loop")

    def _opening(self, before: PlantState, after: PlantState, switch: int) -> Iterator[Harm]:
        sections, sources_on = self._sections, before.conditions.sources_on
        if not sections.network.switches[switch].load_break:
            dropped = (sections.supply(before.closed, sources_on) >= 0) & (
                sections.supply(after.closed, sources_on) < 0
            )
            if sections.load_kw[dropped].any():
                yield Harm("equipment", "breaks load with a switch that is not rated for it")

    def _limits(
        self, before: PlantState, after: PlantState, near: Sequence[int], earlier: Sequence[PlantState]
    ) -> Iterator[Harm]:
        try:
            broken = self.broken(after, near, (before, *earlier))
        except DivergedError:
            yield Harm("limit", "collapses the voltage")
        else:
            yield from (Harm("limit", f"leaves {reading}") for reading in islice(broken.values(), 1))

    def broken(self, now: PlantState, near: Sequence[int], earlier: Sequence[PlantState]) -> dict[int, Reading]:
        """By gauge, the limits that the sources of these sections break, and did not inherit. Raises DivergedError."""
        gauges, values = self._model.gauges, self._read(now, near)
        low, high = gauges.low, gauges.emergency_high if self._options.emergency_ratings else gauges.high
        rated_low, rated_high, options = low, high, self._options
        room = np.where(
            gauges.is_voltage, options.allowance_pu, options.allowance_share * np.nan_to_num(high, posinf=0)
        )
        limits_then = iter(earlier)
        while (broken := self._outside(values, low, high)).size:
            if (state := next(limits_then, None)) is None:
                limits = np.where(values < low, low, high)
                return {gauge: gauges.reading(gauge, values[gauge], limits[gauge]) for gauge in broken.tolist()}
            try:
                then = self._read(state, gauges.section[broken].tolist())
            except DivergedError:
                continue
            low = np.where(then < rated_low, np.fmin(low, then - room), low)
            high = np.where(then > rated_high, np.fmax(high, then + room), high)
        return {}

    def _outside(self, values: Floats, low: Floats, high: Floats) -> Ints:
        top = np.where(self._model.gauges.is_voltage, high + _SLACK_PU, high * (1 + _SLACK_OF_RATING))
        return np.flatnonzero((values < low - _SLACK_PU) | (values > top))

    def _read(self, state: PlantState, near: Sequence[int]) -> Floats:
        """Each gauge on the sources that feed these sections, and NaN for the rest."""
        values = np.full(len(self._model.gauges.kind), np.nan)
        for source in set(self._sections.supply(state.closed, state.conditions.sources_on)[near].tolist()) - {-1}:
            flow = self._model.solve(state.closed, state.conditions, source)
            values[flow.gauges] = flow.values
        return values
