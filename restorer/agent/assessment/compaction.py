"""Boil the evidence down, so that it stays small. Only what can explain nothing any more is dropped.

This is the one place where the picture is written back, and none of it changes the picture.
"""

from collections.abc import Collection, Mapping, Set
from dataclasses import replace

from restorer.agent.assessment.layout import Layout, switches_above
from restorer.agent.assessment.picture import Picture
from restorer.agent.assessment.trips import Trip
from restorer.agent.evidence.points import LATE_S
from restorer.agent.evidence.records import DarkSpell, Opening
from restorer.agent.evidence.store import Evidence
from restorer.agent.settings import AgentSettings

_SURVEY_KEPT_AFTER_S = 120.0
_COLD_FOR_S = 1800.0  # how long after supply returns a section's load still counts as cold
_CREW_STAYS_S = 3600.0  # after the repair of a section that seems to have supply


def compact(
    evidence: Evidence,
    layout: Layout,
    picture: Picture,
    settings: AgentSettings,
    in_use: Collection[str],
    now: float,
    commanding: bool,
) -> None:
    """`in_use`: the causes that belong to an incident."""
    where = picture.positions
    for key, trip in picture.trips.items():
        opening = evidence.openings[key]
        proved = opening.proved | picture.proved.get(key, set())
        assumed = opening.assumed | _assumed(evidence, layout, picture, opening, trip, proved - opening.proved)
        if _is_spent(evidence, picture, settings, key, proved, now):
            del evidence.openings[key]
            evidence.changed = True
            if assumed and trip.finding == "trip" and _saw_a_fault(evidence, opening):
                evidence.disproved[key] = replace(opening, assumed=assumed, sighting=trip.sighting)
        elif trip.finding == "trip":
            evidence.changed |= not proved.difference(opening.proved).isdisjoint(trip.zone.sections)
            unlocated = picture.causes[key].state in ("active", "released")
            evidence.openings.change(key, proved=proved, assumed=assumed, unlocated=unlocated)
            complete = not trip.wants and now > opening.heard + _SURVEY_KEPT_AFTER_S and opening.how != "unseen"
            if opening.sighting or complete:
                evidence.openings.change(key, sighting=trip.sighting)
        elif trip.finding == "no trip" and proved:
            evidence.openings.change(key, proved=proved, assumed=assumed)
    for key, opening in evidence.disproved.items():
        if opening.switch not in where.lockouts:
            del evidence.disproved[key]
    for key, fault in list(evidence.faults.rows.items()):
        over = key in picture.proved or now > (fault.repaired or now) + _CREW_STAYS_S * commanding
        if over and key not in in_use and picture.causes[key].sections[0] in where.supply:
            evidence.forget_fault(key, now)
    for id, source in list(evidence.lost_sources.rows.items()):
        if source.back and f"source:{id}" not in in_use:
            del evidence.lost_sources[id]
            evidence.changed = True
    # What a fault implies must outlast the fault's isolation, and its repair.
    implied = {f"switch:{id}" for id in where.inferred - where.disputed}
    implied |= {f"source:{id}" for id in where.inferred_sources}
    for key in implied.symmetric_difference(evidence.implied.rows):
        if key in implied:
            evidence.implied[key] = now
        else:
            del evidence.implied[key]


def keep_sightings(evidence: Evidence, layout: Layout, picture: Picture, switch: str) -> None:
    """Before a closing of this switch, which may light or reset the indicators around it."""
    for key, trip in picture.trips.items():
        fed = {section for tree in trip.sighting.trees for section, _, _ in tree}
        opening = evidence.openings.get(key)
        if opening and opening.how != "unseen" and trip.finding == "trip" and not fed.isdisjoint(layout.ends[switch]):
            evidence.openings.change(key, sighting=trip.sighting)


def follow_supply(
    evidence: Evidence, dark: Collection[str], unheard_s: Mapping[str, float], settings: AgentSettings, now: float
) -> None:
    """How long each section has been dark, for its cold load. `unheard_s`: how long before that was heard of."""
    spells = evidence.dark
    for name in sorted(dark):
        spell = spells.get(name)
        if spell is None or (spell.until is not None and spell.until < now - settings.reclose_s):
            still_cold = spell is not None and (spell.until or 0.0) >= now - _COLD_FOR_S
            carried_s = spell.seconds(now) if spell and still_cold else 0.0
            spells[name] = DarkSpell(now, carried_s=carried_s + unheard_s.get(name, 0.0))
        elif spell.until is not None:
            spells.change(name, until=None)
    for name, spell in list(spells.rows.items()):
        if name not in dark and spell.until is None:
            spells.change(name, until=now)
        elif spell.until is not None and spell.until < now - _COLD_FOR_S:
            del spells[name]


def _assumed(
    evidence: Evidence, layout: Layout, picture: Picture, opening: Opening, trip: Trip, proved: Set[str]
) -> set[str]:
    """No scan reads a manual switch, so a proof of supply through one stands only until people say otherwise."""
    suspects = proved & set(trip.zone.sections) if trip.sighting.trees else proved
    ways = {switch for section in suspects for switch in switches_above(picture.positions.supply, section)}
    return {
        switch for switch in ways - layout.remote if evidence.point("status", switch).held("closed") < opening.heard
    }


def _saw_a_fault(evidence: Evidence, opening: Opening) -> bool:
    """Or may have. Many controls report a lockout after people have opened them."""
    point = evidence.point("indicator", opening.switch)
    return point.since(opening.earliest) != {"clear"}


def _is_spent(
    evidence: Evidence, picture: Picture, settings: AgentSettings, key: str, proved: frozenset[str], now: float
) -> bool:
    opening, trip = evidence.openings[key], picture.trips[key]
    point = evidence.point("status", opening.switch)
    if opening.how == "unseen" or trip.finding == "perhaps":
        return False
    if trip.finding == "no trip":  # its lockout, or its indicator's report, may still come
        may_keep_load_off = key in picture.proved and len(proved) < 2
        return now > opening.heard + settings.reclose_s + LATE_S and not may_keep_load_off
    reclosed = not opening.lockout and point.value == "closed" and now < point.spells[-1].first + settings.reclose_s
    if reclosed or trip.zone.explained_by or opening.switch in picture.reclosing:
        return False
    return proved.issuperset(trip.zone.sections) if trip.sighting.trees else len(proved) == 2
