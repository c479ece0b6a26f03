"""One CSV file."""

import csv
import io
import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path

from restorer.errors import FindingsError, InputError
from restorer.formats.draft import listing
from restorer.formats.tables.cells import guarded
from restorer.formats.tables.columns import Columns
from restorer.formats.tables.sheet import HEADER_WITHIN_ROWS, Sheet
from restorer.formats.tables.table import Table
from restorer.formats.text import Model, read_text
from restorer.input_limits import MAX_VALUES
from restorer.output import write_bytes


def read_csv(path: Path, model: type[Model]) -> list[Model]:
    """A table whose columns are the fields of a model. An empty cell takes the field's default."""
    table = Table(csv_sheet(path, columns := Columns(model)), columns)
    table.check_header()
    rows = table.parse()
    for number, row in rows.items():
        table.validate(number, row)
    if table.findings:
        raise FindingsError(str(path), table.findings)
    unread = {
        "columns that are not known, and not read": table.unknown_columns(),
        "rows that look like data, but are above the header and not read": table.rows_above_header(),
        "rows of totals, which are not read": [str(table.total_row)] if table.total_row else [],
    }
    for what, names in unread.items():
        if names:
            logging.getLogger(__name__).warning("warning: %s: %s: %s", path.name, what, listing(names))
    return [model.model_validate(row) for row in rows.values()]


def csv_sheet(path: Path, columns: Columns) -> Sheet:
    text = read_text(path)
    if not text.strip():
        raise InputError(f"{path}: is empty; even a table with no rows has a header")
    top = list(islice(filter(str.strip, text[:100_000].split("\n")), HEADER_WITHIN_ROWS))

    def likelihood(separator: str) -> tuple[int, int]:
        """By the best header that it gives, then by the lines that hold it."""
        known = max((len(columns.fields_in(line.split(separator)[:200])) for line in top), default=0)
        return known, sum(separator in line for line in top)

    separator = max(",;\t|", key=likelihood)
    if text.count(separator) + text.count("\n") > MAX_VALUES:
        raise InputError(f"{path}: has more than the limit of {MAX_VALUES:,} cells")
    return Sheet.of(path.parent, path.name, _records(text, separator, path), separator)


def _records(text: str, separator: str, path: Path) -> Iterator[list[str]]:
    lines = (line[0] for line in re.finditer(r".*\n|.+", text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    number = 1
    try:
        for record in reader:
            yield record
            number += 1
    except csv.Error as error:
        raise InputError(f"{path}, row {number}: is not valid CSV ({error}); is a quote out of place?") from error


def write_csv(path: Path, rows: Iterable[Sequence[object]]) -> None:
    """Text stays text in a spreadsheet, and `read_csv` gives it back unchanged."""
    output = io.StringIO()
    csv.writer(output).writerows([_cell(value) for value in row] for row in rows)
    write_bytes(path, output.getvalue().encode("utf-8" if output.getvalue().isascii() else "utf-8-sig"))


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return guarded(value) if isinstance(value, str) else value
