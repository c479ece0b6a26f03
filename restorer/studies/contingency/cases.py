"""The cases of a study: from a file, for every section, or for every pair of sections."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from math import comb
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from restorer.errors import Finding, FindingsError, InputError
from restorer.formats.text import read_json_lines
from restorer.network.model import Frozen, Id, Time
from restorer.network.sections import Sections
from restorer.plans import HoldHours, Position, Situation


def _tidy(position: object) -> object:
    return "".join(position.split()).casefold() if isinstance(position, str) else position


class Case(Frozen):
    id: Id
    faults: Annotated[tuple[Id, ...], Field(min_length=1)]
    switches: dict[str, Annotated[Position, BeforeValidator(_tidy)]] = {}
    locked: tuple[str, ...] = ()
    at: Time | None = None
    hold_hours: HoldHours | None = None

    @property
    def situation(self) -> Situation:
        return Situation(
            faults=self.faults,
            switches=self.switches,
            locked=frozenset(self.locked),
            at=self.at,
            hold_hours=self.hold_hours,
        )

    def within(self, shared: Situation) -> "Case":
        """With the positions, locks and time that hold for a whole study. The case's own come first."""
        changes = {
            "switches": shared.switches | self.switches,
            "locked": (*self.locked, *sorted(shared.locked - set(self.locked))),
            "at": self.at or shared.at,
            "hold_hours": shared.hold_hours if self.hold_hours is None else self.hold_hours,
        }
        return self.model_copy(update=changes)


@dataclass(frozen=True)
class Sweep:
    """A fault in every section, or in every two. Cases are made as they are needed, since pairs run to millions."""

    sections: Sections
    faults: Literal[1, 2] = 1

    def __len__(self) -> int:
        return comb(len(self.sections), self.faults)

    def __iter__(self) -> Iterator[Case]:
        for faulted in combinations(range(len(self.sections)), self.faults):
            name = " + ".join(self.sections.names[section] for section in faulted)
            yield Case(id=name, faults=tuple(map(self.sections.location, faulted)))


def read_cases(path: Path, sections: Sections) -> list[Case]:
    return checked_cases(read_json_lines(path, Case), sections, str(path))


def checked_cases(cases: list[Case], sections: Sections, origin: str) -> list[Case]:
    """All are checked against the network before any is planned."""
    if not cases:
        raise InputError(f"{origin}: holds no case")
    counts = Counter(case.id for case in cases)
    findings = [
        Finding(f"case {name!r}", "id", f"is repeated: {n} cases have it") for name, n in counts.items() if n > 1
    ]
    findings += [finding for case in cases for finding in _unknown_ids(case, sections)]
    if findings:
        raise FindingsError(origin, findings)
    return cases


def _unknown_ids(case: Case, sections: Sections) -> Iterator[Finding]:
    for location in case.faults:
        try:
            sections.locate(location)
        except InputError as error:
            yield Finding(f"case {case.id!r}", "faults", str(error))
    try:
        if case.at:
            sections.profiles.instant(case.at)
    except InputError as error:
        yield Finding(f"case {case.id!r}", "at", str(error))
    for field, switches in (("switches", case.switches), ("locked", case.locked)):
        for switch in switches:
            try:
                sections.switch(switch)
            except InputError:
                yield Finding(f"case {case.id!r}", field, f"unknown switch {switch!r}{sections.switch_hint(switch)}")
