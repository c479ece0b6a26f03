"""The planner: from a situation to a ranked set of checked plans."""

import os
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property

import numpy as np

from restorer.arrays import Bools
from restorer.errors import InputError
from restorer.flow.full_model import Conditions
from restorer.flow.islanded import BalancedIslands, IslandModel
from restorer.network.model import Network
from restorer.planning.dark_areas import explained
from restorer.planning.gate import Gate, Refusal
from restorer.planning.given_steps import UnsafeStep, take_steps
from restorer.planning.incidents import split
from restorer.planning.islands.plans import with_islands
from restorer.planning.lookahead.plan_sets import outlook, plan_ahead
from restorer.planning.lookahead.report import with_holding_time
from restorer.planning.lookahead.timeline import units_of
from restorer.planning.outage import Outage
from restorer.planning.prepared import NO_FLOW, PreparedNetwork
from restorer.planning.report import describe
from restorer.planning.run import Run
from restorer.planning.search.probe import Probe
from restorer.planning.search.search import Search
from restorer.planning.sequence import StepSequence
from restorer.planning.slow_run import SlowRun
from restorer.planning.step_order import order
from restorer.planning.topology import marks_of
from restorer.planning.verdict import compared, judged
from restorer.planning.work import with_tags_and_return, work_windows
from restorer.plans import Options, Outlook, Plan, PlanSet, SetPoint, Situation, Step, Verdict, WorkWindow

_DEFAULTS = Options()


