"""Whether a grid-forming unit can carry some sections: a quick estimate, and the full model's verdict."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from restorer.arrays import Bools, Complexes, Floats
from restorer.errors import DivergedError
from restorer.flow.full_model import Conditions
from restorer.flow.islanded import IslandModel
from restorer.network.clock import HOUR_S
from restorer.network.model import AtBus, Generator
from restorer.network.profiles import Factors, Profiles
from restorer.network.sections import buses_of
from restorer.planning.allowed_range import ROUNDING
from restorer.planning.gate import Gate
from restorer.plans import DEFAULT_HOLD_HOURS

_IF_UNKNOWN = 1.15


class Duty(NamedTuple):
    """What an island asks of its unit, by the full model."""

    peak_kva: float
    energy_kwh: float
    losses_kw: float
    v_min_pu: float


class TooMuch(NamedTuple):
    """Why the full model refuses an island."""

    share: float  # of what the unit or a conductor can bear
    section: int | None = None  # where a voltage is out of limits


def rating_kva(unit: Generator) -> float:
    return unit.rating_kva or max(abs(unit.p_kw), unit.p_max_kw or 0)


class Carrying:
    """Following units are off as the island starts. After that they count only as far as a profile says."""

    def __init__(self, gate: Gate, model: IslandModel) -> None:
        self._gate, self._model, self._outage = gate, model, gate.outage
        sections, situation = gate.outage.sections, gate.outage.situation
        self._network = network = sections.network
        self.section_of_unit = sections.of_bus[buses_of(network, network.generators)]
        self._following = np.array([not unit.grid_forming for unit in network.generators], np.bool_)
        self._counted = self._following & np.array([bool(u.profile and situation.at) for u in network.generators], bool)
        self._periods = list(self._periods_of_the_hold())
        self._hours = np.array([hours for hours, _ in self._periods])
        self.demand_kva: Complexes = self._demand_kva()
        cold_hours = network.cold_load.time_constant_min / 60 if network.cold_load else 0.0
        self._cold_kwh: Floats = (gate.outage.peak_scale - gate.outage.load_scale) * sections.load_kw * cold_hours

    def start_kva(self, unit: int, demand_kva: Complexes) -> float:
        """Of the heaviest phase, times the unit's phases. It only grows as sections are added."""
        return float(np.abs(demand_kva[0]).max()) * len(self._network.generators[unit].phases)

    def may_fit(self, unit: int, demand_kva: Complexes) -> bool:
        """Losses left out."""
        own = self._network.generators[unit]
        energy_kwh = np.maximum(demand_kva[1:].real.sum(axis=1), 0) @ self._hours
        return bool(np.abs(demand_kva).max() * len(own.phases) <= rating_kva(own) and energy_kwh <= _energy_kwh(own))

    def duty(self, unit: int, members: list[int], closed: Bools, setpoints: dict[str, float]) -> Duty | TooMuch:
        own, allowed = self._network.generators[unit], self._gate.allowed
        flows, energy_kwh = [], float(self._cold_kwh[members].sum())
        for hours, conditions in self._cases(members, setpoints):
            try:
                flow, unit_kva, unit_kw = self._model.solve_island(closed, conditions, unit)
            except DivergedError:
                return TooMuch(_IF_UNKNOWN)
            flows.append((unit_kva, flow))
            energy_kwh += max(unit_kw, 0) * hours
            shares = unit_kva / rating_kva(own), unit_kw / (own.p_max_kw or math.inf)
            share = max(*shares, energy_kwh / max(_energy_kwh(own), ROUNDING))
            if (strain := allowed.strain(flow)).excess > ROUNDING:
                if allowed.gauges.is_voltage[strain.gauge]:
                    return TooMuch(max(share, 1), int(allowed.gauges.section[strain.gauge]))
                return TooMuch(max(share, strain.value / strain.limit))
            if share > 1 + ROUNDING:
                return TooMuch(share)
        return Duty(max(kva for kva, _ in flows), energy_kwh, flows[0][1].losses_kw, flows[0][1].v_min_pu)

    def _cases(self, members: list[int], setpoints: dict[str, float]) -> Iterator[tuple[float, Conditions]]:
        """Each with the hours that it lasts."""
        outage = self._outage
        followers = self._following & np.isin(self.section_of_unit, members)
        relied_on, on = (followers & self._counted).any(), np.ones(len(outage.sections), np.bool_)
        held = {**outage.situation.setpoints, **setpoints}
        settled = Conditions(outage.load_scale, on, np.zeros_like(outage.sources_on), held)
        for hours, factors in self._periods:
            if relied_on and factors:
                on_p, on_q = factors.generator_p * self._counted, factors.generator_q * self._counted
                yield hours, replace(settled, factors=replace(factors, generator_p=on_p, generator_q=on_q))
            else:
                yield hours, replace(settled, generating=~on, factors=factors)
        if relied_on or (outage.peak_scale != outage.load_scale).any():
            yield 0, replace(settled, load_scale=outage.peak_scale, generating=~on, factors=self._periods[0][1])
        if (followers & ~self._counted).any():  # not relied on, yet they may run
            yield from ((0, replace(settled, factors=factors)) for _, factors in self._periods)

    def _periods_of_the_hold(self) -> Iterator[tuple[float, Factors | None]]:
        situation = self._outage.situation
        hours = DEFAULT_HOLD_HOURS if situation.hold_hours is None else situation.hold_hours
        if situation.at is None:
            yield hours, None
            return
        profiles = Profiles(self._network)
        from_s = profiles.instant(situation.at)
        begins = [from_s, *profiles.changes(from_s, from_s + hours * HOUR_S).tolist()]
        for begin_s, end_s in zip(begins, [*begins[1:], from_s + hours * HOUR_S], strict=True):
            yield (end_s - begin_s) / HOUR_S, profiles.at(begin_s)

    def _demand_kva(self) -> Complexes:
        """By section, then the start and each period, then phase."""
        network, outage = self._network, self._outage
        demand = np.zeros((len(outage.sections), 1 + len(self._periods), 3), np.complex128)
        of_load = outage.sections.of_load
        load_kva, unit_kva = (
            np.array([(e.p_kw, e.q_kvar) for e in each]).reshape(-1, 2).T
            for each in (network.loads, network.generators)
        )
        load_shares, unit_shares = _phase_shares(network.loads), _phase_shares(network.generators)
        for period, (_, factors) in enumerate(self._periods, 1):
            on_load = (factors.load_p, factors.load_q) if factors else (1, 1)
            drawn = (load_kva[0] * on_load[0] + 1j * load_kva[1] * on_load[1])[:, None] * load_shares
            if period == 1:
                np.add.at(demand[:, 0], of_load, drawn * outage.peak_scale[of_load, None])
            np.add.at(demand[:, period], of_load, drawn * outage.load_scale[of_load, None])
            if factors:
                given = (unit_kva[0] * factors.generator_p + 1j * unit_kva[1] * factors.generator_q) * self._counted
                np.subtract.at(demand[:, period], self.section_of_unit, given[:, None] * unit_shares)
        return demand


def _energy_kwh(unit: Generator) -> float:
    return math.inf if unit.energy_kwh is None else unit.energy_kwh


def _phase_shares(elements: tuple[AtBus, ...]) -> Floats:
    return np.array([[(phase in e.phases) / len(e.phases) for phase in "abc"] for e in elements]).reshape(-1, 3)
