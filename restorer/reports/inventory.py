"""A network's sections, switches and ties as rows, to list and to search."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from restorer.network.sections import Sections
from restorer.network.spelling import Speller


class SectionRow(NamedTuple):
    section: str  # as `--fault` takes it
    source: str  # that feeds it in the normal state
    load_kw: float
    customers: int
    switches: tuple[str, ...]  # round it


class SwitchRow(NamedTuple):
    switch: str
    kind: str
    normally: str
    remote: bool
    sections: tuple[str, ...]  # on its two sides


class Inventory:
    """With `text`, the rows that have it in an id, in any case. An id that is just that text hides the others."""

    def __init__(self, sections: Sections, what: Literal["sections", "switches", "ties"], text: str = "") -> None:
        self.columns = (SectionRow if what == "sections" else SwitchRow)._fields
        self._all = [*_sections(sections)] if what == "sections" else [*_switches(sections, what == "ties")]
        self._text, sought = text, text.casefold()
        exact = [row for row, ids in self._all if text in ids]
        self.rows = exact or [row for row, ids in self._all if any(sought in each.casefold() for each in ids)]

    def nearest(self) -> list[str]:
        return Speller(each for _, ids in self._all for each in ids).nearest(self._text)


def _sections(sections: Sections) -> Iterator[tuple[SectionRow | SwitchRow, list[str]]]:
    network, supply = sections.network, sections.supply(sections.normally_closed).tolist()
    inside: list[list[str]] = [[] for _ in sections.names]
    branches = sections.of_bus[sections.branch_buses[:, 0]]
    for elements, places in (
        (network.buses, sections.of_bus),
        (network.branches, branches),
        (network.loads, sections.of_load),
    ):
        for element, section in zip(elements, places.tolist(), strict=True):
            inside[section].append(element.id)
    for section, source in enumerate(supply):
        switches = tuple(network.switches[switch].id for switch, _ in sections.boundary[section])
        amounts = round(float(sections.load_kw[section]), 3), int(sections.customers[section])
        row = SectionRow(sections.location(section), network.sources[source].id * (source >= 0), *amounts, switches)
        yield row, [*inside[section], *switches]


def _switches(sections: Sections, ties_only: bool) -> Iterator[tuple[SectionRow | SwitchRow, list[str]]]:
    for switch, ends in zip(sections.network.switches, sections.switch_ends.tolist(), strict=True):
        if not (ties_only and switch.normally_closed):
            sides, normally = tuple(map(sections.location, ends)), "closed" if switch.normally_closed else "open"
            row = SwitchRow(switch.id, switch.kind, normally, switch.remote, sides)
            yield row, [switch.id, switch.from_bus, switch.to_bus, *sides]
