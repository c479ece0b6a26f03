"""Switches for a model that has none but its ties, and breakers for one that names none."""

from collections import defaultdict
from typing import Any

from restorer.errors import InputError
from restorer.formats.draft import BRANCH_TABLES, Row, listing, unique
from restorer.formats.service import Elements
from restorer.formats.terminals import terminal_bus, terminals_in
from restorer.network.model import Note
from restorer.network.sections import Groups

_NO_LIMITS = {"v_min_pu": 0.0, "v_max_pu": 100.0}


def lacks_switches(data: dict[str, Any]) -> bool:
    """With no closed switch, no fault could be isolated, so the model cannot be meant to list them all."""
    switches = data.get("switches", [])
    return isinstance(switches, list) and all(
        isinstance(switch, dict) and switch.get("normally_closed") in (False,) for switch in switches
    )


def switch_ids(data: dict[str, Any]) -> dict[tuple[str, str], str]:
    """The id of a switch for each branch that has none: its own, or `transformer ID` or `line ID` if that is taken."""
    near, used = terminals_in(data), {switch["id"] for switch in data.get("switches", ())}
    taken = used | {row["id"] for table in BRANCH_TABLES for row in data.get(table, ())}
    ids = {}
    for table in BRANCH_TABLES:
        for row in data.get(table, ()):
            if row["from_bus"] not in near and row["to_bus"] not in near:
                name = row["id"]
                ids[table, name] = unique(f"{table.removesuffix('s')} {name}", taken) if name in used else name
                used.add(name)
    return ids


def add_switches(
    data: dict[str, Any], ids: dict[tuple[str, str], str], ties: Elements, origin: str, *, radial: bool
) -> list[Note]:
    """Put a switch at the end of each branch of `ids` that is nearer to a source. `data` has been checked.

    A meshed network can only be studied, so it needs none unless it has ties. With switches on those alone, the file
    that `convert` writes would be one great section, and pass for radial.
    """
    own = list(data.get("switches", ()))
    branches = [(table, row) for table in BRANCH_TABLES for row in data.get(table, ())]
    in_service = [row for table, row in branches if (table, row["id"]) not in ties]
    in_service += [switch for switch in own if switch["normally_closed"]]
    distance = distances(data["sources"], in_service)
    notes = []
    if on_loops := [row["id"] for row in _closing_loops(data, in_service)]:
        if own:
            text = "no switch is closed, yet the branches cannot stand in for switches, since these close loops"
            notes.append(Note.about("warning", text, on_loops, affects_plans=True))
        elif radial:
            problem = f"each of these branches closes a loop or joins two sources: {listing(on_loops)}"
            advice = "restoration needs a radial network; take the ties out of service, or open them in an overlay"
            raise InputError(f"{origin}: {problem}; {advice}")
        if own or not ties:
            ids = {branch: name for branch, name in ids.items() if branch in ties}
    buses = {bus["id"]: bus for bus in data["buses"]}
    bus_ids = set(buses)
    switches, uncharged = [], []
    for table, row in branches:
        if (name := ids.get((table, row["id"]))) is None:
            continue
        closed = (table, row["id"]) not in ties
        near, far = sorted(("from_bus", "to_bus"), key=lambda end: distance.get(row[end], len(distance)))
        limits = {}
        if not closed and (ratio := _ratio(row)) != 1:
            # One switch cannot leave both ends dead. The idle winding is no bus of the user's: it has no limits, and
            # is on the side where it cannot pass for the network's lowest voltage.
            near, far = ("from_bus", "to_bus") if ratio > 1 else ("to_bus", "from_bus")
            limits = _NO_LIMITS
        terminal = terminal_bus(buses[row[near]], buses[row[far]], data["limits"]) | limits
        terminal["id"] = unique(f"{name}@{row[near]}", bus_ids)
        buses[terminal["id"]] = terminal
        switch = {"id": name, "from_bus": row[near], "to_bus": terminal["id"], "phases": row.get("phases", "abc")}
        kind = "breaker" if 0 in (distance.get(row[near]), distance.get(row[far])) else "switch"
        switches.append(switch | {"normally_closed": closed, "kind": kind, "remote": False})
        row[near] = terminal["id"]
        if not closed and any([row.pop("g_us", 0), row.pop("b_us", 0)]):
            uncharged.append(name)
    data |= {"buses": list(buses.values()), "switches": own + switches}
    return notes + _notes(switches, uncharged, "no closed switch" if own else "no switches")


def assume_breakers(data: dict[str, Any]) -> list[Note]:
    """With no breaker, a fault that no fuse or recloser clears would lose its source for good."""
    switches, lines, transformers = (
        [row for row in data.get(table, ()) if row.get("in_service", True)] for table in ("switches", *BRANCH_TABLES)
    )
    if any(switch.get("kind") == "breaker" for switch in switches):
        return []
    at_a_source, names = distances(data["sources"], lines + transformers), []
    for switch in switches:
        first = (switch["from_bus"] in at_a_source) != (switch["to_bus"] in at_a_source)
        plain = switch.get("kind", "switch") == "switch" and switch.get("load_break", True)
        if first and plain and switch["normally_closed"]:
            switch["kind"] = "breaker"
            names.append(switch["id"])
    text = "no switch is said to be a breaker, so the first after each source are taken for breakers"
    return [Note.about("assumed", text, names)] if names else []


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


def _ratio(branch: Row) -> float:
    return float(branch.get("ratio", 1)) / (1 + float(branch.get("tap", 0)) * float(branch.get("tap_step_pu", 0)))


def _closing_loops(data: dict[str, Any], branches: list[Row]) -> list[Row]:
    """Branches in parallel count as one, and all sources as joined."""
    index = {bus["id"]: number for number, bus in enumerate(data["buses"], 1)}
    groups = Groups(len(index) + 1)
    for source in data["sources"]:
        groups.join(0, index[source["bus"]])
    by_ends = {frozenset((index[row["from_bus"]], index[row["to_bus"]])): row for row in branches}
    return [row for ends, row in by_ends.items() if len(ends) == 2 and not groups.join(*ends)]


def _notes(switches: list[Row], uncharged: list[str], lack: str) -> list[Note]:
    switchable = f"the model has {lack}, so every branch is switchable by hand, at the end nearer to its source"
    texts = {
        switchable: [switch["id"] for switch in switches],
        "the branches out of service are the ties": [s["id"] for s in switches if not s["normally_closed"]],
        "the branches at a source have breakers": [s["id"] for s in switches if s["kind"] == "breaker"],
        "ties draw no charging current, since the model has them dead at both ends": uncharged,
    }
    return [Note.about("assumed", text, names) for text, names in texts.items() if names]
