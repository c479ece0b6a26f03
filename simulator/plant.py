"""The electrical state of a network: what is closed, what is live, and what load each section would draw."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from restorer.arrays import Bools, Floats
from restorer.flow.full_model import Conditions
from restorer.network.clock import DAY_S
from restorer.network.profiles import Factors
from restorer.network.sections import Sections
from simulator.clock import Clock

GENERATOR_WAIT_S = 300.0  # from the return of supply until a tripped generator reconnects


@dataclass(frozen=True)
class PlantState:
    """All that a power flow needs, at one moment."""

    closed: Bools
    conditions: Conditions


class Plant:
    def __init__(self, sections: Sections, clock: Clock, time_s: Callable[[], float]) -> None:
        """`time_s` gives the seconds since 1970 that the profiles follow."""
        self.sections, self._clock, self.time_s = sections, clock, time_s
        self._factors: Factors | None = None
        self._factors_until_s = -math.inf
        self.closed = sections.closed_now.copy()
        self.sources_on = np.ones(len(sections.of_source), np.bool_)
        self.setpoints: dict[str, float] = {}
        self.load_factor = 1.0
        self.live: Bools = sections.supply(self.closed) >= 0
        self._changed_s = np.full(len(sections), -GENERATOR_WAIT_S)  # when each section last went dark or live
        self._cold_then = np.zeros(len(sections))

    def set_switch(self, switch: int, closed: bool) -> None:
        if self.closed[switch] != closed:
            self.closed[switch] = closed
            self._settle()

    def set_source(self, source: int, on: bool) -> None:
        if self.sources_on[source] != on:
            self.sources_on[source] = on
            self._settle()

    def state(self) -> PlantState:
        generating = self.live & (self._clock.now_s - self._changed_s >= GENERATOR_WAIT_S)
        load_scale = self.load_scale(self.load_factor)
        conditions = Conditions(load_scale, generating, self.sources_on.copy(), {**self.setpoints})
        return PlantState(self.closed.copy(), replace(conditions, factors=self.factors()))

    def normal_state(self) -> PlantState:
        """The network with every switch in its normal position, at the present load."""
        conditions = Conditions.normal(self.sections)
        conditions.load_scale[:] = self.load_factor
        return PlantState(self.sections.normally_closed, replace(conditions, factors=self.factors()))

    def factors(self) -> Factors | None:
        """The same object until a profile takes its next step."""
        if self.sections.network.profiles and (now_s := self.time_s()) >= self._factors_until_s:
            profiles = self.sections.profiles
            self._factors = profiles.at(now_s)
            self._factors_until_s = profiles.changes(now_s, now_s + DAY_S).min(initial=now_s + DAY_S)
        return self._factors

    def load_scale(self, load_factor: float) -> Floats:
        return load_factor * (1 + self._cold())

    def feed(self, section: int) -> tuple[list[int], int]:
        """The switches from a live section back to its source, nearest first, and that source."""
        source_at = {int(at): source for source, at in enumerate(self.sections.of_source) if self.sources_on[source]}
        reached = {}
        for here, switch, previous in self.sections.walk(self.closed, [section]):
            reached[here] = switch, previous
            if here in source_at:
                break
        source, path = source_at[here], []
        while here != section:
            switch, here = reached[here]
            path.append(switch)
        return path[::-1], source

    def island(self, section: int) -> frozenset[int]:
        return frozenset(reached for reached, _, _ in self.sections.walk(self.closed, [section]))

    def _settle(self) -> None:
        live = self.sections.supply(self.closed, self.sources_on) >= 0
        changed = live != self.live
        self._cold_then[changed] = self._cold()[changed]
        self._changed_s[changed] = self._clock.now_s
        self.live = live

    def _cold(self) -> Floats:
        """The share by which cold load exceeds normal. It builds while dark, and fades as fast once live."""
        cold_load = self.sections.network.cold_load
        if cold_load is None:
            return self._cold_then
        goal = np.where(self.live, 0.0, cold_load.max_factor - 1)
        left: Floats = np.exp((self._changed_s - self._clock.now_s) / (60 * cold_load.time_constant_min))
        return goal + (self._cold_then - goal) * left
