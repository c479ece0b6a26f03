"""A grid of cells, from a CSV file or a workbook."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from restorer.errors import InputError
from restorer.input_limits import MAX_ELEMENTS, MAX_VALUES

HEADER_WITHIN_ROWS = 50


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
            if not all(map(blank, row)):
                kept[number] = row
            cells += max(len(row), 8)  # empty rows take time too
            if len(kept) > MAX_ELEMENTS or cells > MAX_VALUES:
                limit = f"{MAX_ELEMENTS:,} rows or {MAX_VALUES:,} cells"
                raise InputError(f"{path}: {name}: has more than the limit of {limit}")
        return cls(name, kept, separator)


def plain(name: object) -> str:
    """A header, a word or a table's name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", str(name).casefold())


def blank(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())
