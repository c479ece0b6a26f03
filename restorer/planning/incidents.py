"""Splitting a storm into incidents that can be planned apart.

The unit of capacity is a supply area: a feeder, or all the feeders of a source that has a rating. Faults whose outages
can reach the same area are one incident. Every other area goes to the nearest incident alone.
"""

from collections import defaultdict

import numpy as np

from restorer.arrays import Ints
from restorer.network.sections import Groups
from restorer.planning.outage import Outage
from restorer.planning.prepared import PreparedNetwork
from restorer.plans import Options, Situation

# How many ties away from its outage an incident may move load, where no other incident is nearer.
_REACH = 4


def split(prepared: PreparedNetwork, situation: Situation) -> list[Situation]:
    sections, ids = prepared.sections, prepared.devices.ids
    outage = Outage(prepared.topology, prepared.devices, situation, Options())
    lost = sorted(situation.lost_sources)
    seeds = [sections.locate(fault) for fault in situation.faults]
    seeds += [int(sections.of_source[sections.network.source_index[source]]) for source in lost]
    seeds += [sections.locate(place) for place in situation.work]
    incident_of_seed, incident_of_switch = _share_out(prepared, outage, seeds)
    of_fault = list(zip(situation.faults, incident_of_seed, strict=False))
    of_lost = list(zip(lost, incident_of_seed[len(of_fault) :], strict=False))
    of_work = list(zip(situation.work, incident_of_seed[len(of_fault) + len(lost) :], strict=True))

    incidents = []
    for incident in dict.fromkeys(incident_of_seed):
        territory = frozenset(ids[switch] for switch in np.flatnonzero(incident_of_switch == incident).tolist())
        others_trips = {ids[switch]: "open" for switch in outage.tripped if incident_of_switch[switch] != incident}
        update = {
            "faults": tuple(fault for fault, owner in of_fault if owner == incident),
            "work": tuple(place for place, owner in of_work if owner == incident),
            "lost_sources": frozenset(source for source, owner in of_lost if owner == incident),
            "keep_dark": (*situation.keep_dark, *(fault for fault, owner in of_fault if owner != incident)),
            "territory": territory if situation.territory is None else territory & situation.territory,
            "switches": {**situation.switches, **others_trips},
        }
        incidents.append(situation.model_copy(update=update))
    return incidents


def _share_out(prepared: PreparedNetwork, outage: Outage, seeds: list[int]) -> tuple[list[int], Ints]:
    """The incident of each seed section, and of each switch. A switch between two incidents has -1."""
    area_of = _areas(prepared, outage)
    switch_areas = area_of[prepared.sections.switch_ends]
    neighbours = defaultdict(list)
    for a, b in np.unique(np.sort(switch_areas, axis=1), axis=0).tolist():
        if 0 <= a != b:
            neighbours[a].append(b)
            neighbours[b].append(a)

    dark = set(area_of[~outage.live].tolist())
    groups, owner = Groups(len(seeds)), dict[int, int]()
    for seed, section in enumerate(seeds):
        claimed = [int(area_of[section])]
        for area in claimed:  # the dark areas that touch, and the first live ones beyond
            if area in owner:
                groups.join(owner[area], seed)
            else:
                owner[area] = seed
                claimed += neighbours[area] if area in dark else []
    for _ in range(_REACH - 1):
        for area, seed in list(owner.items()):
            for other in neighbours[area]:
                owner.setdefault(other, seed)

    incident_of_area = np.full(area_of.max() + 2, -1)
    incident_of_area[list(owner)] = [groups[seed] for seed in owner.values()]
    ends = incident_of_area[switch_areas]
    # A source with no rating belongs to nobody, and its breakers go with their feeders.
    one_owner = (switch_areas < 0).any(axis=1) | (ends[:, 0] == ends[:, 1])
    return [groups[seed] for seed in range(len(seeds))], np.where(one_owner, ends.max(axis=1), -1)


def _areas(prepared: PreparedNetwork, outage: Outage) -> Ints:
    """By section. Dark sections that are joined are an area too. -1 for a source that its feeders do not strain."""
    sections, supply = prepared.sections, outage.supply
    top = np.where(supply.above < 0, np.arange(len(sections)), supply.above)
    stiff = np.zeros(len(sections), np.bool_)
    stiff[sections.of_source[outage.sources_on & prepared.unstrained_sources]] = True
    top = np.where(stiff[top], np.arange(len(sections)), top)
    while not np.array_equal(top, higher := top[top]):
        top = higher
    return np.where(stiff, -1, top)
