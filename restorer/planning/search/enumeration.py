"""Branch and bound over all states within some number of operations. It finds the best, and proves that none is better.

A state that breaks a limit can only be mended by opening a switch of its conflict. Any other can only gain by closing
a tie onto a dark area. So no loop ever forms. A switch that has been tried stays as it is in the later branches.

A state that might gain, and can be neither offered nor ruled out, leaves a doubt: the least load that it might leave
dark. The bound that a finished descent gives is the lesser of the doubt and the best plan.
"""

from typing import NamedTuple

from restorer.arrays import Floats, Records, record
from restorer.jit import inner_kernel, kernel
from restorer.planning.search.archive import GAIN_KW, Archive, offer
from restorer.planning.search.conflict import Conflict, find_conflict, lay_out_cuts, list_openings
from restorer.planning.search.forest import Forest, flip, is_free, make_move, move_to
from restorer.planning.search.least_power import find_least_attached
from restorer.planning.search.reference import by_reference
from restorer.planning.search.verdict import is_banned, violation

LEVEL = record(i4="first next end", b1="applied")  # its branches are `branches[first:end]`
# `relaxed`: live load that is cut off counts as fed again, without asking where. That gives a bound quickly.
DESCENT = record(f8="doubt", i4="level depth", b1="begun relaxed bound_only least_known")
RANKED_AREAS = 8


class Enumeration(NamedTuple):
    descent: Records  # one row
    levels: Records
    branches: Records
    gains: Floats  # scratch: the most load that so many closings can restore
    conflict: Conflict


@kernel
def descend(state: Forest, found: Archive, stack: Enumeration, work: int) -> bool:
    """Go on for about that much work. True once all is done. Between calls the forest is free for other use."""
    forest, archive, walk = by_reference(state), by_reference(found), by_reference(stack)
    descent, tally = walk.descent[0], forest.tally[0]
    until_work = tally.work + work
    move_to(forest, forest.operated[:0])
    _take_up(forest, walk)
    while (descent.level >= 0 or not descent.begun) and tally.work < until_work:
        if descent.begun and not _next_branch(forest, walk):
            continue
        descent.begun = True
        _branch(forest, archive, walk)
    for level in walk.levels[: descent.level + 1]:
        _exclude(forest, walk.branches[level.first : level.next], False)
    return bool(descent.level < 0)


@inner_kernel
def _take_up(forest: Forest, walk: Enumeration) -> None:
    for level in walk.levels[: walk.descent[0].level + 1]:
        _exclude(forest, walk.branches[level.first : level.next], True)
        if level.applied:
            _apply(forest, walk.branches[level.next])


@inner_kernel
def _next_branch(forest: Forest, walk: Enumeration) -> bool:
    """Move to the next state to judge, if the deepest level has one."""
    descent = walk.descent[0]
    level = walk.levels[descent.level]
    while level.next < level.end:
        branch = walk.branches[level.next]
        if level.applied:
            make_move(forest, branch.closing, branch.switch)
            if branch.closing >= 0:
                forest.switches[branch.closing].upper_node = branch.earlier_upper_node
        elif branch.worth_trying:
            level.applied = True
            _apply(forest, branch)
            return True
        forest.switches[branch.switch].excluded, level.applied = True, False
        level.next += 1
    _exclude(forest, walk.branches[level.first : level.end], False)
    descent.level -= 1
    return False


@inner_kernel
def _apply(forest: Forest, branch: Records) -> None:
    flip(forest, branch.switch)
    forest.switches[branch.switch].upper_node = branch.upper_node
    if branch.closing >= 0:
        branch.earlier_upper_node = forest.switches[branch.closing].upper_node
        flip(forest, branch.closing)


@inner_kernel
def _exclude(forest: Forest, branches: Records, excluded: bool) -> None:
    for branch in branches:
        forest.switches[branch.switch].excluded = excluded


