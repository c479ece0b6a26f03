"""Rows as a pandas table."""

from collections.abc import Iterable, Sequence
from typing import Any

from restorer.errors import import_extra


def frame(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> Any:
    return import_extra("pandas", "pandas").DataFrame(list(rows), columns=list(columns))
