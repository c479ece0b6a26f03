"""Tables that know which of their rows have changed, so that the journal stores only those."""

from collections.abc import Hashable, Iterator, MutableMapping
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple, TypeVar, cast

from pydantic import TypeAdapter

Record = TypeVar("Record")


class Row(NamedTuple):
    table: str
    key: str
    value: bytes | None  # JSON, or None for a row that is gone


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


class Table(MutableMapping[str, Record]):
    def __init__(self, kind: type[Record]) -> None:
        self.adapter: TypeAdapter[Record] = _adapter(cast(Hashable, kind))
        self.rows: dict[str, Record] = {}
        self.changed: dict[str, None] = {}

    def __getitem__(self, key: str) -> Record:
        return self.rows[key]

    def __setitem__(self, key: str, record: Record) -> None:
        if self.rows.get(key) != record:
            self.rows[key] = record
            self.changed[key] = None

    def __delitem__(self, key: str) -> None:
        del self.rows[key]
        self.changed[key] = None

    def __contains__(self, key: object) -> bool:
        return key in self.rows

    def __iter__(self) -> Iterator[str]:
        return iter(list(self.rows))  # a copy, so that a loop may add and delete

    def __len__(self) -> int:
        return len(self.rows)

    def change(self, key: str, **fields: Any) -> Record:
        record = self.rows[key]
        if any(getattr(record, name) != value for name, value in fields.items()):
            self.rows[key] = replace(record, **fields)  # type: ignore[type-var]
            self.changed[key] = None
        return self.rows[key]

    def edit(self, key: str, blank: type[Record]) -> Record:
        """A mutable record that the caller is about to change."""
        self.changed[key] = None
        if key not in self.rows:
            self.rows[key] = blank()
        return self.rows[key]
