"""The sections of a network as trees, in its normal state."""

import numpy as np

from restorer.console.feeders import Feeders
from restorer.network.sections import Sections


class NormalTrees:
    """What no source feeds has trees of its own."""

    def __init__(self, sections: Sections) -> None:
        closed = sections.normally_closed
        self.above, self.via = [-1] * len(sections), [-1] * len(sections)
        reached = dict[int, None]()
        for roots in (sections.of_source.tolist(), *([section] for section in range(len(sections)))):
            if roots and roots[0] not in reached:
                for section, switch, above in sections.walk(closed, roots):
                    reached[section], self.above[section], self.via[section] = None, above, switch
        self.order = list(reached)  # each section after the one above it
        self.feeders, feeder_of = Feeders(sections).trace(closed, sections.supply(closed))
        heads = np.array([-1 if feeder.head is None else feeder.head for feeder in self.feeders] + [-1])
        self.head_of: list[int] = heads[feeder_of].tolist()  # by section; -1 in a substation, and where dark
