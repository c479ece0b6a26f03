"""From the figures that people tabulate to those of the network file: ohms a kilometre, percent, kVA, power factor."""

import math
from collections import defaultdict
from collections.abc import Iterable

from restorer.formats.draft import BUS_FIELDS, Draft, Row, unique
from restorer.formats.tables.mapping import MappingFile
from restorer.formats.tables.vocabulary import OPEN, SUSCEPTANCE_US_PER_NF_HZ

_POWER_FACTOR, _X_OVER_R, _FREQUENCY_HZ = 0.95, 10.0, 50.0
_SOURCE_PU = (0.8, 1.2)


class Unworkable(Exception):
    """A row's figures do not give a field. The arguments are the field and the problem."""


def nominal_voltages(rows: dict[str, list[Row]]) -> dict[str, float]:
    """By bus: its own, or else that which a line, transformer or source gives for the same level."""
    neighbours = defaultdict(list)
    for row in (*rows["lines"], *rows["switches"]):
        neighbours[row.get("from_bus")].append(row.get("to_bus"))
        neighbours[row.get("to_bus")].append(row.get("from_bus"))
    for row in rows["sources"]:
        if (value := row.pop("kv_or_pu", None)) is not None:
            row["v_pu" if _SOURCE_PU[0] <= value <= _SOURCE_PU[1] else "kv"] = value
    kv = {row["id"]: row["kv"] for row in rows["buses"] if "id" in row and "kv" in row}
    others = [(row.get("from_bus"), row.get("kv")) for row in rows["lines"]]
    others += [(row.get(f"{end}_bus"), row.get(f"{end}_kv")) for row in rows["transformers"] for end in ("from", "to")]
    others += [(row.get("bus"), row.get("kv")) for row in rows["sources"]]
    for start, level in [*kv.items(), *others]:
        if level and kv.setdefault(start, level) == level:
            queue = [start]
            for bus in queue:
                queue += (reached := [other for other in neighbours.pop(bus, ()) if other not in kv])
                kv |= dict.fromkeys(reached, level)
    return kv


def buses_named_in(rows: Iterable[Row]) -> list[str]:
    return list(dict.fromkeys(row[field] for row in rows for field in BUS_FIELDS if field in row))


