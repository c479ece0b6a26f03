"""The mapping file: the user's own names for sheets, columns, units and words."""

import json
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, create_model

from restorer.errors import InputError
from restorer.formats.tables.cells import Spelling, as_text
from restorer.formats.tables.columns import Column, Columns
from restorer.formats.tables.sheet import HEADER_WITHIN_ROWS, Sheet, blank, plain
from restorer.formats.tables.vocabulary import OPEN, TEXT_FIGURES, UNITS, WORDS, key, says_open, usual_columns
from restorer.network.model import TABLES, Frozen, Positive

MAPPING_FORMAT = "restorer-mapping/1"
Cell = str | bool | int | float
# Each field can be worked out from any one of these sets of others.
_ALTERNATIVES: dict[str, list[set[str]]] = {
    "r_ohm": [{"r_ohm_per_km", "length_km"}, {"r_pu"}, {"r_percent", "rating_kva"}, {"z_percent", "rating_kva"}],
    "x_ohm": [{"x_ohm_per_km", "length_km"}, {"x_pu"}, {"x_percent", "rating_kva"}, {"z_percent", "rating_kva"}],
    "p_kw": [{"s_kva", "power_factor"}],
    "from_bus": [{"line"}],
    "to_bus": [{"line"}],
}
_POSITIONS = ("normally_closed", "closed_now", "in_service")


class TableMapping(Frozen):
    sheet: str | list[str] = []
    columns: dict[str, str | None] = {}  # the user's header: a usual one, or null for a column that is not needed
    words: dict[str, dict[str, Cell | None]] = {}  # by the user's header
    defaults: dict[str, Cell] = {}  # by a usual header: for a column that is absent, or a cell that is empty
    lookup: dict[str, str] = {}  # the user's header: a sheet that has more columns for each of its values
    rows: list[dict[str, Cell]] = []  # elements that no sheet holds

    @property
    def sheets(self) -> list[str]:
        return [self.sheet] if isinstance(self.sheet, str) else self.sheet


class MappingFile(Frozen):
    format: Literal["restorer-mapping/1"]
    path: str | None = None  # of the workbook, the folder or the one CSV file, from the mapping file's own folder
    ignore: list[str] = []  # sheets that are not needed
    base_mva: Positive | None = None  # for impedances in per unit
    frequency_hz: Positive | None = None  # for capacitances
    tables: dict[str, TableMapping] = {}


def _with_service(model: type[BaseModel]) -> type[BaseModel]:
    return create_model(model.__name__, __base__=model, in_service=(bool, True))


ROW_MODELS = {table: _with_service(model) for table, model in TABLES.items()}


