from typing import Annotated, Literal

import typer

from restorer.cli.common import (
    BudgetOption,
    JsonOption,
    LockOption,
    NetworkArgument,
    OpenOption,
    OverlayOption,
    SeedOption,
    open_network,
)
from restorer.cli.studying import (
    FaultOption,
    LoadOption,
    PlanOption,
    choose_subject,
    effort_shown,
)


def headroom(
    network: NetworkArgument,
    overlay: OverlayOption = None,
    faults: FaultOption = None,
    plan: PlanOption = None,
    opened: OpenOption = None,
    locked: LockOption = None,
    load_factor: LoadOption = 1.0,
    buses: Annotated[
        list[str] | None, typer.Option("--bus", metavar="ID", help="Connect here alone; may be repeated.")
    ] = None,
    outages: Annotated[bool, typer.Option("--outages", help="Hold the limits with any one branch out (N-1).")] = False,
    displace: Annotated[bool, typer.Option("--displace", help="Turn running generators down to make room.")] = False,
    method: Annotated[Literal["ga", "de", "dem"], typer.Option(help="The search for all buses together.")] = "dem",
    population: Annotated[int, typer.Option(min=4, max=10_000, help="The size of its population.")] = 40,
    generations: Annotated[int, typer.Option(min=0, help="It ends after so many, or at the budget.")] = 100,
    budget_ms: BudgetOption = 1500,
    seed: SeedOption = 0,
    as_json: JsonOption = False,
) -> None:
    """How much more generation fits, at each bus alone and at all together."""
    from restorer.cli.study_text import print_headroom
    from restorer.studies import headroom as study

    rules, search = study.Rules(buses, outages, displace), study.JointSearch(method, population, generations)
    loaded = open_network(network, overlay, radial=bool(faults))
    subject = choose_subject(loaded, faults, plan, opened, locked, load_factor)
    with effort_shown(seed, budget_ms) as effort:
        result = study.headroom(subject.state, rules, search, effort)
    subject.show(result, as_json, print_headroom)
