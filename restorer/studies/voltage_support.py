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
from restorer.studies.controls import Controls
from restorer.studies.search.effort import Effort
from restorer.studies.search.fireworks import Scores, descend
from restorer.studies.state import State
from restorer.studies.voltvar import ByPowerFlow

_MOST_PLANS = 3
_MOVE_SHARE = 1.0  # no move is made for the losses alone
_Steps = Sequence[Step | SetPoint]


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
    """What `Planner.plan` does with `Options.voltage_support`."""
    network, began, wanted = planner.network, time.perf_counter(), options.voltage_support
    options = options.model_copy(update={"voltage_support": False})
    plan_set = planner.plan(situation, options, on_first=on_first, cancel=cancel)
    short = [area for area in plan_set.plans[0].dark if area.tie and area.limit and area.limit.kind == "bus"]
    if not (wanted and short and (network.transformers or network.shunts or network.generators)):
        return plan_set
    supported = list(_Support(planner, situation, options, cancel).plans(plan_set, short))
    spent_ms = 1000 * (time.perf_counter() - began)
    changes: dict[str, object] = {"compute_ms": round(spent_ms, 3)}
    if supported:
        status = "converged" if plan_set.status == "proven" else plan_set.status
        changes |= {"plans": _front([*plan_set.plans, *supported]), "status": status, "proven_up_to": None}
    if options.max_iterations is None and spent_ms > options.budget_ms:
        changes["notes"] = (*plan_set.notes, "Voltage support followed the switching search, and ran past the budget.")
    return plan_set.model_copy(update=changes).made_for(situation)


class _Support:
    def __init__(self, planner: Planner, situation: Situation, options: Options, cancel: Event | None) -> None:
        self._planner, self._situation, self._options, self._cancel = planner, situation, options, cancel or Event()

    def plans(self, plan_set: PlanSet, short: Sequence[DarkArea]) -> Iterator[Plan]:
        """A few that leave less load dark than any in the plan set."""
        if not (inner := self._wished_for(plan_set.plans[0], short)):
            return
        controls, vector = inner.controls, self._best_safe_setting(inner, plan_set.plans[-1].steps)
        if not (moves := controls.moves(vector)) or self._cancel.is_set():
            return
        settings = self._situation.setpoints | {move.device: move.value for move in moves}
        boosted = self._situation.model_copy(update={"setpoints": settings})
        # On a large network, building the equivalent for these settings would use up the search's time.
        self._planner.appraise(self._situation, [*plan_set.plans[-1].steps, *_steps(controls, vector)], self._options)
        for plan in self._planner.plan(boosted, self._options, cancel=self._cancel).plans[:_MOST_PLANS]:
            if plan.weighted_unserved_kw < plan_set.plans[0].weighted_unserved_kw and not self._cancel.is_set():
                steps = self._with_fewest_moves(plan.steps, controls, vector)
                if steps and (gated := self._planner.appraise(self._situation, steps, self._options)):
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

    def _best_safe_setting(self, inner: ByPowerFlow, isolation: _Steps) -> Floats:
        """A setting must also be safe before the load is there. The gate is dear, so only gains are put to it."""
        controls, best = inner.controls, math.inf

        def score(vector: Floats) -> float:
            nonlocal best
            if (found := inner.score(vector)) >= best or not self._safe([*isolation, *_steps(controls, vector)]):
                return math.inf
            best = found
            return found

        return descend(Scores(score), controls.box, controls.present, Effort())

    def _with_fewest_moves(self, steps: _Steps, controls: Controls, vector: Floats) -> _Steps | None:
        """Put the moves as late as is safe, then take each back as far as is safe."""

        def joined(place: int, vector: Floats) -> _Steps:
            return (*steps[:place], *_steps(controls, vector), *steps[place:])

        # Live load that is being moved stays dark for no extra step.
        places = [i for i in range(len(steps)) if not (i and _opens_for_transfer(steps[i - 1]))]
        place = next((place for place in reversed(places) if self._safe(joined(place, vector))), None)
        if place is None:
            return None
        present = controls.present
        for device in np.flatnonzero(vector != present).tolist():
            values = np.arange(present[device], vector[device], np.sign(vector[device] - present[device]))
            smaller = np.where(np.arange(len(vector)) == device, values[:, None], vector)
            vector = next((leaner for leaner in smaller if self._safe(joined(place, leaner))), vector)
        return joined(place, vector)

    def _safe(self, steps: _Steps) -> bool:
        return not self._cancel.is_set() and self._planner.check(self._situation, steps, self._options) is None


def _steps(controls: Controls, vector: Floats) -> list[SetPoint]:
    return [SetPoint(device=move.device, value=move.value) for move in controls.moves(vector)]


def _opens_for_transfer(step: Step | SetPoint) -> bool:
    return isinstance(step, Step) and step.action == "open" and step.purpose == "transfer"


def _front(plans: Sequence[Plan]) -> tuple[Plan, ...]:
    """For each number of operations that gains anything, the best plan; by rank."""
    kept: list[Plan] = []
    for plan in sorted(plans, key=lambda plan: (plan.operations, plan.weighted_unserved_kw)):
        if not kept or plan.weighted_unserved_kw < kept[-1].weighted_unserved_kw:
            kept.append(plan)
    return tuple(plan.model_copy(update={"rank": rank}) for rank, plan in enumerate(reversed(kept), 1))
