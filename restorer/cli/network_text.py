"""What `check`, `flow` and `convert` print for people."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from restorer.formats.draft import listing
from restorer.formats.terminals import terminals_behind
from restorer.network.model import TABLES, Network
from restorer.network.sections import Sections

if TYPE_CHECKING:
    from restorer.studies.normal_state import NormalFlow

_MOST_VIOLATIONS = 10


def printable(text: str) -> str:
    """An id may hold control characters, which a terminal would obey."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def print_lines(lines: Iterable[str]) -> None:
    for line in lines:
        print(printable(line))


def counts(sections: Sections) -> dict[str, int]:
    network = sections.network
    return {
        **{table: len(getattr(network, table)) for table in TABLES},
        "sections": len(sections),
        "ties": sum(not switch.normally_closed for switch in network.switches),
        "protective_switches": sum(switch.protective for switch in network.switches),
        "remote_switches": sum(switch.remote for switch in network.switches),
        "priority_loads": sum(load.priority for load in network.loads),
        "unrated_lines": sum(line.max_a is None for line in network.lines),
        "unrated_transformers": sum(unit.rating_kva is None for unit in network.transformers),
        "unrated_sources": sum(source.capacity_kva is None for source in network.sources),
    }


def note_lines(network: Network) -> Iterator[str]:
    """Warnings are not among them: opening the network has printed those."""
    for kind, heading in (("assumed", "Assumed"), ("ignored", "Left out")):
        if texts := [f"  {note.text}" for note in network.notes if note.kind == kind]:
            yield from ("", heading, *texts)


def flow_lines(flow: "NormalFlow") -> Iterator[str]:
    yield f"  load             {flow.load_kw:,.2f} kW"
    yield f"  generation       {flow.generation_kw:,.2f} kW"
    yield f"  losses           {flow.losses_kw:,.2f} kW"
    yield f"  lowest voltage   {flow.v_min_pu:.4f} pu, at bus {flow.v_min_bus}"
    yield f"  highest voltage  {flow.v_max_pu:.4f} pu, at bus {flow.v_max_bus}"
    yield f"  most loaded      {flow.most_loaded or 'nothing has a rating'}"
    yield from ("", f"Limits already broken: {len(flow.violations) or 'none'}")
    yield from (f"  {reading}" for reading in flow.violations[:_MOST_VIOLATIONS])
    if len(flow.violations) > _MOST_VIOLATIONS:
        yield "  (--json lists the rest)"


def check_lines(sections: Sections, flow: "NormalFlow | None", no_tie: dict[str, float]) -> Iterator[str]:
    network = sections.network
    yield f"Read {network.name}"
    terminals = terminals_behind((switch.from_bus, switch.to_bus) for switch in network.switches)
    for name, count in counts(sections).items():
        if name == "buses" and terminals:
            added = f"and {len(terminals):,} added behind switches, such as {next(iter(terminals))}"
            yield f"  {name:<22}{count - len(terminals):>7,}  {added}"
        elif count:
            yield f"  {name.replace('_', ' '):<22}{count:>7,}"
    no_tie = {name: kw for name, kw in no_tie.items() if kw or name not in terminals}
    yield f"  voltage limits {network.limits.v_min_pu:g} to {network.limits.v_max_pu:g} pu"
    yield from note_lines(network)
    if flow:
        yield from ("", "Normal state", *flow_lines(flow))
    total = f"{len(no_tie):,}, with {sum(no_tie.values()):,.0f} kW" if no_tie else "none"
    yield from ("", f"Sections that no tie can reach: {total}")
    if no_tie:
        yield "  " + listing([f"{name} ({kw:,.0f} kW)" for name, kw in sorted(no_tie.items(), key=lambda e: -e[1])])