class Figures:
    """Completes rows in place, and notes each guess in `draft`."""

    def __init__(self, rows: dict[str, list[Row]], mapping: MappingFile, draft: Draft) -> None:
        self.kv, self._mapping, self._draft = nominal_voltages(rows), mapping, draft
        self._lines = {row["id"]: row for row in rows["lines"] if "id" in row}
        self.line_of_switch: dict[str, Row] = {}  # where a switch's own row says so
        self.open_lines: list[Row] = []
        self._ids = {table: {row["id"] for row in elements if "id" in row} for table, elements in rows.items()}

    def complete(self, table: str, row: Row, fields: set[str]) -> None:
        """`fields` are those that the row's sheet has columns for."""
        line = self._switch_ends(row) if table == "switches" else None
        ends = [row[field] for field in BUS_FIELDS if field in row]
        if "id" not in row and "id" not in fields and ends:
            row["id"] = unique("-".join(ends), self._ids[table])
            self._draft.note("assumed", f"{table} with no id are named after their buses", row["id"])
        if line and "id" in row:
            self.line_of_switch[row["id"]] = line
        try:
            if table == "buses" and row.get("id") in self.kv:
                row["kv"] = self.kv[row["id"]]
            elif table == "sources":
                self._source(row)
            elif table == "lines":
                self._line(row)
            elif table == "transformers":
                self._transformer(row)
            elif table == "switches" and row.get("kind") == "disconnector":
                row |= {"kind": "switch", "load_break": row.get("load_break", False)}
            elif table in ("loads", "generators"):
                self._power(row, assume=table == "loads" and not fields & {"q_kvar", "power_factor"})
        except ArithmeticError as error:
            raise Unworkable("", f"its numbers are out of range ({error})") from error

    def _switch_ends(self, row: Row) -> Row | None:
        """The line that a switch is in, if that is how it is placed."""
        name, at = row.pop("line", None), row.pop("at_bus", None)
        if name is None or ("from_bus" in row and "to_bus" in row):
            return None
        if name not in self._lines:
            raise Unworkable("line", f"there is no line {name!r:.60}")
        ends = [self._lines[name].get(end) for end in ("from_bus", "to_bus")]
        if (at := at or row.get("from_bus") or row.get("to_bus") or ends[0]) not in ends:
            raise Unworkable("at_bus", f"line {name!r:.60} does not end at {at!r:.60}")
        row["from_bus"], row["to_bus"] = ends if at == ends[0] else ends[::-1]
        return self._lines[name]

    def _kv_at(self, row: Row, end: str) -> float:
        if row.get(end) not in self.kv:
            raise Unworkable(end, f"bus {row.get(end)!r:.60} is not known, or has no voltage")
        return self.kv[row[end]]

    def _source(self, row: Row) -> None:
        if (kv := row.pop("kv", None)) is not None and "v_pu" not in row:
            row["v_pu"] = kv / self._kv_at(row, "bus")
            if not _SOURCE_PU[0] <= row["v_pu"] <= _SOURCE_PU[1]:
                raise Unworkable("kv", f"{kv:g} kV is far from the {self._kv_at(row, 'bus'):g} kV of its bus")
        if (amps := row.pop("max_a", None)) is not None:
            kva = math.sqrt(3) * self._kv_at(row, "bus") * row.get("v_pu", 1.0) * amps
            row["capacity_kva"] = min(kva, row.get("capacity_kva", kva))

    def _line(self, row: Row) -> None:
        row.pop("kv", None)
        if row.get("in_service") == OPEN:
            row["in_service"] = False
            self.open_lines.append(row)
        km = row.pop("length_km", None)
        for field in ("r_ohm", "x_ohm", "b_us", "c_nf"):
            if (per_km := row.pop(f"{field}_per_km", None)) is not None and field not in row:
                if km is None or km < 0:
                    raise Unworkable("length_km", "is missing" if km is None else "should not be negative")
                row[field] = per_km * km
        if nf := row.pop("c_nf", None):
            row.setdefault("b_us", nf * SUSCEPTANCE_US_PER_NF_HZ * (self._mapping.frequency_hz or _FREQUENCY_HZ))
            if not self._mapping.frequency_hz:
                text = f"capacitances are at {_FREQUENCY_HZ:g} Hz, unless a mapping gives frequency_hz"
                self._draft.note("assumed", text, str(row.get("id")))
        for field, given in (("r_ohm", "r_pu"), ("x_ohm", "x_pu"), ("b_us", "b_pu")):
            if (pu := row.pop(given, None)) is not None and field not in row:
                if not self._mapping.base_mva:
                    raise Unworkable(given, "is in per unit, so a mapping file has to give base_mva")
                base_ohm = self._kv_at(row, "to_bus") ** 2 / self._mapping.base_mva
                row[field] = pu / base_ohm * 1e6 if field == "b_us" else pu * base_ohm
        if (kva := row.pop("max_kva", None)) is not None:
            row.setdefault("max_a", kva / (math.sqrt(3) * self._kv_at(row, "to_bus")))

    def _transformer(self, row: Row) -> None:
        """Percentages are on the unit's own rating."""
        r, x, z, x_over_r = (row.pop(field, None) for field in ("r_percent", "x_percent", "z_percent", "x_over_r"))
        from_kv, to_kv = row.pop("from_kv", None), row.pop("to_kv", None)
        if from_kv and to_kv:
            row.setdefault("ratio", from_kv / self._kv_at(row, "from_bus") * self._kv_at(row, "to_bus") / to_kv)
        if z is not None and r is None and x is None:
            if x_over_r is None:
                text = f"transformers that give only their impedance have an X/R of {_X_OVER_R:g}"
                self._draft.note("assumed", text, str(row.get("id")))
            r = z / math.hypot(1, _X_OVER_R if x_over_r is None else x_over_r)
        if z is not None and None in (r, x):
            if abs(known := x if r is None else r) > z:
                raise Unworkable("z_percent", "is less than its resistance or reactance")
            r, x = (math.sqrt(z**2 - known**2) if part is None else part for part in (r, x))
        for field, percent in (("r_ohm", r), ("x_ohm", x)):
            if percent is not None and field not in row:
                if "rating_kva" not in row:
                    raise Unworkable("rating_kva", "is missing, and the percentages are of it")
                row[field] = percent * 10 * (to_kv or self._kv_at(row, "to_bus")) ** 2 / row["rating_kva"]

    def _power(self, row: Row, *, assume: bool) -> None:
        kva, factor = row.pop("s_kva", None), row.pop("power_factor", None)
        if factor is None and assume and "q_kvar" not in row:
            factor, text = _POWER_FACTOR, f"loads with no reactive power have a power factor of {_POWER_FACTOR}"
            self._draft.note("warning", text, str(row.get("id")), affects_plans=True)
        if factor is None:
            return
        if not 0 < abs(factor) <= 1:
            raise Unworkable("power_factor", f"should be above 0 and at most 1, not {factor:g}")
        if kva is not None:
            row.setdefault("p_kw", kva * abs(factor))
        if "p_kw" in row:  # a negative factor leads
            row.setdefault("q_kvar", row["p_kw"] * math.sqrt(1 - factor**2) / factor)
