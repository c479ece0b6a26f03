"""The OpenDSS commands that are being written, the names in them, and what the user is to be told."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from typing import Any

from restorer.errors import Finding
from restorer.formats.cim.document import Faulty, Object
from restorer.formats.cim.equipment import SHARED_NAMES
from restorer.formats.draft import unique
from restorer.input_limits import MAX_FINDINGS
from restorer.network.model import NoteKind

FIRST_SOURCE = "source"  # the engine's name for the one that comes with the circuit


class Script:
    """No text of the model reaches a command: only numbers do, and names cut down to letters and digits."""

    def __init__(self) -> None:
        self.name = ""  # of the feeder, if the model has just one
        self.commands: list[tuple[str, str]] = []  # each with the object that it stands for
        self.own_names: dict[str, str] = {}  # by the engine's name
        self.fields: dict[str, dict[str, dict[str, Any]]] = defaultdict(dict)  # by table and id: what the engine lacks
        self.notes: dict[tuple[NoteKind, str], list[str]] = {}
        self.findings: list[Finding] = []
        self._ids: dict[Object, str] = {}
        self._engine_names: dict[str, str] = {}
        self._taken, self._elements = {FIRST_SOURCE, "line", "reactor", "vsource", "capacitor"}, set[str]()
        self._subject = ""

    def each(self, objects: Iterable[Object], write: Callable[[Object], object]) -> None:
        """Gathers every object's fault, so that the user sees them all at once."""
        for subject in objects:
            self._subject = str(subject)
            try:
                write(subject)
            except Faulty as fault:
                self._refuse(fault.finding)
            except ArithmeticError as error:
                self._refuse(Finding(str(subject), "", f"its numbers are out of range ({error})"))
        self._subject = ""

    def _refuse(self, finding: Finding) -> None:
        if len(self.findings) < MAX_FINDINGS and finding not in self.findings:
            self.findings.append(finding)

    def run(self, command: str, **properties: object) -> None:
        stated = (f"{name.replace('percent_', '%')}={_value(v)}" for name, v in properties.items() if v is not None)
        self.commands.append((self._subject, " ".join([command, *stated])))

    def note(self, kind: NoteKind, text: str, *names: str) -> None:
        self.notes.setdefault((kind, text), []).extend(names)

    def give_ids(self, objects: list[Object]) -> None:
        """For objects that share a table. CIM's names need not be unique, so a shared one is followed by the mRID."""
        uses, taken = Counter(each.name for each in objects), set[str]()
        for each in objects:
            shared = uses[each.name] > 1
            self._ids[each] = unique(f"{each.name} ({each.mrid})" if shared else each.name, taken)
            if shared:
                self.note("assumed", SHARED_NAMES, self._ids[each])

    def id(self, subject: Object) -> str:
        return self._ids.get(subject, subject.name)

    def engine_name(self, own: str) -> str:
        if own not in self._engine_names:
            self._engine_names[own] = self._new_name(own)
        return self._engine_names[own]

    def element(self, kind: str, own: str) -> str:
        """`kind.name`, for a new element of the engine's class `kind`."""
        element = f"{kind}.{self.engine_name(own)}"
        if element in self._elements:  # a line and a switch may share a name, and are of one class in the engine
            element = f"{kind}.{self._new_name(own)}"
        self._elements.add(element)
        return element

    def _new_name(self, own: str) -> str:
        wanted = re.sub(r"[^a-z0-9_-]", "_", own.lower())[:80]
        name = wanted if wanted not in self._taken else f"{wanted}_{len(self._taken)}"
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        self.own_names[name] = own
        return name


def _value(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return f"[{' '.join(map(_value, value))}]"
    return f"{value:.12g}" if isinstance(value, float) else str(value)
