"""Where a fault is, from the device that tripped and the fault indicators beyond it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from restorer.wire.messages import IndicatorState

# A section, the switch into it, and the section before. The first is behind the tripped device; parents come first.
Tree = Sequence[tuple[str, str, str | None]]
Evidence = Mapping[str, IndicatorState]  # by switch


class Suspects(NamedTuple):
    sections: tuple[str, ...]
    doubts: tuple[str, ...]  # each failed or contradictory indicator that widened the zone


def locate(tree: Tree, evidence: Evidence) -> Suspects:
    """The fault is beyond the last indicator that all agree on, and not beyond one that is rightly clear."""
    if len(tree) > 1 and evidence.get(tree[0][1]) == "clear" and "fault" not in evidence.values():
        doubt = f"no indicator lit with the trip, not even the one at {tree[0][1]}; they may have reset"
        return Suspects(tuple(section for section, _, _ in tree), (doubt,))
    shows = {section: evidence.get(switch) for section, switch, _ in tree[1:]}
    switch_into = {section: switch for section, switch, _ in tree}
    seen_below = _faults_seen_below(tree, shows)
    start = _last_agreed(tree, shows, seen_below)
    suspects = {start: None}
    for section, _, parent in tree:
        if parent in suspects and (shows[section] != "clear" or seen_below[section]):
            suspects[section] = None

    beyond = [section for section in suspects if section != start]
    doubts = [f"the indicator at {switch_into[s]} has failed or has not reset" for s in beyond if shows[s] == "failed"]
    doubts += [
        f"the indicator at {switch_into[s]} is clear, but one beyond it saw the fault"
        for s in beyond
        if shows[s] == "clear"
    ]
    last_to_see = [switch_into[s] for s in beyond if shows[s] == "fault" and seen_below[s] == 1]
    if len(last_to_see) > 1:
        doubts.append(f"indicators on different branches saw a fault: {', '.join(last_to_see)}")
    return Suspects(tuple(suspects), tuple(doubts))


def points_elsewhere(tree: Tree, evidence: Evidence, faulted: set[str]) -> bool:
    """Whether an indicator saw fault current that these faults could not have drawn."""
    on_the_way = switches_on_the_way(tree, faulted)
    return any(evidence.get(switch) == "fault" and switch not in on_the_way for _, switch, _ in tree[1:])


def contradicts_itself(tree: Tree, evidence: Evidence) -> bool:
    return bool(locate(tree, {switch: shows for switch, shows in evidence.items() if shows != "failed"}).doubts)


def switches_on_the_way(tree: Tree, sections: set[str]) -> set[str]:
    """Those between the tripped device and any of these sections."""
    reached, switches = set(sections), set()
    for section, switch, parent in reversed(tree):
        if section in reached and parent is not None:
            reached.add(parent)
            switches.add(switch)
    return switches


def _faults_seen_below(tree: Tree, shows: Mapping[str, IndicatorState | None]) -> dict[str, int]:
    """For each section, how many indicators saw the fault at its own switch or beyond."""
    count = {section: int(shows.get(section) == "fault") for section, _, _ in tree}
    for section, _, parent in reversed(tree):
        if parent is not None:
            count[parent] += count[section]
    return count


def _last_agreed(tree: Tree, shows: Mapping[str, IndicatorState | None], seen_below: Mapping[str, int]) -> str:
    here = agreed = tree[0][0]
    left = seen_below[here]
    for section, _, parent in tree:
        if left and parent == here and seen_below[section] == left and shows[section] != "clear":
            here = section
            if shows[section] == "fault":
                agreed, left = section, left - 1
    return agreed
