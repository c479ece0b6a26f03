"""What a device may have been feeding when it opened."""

from collections import deque
from collections.abc import Collection, Mapping

from restorer.agent.assessment.layout import Layout
from restorer.agent.evidence.records import Opening, Sighting, Tree
from restorer.agent.evidence.store import Evidence


class _Then:
    """The switches at the time of an opening."""

    def __init__(self, evidence: Evidence, layout: Layout, opening: Opening, settle_s: float) -> None:
        self.closed = set(layout.given_closed)  # just after it, by the best guess
        self.seen_closed = set(layout.given_closed)  # at some time while it may have happened
        self.unknown = {id for id, command in evidence.commands.rows.items() if command.first_sent < opening.heard}
        for id, point in evidence.status.rows.items():
            spells = point.spells
            first_word = spells[0] if spells and id not in layout.remote else None
            if first_word and first_word.first > opening.heard + settle_s:
                # It stood as the network has it, unless people were slow to report.
                if any((spell.value == "closed") != (id in layout.given_closed) for spell in spells):
                    self.unknown.add(id)
            elif len(spells) > 1 and spells[-1].first > opening.earliest:
                self._look_back(evidence, id, opening, settle_s)
            elif point.known is not None:
                self._take(id, point.known, {point.known})
                if point.value == "unknown":
                    self.unknown.add(id)
            else:
                self.unknown.add(id)
        self.closed.discard(opening.switch)
        self.maybe_closed = (self.seen_closed | self.unknown) - {opening.switch}

    def _look_back(self, evidence: Evidence, id: str, opening: Opening, settle_s: float) -> None:
        point = evidence.status[id]
        spells = [spell for spell in point.spells if not spell.overtaken]
        if not spells:
            return
        read = (s for s in spells if any(r.echoed and r.asked >= opening.heard for r in s.reads))
        in_time = [spell for spell in spells if spell.first <= opening.heard + settle_s] or spells[:1]
        after = next(read, spells[-1] if evidence.echoes(id) else in_time[-1])
        values = {
            spell.value
            for spell, end in point.timeline()
            if end > opening.earliest and (spell.overtaken or spell.first <= after.first)
        }
        readings = [spell.value for spell in spells if spell.first <= after.first and spell.value != "unknown"]
        if after.value == "unknown":
            self.unknown.add(id)
            readings += [spell.value for spell in spells if spell.first > after.first and spell.value != "unknown"][:1]
        if readings:
            self._take(id, readings[-1], values | {readings[-1]})

    def _take(self, id: str, after: str, values: set[str]) -> None:
        (self.closed.add if after == "closed" else self.closed.discard)(id)
        (self.seen_closed.add if "closed" in values else self.seen_closed.discard)(id)


def fed_by(
    evidence: Evidence, layout: Layout, opening: Opening, locked_out: Mapping[str, float], settle_s: float
) -> Sighting:
    """It stops at what kept its supply, and at the devices of other trips, which answer for what lies beyond them.

    `locked_out` gives when each of those was heard of.
    """
    then, device = _Then(evidence, layout, opening, settle_s), opening.switch
    # A source that is lost now may have fed it then.
    lost = frozenset(id for id, each in evidence.lost_sources.rows.items() if not each.back and each.at < opening.at)
    live = layout.supply(frozenset(then.closed - then.unknown), lost)
    roots = [end for end in dict.fromkeys(layout.ends[device]) if end not in live]
    for closed in (then.closed, then.seen_closed, then.seen_closed | set(locked_out)) if len(roots) > 1 else ():
        fed = layout.supply(frozenset(closed - {device}), frozenset())
        if len(beyond := [end for end in roots if end not in fed]) == 1:
            roots = beyond
            break
    passable = then.maybe_closed - {
        id for id, heard in locked_out.items() if id not in then.closed or heard > opening.heard
    }
    grown = [_grow(layout, then, device, root, passable, live) for root in roots]
    trees = tuple(tree for tree, _ in grown)
    unsure = frozenset(switch for tree in trees for _, switch, _ in tree[1:] if switch not in then.closed)
    return Sighting(trees, {}, unsure, any(meshed for _, meshed in grown))


def _grow(
    layout: Layout, then: _Then, device: str, root: str, passable: set[str], live: Collection[str]
) -> tuple[Tree, bool]:
    """Over the switches that stayed closed first, so that it follows the likeliest way."""
    tree: dict[str, tuple[str, str, str | None]] = {}
    queue: deque[tuple[str, str, str | None]] = deque([(root, device, None)])
    meshed = False
    while queue:
        section, switch, parent = branch = queue.popleft()
        if section in tree:
            in_parallel = tree[section][2] == parent
            meshed |= switch in then.seen_closed and not in_parallel
            continue
        tree[section] = branch
        for onward, other in layout.around[section]:
            if onward in passable and other != parent and other not in live:
                (queue.appendleft if onward in then.closed else queue.append)((other, onward, section))
    return tuple(tree.values()), meshed
