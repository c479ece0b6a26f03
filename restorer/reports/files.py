"""Writing reports to disk."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

from restorer.errors import InputError

Cell = str | float | None
_FORMULA_STARTS = ("=", "+", "-", "@")


def write_text(path: Path, text: str, encoding: str = "utf-8") -> None:
    try:
        path.write_text(text, encoding=encoding, errors="backslashreplace", newline="")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from error


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    """The byte-order mark makes spreadsheets read the file as UTF-8."""
    text = io.StringIO()
    csv.writer(text).writerows([guard(c) if isinstance(c, str) else c for c in row] for row in (header, *rows))
    write_text(path, text.getvalue(), "utf-8-sig")


def guard(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if _looks_like_formula(text) else text


def _looks_like_formula(text: str) -> bool:
    return text.lstrip("'").lstrip().startswith(_FORMULA_STARTS)
