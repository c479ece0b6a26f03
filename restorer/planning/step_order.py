"""From a set of switches to operate to an order in which every step is safe.

Each closing feeds a block of sections, and goes together with the openings round that block. Such a group interrupts
live load for the shortest time, so groups are tried whole, the most harmless first.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from restorer.planning.gate import Case, Refusal
from restorer.planning.sequence import StepSequence

_DARK, _STAYS_FED = -2, -1


@dataclass(frozen=True)
class _Group:
    closing: int
    openings: list[int]
    fed_from: int  # the section that the closing takes its supply from
    after: int  # the closing that feeds that section in the end, or _STAYS_FED
    head: int  # the first section of its feeder


def order(start: StepSequence, switches: Iterable[int], close_before_open: bool = False) -> StepSequence | Refusal:
    """Operate these switches, and whatever isolation is still to do."""
    step_order = _StepOrder(start, switches, close_before_open)
    ordered = step_order.run()
    return (
        (step_order.from_the_far_end(start) or ordered) if isinstance(ordered, Refusal) and start.controls else ordered
    )


class _StepOrder:
    def __init__(self, start: StepSequence, switches: Iterable[int], close_before_open: bool) -> None:
        self.sequence, self.outage, self.devices = start.fork(), start.outage, start.devices
        self.close_before_open = close_before_open
        pending = sorted({*switches, *(switch for switch in self.outage.isolation if start.closed[switch])})
        pending = sorted({start.moving_with(switch)[0] for switch in pending})  # one switch stands for its gang
        self.openings = [switch for switch in pending if start.closed[switch]]
        self.closings = [switch for switch in pending if not start.closed[switch]]
        self.final = start.closed.copy()
        self.final[[moved for switch in pending for moved in start.moving_with(switch)]] ^= True
        involved = np.zeros(len(self.outage.sources_on) + 1, np.bool_)  # dark ends fall into the last place
        involved[self.outage.supply.source[self.outage.sections.switch_ends[pending]]] = True
        self.supply = self.outage.topology.supply_from(self.final, involved[:-1])
        # For each end of each switch: (the closing that feeds it in the end, the head of its feeder).
        self.feeding = {end: self._feeding(end) for switch in pending for end in self.devices.ends[switch]}

    def run(self) -> StepSequence | Refusal:
        if refusal := self._final_refusal():
            return refusal
        groups = [group for switch in self.closings if (group := self._group(switch))]
        while groups:
            ready = [group for group in groups if self.sequence.live[group.fed_from]]
            if len(ready) > 1:
                ready.sort(key=self._harm)
            if refusal := self._take_one(ready, groups):
                # No group fits whole: make room, at the price of a longer interruption.
                live = [switch for switch in self._still_closed(self.openings) if self._is_live(switch)]
                if not live or self.sequence.operate(min(live, key=lambda switch: self._distance(switch, ready))):
                    return refusal
        rest = [*self._still_closed(self.openings), *(s for s in self.closings if not self.sequence.closed[s])]
        for switch in rest:
            if refusal := self.sequence.operate(switch):
                return refusal
        return self.sequence

    def from_the_far_end(self, start: StepSequence) -> StepSequence | None:
        """Prepare a chain of closings in the dark, and feed it in one step. Regulators then come to rest elsewhere."""
        groups = [group for switch in self.closings if (group := self._group(switch))]
        if all(group.after == _STAYS_FED for group in groups) or any(
            start.live[self.devices.ends[s][0]] for s in self.openings
        ):
            return None
        sequence, closings = start.fork(), sorted(groups, key=lambda group: group.after == _STAYS_FED)
        refusals = (sequence.operate(switch) for switch in (*self.openings, *(group.closing for group in closings)))
        return None if any(refusals) or (sequence.closed != self.final).any() else sequence

    def _final_refusal(self) -> Refusal | None:
        """A look at the end first spares the flows of every order that leads there."""
        gate = self.sequence.gate
        if self.sequence.controls:  # where they come to rest depends on the order
            return None
        sources = {int(self.supply.source[end]) for end in self.feeding} - {-1, -2} if self.closings else set()
        cases = self._final_cases() if sources else ()
        for source in sources:
            island = gate.island(self.final, int(gate.prepared.sections.of_source[source]))
            if refusal := gate.limits_refusal(self.final, island, *cases):
                return replace(refusal, at_the_end=True)
        return None

    def _final_cases(self) -> tuple[Case, ...]:
        """In any order that breaks before it makes, the generators below each closing have tripped."""
        gate, peak, settled = self.sequence.gate, self.sequence.peak, self.sequence.settled
        if peak is settled or self.close_before_open:
            return (settled,)
        if self.sequence.live[self.outage.sections.switch_ends[self.openings]].any():
            generating, blocks = peak.conditions.generating.copy(), self.final & self.sequence.closed
            for switch in self.closings:
                for end in self.devices.ends[switch]:
                    if self.supply.via[end] == switch:
                        generating[gate.island(blocks, end).sections] = False
            peak = gate.case(replace(peak.conditions, generating=generating))
        return settled, peak

    def _take_one(self, ready: list[_Group], groups: list[_Group]) -> Refusal | None:
        refusal = Refusal("no supply reaches the switches that are to close")
        for group in ready:
            if self._is_manual(group):  # the crews are on their way in any case
                self._finish_isolation()
            for switches in self._orders(group):
                trial = self.sequence.fork()
                refusals = (trial.operate(switch, switch != switches[-1]) for switch in switches)
                if (refused := next(filter(None, refusals), None)) is None:
                    self.sequence = trial
                    groups.remove(group)
                    return None
                refusal = refused
        return refusal

    def _finish_isolation(self) -> None:
        self.sequence.isolate(self.outage.urgent_isolation)

    def _orders(self, group: _Group) -> list[list[int]]:
        """The opening that takes the block's supply away stands next to the closing."""
        openings = sorted(
            self._still_closed(group.openings), key=lambda s: (self._is_live(s), self._cuts_off(s, group))
        )
        plain = [*openings, group.closing]
        if self.close_before_open and openings and self._cuts_off(openings[-1], group):
            return [[*openings[:-1], group.closing, openings[-1]], plain]
        return [plain]

    def _harm(self, group: _Group) -> tuple[int, bool, bool, bool, float]:
        closed, openings = self.sequence.closed, self._still_closed(group.openings)
        stranded = sum(self._is_live(switch) and not self._cuts_off(switch, group) for switch in openings)
        interrupted_again = group.after >= 0 and not closed[group.after]
        waits_for_room = any(
            self._is_live(switch) and switch not in openings and self._distance(switch, [group]) == 0
            for switch in self._still_closed(self.openings)
        )
        recloses = self.outage.sections.normally_closed[group.closing] and not openings
        return stranded + interrupted_again, waits_for_room, self._is_manual(group), not recloses, -self._weight(group)

    def _weight(self, group: _Group) -> float:
        """The dark load that the group brings back, as near as the present state shows."""
        below = sum(self.devices.ends[group.closing]) - group.fed_from
        if self.sequence.live[below]:
            return 0.0
        block = self.sequence.gate.island(self.final & self.sequence.closed, below)
        return float(self.outage.weighted_kw[block.sections].sum())

    def _distance(self, switch: int, groups: list[_Group]) -> int:
        """0 if opening the switch unloads a feeder that one of these groups is to load."""
        return int(not any(self.feeding[end][1] == g.head for g in groups for end in self.devices.ends[switch]))

    def _cuts_off(self, switch: int, group: _Group) -> bool:
        """Whether the group's block has its supply through this switch."""
        via = self.outage.supply.via
        fed = (via[end] == switch and self.feeding[end][0] == group.closing for end in self.devices.ends[switch])
        return self._is_live(switch) and any(fed)

    def _is_manual(self, group: _Group) -> bool:
        return not all(self.devices.remote[switch] for switch in (group.closing, *self._still_closed(group.openings)))

    def _is_live(self, switch: int) -> bool:
        return bool(self.sequence.live[self.devices.ends[switch][0]])

    def _still_closed(self, switches: list[int]) -> list[int]:
        return [switch for switch in switches if self.sequence.closed[switch]]

    def _group(self, closing: int) -> _Group | None:
        """None for a closing that feeds nothing: one in a dark area, or beside a parallel element."""
        a, b = self.devices.ends[closing]
        above, below = (a, b) if self.supply.via[b] == closing else (b, a)
        if self.supply.via[below] != closing or self.supply.source[below] < 0:
            return None
        ends = self.devices.ends
        openings = [s for s in self.openings if any(self.feeding[end][0] == closing for end in ends[s])]
        return _Group(closing, openings, above, self.feeding[above][0], self.feeding[below][1])

    def _feeding(self, section: int) -> tuple[int, int]:
        if self.supply.source[section] < 0:
            return _DARK, _DARK
        via, above, closing, head = self.supply.via, self.supply.above, _STAYS_FED, -1
        while (switch := via[section]) >= 0:
            if closing < 0 and switch in self.closings:
                closing = int(switch)
            head, section = section, above[section]
        return closing, int(head)
