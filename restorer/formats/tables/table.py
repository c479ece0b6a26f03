"""From a sheet to the rows of a model, with the row and column of each finding."""

import re
from collections.abc import Iterable, Iterator, Sequence
from difflib import get_close_matches
from itertools import islice, zip_longest

from pydantic import ValidationError

from restorer.errors import Finding, model_findings
from restorer.formats.draft import Row
from restorer.formats.tables.cells import Spelling
from restorer.formats.tables.columns import Column, Columns
from restorer.formats.tables.sheet import HEADER_WITHIN_ROWS, Sheet, blank, plain
from restorer.input_limits import MAX_FINDINGS

_TOTALS = ("total", "totals", "sum", "grandtotal")


class Table:
    """A sheet with a header. Rows above the header are a title, and the row below it may give the units."""

    def __init__(self, sheet: Sheet, columns: Columns) -> None:
        self.sheet, self.columns = sheet, columns
        top = {number: columns.fields_in(row) for number, row in islice(sheet.rows.items(), HEADER_WITHIN_ROWS)}
        self._header_row = self._find_header(top)
        self._title = [number for number in top if columns.required and number < self._header_row]
        header = sheet.rows.get(self._header_row, ())
        self._body = {number: row for number, row in sheet.rows.items() if number > self._header_row and row != header}
        self.header = self._with_units(["" if blank(cell) else " ".join(str(cell).split()) for cell in header])
        self._width = max(len(self.header), min(map(len, self._body.values()), default=0))
        self._columns = [columns.column(cell) if cell else None for cell in self.header]
        self.superseded = self._drop_superseded()
        self.by_header = {cell: column for cell, column in zip(self.header, self._columns, strict=True) if column}
        self.fields = {column.field for column in self.by_header.values()}
        # Such a table may have columns of the user's own, whose headers only look like the usual ones.
        self.in_own_terms = set(columns.required) <= {c.field for c in self.by_header.values() if not c.rank}
        self.total_row = self._drop_total()
        self.unread_cells: list[str] = []
        self.findings: list[Finding] = []
        self._faulty_rows: set[int] = set()

    @property
    def is_complete(self) -> bool:
        return bool(self.fields) and not self.columns.missing(self.fields)

    def unknown_columns(self) -> list[str]:
        unread = [cell for cell, column in zip(self.header, self._columns, strict=True) if cell and not column]
        return [cell for cell in unread if cell not in self.superseded and not self.columns.is_passed_over(cell)]

    def rows_above_header(self) -> list[str]:
        """Those that look like data: sorting a sheet can move its header down among them."""
        spelling = Spelling(frozenset("."), frozenset(","))
        above = {number: self._parse(self.sheet.rows[number], spelling) for number in self._title}
        return [str(n) for n, (row, problems) in above.items() if not problems and not self.columns.missing(row)]

    def cells_below(self, header: str) -> list[object]:
        """Those that are not blank."""
        at = self.header.index(header)
        return [row[at] for row in self._body.values() if at < len(row) and not blank(row[at])]

    def number_cells(self) -> Iterator[object]:
        numbers = [at for at, column in enumerate(self._columns) if column and self.columns.is_number(column.field)]
        return (row[at] for row in self._body.values() for at in numbers if at < len(row))

    def check_header(self, read_elsewhere: Iterable[str] = ()) -> None:
        """`read_elsewhere` are the headers that another table takes from the same sheet."""
        self.findings += islice(self._header_findings(set(read_elsewhere)), MAX_FINDINGS)

    def parse(self, nearby: Spelling | None = None) -> dict[int, Row]:
        """The rows by number, not yet validated. `nearby` is how the tables beside this one spell numbers."""
        spelling = Spelling.shown_by(self.number_cells())
        if not spelling.decimal:
            usual = Spelling(frozenset("," if self.sheet.separator == ";" else "."))
            spelling = nearby if nearby and nearby.decimal else usual
        rows = {}
        for number, cells in () if self.findings else self._body.items():
            rows[number], problems = self._parse(cells, spelling)
            for header, problem in problems.items():
                column = self.by_header.get(header)
                if self.in_own_terms and column and column.rank:
                    self.unread_cells.append(f"{header} in row {number}")
                else:
                    self.refuse(number, header, problem)
            if len(self.findings) >= MAX_FINDINGS:
                break
        return rows

    def validate(self, number: int, row: Row) -> None:
        if number in self._faulty_rows or len(self.findings) >= MAX_FINDINGS:
            return
        try:
            self.columns.model.model_validate(row)
        except ValidationError as error:
            for found in model_findings(error):
                header = next((cell for cell, c in self.by_header.items() if c.field == found.field), found.field)
                is_empty = found.problem == "is missing" and header in self.by_header
                self.refuse(number, header, found.problem + ": its cell is empty" * is_empty)

    def refuse(self, number: int, header: str, problem: str) -> None:
        self._faulty_rows.add(number)
        self.findings.append(Finding(f"{self.sheet.name}, row {number}", header and f"column {header:.60}", problem))

    def _find_header(self, top: dict[int, set[str]]) -> int:
        """The first row that will do. A fuller header further down would make a title of all the data above it."""
        for number, fields in top.items():
            if self.columns.required and fields and not self.columns.missing(fields):
                others = (fields for later, fields in top.items() if later > number)
                if len(fields) > 1 or not any(len(fields) > 1 for fields in others):  # a title can be one known word
                    return number
        texts = {n: sum(isinstance(c, str) and c.strip()[:1].isalpha() for c in self.sheet.rows[n]) for n in top}
        return max(top, key=lambda number: (len(top[number]), texts[number]), default=0)

    def _with_units(self, header: list[str]) -> list[str]:
        number, row = next(iter(self._body.items()), (0, ()))
        units = [cell for cell in row if not blank(cell) and str(cell).strip() != "-"]
        if not row or not all(map(self.columns.is_unit, units)):
            return header
        pairs = list(zip_longest(header, row[: len(header)]))
        for name, unit in pairs:  # A and m may be ids
            if unit in units and (column := self.columns.column(name)) and str in self.columns.types[column.field]:
                return header
        del self._body[number]
        return [
            f"{name} {unit}".strip() if unit in units and plain(unit) != plain(re.split(r"[ (\[_]", name)[-1]) else name
            for name, unit in pairs
        ]

    def _drop_superseded(self) -> list[str]:
        """A field's own name wins over a usual one, and an id over a name. Any other repeat is an error."""
        best: dict[str, int] = {}
        for column in filter(None, self._columns):
            best[column.field] = min(column.rank, best.get(column.field, column.rank))
        dropped = []
        for at, each in enumerate(self._columns):
            if each and each.rank > best[each.field] and (not best[each.field] or each.field == "id"):
                self._columns[at] = None
                dropped.append(self.header[at])
        return dropped

    def _drop_total(self) -> int | None:
        number, row = next(reversed(self._body.items()), (0, ()))
        texts = [cell for cell in row if isinstance(cell, str) and cell.strip()[:1].isalpha()]
        if len(texts) != 1 or plain(texts[0]) not in _TOTALS:
            return None
        fields, _ = self._parse(row, Spelling(frozenset(".")))
        if self.in_own_terms and set(self.columns.required) <= fields.keys():
            return None  # an element of that name
        del self._body[number]
        return number

    def _header_findings(self, read_elsewhere: set[str]) -> Iterator[Finding]:
        def finding(header: str, problem: str) -> Finding:
            return Finding(f"{self.sheet.name}, row {self._header_row}", f"column {header:.60}", problem)

        columns, fields = self.columns, self.columns.model.model_fields
        unknown = [cell for cell in self.unknown_columns() if cell not in read_elsewhere]
        missing = columns.missing(self.fields) if self.header else []
        advice = columns.advice(unknown[0] if len(unknown) == 1 else "YOUR HEADER", missing[0]) if missing else ""
        if self.sheet.rows and not self.fields:
            yield Finding(self.sheet.name, "", f"no row is a header; the columns are {', '.join(fields)}{advice}")
            return
        absent = {plain(field): field for field in fields if field not in self.fields}
        for cell in unknown:
            if near := get_close_matches(plain(cell)[:60], absent, 1, cutoff=0.75):
                problem = f"is not a known column; did you mean {absent[near[0]]}?"
                yield finding(repr(cell), problem + columns.advice(cell, absent[near[0]]).replace(";", " If so,", 1))
        for name in dict.fromkeys(column.field for column in self.by_header.values()):
            same = [cell for cell, c in zip(self.header, self._columns, strict=True) if c and c.field == name]
            if len(same) > 1:
                yield finding(name, f"is given twice, as {' and '.join(same[:2]):.120}{columns.advice(same[1], None)}")
        for name in missing:
            others = f"{columns.read_as()}, and these are not known: {', '.join(unknown):.200}" if unknown else ""
            yield finding(name, "is missing" + (others + advice) * (name == missing[0]))
        yield from (finding(repr(cell), problem) for cell, problem in columns.unclear(self.by_header))

    def _parse(self, cells: Sequence[object], spelling: Spelling) -> tuple[Row, dict[str, str]]:
        """A row's fields, and its problems by header."""
        row: Row = dict(self.columns.defaults)
        problems: dict[str, str] = {}
        for position, cell in enumerate(cells):
            if blank(cell):
                continue
            if position >= len(self.header) or not (header := self.header[position]):
                return row, {str(position + 1): f"holds {cell!r:.60} but has no header; is a separator out of place?"}
            if column := self._columns[position]:
                try:
                    if (value := self.columns.value(header, column, cell, spelling)) is not None:
                        row[column.field] = value
                except ValueError as error:
                    problems[header] = str(error)
        if self._may_be_shifted(cells):
            return row, {"": "has more cells than its header; is a decimal comma not in quotes?"}
        return row, problems

    def _may_be_shifted(self, cells: Sequence[object]) -> bool:
        """An unquoted 1,5 moves the rest of its row along, and shows only as a spare empty cell at the end."""
        if self.sheet.separator != "," or len(cells) <= self._width:
            return False
        neighbours: Iterable[tuple[Column | None, object, object]] = zip(self._columns, cells, cells[1:], strict=False)
        return any(c and float in self.columns.types[c.field] and f"{a}{b}".isdigit() and b for c, a, b in neighbours)
