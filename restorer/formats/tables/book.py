"""The sheets of a workbook or a folder, and which of a network's tables each one holds."""

import re
from collections.abc import Iterator
from pathlib import Path

from restorer.errors import InputError
from restorer.formats.tables.columns import Columns
from restorer.formats.tables.csv_file import csv_sheet
from restorer.formats.tables.mapping import (
    MappingFile,
    TableMapping,
    UsualColumns,
    inline_sheet,
    mapping_advice,
    with_lookup,
)
from restorer.formats.tables.sheet import Sheet, plain
from restorer.formats.tables.table import Table
from restorer.formats.tables.vocabulary import KIND_BY_TITLE, SWITCH_TITLES, TABLE_BY_TITLE, key
from restorer.formats.text import list_folder
from restorer.network.model import TABLES, Profile

CSV_SUFFIXES = (".csv", ".tsv", ".txt")
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".ods")
_OWN_TITLES = {name: name for name in TABLES} | {model.__name__.lower(): name for name, model in TABLES.items()}
_ESSENTIAL = ("buses", "sources", "lines", "switches", "loads")
_IN_SEVERAL_SHEETS = ("lines", "switches")  # two sheets of loads may well list the same ones


def table_titled(title: str) -> str | None:
    """The table that a sheet or a file of this name usually holds."""
    name = re.sub(r"^(hv|mv|\d+kv)|(?<=.)(data|list|table)$", "", plain(title))
    return _OWN_TITLES.get(name) or TABLE_BY_TITLE.get(name)


