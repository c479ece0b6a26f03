from pathlib import Path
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
from restorer.cli.outputs import check_outputs, network_files
from restorer.cli.studying import (
    FaultOption,
    LoadOption,
    PlanOption,
    choose_subject,
    effort_shown,
)


def margin(
    network: NetworkArgument,
    overlay: OverlayOption = None,
    faults: FaultOption = None,
    plan: PlanOption = None,
    opened: OpenOption = None,
    locked: LockOption = None,
    load_factor: LoadOption = 1.0,
    html: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the voltage curve on this page.")] = None,
    budget_ms: BudgetOption = 10000,
    seed: SeedOption = 0,
    as_json: JsonOption = False,
) -> None:
    """How far all loads can grow before a limit is reached, and before the voltage collapses."""
    from restorer.cli.study_text import print_margin, write_margin_page
    from restorer.studies.margin import loading_margin

    check_outputs([html], network_files(network, overlay))
    loaded = open_network(network, overlay, radial=bool(faults))
    subject = choose_subject(loaded, faults, plan, opened, locked, load_factor)
    with effort_shown(seed, budget_ms) as effort:
        result = loading_margin(subject.state, effort)
    if html:
        write_margin_page(html, subject.title, result)
    subject.show(result, as_json, print_margin)
