"""Plans and their steps as rows, and as HTML."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from restorer.plans import Plan, PlanSet, SetPoint, Step, UnitStep
from restorer.reports import plan_text
from restorer.reports.frames import frame
from restorer.reports.markup import Markup
from restorer.reports.page import Cell, figures, paragraph, section, table

SUMMARY_HEADER = ("Rank", "Ops", "Restored kW", "Dark kW", "Min V pu", "Margin", "Steps")
_FIGURES = (
    *("rank", "operations", "restored_kw", "unserved_kw", "weighted_unserved_kw", "unserved_customers", "losses_kw"),
    *("v_min_pu", "loading_margin", "minutes", "all_remote", "holds_hours"),
)


class StepRow(NamedTuple):
    """A row of a switching order. `restorer verify` reads such a table back."""

    step: int
    action: str
    switch: str  # or the device that is set or started
    value: float | None  # that it is set to
    purpose: str
    by: str  # remote or crew
    mrid: str


def summary_row(plan: Plan) -> tuple[str, ...]:
    margin = "" if plan.loading_margin is None else f"{plan.loading_margin:.2f}"
    amounts = f"{plan.restored_kw:,.0f}", f"{plan.unserved_kw:,.0f}", f"{plan.v_min_pu:.3f}", margin
    return str(plan.rank), str(plan.operations), *amounts, plan_text.steps_text(plan.steps)


def step_rows(steps: Iterable[Step | SetPoint | UnitStep]) -> Iterator[StepRow]:
    for number, step in enumerate(steps, 1):
        by = "crew" if isinstance(step, UnitStep) or not step.remote else "remote"
        if isinstance(step, Step):
            yield StepRow(number, step.action, step.switch, None, step.purpose or "", by, step.mrid or "")
        elif isinstance(step, SetPoint):
            yield StepRow(number, step.action, step.device, step.value, "voltage", by, "")
        else:
            yield StepRow(number, step.action, step.unit, None, "island", by, "")


def order_rows(plan: Plan) -> list[StepRow]:
    """The plan's steps. An island's unit starts where the island's own steps have it."""
    steps: list[Step | SetPoint | UnitStep] = list(plan.steps)
    for island in plan.islands:
        for place, step in enumerate(island.steps):
            if isinstance(step, UnitStep):
                later = [n for n, each in enumerate(steps) if each in island.steps[place:]]
                steps.insert(later[0] if later else len(steps), step)
    return list(step_rows(steps))


def plans_frame(plan_set: PlanSet) -> Any:
    rows = ([*(getattr(plan, name) for name in _FIGURES), plan_text.steps_text(plan.steps)] for plan in plan_set.plans)
    return frame((*_FIGURES, "steps"), rows).astype({"loading_margin": float, "holds_hours": float})


def steps_frame(plan: Plan) -> Any:
    return frame(StepRow._fields, order_rows(plan))


def plans_html(plan_set: PlanSet) -> str:
    summary = table(SUMMARY_HEADER, map(summary_row, plan_set.plans), caption=plan_text.title(plan_set))
    return "".join(block.text for block in (summary, *map(paragraph, plan_text.remarks(plan_set))))


def steps_html(plan: Plan) -> str:
    return _steps_table(order_rows(plan), f"Rank {plan.rank} leaves {plan.unserved_kw:,.0f} kW dark").text


def order_blocks(plan_set: PlanSet, rank: int) -> Iterator[Markup]:
    """A switching order to print: one plan, with room to sign each step off."""
    plan = plan_set.plans[rank - 1]
    yield paragraph(f"{plan_text.cause_text(plan_set)}. Plan {plan.id}, rank {rank} of {len(plan_set.plans)}.")
    amounts: dict[str, Cell] = {"Operations": plan.operations, "Restored, kW": plan.restored_kw}
    yield figures(amounts | {"Left dark, kW": plan.unserved_kw, "Lowest voltage, pu": plan.v_min_pu})
    blanks = ("Time", "Done by")
    yield section("Steps", _steps_table(order_rows(plan), blanks=blanks), *plan_text.remarks(plan_set, rank))
    if plan.return_steps:
        yield section("The way back", _steps_table(list(step_rows(plan.return_steps)), blanks=blanks))
    if len(plan_set.plans) > 1:
        yield section("All plans", table(SUMMARY_HEADER, map(summary_row, plan_set.plans)))


def _steps_table(rows: list[StepRow], caption: str = "", blanks: tuple[str, ...] = ()) -> Markup:
    """Columns that no step fills are left out."""
    used = [name for name in StepRow._fields if any(getattr(row, name) not in (None, "") for row in rows)]
    header = ["mRID" if name == "mrid" else name.capitalize() for name in used]
    cells = [[*(getattr(row, name) for name in used), *[""] * len(blanks)] for row in rows]
    return table([*header, *blanks], cells, caption=caption)
