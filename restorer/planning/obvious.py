"""What any operator would try: isolate, reclose what tripped, and close each tie in turn."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from restorer.planning.replay import Replay


class Pickup(NamedTuple):
    """An open switch, and the dark load that closing it would bring back."""

    switch: int
    weighted_kw: float


def obvious_steps(start: Replay) -> Iterator[Replay]:
    """From this state on, the state after each closing that passes the gate and brings load back."""
    replay = start.fork()
    replay.isolate(replay.outage.isolation)
    refused: set[int] = set()
    while waiting := [pickup.switch for pickup in pickups(replay) if pickup.switch not in refused]:
        for switch in waiting:
            trial = replay.fork()
            if _feeds_a_dark_area(replay, switch) and not (trial.operate(switch) or trial.hold_refusal()):
                yield (replay := trial)
            else:
                refused.add(switch)


def pickups(replay: Replay) -> list[Pickup]:
    """Reclosings first, then the heaviest load, and remote switches before manual ones."""
    outage, gate, sections = replay.outage, replay.gate, replay.outage.sections
    found: dict[int, Pickup] = {}
    dark = set(np.flatnonzero(~replay.live & outage.counted).tolist())
    while dark:
        area = gate.island(replay.closed, dark.pop()).sections
        dark.difference_update(members := area.tolist())
        weighted_kw = float(outage.weighted_kw[area].sum())
        for section in members if weighted_kw > 0 and not gate.never_live[area].any() else ():
            for switch, other in sections.boundary[section]:
                if replay.live[other] and not outage.locked[switch]:
                    found.setdefault(sections.gang(switch)[0], Pickup(switch, weighted_kw))

    def precedence(pickup: Pickup) -> tuple[bool, float, bool, int]:
        switch = pickup.switch
        return not outage.before[switch], -pickup.weighted_kw, not replay.devices.remote[switch], switch

    return sorted(found.values(), key=precedence)


def _feeds_a_dark_area(replay: Replay, switch: int) -> bool:
    a, b = replay.devices.ends[switch]
    return bool(replay.live[a] != replay.live[b])
