"""What a table's headers and cells stand for, where the headers are the fields of a model."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel

from restorer.formats.tables.cells import Spelling, as_flag, as_number, as_text
from restorer.formats.tables.sheet import plain

_NOTHING = {"-", "na", "n/a", "none", "null"}


@dataclass(frozen=True)
class Column:
    field: str
    rank: int = 0  # 0 for the field's own name, and more for a header that is less sure to mean it
    scale: float = 1.0  # from the header's unit to the field's
    inverted: bool = False  # as "Normally open" is, for `normally_closed`
    assumed_unit: str = ""  # where the header gives none


def _types(annotation: Any) -> set[Any]:
    """The plain types and literal values in an annotation, through unions and constraints."""
    if get_origin(annotation) is Literal:
        return set(get_args(annotation))
    if isinstance(annotation, type):
        return {annotation}
    return {found for part in get_args(annotation) for found in _types(part)}


class Columns:
    """A subclass may know more headers and words."""

    def __init__(self, model: type[BaseModel]) -> None:
        self.model = model
        self.types = {name: _types(field.annotation) for name, field in model.model_fields.items()}
        self.required = [name for name, field in model.model_fields.items() if field.is_required()]
        self.defaults: dict[str, Any] = {}
        self._own = {plain(field): Column(field) for field in model.model_fields}

    def column(self, header: object) -> Column | None:
        return self._own.get(plain(header))

    def fields_in(self, row: Sequence[object]) -> set[str]:
        return {column.field for cell in row if isinstance(cell, str) and (column := self.column(cell))}

    def missing(self, fields: Collection[str]) -> list[str]:
        return [name for name in self.required if name not in fields]

    def is_unit(self, cell: object) -> bool:
        return False

    def is_passed_over(self, header: str) -> bool:
        """Whether the user has said that a column is not to be read."""
        return False

    def unclear(self, columns: dict[str, Column]) -> Iterator[tuple[str, str]]:
        """Headers that are known, yet could be misread beside the others, each with the problem."""
        yield from ()

    def read_as(self) -> str:
        """What the sheet was taken for, to follow "is missing"."""
        return ""

    def advice(self, header: str, field: str | None) -> str:
        """How to say that a header means a field, to follow a problem."""
        return ""

    def is_number(self, field: str) -> bool:
        return any(kind in (int, float) or type(kind) is int for kind in self.types[field])

    def value(self, header: str, column: Column, cell: object, spelling: Spelling) -> object:
        """None for a cell that says that there is nothing."""
        types = self.types[column.field]
        if str in types:
            return as_text(cell)
        word = str(cell).strip().casefold()
        if choices := [choice for choice in types if isinstance(choice, str) and choice.casefold() == word]:
            return choices[0]
        if word in _NOTHING:
            return None
        if bool in types:
            return as_flag(cell) != column.inverted
        if not self.is_number(column.field):
            return as_text(cell)
        if float not in types and len(spelling.decimal) == 1:  # a count has no decimals, so the other mark groups
            spelling = Spelling(spelling.decimal, frozenset(".,") - spelling.decimal)
        number = as_number(cell, spelling)
        return number if column.scale == 1 else number * column.scale
