from typing import Annotated

from restorer.cli.common import JsonOption, NetworkArgument, OverlayOption, open_network
from restorer.cli.flags import Except, OptionFlags, SituationFlags, with_flags

# No load gains or loses supply, and the objective is fixed.
_UNUSED = "mode", "objectives", "priority_weight", "manual_radius", "shed_for_priority", "voltage_support", "islands"


@with_flags
def reconfigure(
    network: NetworkArgument,
    what: Annotated[SituationFlags, Except("fault", "work", "energise")],
    how: Annotated[OptionFlags, Except(*_UNUSED, budget_ms=5000.0)],
    overlay: OverlayOption = None,
    json: JsonOption = False,
) -> None:
    """Find the radial state of least losses, and the steps that reach it."""
    from json import dumps

    from restorer.cli.order_text import plain
    from restorer.cli.tables import print_table, ready_planner
    from restorer.reports.plan_text import step_text

    situation, options = what.situation(), how.options()
    planner = ready_planner(open_network(network, overlay), options, situation)
    plan_set = planner.reconfigure(situation, options)
    best, now = plan_set.plans[0], plan_set.plans[-1]
    closed, _ = planner.after(situation, best.steps, options)
    open_switches = [
        switch.id for switch, is_closed in zip(planner.network.switches, closed, strict=True) if not is_closed
    ]
    if json:
        figures = best.model_dump(mode="json", include={"losses_kw", "v_min_pu", "operations", "steps", "tightest"})
        search = {"status": plan_set.status, "compute_ms": plan_set.compute_ms}
        print(dumps({"open": open_switches, "losses_before_kw": now.losses_kw, **figures, **search}))
        return
    title = f"Losses {now.losses_kw:,.2f} kW now, {best.losses_kw:,.2f} kW after {best.operations} operations"
    print_table(title, ("Step", "Action"), [(str(n), step_text(step)) for n, step in enumerate(best.steps, 1)])
    print(plain(f"Lowest voltage {best.v_min_pu:.4f} pu. Open in the end: {', '.join(open_switches) or 'none'}."))
    if plan_set.status == "budget":
        print("The search was cut off, so a longer one may find lower losses.")
