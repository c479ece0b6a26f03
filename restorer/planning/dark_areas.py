"""What a plan leaves dark, and why. Where a limit is the cause, the element and the figure are the full model's."""

import itertools
import math
from collections.abc import Iterator, Sequence

from restorer.arrays import Ints
from restorer.planning.gate import Refusal
from restorer.planning.sequence import StepSequence
from restorer.plans import DarkArea, Plan

_DEAD = "is dark in the normal state, and is fed only if you ask to energise it"


def dark_areas(sequence: StepSequence, dark: Ints) -> Iterator[DarkArea]:
    """As far as topology tells. An area with a free tie would take more operations, until `explained` finds better."""
    outage, sections = sequence.outage, sequence.outage.sections
    left = set(dark.tolist())

    def area(members: list[int], **why: object) -> DarkArea:
        names, kw = tuple(sections.names[s] for s in members), round(float(outage.load_kw[members].sum()), 3)
        return DarkArea.model_validate({"sections": names, "kw": kw, **why})

    for cause, barred in (("faulted zone", outage.zone), ("kept dark", outage.kept_dark - outage.dead_before)):
        if members := sorted(left & barred):
            yield area(members, cause=cause)
    if (members := sorted(left & outage.dead_before)) and outage.weighted_kw[members].any():
        yield area(members, cause="kept dark", reason=f"it {_DEAD}")
    left -= outage.zone | outage.kept_dark
    for first in sorted(left):
        if first not in left:
            continue
        members = [first]
        left.remove(first)
        for _, other in itertools.chain.from_iterable(sections.boundary[section] for section in members):
            if other in left:
                left.remove(other)
                members.append(other)
        if outage.weighted_kw[members].any():
            yield area(members, **_way_in(sequence, members))


def _way_in(sequence: StepSequence, members: list[int]) -> dict[str, object]:
    outage, sections, ids = sequence.outage, sequence.outage.sections, sequence.devices.ids
    if ties := _ties(sequence, members):
        tie = min(ties, key=lambda tie: bool(outage.locked[tie]))
        return {"cause": "locked" if outage.locked[tie] else "more operations", "tie": ids[tie]}
    for switch, other in (link for section in members for link in sections.boundary[section]):
        if other in outage.dead_before and _ties(sequence, [other]):
            reason = f"its tie leads through {sections.names[other]}, which {_DEAD}"
            return {"cause": "kept dark", "tie": ids[switch], "reason": reason}
    return {"cause": "no tie"}


def explained(plan: Plan, sequence: StepSequence, best: Plan | None = None) -> Plan:
    """Try the ties of each dark area. Of a plan below `best`, only the tie that `best` names for the same area."""
    sections, areas = sequence.outage.sections, list(plan.dark)
    named = {area.sections: area.tie for area in best.dark} if best else {}
    for index, area in enumerate(areas):
        if area.cause == "more operations" and (best is None or area.sections in named):
            ties = _ties(sequence, [sections.index[name] for name in area.sections])
            free = [tie for tie in ties if not sequence.outage.locked[tie]]
            tried = [tie for tie in free if sequence.devices.ids[tie] == named.get(area.sections)] or free
            areas[index] = area.model_copy(update=_nearest_tie(sequence, tried))
    return plan if areas == list(plan.dark) else plan.model_copy(update={"dark": tuple(areas)})


def _ties(sequence: StepSequence, members: Sequence[int]) -> list[int]:
    sections = sequence.outage.sections
    ties = (switch for section in members for switch, other in sections.boundary[section] if sequence.live[other])
    return list(dict.fromkeys(sections.gang(tie)[0] for tie in ties))


def _nearest_tie(sequence: StepSequence, ties: list[int]) -> dict[str, object]:
    """The tie that comes nearest to bringing load back, and what stops it."""
    ids, refusals = sequence.devices.ids, dict[int, Refusal]()
    for tie in ties:
        trial = sequence.fork()
        if refusal := trial.operate(tie) or trial.hold_refusal():
            refusals[tie] = refusal
        elif sequence.outage.weighted_kw[trial.live & ~sequence.live].any():
            return {"tie": ids[tie]}
    if not refusals:
        return {}
    tie, refusal = min(refusals.items(), key=lambda each: each[1].strain.excess if each[1].strain else math.inf)
    if not refusal.strain:
        return {"cause": "limit", "tie": ids[tie], "reason": str(refusal)}
    if refusal.strain.value == 0:
        return {"cause": "phases", "tie": ids[tie]}
    limit, later = sequence.gate.allowed.reading(refusal.strain), str(refusal) if refusal.moment else None
    return {"cause": "limit", "tie": ids[tie], "limit": limit, "reason": later}
