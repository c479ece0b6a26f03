"""From what is known to where planning starts: what has tripped, what is faulted, and what may be operated."""

from collections.abc import Iterable, Mapping

import numpy as np

from restorer.arrays import Bools, Floats
from restorer.errors import InputError
from restorer.network.sections import Sections
from restorer.planning.lookahead.timeline import Timeline
from restorer.planning.topology import Topology
from restorer.plans import Options, Position, Situation


class Devices:
    """What each switch can do, as arrays."""

    def __init__(self, sections: Sections) -> None:
        switches = sections.network.switches
        self.ids = [switch.id for switch in switches]
        self.operable: Bools = np.array([switch.operable for switch in switches], np.bool_)
        self.remote: Bools = np.array([switch.remote for switch in switches], np.bool_)
        self.load_break: Bools = np.array([switch.load_break for switch in switches], np.bool_)
        self.protective: Bools = np.array([switch.protective for switch in switches], np.bool_)
        self.ends: list[list[int]] = sections.switch_ends.tolist()
        self.normally_dark = set(np.flatnonzero(sections.supply(sections.normally_closed) < 0).tolist())


class Outage:
    """A switch of unknown position is taken to stand as in the network; the gate tries it the other way too."""

    def __init__(self, topology: Topology, devices: Devices, situation: Situation, options: Options) -> None:
        self.topology, self.devices, self.situation = topology, devices, situation
        sections = self.sections = topology.sections
        self.faulted = {sections.locate(fault) for fault in situation.faults}
        self.closed = self._positions(situation.switches)
        self.unknown = {sections.switch(name) for name, at in situation.switches.items() if at == "unknown"}
        self.sources_on = self._sources_on(situation.lost_sources)
        self.supply = topology.supply(self.closed, self.sources_on)
        self.before = self._before_the_fault() if situation.before is None else self._positions(situation.before)
        self.tripped: list[int] = []
        self.perhaps_tripped: set[int] = set()  # the fault reaches these only through a switch of unknown position
        self._trip()
        self.work = {sections.locate(place) for place in situation.work}
        self.faulted |= self.work  # isolated like a fault, but live until then
        self.live: Bools = self.supply.source >= 0

        self.locked = ~devices.operable | (options.remote_only & ~devices.remote)
        self.locked[[*self.unknown, *map(sections.switch, situation.locked)]] = True
        self._lock_whole_gangs()
        self.zone = self._grow_zone()
        self.isolation = self._isolation()
        # Round planned work there is no hurry, and load is moved first.
        self.urgent_isolation = [switch for switch in self.isolation if not self._only_for_work(switch)]
        self.isolated = self.closed.copy()
        self.isolated[self.isolation] = False
        self.live_once_isolated = self.live
        if self.live[list(self.zone)].any():
            self.live_once_isolated = topology.supply(self.isolated, self.sources_on).source >= 0
        # A source that is reported lost may come back by itself, so nothing may feed its section meanwhile.
        may_return = {int(sections.of_source[sections.network.source_index[name]]) for name in situation.lost_sources}
        asked = {sections.locate(place) for place in situation.keep_dark}
        self.dead_before = self._dead_before() - asked - self.zone
        self.kept_dark = (asked | may_return | self.dead_before) - self.zone
        # The sections whose load is this incident's to answer for.
        self.counted = np.ones(len(sections), np.bool_)
        if situation.territory is not None:
            self._keep_to(situation.territory)
        self.counted[list(self.faulted)] = False
        if options.manual_radius is not None:
            self._lock_far_manual_switches(options.manual_radius)

        self.load_scale = self._by_section(situation.load_scale, 1.0)
        # Where generators have tripped, and load comes back cold.
        self.lost_supply = ~self.live
        self.lost_supply[[self._section(name) for name in situation.dark_minutes]] = True
        self.peak_scale = self.load_scale
        if cold := sections.network.cold_load:
            warmed_off = 1 - np.exp(-self._by_section(situation.dark_minutes, 0.0) / cold.time_constant_min)
            self.peak_scale = self.load_scale * (1 + (cold.max_factor - 1) * warmed_off)
        at, scales = situation.at, (self.load_scale, self.peak_scale)
        self.timeline: Timeline | None = Timeline(sections, situation, at, scales) if at else None
        self.factors = self.timeline.loading(0, 1).factors if self.timeline else None
        load_kw, priority_kw = sections.load_kw * self.load_scale, sections.priority_kw * self.load_scale
        if self.timeline:
            load_kw, priority_kw = self.timeline.mean_kw(0, self.timeline.hold_s)
        self.load_kw: Floats = load_kw * self.counted
        self.weighted_kw: Floats = self.load_kw + (options.priority_weight - 1) * (priority_kw * self.counted)

    def zone_boundary(self) -> list[int]:
        """The switches between the zone and the rest, open or closed."""
        boundary = self.sections.boundary
        return sorted(switch for section in self.zone for switch, other in boundary[section] if other not in self.zone)

    def require_radial(self) -> None:
        if self.supply.loops and (findings := self.topology.radial_findings(self.closed, self.sources_on, self.supply)):
            raise InputError(f"the given switch positions are not radial: {findings[0]}")

    def out_of_reach(self, passable: Bools) -> list[int]:
        """The counted dark sections that no path over these switches joins to a live one."""
        live, boundary = self.live_once_isolated, self.sections.boundary
        dark = set((~live & self.counted).nonzero()[0].tolist())
        queue = [s for s in dark if any(passable[switch] and live[other] for switch, other in boundary[s])]
        dark.difference_update(queue)
        for section in queue:
            reached = {other for switch, other in boundary[section] if other in dark and passable[switch]}
            dark -= reached
            queue += reached
        return list(dark)

    def _dead_before(self) -> set[int]:
        """Sections that are dark in the normal state, and were before the fault. Nobody has told us why."""
        sections = self.sections
        wanted = [sections.locate(place) for place in self.situation.energise]
        if not self.devices.normally_dark:
            return set()
        fed_before = self.topology.supply(self.before, np.ones_like(self.sources_on)).source >= 0
        dead = {section for section in self.devices.normally_dark if not (fed_before[section] or self.live[section])}
        return dead - {section for section, _, _ in sections.walk(self.closed, dead.intersection(wanted))}

    def _lock_whole_gangs(self) -> None:
        """A bank moves whole or not at all, and a closed switch that cannot move makes it idle to open its pair."""
        for switches, is_bank in self.sections.gangs:
            if any(self.locked[switch] and (is_bank or self.closed[switch]) for switch in switches):
                self.locked[list(switches)] = True

    def _positions(self, switches: Mapping[str, Position]) -> Bools:
        closed = self.sections.closed_now.copy()
        for name, position in switches.items():
            switch = self.sections.switch(name)
            closed[switch] = closed[switch] if position == "unknown" else position == "closed"
        return closed

    def _sources_on(self, lost: frozenset[str]) -> Bools:
        network = self.sections.network
        on = np.ones(len(network.sources), np.bool_)
        for name in lost:
            if name not in network.source_index:
                raise InputError(f"{network.name} has no source {name!r}")
            on[network.source_index[name]] = False
        return on

    def _before_the_fault(self) -> Bools:
        """Close again the protective devices that stand open between a source and each dark fault.

        Where two such ways lead to a fault, neither is taken: a wrong guess would excuse limits that were never broken.
        """
        sections, live, before = self.sections, self.supply.source >= 0, self.closed.copy()
        passable = self.closed | (self.devices.protective & sections.normally_closed)
        for fault in (fault for fault in self.faulted if not live[fault]):
            path: dict[int, list[int]] = {fault: []}
            ways, queue = set[tuple[int, ...]](), [fault]
            for section in queue:
                for switch, other in sections.boundary[section]:
                    if passable[switch] and live[other]:
                        ways.add((*path[section], *sections.gang(switch)))
                    elif passable[switch] and other not in path:
                        path[other] = [*path[section], *sections.gang(switch)]
                        queue.append(other)
            if len(ways) == 1:
                before[[switch for switch in ways.pop() if passable[switch]]] = True
        return before

    def _trip(self) -> None:
        """Open the nearest protective device above each fault that is fed. With none, the source is lost."""
        while fed := [fault for fault in sorted(self.faulted) if self.supply.source[fault] >= 0]:
            for section in fed:
                surely_fed = True
                while (switch := int(self.supply.via[section])) >= 0 and not self.devices.protective[switch]:
                    section, surely_fed = int(self.supply.above[section]), surely_fed and switch not in self.unknown
                if switch >= 0 and not surely_fed:
                    self.perhaps_tripped.add(switch)
                if switch < 0:
                    self.sources_on[self.supply.source[section]] = False
                elif self.closed[switch]:
                    self.closed[switch] = False
                    self.tripped.append(switch)
            self.supply = self.topology.supply(self.closed, self.sources_on)

    def _grow_zone(self) -> set[int]:
        """The faulted sections, and all that lies beyond switches that may be closed and cannot be opened."""
        held_up = self.sections.of_source[self.sources_on]
        zone, queue = set(self.faulted), list(self.faulted)
        for section in queue:
            for switch, other in self.sections.boundary[section]:
                under_load = self.live[section] and not self.devices.load_break[switch]
                stuck = switch in self.unknown or (self.closed[switch] and (self.locked[switch] or under_load))
                if stuck and other in held_up:
                    # No switching makes a source's own section dark, and the source would not be up if it fed a fault.
                    self.unknown.discard(switch)
                    self.locked[switch] = True
                elif stuck and other not in zone:
                    zone.add(other)
                    queue.append(other)
        return zone

    def _isolation(self) -> list[int]:
        """The closed switches round the zone, and, where they can be opened, round each fault inside it."""
        sections = self.sections
        located = {sections.locate(fault) for fault in self.situation.faults if fault not in self.situation.suspected}
        located |= self.work
        switches = {
            switch
            for section in self.zone
            for switch, other in sections.boundary[section]
            if self.closed[switch] and not self.locked[switch] and (other not in self.zone or section in located)
        }
        return sorted(switches)

    def _only_for_work(self, switch: int) -> bool:
        if not self.work:
            return False
        faults = {self.sections.locate(fault) for fault in self.situation.faults}
        return not faults or self.zone.intersection(self.devices.ends[switch]) <= self.work - faults

    def _keep_to(self, territory: Iterable[str]) -> None:
        ours = np.zeros_like(self.locked)
        ours[[*self.isolation, *map(self.sections.switch, territory)]] = True
        self.locked |= ~ours
        self.counted[:] = False
        self.counted[[*self.sections.switch_ends[ours].ravel(), *self.zone]] = True

    def _lock_far_manual_switches(self, radius: int) -> None:
        near, front = np.zeros_like(self.locked), self.zone
        for _ in range(radius + 1):
            links = [link for section in front for link in self.sections.boundary[section] if not near[link[0]]]
            near[[switch for switch, _ in links]] = True
            front = {other for _, other in links}
        self.locked |= ~(near | self.devices.remote)

    def _by_section(self, values: Mapping[str, float], default: float) -> Floats:
        array = np.full(len(self.sections), default)
        array[[self._section(name) for name in values]] = list(values.values())
        return array

    def _section(self, name: str) -> int:
        if name not in self.sections.index:
            raise InputError(f"{self.sections.network.name} has no section {name!r}")
        return self.sections.index[name]
