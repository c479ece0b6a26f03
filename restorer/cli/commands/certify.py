import signal
from typing import TYPE_CHECKING, Annotated

import typer

from restorer.cli.common import JsonOption, NetworkArgument, OverlayOption, open_network
from restorer.cli.flags import Except, OptionFlags, SituationFlags, with_flags
from restorer.errors import InputError, import_extra

if TYPE_CHECKING:
    from restorer.studies.certify.certificate import Certificate


# The exact model has one moment, one objective, and switches alone.
_NOT_MODELLED = (
    "mode",
    "objectives",
    "close_before_open",
    "shed_for_priority",
    "least_margin",
    "voltage_support",
    "islands",
)


@with_flags
def certify(
    network: NetworkArgument,
    what: Annotated[SituationFlags, Except("work", "energise", "at", "hold_hours")],
    how: Annotated[OptionFlags, Except(*_NOT_MODELLED, max_operations=8)],
    seconds: Annotated[float, typer.Option(help="The exact solver's time. After it, there is only a bound.")] = 60,
    overlay: OverlayOption = None,
    json: JsonOption = False,
) -> None:
    """Set the search's plans beside an exact solver's, and show the gap. Needs the 'certify' extra."""
    import_extra("highspy", "certify")
    from restorer.cli.tables import ready_planner
    from restorer.studies.certify import certificate

    if not seconds > 0:
        raise InputError(f"--seconds should be greater than 0, not {seconds:g}")
    situation, options = what.situation(), how.options()
    if not situation.faults:
        raise InputError("give --fault ID")
    planner = ready_planner(open_network(network, overlay), options, situation)
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Python would not see Ctrl-C until HiGHS returns
    result = certificate.certify(planner, situation, options, seconds)
    if json:
        print(result.model_dump_json())
    else:
        _print(result)


def _print(result: "Certificate") -> None:
    from restorer.cli.tables import print_table
    from restorer.reports.plan_text import step_text

    rows, last_steps = [], None
    for point in result.points:
        least, most = ("", "") if point.exact else ("at least ", "at most ")
        steps = ", ".join(map(step_text, point.steps)) if point.steps != last_steps else ""
        amounts = f"{point.search_kw:,.1f}", f"{least}{point.bound_kw:,.1f}", f"{most}{point.gap_kw:,.1f}"
        rows.append((str(point.operations), *amounts, steps))
        last_steps = point.steps
    title = f"Fault at {', '.join(result.faults)}: weighted kW left dark"
    print_table(title, ("Ops", "Search", "Best possible", "Gap", "The solver's plan"), rows)
    proven = [point for point in result.points if point.operations <= result.proven_up_to]
    missed = ", ".join(str(point.operations) for point in proven if point.gap_kw > 0.1)
    verdict = f"falls short at {missed} operations" if missed else "matches it"
    print(f"The front is exact up to {result.proven_up_to} operations, and the search {verdict}.")
    print(f"Search: {result.search.compute_ms:,.1f} ms. Solver: {result.solver_ms:,.0f} ms.")
