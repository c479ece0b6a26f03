"""SimBench's profiles: tables in `net.profiles`, whose columns the elements name in their column `profile`."""

from datetime import datetime
from typing import Any

from restorer.formats.draft import Draft, Row
from restorer.formats.pandapower.net import Net, Record
from restorer.formats.text import parse_json

_TIME_ZONE = "Europe/Berlin"  # its times follow the German clock, with both changes
_TABLES = {"load": ("load",), "sgen": ("renewables", "powerplants"), "gen": ("powerplants", "renewables")}


class SimBenchProfiles:
    def __init__(self, net: Net, draft: Draft) -> None:
        given = net.setting("profiles")
        self._given, self._draft = given if isinstance(given, dict) else {}, draft
        self._frames: dict[str, dict[str, Any]] = {}
        self._rows: dict[tuple[str, str], Row | None] = {}

    def of(self, record: Record) -> str | None:
        """The id of the profile that an element follows."""
        if not (name := record.text("profile")):
            return None
        tables = _TABLES.get(record.table, (record.table,))
        if row := next(filter(None, (self._row(table, name) for table in tables)), None):
            return str(row["id"])
        self._draft.note("ignored", "profiles that net.profiles does not hold as SimBench writes them", name)
        return None

    def fields(self) -> Row:
        """For the network."""
        rows = [row for row in self._rows.values() if row]
        return {"time_zone": _TIME_ZONE, "profiles": rows} if rows else {}

    def _row(self, table: str, name: str) -> Row | None:
        if (table, name) not in self._rows:
            try:
                self._rows[table, name] = self._read(table, name)
            except (LookupError, TypeError, ValueError):
                self._rows[table, name] = None
        return self._rows[table, name]

    def _read(self, table: str, name: str) -> Row:

        if table not in self._frames:
            self._frames[table] = _columns(self._given[table], f"{self._draft.origin}: profiles")
        columns = self._frames[table]
        factors = list(columns[f"{name}_pload" if table == "load" else name])
        first, second = (datetime.strptime(text, "%d.%m.%Y %H:%M") for text in list(columns["time"])[:2])
        return {
            "id": name if table == "load" else f"{name} ({table})",
            "step_minutes": (second - first).total_seconds() / 60,
            "start": first,
            "factors": factors,
            "q_factors": list(columns[f"{name}_qload"]) if table == "load" else None,
        }


def _columns(frame: Any, place: str) -> dict[str, Any]:
    """Of a data frame, in memory or as `to_json` wrote it."""
    if hasattr(frame, "columns"):
        return {name: frame[name] for name in frame.columns}
    split = parse_json(frame["_object"], place)
    return dict(zip(split["columns"], zip(*split["data"], strict=True), strict=True))
