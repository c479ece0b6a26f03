"""A pandapower network as `to_excel` writes it: a sheet for each table, with the index in the first column."""

from collections.abc import Sequence
from typing import Any

from restorer.formats.pandapower.net import Net, from_file
from restorer.formats.tables.sheet import Sheet

_SETTINGS = ("parameters", "user_pf_options")
_NOT_NUMBERS = {"inf": float("inf"), "-inf": -float("inf")}


def is_pandapower_workbook(sheets: Sequence[Sheet]) -> bool:
    headers = {sheet.title: next(iter(sheet.rows.values()), ()) for sheet in sheets}
    return "vn_kv" in headers.get("bus", ()) and not headers["bus"][0]


def from_workbook(sheets: Sequence[Sheet], origin: str) -> Net:
    entries: dict[str, Any] = {}
    for sheet in sheets:
        header, *body = [*sheet.rows.values()] or [[None]]
        width = len(header)
        rows = [[*map(_value, row[1:width]), *[None] * (width - len(row))] for row in body]
        frame = {"columns": list(header[1:]), "index": [row[0] for row in body], "data": rows}
        if sheet.title in _SETTINGS:
            settings = _settings(frame)
            entries |= settings if sheet.title == "parameters" else {sheet.title: settings}
        elif sheet.title != "dtypes" and not sheet.title.endswith("_std_types"):
            entries[sheet.title] = {"_class": "DataFrame", "_object": frame}
    return from_file(entries, origin)


def _value(cell: object) -> object:
    return _NOT_NUMBERS.get(cell, cell) if isinstance(cell, str) else cell


def _settings(frame: dict[str, Any]) -> dict[str, Any]:
    """One row under the names, or in older versions a row for each name."""
    if frame["columns"] == ["parameter"]:
        return {str(name): value for name, [value] in zip(frame["index"], frame["data"], strict=True)}
    return {str(name): value for row in frame["data"][:1] for name, value in zip(frame["columns"], row, strict=True)}
