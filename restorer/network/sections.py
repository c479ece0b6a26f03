"""Sections: the sets of buses that no switch can separate."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from restorer.arrays import Bools, Floats, Ints
from restorer.errors import InputError
from restorer.network.gangs import find_gangs
from restorer.network.model import AtBus, BetweenBuses, Network
from restorer.network.profiles import Profiles
from restorer.network.spelling import Speller, suggestion

_MOST_SUGGESTED = 4


class Groups:
    """Union-find over 0..count-1. The lowest member stands for its group, which SciPy's does not promise."""

    def __init__(self, count: int) -> None:
        self._above = list(range(count))

    def __getitem__(self, member: int) -> int:
        above = self._above
        while above[member] != member:
            above[member] = above[above[member]]
            member = above[member]
        return member

    def join(self, a: int, b: int) -> bool:
        """False if the two were in one group already."""
        a, b = self[a], self[b]
        self._above[max(a, b)] = min(a, b)
        return a != b


def bus_pairs(network: Network, elements: Sequence[BetweenBuses]) -> Ints:
    index = network.bus_index
    return np.array([(index[e.from_bus], index[e.to_bus]) for e in elements], np.int64).reshape(-1, 2)


def buses_of(network: Network, elements: Sequence[AtBus]) -> Ints:
    index = network.bus_index
    return np.array([index[e.bus] for e in elements], np.int64)


