"""Elements that are out of service, or that a reader could not model.

Readers hand both on as rows, marked with `in_service` or `refused`, so that an overlay can still mend them.
"""

import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from restorer.errors import Finding, FindingsError
from restorer.formats.draft import BRANCH_TABLES, BUS_FIELDS, Row, unique
from restorer.formats.terminals import terminal_bus, terminals_in
from restorer.formats.text import validate
from restorer.input_limits import MAX_FINDINGS
from restorer.network.model import TABLES, Frozen, Note

Elements = set[tuple[str, str]]  # (table, id)


class _Service(Frozen):
    in_service: bool


def rows_of(data: dict[str, Any]) -> Iterator[tuple[str, Row]]:
    """Each row with its table. The data need not have been checked."""
    for table in TABLES:
        rows = data.get(table)
        yield from ((table, row) for row in (rows if isinstance(rows, list) else ()) if isinstance(row, dict))


def take_out_of_service(data: dict[str, Any], origin: str) -> dict[tuple[str, str], bool]:
    """Remove each `in_service`, and say what it was."""
    flags = {}
    for table, row in rows_of(data):
        if "in_service" in row:
            if not isinstance(flag := row.pop("in_service"), bool):
                flag = validate({"in_service": flag}, _Service, f"{origin}: {_label(table, row)}").in_service
            flags[table, str(row.get("id"))] = flag
    return flags


def take_refusals(data: dict[str, Any], out: Elements, origin: str) -> Elements:
    """Stop for a refused element, unless it is out of service or an overlay has given its figures.

    The answer is those that are out of service.
    """
    unusable: Elements = set()
    findings: list[Finding] = []
    for table, row in rows_of(data):
        if isinstance(row.get("refused"), Finding):
            finding = row.pop("refused")
            lacking = [name for name, info in TABLES[table].model_fields.items() if info.is_required()]
            if lacking := [name for name in lacking if name not in row]:
                if (table, row["id"]) in out:
                    unusable.add((table, row["id"]))
                    continue
                entry = json.dumps({table: {row["id"]: {"in_service": False}}}, ensure_ascii=False)
                advice = f"an overlay can give its {' and '.join(lacking)}, or leave it out with {entry}"
                findings.append(finding if findings else replace(finding, problem=f"{finding.problem}; {advice}"))
    if findings:
        raise FindingsError(origin, findings[:MAX_FINDINGS])
    return unusable


def without(data: dict[str, Any], out: Elements, ties: Elements) -> list[Note]:
    """Remove these elements, and all that stands on those that are buses or that only switches those that are branches.

    `ties` are branches that stay, but carry no voltage.
    """
    if not out:
        return []
    near = terminals_in(data)
    dead = {name for table, name in out if table == "buses"}
    dead |= {terminal for terminal, bus in near.items() if bus in dead}
    _keep_charged_lines(data, dead, out | ties)
    on_dead_buses = {(table, row["id"]) for table, row in rows_of(data) if not dead.isdisjoint(_buses(row))}
    gone = out | on_dead_buses | {("buses", bus) for bus in dead}
    gone |= _idle_terminals(data, gone, near)
    names: dict[bool, list[str]] = defaultdict(list)
    for table, row in rows_of(data):
        if (table, row["id"]) in gone and not (table == "buses" and row["id"] in near):
            names[(table, row["id"]) in out].append(f"{TABLES[table].__name__.lower()} {row['id']}")
    for table in TABLES.keys() & data.keys():
        data[table] = [row for row in data[table] if (table, row["id"]) not in gone]
    texts = {
        True: "elements out of service, which no plan may use unless an overlay sets in_service",
        False: "elements on a bus or branch that is out of service",
    }
    return [Note.about("ignored", text, names[itself]) for itself, text in texts.items() if names[itself]]


def _label(table: str, row: Row) -> str:
    return f"{TABLES[table].__name__.lower()} {row.get('id')!r:.60}"


def _buses(row: Row) -> list[str]:
    return [row[field] for field in BUS_FIELDS if field in row]


def _keep_charged_lines(data: dict[str, Any], dead: set[str], out: Elements) -> None:
    """A line in service is still charged from one end when the bus at the other is out of service."""
    buses = {bus["id"]: bus for bus in data["buses"]}
    taken = set(buses)
    for line in data.get("lines", ()) if dead else ():
        for live, end in (("from_bus", "to_bus"), ("to_bus", "from_bus")):
            charged = line[live] in buses and line[live] not in dead and ("lines", line["id"]) not in out
            if charged and line[end] in dead:
                line[end] = unique(f"{line['id']} end", taken)
                data["buses"].append(terminal_bus(buses[line[live]], buses[line[live]]) | {"id": line[end]})


def _idle_terminals(data: dict[str, Any], gone: Elements, near: dict[str, str]) -> Elements:
    """The terminals of branches that are gone, with the switches that lead to them."""
    users: dict[str, set[tuple[str, str]]] = defaultdict(set)
    ends = []
    for table, row in rows_of(data):
        if (table, row["id"]) not in gone:
            for bus in _buses(row):
                users[bus].add((table, row["id"]))
        elif table in BRANCH_TABLES:
            ends += _buses(row)
    leading_to = {switch["to_bus"]: switch for switch in data.get("switches", ())}
    idle: Elements = set()
    for bus in ends:
        if bus in near and ("buses", bus) not in idle:
            switch = leading_to[bus]
            if users[bus] - idle <= {("switches", switch["id"])}:
                idle |= {("buses", bus), ("switches", switch["id"])}
                ends.append(switch["from_bus"])
    return idle
