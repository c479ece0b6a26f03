"""Splitting a storm into incidents that can be planned apart.

The unit of capacity is a supply area: a feeder, or all the feeders of a source that has a rating. Faults whose outages
can reach the same area are one incident. Every other area goes to the nearest incident alone.
"""

from collections import defaultdict

import numpy as np

from restorer.arrays import Ints
from restorer.network.sections import Groups
from restorer.planning.basis import Basis
from restorer.planning.outage import Outage
from restorer.plans import Options, Situation

# How many ties away from its outage an incident may move load, where no other incident is nearer.
_REACH = 4


def split(basis: Basis, situation: Situation) -> list[Situation]:
    sections, network = basis.sections, basis.sections.network
    outage = Outage(basis.topology, basis.devices, situation, Options())
    area_of = _areas(basis, outage)
    pairs = np.unique(np.sort(area_of[sections.switch_ends], axis=1), axis=0)
    neighbours = defaultdict(list)
    for a, b in pairs[(pairs[:, 0] != pairs[:, 1]) & (pairs[:, 0] >= 0)].tolist():
        neighbours[a].append(b)
        neighbours[b].append(a)

    lost = sorted(situation.lost_sources)
    seeds = [sections.locate(fault) for fault in situation.faults]
    seeds += [int(sections.of_source[network.source_index[source]]) for source in lost]
    dark = set(area_of[~outage.live].tolist())
    groups, owner = Groups(len(seeds)), dict[int, int]()
    for cause, seed in enumerate(seeds):
        claimed = [int(area_of[seed])]
        for area in claimed:  # the dark areas that touch, and the first live ones beyond
            if area in owner:
                groups.join(owner[area], cause)
                continue
            owner[area] = cause
            claimed += neighbours[area] if area in dark else []
    front = list(owner)
    for _ in range(_REACH - 1):
        front = [
            o for area in front for o in neighbours[area] if o not in owner and owner.setdefault(o, owner[area]) >= 0
        ]

    incident_of_area = np.full(area_of.max() + 2, -1)
    incident_of_area[list(owner)] = [groups[cause] for cause in owner.values()]
    ends = incident_of_area[area_of[sections.switch_ends]]
    # A source with no rating belongs to nobody, and its breakers go with their feeders.
    shared = area_of[sections.switch_ends] < 0
    switch_owner = np.where(shared.any(axis=1) | (ends[:, 0] == ends[:, 1]), ends.max(axis=1), -1)

    incidents = []
    causes = [*situation.faults, *lost]
    tripped = {basis.devices.ids[switch]: int(switch_owner[switch]) for switch in outage.tripped}
    for incident in dict.fromkeys(groups[cause] for cause in range(len(seeds))):
        ours = [groups[cause] == incident for cause in range(len(seeds))]
        faults = tuple(fault for fault, own in zip(situation.faults, ours, strict=False) if own)
        others = tuple(fault for fault, own in zip(situation.faults, ours, strict=False) if not own)
        territory = {basis.devices.ids[switch] for switch in np.flatnonzero(switch_owner == incident).tolist()}
        own_lost = {name for name, own in list(zip(causes, ours, strict=True))[len(situation.faults) :] if own}
        update = {
            "faults": faults,
            "lost_sources": frozenset(own_lost),
            "keep_dark": (*situation.keep_dark, *others),
            "territory": frozenset(territory if situation.territory is None else territory & situation.territory),
            "switches": {**situation.switches, **{name: "open" for name, of in tripped.items() if of != incident}},
        }
        incidents.append(situation.model_copy(update=update))
    return incidents


def _areas(basis: Basis, outage: Outage) -> Ints:
    """By section. Dark sections that are joined are an area too. -1 for a source that its feeders do not strain."""
    sections, supply = basis.sections, outage.supply
    top = np.where(supply.above < 0, np.arange(len(sections)), supply.above)
    stiff = np.zeros(len(sections), np.bool_)
    stiff[sections.of_source[outage.sources_on & basis.unstrained_sources]] = True
    top = np.where(stiff[top], np.arange(len(sections)), top)
    while not np.array_equal(top, higher := top[top]):
        top = higher
    return np.where(stiff, -1, top)