class Sections:
    """A network's sections and the switches between them. A section takes the id of its first bus as its name."""

    def __init__(self, network: Network) -> None:
        self.network = network
        groups = Groups(len(network.buses))
        self.branch_buses, self.switch_buses = (
            bus_pairs(network, each) for each in (network.branches, network.switches)
        )
        self.load_buses = buses_of(network, network.loads)
        for a, b in self.branch_buses.tolist():
            groups.join(a, b)
        first_buses, of_bus = np.unique([groups[bus] for bus in range(len(network.buses))], return_inverse=True)
        self.of_bus: Ints = of_bus
        self.names: list[str] = [network.buses[bus].id for bus in first_buses.tolist()]
        self.index = {name: section for section, name in enumerate(self.names)}
        self.switch_ends: Ints = self.of_bus[self.switch_buses]
        self.of_source: Ints = self.of_bus[buses_of(network, network.sources)]
        self.of_load: Ints = self.of_bus[self.load_buses]
        self.normally_closed: Bools = np.array([s.normally_closed for s in network.switches], np.bool_)
        self.closed_now: Bools = np.array([s.closed for s in network.switches], np.bool_)
        self.net_kw = self._total([load.p_kw for load in network.loads])
        # A negative load is not load that could go unserved.
        self.load_kw = self._total([max(load.p_kw, 0) for load in network.loads])
        self.priority_kw = self._total([max(load.p_kw, 0) * load.priority for load in network.loads])
        # A load that gives no count stands for one customer.
        self.customers = self._total([1 if load.customers is None else load.customers for load in network.loads])
        # For each section: (switch, the section on its other side).
        self.boundary: list[list[tuple[int, int]]] = [[] for _ in self.names]
        for switch, (a, b) in enumerate(self.switch_ends.tolist()):
            if a != b:
                self.boundary[a].append((switch, b))
                self.boundary[b].append((switch, a))
        self.gangs = find_gangs(network.switches, self.switch_ends)
        self._gang_of = {switch: gang.switches for gang in self.gangs for switch in gang.switches}

    def __len__(self) -> int:
        return len(self.names)

    def locate(self, location: str) -> int:
        """The section of a bus id, a line or transformer id, `bus:ID`, `line:ID` or `transformer:ID`."""
        location = self._spelling(location)
        kind, _, rest = location.partition(":")
        if rest in self._buses_by_kind.get(kind, {}):
            return int(self.of_bus[self._buses_by_kind[kind][rest]])
        kinds = [kind for kind in ("bus", "line") if location in self._buses_by_kind[kind]]
        if len(kinds) > 1:
            raise InputError(f"{location!r} is both a bus and a line: write bus:{location} or line:{location}")
        kind = kinds[0] if kinds else "transformer"
        if location not in self._buses_by_kind[kind]:
            raise InputError(self._no_place(location))
        return int(self.of_bus[self._buses_by_kind[kind][location]])

    def switch(self, switch_id: str) -> int:
        index = self.network.switch_index.get(self._spelling(switch_id))
        if index is None:
            raise InputError(f"{self.network.name} has no switch {switch_id!r}{self.switch_hint(switch_id)}")
        return index

    def gang(self, switch: int) -> tuple[int, ...]:
        """The switches that move together with this one, itself included."""
        return self._gang_of.get(switch) or (switch,)

    def of_device(self, device: str) -> int:
        """The section of `transformer:ID`, `shunt:ID` or `generator:ID`."""
        kind, _, name = device.partition(":")
        units: Sequence[AtBus] = self.network.shunts if kind == "shunt" else self.network.generators
        return self.locate(device if kind == "transformer" else f"bus:{next(u.bus for u in units if u.id == name)}")

    def location(self, section: int) -> str:
        """A fault location that `locate` takes back to this section."""
        name = self.names[section]
        return f"bus:{name}" if ":" in name or name in self._buses_by_kind["line"] else name

    def walk(self, closed: Bools, starts: Iterable[int]) -> Iterator[tuple[int, int, int]]:
        """(section, switch, previous section) for all that `starts` reach, nearest first; (start, -1, -1) for those."""
        queue = [(start, -1, -1) for start in dict.fromkeys(starts)]
        seen = {start for start, _, _ in queue}
        for entry in queue:
            yield entry
            for switch, other in self.boundary[entry[0]]:
                if closed[switch] and other not in seen:
                    seen.add(other)
                    queue.append((other, switch, entry[0]))

    def supply(self, closed: Bools, sources_on: Bools | None = None) -> Ints:
        """For each section, the source that feeds it, or -1 if it is dark."""
        source_of = np.full(len(self), -1, np.int64)
        sources = np.arange(len(self.of_source)) if sources_on is None else np.flatnonzero(sources_on)
        source_of[self.of_source[sources]] = sources
        for section, _, previous in self.walk(closed, self.of_source[sources].tolist()):
            if previous >= 0:
                source_of[section] = source_of[previous]
        return source_of

    @cached_property
    def profiles(self) -> Profiles:
        return Profiles(self.network)

    @cached_property
    def _buses_by_kind(self) -> dict[str, dict[str, int]]:
        index = self.network.bus_index
        return {
            "bus": index,
            "line": {line.id: index[line.from_bus] for line in self.network.lines},
            "transformer": {unit.id: index[unit.from_bus] for unit in self.network.transformers},
        }

    def _no_place(self, location: str) -> str:
        network, (kind, _, rest) = self.network, location.partition(":")
        if (switch := network.switch_index.get(location)) is not None:
            sides = map(self.location, dict.fromkeys(self.switch_ends[switch].tolist()))
            return f"{location!r} is a switch, and a place is a bus, line or transformer{suggestion(sides)}"
        for load in network.loads:
            if load.id == location:
                return f"{location!r} is a load, and a place is a bus, line or transformer{suggestion([load.bus])}"
        nearest = self._place_speller.nearest(rest if kind in self._buses_by_kind else location)
        return f"{network.name} has no bus, line or transformer {location!r}{suggestion(nearest)}"

    def switch_hint(self, name: str) -> str:
        """The end of the sentence that says there is no such switch."""
        for kind, buses in self._buses_by_kind.items():
            if name in buses:
                round_it = [self.network.switches[switch].id for switch, _ in self.boundary[self.of_bus[buses[name]]]]
                return f": that is a {kind}{suggestion(round_it[:_MOST_SUGGESTED])}"
        return suggestion(self._switch_speller.nearest(name))

    @cached_property
    def _place_speller(self) -> Speller:
        return Speller(name for names in self._buses_by_kind.values() for name in names)

    @cached_property
    def _switch_speller(self) -> Speller:
        return Speller(self.network.switch_index)

    def _spelling(self, element_id: str) -> str:
        """The ids of an OpenDSS model may be typed in any case. In pandapower, `line:5` may give an index."""
        return self._spellings.get(element_id) or self._spellings.get(element_id.lower(), element_id)

    @cached_property
    def _spellings(self) -> dict[str, str]:
        if not self.network.opendss_master:
            indices = self.network.indices
            numbered = {kind for kind, _, name in indices if name.isdigit()}  # there a number is an id
            return {
                f"{kind}:{index}": name if kind == "switch" else f"{kind}:{name}"
                for kind, index, name in indices
                if kind not in numbered
            }
        places = [(name, f"{kind}:{name}") for kind, names in self._buses_by_kind.items() for name in names]
        ids = {*self.network.switch_index, *(name for names in places for name in names)}
        uses = Counter(name.lower() for name in ids)
        return {name.lower(): name for name in ids if uses[name.lower()] == 1} | {name: name for name in ids}

    def _total(self, by_load: Sequence[float]) -> Floats:
        return np.bincount(self.of_load, np.array(by_load, np.float64), len(self)).astype(np.float64)
