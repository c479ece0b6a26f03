"""From a grid of cells to the rows of a model, with the row and column of each finding."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import islice
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, ValidationError

from restorer.errors import Finding, InputError, model_findings
from restorer.formats.draft import listing
from restorer.formats.tables.cells import Spelling, as_flag, as_number, as_text
from restorer.limits import MAX_ELEMENTS, MAX_FINDINGS, MAX_VALUES

HEADER_WITHIN_ROWS = 50
_NOTHING = {"-", "na", "n/a", "none", "null"}


@dataclass(frozen=True)
class Sheet:
    name: str
    rows: Mapping[int, Sequence[object]]  # by the number that a spreadsheet shows, without the empty ones
    separator: str = ""  # of a CSV file

    @property
    def title(self) -> str:
        """Of a sheet in a workbook, or of a file without its ending."""
        return Path(self.name).stem if self.separator else self.name.removeprefix("sheet ")

    @classmethod
    def of(cls, path: Path, name: str, rows: Iterable[Sequence[object]], separator: str = "") -> "Sheet":
        kept, cells = {}, 0
        for number, row in enumerate(rows, 1):
            if any(not _blank(cell) for cell in row):
                kept[number] = row
            cells += max(len(row), 8)  # empty rows take time too
            if len(kept) > MAX_ELEMENTS or cells > MAX_VALUES:
                limit = f"{MAX_ELEMENTS:,} rows or {MAX_VALUES:,} cells"
                raise InputError(f"{path}: {name}: has more than the limit of {limit}")
        return cls(name, kept, separator)


def plain(name: object) -> str:
    """A header or a table's name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", str(name).casefold())


def known_columns(row: Sequence[object], model: type[BaseModel]) -> int:
    return len({plain(cell) for cell in row} & {plain(field) for field in model.model_fields})