class UsualColumns(Columns):
    """One of a network's tables, under the usual headers or the user's own. `place` is where a mapping belongs."""

    def __init__(self, table: str, mapping: TableMapping, place: Path) -> None:
        super().__init__(ROW_MODELS[table])
        self.table, self._place = table, place
        self._usual = usual_columns(table)
        figures = {column.field for column in self._usual.values()}
        self.types = {field: {str if field in TEXT_FIGURES else float} for field in sorted(figures)} | self.types
        self._words = {key(name): {_word(w): to for w, to in words.items()} for name, words in mapping.words.items()}
        self._named = {key(header): self._target(to) if to else None for header, to in mapping.columns.items()}
        self._named |= {key(header): None for header in mapping.lookup if key(header) not in self._named}
        self._default_columns = {header: self._target(header) for header in mapping.defaults}
        for header, column in self._default_columns.items():
            try:
                self.defaults[column.field] = self.value(header, column, mapping.defaults[header], _POINT)
            except ValueError as error:
                raise InputError(f"{place}: {table}: defaults: {header}: {error}") from error

    def column(self, header: object) -> Column | None:
        return self._named[key(header)] if key(header) in self._named else self._known(header)

    def missing(self, fields: Collection[str]) -> list[str]:
        given = {*fields, *self.defaults}
        implied = {"buses": {"kv"}, "loads": {"id", "q_kvar"}}.get(self.table, {"id"})
        missing = [name for name in super().missing(given) if name not in implied]
        missing = [name for name in missing if not any(given >= others for others in _ALTERNATIVES.get(name, ()))]
        return list(dict.fromkeys("length_km" if f"{name}_per_km" in given else name for name in missing))

    def is_unit(self, cell: object) -> bool:
        return isinstance(cell, str) and key(cell) in UNITS

    def is_passed_over(self, header: str) -> bool:
        return key(header) in self._named

    def unclear(self, columns: dict[str, Column]) -> Iterator[tuple[str, str]]:
        fields = {column.field for column in (columns | self._default_columns).values()}
        for header, column in columns.items():
            if column.assumed_unit == "ohm" and "length_km" in fields:
                meant = f"{column.field[0].upper()} (ohm/km)"
                yield header, f"may be in ohms, or in ohms for each unit of length{self.advice(header, meant)}"
            elif column.assumed_unit == "km" and any(field.endswith("_per_km") for field in fields):
                yield header, f"gives no unit{self.advice(header, 'Length (m)')}"

    def read_as(self) -> str:
        return f" from this table of {self.table}"

    def advice(self, header: str, field: str | None) -> str:
        return mapping_advice(self._place, self.table, columns={header[:60]: field})

    def value(self, header: str, column: Column, cell: object, spelling: Spelling) -> object:
        if self._words:
            cell = self._words.get(key(header), {}).get(_word(cell), cell)
        if cell is None:
            return None
        if isinstance(cell, str) and cell[-1:].isalpha() and self.is_number(column.field):
            number, _, unit = cell.rpartition(" ")
            cell = number if number and f"({unit})" in header else cell  # 120 A, below Rating (A)
        if column.field not in WORDS or (column.field == "kind" and self.table != "switches"):
            return super().value(header, column, cell, spelling)
        word = plain(_word(cell))
        try:
            if column.inverted and word == "nc":
                raise ValueError("holds NC, so NO in it may mean either no or normally open")
            if column.field in _POSITIONS and str(cell).strip().casefold() == "na":
                raise ValueError("holds NA, which may mean open")
            if (self.table, column.field) == ("lines", "in_service") and says_open(header, cell):
                return OPEN
            if word in WORDS[column.field] and not (column.inverted and str(cell).strip().casefold() == "no"):
                return WORDS[column.field][word]
            value = super().value(header, column, word if word in self.types[column.field] else cell, spelling)
            if isinstance(value, str) and value not in self.types[column.field]:
                choices = sorted(choice for choice in self.types[column.field] if isinstance(choice, str))
                raise ValueError(f"should be one of {', '.join(choices)}, not {value!r:.60}")
        except ValueError as error:
            example = {"kind": "switch", "phases": "abc"}.get(column.field, "open" * (column.field in _POSITIONS))
            words = {_word(cell)[:60]: example or "yes"}
            raise ValueError(f"{error}{mapping_advice(self._place, self.table, words={header: words})}") from error
        return value

    def _known(self, header: object) -> Column | None:
        if str(header).strip().casefold() == "bus" and "b_us" in self.types:
            return None
        own = super().column(header) if key(header) == plain(header) else None
        return own or self._usual.get(key(header))

    def _target(self, header: str) -> Column:
        """What a mapping says is no guess, so it has the rank of a field's own name."""
        column = self._known(header)
        if not column or column.assumed_unit:
            problem = "gives no unit" if column else f"is not a known header; the fields are {', '.join(self.types)}"
            raise InputError(f"{self._place}: {self.table}: {header!r:.60} {problem}")
        return replace(column, rank=0)


_POINT = Spelling(frozenset("."))


def _word(cell: object) -> str:
    return " ".join(str(cell).removesuffix(".0").casefold().split())


def mapping_advice(place: Path, table: str, **entries: Any) -> str:
    example = json.dumps({"format": MAPPING_FORMAT, "tables": {table: entries}}, ensure_ascii=False)
    return f"; a mapping in {place} can say what is meant, as in {example}"


def with_lookup(sheet: Sheet, header: str, other: Sheet) -> Sheet:
    """The sheet with the columns of `other` before its own. The first column of `other` has the values of `header`."""
    top = islice(sheet.rows.items(), HEADER_WITHIN_ROWS)
    found = ((number, at) for number, row in top for at, cell in enumerate(row) if key(cell) == key(header))
    header_row, at = next(found, (0, 0))
    names, *body = [row for row in other.rows.values() if sum(not blank(cell) for cell in row) > 1] or [()]
    if not header_row or not names:
        raise InputError(f"lookup: {other.name} is empty, or {sheet.name} has no column {header!r:.60}")
    more: dict[str, list[object]] = {}
    for row in body:
        cells = [*row[1 : len(names)], *[None] * (len(names) - len(row))]
        if more.setdefault(_word(row[0]), cells) != cells:
            raise InputError(f"{other.name}: has two rows for {row[0]!r:.60}")
    rows: dict[int, list[object]] = {header_row: [*names[1:], *sheet.rows[header_row]]}
    for number, row in sheet.rows.items():
        code = row[at] if number > header_row and at < len(row) else None
        if not blank(code) and _word(code) not in more:
            raise InputError(f"{sheet.name}, row {number}: column {header}: {other.name} has no {as_text(code)!r:.60}")
        rows.setdefault(number, [*([None] * (len(names) - 1) if blank(code) else more[_word(code)]), *row])
    return replace(sheet, rows=dict(sorted(rows.items())))


def inline_sheet(name: str, rows: list[dict[str, Cell]]) -> Sheet:
    header = list(dict.fromkeys(field for row in rows for field in row))
    grid: Mapping[int, list[object]] = {n: [row.get(field) for field in header] for n, row in enumerate(rows, 1)}
    return Sheet(name, {0: header, **grid})