@inner_kernel
def _branch(forest: Forest, archive: Archive, walk: Enumeration) -> None:
    """Judge the present state, and add a level for the operations that might still lead to a gain."""
    descent, tally = walk.descent[0], forest.tally[0]
    left = descent.depth - tally.operations
    tally.work += 20
    owed = _rank_gains(forest, walk.gains, left)
    spare, wanted = left - owed, _wanted(forest, archive, descent)
    if spare < 0 or _most(walk.gains, spare) <= wanted:
        return
    first = walk.levels[descent.level].end if descent.level >= 0 else 0
    branches, at_best = walk.branches[first:], tally.unserved - _most(walk.gains, spare)
    if descent.level + 1 == len(walk.levels) or len(branches) < len(forest.switches):
        descent.doubt = min(descent.doubt, at_best)
        return
    count, gains_now = -1, not owed and wanted < 0
    _, culprit = violation(forest, True)
    if culprit >= 0:
        count = _openings(forest, walk, culprit, spare, wanted, gains_now, branches)
    else:
        offer(forest, archive)
        if gains_now and _wanted(forest, archive, descent) < 0:  # the full model has refused it
            descent.doubt = min(descent.doubt, tally.unserved)
    if count < 0:
        count = _closings(forest, archive, walk, spare, branches) if left else 0
    while count and not branches[count - 1].worth_trying:
        count -= 1
    if count:
        descent.level += 1
        level = walk.levels[descent.level]
        level.first, level.next, level.end, level.applied = first, first, first + count, False


@inner_kernel
def _wanted(forest: Forest, archive: Archive, descent: Records) -> float:
    """How much more must be restored than now, to beat the best plan within the depth."""
    to_beat = archive.least_unserved[descent.depth]
    wanted: float = forest.tally[0].unserved - (min(to_beat, descent.doubt) if descent.bound_only else to_beat)
    return wanted + GAIN_KW


@inner_kernel
def _openings(
    forest: Forest, walk: Enumeration, culprit: int, spare: int, wanted: float, gains_now: bool, branches: Records
) -> int:
    """-1 if the violation is one that a closing might mend, and closings are to be tried first."""
    descent, tally, gains, cuts = walk.descent[0], forest.tally[0], walk.gains, walk.conflict.cuts
    if not (descent.least_known or tally.monotone or forest.net.phases > 1):
        find_least_attached(forest, walk.conflict.least)
        descent.least_known = True
    places, any_way = forest.places[: lay_out_cuts(forest, walk.conflict, culprit, spare)], False
    for cut in cuts[1 : len(places)]:
        fed_again = spare >= 2 and cut.ties > 0 and _most(gains, spare - 2) > wanted
        left_dark = spare >= 1 and not cut.must and _most(gains, spare - 1) - cut.weight > wanted
        cut.may_open &= fed_again or left_dark or cut.slides >= 0
        any_way |= cut.may_open
    certain = tally.certain and (tally.closest > tally.tolerance or is_banned(forest, forest.trees[culprit].hash))
    left = descent.depth - tally.operations
    # With one operation left, nothing can be handed over from another tree, and every way to change this one is listed.
    listed = certain and (tally.monotone or (left <= 1 and not _may_slide_into(forest, culprit)))
    if listed and not any_way and (tally.monotone or not left):
        return 0
    if find_conflict(forest, walk.conflict, culprit, places) or (listed and tally.monotone):
        return list_openings(forest, walk.conflict, places, branches)
    if listed:
        count = list_openings(forest, walk.conflict, places, branches)
        for root in forest.dark_roots[: tally.dark_areas * left]:
            count += _add_ties(forest, root, True, branches[count:], 0)
        return count
    if not gains_now:
        return -1
    descent.doubt = min(descent.doubt, tally.unserved - _most(gains, spare))
    return 0 if descent.bound_only else list_openings(forest, walk.conflict, places, branches)


@inner_kernel
def _may_slide_into(forest: Forest, root: int) -> bool:
    """Whether an opening on another tree could slide, and so hand more over to this tree or to a dark area."""
    members, arcs = forest.members, forest.net.arcs
    for switch in forest.operated[: forest.tally[0].operations]:
        upper = members[forest.switches[switch].upper_node]
        via = upper.via if forest.switches[switch].was_closed and upper.root != root else -1
        while via >= 0:
            if arcs[via].switch >= 0 and is_free(forest.switches[arcs[via].switch]):
                return True
            via = members[arcs[via].tail].via
    return False


