"""Scale each feeder's loads, as their profiles give them, to its measurements."""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from restorer.agent.evidence.points import LATE_S
from restorer.agent.evidence.records import LoadSample
from restorer.agent.evidence.tables import Table
from restorer.arrays import Bools, Floats, Ints
from restorer.errors import DivergedError
from restorer.flow.full_model import Conditions, Flow
from restorer.network.clock import HOUR_S
from restorer.planning.lookahead.timeline import units_of
from restorer.planning.planner import Planner
from restorer.wire.messages import Measurement

# Outside this range a reading is of an open feeder or of fault current, and says nothing of load.
_PLAUSIBLE = (0.02, 4.0)
_SAMPLES_KEPT = 8
_ALIKE = 0.99


class _Feeder(NamedTuple):
    """What a switch feeds, and what the model expects it to carry."""

    sections: tuple[str, ...]
    members: list[int]
    load_kw: float  # as written
    loss_share: float  # of the load, at the model's size; losses grow with its square
    kw_per_a: float


class Loads:
    def __init__(self, planner: Planner, max_age_s: float, kept: Table[tuple[LoadSample, ...]]) -> None:
        self._sections, self._model, self._max_age_s = planner.sections, planner.model, max_age_s
        network, count = planner.network, len(planner.sections)
        self._load_kvar = np.bincount(self._sections.of_load, [load.q_kvar for load in network.loads], count)
        self._units = units_of(self._sections)
        self._generation_kw = self._units.generation_kw
        self._powers: tuple[Floats, Floats] = self._sections.net_kw, self._generation_kw.astype(np.float64)
        self._powers_span = (0.0, 0.0) if network.profiles else (-math.inf, math.inf)
        self.settled: dict[int, LoadSample] = {}  # by switch: its last sample, if surely of the network as it stands
        self._as_read: dict[int, LoadSample] = {}  # by switch: its last sample, before any doubt has raised it
        self._samples: dict[int, deque[LoadSample]] = defaultdict(lambda: deque(maxlen=_SAMPLES_KEPT))
        self._kept = kept
        self._usual: dict[int, tuple[str, ...]] = {}
        for id, samples in kept.items():
            self._samples[network.switch_index[id]].extend(samples)
        self._feeders: dict[int, _Feeder | None] = {}
        self._doubted_until = 0.0
        gauges, index = self._model.gauges, network.switch_index
        self._gauges: dict[int, list[int]] = defaultdict(list)
        for gauge, (kind, element) in enumerate(zip(gauges.kind, gauges.element, strict=True)):
            if kind == "switch":
                self._gauges[index[element]].append(gauge)

    def forget_topology(self, now: float) -> None:
        self._feeders.clear()
        self.settled.clear()
        self.doubt_until(now)

    def forget_since(self, time: float, ends: Collection[str]) -> None:
        """A switch with these ends may have been closed since then, and its current would pass for growth.

        Too much load is not safe either: a limit that it seems to break would count as inherited.
        """
        for samples in self._samples.values():
            while len(samples) > 1 and samples[-1].at > time and any(end in samples[-1].sections for end in ends):
                samples.pop()

    def doubt_since(self, time: float, ends: Collection[str]) -> None:
        """A switch with these ends may have been open since then, so its feeder's readings cannot lower the load."""
        for samples in self._samples.values():
            for number, sample in enumerate(list(samples)):
                if sample.at > time and any(end in sample.sections for end in ends):
                    before = samples[number - 1].scale if number else 1.0
                    samples[number] = replace(sample, scale=max(sample.scale, before))

    def doubt_until(self, time: float) -> None:
        """A reading from before then may be of a smaller feeder than the present one, so it cannot lower the load."""
        self._doubted_until = max(self._doubted_until, time)

    def measure(
        self, switch: int, reading: Measurement, at: float, now: float, topology: Callable[[], tuple[Bools, Ints]]
    ) -> None:
        """`topology` gives the closed switches, and each section's source."""
        if switch not in self._feeders:
            self._feeders[switch] = self._feeder(switch, *topology())
        feeder, samples = self._feeders[switch], self._samples[switch]
        # One that seems no newer than the last may be from a clock that was set back. It can only raise the load.
        behind = bool(samples) and at <= samples[-1].at
        if feeder is None or (behind and now < self._doubted_until + LATE_S):
            return
        at = samples[-1].at if behind else at
        load_kw, generation_kw = (float(each[feeder.members].sum()) for each in self._powers_at(at))
        if load_kw <= 0:
            return
        if reading.p_kw is None:
            # A current has no direction, so take the one that means more load.
            through_kw = (reading.current_a or 0.0) * feeder.kw_per_a
        else:
            through_kw = reading.p_kw if generation_kw else abs(reading.p_kw)
        with_losses = max(0.0, through_kw + generation_kw) / feeder.load_kw
        scale = 2 * with_losses / (1 + math.sqrt(1 + 4 * feeder.loss_share * with_losses)) * feeder.load_kw / load_kw
        if _PLAUSIBLE[0] <= scale <= _PLAUSIBLE[1]:
            device, usual = self._sections.network.switches[switch], set(self._usually_fed(switch))
            self._as_read[switch] = LoadSample(at, scale, feeder.sections, device.kind == "breaker")
            if at >= self._doubted_until + LATE_S and not behind:
                self.settled[switch] = self._as_read[switch]
            if set(feeder.sections) != usual:
                # A missed report of a switch would make the load look light, so it cannot fall until all is normal.
                scale = max([scale, *[each.scale for each in samples if set(each.sections) == usual][-1:]])
            if at < self._doubted_until or behind:
                scale = max(scale, samples[-1].scale if samples else 1.0)
            samples.append(
                LoadSample(at, math.ceil(round(1000 * scale, 1)) / 1000, feeder.sections, device.kind == "breaker")
            )
            self._keep(device.id, samples[-1])

    def scale(self, before: float) -> dict[str, float]:
        """By section, from the head of its feeder: the nearest measured breaker, or else the first measured switch."""
        latest = {
            switch: sample
            for switch, samples in self._samples.items()
            for sample in samples
            if before - self._max_age_s <= sample.at <= before
        }
        return self._spread(latest)

    def as_last_read(self) -> dict[str, float]:
        """By section. Unlike `scale`, it may be too low."""
        return self._spread(self._as_read)

    def _spread(self, samples: dict[int, LoadSample]) -> dict[str, float]:
        """A section that was dark at the time goes with the feeder that normally has it."""
        usual = [replace(sample, sections=self._usually_fed(switch)) for switch, sample in samples.items()]
        return _by_section(usual) | _by_section(samples.values())

    def growth(self, near: Collection[str], expected: Callable[[str], float], now: float) -> dict[str, float]:
        """By section of the feeders that reach these sections: the load as measured now, over that of `expected`."""
        index, load_kw, found = self._sections.index, self._powers_at(now)[0], []
        for sample in self.settled.values():
            if sample.at >= now - self._max_age_s and any(name in near for name in sample.sections):
                kw = load_kw[[index[name] for name in sample.sections]]
                if (expected_kw := float(kw @ [expected(name) for name in sample.sections])) > 0:
                    found.append(replace(sample, scale=sample.scale * float(kw.sum()) / expected_kw))
        return _by_section(found)

    def _powers_at(self, at: float) -> tuple[Floats, Floats]:
        """By section, the load and the generation that the profiles give."""
        if not self._powers_span[0] <= at < self._powers_span[1]:
            sections, units, count = self._sections, self._units, len(self._sections)
            factors, changes = sections.profiles.at(at), sections.profiles.changes(at, at + HOUR_S)
            load_kw = np.bincount(sections.of_load, units.load_kw * factors.load_p, count)
            generation_kw = np.bincount(units.generator_section, units.generator_kw * factors.generator_p, count)
            self._powers = load_kw.astype(np.float64), generation_kw.astype(np.float64)
            self._powers_span = at, float(changes[0]) if len(changes) else at + HOUR_S
        return self._powers

    def _usually_fed(self, switch: int) -> tuple[str, ...]:
        if switch not in self._usual:
            sections = self._sections
            beyond = self._beyond(switch, sections.normally_closed, sections.of_source.tolist())
            self._usual[switch] = tuple(sections.names[section] for section in beyond)
        return self._usual[switch]

    def _beyond(self, switch: int, closed: Bools, starts: list[int]) -> list[int]:
        beyond: dict[int, None] = {}
        for section, via, above in self._sections.walk(closed, starts):
            if via == switch or above in beyond:
                beyond[section] = None
        return list(beyond)

    def _keep(self, switch: str, new: LoadSample) -> None:
        """For a restart. Writing every sample would cost too much, so the one kept may be a little high, never low."""
        last = self._kept.get(switch, ())[-1:]
        for old in last:
            alike = old.sections == new.sections and _ALIKE * old.scale <= new.scale <= old.scale
            if alike and new.at < old.at + self._max_age_s / 10:
                return
        self._kept[switch] = (*last, new)

    def _feeder(self, switch: int, closed: Bools, supply: Ints) -> _Feeder | None:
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
        return _Feeder(tuple(sections.names[s] for s in members), members, load_kw, loss_share, kw_per_a)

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


def _by_section(samples: Iterable[LoadSample]) -> dict[str, float]:
    heads_last = sorted(samples, key=lambda s: (s.breaker, -len(s.sections) if s.breaker else len(s.sections)))
    return {name: sample.scale for sample in heads_last for name in sample.sections}
