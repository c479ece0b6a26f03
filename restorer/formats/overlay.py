"""A small file that adds what a model lacks and mends what it has wrong, without editing the model."""

from collections import defaultdict
from collections.abc import Iterable
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, create_model

from restorer.errors import Finding, FindingsError
from restorer.formats.draft import BRANCH_TABLES, Row
from restorer.formats.terminals import far_ends, terminal_bus, terminals_in
from restorer.formats.text import read_json
from restorer.input_limits import MAX_FINDINGS, MAX_PATTERNS
from restorer.network.model import TABLES, ColdLoad, Frozen, Id, NonNegative, Note, Positive, Profile

_FOLLOWED_BY_TERMINALS = ("kv", "v_min_pu", "v_max_pu", "x", "y", "area")
# An unbalanced model is solved from its own script, which would not see these.
_IN_THE_SCRIPT = {
    *("in_service", "bus", "from_bus", "to_bus", "phases", "kv", "r_ohm", "x_ohm", "g_us", "b_us", "p_kw", "q_kvar"),
    *("v_pu", "angle_deg", "ratio", "shift_deg", "tap", "tap_min", "tap_max", "tap_step_pu", "v_set_pu", "band_pu"),
    *("step", "max_step"),
}
_CLASSES = {"lines": "line", "switches": "line", "transformers": "transformer", "loads": "load"}


class _Voltages(Frozen):
    v_min_pu: NonNegative | None = None
    v_max_pu: Positive | None = None


class _Header(Frozen):
    format: Literal["restorer-overlay/1"]
    name: Id | None = None
    limits: _Voltages = _Voltages()
    cold_load: ColdLoad | None = None
    time_zone: Id = "UTC"
    profiles: tuple[Profile, ...] = ()
    opendss: list[Id] = []  # commands to run after the master file


def _changes_to(model: type[BaseModel]) -> Any:
    """By id or by pattern, any field but the id."""
    fields: dict[str, Any] = {
        name: (Annotated[info.annotation, *info.metadata, None], None) for name, info in model.model_fields.items()
    }
    del fields["id"]
    change: Any = create_model(model.__name__, __base__=Frozen, in_service=(bool, True), **fields)
    return dict[str, change], {}


def _rows_of(model: Any) -> Any:
    return list[model], []


_Added = create_model("_Added", __base__=Frozen, **{table: _rows_of(model) for table, model in TABLES.items()})
_File = create_model(
    "_File", __base__=_Header, add=(_Added, None), **{table: _changes_to(model) for table, model in TABLES.items()}
)


