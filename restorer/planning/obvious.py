"""What any operator would try: isolate, reclose what tripped, and close each tie in turn."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from restorer.planning.sequence import StepSequence


class Pickup(NamedTuple):
    """An open switch, and the dark load that closing it would bring back."""

    switch: int
    weighted_kw: float


def obvious_steps(start: StepSequence) -> Iterator[StepSequence]:
    """From this state on, the state after each closing that passes the gate and brings load back."""
    sequence = start.fork()
    sequence.isolate(sequence.outage.isolation)
    refused: set[int] = set()
    while waiting := [pickup.switch for pickup in pickups(sequence) if pickup.switch not in refused]:
        for switch in waiting:
            trial = sequence.fork()
            if _feeds_a_dark_area(sequence, switch) and not (trial.operate(switch) or trial.hold_refusal()):
                yield (sequence := trial)
            else:
                refused.add(switch)


def pickups(sequence: StepSequence) -> list[Pickup]:
    """Reclosings first, then the heaviest load, and remote switches before manual ones."""
    outage, gate, sections = sequence.outage, sequence.gate, sequence.outage.sections
    found: dict[int, Pickup] = {}
    dark = set(np.flatnonzero(~sequence.live & outage.counted).tolist())
    while dark:
        area = gate.island(sequence.closed, dark.pop()).sections
        dark.difference_update(members := area.tolist())
        weighted_kw = float(outage.weighted_kw[area].sum())
        for section in members if weighted_kw > 0 and not gate.never_live[area].any() else ():
            for switch, other in sections.boundary[section]:
                if sequence.live[other] and not outage.locked[switch]:
                    found.setdefault(sections.gang(switch)[0], Pickup(switch, weighted_kw))

    def precedence(pickup: Pickup) -> tuple[bool, float, bool, int]:
        switch = pickup.switch
        return not outage.before[switch], -pickup.weighted_kw, not sequence.devices.remote[switch], switch

    return sorted(found.values(), key=precedence)


def _feeds_a_dark_area(sequence: StepSequence, switch: int) -> bool:
    a, b = sequence.devices.ends[switch]
    return bool(sequence.live[a] != sequence.live[b])
