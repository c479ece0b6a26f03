"""Which openings were trips, and where each one's fault may be."""

from dataclasses import dataclass, replace
from typing import Literal

from restorer.agent.assessment.indicators import Survey, Wants
from restorer.agent.assessment.layout import Layout
from restorer.agent.assessment.trees import fed_by
from restorer.agent.assessment.zones import Zone, ways_to, zone
from restorer.agent.evidence.records import Fault, Opening, Sighting
from restorer.agent.evidence.store import Evidence
from restorer.agent.settings import AgentSettings
from restorer.wire.messages import NOT_A_FAULT

Finding = Literal["trip", "perhaps", "no trip"]
UNSEEN_HELD_S = 120.0  # a fault often takes a device's link with it, so its first silence is suspect


@dataclass(frozen=True)
class Trip:
    finding: Finding
    sighting: Sighting
    zone: Zone
    wants: Wants  # the readings that its zone still lacks


def trips(evidence: Evidence, layout: Layout, settings: AgentSettings, now: float) -> dict[str, Trip]:
    """By the key of each opening."""
    openings = evidence.openings.rows
    findings = {key: _finding(evidence, settings, opening, now) for key, opening in openings.items()}
    sightings = {}
    for key, opening in openings.items():
        if findings[key] == "no trip" and opening.how != "unseen":
            continue
        others = (each for other, each in openings.items() if findings[other] == "trip" and other != key)
        locked_out = {
            each.switch: each.heard for each in others if each.lockout and _may_precede(each, opening, settings)
        }
        sightings[key] = opening.sighting or fed_by(evidence, layout, opening, locked_out, settings.settle_s)
        if opening.how == "unseen" and _any_lit(evidence, sightings[key], opening):
            findings[key] = "trip"
    suspect = {key: sighting for key, sighting in sightings.items() if findings[key] != "no trip"}

    found = dict.fromkeys(openings, Trip("no trip", Sighting(()), Zone((), (), frozenset()), {}))
    for key, sighting in suspect.items():
        opening = openings[key]
        survey = Survey(evidence, layout, settings, opening, _rivals(evidence, layout, settings, key, suspect))
        if opening.sighting:
            sighting = replace(sighting, shown=survey.revised(sighting))
        elif opening.how != "unseen" and findings[key] == "trip":
            sighting = replace(sighting, shown=survey.verdicts(sighting))
            survey.wants |= _positions_wanted(evidence, layout, opening, sighting)
        elif opening.how != "unseen":
            survey.wants["indicator", opening.switch] = opening.heard
        located: dict[str, bool] = {}
        for fault in evidence.faults.rows.values():
            if _may_explain(fault, opening):
                section = layout.section_at(fault.location)
                located[section] = located.get(section, False) or fault.entered
        found[key] = Trip(findings[key], sighting, zone(sighting, located, opening.proved, layout.remote), survey.wants)
    return found


def _finding(evidence: Evidence, settings: AgentSettings, opening: Opening, now: float) -> Finding:
    """Many controls report a lockout after any opening, so where someone moved the device, its indicator decides."""
    switch, how = opening.switch, opening.how
    point = evidence.point("indicator", switch)
    has_lit = any(spell.value == "fault" and spell.first > opening.earliest for spell in point.spells)
    if opening.cause in NOT_A_FAULT:
        # It seemed to have no supply, but a closing or a source's return may have gone unheard.
        return "trip" if how == "by hand" and has_lit and evidence.echoes(switch) else "no trip"
    if how in ("by itself", "unheard") or opening.sighting:
        return "trip"
    if how == "unseen":
        return "perhaps" if now < opening.heard + UNSEEN_HELD_S else "no trip"
    if how == "found":
        return "trip" if point.value == "fault" else "no trip"
    lockout = opening.lockout
    if how == "closing":
        lockout = evidence.point("status", switch).value != "open"
    if not point.spells:
        return "trip" if lockout and how == "closing" else "no trip"
    if has_lit:
        return "trip"
    if lockout and not point.since(opening.earliest).isdisjoint(("fault", "failed")):
        return "trip"
    reads = evidence.reads(switch, point.spells[-1]) if point.value != "unread" else []
    read = next((read for read in reads if read.asked >= opening.heard), None)
    if read is None:
        return "perhaps" if lockout and (evidence.echoes(switch) or how != "by hand") else "no trip"
    too_late = how == "command" and lockout and read.arrived > opening.earliest + 2 * settings.reclose_s
    return "trip" if too_late and evidence.echoes(switch) else "no trip"  # it may have lit, and been reset


def _may_precede(one: Opening, other: Opening, settings: AgentSettings) -> bool:
    return one.earliest < other.heard + settings.settle_s


def _any_lit(evidence: Evidence, sighting: Sighting, opening: Opening) -> bool:
    spells = (s for tree in sighting.trees for _, id, _ in tree for s in evidence.point("indicator", id).spells)
    return any(spell.value == "fault" and spell.first > opening.earliest for spell in spells)


def _rivals(
    evidence: Evidence, layout: Layout, settings: AgentSettings, key: str, sightings: dict[str, Sighting]
) -> dict[str, float]:
    """Another trip's current passed the switches on the way to its device, and may have passed any beyond it."""
    rivals: dict[str, float] = {}
    for other, sighting in sightings.items():
        opening = evidence.openings[other]
        if other == key or not _may_precede(opening, evidence.openings[key], settings):
            continue
        beyond = {section for tree in sighting.trees for section, _, _ in tree}
        passed = ways_to(sightings[key], [end for end in layout.ends[opening.switch] if end not in beyond])
        if evidence.openings[key].switch not in {switch for tree in sighting.trees for _, switch, _ in tree[1:]}:
            passed |= {s for tree in sighting.trees for _, s, _ in tree if sighting.shown.get(s) != "clear"}
        elif opening.sighting:
            passed |= {switch for switch, verdict in sighting.shown.items() if verdict != "clear"}
        for switch in passed:
            rivals[switch] = max(rivals.get(switch, 0.0), float("inf") if opening.how == "unseen" else opening.heard)
    return rivals


def _positions_wanted(evidence: Evidence, layout: Layout, opening: Opening, sighting: Sighting) -> Wants:
    sections = (section for tree in sighting.trees for section, _, _ in tree)
    switches = {opening.switch, *(switch for section in sections for switch, _ in layout.around[section])}
    return {
        ("status", switch): opening.heard
        for switch in sorted(switches & layout.remote)
        if evidence.point("status", switch).read_at < opening.heard
        and evidence.point("status", switch).value != "unknown"
    }


def _may_explain(fault: Fault, opening: Opening) -> bool:
    """One that was repaired before the trip cannot have caused it."""
    return fault.repaired is None or (fault.repaired > opening.heard and (fault.seen_active or fault.at >= opening.at))