class Overlay:
    """Only the fields that the file gives count. An entry that matches nothing is an error: it may be a lost priority.

    `master` is the file of a model that OpenDSS solves. One in its own format gives all its ids in lower case.
    """

    def __init__(self, path: Path, master: Path | None = None) -> None:
        self.path = path
        self._given = read_json(path, _File).model_dump(exclude_unset=True, exclude={"format"})
        self._entries: dict[str, dict[str, Row]] = defaultdict(dict)
        lower_case = master is not None and master.suffix.lower() == ".dss"
        for table in TABLES.keys() & self._given.keys():
            self._entries[table] = {key.lower() if lower_case else key: row for key, row in self._given[table].items()}
        self._matched: set[tuple[str, str]] = set()
        self.opendss_edits: tuple[str, ...] = ()
        if lower_case:
            self.opendss_edits = (*self._take_enablings(), *self._given.get("opendss", ()))
        elif self._given.get("opendss"):
            self._stop_for([Finding("opendss", "", "these commands need a model in OpenDSS's own format")])
        if master:
            self._stop_for(self._beyond_the_script())

    def apply(self, data: dict[str, Any]) -> None:
        """Change the elements that were read, and add the overlay's own."""
        before = _as_terminals_would_be(data) if self._entries["buses"] or "limits" in self._given else {}
        for key in self._given.keys() - {*TABLES, "add", "name", "limits", "profiles", "opendss"}:
            data[key] = self._given[key]
        if given := self._given.get("profiles"):
            ids, own = {row["id"] for row in given}, data.get("profiles", [])
            if isinstance(own, list):  # if not, the checks say so
                data["profiles"] = [
                    *(row for row in own if not (isinstance(row, dict) and str(row.get("id")) in ids)),
                    *given,
                ]
        data["name"] = self._given.get("name") or data.get("name")
        data["limits"] = data["limits"] | {k: v for k, v in self._given.get("limits", {}).items() if v is not None}
        for table, rows in self._given.get("add", {}).items():
            data[table] = [*data.get(table, ()), *rows]
        for table, entries in self._entries.items():
            self._change(data.get(table, []), table, entries)
        if before:
            self._move_terminals(data, before)

    def apply_to_added(self, switches: list[Row], terminals: list[Row]) -> None:
        """Change the switches that a model without any was given. Their terminals already follow the user's buses."""
        self._change(switches, "switches", self._entries["switches"])
        self._change(terminals, "buses", {key: row for key, row in self._entries["buses"].items() if "@" in key})

    def switch_changes(self, switch_ids: Iterable[str]) -> dict[str, Row]:
        """What the overlay will set on switches that are yet to be added."""
        rows = {name: {"id": name} for name in switch_ids}
        self._change(list(rows.values()), "switches", self._entries["switches"])
        return rows

    def finish(self) -> Note:
        self._stop_for(
            Finding(table, f"{key!r:.60}", f"the network has no such id among its {table}")
            for table in TABLES
            for key in self._entries[table]
            if (table, key) not in self._matched
        )
        given = ", ".join(self._given) or "nothing"
        return Note(kind="assumed", text=f"the overlay {self.path} replaces what was read or assumed of: {given}")

    def _stop_for(self, findings: Iterable[Finding]) -> None:
        if found := list(findings):
            raise FindingsError(str(self.path), found[:MAX_FINDINGS])

    def _take_enablings(self) -> Iterable[str]:
        """As commands, which fail if there is no such element."""
        for table, kind in _CLASSES.items():
            for key, row in self._entries[table].items():
                if row.get("in_service") and not {"*", "?"} & {*key}:
                    del row["in_service"]
                    if not row:
                        self._matched.add((table, key))
                    yield f'Edit "{kind}.{key}" enabled=yes'

    def _beyond_the_script(self) -> Iterable[Finding]:
        problem = "is part of the unbalanced circuit; for a .dss model, give commands under 'opendss' to change it"
        if self._given.get("add"):
            yield Finding("add", "", f"a new element {problem}")
        for table, entries in self._entries.items():
            for key, row in entries.items():
                yield from (Finding(f"{table} {key!r:.60}", field, problem) for field in row if field in _IN_THE_SCRIPT)

    def _change(self, rows: list[Row], table: str, entries: dict[str, Row]) -> None:
        by_id = {row["id"]: row for row in rows}
        patterns = {key for key in entries if key not in by_id and ("*" in key or "?" in key)}
        if len(patterns) > MAX_PATTERNS:
            self._stop_for([Finding(table, "", f"has more than the limit of {MAX_PATTERNS} patterns")])
        # An id wins over a pattern, and a longer pattern over a shorter one, whatever their order in the file.
        for key in sorted(entries, key=lambda key: (key in by_id, len(key), key)):
            matches = [by_id[key]] if key in by_id else []
            if key in patterns:
                matches = [row for row in rows if fnmatchcase(row["id"], key.replace("[", "[[]"))]
            for row in matches:
                row |= entries[key]
                self._matched.add((table, key))

    def _move_terminals(self, data: dict[str, Any], before: dict[str, Row]) -> None:
        """Users name their own buses. The old limit would still bind at a terminal beside one of them."""
        after = _as_terminals_would_be(data)
        for bus in data["buses"]:
            if (name := bus["id"]) in after and name in before:
                for field in _FOLLOWED_BY_TERMINALS:
                    moved = after[name].get(field) != before[name].get(field)
                    if moved and field not in self._entries["buses"].get(name, {}):
                        bus[field] = after[name].get(field)


def _as_terminals_would_be(data: dict[str, Any]) -> dict[str, Row]:
    """What each terminal would take from the buses at the ends of its branch."""
    buses, near = {bus["id"]: bus for bus in data["buses"]}, terminals_in(data)
    far = far_ends(near, ((row["from_bus"], row["to_bus"]) for table in BRANCH_TABLES for row in data.get(table, ())))
    return {
        name: terminal_bus(buses[bus], buses.get(far.get(name, bus), buses[bus]), data["limits"])
        for name, bus in near.items()
        if bus in buses
    }
