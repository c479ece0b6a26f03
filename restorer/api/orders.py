"""Switching orders: `verify` checks a person's own, and `write_order` writes a plan as one."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

from restorer.api.keywords import Name, read_keywords, switch_id
from restorer.api.pictures import plan_diagram
from restorer.api.planning import planner_for
from restorer.errors import InputError
from restorer.formats.load import NetworkSource
from restorer.formats.switching_order import read_order
from restorer.formats.tables.csv_file import write_csv
from restorer.formats.text import validate
from restorer.network.sections import Sections
from restorer.planning.planner import Planner
from restorer.plans import Plan, PlanSet, SetPoint, Step, Verdict
from restorer.reports.page import section, write_page
from restorer.reports.plan_tables import StepRow, order_blocks, order_rows


def verify(
    network: NetworkSource | Planner,
    order: str | PathLike[str] | Plan | Iterable[Step | SetPoint | tuple[str, Name]],
    faults: Iterable[Name] | Name | None = None,
    **options: Any,
) -> Verdict:
    """Check your own switching order: its first unsafe step, or how it compares with rank 1.

    `order` is a CSV or Excel file, a plan, or a list of steps or of (action, switch). The options are those of `plan`.

    >>> import restorer
    >>> verdict = restorer.verify("tutorial", [("open", "S-A2"), ("close", "T1")], faults=["A2"])
    >>> verdict.safe, verdict.step
    (False, 2)
    """
    planner = planner_for(network, options.pop("overlay", None))
    situation, chosen = read_keywords(planner.network, {"faults": faults, **options}, "verify()")
    planner.warm_up(chosen)
    if isinstance(order, str | PathLike):
        written = read_order(Path(order), planner.sections)
        return planner.verify(situation, written.steps, chosen, numbers=written.numbers)
    given = order.steps if isinstance(order, Plan) else order
    steps = [_step(planner.sections, step, f"step {number}") for number, step in enumerate(given, 1)]
    if not steps:
        raise InputError("verify(): the order has no step")
    return planner.verify(situation, steps, chosen)


def _step(sections: Sections, step: Any, origin: str) -> Step | SetPoint:
    if isinstance(step, Step | SetPoint):
        return step
    if not (isinstance(step, tuple | list) and len(step) == 2):
        raise InputError(f"{origin}: should be a Step, or a pair such as ('open', 'S1'), not {step!r:.60}")
    switch = sections.network.switches[sections.switch(switch_id(sections.network, step[1]))]
    return validate({"action": step[0], "switch": switch.id, "remote": switch.remote}, Step, origin)


def write_order(sections: Sections, plan_set: PlanSet, rank: int, *, csv: Path | None, html: Path | None) -> None:
    plan = plan_set.plans[rank - 1]
    if csv:
        write_csv(csv, [StepRow._fields, *order_rows(plan)])
    if html:
        picture = section("After the last step", plan_diagram(sections, plan))
        write_page(html, f"Switching order for {sections.network.name}", *order_blocks(plan_set, rank), picture)