def _blank(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def _types(annotation: Any) -> set[Any]:
    """The plain types and literal values in an annotation, through unions and constraints."""
    if get_origin(annotation) is Literal:
        return set(get_args(annotation))
    if isinstance(annotation, type):
        return {annotation}
    return {found for part in get_args(annotation) for found in _types(part)}


class Table:
    """A sheet whose header names a model's fields. Rows above the header are a title."""

    def __init__(self, sheet: Sheet, model: type[BaseModel]) -> None:
        self.sheet, self.model = sheet, model
        self._types = {name: _types(field.annotation) for name, field in model.model_fields.items()}
        top = list(islice(sheet.rows, HEADER_WITHIN_ROWS))
        # The first row that will do. A fuller header further down would make a title of all the data above it.
        required = {plain(name) for name, field in model.model_fields.items() if field.is_required()}
        complete = [number for number in top if required and required <= set(map(plain, sheet.rows[number]))]
        best = max(top, key=lambda number: known_columns(sheet.rows[number], model), default=0)
        self._header_row = complete[0] if complete else best
        self._title = [number for number in top if required and number < self._header_row]
        self._header = sheet.rows.get(self._header_row, ())
        fields = {plain(field): field for field in model.model_fields}
        self._fields = [None if _blank(cell) else fields.get(plain(cell)) for cell in self._header]
        self._body = {
            number: row for number, row in sheet.rows.items() if number > self._header_row and row != self._header
        }
        self._width = max(len(self._header), min(map(len, self._body.values()), default=0))

    def unknown_columns(self) -> list[str]:
        columns = zip(self._header, self._fields, strict=True)
        return [str(cell).strip() for cell, field in columns if not field and not _blank(cell)]

    def warnings(self) -> list[str]:
        # Sorting a sheet can move its header down among the data.
        spelling = Spelling(frozenset("."), frozenset(","))
        above = [str(number) for number in self._title if not self._row(self.sheet.rows[number], spelling)[1]]
        unread = {
            "columns that are not known, and not read": self.unknown_columns(),
            "rows that look like data, but are above the header and not read": above,
        }
        return [f"{self.sheet.name}: {what}: {listing(names)}" for what, names in unread.items() if names]

    def number_cells(self) -> Iterator[object]:
        for row in self._body.values():
            for field, cell in zip(self._fields, row, strict=False):
                if field and self._is_number(field):
                    yield cell

    def read(self, nearby: Spelling | None = None) -> tuple[list[dict[str, Any]], list[Finding]]:
        """The rows as plain data, and what is wrong. `nearby` is how the tables beside this one spell numbers."""
        spelling = Spelling.shown_by(self.number_cells())
        if not spelling.decimal:
            usual = Spelling(frozenset("," if self.sheet.separator == ";" else "."))
            spelling = nearby if nearby and nearby.decimal else usual
        rows: list[dict[str, Any]] = []
        findings = list(islice(self._header_findings(), MAX_FINDINGS))
        for number, cells in () if findings else self._body.items():
            row, problems = self._row(cells, spelling)
            rows.append(row)
            findings += [self._finding(number, column, problem) for column, problem in problems.items()]
            if len(findings) >= MAX_FINDINGS:
                break
        return rows, findings

    def _finding(self, row: int, column: str, problem: str) -> Finding:
        return Finding(f"{self.sheet.name}, row {row}", column and f"column {column}", problem)

    def _header_findings(self) -> Iterator[Finding]:
        fields = self.model.model_fields
        if self.sheet.rows and not any(self._fields):
            yield Finding(self.sheet.name, "", f"no row is a header; the columns are {', '.join(fields)}")
            return
        absent = {plain(field): field for field in fields if field not in self._fields}
        for column in self.unknown_columns():
            if near := get_close_matches(plain(column)[:60], absent, 1, cutoff=0.75):
                problem = f"is not a known column; did you mean {absent[near[0]]}?"
                yield self._finding(self._header_row, f"{column!r:.60}", problem)
        for name, info in fields.items():
            if self._fields.count(name) > 1:
                yield self._finding(self._header_row, name, "is given twice")
            elif self._header and info.is_required() and name not in self._fields:
                yield self._finding(self._header_row, name, "is missing")

    def _row(self, cells: Sequence[object], spelling: Spelling) -> tuple[dict[str, Any], dict[str, str]]:
        row: dict[str, Any] = {}
        problems: dict[str, str] = {}
        for position, cell in enumerate(cells):
            if _blank(cell):
                continue
            if position >= len(self._header) or _blank(self._header[position]):
                return row, {str(position + 1): f"holds {cell!r:.60} but has no header; is a separator out of place?"}
            if not (field := self._fields[position]):
                continue
            try:
                if (value := self._value(field, cell, spelling)) is not None:
                    row[field] = value
            except ValueError as error:
                problems[field] = str(error)
        if self._may_be_shifted(cells):
            return row, {"": "has more cells than its header; is a decimal comma not in quotes?"}
        try:
            self.model.model_validate(row)
        except ValidationError as error:
            problems = {found.field: found.problem for found in model_findings(error)} | problems
        return row, problems

    def _may_be_shifted(self, cells: Sequence[object]) -> bool:
        """An unquoted 1,5 moves the rest of its row along, and shows only as a spare empty cell at the end."""
        if self.sheet.separator != "," or len(cells) <= self._width:
            return False
        neighbours = zip(self._fields, cells, cells[1:], strict=False)
        return any(field and float in self._types[field] and f"{a}{b}".isdigit() and b for field, a, b in neighbours)

    def _is_number(self, field: str) -> bool:
        return any(kind in (int, float) or type(kind) is int for kind in self._types[field])

    def _value(self, field: str, cell: object, spelling: Spelling) -> object:
        types = self._types[field]
        if str in types:
            return as_text(cell)
        word = str(cell).strip().casefold()
        if choices := [choice for choice in types if isinstance(choice, str) and choice.casefold() == word]:
            return choices[0]
        if word in _NOTHING:
            return None
        if bool in types:
            return as_flag(cell)
        return as_number(cell, spelling) if self._is_number(field) else as_text(cell)
