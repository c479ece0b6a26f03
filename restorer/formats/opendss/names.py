"""A model's own names, where they differ from the engine's, which are in lower case and hold no space or dot."""

from collections.abc import Mapping
from typing import Any

_ID_FIELDS = ("id", "bus", "from_bus", "to_bus")


class Names:
    def __init__(self, by_engine_name: Mapping[str, str] | None = None) -> None:
        self._own = by_engine_name or {}

    def own(self, engine_id: str) -> str:
        """An id may join several words with dots, as `reactor.NAME` does."""
        return ".".join(self._own.get(word, word) for word in engine_id.split(".")) if self._own else engine_id

    def own_row(self, row: dict[str, Any]) -> dict[str, Any]:
        return row | {field: self.own(row[field]) for field in _ID_FIELDS if field in row} if self._own else row

    def in_own_order(self, buses: list[str]) -> list[str]:
        """The search breaks ties by order, so a model's plans should not depend on how it was given to the engine."""
        place = {name: index for index, name in enumerate(self._own)}
        return sorted(buses, key=lambda bus: place.get(bus, len(place)))
