"""Steps taken one at a time from the start of an outage, each through the gate."""

import contextlib
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from restorer.arrays import Bools
from restorer.errors import DivergedError, InputError
from restorer.planning.allowed_range import Strain
from restorer.planning.gate import Case, Gate, Refusal
from restorer.planning.lookahead.holding import Fed, LookAhead
from restorer.planning.topology import Island
from restorer.plans import SetPoint

# With more unknown switches than this on one island, they are tried singly and all together, not in every mix.
_MOST_MIXED = 4


class StepSequence:
    """A refused step leaves the sequence unfit for use: try steps on a `fork`."""

    def __init__(self, gate: Gate) -> None:
        self.gate, self.outage, self.devices = gate, gate.outage, gate.prepared.devices
        self.closed = self.outage.closed.copy()
        self.live = self.outage.live  # replaced, never changed, so that each step can keep its own
        self.peak, self.settled = gate.peak, gate.settled
        self.controls = gate.controls  # where the steps so far have left the regulators; replaced, never changed
        self.taken: list[tuple[int | SetPoint, Bools]] = []  # each step, and the live sections before it
        self.touched: set[int] = set()  # sources
        self.loop_open = True
        self.worsening: Strain | None = None  # the furthest that a step has gone into the allowance
        self.doubtful = self.outage.unknown | self.outage.perhaps_tripped  # switches that may stand either way

    @property
    def cases(self) -> tuple[Case, ...]:
        return (self.settled,) if self.peak is self.settled else (self.settled, self.peak)

    def fork(self) -> "StepSequence":
        other = object.__new__(StepSequence)
        other.__dict__.update(self.__dict__)
        other.closed, other.taken, other.touched = self.closed.copy(), [*self.taken], {*self.touched}
        return other

    def moving_with(self, switch: int) -> Sequence[int]:
        """The switch, and those of its gang that stand as it does and are free."""
        gang, closed = self.outage.sections.gang(switch), self.closed
        if len(gang) == 1:
            return gang
        return [s for s in gang if s == switch or (closed[s] == closed[switch] and not self.outage.locked[s])]

    def operate(self, switch: int, may_parallel: bool = False) -> Refusal | None:
        """Move a switch with its gang. `may_parallel`: this may close a loop, which the next step must open."""
        return self.operate_together(self.moving_with(switch), may_parallel)

    def operate_together(self, switches: Sequence[int], may_parallel: bool = False) -> Refusal | None:
        """Switches of one gang that stand alike. Each is a step, and the state is judged after the last."""
        for switch in switches:
            if self.outage.locked[switch]:
                return Refusal("its position is unknown" if switch in self.outage.unknown else "it is locked")
            self.taken.append((switch, self.live))
        self.doubtful = self.doubtful.difference(switches)
        if self.closed[switches[0]]:
            return self._open(list(switches))
        return self._close(list(switches), may_parallel) if self.loop_open else Refusal("a loop is still closed")

    def isolate(self, switches: Iterable[int]) -> None:
        """Open those of these isolating switches that are still closed. That is never refused."""
        for switch in switches:
            if self.closed[switch]:
                self.operate(switch)

    def set(self, setpoint: SetPoint) -> Refusal | None:
        gate, sections = self.gate, self.gate.prepared.sections
        setpoints = {**self.settled.conditions.setpoints, setpoint.device: setpoint.value}
        try:
            gate.prepared.grid.with_setpoints(setpoints)
        except InputError as error:
            return Refusal(str(error))
        self.taken.append((setpoint, self.live))
        self.peak, self.settled = (gate.with_setpoints(case, setpoints) for case in (self.peak, self.settled))
        island = gate.island(self.closed, sections.of_device(setpoint.device))
        return self._limits_refusal(island) if island.source >= 0 else None

    def hold_refusal(self) -> Refusal | None:
        """Why the state that these steps end in would not last the hold time. Isolation alone is never refused."""
        ahead, isolation = self.gate.ahead, self.outage.isolation
        if not ahead or all(step in isolation for step, _ in self.taken):
            return None
        if not (breach := ahead.breach_in_hold(self.fed(ahead, self.touched))):
            return None
        cause = self.gate.allowed.reading(breach.strain) if breach.strain else "the power flow diverges"
        reason = f"from {ahead.timeline.time(breach.moment):%Y-%m-%d %H:%M %Z}, {cause}"
        return Refusal(reason, breach.strain, diverged=not breach.strain, moment=breach.moment)

    def fed(self, ahead: LookAhead, sources: Iterable[int]) -> list[Fed]:
        return ahead.fed(self.closed, sources, replace(self.peak.conditions, controls=self.controls))

    def _open(self, switches: list[int]) -> Refusal | None:
        ends = self.devices.ends[switches[0]]
        self.closed[switches] = False
        if not self.live[ends[0]]:
            return None
        if not self.devices.load_break[switches].all():
            return Refusal("it is not rated to break load")
        islands = [self.gate.island(self.closed, end) for end in ends]
        if not self.loop_open and (islands[0].source < 0 or islands[1].source < 0 or not self._is_radial()):
            return Refusal("it does not open the loop")
        self.loop_open = True
        for island in islands:
            if island.source < 0:
                self._lose_supply(island)
        refusals = [self._limits_refusal(island) for island in islands if island.source >= 0]
        # Isolation is always offered.
        return None if switches[0] in self.outage.isolation else next(filter(None, refusals), None)

    def _close(self, switches: list[int], may_parallel: bool) -> Refusal | None:
        gate, ends = self.gate, self.devices.ends[switches[0]]
        # Loops and faults are looked for with every unknown switch closed.
        worst = self._with_unknown_closed()
        a, b = (gate.island(worst, end) for end in ends)
        self.closed[switches] = True
        if (a.source >= 0 and b.source >= 0) or (a.source == b.source and ends[1] in a.sections):
            if worst is not self.closed and self._depends_on_unknown(switches):
                return Refusal("it would close a loop if a switch of unknown position is closed")
            if not self._is_radial():
                if not (may_parallel and a.source >= 0):
                    return Refusal("it would close a loop")
                self.loop_open = False
        elif max(a.source, b.source) >= 0:
            dark = (a if a.source < 0 else b).sections
            if gate.never_live[dark].any():
                name = gate.prepared.sections.names[dark[gate.never_live[dark]][0]]
                return Refusal(f"it would energise section {name}, which is faulted or kept dark")
        island = gate.island(self.closed, ends[0])
        if island.source >= 0:
            self.live = self.live.copy()
            self.live[island.sections] = True
            if refusal := self._limits_refusal(island) or gate.protection_refusal(self.closed, island.source):
                return refusal
        return next(filter(None, self._refusals_if_unknown_differ(ends[0], a, b)), None)

    def _limits_refusal(self, island: Island) -> Refusal | None:
        self.touched.add(island.source)
        if self.controls:
            self._move_controls(island)
        refusal = self.gate.limits_refusal(self.closed, island, *self.cases)
        if self.gate.allowed.inherited and not refusal:
            strains = [self.gate.allowed.worsening(self.gate.flow(self.closed, island, case)) for case in self.cases]
            self.worsening = max(filter(None, [self.worsening, *strains]), key=lambda s: s.excess, default=None)
        return refusal

    def _move_controls(self, island: Island) -> None:
        """They go from step to step with load cold and generators off. From each, they go on to the settled state."""
        gate, one_case = self.gate, self.peak is self.settled
        self.peak = gate.starting_from(self.peak, self.controls)
        with contextlib.suppress(DivergedError):
            self.controls = {**self.controls, **gate.flow(self.closed, island, self.peak).controls}
        self.settled = self.peak if one_case else gate.starting_from(self.settled, self.controls)

    def _lose_supply(self, island: Island) -> None:
        self.live = self.live.copy()
        self.live[island.sections] = False
        if self.gate.prepared.has_generator[island.sections].any():
            conditions = self.peak.conditions
            self.peak = self.gate.case(replace(conditions, generating=conditions.generating & self.live))

    def _is_radial(self) -> bool:
        """True also if the only loops are elements in parallel."""
        prepared, sources_on = self.gate.prepared, self.outage.sources_on
        supply = prepared.topology.supply(self.closed, sources_on)
        return not supply.loops or not prepared.topology.radial_findings(self.closed, sources_on, supply)

    def _with_unknown_closed(self) -> Bools:
        if not self.doubtful:
            return self.closed
        worst = self.closed.copy()
        worst[list(self.doubtful)] = True
        return worst

    def _depends_on_unknown(self, switches: list[int]) -> bool:
        """Whether what has just closed makes a loop only through a switch taken to be open."""
        topology, sources_on = self.gate.prepared.topology, self.outage.sources_on
        without = self.closed.copy()
        without[switches] = False
        return topology.supply(self.closed, sources_on).loops == topology.supply(without, sources_on).loops

    def _refusals_if_unknown_differ(self, section: int, *joined: Island) -> Iterator[Refusal | None]:
        if not self.doubtful or max(island.source for island in joined) < 0:
            return
        reach = set(np.concatenate([island.sections for island in joined]).tolist())
        unknown = [switch for switch in sorted(self.doubtful) if self.devices.ends[switch][0] in reach]
        sizes = range(1, len(unknown) + 1) if len(unknown) <= _MOST_MIXED else (1, len(unknown))
        mixes = [list(mix) for size in sizes for mix in itertools.combinations(unknown, size)]
        for mix in [*mixes, [switch for switch in unknown if not self.closed[switch]]]:
            closed = self.closed.copy()
            closed[mix] ^= True
            island = self.gate.island(closed, section)
            if island.source >= 0 and (refusal := self.gate.limits_refusal(closed, island, *self.cases)):
                names = ", ".join(self.devices.ids[switch] for switch in mix)
                yield Refusal(f"{refusal} if {names} stands the other way")
