"""The agent's history, and a plan's steps, as files for a spreadsheet."""

import csv
import io
from collections.abc import Iterable
from datetime import datetime
from typing import Any, Literal

from restorer.console.mirror import Mirror
from restorer.errors import InputError
from restorer.formats.tables.cells import guarded
from restorer.network.model import Frozen
from restorer.plans import Plan
from restorer.reports.plan_tables import StepRow, order_rows
from restorer.wire.history import MOST_ROWS, HistoryFilter, IncidentSummary

_MOST_ANSWERS = 100
_EVENT_COLUMNS = ("time", "kind", "text", "incident", "by", "dark_kw", "dark_customers")
_TOO_MANY = "That is too much for one file. Choose fewer days."


class Export(Frozen):
    query: HistoryFilter
    table: Literal["events", "incidents"]


async def history_csv(mirror: Mirror, asked: Export) -> str:
    """All that the filter admits, oldest first. Never a part of it that could pass for the whole."""
    answers = [await mirror.history(asked.query, MOST_ROWS)]
    if asked.table == "incidents":
        if answers[0].more_incidents:
            raise InputError(_TOO_MANY)
        return _csv(tuple(IncidentSummary.model_fields), reversed(answers[0].incidents))
    while answers[-1].next is not None:
        if len(answers) == _MOST_ANSWERS:
            raise InputError(_TOO_MANY)
        answers.append(await mirror.history(asked.query, MOST_ROWS, answers[-1].next))
    return _csv(_EVENT_COLUMNS, (event for answer in reversed(answers) for event in reversed(answer.events)))


def steps_csv(plan: Plan) -> str:
    """As `restorer verify` reads them."""
    return _csv(StepRow._fields, order_rows(plan))


def _csv(columns: tuple[str, ...], rows: Iterable[object]) -> str:
    file = io.StringIO()
    csv.writer(file).writerows([columns, *([_cell(getattr(row, column)) for column in columns] for row in rows)])
    return "\ufeff" + file.getvalue()  # the mark tells a spreadsheet that this is UTF-8


def _cell(value: Any) -> Any:
    if isinstance(value, datetime):
        return value.isoformat(timespec="milliseconds")
    if isinstance(value, tuple):
        value = ", ".join(value)
    return guarded(value) if isinstance(value, str) else value
