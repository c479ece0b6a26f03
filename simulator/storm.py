"""Seeded storms for any network."""

from collections.abc import Iterator
from random import Random

import numpy as np

from restorer.arrays import Bools
from restorer.errors import InputError
from restorer.network.sections import Sections
from simulator import scenario as s

_CALM_S = 10.0  # before the first fault
_AFTERMATH_S = 1800.0
_AFTERMATH_BY_HAND_S = 4 * 3600.0  # more, where every switch needs a crew
_LEAST_SHARE = 0.5  # of the best plans' saving
CREW_S = 600.0
APPROVES_AFTER_S = 30.0


def storm(sections: Sections, seed: int, faults: int, over_s: float, *, failures: bool = False) -> s.Scenario:
    """Faults in different sections, the larger the likelier. With `failures`, devices and the link suffer too."""
    rng = Random(seed)
    exposed = exposed_sections(sections)
    if faults > exposed.sum():
        raise InputError(f"{sections.network.name} has only {exposed.sum()} sections to put {faults} faults in")
    sizes = np.bincount(sections.of_bus).tolist()
    struck = sorted(np.flatnonzero(exposed).tolist(), key=lambda section: rng.expovariate(sizes[section]))[:faults]
    events: list[s.Event] = [
        s.Fault(
            at_s=round(_CALM_S + rng.random() * over_s, 1),
            location=sections.location(section),
            located_after_s=round(rng.random() * 120),
        )
        for section in struck
    ]
    if failures:
        events += device_failures(sections, rng, max(1, faults // 2), _CALM_S + over_s)
    remote = [switch.remote for switch in sections.network.switches if switch.kind != "fuse"]
    aftermath_s = _AFTERMATH_S + round(_AFTERMATH_BY_HAND_S * remote.count(False) / max(len(remote), 1), -2)
    behaviour = s.Behaviour(seed=seed, drop=0.02, repeat=0.05, delay=0.05) if failures else s.Behaviour()
    return s.Scenario(
        format=s.FORMAT,
        name=f"storm-{seed}",
        description=f"{faults} faults in {over_s / 60:g} minutes{', with failures' * failures}.",
        duration_s=_CALM_S + over_s + aftermath_s,
        field=behaviour.model_copy(update={"crew_s": CREW_S}),
        control=s.ControlRoom(approves_after_s=APPROVES_AFTER_S),
        events=tuple(sorted(events, key=lambda event: event.at_s)),
        expect=s.Expectations(min_share_of_best=_LEAST_SHARE),
    )


def exposed_sections(sections: Sections) -> Bools:
    """Those that have supply, and hold no source."""
    exposed = sections.supply(sections.closed_now) >= 0
    exposed[sections.of_source] = False
    return exposed


def device_failures(sections: Sections, rng: Random, count: int, over_s: float) -> Iterator[s.Event]:
    """Each strikes a remote switch or the link for a few minutes at most."""
    remote = [switch.id for switch in sections.network.switches if switch.remote]
    for _ in range(count if remote else 0):
        at_s, for_s, switch = round(rng.random() * over_s, 1), round(10 + rng.random() * 200), rng.choice(remote)
        kinds: list[s.Event] = [
            s.Failure(at_s=at_s, do="stick", switch=switch, for_s=for_s),
            s.Failure(at_s=at_s, do="lose_device", switch=switch, for_s=for_s),
            s.IndicatorFailure(at_s=at_s, switch=switch, shows=rng.choice(("failed", "clear")), for_s=for_s),
            s.LinkLoss(at_s=at_s, for_s=for_s // 5),
        ]
        yield rng.choice(kinds)
