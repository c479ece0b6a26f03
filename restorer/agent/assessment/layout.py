"""The network as the assessment walks it: sections and switches by name, who feeds whom, and the feeders."""

from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

from restorer.errors import InputError
from restorer.network.sections import Sections, bus_pairs


class Feed(NamedTuple):
    source: str
    switch: str | None  # None for a source's own section
    above: str | None
    feeder: str | None  # the switch at its head; None within a substation


Supply = dict[str, Feed]  # by section; one that is dark is left out


class Layout:
    def __init__(self, sections: Sections) -> None:
        self.sections, self.network = sections, sections.network
        network, names = self.network, sections.names
        self.switches = {switch.id: switch for switch in network.switches}
        pairs = zip(network.switches, sections.switch_ends.tolist(), strict=True)
        self.ends = {switch.id: (names[a], names[b]) for switch, (a, b) in pairs}
        self.around = {
            names[section]: [(network.switches[switch].id, names[other]) for switch, other in border]
            for section, border in enumerate(sections.boundary)
        }
        self.remote = frozenset(switch.id for switch in network.switches if switch.remote)
        self.given_closed = frozenset(switch.id for switch in network.switches if switch.closed)
        self.normally_closed = frozenset(switch.id for switch in network.switches if switch.normally_closed)
        self.home = {s.id: names[at] for s, at in zip(network.sources, sections.of_source.tolist(), strict=True)}
        self._with_lines = {names[s] for s in sections.of_bus[bus_pairs(network, network.lines)[:, 0]].tolist()}
        with_branches = {names[s] for s in sections.of_bus[sections.branch_buses[:, 0]].tolist()}
        # What one feeder of these draws makes no difference to the others.
        self.stiff = {self.home[s.id] for s in network.sources if not s.capacity_kva} - with_branches
        self.supply: Callable[[frozenset[str], frozenset[str]], Supply] = lru_cache(32)(self._supply)
        self.usual = self._supply(self.normally_closed, frozenset())
        self.feeders = frozenset(feed.feeder for feed in self.usual.values() if feed.feeder)

    def section_at(self, location: str) -> str:
        return self.sections.names[self.sections.locate(location)]

    def check_feeder(self, id: str) -> str:
        if id not in self.feeders:
            some = ", ".join(sorted(self.feeders)[:8])
            raise InputError(f"there is no feeder {id!r}; a feeder goes by the switch at its head, such as {some}")
        return id

    def reach(self, starts: Iterable[str], passable: Callable[[str, str], bool]) -> set[str]:
        """The sections that these lead to, over each switch and section beyond it that is `passable`."""
        queue = list(dict.fromkeys(starts))
        reached = set(queue)
        for section in queue:
            for switch, other in self.around[section]:
                if other not in reached and passable(switch, other):
                    reached.add(other)
                    queue.append(other)
        return reached

    def feeders_of(self, switch: str, supply: Supply) -> set[str]:
        """Those that it normally lies on or borders, and those that feed its sides now."""
        feeds = (state.get(end) for state in (self.usual, supply) for end in self.ends[switch])
        return {feed.feeder for feed in feeds if feed and feed.feeder}

    def _supply(self, closed: frozenset[str], lost_sources: frozenset[str]) -> Supply:
        supply = {at: Feed(source, None, None, None) for source, at in self.home.items() if source not in lost_sources}
        queue = list(supply)
        for section in queue:
            source, _, _, feeder = supply[section]
            for switch, other in self.around[section]:
                if switch in closed and other not in supply:
                    head = feeder or (switch if self._leaves_the_station(other, closed) else None)
                    supply[other] = Feed(source, switch, section, head)
                    queue.append(other)
        return supply

    def _leaves_the_station(self, section: str, closed: frozenset[str]) -> bool:
        """Busbars and transformer bays, which have no line and lead on to more, are still the substation."""
        return section in self._with_lines or sum(switch in closed for switch, _ in self.around[section]) < 2


def switches_above(supply: Supply, section: str) -> Iterator[str]:
    """From a live section to its source."""
    feed = supply[section]
    while feed.switch is not None and feed.above is not None:
        yield feed.switch
        feed = supply[feed.above]
