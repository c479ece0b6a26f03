"""Islands added to a plan set: to each plan where ties leave load dark, and in place of ties where that gains."""

import itertools
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

from restorer.flow.islanded import IslandModel
from restorer.planning.gate import Gate
from restorer.planning.islands.carrying import Carrying
from restorer.planning.islands.choice import Carried, Choice
from restorer.planning.plan_set import ranked
from restorer.planning.report import plan_id
from restorer.plans import DarkArea, Island, Options, Plan, PlanSet, SetPoint, Step, UnitStep

if TYPE_CHECKING:
    from restorer.planning.planner import Planner

_MOST_REPLANS = 48
_REPLAN_ITERATIONS = 20
_ADVICE = (
    "Islands are advice, and no step of theirs is commanded. Start each unit after the last step. "
    "The unit's protection, earthing and black start are not checked."
)


def with_islands(planner: "Planner", model: IslandModel, plan_set: PlanSet, gate: Gate, options: Options) -> PlanSet:
    started, carrying = time.perf_counter(), Carrying(gate, model)
    plans = list(plan_set.plans)
    for base in plan_set.plans[: 1 if planner.model.slow else None]:
        if islands := _choice(planner, gate, carrying, base).best():
            plans.append(_joined(base, islands, gate, options))
    if len(plan_set.plans) > 1 and not planner.model.slow:
        plans += _islands_first(planner, gate, carrying, plan_set.plans[-1], options)
    offered = ranked(plans, plan_set.plans[-1], options, True)
    update = {
        "plans": offered,
        "status": "budget" if plan_set.status == "budget" else "converged",
        "proven_up_to": None,
        "checks": (*plan_set.checks, "islands"),
        "notes": (*plan_set.notes, *[_ADVICE] * any(plan.islands for plan in offered)),
        "compute_ms": round(plan_set.compute_ms + 1000 * (time.perf_counter() - started), 3),
    }
    return plan_set.model_copy(update=update)


def _choice(planner: "Planner", gate: Gate, carrying: Carrying, base: Plan) -> Choice:
    outage = gate.outage
    closed, _ = planner.after(outage.situation, base.steps)
    return Choice(gate, carrying, closed, outage.topology.supply(closed, outage.sources_on).source < 0)


def _islands_first(
    planner: "Planner", gate: Gate, carrying: Carrying, isolation: Plan, options: Options
) -> Iterator[Plan]:
    """A tie may have taken a unit's own section, where it could have taken other load."""
    situation, sections = gate.outage.situation, planner.sections
    quick = options.model_copy(update={"islands": False, "max_iterations": _REPLAN_ITERATIONS})
    for islands in itertools.islice(filter(None, _choice(planner, gate, carrying, isolation).every()), _MOST_REPLANS):
        apart = (sections.location(section) for island in islands for section in island.sections)
        base = planner.plan(situation.model_copy(update={"keep_dark": (*situation.keep_dark, *apart)}), quick).plans[0]
        yield _joined(base, islands, gate, options)


def _joined(base: Plan, islands: list[Carried], gate: Gate, options: Options) -> Plan:
    outage, sections = gate.outage, gate.outage.sections
    described = tuple(_island(island, gate) for island in islands)
    done = {step.switch for step in base.steps if isinstance(step, Step)}
    own = (step for island in described for step in island.steps if not isinstance(step, UnitStep))
    more = [step for step in dict.fromkeys(own) if isinstance(step, SetPoint) or step.switch not in done]
    # Every opening comes first, so that no two islands are ever joined.
    steps = (*base.steps, *sorted(more, key=lambda step: step.action != "open"))
    carried = sorted(section for island in islands for section in island.sections)
    names, load_kw = tuple(sections.names[section] for section in carried), float(outage.load_kw[carried].sum())

    def still_dark(area: DarkArea) -> DarkArea:
        left = tuple(name for name in area.sections if name not in names)
        left_kw = round(float(outage.load_kw[[sections.index[name] for name in left]].sum()), 3)
        return area.model_copy(update={"sections": left, "kw": left_kw})

    minutes = options.manual_minutes * (len(more) + len(islands))
    update = {
        "id": plan_id(steps, [island.unit for island in described]),
        "steps": steps,
        "operations": len(steps),
        "islands": described,
        "unserved_kw": max(round(base.unserved_kw - load_kw, 3), 0.0),
        "weighted_unserved_kw": max(
            round(base.weighted_unserved_kw - float(outage.weighted_kw[carried].sum()), 3), 0.0
        ),
        "unserved_customers": base.unserved_customers - int(sections.customers[carried].sum()),
        "restored_kw": round(base.restored_kw + load_kw, 3),
        "restored": (*base.restored, *names),
        "dark": tuple(area for area in map(still_dark, base.dark) if area.kw),
        "losses_kw": round(base.losses_kw + sum(island.duty.losses_kw for island in islands), 4),
        "v_min_pu": round(min(filter(None, [base.v_min_pu, *(island.duty.v_min_pu for island in islands)])), 6),
        "all_remote": False,
        "minutes": base.minutes + minutes,
        "customer_minutes": base.customer_minutes + minutes * base.unserved_customers,
    }
    return base.model_copy(update=update)


def _island(island: Carried, gate: Gate) -> Island:
    """The unit stops before any switch goes back, so it is never in parallel with a source."""
    outage, network = gate.outage, gate.outage.sections.network
    unit, members = network.generators[island.unit].id, sorted(island.sections)

    def moves(openings: list[int], closings: list[int]) -> Iterator[Step]:
        for switch in (*openings, *closings):
            name, mrid = network.switches[switch].id, network.switches[switch].mrid
            if switch in openings:
                yield Step(switch=name, action="open", purpose="sectionalise", remote=False, mrid=mrid)
            else:
                yield Step(switch=name, action="close", purpose="restore", remote=False, mrid=mrid)

    held = (SetPoint(device=device, value=value, remote=False) for device, value in island.setpoints.items())
    return Island(
        unit=unit,
        sections=tuple(outage.sections.names[section] for section in members),
        load_kw=round(float(outage.load_kw[members].sum()), 3),
        peak_kva=round(island.duty.peak_kva, 3),
        energy_kwh=round(island.duty.energy_kwh, 3),
        steps=(*moves(island.openings, island.closings), *held, UnitStep(unit=unit, action="start")),
        return_steps=(UnitStep(unit=unit, action="stop"), *moves(island.closings, island.openings)),
    )
