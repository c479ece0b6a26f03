"""From a case's per-unit matrices to a network in real units."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from restorer.arrays import Floats
from restorer.errors import InputError
from restorer.formats.draft import Draft, Reading, Row, unique
from restorer.formats.matpower.case import BRANCH, BUS, BUS_TYPES, COLUMNS, GEN, STORAGE, SWITCH, Case
from restorer.formats.switchable import assume_breakers
from restorer.input_limits import MAX_ELEMENTS

Record = dict[str, float]
_KV_IF_NONE = 100.0
_MAY_BE_INFINITE = {"QMAX", "QMIN", "PMAX", "PMIN", "RATE_A", "RATE_B", "RATE_C", "VMAX", "MBASE"}
_MAY_BE_INFINITE |= {column for column in STORAGE if column.endswith("RATING")}
_NO_PART_OF_A_FLOW = ("areas", "reserves", "if", "softlims", "ne_branch", "time_elapsed", "dclinecost", "success", "f")


def read_matpower(case: Case, origin: str) -> Reading:
    """A bus has its number as its id, a branch `FROM-TO`, a switch `SFROM-TO`, and a generator `G` and its row."""
    if sum(len(getattr(case, table)) for table in COLUMNS) > MAX_ELEMENTS:
        raise InputError(f"{origin}: has more than the limit of {MAX_ELEMENTS:,} elements")
    return _Reader(case, origin).read()


def _records(matrix: Floats, columns: list[str]) -> Iterator[Record]:
    return (dict(zip(columns, row.tolist(), strict=False)) for row in matrix)


def _kilo(mega: float) -> float | None:
    return mega * 1e3 if math.isfinite(mega) else None


def _id(number: float) -> str:
    return f"{number:.15g}"


class _Reader:
    def __init__(self, case: Case, origin: str) -> None:
        self.case, self.draft = case, Draft(case.name, origin)
        self.buses = {bus["BUS_I"]: bus for bus in _records(case.bus, BUS)}

    def read(self) -> Reading:
        self._check_numbers()
        for bus in _records(self.case.bus, BUS):
            self._add_bus(bus)
        self._add_units()
        taken: set[str] = set()
        for branch in _records(self.case.branch, BRANCH):
            self._add_branch(unique(f"{_id(branch['F_BUS'])}-{_id(branch['T_BUS'])}", taken), branch)
        taken = set()
        for switch in _records(self.case.switch, SWITCH):
            self._add_switch(unique(f"S{_id(switch['F_BUS'])}-{_id(switch['T_BUS'])}", taken), switch)
        for number, unit in enumerate(_records(self.case.storage, [*STORAGE, "STATUS"]), 1):
            self._add_storage(f"storage {number}", unit)
        self.draft.shunts_to_loads(self.draft.tables["shunts"])
        for field in (*self.case.other_fields, *self.case.text_fields):
            if field in self.case.text_fields or field.partition(".")[0] in _NO_PART_OF_A_FLOW:
                self.draft.note("ignored", "fields that a power flow does not use", field)
            elif field == "dcline":
                self.draft.note("warning", "the DC lines are left out, as in MATPOWER without toggle_dcline")
            else:
                self.draft.note("warning", "fields that are not known, and not read", field, affects_plans=True)
        if self.case.per_phase:
            text = "a comment says that the powers are those of one phase; as in MATPOWER, so are the results"
            self.draft.note("warning", text)
        data, notes = self.draft.finish()
        return data, notes + assume_breakers(data)

    def _check_numbers(self) -> None:
        for table, columns in COLUMNS.items():
            for column, values in zip(columns, getattr(self.case, table).T, strict=False):
                wrong, problem = ~np.isfinite(values), "should be a finite number, not {}"
                if column in _MAY_BE_INFINITE:
                    wrong = np.isnan(values)
                elif column in ("GEN_BUS", "STORAGE_BUS", "F_BUS", "T_BUS"):
                    wrong, problem = ~np.isin(values, list(self.buses)), "unknown bus {}"
                elif column == "BUS_TYPE":
                    wrong, problem = ~np.isin(values, list(BUS_TYPES.values())), "should be 1, 2, 3 or 4, not {}"
                for row in np.flatnonzero(wrong).tolist():
                    self.draft.refuse(f"{table}, row {row + 1}", column, problem.format(_id(values[row])))
        self.draft.stop_if_refused()

    def _isolated(self, *numbers: float) -> bool:
        return any(self.buses[number]["BUS_TYPE"] == BUS_TYPES["NONE"] for number in numbers)

    def _kv(self, number: float) -> float:
        return self.buses[number]["BASE_KV"] or _KV_IF_NONE

    def _add_bus(self, bus: Record) -> None:
        name, draft = _id(bus["BUS_I"]), self.draft
        row = draft.add("buses", id=name, kv=self._kv(bus["BUS_I"]), area=_id(bus["BUS_AREA"]))
        row["in_service"] = not self._isolated(bus["BUS_I"])
        if not bus["BASE_KV"]:
            draft.note("assumed", f"buses with no base voltage are at {_KV_IF_NONE:g} kV", name)
        if 0 <= bus["VMIN"] < bus["VMAX"] < math.inf:
            row |= {"v_min_pu": bus["VMIN"], "v_max_pu": bus["VMAX"]}
        else:
            draft.note("assumed", "buses whose voltage limits leave no range have the network's limits", name)
        if bus["PD"] < 0:
            draft.add("generators", id=name, bus=name, p_kw=-bus["PD"] * 1e3, q_kvar=-bus["QD"] * 1e3)
            draft.note("assumed", "negative loads are generators, which trip when they lose supply", name)
        elif bus["PD"] or bus["QD"]:
            draft.add("loads", id=name, bus=name, p_kw=bus["PD"] * 1e3, q_kvar=bus["QD"] * 1e3)
        if bus["GS"] or bus["BS"]:
            draft.add("shunts", id=name, bus=name, p_kw=bus["GS"] * 1e3, q_kvar=bus["BS"] * 1e3)

    def _add_units(self) -> None:
        units = list(_records(self.case.gen, GEN))
        # Where units at one bus disagree, MATPOWER holds the voltage of the last.
        held = {unit["GEN_BUS"]: unit["VG"] for unit in units if unit["GEN_STATUS"] > 0}
        references = {number for number, bus in self.buses.items() if bus["BUS_TYPE"] == BUS_TYPES["REF"]}
        unfed = set(references)
        for index, unit in enumerate(units):
            name, number = f"G{index + 1}", unit["GEN_BUS"]
            shared: Row = {
                "id": name,
                "bus": _id(number),
                "v_pu": None if self.buses[number]["BUS_TYPE"] == BUS_TYPES["PQ"] else held.get(number, unit["VG"]),
                "in_service": unit["GEN_STATUS"] > 0,
                "p_min_kw": _kilo(unit["PMIN"]),
                "p_max_kw": _kilo(unit["PMAX"]),
                "q_min_kvar": _kilo(unit["QMIN"]),
                "q_max_kvar": _kilo(unit["QMAX"]),
                **self._cost(index, name),
            }
            if number in unfed and (shared["in_service"] or number not in held):
                unfed.remove(number)
                self.draft.add("sources", **shared, angle_deg=self.buses[number]["VA"])
            else:
                self.draft.add("generators", **shared, p_kw=unit["PG"] * 1e3, q_kvar=unit["QG"] * 1e3)
        for number in sorted(number for number in references if number not in held):
            self.draft.note("warning", "reference buses with no generator in service are not sources", _id(number))

    def _cost(self, index: int, name: str) -> dict[str, Any]:
        costs = self.case.gencost
        if index >= len(costs) or costs.shape[1] < 4:
            return {}
        if len(costs) > len(self.case.gen):
            self.draft.note("ignored", "costs of reactive power")
        model, _, _, count, *terms = costs[index].tolist()
        rising = terms[: int(count)][::-1] if count in range(len(terms) + 1) else None
        if model != 2 or rising is None or any(rising[3:]):
            self.draft.note("ignored", "costs that are not a polynomial of degree two or less", name)
            return {}
        return dict(zip(("cost_per_h", "cost_per_mwh", "cost_per_mw2h"), [*rising, 0.0, 0.0, 0.0], strict=False))

    def _add_switch(self, name: str, switch: Record) -> None:
        kva = _kilo(switch["THERMAL_RATING"])
        self.draft.add(
            "switches",
            id=name,
            from_bus=_id(switch["F_BUS"]),
            to_bus=_id(switch["T_BUS"]),
            normally_closed=bool(switch["STATE"]),
            remote=False,
            max_a=kva / (math.sqrt(3) * self._kv(switch["T_BUS"])) if kva else None,
            in_service=bool(switch["STATUS"]),
        )
        self.draft.note("assumed", "switches are manual, since the case does not say", name)

    def _add_storage(self, name: str, unit: Record) -> None:
        """PS and QS are what it draws."""
        power = {"p_kw": -unit["PS"] * 1e3, "q_kvar": -unit["QS"] * 1e3, "in_service": bool(unit.get("STATUS", 1))}
        self.draft.add("generators", id=name, bus=_id(unit["STORAGE_BUS"]), kind="storage", **power)
        self.draft.note("assumed", "storage holds the power that the case gives, with no losses", name)

    def _add_branch(self, name: str, branch: Record) -> None:
        kv, base_mva = self._kv(branch["T_BUS"]), self.case.base_mva
        shared: Row = {
            "id": name,
            "from_bus": _id(branch["F_BUS"]),
            "to_bus": _id(branch["T_BUS"]),
            "r_ohm": branch["BR_R"] * kv * kv / base_mva,
            "x_ohm": branch["BR_X"] * kv * kv / base_mva,
            "b_us": branch["BR_B"] * base_mva / kv / kv * 1e6,
            "in_service": bool(branch["BR_STATUS"]) and not self._isolated(branch["F_BUS"], branch["T_BUS"]),
        }
        rating = _kilo(branch["RATE_A"]) or None
        emergency = _kilo(branch["RATE_C"]) if rating and branch["RATE_C"] > branch["RATE_A"] else None
        # The equivalents of three-winding transformers can have a negative resistance, which no line has.
        if branch["TAP"] or branch["SHIFT"] or kv != self._kv(branch["F_BUS"]) or branch["BR_R"] < 0:
            ratio = {"ratio": branch["TAP"] or 1.0, "shift_deg": branch["SHIFT"]}
            self.draft.add("transformers", **shared, **ratio, rating_kva=rating, emergency_kva=emergency)
        else:
            max_a, emergency_a = (kva and kva / (math.sqrt(3) * kv) for kva in (rating, emergency))
            self.draft.add("lines", **shared, max_a=max_a, emergency_a=emergency_a)
