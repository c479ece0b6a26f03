"""A person's switching order, as a spreadsheet saves it: a row for each step, with an action and a switch."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Literal, NamedTuple

from restorer.errors import Finding, FindingsError, InputError
from restorer.formats.tables.columns import Column, Columns
from restorer.formats.tables.csv_file import csv_sheet
from restorer.formats.tables.sheet import plain
from restorer.formats.tables.table import Table
from restorer.formats.tables.workbook import workbook_sheets
from restorer.formats.text import validate
from restorer.network.model import Frozen, Id
from restorer.network.sections import Sections
from restorer.plans import SetPoint, Step

_MOVES: dict[str, Literal["open", "close"]] = {
    **dict.fromkeys(("open", "opened", "trip", "switch off", "off"), "open"),
    **dict.fromkeys(("close", "closed", "reclose", "switch on", "on"), "close"),
}
# Steps of an order that move no switch.
_OTHER = re.compile(r"(check|confirm|verify|tag|untag|remove tag|lock|unlock|hold|wait|test)\b")
_HEADERS = {"action": ("operation", "instruction"), "switch": ("device", "switch id", "switch name", "equipment")}


class _Row(Frozen):
    action: Id
    switch: Id | None = None
    value: float | None = None  # of a set point


class _OrderColumns(Columns):
    def column(self, header: object) -> Column | None:
        usual = (Column(field, 1) for field, names in _HEADERS.items() if plain(header) in map(plain, names))
        return super().column(header) or next(usual, None)

    def missing(self, fields: Collection[str]) -> list[str]:
        return [name for name in ("action", "switch") if name not in fields]


class SwitchingOrder(NamedTuple):
    steps: list[Step | SetPoint]
    numbers: list[int]  # of each step among the order's own, from 1


def read_order(path: Path, sections: Sections) -> SwitchingOrder:
    columns = _OrderColumns(_Row)
    is_workbook = path.suffix.lower() in (".xlsx", ".xlsm")
    table = Table(workbook_sheets(path)[0] if is_workbook else csv_sheet(path, columns), columns)
    table.check_header()
    rows = table.parse()
    for row_number, row in rows.items():
        table.validate(row_number, row)
    findings, order = list(table.findings), SwitchingOrder([], [])
    if above := table.rows_above_header():
        findings.append(Finding(f"row {above[0]}", "", "looks like a step, and stands above the header"))
    for number, (row_number, row) in enumerate(rows.items() if not findings else (), 1):
        word = " ".join(str(row["action"]).casefold().split())
        try:
            if action := _MOVES.get(word):
                switch = sections.network.switches[sections.switch(str(row.get("switch", "")))]
                order.steps.append(Step(switch=switch.id, action=action, remote=switch.remote))
                order.numbers.append(number)
            elif word == "set":
                setting = {"device": row.get("switch"), "value": row.get("value")}
                order.steps.append(validate(setting, SetPoint, "a set point"))
                order.numbers.append(number)
            elif not _OTHER.match(word):
                findings.append(Finding(f"row {row_number}", "action", f"{row['action']!r} should be open or close"))
        except InputError as error:
            findings.append(Finding(f"row {row_number}", "switch", str(error)))
    if findings:
        raise FindingsError(str(path), findings)
    if not order.steps:
        raise InputError(f"{path}: has no step that opens or closes a switch")
    return order
