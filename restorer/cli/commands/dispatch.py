import math
from contextlib import suppress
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
)
from restorer.errors import InputError


@with_flags
def dispatch(
    network: NetworkArgument,
    *,
    load_factor: LoadOption = 1.0,
    assume_taps: AssumeTapsOption = False,
    areas: Annotated[
        list[str] | None,
        typer.Option("--area", metavar="NAME...", help="Move these areas alone, in turn."),
    ] = None,
    successive: Annotated[bool, typer.Option("--successive", help="Move every area in turn.")] = False,
    exports: Annotated[
        list[str] | None,
        typer.Option("--export", metavar="AREA=KW...", help="An agreed net export, if not the present one."),
    ] = None,
    population: Annotated[int, typer.Option(min=4, max=10_000, help="The size of the search's population.")] = 100,
    generations: Annotated[int, typer.Option(min=0, help="Each search ends after so many, or at the budget.")] = 400,
    budget_ms: BudgetOption = 10000,
    seed: SeedOption = 0,
    what: SituationFlags,
    how: PlanningFlags,
    rank: PlanOption = None,
    overlay: OverlayOption = None,
    as_json: JsonOption = False,
) -> None:
    """How to set the generators at least cost: all at once, or area by area with agreed exchanges."""
    from restorer.cli.study_text import print_dispatch
    from restorer.studies import dispatch as study
    from restorer.studies.dispatch_search import Size

    size, exports_kw = Size(population, generations), dict(map(_export, exports or ()))
    if len(exports_kw) < len(exports or ()):
        raise InputError("--export names an area twice")
    if areas and successive:
        raise InputError("give --area or --successive, not both: --successive moves every area")
    subject = choose_subject(network, overlay, what, how, rank, load_factor, assume_taps=assume_taps)
    with effort_shown(seed, budget_ms) as effort:
        result = study.dispatch(subject.state, size, effort, areas or ("each" if successive else None), exports_kw)
    subject.show(result, as_json, print_dispatch)


def _export(text: str) -> tuple[str, float]:
    area, _, number = text.rpartition("=")
    with suppress(ValueError):
        if area and math.isfinite(kw := float(number)):
            return area, kw
    raise InputError(f"--export {text!r}: write the area and its net export in kW, such as 2=-1500")
