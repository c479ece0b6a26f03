"""A network from a folder of CSV files or a workbook, with a table for each kind of element."""

from itertools import product
from pathlib import Path
from typing import Any, Literal

from restorer.errors import Finding, FindingsError, InputError
from restorer.formats.draft import USUAL_LIMITS, Draft, Reading, Row
from restorer.formats.switchable import assume_breakers
from restorer.formats.tables.book import CSV_SUFFIXES, Book
from restorer.formats.tables.cells import Spelling
from restorer.formats.tables.columns import Columns
from restorer.formats.tables.figures import Figures, Unworkable, buses_named_in
from restorer.formats.tables.line_switches import place_switches
from restorer.formats.tables.mapping import MAPPING_FORMAT, MappingFile, UsualColumns, mapping_advice
from restorer.formats.tables.profiles import read_profiles
from restorer.formats.tables.sheet import Sheet
from restorer.formats.tables.table import Table
from restorer.formats.tables.vocabulary import has_other_unit, key
from restorer.formats.tables.workbook import workbook_sheets
from restorer.formats.tables.writer import write_tables
from restorer.formats.text import exists, read_json
from restorer.input_limits import MAX_FINDINGS
from restorer.network.model import TABLES, Frozen, NonNegative, Positive

__all__ = ["read_mapped", "read_tables", "write_tables"]

_HIGHEST_LIKELY_KV = 200  # above it, a voltage with no unit may well be in volts


class _Settings(Frozen):
    """The one row of the table `network`."""

    format: Literal["restorer-network/1"] = "restorer-network/1"
    name: str | None = None
    description: str | None = None
    v_min_pu: NonNegative | None = None
    v_max_pu: Positive | None = None
    cold_load_max_factor: Positive | None = None
    cold_load_time_constant_min: Positive | None = None
    time_zone: str | None = None


def read_tables(path: Path, sheets: list[Sheet] | None = None) -> Reading:
    """A folder, or the sheets of a workbook, with the mapping that is kept with it."""
    place = path / "mapping.json" if sheets is None else path.with_suffix(".mapping.json")
    mapping = read_json(place, MappingFile) if exists(place) else MappingFile(format="restorer-mapping/1")
    return _Reader(path, Book(path, sheets, mapping, place)).read()


def read_mapped(place: Path) -> Reading:
    """The tables that a mapping file points to, or is kept with."""
    mapping = read_json(place, MappingFile)
    beside = place.name.removesuffix(".mapping.json")
    path = place.parent / (mapping.path or (f"{beside}.xlsx" if beside != place.name else "")).replace("\\", "/")
    if not exists(path):
        raise InputError(f"{place}: path: there is no {path}")
    sheets = None if path.is_dir() or path.suffix.lower() in CSV_SUFFIXES else workbook_sheets(path)
    return _Reader(path, Book(path, sheets, mapping, place)).read()


