"""What a reader of another tool's format fills in: rows in the shape of a network file, and what to tell the user."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any, Literal

from restorer.errors import Finding, FindingsError
from restorer.limits import MAX_FINDINGS
from restorer.network.model import Note

Row = dict[str, Any]
Reading = tuple[dict[str, Any], list[Note]]
NoteKind = Literal["warning", "assumed", "ignored"]

USUAL_LIMITS = {"v_min_pu": 0.9, "v_max_pu": 1.1}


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


def terminal_bus(near: Row, far: Row, limits: Row = USUAL_LIMITS) -> Row:
    """The bus between a switch and its branch. It is at the voltage of either end, so it has the limits of both."""
    terminal = dict(near)
    for field, widest in (("v_min_pu", min), ("v_max_pu", max)):
        given = [bus.get(field) for bus in (near, far)]
        if given != [None, None]:
            terminal[field] = widest(float(limits[field] if limit is None else limit) for limit in given)
    for axis in ("x", "y"):
        if near.get(axis) is not None and far.get(axis) is not None:
            terminal[axis] = 0.75 * float(near[axis]) + 0.25 * float(far[axis])
    return terminal


class Draft:
    def __init__(self, name: str, origin: str) -> None:
        self.name, self.origin = name, origin
        self.tables: dict[str, list[Row]] = defaultdict(list, buses=[], sources=[])
        self._notes: dict[tuple[NoteKind, str], list[str]] = {}
        self._findings: list[Finding] = []

    def add(self, table: str, **fields: Any) -> Row:
        row = {field: value for field, value in fields.items() if value is not None}
        self.tables[table].append(row)
        return row

    def note(self, kind: NoteKind, text: str, *elements: str) -> None:
        """Notes with the same text become one, which lists their elements."""
        self._notes.setdefault((kind, text), []).extend(elements)

    def refuse(self, element: str, field: str, problem: str) -> None:
        self._findings.append(Finding(element, field, problem))

    def stop_if_refused(self) -> None:
        if self._findings:
            raise FindingsError(self.origin, self._findings[:MAX_FINDINGS])

    def finish(self) -> Reading:
        self.stop_if_refused()
        limits = self._common_limits(self.tables["buses"])
        notes = [
            Note(kind=kind, text=f"{text}: {listing(elements)}" if elements else text)
            for (kind, text), elements in self._notes.items()
        ]
        return {"format": "restorer-network/1", "name": self.name, "limits": limits, **self.tables}, notes

    def _common_limits(self, buses: Sequence[Row]) -> dict[str, float]:
        """The commonest voltage limits become the network's, and only the buses that differ keep their own.

        Limits that only a few buses have, such as a narrow band at a busbar, are not meant for the rest.
        """
        limits = {}
        for field, usual in USUAL_LIMITS.items():
            given = Counter(bus[field] for bus in buses if field in bus)
            if given and 2 * given.total() >= len(buses):
                limits[field] = given.most_common(1)[0][0]
            else:
                limits[field], lacking = usual, "most buses give" if given else "the model gives"
                self.note("assumed", f"{lacking} no {field}, so it is {usual}; an overlay can set it")
            for bus in buses:
                if bus.get(field) == limits[field]:
                    del bus[field]
        return limits
