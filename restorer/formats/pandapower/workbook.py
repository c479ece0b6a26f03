"""A pandapower network as `to_excel` writes it: a sheet for each table, with the index in the first column."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import zip_longest
from typing import Any

from restorer.errors import InputError
from restorer.formats.pandapower.net import Net, from_file
from restorer.formats.tables.sheet import Sheet

_SETTINGS = ("parameters", "user_pf_options")
_TEXT_COLUMNS = ("name", "zone", "type", "std_type", "version", "format_version")


def is_pandapower_workbook(sheets: Sequence[Sheet]) -> bool:
    titles = {sheet.title for sheet in sheets}
    return "bus" in titles and bool(titles & {"ext_grid", "dtypes"})


def from_workbook(sheets: Sequence[Sheet], origin: str) -> Net:
    entries: dict[str, Any] = {}
    for sheet in sheets:
        if sheet.title == "dtypes" or sheet.title.endswith("_std_types") or not sheet.rows:
            continue
        frame = _frame(sheet, origin)
        if sheet.title in _SETTINGS:
            settings = _settings(frame)
            entries |= settings if sheet.title == "parameters" else {sheet.title: settings}
        else:
            entries[sheet.title] = {"_class": "DataFrame", "_object": frame}
    return from_file(entries, origin)


def _frame(sheet: Sheet, origin: str) -> dict[str, Any]:
    """People edit these workbooks, so columns may have moved, and numbers may have become text."""
    header, *body = sheet.rows.values()
    names = ["_".join(str(cell or "").lower().split()) for cell in header]
    if "" not in names:
        if sheet.title in ("bus", "ext_grid") or {"bus", "from_bus", "hv_bus"} & {*names}:
            raise InputError(f"{origin}: {sheet.name}: has no column of indexes, with no header, as to_excel writes")
        return {"columns": [], "index": list(sheet.rows), "data": [[] for _ in sheet.rows]}  # the user's own notes
    rows = [[_value(name, cell) for name, cell in zip_longest(names, row[: len(names)])] for row in body]
    at = names.index("")
    index = [row.pop(at) for row in rows]
    del names[at]
    return {"columns": names, "index": index, "data": rows}


def _value(column: str, cell: object) -> object:
    if isinstance(cell, str) and column not in _TEXT_COLUMNS:
        with suppress(ValueError):
            return float(cell)
    return cell


def _settings(frame: dict[str, Any]) -> dict[str, Any]:
    """One row under the names, or in older versions a row for each name."""
    if frame["columns"] == ["parameter"]:
        return {str(name): value for name, [value] in zip(frame["index"], frame["data"], strict=True)}
    return {str(name): value for row in frame["data"][:1] for name, value in zip(frame["columns"], row, strict=True)}