@inner_kernel
def _rank_gains(forest: Forest, gains: Floats, left: int) -> int:
    """Gives the closings owed to areas that must get their supply back. Sets `gains[k]`, for k closings beyond."""
    owed, top = 0, min(left, RANKED_AREAS)
    gains[:] = 0.0
    for root in forest.dark_roots[: forest.tally[0].dark_areas]:
        area, has_tie = forest.trees[root], _count_ties(forest, root) != (0, 0)
        if area.must:
            owed += 1 if has_tie else left + 1
            gains[0] += area.weight
        elif has_tie:
            weight = area.weight
            for k in range(1, top + 1):
                gains[k], weight = max(gains[k], weight), min(gains[k], weight)
            gains[top + 1] += weight
    for k in range(1, len(gains)):
        gains[k] += gains[k - 1]
    return owed


@inner_kernel
def _most(gains: Floats, closings: int) -> float:
    most: float = gains[min(closings, RANKED_AREAS + 1)]
    return most


@inner_kernel
def _count_ties(forest: Forest, root: int) -> tuple[int, int]:
    """A dark area's free ties: (to live trees, to other dark areas)."""
    live, dark, tie = 0, 0, forest.trees[root].first_tie
    while tie >= 0:
        arc = forest.net.arcs[tie]
        other = forest.members[arc.head].root
        if other != root and is_free(forest.switches[arc.switch]):
            live, dark = live + (forest.trees[other].source >= 0), dark + (forest.trees[other].source < 0)
        tie = forest.next_tie[tie]
    return live, dark


@inner_kernel
def _closings(forest: Forest, archive: Archive, walk: Enumeration, spare: int, branches: Records) -> int:
    """The ties from live trees to dark areas. Where to feed load that was only cut off is asked last, and one area
    at a time, so that a branch which cannot gain ends before that question multiplies it."""
    descent, trees, dark_roots = walk.descent[0], forest.trees, forest.dark_roots[: forest.tally[0].dark_areas]
    next_to_feed, fewest, undecided = -1, 1 << 30, False
    for root in dark_roots:
        if trees[root].must:
            live, dark = _count_ties(forest, root)
            undecided |= dark > 0 or trees[root].weight > trees[root].lost_weight + GAIN_KW
            next_to_feed, fewest = (root, live) if live < fewest else (next_to_feed, fewest)
    if next_to_feed >= 0 and not undecided and walk.gains[0] > _wanted(forest, archive, descent):
        if not descent.relaxed:
            return _add_ties(forest, next_to_feed, True, branches, 0)
        descent.doubt = min(descent.doubt, forest.tally[0].unserved - walk.gains[0])
    count, wanted = 0, _wanted(forest, archive, descent)
    for root in dark_roots:
        area = trees[root]
        if area.weight > area.lost_weight + GAIN_KW or _count_ties(forest, root)[1]:
            worth_trying = area.must > 0 or (spare > 0 and area.weight + _most(walk.gains, spare - 1) > wanted)
            count = _add_ties(forest, root, worth_trying, branches, count)
    return count


@inner_kernel
def _add_ties(forest: Forest, root: int, worth_trying: bool, branches: Records, count: int) -> int:
    """The heaviest areas stand first."""
    arcs, rank, tie = forest.net.arcs, forest.trees[root].weight, forest.trees[root].first_tie
    while tie >= 0:
        live = forest.trees[forest.members[arcs[tie].head].root].source >= 0
        if live and is_free(forest.switches[arcs[tie].switch]):
            i, count = count, count + 1
            while i and branches[i - 1].rank < rank:
                branches[i] = branches[i - 1]
                i -= 1
            branch = branches[i]
            branch.switch, branch.closing, branch.rank, branch.worth_trying = arcs[tie].switch, -1, rank, worth_trying
        tie = forest.next_tie[tie]
    return count
