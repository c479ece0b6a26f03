"""Where the switches stand and who has supply: as reported, and as the located faults imply."""

from dataclasses import dataclass

from restorer.agent.assessment.layout import Layout, Supply, switches_above
from restorer.agent.evidence.store import Evidence


@dataclass(frozen=True)
class Positions:
    closed: frozenset[str]  # the best guess, also for a switch of unknown position
    unknown: frozenset[str]  # reported so, or no longer read
    unheard: frozenset[str]  # remote and never heard from, or known only from a retained report
    lockouts: frozenset[str]
    inferred: frozenset[str]  # taken to have tripped for a located fault, though not reported open
    disputed: frozenset[str]  # those that have been reported closed since
    lost_sources: frozenset[str]
    inferred_sources: dict[str, str]  # those taken to have tripped, each with a section that they fed
    supply: Supply


def positions(evidence: Evidence, layout: Layout) -> Positions:
    closed, unknown, lockouts, unheard = set(layout.given_closed), set(), set(), set(layout.remote)
    for id, point in evidence.status.rows.items():
        if point.known is not None:
            (closed.add if point.known == "closed" else closed.discard)(id)
            unheard.discard(id)
            if point.known == "lockout":
                lockouts.add(id)
        if point.value == "unknown":
            unknown.add(id)
    for id, how in evidence.unconfirmed.rows.items():
        if how == "retained" and (id in layout.remote or (id in closed) != (id in layout.given_closed)):
            unheard.add(id)

    inferred, disputed, sources = set(), set(), {}
    for key, time in evidence.implied.rows.items():
        kind, _, id = key.partition(":")
        if kind == "source":
            sources[id] = layout.home[id]
        elif id in closed and not _is_reported_since(evidence, id, time):
            inferred.add(id)
    lost = {id for id, source in evidence.lost_sources.rows.items() if not source.back}
    supply = layout.supply(frozenset(closed - inferred), frozenset(lost | sources.keys()))

    # A fault cannot stay fed: the nearest protective device has tripped, or with none, the source.
    for fault in evidence.faults.rows.values():
        section = layout.section_at(fault.location)
        while fault.repaired is None and section in supply:
            device = next((id for id in switches_above(supply, section) if layout.switches[id].protective), None)
            if device is None:
                sources[supply[section].source] = section
            else:
                inferred.add(device)
                if _is_reported_since(evidence, device, fault.heard):
                    disputed.add(device)
            supply = layout.supply(frozenset(closed - inferred), frozenset(lost | sources.keys()))
    return Positions(
        frozenset(closed - inferred),
        frozenset(unknown),
        frozenset(unheard),
        frozenset(lockouts),
        frozenset(inferred),
        frozenset(disputed),
        frozenset(lost | sources.keys()),
        sources,
        supply,
    )


def _is_reported_since(evidence: Evidence, switch: str, time: float) -> bool:
    point = evidence.point("status", switch)
    return point.value not in (None, "unknown") and point.spells[-1].held > time
