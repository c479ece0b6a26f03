"""The best feasible states found so far. Beaten ones stay on record, in case the full model refuses their betters."""

from typing import NamedTuple

import numpy as np

from restorer.arrays import Floats, Ints, Records, record
from restorer.jit import inner_kernel
from restorer.planning.search.forest import Forest
from restorer.planning.search.verdict import LOAD, is_banned, third_objective

GAIN_KW = 0.005  # less is no gain
# A third objective must gain this share to earn a plan of its own.
GAIN_SHARE = 0.002

# `near_limit`: so near that the full model may well refuse it.
ENTRY = record(f8="unserved third", i8="hash", i4="operations", b1="standing refused polished near_limit")
GOAL = record(
    f8="per_operation per_kw per_third best_score",
    i8="gains",
    i4="objectives most_operations entries",
    b1="weighted",
)


class Archive(NamedTuple):
    goal: Records  # one row
    entries: Records
    operated: Ints  # by entry
    least_unserved: Floats  # with at most that many operations


@inner_kernel
def offer(forest: Forest, archive: Archive) -> None:
    """Record the present state, which is feasible, unless a standing one is as good."""
    goal, tally = archive.goal[0], forest.tally[0]
    operations, unserved = tally.operations, tally.unserved
    if operations > goal.most_operations or tally.must_dark:
        return
    gains_load = unserved < archive.least_unserved[operations] - GAIN_KW
    if (goal.objectives == LOAD and not gains_load) or is_banned(forest, tally.hash):
        return
    third = third_objective(forest, goal.objectives)
    score = goal.per_operation * operations + goal.per_kw * unserved + goal.per_third * third
    for count in range(operations, len(archive.least_unserved)):
        archive.least_unserved[count] = min(archive.least_unserved[count], unserved)
    if goal.weighted and score > goal.best_score - 1e-9:
        return
    for i in range(goal.entries if not goal.weighted else 0):
        other = archive.entries[i]
        as_good = other.operations <= operations and other.unserved <= unserved + GAIN_KW
        if other.standing and as_good and other.third <= third + GAIN_SHARE * abs(third):
            return
    goal.best_score = min(goal.best_score, score)
    goal.gains += 1
    enter(forest, archive, third)


@inner_kernel
def enter(forest: Forest, archive: Archive, third: float) -> int:
    """Make the present state a standing entry, in place of those that are no better. Gives its slot, or -1."""
    goal, tally = archive.goal[0], forest.tally[0]
    operations, unserved = tally.operations, tally.unserved
    slot = goal.entries if goal.entries < len(archive.entries) else -1
    for i in range(goal.entries):
        other = archive.entries[i]
        beaten = operations <= other.operations and unserved <= other.unserved + GAIN_KW and third <= other.third
        if goal.weighted or beaten:
            other.standing = False
        if slot < 0 and i and not other.standing:
            slot = i
    if slot >= 0:
        entry = archive.entries[slot]
        entry.unserved, entry.third, entry.operations, entry.hash = unserved, third, operations, tally.hash
        entry.standing, entry.refused, entry.polished = True, False, False
        entry.near_limit = tally.closest > -tally.tolerance / 4
        for i in range(operations):
            archive.operated[slot, i] = forest.operated[i]
        goal.entries = max(goal.entries, slot + 1)
    return slot


def refuse(archive: Archive, slots: list[int]) -> None:
    """Strike entries out, and let those that they had beaten stand again."""
    goal = archive.goal[0]
    entries = archive.entries[: goal["entries"]]
    entries["refused"][slots] = True
    entries["standing"] = False
    archive.least_unserved[:] = np.inf
    scores = goal["per_operation"] * entries["operations"] + goal["per_kw"] * entries["unserved"]
    scores = np.where(entries["refused"], np.inf, scores + goal["per_third"] * entries["third"])
    goal["best_score"] = scores.min()
    for slot in np.lexsort((entries["third"], entries["unserved"], entries["operations"])).tolist():
        entry = entries[slot]
        if not entry["refused"]:
            rivals = entries[entries["standing"]]
            beaten = (rivals["unserved"] <= entry["unserved"] + GAIN_KW) & (rivals["third"] <= entry["third"])
            entry["standing"] = slot == scores.argmin() if goal["weighted"] else not beaten.any()
            later = archive.least_unserved[entry["operations"] :]
            np.minimum(later, entry["unserved"], out=later)
