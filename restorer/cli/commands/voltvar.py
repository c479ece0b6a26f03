from typing import Annotated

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
    AssumeTapsOption,
    FaultOption,
    LoadOption,
    PlanOption,
    choose_subject,
    effort_shown,
    require_amount,
)


def voltvar(
    network: NetworkArgument,
    overlay: OverlayOption = None,
    faults: FaultOption = None,
    plan: PlanOption = None,
    opened: OpenOption = None,
    locked: LockOption = None,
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
    as_json: JsonOption = False,
) -> None:
    """Which taps and capacitors mend the voltage, with few moves."""
    from restorer.cli.study_text import print_voltvar
    from restorer.studies.controls import with_assumed_taps
    from restorer.studies.voltvar import Search, volt_var

    require_amount("--move-share", move_share)
    loaded = open_network(network, overlay, radial=bool(faults))
    subject = choose_subject(
        with_assumed_taps(loaded) if assume_taps else loaded, faults, plan, opened, locked, load_factor
    )
    with effort_shown(seed, budget_ms) as effort:
        result = volt_var(subject.state, Search(evaluations, move_share, redispatch), effort)
    subject.show(result, as_json, print_voltvar)
