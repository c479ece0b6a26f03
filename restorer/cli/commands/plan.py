from typing import Annotated, Literal

import typer

from restorer.cli.common import (
    BudgetOption,
    CloseOption,
    EmergencyOption,
    FaultOption,
    IterationsOption,
    JsonOption,
    LockOption,
    NetworkArgument,
    OpenOption,
    OperationsOption,
    OverlayOption,
    PriorityWeightOption,
    RemoteOnlyOption,
    SeedOption,
    open_network,
    options_of,
    situation_of,
)


def plan(
    network: NetworkArgument,
    fault: FaultOption,
    open_: OpenOption = None,
    close: CloseOption = None,
    lock: LockOption = None,
    energise: Annotated[
        list[str] | None, typer.Option(metavar="ID...", help="A place that is normally dark, and may be fed.")
    ] = None,
    budget_ms: BudgetOption = 250.0,
    search: Annotated[Literal["pareto", "weighted"], typer.Option(help="A whole front, or one best plan.")] = "pareto",
    objectives: Annotated[
        Literal["load", "balance", "losses"], typer.Option(help="A third objective, beside operations and load.")
    ] = "load",
    priority_weight: PriorityWeightOption = 20.0,
    max_operations: OperationsOption = None,
    remote_only: RemoteOnlyOption = False,
    manual_radius: Annotated[int | None, typer.Option(help="Manual switches only this many sections away.")] = None,
    emergency_ratings: EmergencyOption = False,
    allowance_pu: Annotated[float, typer.Option(help="How much worse an inherited voltage may get.")] = 0.005,
    allowance_share: Annotated[float, typer.Option(help="The same for an overload, as a share of the rating.")] = 0.02,
    close_before_open: Annotated[bool, typer.Option("--close-before-open", help="Transfer load live.")] = False,
    shed_for_priority: Annotated[
        bool, typer.Option("--shed-for-priority", help="Shed load for priority load.")
    ] = False,
    least_margin: Annotated[float | None, typer.Option(help="The least loading margin, such as 1.1.")] = None,
    voltage_support: Annotated[
        bool, typer.Option("--voltage-support", help="Also set taps, capacitors and generators' reactive power.")
    ] = False,
    seed: SeedOption = 0,
    max_iterations: IterationsOption = None,
    overlay: OverlayOption = None,
    json: JsonOption = False,
) -> None:
    """Plan the restoration after one or more faults."""
    from restorer.cli.tables import print_plan_set, ready_planner

    options = options_of(
        budget_ms=budget_ms,
        mode=search,
        objectives=objectives,
        priority_weight=priority_weight,
        max_operations=max_operations,
        remote_only=remote_only,
        manual_radius=manual_radius,
        emergency_ratings=emergency_ratings,
        allowance_pu=allowance_pu,
        allowance_share=allowance_share,
        close_before_open=close_before_open,
        shed_for_priority=shed_for_priority,
        least_margin=least_margin,
        voltage_support=voltage_support,
        seed=seed,
        max_iterations=max_iterations,
    )
    situation = situation_of(fault, open_, close, lock).model_copy(update={"energise": tuple(energise or ())})
    planner = ready_planner(open_network(network, overlay), options)
    if voltage_support:
        from restorer.studies.voltage_support import plan_with_support, warm_up  # slow to import

        warm_up(planner)
        plan_set = plan_with_support(planner, situation, options)
    else:
        plan_set = planner.plan(situation, options)
    if json:
        print(plan_set.model_dump_json())
    else:
        print_plan_set(plan_set)
