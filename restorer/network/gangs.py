"""Gangs: switches that move together. They are the single-phase devices of one bank, or switches in parallel."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from restorer.arrays import Ints
from restorer.network.model import Switch


class Gang(NamedTuple):
    switches: tuple[int, ...]  # the first stands for them all
    is_bank: bool  # no two share a phase, so none is of use alone


def find_gangs(switches: Sequence[Switch], switch_ends: Ints) -> list[Gang]:
    """Switches between the same two sections, in the same normal position. Open ones must also stand side by side."""
    pairs = np.sort(switch_ends, axis=1) @ np.array([switch_ends.max(initial=0) + 1, 1])
    _, pair_of, counts = np.unique(pairs, return_inverse=True, return_counts=True)
    between: dict[tuple[int, bool], list[list[int]]] = defaultdict(list)
    for index in np.flatnonzero((counts[pair_of] > 1) & (switch_ends[:, 0] != switch_ends[:, 1])).tolist():
        switch = switches[index]
        groups = between[pair_of[index], switch.normally_closed]
        mates = (g for g in groups if switch.normally_closed or all(_beside(switch, switches[other]) for other in g))
        if group := next(mates, None):
            group.append(index)
        else:
            groups.append([index])
    gangs = sorted(group for groups in between.values() for group in groups if len(group) > 1)
    return [Gang(tuple(gang), _share_no_phase([switches[index] for index in gang])) for gang in gangs]


def _beside(one: Switch, other: Switch) -> bool:
    shared = {one.from_bus, one.to_bus} & {other.from_bus, other.to_bus}
    return len(shared) == 2 or (len(shared) == 1 and _share_no_phase([one, other]))


def _share_no_phase(switches: Sequence[Switch]) -> bool:
    phases = "".join(switch.phases for switch in switches)
    return len(set(phases)) == len(phases)
