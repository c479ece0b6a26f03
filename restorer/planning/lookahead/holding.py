"""Finding the moment at which a state breaks a limit, without solving each.

A span of moments is cleared whole if the state passes with every unit at its heaviest of them, and at its lightest.
Otherwise the span is halved. Only a real moment, on the full model, ever counts against a state.
"""

import time
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from restorer.arrays import Bools, Floats, Ints
from restorer.errors import DivergedError
from restorer.flow.full_model import Conditions, Flow
from restorer.planning.allowed_range import NO_ALLOWANCE, ROUNDING, Allowance, AllowedRange, Strain
from restorer.planning.lookahead.timeline import Loading, Timeline

if TYPE_CHECKING:
    from restorer.planning.gate import Gate

_SAME = 1e-7  # two solutions of a part of the network that nothing has changed


class Breach(NamedTuple):
    moment: int
    strain: Strain | None  # none: the power flow diverges


class Fed(NamedTuple):
    """What one source feeds in some state."""

    closed: Bools
    source: int
    conditions: Conditions  # of moment 0, with the generators that have tripped off
    key: Hashable


class _Reference(NamedTuple):
    """A state whose violations plans inherit, moment by moment."""

    closed: Bools
    conditions: Conditions
    allowance: Allowance
    cold: bool
    source: Ints  # by section
    hashes: Ints  # by source


