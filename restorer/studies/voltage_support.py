"""Plans that set taps, capacitors and generators, where voltage alone keeps load dark.

The planner plans as usual. If its fullest plan leaves load dark for want of voltage, the volt/var search finds the
settings that best serve that load, and the planner plans again with them. Each better plan then keeps only the moves
that it needs, as steps of its own, and goes through the planner's gate.
"""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from threading import Event

import numpy as np

from restorer.arrays import Floats
from restorer.errors import DivergedError
from restorer.flow.full_model import Conditions
from restorer.planning.planner import Planner
from restorer.plans import DarkArea, Options, Plan, PlanSet, SetPoint, Situation, Step
from restorer.studies.search.effort import Effort
from restorer.studies.search.fireworks import Scores, descend
from restorer.studies.state import State
from restorer.studies.voltvar import ByPowerFlow

_SWITCHING_SHARE = 0.5  # of the budget
_MOVE_SHARE = 1.0  # no move is made for the losses alone


def warm_up(planner: Planner) -> None:
    """Load the kernels that `plan_with_support` needs beside the planner's, so that no budget pays for them."""
    circuit = State(planner.grid, planner.sections.closed_now, Conditions.normal(planner.sections)).circuit([0])
    circuit.solve(circuit.inputs(circuit.settings))


def plan_with_support(
    planner: Planner,
    situation: Situation,
    options: Options,
    *,
    on_first: Callable[[PlanSet], None] | None = None,
    cancel: Event | None = None,
) -> PlanSet:
    """`Planner.plan`, honouring `Options.voltage_support`."""
    network, began = planner.network, time.perf_counter()
    if not (options.voltage_support and (network.transformers or network.shunts or network.generators)):
        return planner.plan(situation, options, on_first=on_first, cancel=cancel)
    switching = options.model_copy(update={"budget_ms": _SWITCHING_SHARE * options.budget_ms})
    plan_set = planner.plan(situation, switching, on_first=on_first, cancel=cancel)
    short = [area for area in plan_set.plans[0].dark if area.tie and area.limit and area.limit.kind == "bus"]
    if not short or (cancel and cancel.is_set()):
        return plan_set
    # The gate of an unbalanced network runs however long it takes.
    clocked = options.max_iterations is None and not planner.model.slow
    effort = Effort(budget_ms=options.budget_ms - 1000 * (time.perf_counter() - began) if clocked else math.inf)
    supported = list(_Support(planner, situation, options, effort, cancel).plans(plan_set, short))
    changes: dict[str, object] = {"compute_ms": round(1000 * (time.perf_counter() - began), 3)}
    if supported:
        status = "converged" if plan_set.status == "proven" else plan_set.status
        changes |= {"plans": _front([*plan_set.plans, *supported]), "status": status, "proven_up_to": None}
    if effort.cut_short:
        changes |= {"status": "budget"}
    return plan_set.model_copy(update=changes)


class _Support:
    def __init__(
        self, planner: Planner, situation: Situation, options: Options, effort: Effort, cancel: Event | None
    ) -> None:
        self._planner, self._situation, self._options = planner, situation, options
        self._effort, self._cancel = effort, cancel

    def plans(self, plan_set: PlanSet, short: Sequence[DarkArea]) -> Iterator[Plan]:
        """Those that leave less load dark than any in the plan set."""
        self._effort.take_turn(3)
        if not (inner := self._wished_for(plan_set.plans[0], short)):
            return
        self._controls, isolation = inner.controls, plan_set.plans[-1].steps
        best = math.inf

        def score(vector: Floats) -> float:
            """A gain must also be safe before the load is there. The gate is dear, so only gains are put to it."""
            nonlocal best
            steps, found = (*isolation, *self._set_points(vector)), inner.score(vector)
            if found >= best or self._planner.check(self._situation, steps, self._options):
                return math.inf
            best = found
            return found

        vector = descend(Scores(score), self._controls.box, self._controls.present, self._effort)
        self._effort.take_turn(1)
        if not (set_points := self._set_points(vector)) or self._effort.spent():
            return
        settings = self._situation.setpoints | {step.device: step.value for step in set_points}
        boosted = self._situation.model_copy(update={"setpoints": settings})
        again = self._options.model_copy(update={"budget_ms": min(self._effort.left_ms() / 2, self._options.budget_ms)})
        for plan in self._planner.plan(boosted, again, cancel=self._cancel).plans:
            gains = plan.weighted_unserved_kw < plan_set.plans[0].weighted_unserved_kw
            if gains and (gated := self._with_fewest_moves(plan.steps, vector)):
                yield gated

    def _wished_for(self, best: Plan, short: Sequence[DarkArea]) -> ByPowerFlow | None:
        """The state with the dark areas picked up: all their load, or as much as has a power flow."""
        planner, sections = self._planner, self._planner.sections
        closed, conditions = planner.after(self._situation, best.steps, self._options)
        closed = closed.copy()
        closed[[planner.network.switch_index[area.tie] for area in short if area.tie]] = True
        dark = [sections.index[name] for area in short for name in area.sections]
        sources = set(sections.supply(closed, conditions.sources_on)[dark].tolist()) - {-1}
        for share in (1, 0.5, 0.25) if sources else ():
            load_scale = conditions.load_scale.copy()
            load_scale[dark] *= share
            state = State(planner.grid, closed, replace(conditions, load_scale=load_scale))
            try:
                return ByPowerFlow(state.circuit(sources), _MOVE_SHARE)
            except DivergedError:
                continue
        return None

    def _with_fewest_moves(self, steps: Sequence[Step | SetPoint], vector: Floats) -> Plan | None:
        """Put the moves as late as is safe, then take each back as far as is safe."""

        def gated(place: int, vector: Floats) -> Plan | None:
            if self._effort.spent() or (self._cancel and self._cancel.is_set()):
                return None
            whole = (*steps[:place], *self._set_points(vector), *steps[place:])
            return self._planner.appraise(self._situation, whole, self._options)

        # Live load that is being moved stays dark for no extra step.
        places = [i for i in range(len(steps)) if not (i and _opens_for_transfer(steps[i - 1]))]
        for place in reversed(places):
            if plan := gated(place, vector):
                break
        else:
            return None
        present = self._controls.present
        for device in np.flatnonzero(vector != present).tolist():
            for value in np.arange(present[device], vector[device], np.sign(vector[device] - present[device])):
                smaller = np.where(np.arange(len(vector)) == device, value, vector)
                if leaner := gated(place, smaller):
                    plan, vector = leaner, smaller
                    break
        return plan

    def _set_points(self, vector: Floats) -> list[SetPoint]:
        return [SetPoint(device=move.device, value=move.value) for move in self._controls.moves(vector)]


def _opens_for_transfer(step: Step | SetPoint) -> bool:
    return isinstance(step, Step) and step.action == "open" and step.purpose == "transfer"


def _front(plans: Sequence[Plan]) -> tuple[Plan, ...]:
    """For each number of operations that gains anything, the best plan; by rank."""
    kept: list[Plan] = []
    for plan in sorted(plans, key=lambda plan: (plan.operations, plan.weighted_unserved_kw)):
        if not kept or plan.weighted_unserved_kw < kept[-1].weighted_unserved_kw:
            kept.append(plan)
    return tuple(plan.model_copy(update={"rank": rank}) for rank, plan in enumerate(reversed(kept), 1))
