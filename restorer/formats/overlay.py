"""A small file that adds what a model lacks, without editing the model."""

from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from restorer.errors import Finding, FindingsError
from restorer.formats.draft import Reading, Row
from restorer.formats.text import read_json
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


def with_overlay(data: dict[str, Any], path: Path, *, lower_case: bool = False) -> Reading:
    """`data` has been checked. An entry that matches nothing is an error: a lost priority would go unseen.

    `lower_case` is for a format that is blind to letter case, and gives all its ids in lower case.
    """
    overlay = read_json(path, Overlay)
    changes = overlay.model_dump(exclude_unset=True, exclude={"format", "name", "limits"})
    data |= {"name": overlay.name or data["name"], "cold_load": changes.pop("cold_load", data.get("cold_load"))}
    data["limits"] = data["limits"] | overlay.limits.model_dump(exclude_none=True)
    if lower_case:
        changes = {table: {key.lower(): row for key, row in entries.items()} for table, entries in changes.items()}
    findings = [found for table, entries in changes.items() for found in _change(data.get(table, []), table, entries)]
    if findings:
        raise FindingsError(str(path), findings[:MAX_FINDINGS])
    given = [key for key in Overlay.model_fields if key in overlay.model_fields_set - {"format"}]
    text = f"the overlay {path} replaces what was read or assumed of: {', '.join(given) or 'nothing'}"
    return data, [Note(kind="assumed", text=text)]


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
