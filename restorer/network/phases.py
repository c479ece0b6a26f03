"""Loads that lack a phase even in the normal state. That is a fault of the data, and no voltage to plan round."""

import numpy as np

from restorer.arrays import Ints
from restorer.network.sections import Sections, buses_of


def dead_phases(sections: Sections) -> Ints:
    """By load, as bits: those of its phases that no conductor brings to its bus, though the bus is connected."""
    network, closed = sections.network, sections.normally_closed
    links = (*network.branches, *(switch for switch in network.switches if switch.normally_closed))
    dead = np.zeros(len(network.loads), np.int64)
    if all(element.phases == "abc" for element in (*links, *network.sources)):
        return dead
    from scipy.sparse import coo_array  # slow to import, and a balanced network does without
    from scipy.sparse.csgraph import connected_components

    ends, count = np.vstack([sections.branch_buses, sections.switch_buses[closed]]), len(network.buses)
    for bit, phase in enumerate("abc"):
        carrying = ends[np.array([phase in link.phases for link in links], np.bool_)]
        _, part = connected_components(coo_array((np.ones(len(carrying)), carrying.T), shape=(count, count)))
        fed = part[buses_of(network, [source for source in network.sources if phase in source.phases])]
        needed = np.array([phase in load.phases for load in network.loads], np.bool_)
        dead[needed & ~np.isin(part[sections.load_buses], fed)] |= 1 << bit
    dead[(sections.supply(closed) < 0)[sections.of_load]] = 0
    return dead
