"""A network as a folder of CSV files or a workbook, with a table for each kind of element."""

from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel

from restorer.errors import Finding, FindingsError, InputError
from restorer.formats.draft import USUAL_LIMITS, Reading, Row, listing
from restorer.formats.tables.cells import Spelling
from restorer.formats.tables.csv_file import csv_sheet, write_csv
from restorer.formats.tables.sheet import Sheet, Table, plain
from restorer.formats.tables.workbook import write_workbook
from restorer.limits import MAX_FINDINGS
from restorer.network.model import TABLES, Frozen, Line, Network, NonNegative, Note, Positive, Transformer


class _Settings(Frozen):
    """The one row of the table `network`."""

    format: Literal["restorer-network/1"] = "restorer-network/1"
    name: str | None = None
    description: str | None = None
    v_min_pu: NonNegative | None = None
    v_max_pu: Positive | None = None
    cold_load_max_factor: Positive | None = None
    cold_load_time_constant_min: Positive | None = None


class _Line(Line):
    in_service: bool = True


class _Transformer(Transformer):
    in_service: bool = True


_MODELS: dict[str, type[BaseModel]] = {"network": _Settings, **TABLES, "lines": _Line, "transformers": _Transformer}
_NAMES = {name: name for name in _MODELS} | {model.__name__.lower(): name for name, model in TABLES.items()}
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".ods")


def read_folder(folder: Path) -> Reading:
    try:
        paths = sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~")))
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}") from error
    sheets, others, rest = [], [], []
    for path in paths:
        if path.suffix.lower() in (".csv", ".tsv", ".txt") and (table := _NAMES.get(plain(path.stem))):
            sheets.append((table, csv_sheet(path, _MODELS[table])))
        elif path.suffix.lower() in _TABLE_SUFFIXES or plain(path.name.partition(".")[0]) in _NAMES:
            others.append(path.name)
        else:
            rest.append(path.name)
    data, notes = _read(sheets, others, folder)
    return data, notes + ([Note(kind="ignored", text=f"other files in the folder: {listing(rest)}")] if rest else [])


def read_workbook(path: Path, sheets: list[Sheet]) -> Reading:
    named = [(_NAMES.get(plain(sheet.title)), sheet) for sheet in sheets]
    others = [sheet.name for table, sheet in named if not table and sheet.rows]
    return _read([(table, sheet) for table, sheet in named if table], others, path)


def _read(sheets: list[tuple[str, Sheet]], others: list[str], path: Path) -> Reading:
    tables: dict[str, Table] = {}
    findings = []
    for name, sheet in sheets:
        if name in tables:
            findings.append(Finding(sheet.name, "", f"holds the {name}, and so does {tables[name].sheet.name}"))
        tables[name] = Table(sheet, _MODELS[name])
    findings += [Finding("", "", f"there is no table of {name}") for name in ("buses", "sources") if name not in tables]
    spelling = Spelling.shown_by(cell for table in tables.values() for cell in table.number_cells())
    data: dict[str, Any] = {}
    for name, table in tables.items():
        data[name], found = table.read(spelling)
        findings += found
    settings, *more = data.pop("network", None) or [{}]
    if more:
        findings.append(Finding(tables["network"].sheet.name, "", "should have one row below its header"))
    if findings:
        raise FindingsError(str(path), findings[:MAX_FINDINGS])
    notes = [
        Note(kind="assumed", text=f"the table 'network' gives no {field}, so it is {usual}")
        for field, usual in USUAL_LIMITS.items()
        if field not in settings
    ]
    notes += [Note(kind="warning", text=text) for table in tables.values() for text in table.warnings()]
    if others:
        form = ", each a CSV file" if path.is_dir() else ""
        notes.append(
            Note(kind="warning", text=f"not read: {listing(others)}; the tables are {', '.join(_MODELS)}{form}")
        )
    return _unflattened(settings, path) | data, notes


def _unflattened(settings: Row, path: Path) -> Row:
    limits = {field: settings.pop(field, usual) for field, usual in USUAL_LIMITS.items()}
    cold = {key.removeprefix("cold_load_"): settings.pop(key) for key in list(settings) if key.startswith("cold_load_")}
    name = path.resolve().name if path.is_dir() else path.stem
    return {"format": "restorer-network/1", "name": name, **settings, "limits": limits, "cold_load": cold or None}


def write_tables(network: Network, path: Path) -> None:
    """A workbook if the path ends in .xlsx, and otherwise a folder. Empty tables replace those of an older network."""
    settings = network.model_dump(include={"format", "name", "description"}) | network.limits.model_dump()
    if network.cold_load:
        settings |= {f"cold_load_{field}": value for field, value in network.cold_load}
    grids: dict[str, list[list[object]]] = {"network": [list(settings), list(settings.values())]}
    for name, model in TABLES.items():
        grids[name] = _grid(model, [dict(element) for element in getattr(network, name)])
    if path.suffix.lower() == ".xlsx":
        write_workbook(path, grids)
    else:
        for name, grid in grids.items():
            write_csv(path / f"{name}.csv", grid)


def _grid(model: type[BaseModel], rows: list[Row]) -> list[list[object]]:
    """Without the columns in which every row has the default."""
    fields = model.model_fields.items()
    columns = [name for name, info in fields if info.is_required() or any(row[name] != info.default for row in rows)]
    return [[*columns], *([row[column] for column in columns] for row in rows)]