class LookAhead:
    """For one gate. `strict` questions excuse nothing for the switching that has been done since the fault."""

    def __init__(self, gate: "Gate", timeline: Timeline, allowance: Allowance) -> None:
        self._gate, self.timeline, self._allowance = gate, timeline, allowance
        self.held = timeline.held  # plans must pass the moments before this one
        self.binding: list[int] = []  # the moments that have refused a plan
        prepared = gate.prepared
        self._slow, self._gauges = prepared.model.slow, prepared.model.gauges
        self._heavy_is_worst = prepared.only_absorbs and timeline.only_draws
        self._flows: dict[Hashable, Flow | None] = {}
        self._ranges: dict[Hashable, AllowedRange] = {}
        self._corners: dict[tuple[int, int, bool, bool], Loading] = {}
        self._cleared: dict[Hashable, bool] = {}

    @contextmanager
    def only_now(self) -> Iterator[None]:
        """Meanwhile, plans need pass moment 0 alone."""
        self.held = 1
        try:
            yield
        finally:
            self.held = self.timeline.held

    @property
    def now_is_worst(self) -> bool:
        return self._heavy_is_worst and self.timeline.peak_of(0, self.timeline.held) == 0

    def fed(self, closed: Bools, sources: Iterable[int], conditions: Conditions) -> list[Fed]:
        """Those of these sources that could break a limit."""
        gate, roots = self._gate, self._gate.prepared.sections.of_source
        islands = {source: gate.island(closed, int(roots[source])) for source in sorted(sources)}
        return [
            _fed(closed, source, conditions, island.hash)
            for source, island in islands.items()
            if not self._has_only_lost_load(closed, island.sections, conditions)
        ]

    def _has_only_lost_load(self, closed: Bools, sections: Ints, conditions: Conditions) -> bool:
        """Where the network only absorbs, such a part is at no moment worse off than it was before the fault."""
        outage = self._gate.outage
        if not self._heavy_is_worst or conditions.setpoints != outage.situation.setpoints:
            return False
        newly_closed = outage.sections.switch_ends[closed & ~outage.before, 0].tolist()
        is_cold = (outage.peak_scale[sections] != outage.load_scale[sections]).any()
        return not is_cold and set(newly_closed).isdisjoint(sections.tolist()) and self._was_radial

    @cached_property
    def _was_radial(self) -> bool:
        outage = self._gate.outage
        return not outage.topology.supply(outage.before, np.ones_like(outage.sources_on)).loops

    def breach_in_hold(self, state: list[Fed]) -> Breach | None:
        """Any, and as a rule the worst. The steps have passed moment 0 already."""
        for fed in state if self.held > 1 else ():
            if not self._is_clear(fed, 1, self.held, False):
                likely = [*self.binding, self.timeline.peak_of(1, self.held) or self.heaviest]
                found = (self._breach_at(fed, moment, False) for moment in likely if 0 < moment < self.held)
                if breach := next(filter(None, found), None) or self._first(fed, 1, self.held, False):
                    self.binding += [breach.moment] * (breach.moment not in self.binding)
                    return breach
        return None

    def first_breach(self, state: list[Fed], first: int, end: int, strict: bool) -> Breach | None:
        strict, earliest = strict and self.has_switched, None
        for fed in state:
            if breach := self._first(fed, first, end, strict):
                earliest, end = breach, breach.moment
        return earliest

    @cached_property
    def has_switched(self) -> bool:
        outage = self._gate.outage
        return bool((outage.closed & ~outage.before).any())

    @cached_property
    def switched_sources(self) -> set[int]:
        """Those that feed more than they did after the trip."""
        outage = self._gate.outage
        fed_from = outage.supply.source[outage.sections.switch_ends[outage.closed & ~outage.before]]
        return {source for source in fed_from.ravel().tolist() if source >= 0}

    @cached_property
    def heaviest(self) -> int:
        """The moment of the hold time that is likeliest to bind: the dark load, and that of its neighbours."""
        outage = self._gate.outage
        dark, load_kw = ~outage.live & ~self._gate.never_live, outage.sections.load_kw
        ends = outage.sections.switch_ends
        neighbours = np.isin(outage.supply.source, outage.supply.source[ends[dark[ends].any(axis=1)]]) & outage.live
        weight = dark / max(load_kw[dark].sum(), 1.0) + 2 * neighbours / max(load_kw[neighbours].sum(), 1.0)
        return int(self.timeline.total_kw(np.where(dark.any(), weight, outage.live), self.timeline.held).argmax())

    def allowed_at(self, moment: int) -> AllowedRange:
        """The limits of that moment, over the whole network."""
        everywhere = self._gate.prepared.sections.of_source if moment else np.zeros(0, np.int64)
        return self._allowed(self.corner(moment, moment + 1), everywhere, False)

    def corner(self, first: int, end: int, heavy_p: bool = True, heavy_q: bool = True) -> Loading:
        if (key := (first, end, heavy_p, heavy_q)) not in self._corners:
            self._corners[key] = self.timeline.loading(*key)
        return self._corners[key]

    def _first(self, fed: Fed, first: int, end: int, strict: bool) -> Breach | None:
        if end <= first + 1:
            return self._breach_at(fed, first, strict) if first < end else None
        if self._is_clear(fed, first, end, strict):
            return None
        middle = (first + end) // 2
        return self._first(fed, first, middle, strict) or self._first(fed, middle, end, strict)

    def _breach_at(self, fed: Fed, moment: int, strict: bool) -> Breach | None:
        for heavy in (True,) if self._heavy_is_worst else (True, False):
            loading = self.corner(moment, moment + 1, heavy, heavy)
            if (flow := self._flow(fed, loading)) is None:
                return Breach(moment, None)
            if strain := self._strain(flow, loading, strict):
                return Breach(moment, strain)
        return None

    def _strain(self, flow: Flow, loading: Loading, strict: bool) -> Strain | None:
        """Where the flow is beyond a limit, and further than it would be anyway."""
        if self._base(strict).strain(flow).excess <= ROUNDING:
            return None
        sections = self._gauges.section[flow.gauges[self._beyond(flow, flow.values, flow.values, strict)]]
        strain = self._allowed(loading, sections, strict).strain(flow)
        return strain if strain.excess > ROUNDING else None

    def _is_clear(self, fed: Fed, first: int, end: int, strict: bool) -> bool:
        if (key := (fed.key, first, end, strict)) not in self._cleared:
            self._cleared[key] = all(self._corners_pass(fed, first, end, strict))
        return self._cleared[key]

    def _corners_pass(self, fed: Fed, first: int, end: int, strict: bool) -> Iterator[bool]:
        """Voltages lie between those of the heavy and the light corner. Currents may be greatest at a mixed one."""

        def passes(flow: Flow | None, loading: Loading, growth: float = 0.0, step_pu: Floats | float = 0.0) -> bool:
            if flow is None:
                return False
            if not (growth or np.any(step_pu)) and self._base(strict).strain(flow).excess <= ROUNDING:
                return True
            room = np.where(self._gauges.is_voltage[flow.gauges], step_pu, growth * flow.values)
            beyond = self._beyond(flow, flow.values - room, flow.values + room, strict)
            return not beyond.any() or self._is_so_anyway(flow, beyond, loading, (first, end), strict)

        yield passes(heavy := self._flow(fed, self.corner(first, end)), self.corner(first, end))
        if self._heavy_is_worst or heavy is None:
            return
        if (light := self._flow(fed, lightest := self.corner(first, end, False, False))) is None:
            yield False
            return
        # At constant power, a current is greater where the rest of the network pulls the voltage down.
        is_voltage, spread = self._gauges.is_voltage[heavy.gauges], np.abs(heavy.values - light.values)
        growth = 0.0 if self._slow else float(spread[is_voltage].max())
        # Just before a regulator steps, a voltage may be worse than at a load that has made it step.
        step_pu = np.where(spread > _SAME, self._tap_step_pu if heavy.controls and not self._slow else 0.0, 0.0)
        yield passes(light, lightest, growth, step_pu)
        if step_pu.any():
            yield passes(heavy, self.corner(first, end), 0.0, step_pu)
        most = np.hypot(heavy.values, light.values) * (1 + growth)
        if (most > self._base(strict).high[heavy.gauges])[~is_voltage].any() and not self.timeline.move_as_one(
            first, end
        ):
            for heavy_p in (True, False):
                mixed = self.corner(first, end, heavy_p, not heavy_p)
                yield passes(self._flow(fed, mixed), mixed)

    def _is_so_anyway(self, flow: Flow, beyond: Bools, loading: Loading, span: tuple[int, int], strict: bool) -> bool:
        """Whether the plan has no part in these gauges. On a slow model, a part within the allowance is none."""
        gauges, values = flow.gauges[beyond], flow.values[beyond]
        within = _SAME * np.maximum(values, 1)
        if self._slow:
            if self._strain(flow, loading, strict):
                return False
            if self.timeline.peak_of(*span) is not None:
                return True
            v_pu, share = self._allowance
            within = np.where(self._gauges.is_voltage[gauges], v_pu, share * self._gauges.high[gauges])
        same = np.zeros(len(gauges), np.bool_)
        for reference in self._references(strict):
            theirs = np.full(len(self._gauges.high), np.nan)
            for other in self._reference_flows(reference, loading, self._gauges.section[gauges]):
                theirs[other.gauges] = other.values
            same |= np.abs(theirs[gauges] - values) <= within
            if same.all():
                return True
        return False

    def _beyond(self, flow: Flow, least: Floats, most: Floats, strict: bool) -> Bools:
        base, gauges = self._base(strict), flow.gauges
        return ~((most <= base.high[gauges] + ROUNDING) & (least >= base.low[gauges] - ROUNDING))

    def _base(self, strict: bool) -> AllowedRange:
        return self._gate.allowed_after_the_trip if strict else self._gate.allowed

    def _allowed(self, loading: Loading, sections: Ints, strict: bool) -> AllowedRange:
        references = self._references(strict)
        key = loading.key, strict, *(frozenset(each.source[sections].tolist()) for each in references)
        if key not in self._ranges:
            allowed = self._base(strict)
            for each in references:
                allowed = allowed.inheriting(self._reference_flows(each, loading, sections), each.allowance)
            self._ranges[key] = allowed
        return self._ranges[key]

    def _reference_flows(self, reference: _Reference, loading: Loading, sections: Ints) -> Iterator[Flow]:
        for source in sorted(set(reference.source[sections].tolist()) - {-1, -2}):
            if flow := self._flow(_of(reference, source), loading, reference.cold):
                yield flow

    def _references(self, strict: bool) -> list[_Reference]:
        return self._all_references[:-1] if strict else self._all_references

    @cached_property
    def _all_references(self) -> list[_Reference]:
        """As the gate's, at moment 0. Where switching has begun, the present state comes last."""
        gate, outage = self._gate, self._gate.outage
        now = replace(gate.peak.conditions, controls=gate.controls)
        before = replace(
            gate.settled.conditions, sources_on=gate.prepared.conditions.sources_on, controls=gate.controls
        )
        states = [
            (outage.before, before, self._allowance, False),
            (outage.closed & outage.before, now, self._allowance, True),
        ]
        if not outage.situation.faults:  # on the way back
            states.append(
                (outage.sections.normally_closed, replace(before, sources_on=outage.sources_on), self._allowance, False)
            )
        if outage.live_once_isolated is not outage.live:
            states.append((outage.isolated, now, NO_ALLOWANCE, True))
        if self.has_switched:
            states.append((outage.closed, now, NO_ALLOWANCE, True))
        supplies = [outage.topology.supply(closed, conditions.sources_on) for closed, conditions, _, _ in states]
        return [_Reference(*state, each.source, each.hashes) for state, each in zip(states, supplies, strict=True)]

    @cached_property
    def _tap_step_pu(self) -> float:
        return max((abs(unit.tap_step_pu) for unit in self._gate.prepared.grid.regulators.values()), default=0.0)

    def _flow(self, fed: Fed, loading: Loading, cold: bool = True) -> Flow | None:
        """None if it diverges."""
        scale = loading.load_scale if cold else loading.warm_scale
        if (key := (fed.key, loading.key, scale is loading.warm_scale)) not in self._flows:
            gate, at_first, started = self._gate, fed.conditions, time.perf_counter()
            generating = gate.prepared.conditions.generating if loading.reconnected else at_first.generating
            conditions = Conditions(
                scale, generating, at_first.sources_on, at_first.setpoints, at_first.controls, loading.factors
            )
            try:
                self._flows[key] = gate.prepared.model.solve(fed.closed, conditions, fed.source)
            except DivergedError:
                self._flows[key] = None
            gate.solving_s += time.perf_counter() - started
        return self._flows[key]


def _fed(closed: Bools, source: int, conditions: Conditions, hashed: int) -> Fed:
    settings = repr((conditions.setpoints, conditions.controls)) if conditions.setpoints or conditions.controls else ""
    return Fed(closed, source, conditions, (source, hashed, settings, conditions.generating.tobytes()))


def _of(reference: _Reference, source: int) -> Fed:
    return _fed(reference.closed, source, reference.conditions, int(reference.hashes[source]))
