from pathlib import Path
from typing import Annotated

import typer

from restorer.cli.common import BudgetOption, JsonOption, NetworkArgument, OverlayOption, PlanOption, SeedOption
from restorer.cli.flags import SituationFlags, with_flags
from restorer.cli.outputs import check_outputs, network_files
from restorer.cli.studying import (
    LoadOption,
    PlanningFlags,
    choose_subject,
    effort_shown,
)


@with_flags
def margin(
    network: NetworkArgument,
    *,
    load_factor: LoadOption = 1.0,
    html: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the voltage curve on this page.")] = None,
    budget_ms: BudgetOption = 10000,
    seed: SeedOption = 0,
    what: SituationFlags,
    how: PlanningFlags,
    rank: PlanOption = None,
    overlay: OverlayOption = None,
    as_json: JsonOption = False,
) -> None:
    """How far all loads can grow before a limit is reached, and before the voltage collapses."""
    from restorer.cli.study_text import print_margin, write_margin_page
    from restorer.studies.margin import loading_margin

    check_outputs([html], network_files(network, overlay))
    subject = choose_subject(network, overlay, what, how, rank, load_factor)
    with effort_shown(seed, budget_ms) as effort:
        result = loading_margin(subject.state, effort)
    if html:
        write_margin_page(html, subject.title, result)
    subject.show(result, as_json, print_margin)
