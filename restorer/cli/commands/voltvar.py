from typing import Annotated

import typer

from restorer.cli.common import BudgetOption, JsonOption, NetworkArgument, OverlayOption, PlanOption, SeedOption
from restorer.cli.flags import SituationFlags, with_flags
from restorer.cli.studying import (
    AssumeTapsOption,
    LoadOption,
    PlanningFlags,
    choose_subject,
    effort_shown,
    require_amount,
)


@with_flags
def voltvar(
    network: NetworkArgument,
    *,
    load_factor: LoadOption = 1.0,
    assume_taps: AssumeTapsOption = False,
    redispatch: Annotated[
        bool, typer.Option(help="Dispatch the generators that have a cost anew for each setting.")
    ] = True,
    move_share: Annotated[
        float, typer.Option(help="The share of the losses that a step must save, if it mends nothing.")
    ] = 0.01,
    evaluations: Annotated[int, typer.Option(min=1, help="The search ends after so many, or at the budget.")] = 500,
    budget_ms: BudgetOption = 5000,
    seed: SeedOption = 0,
    what: SituationFlags,
    how: PlanningFlags,
    rank: PlanOption = None,
    overlay: OverlayOption = None,
    as_json: JsonOption = False,
) -> None:
    """Which taps and capacitors mend the voltage, with few moves."""
    from restorer.cli.study_text import print_voltvar
    from restorer.studies.voltvar import Search, volt_var

    require_amount("--move-share", move_share)
    subject = choose_subject(network, overlay, what, how, rank, load_factor, assume_taps=assume_taps)
    with effort_shown(seed, budget_ms) as effort:
        result = volt_var(subject.state, Search(evaluations, move_share, redispatch), effort)
    subject.show(result, as_json, print_voltvar)
