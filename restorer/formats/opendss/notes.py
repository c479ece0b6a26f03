"""Notes about many elements, gathered into one line for each thing to say."""

from typing import Literal

from restorer.network.model import Note

Kind = Literal["warning", "assumed", "ignored"]
_NAMES_SHOWN = 12


class Notes:
    def __init__(self) -> None:
        self._names: dict[tuple[Kind, str], dict[str, None]] = {}

    def add(self, kind: Kind, text: str, *names: str) -> None:
        self._names.setdefault((kind, text), {}).update(dict.fromkeys(names))

    def cannot_hold(self, what: str, *names: str) -> None:
        """Something that plans on the OpenDSS model allow for, and that is lost in a converted file."""
        self.add("ignored", f"the network file cannot hold {what}", *names)

    def all(self) -> list[Note]:
        return [Note(kind=kind, text=text + _listed(list(names))) for (kind, text), names in self._names.items()]


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _NAMES_SHOWN:,} more" if len(names) > _NAMES_SHOWN else ""
    return f": {', '.join(names[:_NAMES_SHOWN])}{more}" if names else ""
