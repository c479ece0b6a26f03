"""Which feeder each section hangs on in one state, and the voltage along a feeder."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from restorer.arrays import Bools, Floats, Ints
from restorer.network.sections import Sections, bus_pairs, buses_of


@dataclass(frozen=True)
class Feeder:
    """What hangs from one switch of a substation. With no `head`, it is the substation itself."""

    name: str
    source: int
    head: int | None


class Feeders:
    def __init__(self, sections: Sections) -> None:
        self._sections, network = sections, sections.network
        ohms = [math.hypot(line.r_ohm, line.x_ohm) for line in network.lines]
        ohms += [0.0] * (len(network.transformers) + len(network.switches))
        switches = [-1] * len(network.branches) + list(range(len(network.switches)))
        self._links: list[list[tuple[int, float, int]]] = [[] for _ in network.buses]
        pairs = bus_pairs(network, network.branches + network.switches).tolist()
        for (a, b), ohm, switch in zip(pairs, ohms, switches, strict=True):
            self._links[a].append((b, ohm, switch))
            self._links[b].append((a, ohm, switch))
        self._source_buses = buses_of(network, network.sources).tolist()
        self._has_lines = np.zeros(len(sections), np.bool_)
        self._has_lines[sections.of_bus[bus_pairs(network, network.lines)[:, 0]]] = True

    def trace(self, closed: Bools, supply: Ints) -> tuple[list[Feeder], Ints]:
        """The feeders, each substation before its own, and each section's place in that list (-1 if dark)."""
        sections, network = self._sections, self._sections.network
        feeders: list[Feeder] = []
        feeder_of = np.full(len(sections), -1, np.int64)
        for source, start in enumerate(sections.of_source.tolist()):
            if supply[start] != source:
                continue
            station = len(feeders)
            feeders.append(Feeder(network.sources[source].id, source, None))
            for section, switch, previous in sections.walk(closed, [start]):
                if previous < 0:
                    feeder_of[section] = station
                elif feeder_of[previous] == station and self._leaves_the_station(closed, section):
                    feeder_of[section] = len(feeders)
                    feeders.append(Feeder(network.switches[switch].id, source, switch))
                else:
                    feeder_of[section] = feeder_of[previous]
        return feeders, feeder_of

    def profile(self, feeder: Feeder, on_it: Bools, closed: Bools, voltages_pu: Floats) -> dict[str, Any] | None:
        """Segments (ohms, pu, ohms, pu) for the sections `on_it`; None if there are none to draw."""
        of_bus = self._sections.of_bus
        queue = [self._source_buses[feeder.source]]
        ohms_at, segments = {queue[0]: 0.0}, []
        for bus in queue:
            for other, ohm, switch in self._links[bus]:
                if other not in ohms_at and (switch < 0 or closed[switch]):
                    ohms_at[other] = ohms_at[bus] + ohm
                    queue.append(other)
                    if on_it[of_bus[other]] and ohm:
                        segments.append((ohms_at[bus], voltages_pu[bus], ohms_at[other], voltages_pu[other]))
        table = np.array(segments).reshape(-1, 4).round(4)
        table = table[np.isfinite(table).all(axis=1)]
        if not len(table):
            return None
        reach_ohm, end_pu = table[table[:, 2].argmax(), 2:]
        return {
            "name": feeder.name,
            "head": feeder.head,
            "segments": table.tolist(),
            "reach_ohm": reach_ohm,
            "end_pu": end_pu,
            "v_min_pu": table[:, 1::2].min(),
            "v_max_pu": table[:, 1::2].max(),
        }

    def _leaves_the_station(self, closed: Bools, section: int) -> bool:
        """Busbars and transformer bays, which have no line and lead on to more, are still the substation."""
        leads_on = sum(closed[switch] for switch, _ in self._sections.boundary[section]) > 1
        return bool(self._has_lines[section] or not leads_on)
