from typing import Annotated, Literal

import typer

from restorer.cli.common import (
    BudgetOption,
    IterationsOption,
    JsonOption,
    NetworkArgument,
    OverlayOption,
    SeedOption,
    open_network,
)

Switches = list[str] | None


def plan(
    network: NetworkArgument,
    fault: Annotated[list[str], typer.Option(metavar="ID...", help="A faulted bus or line.")],
    open_: Annotated[Switches, typer.Option("--open", metavar="SW...", help="A switch that stands open.")] = None,
    close: Annotated[Switches, typer.Option(metavar="SW...", help="A switch that stands closed.")] = None,
    lock: Annotated[Switches, typer.Option(metavar="SW...", help="A switch that may not be operated.")] = None,
    budget_ms: BudgetOption = 250.0,
    search: Annotated[Literal["pareto", "weighted"], typer.Option(help="A whole front, or one best plan.")] = "pareto",
    objectives: Annotated[
        Literal["load", "balance", "losses"], typer.Option(help="A third objective, beside operations and load.")
    ] = "load",
    priority_weight: Annotated[float, typer.Option(help="How many times a priority load counts.")] = 20.0,
    max_operations: Annotated[int | None, typer.Option(help="At most this many, beyond isolation.")] = None,
    remote_only: Annotated[bool, typer.Option("--remote-only", help="Operate no manual switch.")] = False,
    manual_radius: Annotated[int | None, typer.Option(help="Manual switches only this many sections away.")] = None,
    emergency_ratings: Annotated[bool, typer.Option("--emergency-ratings", help="Load up to them.")] = False,
    close_before_open: Annotated[bool, typer.Option("--close-before-open", help="Transfer load live.")] = False,
    shed_for_priority: Annotated[
        bool, typer.Option("--shed-for-priority", help="Shed load for priority load.")
    ] = False,
    least_margin: Annotated[float | None, typer.Option(help="The least loading margin, such as 1.1.")] = None,
    seed: SeedOption = 0,
    max_iterations: IterationsOption = None,
    overlay: OverlayOption = None,
    json: JsonOption = False,
) -> None:
    """Plan the restoration after one or more faults."""
    from restorer.cli.tables import print_plan_set, ready_planner
    from restorer.errors import InputError
    from restorer.formats.text import validate
    from restorer.plans import Options, Position, Situation

    settings = {
        "budget_ms": budget_ms,
        "mode": search,
        "objectives": objectives,
        "priority_weight": priority_weight,
        "max_operations": max_operations,
        "remote_only": remote_only,
        "manual_radius": manual_radius,
        "emergency_ratings": emergency_ratings,
        "close_before_open": close_before_open,
        "shed_for_priority": shed_for_priority,
        "least_margin": least_margin,
        "seed": seed,
        "max_iterations": max_iterations,
    }
    options = validate(settings, Options, "the command line")
    if both := sorted({*(open_ or ())} & {*(close or ())}):
        raise InputError(f"switch {both[0]!r} is given as both open and closed")
    switches: dict[str, Position] = {**dict.fromkeys(open_ or (), "open"), **dict.fromkeys(close or (), "closed")}
    situation = Situation(faults=tuple(fault), switches=switches, locked=frozenset(lock or ()))
    plan_set = ready_planner(open_network(network, overlay), options).plan(situation, options)
    if json:
        print(plan_set.model_dump_json())
    else:
        print_plan_set(plan_set)
