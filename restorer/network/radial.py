"""Whether a state is radial: no loop between sections and sources, with elements in parallel counted as one."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from restorer.arrays import Bools
from restorer.errors import Finding
from restorer.network.sections import Groups, Sections, buses_of


def switches_on_loops(sections: Sections, closed: Bools) -> frozenset[int]:
    """The closed switches that have another closed path beside them. A gang is one path."""
    ends = sections.switch_ends.tolist()
    tree = {section: (switch, above) for section, switch, above in _forest(sections, closed)}
    in_tree = {switch for switch, _ in tree.values()}
    on_loops: set[int] = set()
    for chord in np.flatnonzero(closed).tolist():
        if in_tree.isdisjoint(sections.gang(chord)):
            a, b = ends[chord]
            on_loops |= {chord} | (_path_to_root(tree, a) ^ _path_to_root(tree, b))
    return frozenset(mate for switch in on_loops for mate in sections.gang(switch) if closed[mate])


def radial_findings(sections: Sections, closed: Bools, sources_on: Bools | None = None) -> list[Finding]:
    """Each pair of joined sources, and each loop that is more than elements in parallel."""
    return [*_joined_sources(sections, closed, sources_on), *_loops(sections, closed)]


def _forest(sections: Sections, closed: Bools) -> Iterator[tuple[int, int, int]]:
    seen = [False] * len(sections)
    for start in range(len(sections)):
        if not seen[start]:
            for entry in sections.walk(closed, [start]):
                seen[entry[0]] = True
                yield entry


def _path_to_root(tree: dict[int, tuple[int, int]], section: int) -> set[int]:
    path = set()
    while tree[section][0] >= 0:
        switch, section = tree[section]
        path.add(switch)
    return path


def _joined_sources(sections: Sections, closed: Bools, sources_on: Bools | None) -> Iterator[Finding]:
    network = sections.network
    reached_by: dict[int, str] = {}
    tree: dict[int, tuple[int, int]] = {}
    for index, (source, start) in enumerate(zip(network.sources, sections.of_source.tolist(), strict=True)):
        if sources_on is not None and not sources_on[index]:
            continue
        if start in reached_by:
            through = _names(sections, _path_to_root(tree, start)) or "lines alone"
            problem = f"is joined to source {reached_by[start]!r} through {through}; restoration needs a radial network"
            yield Finding(f"source {source.id!r}", "bus", problem)
            continue
        for section, switch, above in sections.walk(closed, [start]):
            reached_by[section], tree[section] = source.id, (switch, above)


def _loops(sections: Sections, closed: Bools) -> Iterator[Finding]:
    """Conductor by conductor: laterals on different phases may meet at a pole."""
    network, on_loops = sections.network, sorted(switches_on_loops(sections, closed))
    if not on_loops:
        return
    balanced = all(element.phases == "abc" for element in (*network.branches, *network.switches))
    loops = {frozenset(loop) for phase in ("a" if balanced else "abc") for loop in _loops_of(sections, on_loops, phase)}
    for loop in sorted(loops, key=sorted):
        problem = f"closes a loop of sections ({_names(sections, loop)}); restoration needs a radial network"
        yield Finding(f"switch {network.switches[max(loop)].id!r}", "normally_closed", problem)


def _loops_of(sections: Sections, on_loops: list[int], phase: str) -> Iterator[set[int]]:
    network, ends = sections.network, sections.switch_ends.tolist()
    one_per_pair = {frozenset(ends[switch]): switch for switch in on_loops if phase in network.switches[switch].phases}
    switches = [switch for pair, switch in one_per_pair.items() if len(pair) == 2]
    # A closed switch has no impedance, so coupled busbars are one node.
    nodes, switch_buses = Groups(len(network.buses)), sections.switch_buses.tolist()
    terminals: dict[int, list[int]] = defaultdict(list)
    for switch in switches:
        nodes.join(*switch_buses[switch])
        for section, bus in zip(ends[switch], switch_buses[switch], strict=True):
            terminals[section].append(bus)

    joined, seen = Groups(len(network.buses)), set()
    for section, a, b in _elements(sections, terminals, phase):
        pair = frozenset((nodes[a], nodes[b]))
        if len(pair) == 2 and pair not in seen and not joined.join(nodes[a], nodes[b]):
            yield _loop_through(sections, switches, section)
        seen.add(pair)


def _elements(sections: Sections, terminals: dict[int, list[int]], phase: str) -> Iterator[tuple[int, int, int]]:
    """(section, bus, bus) for each element of the sections on loops, without the loops inside a section."""
    network = sections.network
    tapped = set(sections.of_bus[buses_of(network, network.loads + network.generators + network.sources)].tolist())
    # A section that only carries power from one switch to another is one element, however many parts it has.
    links = {section for section, buses in terminals.items() if len(buses) == 2 and section not in tapped}
    inside = Groups(len(network.buses))
    for branch, (a, b) in zip(network.branches, sections.branch_buses.tolist(), strict=True):
        section = int(sections.of_bus[a])
        if section in terminals and phase in branch.phases and inside.join(a, b) and section not in links:
            yield section, a, b
    for section in links:
        a, b = terminals[section]
        if inside[a] == inside[b]:
            yield section, a, b


def _loop_through(sections: Sections, switches: list[int], section: int) -> set[int]:
    closed = np.zeros(len(sections.switch_ends), np.bool_)
    closed[switches] = True
    switch, other = next((switch, other) for switch, other in sections.boundary[section] if closed[switch])
    closed[switch] = False
    tree = {reached: (via, above) for reached, via, above in sections.walk(closed, [section])}
    return {switch} | (_path_to_root(tree, other) if other in tree else set())


def _names(sections: Sections, switches: Iterable[int]) -> str:
    return ", ".join(sections.network.switches[switch].id for switch in sorted(switches))
