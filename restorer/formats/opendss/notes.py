"""Notes about many elements, gathered into one line for each thing to say."""

from collections.abc import Callable

from restorer.network.model import Note, NoteKind


class Notes:
    def __init__(self) -> None:
        self._names: dict[tuple[NoteKind, str], dict[str, None]] = {}

    def add(self, kind: NoteKind, text: str, *names: str) -> None:
        self._names.setdefault((kind, text), {}).update(dict.fromkeys(names))

    def cannot_hold(self, what: str, *names: str) -> None:
        """Something that plans on the OpenDSS model allow for, and that is lost in a converted file."""
        self.add("ignored", f"the network file cannot hold {what}", *names)

    def all(self, own_name: Callable[[str], str] = str) -> list[Note]:
        return [Note.about(kind, text, map(own_name, names)) for (kind, text), names in self._names.items()]
