"""What a meter's reading says of the load beyond its switch, as a multiple of what the profiles give."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from restorer.arrays import Bools, Floats, Ints
from restorer.errors import DivergedError
from restorer.flow.full_model import Conditions, Flow
from restorer.network.clock import HOUR_S
from restorer.planning.lookahead.timeline import units_of
from restorer.planning.planner import Planner
from restorer.wire.messages import Measurement

# Outside this range a reading is of an open feeder or of fault current, and says nothing of load.
_PLAUSIBLE = (0.02, 4.0)


class Feeder(NamedTuple):
    """What a switch feeds, and what the model expects it to carry."""

    sections: tuple[str, ...]
    members: list[int]
    load_kw: float  # as written
    loss_share: float  # of the load, at the model's size; losses grow with its square
    kw_per_a: float
    inside: frozenset[str]  # the switches between its sections
    border: frozenset[str]  # those that lead out of it, but for the meter's own


class Meters:
    def __init__(self, planner: Planner) -> None:
        self._sections, self._model = planner.sections, planner.model
        network, count = planner.network, len(planner.sections)
        self._load_kvar = np.bincount(self._sections.of_load, [load.q_kvar for load in network.loads], count)
        self._units = units_of(self._sections)
        self._generation_kw = self._units.generation_kw
        self._powers: tuple[Floats, Floats] = self._sections.net_kw, self._generation_kw.astype(np.float64)
        self._powers_span = (0.0, 0.0) if network.profiles else (-math.inf, math.inf)
        self._usual: dict[str, tuple[str, ...]] = {}
        self._feeders: dict[str, Feeder | None] = {}
        gauges, index = self._model.gauges, network.switch_index
        self._gauges: dict[int, list[int]] = defaultdict(list)
        for gauge, (kind, element) in enumerate(zip(gauges.kind, gauges.element, strict=True)):
            if kind == "switch":
                self._gauges[index[element]].append(gauge)

    def forget_topology(self) -> None:
        self._feeders.clear()

    def feeder(self, switch: str, topology: Callable[[], tuple[Bools, Ints]]) -> Feeder | None:
        """`topology` gives the closed switches, and each section's source. None if a reading would say nothing."""
        if switch not in self._feeders:
            self._feeders[switch] = self._feeder(self._sections.network.switch_index[switch], *topology())
        return self._feeders[switch]

    def scale(self, feeder: Feeder, reading: Measurement, at: float) -> float | None:
        """Rounded up. None if it is not plausible."""
        load_kw, generation_kw = (float(each[feeder.members].sum()) for each in self.powers_at(at))
        if load_kw <= 0:
            return None
        if reading.p_kw is None:
            # A current has no direction, so take the one that means more load.
            through_kw = (reading.current_a or 0.0) * feeder.kw_per_a
        else:
            through_kw = reading.p_kw if generation_kw else abs(reading.p_kw)
        with_losses = max(0.0, through_kw + generation_kw) / feeder.load_kw
        scale = 2 * with_losses / (1 + math.sqrt(1 + 4 * feeder.loss_share * with_losses)) * feeder.load_kw / load_kw
        return math.ceil(round(1000 * scale, 1)) / 1000 if _PLAUSIBLE[0] <= scale <= _PLAUSIBLE[1] else None

    def powers_at(self, at: float) -> tuple[Floats, Floats]:
        """By section, the load and the generation that the profiles give."""
        if not self._powers_span[0] <= at < self._powers_span[1]:
            sections, units, count = self._sections, self._units, len(self._sections)
            factors, changes = sections.profiles.at(at), sections.profiles.changes(at, at + HOUR_S)
            load_kw = np.bincount(sections.of_load, units.load_kw * factors.load_p, count)
            generation_kw = np.bincount(units.generator_section, units.generator_kw * factors.generator_p, count)
            self._powers = load_kw.astype(np.float64), generation_kw.astype(np.float64)
            self._powers_span = at, float(changes[0]) if len(changes) else at + HOUR_S
        return self._powers

    def usually_fed(self, switch: str) -> tuple[str, ...]:
        if switch not in self._usual:
            sections, number = self._sections, self._sections.network.switch_index[switch]
            beyond = self._beyond(number, sections.normally_closed, sections.of_source.tolist())
            self._usual[switch] = tuple(sections.names[section] for section in sorted(beyond))
        return self._usual[switch]

    def _beyond(self, switch: int, closed: Bools, starts: list[int]) -> list[int]:
        beyond: dict[int, None] = {}
        for section, via, above in self._sections.walk(closed, starts):
            if via == switch or above in beyond:
                beyond[section] = None
        return list(beyond)

    def _feeder(self, switch: int, closed: Bools, supply: Ints) -> Feeder | None:
        sections = self._sections
        source = int(supply[sections.switch_ends[switch, 0]])
        if source < 0 or not closed[switch]:
            return None
        members = self._beyond(switch, closed, [int(sections.of_source[source])])
        load_kw, generation_kw = float(sections.net_kw[members].sum()), float(self._generation_kw[members].sum())
        if load_kw <= 0 or self._is_in_a_loop(members, closed):
            return None
        network = sections.network
        kv = network.buses[network.bus_index[network.switches[switch].from_bus]].kv
        kw_per_a = math.sqrt(3) * kv * load_kw / math.hypot(load_kw, self._load_kvar[members].sum())
        loss_share = 0.0
        # Without a power flow, losses count as load, which errs on the safe side.
        if not (generation_kw or self._model.slow):
            loaded, idle = self._flow(source, closed, members), self._flow(source, closed, [])
            if loaded and idle:
                loss_share = max(0.0, loaded.losses_kw - idle.losses_kw) / load_kw
                amps = loaded.values[np.isin(loaded.gauges, self._gauges[switch])]
                if len(amps) and amps.max() > 0:
                    kw_per_a = load_kw * (1 + loss_share) / float(amps.max())
        ends_within = np.isin(sections.switch_ends, members).sum(axis=1)
        ends_within[switch] = 0
        inside, border = (frozenset(network.switches[s].id for s in np.flatnonzero(ends_within == n)) for n in (2, 1))
        names = tuple(sections.names[s] for s in sorted(members))
        return Feeder(names, members, load_kw, loss_share, kw_per_a, inside, border)

    def _is_in_a_loop(self, members: list[int], closed: Bools) -> bool:
        """More than one way leads in, as when an opening is yet to be heard of. A meter then shows an unknown share."""
        ends = self._sections.switch_ends[closed]
        inside = np.isin(ends, members)
        ways_in = np.unique(np.sort(ends[inside[:, 0] != inside[:, 1]], axis=1), axis=0)
        return len(ways_in) > 1 or not set(members).isdisjoint(self._sections.of_source.tolist())

    def _flow(self, source: int, closed: Bools, loaded: list[int]) -> Flow | None:
        """With load on these sections alone."""
        scale = np.zeros(len(self._sections))
        scale[loaded] = 1.0
        try:
            return self._model.solve(closed, replace(Conditions.normal(self._sections), load_scale=scale), source)
        except DivergedError:
            return None
