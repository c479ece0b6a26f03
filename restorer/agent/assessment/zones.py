"""The sections that may hold a trip's fault: each one where some explanation within the fault model puts it."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from restorer.agent.evidence.records import Sighting, Tree, Verdict

Shown = Mapping[str, Verdict]  # by switch
_WHY_NOT: dict[Verdict | None, str] = {
    "stale": "the indicator at {} may have lit for another fault",
    "reset": "the indicator at {} is clear, but may have reset",
    "unproved": "the indicator at {} is clear, but may have reset or missed the fault",
    "failed": "the indicator at {} has failed",
    "unread": "the indicator at {} has not been read since the trip",
    "clear": "the indicator at {} is clear, but one beyond it saw the fault",
    None: "no indicator says on which side of {} the fault is",
}


class Zone(NamedTuple):
    sections: tuple[str, ...]
    doubts: tuple[str, ...]  # why each switch inside it does not divide it
    explained_by: frozenset[str]  # the sections of located faults that account for the rest


def zone(sighting: Sighting, located: Mapping[str, bool], healthy: Collection[str], remote: Collection[str]) -> Zone:
    """`located`: the sections of located faults, and whether an operator vouches for each."""
    shown = {} if sighting.meshed else sighting.shown
    sections: dict[str, None] = {}
    doubts, explained_by = [], set()
    for tree in sighting.trees:
        suspects = _by_indicators(tree, shown)
        if sighting.unsure:  # beyond a switch that may have been open, an indicator may show another fault
            beyond = {switch for section, switch, _ in tree if not sighting.unsure.isdisjoint(_way_to(tree, section))}
            suspects |= _by_indicators(tree, {s: it for s, it in shown.items() if s not in beyond or it == "clear"})
        for section in suspects & located.keys():
            if sighting.unsure.isdisjoint(_way_to(tree, section)):
                suspects = suspects - _accounted_for(tree, shown, section, vouched=located[section])
                explained_by.add(section)
        inside = [(s, switch, parent) for s, switch, parent in tree if s in suspects and s not in healthy]
        sections |= dict.fromkeys(section for section, _, _ in inside)
        between = [switch for _, switch, parent in inside if parent in sections or parent in explained_by]
        doubts += [
            _WHY_NOT[shown.get(switch)].format(switch)
            for switch in between
            if shown.get(switch) != "lit" and (switch in shown or switch in remote)
        ]
        if lit := [switch for switch in between if shown.get(switch) == "lit"]:
            doubts.append(f"not all that the indicators at {', '.join(lit)} saw can be one fault")
    if len(sighting.trees) > 1 and sections:
        doubts.append("it is not known from which side the device was fed")
    return Zone(tuple(sections), tuple(doubts), frozenset(explained_by))


def _by_indicators(tree: Tree, shown: Shown) -> set[str]:
    """The fault is beyond the last lit indicator that all agree on, and not beyond a clear one with none lit after."""
    verdict = {section: shown.get(switch) for section, switch, _ in tree[1:]}
    lit_from = {section: int(verdict.get(section) == "lit") for section, _, _ in tree}  # at its switch or beyond
    for section, _, parent in reversed(tree):
        if parent is not None:
            lit_from[parent] += lit_from[section]
    here = agreed = tree[0][0]
    left = lit_from[here]
    for section, _, parent in tree:
        if left and parent == here and lit_from[section] == left and verdict[section] != "clear":
            here = section
            if verdict[section] == "lit":
                agreed, left = section, left - 1
    suspects = {agreed}
    for section, _, parent in tree:
        if parent in suspects and (verdict[section] != "clear" or lit_from[section]):
            suspects.add(section)
    return suspects


def _accounted_for(tree: Tree, shown: Shown, faulted: str, *, vouched: bool) -> set[str]:
    """The sections where a fault would have shown just as one here does. A fault elsewhere may be a second one."""
    branches = {section: (switch, parent) for section, switch, parent in tree}
    alike, section, lit_beyond, overruled = {faulted}, faulted, False, False
    while (parent := branches[section][1]) is not None:
        verdict = shown.get(branches[section][0])
        if verdict in ("clear", "reset", "unproved") and not vouched:
            if overruled or not lit_beyond:
                break
            overruled = True  # one indicator may be stuck
        lit_beyond |= verdict == "lit"
        alike.add(section := parent)
    silent = (None, "failed", "unread", "unproved", *(("clear", "reset") if vouched else ()))
    for section, switch, parent in tree:
        if parent in alike and shown.get(switch) in silent:
            alike.add(section)
    return alike


def _way_to(tree: Tree, section: str) -> list[str]:
    """The switches from the tripped device to this section."""
    way, wanted = [], section
    for each, switch, parent in reversed(tree):
        if each == wanted:
            way.append(switch)
            wanted = parent or ""
    return way


def ways_to(sighting: Sighting, sections: Collection[str]) -> set[str]:
    return {switch for tree in sighting.trees for section in sections for switch in _way_to(tree, section)}
