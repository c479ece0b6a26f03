"""Switches for a model that has none, and what becomes of branches that are out of service."""

from collections import defaultdict
from typing import Any

from restorer.errors import InputError
from restorer.formats.draft import Reading, Row, listing, terminal_bus, unique
from restorer.formats.text import validate
from restorer.network.model import Frozen, Note
from restorer.network.sections import Groups

BRANCH_TABLES = ("lines", "transformers")
Branches = set[tuple[str, str]]  # (table, id)


class _Service(Frozen):
    in_service: bool


def take_out_of_service(data: dict[str, Any], origin: str) -> Branches:
    """Remove each branch's `in_service` from unchecked data, and give those that were false."""
    out: Branches = set()
    for table in BRANCH_TABLES:
        rows = data.get(table)
        for row in rows if isinstance(rows, list) else ():
            if isinstance(row, dict) and "in_service" in row:
                place = f"{origin}: {table.removesuffix('s')} {row.get('id')!r:.60}"
                if not validate({"in_service": row.pop("in_service")}, _Service, place).in_service:
                    out.add((table, str(row.get("id"))))
    return out


def without_branches(data: dict[str, Any], out: Branches) -> Reading:
    """In a model with switches, a branch out of service is not there to be used."""
    kept = {table: [row for row in data.get(table, ()) if (table, row["id"]) not in out] for table in BRANCH_TABLES}
    text = f"branches out of service, which no plan may use: {listing(sorted(name for _, name in out))}"
    return data | kept, [Note(kind="ignored", text=text)]


def switch_ids(data: dict[str, Any]) -> dict[tuple[str, str], str]:
    """The id of each branch's switch: its own, or `transformer ID` where a line has that too."""
    lines, transformers = ([row["id"] for row in data.get(table, ())] for table in BRANCH_TABLES)
    shared, taken = set(lines) & set(transformers), {*lines, *transformers}
    return {("lines", name): name for name in lines} | {
        ("transformers", name): unique(f"transformer {name}", taken) if name in shared else name
        for name in transformers
    }


def with_switches(data: dict[str, Any], ties: Branches, origin: str, *, radial: bool) -> Reading:
    """Put a switch of the same id at the end of each branch that is nearer to a source. `data` has been checked.

    A meshed network can only be studied, so it needs none unless it has ties. With switches on those alone, the file
    that `convert` writes would be one great section, and pass for radial.
    """
    branches = [(table, row) for table in BRANCH_TABLES for row in data.get(table, ())]
    in_service = [row for table, row in branches if (table, row["id"]) not in ties]
    distance = distances(data["sources"], in_service)
    if on_loops := _closing_loops(data, in_service):
        if radial:
            problem = (
                f"each of these branches closes a loop or joins two sources: {listing([r['id'] for r in on_loops])}"
            )
            advice = "restoration needs a radial network; take the ties out of service, or open them in an overlay"
            raise InputError(f"{origin}: {problem}; {advice}")
        if not ties:
            branches = []
    buses = {bus["id"]: bus for bus in data["buses"]}
    bus_ids, ids = set(buses), switch_ids(data)
    switches, uncharged = [], []
    for table, row in branches:
        near, far = sorted(("from_bus", "to_bus"), key=lambda end: distance.get(row[end], len(distance)))
        name, closed = ids[table, row["id"]], (table, row["id"]) not in ties
        terminal = terminal_bus(buses[row[near]], buses[row[far]], data["limits"])
        terminal["id"] = unique(f"{name}@{row[near]}", bus_ids)
        buses[terminal["id"]] = terminal
        switch = {"id": name, "from_bus": row[near], "to_bus": terminal["id"], "phases": row.get("phases", "abc")}
        kind = "breaker" if distance.get(row[near]) == 0 else "switch"
        switches.append(switch | {"normally_closed": closed, "kind": kind, "remote": False})
        row[near] = terminal["id"]
        if not closed and any([row.pop("g_us", 0), row.pop("b_us", 0)]):
            uncharged.append(name)
    return data | {"buses": list(buses.values()), "switches": switches}, _notes(switches, uncharged)


def distances(sources: list[Row], branches: list[Row]) -> dict[str, int]:
    """For each bus that the branches join to a source, how many of them lie between."""
    neighbours = defaultdict(list)
    for row in branches:
        neighbours[row["from_bus"]].append(row["to_bus"])
        neighbours[row["to_bus"]].append(row["from_bus"])
    distance = {source["bus"]: 0 for source in sources}
    queue = list(distance)
    for bus in queue:
        for other in neighbours[bus]:
            if other not in distance:
                distance[other] = distance[bus] + 1
                queue.append(other)
    return distance


def _closing_loops(data: dict[str, Any], branches: list[Row]) -> list[Row]:
    """Branches in parallel count as one, and all sources as joined."""
    index = {bus["id"]: number for number, bus in enumerate(data["buses"], 1)}
    groups = Groups(len(index) + 1)
    for source in data["sources"]:
        groups.join(0, index[source["bus"]])
    by_ends = {frozenset((index[row["from_bus"]], index[row["to_bus"]])): row for row in branches}
    return [row for ends, row in by_ends.items() if len(ends) == 2 and not groups.join(*ends)]


def _notes(switches: list[Row], uncharged: list[str]) -> list[Note]:
    ties = [switch["id"] for switch in switches if not switch["normally_closed"]]
    breakers = [switch["id"] for switch in switches if switch["kind"] == "breaker"]
    texts = {
        "the model has no switches, so every branch is switchable: it has a manual switch of the same id, "
        "at the end nearer to its source": switches,
        f"the branches out of service are the ties: {listing(ties)}": ties,
        f"the branches at a source have breakers: {listing(breakers)}": breakers,
        f"ties draw no charging current, since the model has them dead at both ends: {listing(uncharged)}": uncharged,
    }
    return [Note(kind="assumed", text=text) for text, applies in texts.items() if applies]
