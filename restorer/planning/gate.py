"""The one gate: whatever proposes a step, it passes the full model here before anyone sees it."""

import contextlib
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from restorer.arrays import Bools, Ints
from restorer.errors import DivergedError
from restorer.flow.full_model import Conditions, Flow, Positions
from restorer.planning.allowed_range import NO_ALLOWANCE, ROUNDING, Allowance, AllowedRange, Strain
from restorer.planning.lookahead.holding import LookAhead
from restorer.planning.outage import Outage
from restorer.planning.prepared import NO_FLOW, PreparedNetwork
from restorer.planning.topology import Island, marks_of
from restorer.plans import Options


@dataclass(frozen=True)
class Refusal:
    reason: str
    strain: Strain | None = None  # if a limit is the cause
    diverged: bool = False
    moment: int | None = None  # of the hold time, if the steps themselves are safe
    at_the_end: bool = False  # of the state that a plan ends in, so that no other order could help

    def __str__(self) -> str:
        return self.reason


@dataclass(frozen=True)
class Case:
    """Conditions, with a mark on each section where they are not the normal ones. Marks go into a flow's hash."""

    conditions: Conditions
    marks: Ints | None  # None: there is no mark


class Gate:
    """Judges the states of one outage, and remembers each flow that it has solved."""

    def __init__(self, prepared: PreparedNetwork, outage: Outage, options: Options) -> None:
        self.prepared, self.outage = prepared, outage
        self.solving_s = 0.0
        self.source_at = prepared.topology.source_at(outage.sources_on)
        self._flows: dict[tuple[int, int], Flow | DivergedError] = {}
        self._strains: dict[tuple[int, int], Strain] = {}
        self._inherited_states: set[tuple[int, int]] = set()
        self.never_live = np.zeros(len(prepared.sections), np.bool_)
        self.never_live[[*outage.zone, *outage.kept_dark]] = True

        everywhere, setpoints = prepared.conditions.generating, outage.situation.setpoints
        settled = Conditions(outage.load_scale, everywhere, outage.sources_on, setpoints, factors=outage.factors)
        self.peak = self.settled = self.case(settled)
        if outage.peak_scale is not outage.load_scale or prepared.sections.network.generators:
            self.peak = self.case(replace(settled, load_scale=outage.peak_scale, generating=~outage.lost_supply))

        at_start = dict(self._unusual_flows(outage.closed, self.settled))
        self.losses_kw, self.v_min_pu = prepared.losses_kw.copy(), prepared.v_min_pu.copy()
        for source, flow in at_start.items():
            self.losses_kw[source], self.v_min_pu[source] = flow.losses_kw, flow.v_min_pu
        self.controls = prepared.controls | {k: at for flow in at_start.values() for k, at in flow.controls.items()}
        self._allowance = Allowance(options.allowance_pu, options.allowance_share)
        self.allowed = self._range_before_the_fault(options.emergency_ratings)
        cases = (self.settled,) if self.peak is self.settled else (self.settled, self.peak)
        after_the_trip = outage.closed
        if (outage.closed & ~outage.before).any():
            after_the_trip = outage.closed & outage.before
        self._inherit(after_the_trip, self._allowance, *cases)
        self.allowed_after_the_trip = self.allowed
        if after_the_trip is not outage.closed:  # restoring has begun, and must not earn an allowance at each step
            self._inherit(outage.closed, NO_ALLOWANCE, *cases)
        if outage.live_once_isolated is not outage.live:  # isolating it moves load, and must be done whatever follows
            self._inherit(outage.isolated, NO_ALLOWANCE, *cases)
        self.ahead = LookAhead(self, outage.timeline, self._allowance) if outage.timeline else None

    @property
    def solves(self) -> int:
        return len(self._flows)

    def case(self, conditions: Conditions) -> Case:
        prepared = self.prepared
        marks = (conditions.load_scale - 1).view(np.int64) ^ (prepared.has_generator & ~conditions.generating)
        if conditions.factors:  # they are those of moment 0 in every case
            marks ^= 2
        if not marks.any():
            return Case(conditions, None)
        # Fold the high bits down, since a product only carries them upward.
        return Case(conditions, (marks ^ (marks >> 32)) * prepared.topology.section_keys)

    def with_setpoints(self, case: Case, setpoints: Mapping[str, float]) -> Case:
        return Case(replace(case.conditions, setpoints=setpoints), case.marks)

    def starting_from(self, case: Case, controls: Positions) -> Case:
        same = controls == case.conditions.controls
        return case if same else Case(replace(case.conditions, controls=controls), case.marks)

    def island(self, closed: Bools, section: int) -> Island:
        return self.prepared.topology.island(closed, section, self.source_at)

    def inherit_normal_state(self) -> None:
        """For the way back to it. Cold load is no part of that state, and excuses nothing."""
        self._inherit(self.prepared.sections.normally_closed, self._allowance, self.settled)

    def _inherit(self, closed: Bools, allowance: Allowance, *cases: Case) -> None:
        """Let plans be as far beyond a limit as this state is."""
        for case in cases:
            with contextlib.suppress(DivergedError):
                flows = dict(self._unusual_flows(closed, case))
                usual = () if self._was_usual else (f for s, f in enumerate(self.prepared.flows) if s not in flows)
                solved = (flow for flow in (*flows.values(), *usual) if flow is not NO_FLOW)
                self.allowed = self.allowed.inheriting(solved, allowance)
        self._strains.clear()

    def sources_near_the_fault(self) -> list[int]:
        """The live sources that usually feed the faulted zone; with no fault, all of them."""
        on, usual = self.outage.sources_on, self.prepared.usual.source[list(self.outage.zone)].tolist()
        return sorted({s for s in usual if s >= 0 and on[s]}) if usual else np.flatnonzero(on).tolist()

    def flow(self, closed: Bools, island: Island, case: Case) -> Flow:
        return self._flow(closed, island.source, self._hash(island, case), case)

    def strain(self, closed: Bools, island: Island, case: Case) -> Strain:
        key = island.source, self._hash(island, case)
        if key not in self._strains:
            self._strains[key] = self.allowed.strain(self._flow(closed, *key, case))
        return self._strains[key]

    def limits_refusal(self, closed: Bools, island: Island, *cases: Case) -> Refusal | None:
        for case in cases:
            try:
                strain = self.strain(closed, island, case)
            except DivergedError as error:
                return Refusal(str(error), diverged=True)
            if strain.excess > ROUNDING:
                return Refusal(str(self.allowed.reading(strain)), strain)
        return None

    def protection_refusal(self, closed: Bools, source: int) -> Refusal | None:
        if self.prepared.protection.has_data:
            for bus in self.prepared.protection.out_of_reach(closed, source).tolist():
                if bus not in self._out_of_reach_before:
                    return Refusal(
                        f"a fault at bus {self.prepared.sections.network.buses[bus].id} would trip no device"
                    )
        return None

    @cached_property
    def _out_of_reach_before(self) -> set[int]:
        sources, protection = range(len(self.losses_kw)), self.prepared.protection
        states = self.outage.before, self.outage.closed, self.prepared.sections.normally_closed
        return {bus for closed in states for s in sources for bus in protection.out_of_reach(closed, s).tolist()}

    def _range_before_the_fault(self, emergency: bool) -> AllowedRange:
        prepared = self.prepared
        case = Case(replace(self.settled.conditions, sources_on=prepared.conditions.sources_on), self.settled.marks)
        flows = dict(self._unusual_flows(self.outage.before, case, skip_diverged=True))
        self._was_usual = not flows
        if self._was_usual:
            return prepared.usual_range(emergency, self._allowance)
        before = (flows.get(source, flow) for source, flow in enumerate(prepared.flows))
        rated = AllowedRange.rated(prepared.model.gauges, emergency)
        return rated.inheriting((flow for flow in before if flow is not NO_FLOW), self._allowance)

    def _unusual_flows(self, closed: Bools, case: Case, skip_diverged: bool = False) -> Iterator[tuple[int, Flow]]:
        """The flow of each source that is not as it usually is."""
        on = case.conditions.sources_on
        known = closed is self.outage.closed and on is self.outage.sources_on and case.marks is None
        supply = self.outage.supply if known else self.prepared.topology.supply(closed, on, case.marks)
        hashes = supply.hashes ^ _salt(case.conditions.setpoints)
        for source in ((hashes != self.prepared.hashes) | ~on).nonzero()[0].tolist():
            self._inherited_states.add((source, int(hashes[source])))
            try:
                yield source, self._flow(closed, source, int(hashes[source]), case) if on[source] else NO_FLOW
            except DivergedError:
                if not skip_diverged:
                    raise
                yield source, NO_FLOW

    def _flow(self, closed: Bools, source: int, hashed: int, case: Case) -> Flow:
        if hashed == self.prepared.hashes[source]:
            return self.prepared.flows[source]
        if (source, hashed) not in self._flows:
            started = time.perf_counter()
            try:
                self._flows[source, hashed] = self.prepared.model.solve(closed, case.conditions, source)
            except DivergedError as error:
                self._flows[source, hashed] = error.with_traceback(None)
            self.solving_s += time.perf_counter() - started
        if isinstance(flow := self._flows[source, hashed], DivergedError):
            raise DivergedError(str(flow))
        return flow

    def _hash(self, island: Island, case: Case) -> int:
        marks = 0 if case.marks is None else marks_of(island.sections, case.marks)
        hashed = island.hash ^ marks ^ _salt(case.conditions.setpoints)
        # A state that the network has been in is as good as it was then, wherever its regulators now rest.
        if hashed == self.prepared.hashes[island.source] or (island.source, hashed) in self._inherited_states:
            return hashed
        return hashed ^ _salt(case.conditions.controls)


def _salt(settings: Mapping[str, float] | Positions) -> int:
    # Python gives -1 and -2 one hash, so taps are hashed as text.
    return hash(repr(sorted(settings.items()))) if settings else 0
