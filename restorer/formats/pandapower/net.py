"""A pandapower network as plain records.

`pandapower.from_json` imports the modules that a file names and opens the paths in it, so files are unpacked here.
"""

import inspect
import logging
import math
import random
import re
import sys
import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import redirect_stdout
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

from restorer.errors import InputError, import_extra
from restorer.formats.draft import unique
from restorer.formats.text import parse_json
from restorer.input_limits import MAX_ELEMENTS

_KINDS = {  # by our table and pandapower's
    ("buses", "bus"): "bus",
    ("lines", "line"): "line",
    ("transformers", "trafo"): "transformer",
    ("switches", "switch"): "switch",
}


class Refused(Exception):
    """An element cannot be read. The arguments are the field and the problem."""


@dataclass(frozen=True)
class Record:
    """A row of a table. Its id is its name; its index stands in for a missing name, and follows a shared one."""

    table: str
    index: int
    id: str
    fields: dict[str, Any]

    def __str__(self) -> str:
        return f"{self.table} {self.id}"

    @property
    def in_service(self) -> bool:
        return bool(self.fields.get("in_service", True))

    def optional(self, field: str, scale: float = 1.0) -> float | None:
        value = self.fields.get(field)
        if value is not None and not isinstance(value, int | float):
            raise Refused(field, f"should be a number, not {value!r:.60}")
        return value * scale if value is not None and math.isfinite(value) else None

    def number(self, field: str, default: float | None = None) -> float:
        """`default` is for a column that the table lacks. In pandapower, an empty cell would spoil the result."""
        value = self.optional(field) if field in self.fields else default
        if value is None:
            raise Refused(field, "is missing")
        return value

    def positive(self, field: str, default: float | None = None) -> float:
        if (value := self.number(field, default)) <= 0:
            raise Refused(field, f"should be greater than 0, not {value:g}")
        return value

    def text(self, field: str) -> str:
        return "" if self.fields.get(field) is None else str(self.fields[field]).strip()

    def flag(self, field: str) -> bool:
        return bool(self.optional(field))


class Net:
    def __init__(self, entries: dict[str, Any], origin: str) -> None:
        self._entries, self._origin = entries, origin
        self._tables: dict[str, list[Record]] = {}
        self.origins: dict[tuple[str, str], Record] = {}  # by our table and id; the reader fills it

    def indices(self) -> tuple[tuple[str, int, str], ...]:
        """(kind, index, id) of each bus, line, transformer and switch that has been read."""
        kinds = ((_KINDS.get((table, record.table)), record, id_) for (table, id_), record in self.origins.items())
        return tuple((kind, record.index, id_) for kind, record, id_ in kinds if kind)

    def setting(self, key: str) -> Any:
        value = self._entries.get(key)
        return value.get("_object") if isinstance(value, dict) and "_class" in value else value

    def unread_tables(self) -> list[str]:
        """Those that have rows."""
        unread = [name for name, entry in self._entries.items() if _is_table(name, entry) and name not in self._tables]
        frames = {name: self.setting(name) for name in unread}
        return [name for name, frame in frames.items() if not re.search(r"""index['"]: ?\[\]""", str(frame))]

    def __getitem__(self, table: str) -> list[Record]:
        if table not in self._tables:
            entry = self._entries.get(table)
            drawing = table.endswith("_geodata") and not _is_table(table, entry)
            self._tables[table] = [] if entry is None or drawing else self._records(table)
            if sum(map(len, self._tables.values())) > MAX_ELEMENTS:
                raise InputError(f"{self._origin}: has more than the limit of {MAX_ELEMENTS:,} elements")
        return self._tables[table]

    def _records(self, table: str) -> list[Record]:
        place, content = f"{self._origin}: table {table!r:.60}", self.setting(table)
        frame = parse_json(content, place) if isinstance(content, str) else content
        try:
            if len(frame["index"]) > MAX_ELEMENTS:
                raise InputError(f"{place}: has more than the limit of {MAX_ELEMENTS:,} elements")
            rows = [dict(zip(frame["columns"], row, strict=True)) for row in frame["data"]]
            indexed = {int(index): row for index, row in zip(frame["index"], rows, strict=True)}
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"{place}: is not a table as pandapower 2 or later writes one") from error
        if len(indexed) < len(rows):
            raise InputError(f"{place}: an index is repeated")
        names = {index: Record(table, index, "", row).text("name") for index, row in indexed.items()}
        counts = Counter(names.values())
        taken = {name for name, count in counts.items() if count == 1}
        for index, name in names.items():
            if not name or counts[name] > 1:
                names[index] = unique(f"{name} ({index})" if name else str(index), taken)
        return [Record(table, index, names[index], row) for index, row in indexed.items()]