class Planner:
    """Make one for a network, and ask it from any number of threads.

    >>> import restorer
    >>> planner = restorer.Planner(restorer.load_network("tutorial"))
    >>> [restorer.plan(planner, faults=[fault]).plans[0].unserved_kw for fault in ("A2", "B2")]
    [0.0, 0.0]
    """

    def __init__(self, network: Network) -> None:
        self._prepared = PreparedNetwork(network)
        self.network, self.sections, self.model = network, self._prepared.sections, self._prepared.model
        self.grid, self._runner = self._prepared.grid, SlowRun if self.model.slow else Run

    def warm_up(self, options: Options = _DEFAULTS) -> None:
        """Build the equivalent, and compile or load every kernel, so that the first fault waits for none of it."""
        solvable = all(flow is not NO_FLOW for flow in self._prepared.flows)
        gate = self.gate(Situation(load_scale={} if solvable else dict.fromkeys(self.sections.names, 0)), options)
        search = Search(gate, options)
        search.warm_up()
        describe(StepSequence(gate), options, search.probe)
        if self.network.profiles:
            units_of(self.sections)
        gate.protection_refusal(gate.outage.closed, 0)
        marks_of(self._prepared.topology.no_marks, self._prepared.topology.no_marks)
        if options.voltage_support:
            from restorer.studies import voltage_support

            voltage_support.warm_up(self)

    def plan(
        self,
        situation: Situation,
        options: Options = _DEFAULTS,
        *,
        on_first: Callable[[PlanSet], None] | None = None,
        cancel: threading.Event | None = None,
    ) -> PlanSet:
        """`on_first` gets the first checked plans, before the search proper. `cancel` cuts the search short.

        On an OpenDSS model, where planning can take seconds, `on_first` also gets each later set with a better rank 1.
        """
        if options.voltage_support:
            from restorer.studies.voltage_support import plan_with_support  # slow to import, and it builds on this

            return plan_with_support(self, situation, options, on_first=on_first, cancel=cancel)
        on_first = None if situation.work else on_first  # nobody waits in the dark for planned work
        if situation.at:
            plan_set = plan_ahead(self._runner, self._prepared, situation, options, on_first, cancel)
        else:
            plan_set = self._runner(self._prepared, situation, options, cancel).plan(on_first)
        if situation.work:
            plan_set = with_tags_and_return(self, plan_set, situation, options)
        if options.islands:
            plan_set = with_islands(self, self._island_model, plan_set, self.gate(situation, options), options)
        return plan_set.made_for(situation)

    def outlook(self, situation: Situation, options: Options = _DEFAULTS) -> Outlook | None:
        """When the switching since `situation.before` will break a limit, and what must follow. None: not in a day."""
        return outlook(self._runner, self.gate(situation, options), options, None)

    @cached_property
    def _island_model(self) -> IslandModel:
        return self.model if isinstance(self.model, IslandModel) else BalancedIslands(self.sections)

    def work_windows(self, situation: Situation, days: float, options: Options = _DEFAULTS) -> list[WorkWindow]:
        """When, in these days from `situation.at`, the work can start and leave nobody else dark while it lasts."""
        return work_windows(self, situation, days, options)

    def verify(
        self,
        situation: Situation,
        steps: Sequence[Step | SetPoint],
        options: Options = _DEFAULTS,
        *,
        numbers: Sequence[int] | None = None,
    ) -> Verdict:
        """A person's own order: its first unsafe step, or how it compares with rank 1. `numbers` number the steps."""
        numbered = dict(zip(numbers or range(1, len(steps) + 1), steps, strict=True))
        verdict = judged(self, situation, numbered, options)
        if verdict.safe and (situation.faults or situation.work or situation.lost_sources):
            return compared(verdict, self.plan(situation, options.model_copy(update={"islands": False})).plans[0])
        return verdict

    def split(self, situation: Situation) -> list[Situation]:
        """Independent incidents. Each has a territory of its own, so no two can count on the same capacity."""
        return split(self._prepared, situation)

    def plan_all(self, situations: Sequence[Situation], options: Options = _DEFAULTS) -> list[PlanSet]:
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            return list(pool.map(lambda situation: self.plan(situation, options), situations))

    def reconfigure(self, situation: Situation, options: Options = _DEFAULTS) -> PlanSet:
        """Rank 1 is the state of least losses that the search finds. No load gains or loses supply."""
        least_losses = {"mode": "weighted", "objectives": "losses", "weights": (1e-6, 0.0, 1.0)}
        sections = self.sections
        dark, loaded = ~self.outage(situation, options).live, sections.customers + sections.load_kw > 0
        unfed, spare = (map(sections.location, np.flatnonzero(dark & each).tolist()) for each in (loaded, ~loaded))
        update = {"keep_dark": (*situation.keep_dark, *unfed), "energise": (*situation.energise, *spare)}
        return self.plan(situation.model_copy(update=update), options.model_copy(update=least_losses))

    def route(self, situation: Situation, target: Mapping[str, bool], options: Options = _DEFAULTS) -> Plan:
        """Checked steps that bring these switches to these positions (true: closed)."""
        switches = {self.sections.switch(name): closed for name, closed in target.items()}
        asked = self.sections.switch_ends[[switch for switch, closed in switches.items() if closed]].ravel().tolist()
        energise = (*situation.energise, *map(self.sections.location, asked))
        gate = self.gate(situation.model_copy(update={"energise": energise}), options)
        gate.inherit_normal_state()
        differing = [switch for switch, closed in switches.items() if gate.outage.closed[switch] != closed]
        for switch in differing:
            if gate.outage.locked[switch]:
                raise InputError(f"switch {self.network.switches[switch].id} is locked, or its position is unknown")
        sequence = order(StepSequence(gate), differing, options.close_before_open)
        if isinstance(sequence, Refusal):
            raise InputError(f"there is no safe way to that state: {sequence}")
        if refusal := sequence.hold_refusal():
            raise InputError(f"that state would not hold: {refusal}")
        return self.describe(sequence, options)

    def check(self, situation: Situation, steps: Sequence[Step | SetPoint], options: Options = _DEFAULTS) -> str | None:
        """Why these steps are unsafe from this situation; None if they are safe."""
        sequence = take_steps(self.gate(situation, options), steps, options)
        return str(sequence) if isinstance(sequence, UnsafeStep) else None

    def appraise(
        self, situation: Situation, steps: Sequence[Step | SetPoint], options: Options = _DEFAULTS
    ) -> Plan | None:
        """The plan that these steps make; None if one is unsafe, or they leave the fault not isolated."""
        sequence = take_steps(self.gate(situation, options), steps, options)
        if isinstance(sequence, UnsafeStep) or sequence.closed[sequence.outage.isolation].any():
            return None
        return self.describe(sequence, options)

    def after(
        self, situation: Situation, steps: Sequence[Step | SetPoint], options: Options = _DEFAULTS
    ) -> tuple[Bools, Conditions]:
        """The switch positions and settled conditions that these steps lead to. It checks nothing."""
        outage = self.outage(situation, options)
        closed, setpoints = outage.closed.copy(), dict(situation.setpoints)
        for step in steps:
            if isinstance(step, SetPoint):
                setpoints[step.device] = step.value
            else:
                closed[self.sections.switch(step.switch)] = step.action == "close"
        return closed, Conditions(
            outage.load_scale,
            np.ones(len(self.sections), np.bool_),
            outage.sources_on,
            setpoints,
            factors=outage.factors,
        )

    def zone(self, situation: Situation, options: Options = _DEFAULTS) -> frozenset[str]:
        return frozenset(self.sections.names[section] for section in self.outage(situation, options).zone)

    def outage(self, situation: Situation, options: Options = _DEFAULTS) -> Outage:
        """The state after the trip, from which plans start."""
        return Outage(self._prepared.topology, self._prepared.devices, situation, options)

    def gate(self, situation: Situation, options: Options = _DEFAULTS) -> Gate:
        """The limits and conditions that plans for this situation are held to."""
        return Gate(self._prepared, self.outage(situation, options), options)

    def describe(self, sequence: StepSequence, options: Options) -> Plan:
        """For steps that did not come from the search."""
        gate, situation, setpoints = sequence.gate, sequence.outage.situation, sequence.settled.conditions.setpoints
        if setpoints != situation.setpoints:
            gate = self.gate(situation.model_copy(update={"setpoints": dict(setpoints)}), options)
        probe = Probe(gate, options)
        plan = describe(sequence, options, probe if probe.can_stand_at(sequence.closed) else None)
        return explained(with_holding_time(plan, sequence), sequence)
