"""From checked plans to a plan set: which are offered, in what order, and what is said of them all."""

from collections.abc import Iterable

from restorer.planning.gate import Gate
from restorer.plans import Options, Plan


def ranked(plans: Iterable[Plan], isolation: Plan, options: Options, has_fault: bool) -> tuple[Plan, ...]:
    """Isolation alone, and each plan that no other beats on the full model's figures."""
    if options.mode == "weighted":
        best = min(plans, key=lambda plan: _score(plan, options))
        offered = [best] if best is isolation else [best, isolation]
    else:
        offered = _front(plans, options)
    if has_fault or options.mode == "pareto":  # otherwise it is a reconfiguration, and the best score comes first
        offered.sort(key=lambda plan: (plan.weighted_unserved_kw, plan.operations))
    return tuple(plan.model_copy(update={"rank": rank}) for rank, plan in enumerate(offered, 1))


def checks_run(gate: Gate, options: Options) -> tuple[str, ...]:
    prepared, outage, network = gate.prepared, gate.outage, gate.prepared.sections.network
    ran = {
        "radial": True,
        "fault isolated": True,
        "three-phase power flow" if network.opendss_master else "balanced power flow": True,
        "phases": prepared.grid.unbalanced,
        "generators off and on": bool(network.generators),
        "measured load": bool(outage.situation.load_scale),
        "cold load": network.cold_load is not None,
        "emergency ratings": options.emergency_ratings,
        "load-break ratings": not prepared.devices.load_break.all(),
        "protection": prepared.protection.has_data,
        "unknown positions both ways": bool(outage.unknown),
        "least margin": options.least_margin is not None,
    }
    return tuple(check for check, did in ran.items() if did)


def notes(gate: Gate, over_budget: bool) -> tuple[str, ...]:
    outage, slow = gate.outage, gate.prepared.model.slow
    applies = {
        "The full three-phase check did not fit the time budget. It ran all the same.": slow and over_budget,
        "The faulted zone has grown past switches that cannot be opened.": len(outage.zone) > len(outage.faulted),
        "Figures take each unknown switch to stand as normal. The steps are safe either way.": bool(outage.unknown),
    }
    of_the_network = (note.text for note in outage.sections.network.notes if note.affects_plans)
    return (*(note for note, does in applies.items() if does), *of_the_network)


def _front(plans: Iterable[Plan], options: Options) -> list[Plan]:
    def objectives(plan: Plan) -> tuple[int, float, float]:
        return plan.operations, plan.weighted_unserved_kw, _third_objective(plan, options)

    front: list[Plan] = []
    for plan in sorted(plans, key=objectives):
        _, dark_kw, third = objectives(plan)
        if not any(other[1] <= dark_kw and other[2] <= third for other in map(objectives, front)):
            front.append(plan)
    return front


def _score(plan: Plan, options: Options) -> float:
    per_operation, per_mw, per_third = options.weights
    dark_mw = plan.weighted_unserved_kw / 1000
    return per_operation * plan.operations + per_mw * dark_mw + per_third * _third_objective(plan, options)


def _third_objective(plan: Plan, options: Options) -> float:
    return {"load": 0.0, "balance": plan.imbalance_mva2 or 0.0, "losses": plan.losses_kw / 1000}[options.objectives]