def _is_table(name: str, entry: Any) -> bool:
    return isinstance(entry, dict) and entry.get("_class") == "DataFrame" and not name.startswith(("res_", "_"))


def is_pandapower(data: dict[str, Any]) -> bool:
    return data.get("_class") == "pandapowerNet" or ("bus" in data and "ext_grid" in data)


def from_file(data: dict[str, Any], origin: str) -> Net:
    entries = data.get("_object", data)
    if isinstance(entries, str):
        entries = parse_json(entries, origin)
    if not isinstance(entries, dict) or not _is_table("bus", entries.get("bus")):
        raise InputError(f"{origin}: has no bus table as pandapower 2 or later writes one; save it again with to_json")
    net = Net(entries, origin)
    if "sn_mva" not in entries and ("sn_kva" in entries or re.match(r"[01]\.", str(net.setting("version")))):
        # Its powers are in kW, and generation has the other sign.
        raise InputError(f"{origin}: is from before pandapower 2; load it in pandapower, and save it with to_json")
    return net


def is_net(candidate: object) -> bool:
    return isinstance(candidate, dict) and hasattr(candidate.get("bus"), "columns")


def from_object(net: Any, origin: str) -> Net:
    """A `pandapowerNet` in memory."""
    entries = dict(net)
    for name, table in net.items():
        if hasattr(table, "columns"):
            plain = table.drop(columns="object", errors="ignore").astype(object)
            frame = plain.where(plain.notna(), None).to_dict("split")
            entries[name] = {"_class": "DataFrame", "_object": frame}
    return Net(entries, origin)


def named_network(name: str) -> Net:
    module, origin = import_extra("pandapower.networks", "pandapower"), f"pandapower:{name}"
    makers = {
        key: maker
        for key, maker in inspect.getmembers(module, inspect.isfunction)
        if maker.__module__.startswith("pandapower.networks.")
    }
    if name not in makers:
        near = ", ".join(get_close_matches(name, makers)) or "mv_oberrhein"
        raise InputError(f"{origin}: pandapower.networks has no function of that name; try {near}")
    return _made_by(makers[name], origin)


def simbench_network(code: str) -> Net:
    simbench, origin = import_extra("simbench", "simbench"), f"simbench:{code}"
    codes = simbench.collect_all_simbench_codes()
    if code not in codes:
        near = ", ".join(get_close_matches(code, codes)) or "1-MV-rural--0-sw"
        raise InputError(f"{origin}: SimBench has no grid of that code; try {near}")
    return _made_by(lambda: simbench.get_simbench_net(code), origin)


def _made_by(maker: Callable[[], Any], origin: str) -> Net:
    """Some makers draw at random, yet the agent and the simulator must get the same network. Some also print."""
    state = random.getstate()
    random.seed(0)
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"), redirect_stdout(sys.stderr):
            net = maker()
    except TypeError as error:
        raise InputError(f"{origin}: {error}; call it in Python, and save the network with to_json") from error
    finally:
        random.setstate(state)
    if not is_net(net):
        raise InputError(f"{origin}: does not give a network")
    return from_object(net, origin)
