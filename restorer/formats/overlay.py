"""A small file that adds what a model lacks, without editing the model."""

from collections.abc import Iterable
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from restorer.errors import Finding, FindingsError
from restorer.formats.draft import Reading, Row, terminal_bus
from restorer.limits import MAX_FINDINGS, MAX_PATTERNS
from restorer.network.model import ColdLoad, Frozen, Id, NonNegative, Note, Positive


class _Voltages(Frozen):
    v_min_pu: NonNegative | None = None
    v_max_pu: Positive | None = None


class _Bus(_Voltages):
    x: float | None = None
    y: float | None = None
    area: str | None = None


class _Source(Frozen):
    capacity_kva: Positive | None = None
    emergency_kva: Positive | None = None
    short_circuit_mva: Positive | None = None


class _Line(Frozen):
    max_a: Positive | None = None
    emergency_a: Positive | None = None


class _Transformer(Frozen):
    rating_kva: Positive | None = None
    emergency_kva: Positive | None = None


class _Switch(Frozen):
    kind: Literal["switch", "breaker", "recloser", "fuse"] = "switch"
    normally_closed: bool = True
    remote: bool = False
    operable: bool = True
    load_break: bool = True
    max_a: Positive | None = None
    pickup_a: Positive | None = None


class _Load(Frozen):
    priority: bool = False
    customers: Annotated[int, Field(ge=0)] | None = None


class Overlay(Frozen):
    """Only the fields that the file gives count. Each table is by id or by pattern."""

    format: Literal["restorer-overlay/1"]
    name: Id | None = None
    limits: _Voltages = _Voltages()
    cold_load: ColdLoad | None = None
    buses: dict[str, _Bus] = {}
    sources: dict[str, _Source] = {}
    lines: dict[str, _Line] = {}
    transformers: dict[str, _Transformer] = {}
    switches: dict[str, _Switch] = {}
    loads: dict[str, _Load] = {}


def normal_positions(overlay: Overlay, switch_ids: Iterable[str]) -> dict[str, bool]:
    """Whether each switch is normally closed, for those where the overlay says."""
    rows: list[Row] = [{"id": name} for name in switch_ids]
    _change(rows, "switches", overlay.model_dump(exclude_unset=True).get("switches", {}))
    return {row["id"]: row["normally_closed"] for row in rows if "normally_closed" in row}


def with_overlay(data: dict[str, Any], overlay: Overlay, path: Path, *, lower_case: bool = False) -> Reading:
    """`data` has been checked. An entry that matches nothing is an error: a lost priority would go unseen.

    `lower_case` is for a format that is blind to letter case, and gives all its ids in lower case.
    """
    terminals = _terminals(data)
    changes = overlay.model_dump(exclude_unset=True, exclude={"format", "name", "limits"})
    data |= {"name": overlay.name or data["name"], "cold_load": changes.pop("cold_load", data.get("cold_load"))}
    data["limits"] = data["limits"] | overlay.limits.model_dump(exclude_none=True)
    if lower_case:
        changes = {table: {key.lower(): row for key, row in entries.items()} for table, entries in changes.items()}
    findings = [found for table, entries in changes.items() for found in _change(data.get(table, []), table, entries)]
    if findings:
        raise FindingsError(str(path), findings[:MAX_FINDINGS])
    _move_terminals(data, terminals, changes.get("buses", {}))
    given = [key for key in Overlay.model_fields if key in overlay.model_fields_set - {"format"}]
    text = f"the overlay {path} replaces what was read or assumed of: {', '.join(given) or 'nothing'}"
    return data, [Note(kind="assumed", text=text)]


def _terminals(data: dict[str, Any]) -> dict[str, Row]:
    """What each bus `BRANCH@BUS` would take from the buses at the ends of its branch."""
    buses = {bus["id"]: bus for bus in data["buses"]}
    near: dict[str, str] = {}
    for switch in data.get("switches", ()):
        bus = near.get(switch["from_bus"], switch["from_bus"])
        if f"@{bus}" in switch["to_bus"]:
            near[switch["to_bus"]] = bus
    far = {
        row[end]: near.get(row[other], row[other])
        for row in (*data.get("lines", ()), *data.get("transformers", ()))
        for end, other in (("from_bus", "to_bus"), ("to_bus", "from_bus"))
    }
    return {name: terminal_bus(buses[bus], buses[far.get(name, bus)], data["limits"]) for name, bus in near.items()}


def _move_terminals(data: dict[str, Any], before: dict[str, Row], entries: dict[str, Row]) -> None:
    """Users name their own buses. The old limit would still bind at a bus that a reader put beside one of them."""
    after = _terminals(data)
    for bus in data["buses"]:
        if (name := bus["id"]) in after:
            for field in _Bus.model_fields.keys() - entries.get(name, {}).keys():
                if after[name].get(field) != before[name].get(field):
                    bus[field] = after[name].get(field)


def _change(rows: list[Row], table: str, entries: dict[str, Row]) -> list[Finding]:
    by_id = {row["id"]: row for row in rows}
    patterns = {key for key in entries if key not in by_id and ("*" in key or "?" in key)}
    if len(patterns) > MAX_PATTERNS:
        return [Finding(table, "", f"has more than the limit of {MAX_PATTERNS} patterns")]
    findings = []
    # An id wins over a pattern, and a longer pattern over a shorter one, whatever their order in the file.
    for key in sorted(entries, key=lambda key: (key in by_id, len(key), key)):
        matches = [by_id[key]] if key in by_id else []
        if key in patterns:
            matches = [row for row in rows if fnmatchcase(row["id"], key.replace("[", "[[]"))]
        if not matches:
            findings.append(Finding(table, f"{key!r:.60}", f"the network has no such id among its {table}"))
        for row in matches:
            row |= entries[key]
    return findings
