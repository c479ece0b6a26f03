"""Where a patrol should look first, when a fault may lie in any of several sections."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from restorer.arrays import Bools
from restorer.network.sections import Sections, bus_pairs


class Patrol:
    """A fault is taken to be as likely on one ohm of line as on any other, since not every model gives lengths."""

    def __init__(self, sections: Sections) -> None:
        lines = sections.network.lines
        ohms = [float(np.hypot(line.r_ohm, line.x_ohm)) for line in lines]
        self._sections = sections
        self._ohms = np.bincount(sections.of_bus[bus_pairs(sections.network, lines)[:, 0]], ohms, len(sections))

    def first_check(self, zone: Collection[int], closed: Bools, fed_from: Sequence[int]) -> dict[str, Any] | None:
        """The switch inside the zone that parts its line most evenly, and what lies beyond it.

        `closed` is as the fault found the switches, and the fault's current came from the sections `fed_from`.
        """
        inside = set(zone)
        weight = {section: float(self._ohms[section]) for section in inside}
        weight = weight if any(weight.values()) else dict.fromkeys(inside, 1.0)
        whole, walk = sum(weight.values()), list(self._sections.walk(closed, fed_from))
        below = dict(weight)
        for section, _, above in reversed(walk):
            below[above] = below.get(above, 0.0) + below.get(section, 0.0)
        inner = [(section, switch) for section, switch, above in walk if section in inside and above in inside]
        if not inner:
            return None
        top, switch = min(inner, key=lambda each: abs(below[each[0]] - whole / 2))
        beyond = {top}
        for section, _, above in walk:
            if above in beyond:
                beyond.add(section)
        return {"switch": switch, "beyond": sorted(beyond & inside), "share": below[top] / whole}