class _Reader:
    def __init__(self, path: Path, book: Book) -> None:
        self.path, self.book, self.draft = path, book, Draft("", str(path))
        self.settings = book.settings(Columns(_Settings))
        self.tables, self.profiles = book.tables(), book.profiles()
        self.all = [*self.settings, *(table for tables in self.tables.values() for table in tables)]

    def read(self) -> Reading:
        for table in self.all:
            table.check_header(self._read_from(table.sheet))
        self._stop_for(self._absent_tables())
        spelling = Spelling.shown_by(cell for table in self.all for cell in table.number_cells())
        parsed = {table: table.parse(spelling) for table in self.all}
        for table in self.tables["loads"]:
            if sum(other.sheet.name == table.sheet.name for other in self.all) > 1:  # not every bus has a load
                powers = ("p_kw", "q_kvar", "s_kva")
                parsed[table] = {n: row for n, row in parsed[table].items() if any(map(row.get, powers))}
        line_of_switch = self._switches_on_rows_of_lines(parsed)
        rows = {name: [row for table in self.tables[name] for row in parsed[table].values()] for name in TABLES}
        figures = Figures(rows, self.book.mapping, self.draft)
        for name, tables in self.tables.items():
            for table in tables:
                self._complete(name, table, parsed[table], figures)
        settings = self._settings(parsed)
        self._stop_for([])
        if not self.tables["buses"]:
            rows["buses"] = self._implied_buses(rows, figures.kv)
        said = line_of_switch | figures.line_of_switch
        place_switches(rows, said, figures.open_lines, self.draft, by_their_buses=not self.tables["buses"])
        if "format" not in settings and rows["switches"]:  # `convert` writes it, and leaves out columns of defaults
            self._note_switches(rows)
        self._note_unread()
        data = self._unflattened(settings) | {name: rows[name] for name in TABLES if rows[name] or self.tables[name]}
        zone = settings.get("time_zone", "UTC")
        data["profiles"] = [row for sheet in self.profiles for row in read_profiles(sheet, zone, str(self.path))]
        notes = self.draft.notes()
        kinds_unsaid = "format" not in settings and not any("kind" in row for row in rows["switches"])
        return {"buses": [], "sources": []} | data, notes + (assume_breakers(rows) if kinds_unsaid else [])

    def _switches_on_rows_of_lines(self, parsed: dict[Table, dict[int, Row]]) -> dict[str, Row]:
        """The line of each. A row that names no switch is dropped from their table."""
        found: dict[str, Row] = {}
        for table, lines in product(self.tables["switches"], self.tables["lines"]):
            if table.sheet.name == lines.sheet.name and "id" in table.fields:
                parsed[table] = {number: row for number, row in parsed[table].items() if "id" in row}
                found |= {row["id"]: parsed[lines][n] for n, row in parsed[table].items() if n in parsed[lines]}
        return found

    def _read_from(self, sheet: Sheet) -> set[str]:
        return {header for table in self.all if table.sheet.name == sheet.name for header in table.by_header}

    def _stop_for(self, findings: list[Finding]) -> None:
        if findings := findings + [finding for table in self.all for finding in table.findings]:
            raise FindingsError(str(self.path), findings[:MAX_FINDINGS])

    def _absent_tables(self) -> list[Finding]:
        unread, others = self.book.unread()
        if not self.all and (masters := [name for name in others if name.lower().endswith(".dss")]):
            master = next((name for name in masters if "master" in name.lower()), masters[0])
            raise InputError(f"{self.path}: holds OpenDSS scripts; name the master file, such as {self.path / master}")
        findings = []
        for name, given in self.book.mapping.tables.items():
            headers = {key(header) for table in self.tables[name] for header in table.header}
            for header in (*given.columns, *given.words):
                if key(header) not in headers:
                    findings.append(Finding(self.book.place.name, name, f"there is no column {header!r:.60}"))
        if not self.tables["sources"] and not self.book.has_empty("sources"):
            advice = mapping_advice(self.book.place, "sources", rows=[{"bus": "1", "kV": 11}])
            findings.append(Finding("", "", f"there is no table of sources{advice}"))
        if unread and not any(self.tables[name] for name in ("buses", "lines", "switches")):
            advice = mapping_advice(self.book.place, "lines", sheet="YOUR SHEET")
            advice += f"; these are not read: {', '.join(unread):.200}"
            findings.append(Finding("", "", f"there is no table of buses or lines{advice}"))
        return findings

    def _complete(self, name: str, table: Table, rows: dict[int, Row], figures: Figures) -> None:
        headers = {column.field: header for header, column in table.by_header.items()}
        columns = {column.field: column for column in table.by_header.values()}
        for number, row in rows.items():
            if "normally_closed" in columns and columns["normally_closed"].inverted:
                row.setdefault("normally_closed", True)  # only the open ones are marked
            try:
                if "kv" in columns and columns["kv"].assumed_unit and row.get("kv", 0) > _HIGHEST_LIKELY_KV:
                    advice = table.columns.advice(headers["kv"], "Voltage (V)")
                    raise Unworkable("kv", f"gives no unit, and {row['kv']:g} may be in volts{advice}")
                figures.complete(name, row, table.fields)
            except Unworkable as error:
                table.refuse(number, headers.get(error.args[0], error.args[0]), error.args[1])
            table.validate(number, row)

    def _settings(self, parsed: dict[Table, dict[int, Row]]) -> Row:
        rows = [(table, number, row) for table in self.settings for number, row in parsed[table].items()]
        for table, number, row in rows:
            table.validate(number, row)
        if len(rows) > 1:
            self._stop_for([Finding(rows[-1][0].sheet.name, "", "should have one row below its header")])
        return rows[0][2] if rows else {}

    def _implied_buses(self, rows: dict[str, list[Row]], kv: dict[str, float]) -> list[Row]:
        """Those that a branch or a source names. A load at any other is a slip, which the checks will name."""
        names = buses_named_in(row for name in ("sources", "lines", "transformers", "switches") for row in rows[name])
        if unknown := [name for name in names if name not in kv]:
            advice = mapping_advice(self.book.place, "sources", defaults={"kV": 11})
            problem = f"there is no table of buses, and no source joined to bus {unknown[0]!r:.60} gives a voltage"
            self._stop_for([Finding("", "", problem + advice)])
        self.draft.note("assumed", "there is no table of buses, so they are those that the branches name", *names)
        return [{"id": name, "kv": kv[name]} for name in names]

    def _note_switches(self, rows: dict[str, list[Row]]) -> None:
        if names := [row["id"] for row in rows["switches"] if "remote" not in row and row.get("kind") != "fuse"]:
            self.draft.note("assumed", "switches that are not said to be manual are remote", *names)

    def _note_unread(self) -> None:
        note = self.draft.note
        for table in self.all:
            name, read = table.sheet.name, self._read_from(table.sheet)
            sharing = [other for other in self.all if other.sheet.name == name]
            unknown = [cell for cell in table.unknown_columns() if all(cell in t.unknown_columns() for t in sharing)]
            if unknown and table is sharing[0]:
                note("warning", f"{name}: columns that are not known, and not read", *unknown, affects_plans=True)
                if advice := table.columns.advice(*_example(table, unknown)).removeprefix("; "):
                    note("warning", f"{name}: {advice}; give each column its usual header, or null if it is not needed")
            if passed := [cell for cell in table.header if cell and cell not in read and cell not in unknown]:
                note("ignored", f"{name}: columns that are not needed", *passed)
            for header, column in table.by_header.items():
                if isinstance(table.columns, UsualColumns) and has_other_unit(table.columns.table, header, column):
                    text = "the mapping reads these in another unit than their headers give"
                    note("warning", text, f"{header} as {column.field} ({name})", affects_plans=True)
                if column.assumed_unit and column.field != "length_km":
                    text = "headers that give no unit are taken to be in the usual one"
                    note("warning", text, f"{header} in {column.assumed_unit} ({name})", affects_plans=True)
            for text, names in (
                ("cells that are not understood, and not read", table.unread_cells),
                ("rows that look like data, but are above the header and not read", table.rows_above_header()),
            ):
                if names:
                    note("warning", f"{name}: {text}", *names, affects_plans=True)
            if table.total_row:
                note("ignored", "rows of totals", f"{name}, row {table.total_row}")
        unread, others = self.book.unread()
        if unread and not self.tables["loads"]:
            advice = mapping_advice(self.book.place, "loads", sheet="YOUR SHEET")
            note("warning", f"there is no table of loads, so no plan restores anything{advice}", affects_plans=True)
        if unread:
            note("warning", "sheets and files that are not read", *unread, affects_plans=True)
            known = f"the tables are network, {', '.join(TABLES)}, profiles{', each a CSV file' * self.path.is_dir()}"
            note("warning", f"{known}; a mapping ({MAPPING_FORMAT}) in {self.book.place} can name or ignore others")
        if others:
            note("ignored", "other files in the folder", *others)

    def _unflattened(self, settings: Row) -> dict[str, Any]:
        for field, usual in USUAL_LIMITS.items():
            if field not in settings:
                self.draft.note("assumed", f"the table 'network' gives no {field}, so it is {usual}")
        rest = dict(settings)
        limits = {field: rest.pop(field, usual) for field, usual in USUAL_LIMITS.items()}
        cold = {name.removeprefix("cold_load_"): rest.pop(name) for name in settings if name.startswith("cold_load_")}
        name = self.path.resolve().name if self.path.is_dir() else self.path.stem
        return {"format": "restorer-network/1", "name": name, **rest, "limits": limits, "cold_load": cold or None}


def _example(table: Table, unknown: list[str]) -> tuple[str, str | None]:
    """A header, and what it may mean. A rating is what matters most when it is lost, and it is a number."""
    ratings = ("max_a", "rating_kva", "capacity_kva")
    known = table.columns.model.model_fields
    numbers = [cell for cell in unknown if all(str(each)[0].isdigit() for each in table.cells_below(cell) or "-")]
    lacking = [name for name in ratings if name in known and table.fields.isdisjoint((*ratings, "max_kva"))]
    return (numbers[0], lacking[0]) if numbers and lacking else (unknown[0], None)
