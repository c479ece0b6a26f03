"""Exact search of all that a few more operations can reach, by branch and bound.

A feasible state can only gain by closing a switch from a live tree to a dark area. A violated one can only be mended
by opening a switch in the violated feeder. So each level has one kind of branch, and no loop ever forms. A switch that
has been tried is excluded from the later branches, so no state is met twice.
"""

from typing import NamedTuple

import numpy as np

from restorer.arrays import Floats, Records, record
from restorer.jit import inner_kernel
from restorer.planning.search.archive import GAIN_KW, Archive, offer
from restorer.planning.search.forest import Forest, flip, is_free
from restorer.planning.search.relief import list_cuts
from restorer.planning.search.verdict import violation

LEVEL = record(i4="first next end applied")  # its branches are `branches[first:end]`
DESCENT = record(i4="level depth")


class Enumeration(NamedTuple):
    descent: Records  # one row
    levels: Records
    branches: Records  # of CUT
    gains: Floats  # scratch: the most load that so many closings can restore


@inner_kernel
def begin(forest: Forest, archive: Archive, walk: Enumeration, depth: int) -> None:
    walk.descent[0].level, walk.descent[0].depth, walk.levels[0].first = -1, depth, 0
    _branch(forest, archive, walk)


@inner_kernel
def go_on(forest: Forest, archive: Archive, walk: Enumeration, until_work: int, give_up: bool) -> bool:
    """Work until `until_work`. True once all is done, with the forest as it began. `give_up` unwinds instead."""
    descent, tally = walk.descent[0], forest.tally[0]
    while descent.level >= 0:
        out_of_work = tally.work >= until_work
        if out_of_work and not give_up:
            return False
        level = walk.levels[descent.level]
        if level.applied >= 0:
            flip(forest, level.applied)
            level.applied = -1
        if level.next == level.end or out_of_work:
            for i in range(level.first, level.next):
                forest.switches[walk.branches[i].switch].excluded = False
            descent.level -= 1
            continue
        branch = walk.branches[level.next]
        level.next += 1
        forest.switches[branch.switch].excluded = True
        if branch.worth_trying:
            flip(forest, branch.switch)
            level.applied, walk.levels[descent.level + 1].first = branch.switch, level.end
            _branch(forest, archive, walk)
    return True


@inner_kernel
def _branch(forest: Forest, archive: Archive, walk: Enumeration) -> None:
    """Judge the present state, and add a level for the operations that might still lead to a gain."""
    descent, tally = walk.descent[0], forest.tally[0]
    left = descent.depth - descent.level - 1
    tally.work += 8
    # How much more must be restored than now, to beat the best plan of as many operations.
    wanted = tally.unserved - archive.least_unserved[tally.operations + left] + GAIN_KW
    owed = _rank_gains(forest, walk.gains, left)
    if owed > left or walk.gains[left - owed] <= wanted:
        return
    _, culprit = violation(forest, True)
    if culprit < 0:
        offer(forest, archive)
    if not left:
        return
    level = walk.levels[descent.level + 1]
    branches = walk.branches[level.first :]
    if culprit < 0:
        count = _closings(forest, walk.gains, left - owed, wanted, branches)
    elif left > owed and walk.gains[left - owed - 1] > wanted:
        count = _openings(forest, culprit, walk.gains, left - owed, wanted, branches)
    else:
        return
    while count and not branches[count - 1].worth_trying:
        count -= 1
    level.next, level.end, level.applied = level.first, level.first + count, -1
    descent.level += 1


@inner_kernel
def _rank_gains(forest: Forest, gains: Floats, left: int) -> int:
    """Gives the closings owed to areas that must get their supply back. Sets `gains[k]`, for k closings beyond."""
    owed, owed_weight = 0, 0.0
    for k in range(left + 1):
        gains[k] = 0.0
    for slot in range(forest.tally[0].dark_areas):
        area = forest.trees[forest.dark_roots[slot]]
        tie = area.first_tie
        while tie >= 0 and not is_free(forest.switches[forest.net.arcs[tie].switch]):
            tie = forest.next_tie[tie]
        if area.must:
            owed, owed_weight = owed + (1 if tie >= 0 else left + 1), owed_weight + area.weight
        elif tie >= 0:
            weight = area.weight
            for k in range(1, left + 1):
                gains[k], weight = max(gains[k], weight), min(gains[k], weight)
    gains[0] = owed_weight
    for k in range(1, left + 1):
        gains[k] += gains[k - 1]
    return owed


@inner_kernel
def _closings(forest: Forest, gains: Floats, spare: int, wanted: float, branches: Records) -> int:
    """The free ties from live trees to dark areas; those that are owed first, then the heaviest."""
    arcs, count = forest.net.arcs, 0
    for slot in range(forest.tally[0].dark_areas):
        area = forest.trees[forest.dark_roots[slot]]
        worth_trying = area.must > 0 or (spare > 0 and area.weight + gains[spare - 1] > wanted)
        rank, tie = np.inf if area.must else area.weight, area.first_tie
        while tie >= 0:
            live = forest.trees[forest.members[arcs[tie].head].root].source >= 0
            if live and is_free(forest.switches[arcs[tie].switch]):
                i, count = count, count + 1
                while i and branches[i - 1].weight < rank:
                    branches[i] = branches[i - 1]
                    i -= 1
                branches[i].switch, branches[i].weight, branches[i].worth_trying = arcs[tie].switch, rank, worth_trying
            tie = forest.next_tie[tie]
    return count


@inner_kernel
def _openings(forest: Forest, culprit: int, gains: Floats, spare: int, wanted: float, branches: Records) -> int:
    count, need = list_cuts(forest, culprit, branches)
    for i in range(count):
        cut = branches[i]
        # The cuts that relieve more are excluded by now, so it takes at least this many of the rest.
        openings = 1.0 if cut.relief >= need or need <= 0 else np.ceil(need / max(cut.relief, 1e-12))
        closings = spare - int(min(openings, spare + 1.0))
        fed_again = closings >= 1 and cut.ties > 0 and gains[closings - 1] > wanted
        left_dark = closings >= 0 and not cut.must and gains[closings] - cut.weight > wanted
        cut.worth_trying = fed_again or left_dark
    return count
