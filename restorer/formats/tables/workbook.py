"""One Excel workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from restorer.errors import InputError, RestorerError, import_extra
from restorer.formats.tables.cells import as_text, guarded
from restorer.formats.tables.sheet import Sheet
from restorer.formats.text import read_bytes
from restorer.input_limits import MAX_FILE_MB, MAX_VALUES
from restorer.output import write_bytes

_MOST_PARTS = 1_000
_MOST_TAGS_OUTSIDE_SHEETS = 1_000_000  # openpyxl holds these parts whole, at up to a kilobyte a tag


def workbook_sheets(path: Path) -> list[Sheet]:
    openpyxl = import_extra("openpyxl", "excel")
    content = read_bytes(path)
    try:
        has_formulas = _inspect(content, path)
        with warnings.catch_warnings(action="ignore"):
            opened = partial(openpyxl.load_workbook, read_only=True, keep_links=False)
            values = opened(io.BytesIO(content), data_only=True)
            formulas = opened(io.BytesIO(content)) if has_formulas else None  # this doubles the time
            budget = iter(range(MAX_VALUES))
            return [
                Sheet.of(path, f"sheet {sheet.title}", _rows(sheet, formulas and formulas[sheet.title], budget, path))
                for sheet in values.worksheets
            ]
    except RestorerError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise
        raise InputError(f"{path}: is not a readable .xlsx workbook ({error!s:.200})") from error


def _inspect(content: bytes, path: Path) -> bool:
    """Check the size, and say whether any cell holds a formula.

    A small file can unpack to any size. Python's zip reader gives no more of a part than its stated size.
    """
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = archive.infolist()
        if len(parts) > _MOST_PARTS or sum(part.file_size for part in parts) > MAX_FILE_MB * 1e6:
            raise InputError(f"{path}: unpacks to more than the limit of {MAX_FILE_MB} MB, or {_MOST_PARTS:,} parts")
        tags, has_formulas = {True: 0, False: 0}, False
        for part in parts:
            with archive.open(part) as file:
                xml = file.read(part.file_size).replace(b"\0", b"")
            if b"<!DOCTYPE" in xml:
                raise InputError(f"{path}: {part.filename!r:.60} declares XML entities, which no spreadsheet writes")
            tags[b"sheetData" in xml] += xml.count(b"<") - xml.count(b"</")
            has_formulas = has_formulas or bool(re.search(rb"[<:]f[\s/>]", xml))
        if tags[True] > MAX_VALUES or tags[False] > _MOST_TAGS_OUTSIDE_SHEETS:
            raise InputError(f"{path}: holds more than the limit of {MAX_VALUES:,} values and styles")
    return has_formulas


def _rows(values: Any, formulas: Any, budget: Iterator[int], path: Path) -> Iterator[list[object]]:
    # The size that a sheet states can be wrong, and would cut its rows short.
    values.reset_dimensions()
    if formulas:
        formulas.reset_dimensions()
    as_written = formulas and formulas.iter_rows()
    for cells in values.iter_rows():
        written = next(as_written) if as_written else cells
        if next(islice(budget, max(len(cells), 8), None), None) is None:
            raise InputError(f"{path}: has more than the limit of {MAX_VALUES:,} cells")
        for cell, formula in zip(cells, written, strict=True):
            if cell.data_type == "e" or (formula.data_type == "f" and cell.value is None and cell.data_type == "n"):
                problem = cell.value or "a formula with no saved result; open the workbook and save it again"
                raise InputError(f"{path}: sheet {values.title}, cell {formula.coordinate}: holds {problem}")
        yield [_shown(cell) for cell in cells]


def _shown(cell: Any) -> object:
    """7 in the format 000 is the id 007."""
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format):
        return f"{cell.value:0{len(cell.number_format)}d}"
    return cell.value


def write_workbook(path: Path, sheets: Mapping[str, Sequence[Sequence[object]]]) -> None:
    openpyxl = import_extra("openpyxl", "excel")
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "A2"
        for number, row in enumerate(rows, 1):
            for column, value in enumerate(row, 1):
                _put(sheet.cell(number, column), value, path)
    book.save(content := io.BytesIO())
    write_bytes(path, content.getvalue())


def _put(cell: Any, value: object, path: Path) -> None:
    if not isinstance(value, str):
        cell.value = value
        return
    if re.search(r"[\0-\x08\x0b-\x1f\ufffe\uffff]", value) or len(value) > 32_000:
        raise InputError(f"{path}: a workbook cannot hold the text {value!r:.60}")
    # A typed cell needs no guard against formulas, only against the reader's trimming.
    cell.value = value if as_text(value) == value else guarded(value)
    cell.data_type, cell.number_format = "s", "@"
