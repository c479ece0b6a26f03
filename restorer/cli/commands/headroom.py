from typing import Annotated, Literal

import typer

from restorer.cli.common import BudgetOption, JsonOption, NetworkArgument, OverlayOption, PlanOption, SeedOption
from restorer.cli.flags import SituationFlags, with_flags
from restorer.cli.studying import (
    LoadOption,
    PlanningFlags,
    choose_subject,
    effort_shown,
)


@with_flags
def headroom(
    network: NetworkArgument,
    *,
    load_factor: LoadOption = 1.0,
    buses: Annotated[
        list[str] | None, typer.Option("--bus", metavar="ID...", help="Connect at these buses alone.")
    ] = None,
    outages: Annotated[bool, typer.Option("--outages", help="Hold the limits with any one branch out (N-1).")] = False,
    displace: Annotated[bool, typer.Option("--displace", help="Turn running generators down to make room.")] = False,
    method: Annotated[Literal["ga", "de", "dem"], typer.Option(help="The search for all buses together.")] = "dem",
    population: Annotated[int, typer.Option(min=4, max=10_000, help="The size of its population.")] = 40,
    generations: Annotated[int, typer.Option(min=0, help="It ends after so many, or at the budget.")] = 100,
    budget_ms: BudgetOption = 1500,
    seed: SeedOption = 0,
    what: SituationFlags,
    how: PlanningFlags,
    rank: PlanOption = None,
    overlay: OverlayOption = None,
    as_json: JsonOption = False,
) -> None:
    """How much more generation fits, at each bus alone and at all together."""
    from restorer.cli.study_text import print_headroom
    from restorer.studies import headroom as study

    rules, search = study.Rules(buses, outages, displace), study.JointSearch(method, population, generations)
    subject = choose_subject(network, overlay, what, how, rank, load_factor)
    with effort_shown(seed, budget_ms) as effort:
        result = study.headroom(subject.state, rules, search, effort)
    subject.show(result, as_json, print_headroom)
