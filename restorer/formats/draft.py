"""What a reader of another tool's format fills in: rows in the shape of a network file, and what to tell the user."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

from restorer.errors import Finding, FindingsError
from restorer.input_limits import MAX_FINDINGS
from restorer.network.model import Note, NoteKind

Row = dict[str, Any]
Reading = tuple[dict[str, Any], list[Note]]

USUAL_LIMITS = {"v_min_pu": 0.9, "v_max_pu": 1.1}
BRANCH_TABLES = ("lines", "transformers")
BUS_FIELDS = ("bus", "from_bus", "to_bus")
_CAPACITOR_LOSSES = 0.05  # kW a kvar, at the very most
_NEGLIGIBLE_LOAD = 0.01  # as a share of all load


def listing(names: Sequence[str], most: int = 20) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def unique(wanted: str, taken: set[str]) -> str:
    """`wanted`, or that with a number after it. The result is added to `taken`."""
    name, count = wanted, 1
    while name in taken:
        # Past a few repeats, skip ahead: trying each number would take quadratic time.
        count = count + 1 if count < 20 else max(count + 1, len(taken))
        name = f"{wanted}.{count}"
    taken.add(name)
    return name


class Draft:
    def __init__(self, name: str, origin: str) -> None:
        self.name, self.origin = name, origin
        self.tables: dict[str, list[Row]] = defaultdict(list, buses=[], sources=[])
        self._notes: dict[tuple[NoteKind, str, bool], list[str]] = {}
        self._findings: list[Finding] = []

    def add(self, table: str, **fields: Any) -> Row:
        row = {field: value for field, value in fields.items() if value is not None}
        self.tables[table].append(row)
        return row

    def note(self, kind: NoteKind, text: str, *elements: str, affects_plans: bool = False) -> None:
        """Notes with the same text become one, which counts their elements."""
        self._notes.setdefault((kind, text, affects_plans), []).extend(elements)

    def shunts_to_loads(self, shunts: Sequence[Row]) -> None:
        """Some models write their load as shunts. Left so, no plan would care to bring it back."""
        using = [row for row in shunts if row["p_kw"] > _CAPACITOR_LOSSES * max(row["q_kvar"], 0)]
        names = [row["id"] for row in using]
        load_kw = sum(row.get("p_kw", 0) for row in self.tables["loads"])
        if sum(row["p_kw"] * row.get("step", 1) for row in using) <= _NEGLIGIBLE_LOAD * load_kw:
            if using:
                self.note("assumed", "shunts that use under 1 % of all power are losses, and no load", *names)
            return
        self.note("assumed", "shunts that use active power are loads, of the constant power that 1 pu gives", *names)
        taken, emptied = {row["id"] for row in self.tables["loads"]}, set()
        for row in using:
            steps, name = row.get("step", 1), unique(f"shunt {row['id']}" if row["id"] in taken else row["id"], taken)
            power = {"p_kw": row.pop("p_kw") * steps, "q_kvar": max(-row["q_kvar"], 0) * steps}
            self.add("loads", id=name, bus=row["bus"], in_service=row.get("in_service"), **power)
            if row["q_kvar"] <= 0:  # a capacitor beside the load stays one
                emptied.add(row["id"])
        self.tables["shunts"] = [row for row in self.tables["shunts"] if row["id"] not in emptied]

    def refuse(self, element: str, field: str, problem: str) -> None:
        self._findings.append(Finding(element, field, problem))

    def stop_if_refused(self) -> None:
        if self._findings:
            raise FindingsError(self.origin, self._findings[:MAX_FINDINGS])

    def finish(self) -> Reading:
        self.stop_if_refused()
        limits = self._common_limits(self.tables["buses"])
        return {"format": "restorer-network/1", "name": self.name, "limits": limits, **self.tables}, self.notes()

    def notes(self) -> list[Note]:
        return [
            Note.about(kind, text, elements, affects_plans=affects_plans)
            for (kind, text, affects_plans), elements in self._notes.items()
        ]

    def _common_limits(self, buses: Sequence[Row]) -> dict[str, float]:
        """The commonest voltage limits become the network's, and only the buses that differ keep their own.

        Limits that only a few buses have, such as a narrow band at a busbar, are not meant for the rest.
        """
        limits, in_service = {}, [bus for bus in buses if bus.get("in_service", True)]
        for field, usual in USUAL_LIMITS.items():
            given = Counter(bus[field] for bus in in_service if field in bus)
            if given and 2 * given.total() >= len(in_service):
                limits[field] = given.most_common(1)[0][0]
            else:
                limits[field], lacking = usual, "most buses give" if given else "the model gives"
                self.note("assumed", f"{lacking} no {field}, so it is {usual}; an overlay can set it")
            for bus in buses:
                if bus.get(field) == limits[field]:
                    del bus[field]
        return limits