class Book:
    """`place` is where the mapping is, or would belong. A file is read only once it is asked for."""

    def __init__(self, path: Path, sheets: list[Sheet] | None, mapping: MappingFile, place: Path) -> None:
        self.mapping, self.place, self._path = mapping, place, path
        self._parts: dict[str, Sheet | Path] = {sheet.name: sheet for sheet in sheets or () if sheet.rows}
        self._empty = {plain(sheet.title) for sheet in sheets or () if not sheet.rows}
        if sheets is None:
            files = [path] if path.is_file() else list_folder(path)
            self._parts = {file.name: file for file in files if file.name[0] not in ".~" and file != place}
        if unknown := mapping.tables.keys() - TABLES.keys():
            raise InputError(f"{place}: tables: {min(unknown)!r:.60} is not one of {', '.join(TABLES)}")
        self._used = {self._named(title) for title in mapping.ignore}
        self._prose: set[str] = set()

    def tables(self) -> dict[str, list[Table]]:
        """Those that the mapping names, then those with the tables' own names, then those with usual ones."""
        tables: dict[str, list[Table]] = {name: [] for name in TABLES}
        for name, given in self.mapping.tables.items():
            tables[name] = [self._table(name, self._named(title)) for title in given.sheets]
            self._used |= {table.sheet.name for table in tables[name]}
        by_hand = {name for name in TABLES if tables[name]}
        for name in (name for name in TABLES if name not in by_hand):
            tables[name] = self._with_own_name(name)
        for part in self._readable():
            found = None if plain(self._title(part)) in _OWN_TITLES else table_titled(self._title(part))
            if found and found not in by_hand and (found in _IN_SEVERAL_SHEETS or not tables[found]):
                tables[found] += self._candidate(found, part, own=False, others=tables[found])
        for name in TABLES:
            if rows := self._mapping_of(name).rows:
                sheet = inline_sheet(f"{self.place.name}: {name}", rows)
                tables[name].append(Table(sheet, UsualColumns(name, TableMapping(), self.place)))
        if not tables["loads"]:
            tables["loads"] = [loads for buses in tables["buses"] for loads in self._loads_beside(buses)]
        listed = {table.sheet.name for table in tables["switches"]}
        for lines in tables["lines"]:
            if lines.sheet.name in listed or (not listed and _names_switches(lines)):
                others = [table for table in tables["switches"] if table.sheet.name != lines.sheet.name]
                tables["switches"] = [*others, self._switches_beside(lines)]
        return tables

    def settings(self, columns: Columns) -> list[Table]:
        """The table `network`. A sheet of that name with no known column is a description."""
        parts = [part for part in self._readable() if plain(self._title(part)) == "network"]
        tables = [table for part in parts if (table := self._attempt(part, columns)) and table.fields]
        self._used |= {table.sheet.name for table in tables}
        return tables

    def profiles(self) -> list[Sheet]:
        """Those whose names begin with "profiles", since each may have times of its own."""
        parts = [part for part in self._readable() if re.match(r"(load)?profile(s|$)", plain(self._title(part)))]
        self._used.update(parts)
        return [self._sheet(part, Columns(Profile)) for part in parts]

    def has_empty(self, table: str) -> bool:
        return any(_OWN_TITLES.get(title) == table for title in self._empty)

    def unread(self) -> tuple[list[str], list[str]]:
        """Those that may be tables, and the other files."""
        rest = [part for part in self._parts if part not in self._used]
        tables = [part for part in rest if part not in self._prose and self._may_be_a_table(part)]
        return tables, [part for part in rest if part not in tables]

    def _may_be_a_table(self, part: str) -> bool:
        if isinstance(self._parts[part], Sheet):
            return True
        return Path(part).suffix.lower() in _TABLE_SUFFIXES or plain(part.partition(".")[0]) in {
            *_OWN_TITLES,
            "network",
        }

    def _readable(self) -> list[str]:
        return [
            part
            for part, content in self._parts.items()
            if part not in self._used and (isinstance(content, Sheet) or content.suffix.lower() in CSV_SUFFIXES)
        ]

    def _title(self, part: str) -> str:
        content = self._parts[part]
        return content.title if isinstance(content, Sheet) else content.stem

    def _named(self, title: str) -> str:
        for spelt in (str, key):
            for names in (lambda part: part, self._title):
                if found := [part for part in self._parts if spelt(names(part)) == spelt(title)]:
                    return found[0]
        raise InputError(f"{self.place}: there is no sheet {title!r:.60}; there are {', '.join(self._parts):.400}")

    def _mapping_of(self, name: str) -> TableMapping:
        return self.mapping.tables.get(name) or TableMapping()

    def _sheet(self, part: str, columns: Columns) -> Sheet:
        content = self._parts[part]
        return content if isinstance(content, Sheet) else csv_sheet(content, columns)

    def _table(self, name: str, part: str) -> Table:
        mapping = self._mapping_of(name)
        columns = UsualColumns(name, mapping, self.place)
        if name == "switches" and (kind := KIND_BY_TITLE.get(plain(self._title(part)))):
            columns.defaults.setdefault("kind", kind)
        sheet = self._sheet(part, columns)
        for header, title in mapping.lookup.items():
            self._used.add(other := self._named(title))
            sheet = with_lookup(sheet, header, self._sheet(other, columns))
        return Table(sheet, columns)

    def _attempt(self, part: str, columns: Columns) -> Table | None:
        """None for a .txt file of prose: it has no header, and its lines do not split alike."""
        is_txt = part.lower().endswith(".txt") and not isinstance(self._parts[part], Sheet)
        try:
            table = Table(self._sheet(part, columns), columns)
        except InputError:
            if is_txt:  # it stays among the tables that were not read
                return None
            raise
        widths = [len(row) for row in table.sheet.rows.values()]
        in_columns = len(widths) > 1 and min(widths) == max(widths) > (0 if table.is_complete else 2)
        if is_txt and len(table.fields) < 2 and not in_columns:
            self._prose.add(part)
            return None
        return table

    def _with_own_name(self, name: str) -> list[Table]:
        parts = [part for part in self._readable() if _OWN_TITLES.get(plain(self._title(part))) == name]
        tables = [table for part in parts for table in self._candidate(name, part, own=True, others=[])]
        if len(tables) > 1:  # a sheet Source may only credit the data
            self._used -= set(parts)
            tables = [table for table in tables if table.is_complete or len(table.fields) > 1] or tables[:1]
            self._used |= {table.sheet.name for table in tables}
        if len(tables) > 1:
            problem = f"{tables[1].sheet.name} holds the {name}, and so does {tables[0].sheet.name}"
            raise InputError(f"{self._path}: {problem}{mapping_advice(self.place, name, sheet=parts[0])}")
        return tables

    def _candidate(self, name: str, part: str, *, own: bool, others: list[Table]) -> list[Table]:
        """A sheet with a usual name, such as Cables, may be something else, such as a list of cable types."""
        is_txt = part.lower().endswith(".txt")
        if (is_txt or not own) and not self._is_like(name, part, sure=own or (name in _ESSENTIAL and not others)):
            return []
        self._used.add(part)
        return [self._table(name, part)]

    def _is_like(self, name: str, part: str, *, sure: bool) -> bool:
        try:
            table = self._attempt(part, UsualColumns(name, self._mapping_of(name), self.place))
        except InputError:
            return sure
        return table is not None and (sure or table.is_complete)

    def _loads_beside(self, buses: Table) -> Iterator[Table]:
        """A table of buses may give the load at each."""
        named = {header: "bus" for header, column in buses.by_header.items() if column.field == "id"}
        others = dict.fromkeys([*buses.superseded, *buses.by_header])
        mapping = self._mapping_of("loads")
        mapping = mapping.model_copy(update={"columns": others | named | mapping.columns})
        if (loads := Table(buses.sheet, UsualColumns("loads", mapping, self.place))).is_complete:
            yield loads

    def _switches_beside(self, lines: Table) -> Table:
        """A table of lines may give the switch in each. The two share only their ends and their state."""
        shared = ("from_bus", "to_bus", "phases", "in_service")
        own = [*lines.superseded, *(header for header, column in lines.by_header.items() if column.field not in shared)]
        ends = {header: column.field for header, column in lines.by_header.items() if column.field in shared[:2]}
        mapping = self._mapping_of("switches")
        columns = dict.fromkeys(own) | ends | mapping.columns
        words = self._mapping_of("lines").words | mapping.words
        usual = UsualColumns("switches", mapping.model_copy(update={"columns": columns, "words": words}), self.place)
        return Table(lines.sheet, usual)


def _names_switches(lines: Table) -> bool:
    """A column Switch may instead hold a yes or a no, or each switch's type."""
    headers = [] if lines.in_own_terms else [cell for cell in lines.unknown_columns() if key(cell) in SWITCH_TITLES]
    cells = lines.cells_below(headers[0]) if headers else []
    return len(set(cells)) == len(cells) > 2
