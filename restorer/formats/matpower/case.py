"""From the statements of a case file to its matrices."""

import re
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from restorer.arrays import Floats
from restorer.errors import InputError, import_extra
from restorer.formats.matpower.expressions import NAME, Expressions, scalar
from restorer.formats.text import read_text

# The names of the columns, in order.
BUS = "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN".split()  # noqa: SIM905
GEN = "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN".split()  # noqa: SIM905
BRANCH = "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS".split()  # noqa: SIM905
# PowerModels' extensions of the format.
SWITCH = "F_BUS T_BUS PSW QSW STATE THERMAL_RATING STATUS".split()  # noqa: SIM905
STORAGE = (  # noqa: SIM905
    "STORAGE_BUS PS QS ENERGY ENERGY_RATING CHARGE_RATING DISCHARGE_RATING CHARGE_EFFICIENCY DISCHARGE_EFFICIENCY "
    "THERMAL_RATING QMIN QMAX R X P_LOSS Q_LOSS"
).split()
COLUMNS = {"bus": BUS, "gen": GEN, "branch": BRANCH, "switch": SWITCH, "storage": STORAGE}
BUS_TYPES = {"PQ": 1, "PV": 2, "REF": 3, "NONE": 4}

# What MATPOWER's index functions return, in their order, which is not always that of the columns.
_INDEXES = {
    "idx_bus": [*range(1, 5), *range(1, 18)],
    "idx_gen": [*range(1, 11), *range(22, 26), *range(11, 22)],
    "idx_brch": [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    "idx_cost": [1, 2, *range(1, 6)],
}
_RETURNED_BY_VERSION_1 = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
_TEXT = r"""'(?:[^'\n]++|'')*+'|"[^"\n]*+\""""
_OPENS_A_BLOCK = ("if", "else", "elseif", "for", "parfor", "while", "switch", "try")
_BLOCK_MARK = re.compile(r"^[^\S\n]*+%([{}])[^\S\n]*+$", re.MULTILINE)


@dataclass(frozen=True)
class Case:
    """The matrices as MATPOWER's `loadcase` would give them, after any conversion of units."""

    name: str
    base_mva: float
    bus: Floats
    gen: Floats
    branch: Floats
    gencost: Floats  # with no rows if the case has none
    switch: Floats
    storage: Floats
    other_fields: tuple[str, ...] = ()  # that hold numbers
    text_fields: tuple[str, ...] = ()
    per_phase: bool = False  # a comment says that its powers are those of one phase


def case_path(name: str) -> Path:
    """A case that comes with the `matpower` package."""
    package = Path(str(import_extra("matpower", "matpower").__file__)).parent
    cases = {path.stem: path for path in package.glob("data/case*.m")}
    if name.removesuffix(".m") not in cases:
        near = ", ".join(get_close_matches(name, cases)) or "case33bw"
        raise InputError(f"matpower:{name}: MATPOWER has no case of that name; try {near}")
    return cases[name.removesuffix(".m")]


def read_case(path: Path) -> Case:
    return parse_case(read_text(path), path.stem, str(path))


def parse_case(text: str, name: str, origin: str) -> Case:
    script = _Script(_without_block_comments(text), origin)
    with np.errstate(all="ignore"):
        fields = script.fields()
    if missing := [field for field in ("baseMVA", "bus", "gen", "branch") if field not in fields]:
        raise InputError(f"{origin}: is not a MATPOWER case: it does not set {', '.join(missing)}")
    base = fields.pop("baseMVA")
    if base.size != 1 or not 0 < base.item() < np.inf:
        raise InputError(f"{origin}: baseMVA: should be one positive number")
    for field, columns in COLUMNS.items():
        if field in fields and fields[field].size and fields[field].shape[1] < len(columns):
            raise InputError(f"{origin}: {field}: has {fields[field].shape[1]} columns, and needs {len(columns)}")
    bus, gen, branch, switch, storage, gencost = [fields.pop(name, np.zeros((0, 0))) for name in (*COLUMNS, "gencost")]
    fields.pop("version", None)
    others = tuple(field for field, value in fields.items() if value.size)
    texts = tuple(field for field in fields if field not in others)
    per_phase = bool(re.search(r"single-phase (MW|kW|MVA)", text))
    return Case(name, base.item(), bus, gen, branch, gencost, switch, storage, others, texts, per_phase)


def _without_block_comments(text: str) -> str:
    """Keeps their line feeds, for the line numbers in errors."""
    kept, start, depth = [], 0, 0
    for mark in _BLOCK_MARK.finditer(text):
        if mark[1] == "{":
            if not depth:
                kept.append(text[start : mark.start()])
                start = mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if not depth:
                kept.append("\n" * text.count("\n", start, mark.end()))
                start = mark.end()
    return "".join(kept) + ("" if depth else text[start:]) + "\n\n"


class _Script(Expressions):
    def fields(self) -> dict[str, Floats]:
        """The fields of the struct that the file returns. Those that hold text are empty."""
        while self.take(r"\n\s*+"):
            pass
        prefix = "mpc."
        if self.take(r"function\b"):
            # Version 1 of the format returns its matrices one by one.
            prefix = "" if self.take(r"\[[^\]\n]*,[^\]\n]*+\]") else self.expect(r"\[?\w+", "a name").lstrip("[") + "."
            self.take(".*")
        while self.position < len(self.text) and not self.take(r"return\b|function\b"):
            if not self.take(r"[;,\n]\s*+|end(?:function|if)?\b"):
                self._statement()
                self.expect(r"[;,\n]", "the end of the statement")
        if not prefix:
            return {name: value for name, value in self.variables.items() if name in _RETURNED_BY_VERSION_1}
        return {name.removeprefix(prefix): value for name, value in self.variables.items() if name.startswith(prefix)}

    def _statement(self) -> None:
        if self.take(r"\["):
            self._name_columns()
        elif self.take(r"define_constants\b"):
            numbers = {name: number for names in (BUS, GEN, BRANCH) for number, name in enumerate(names, 1)}
            self.variables |= {name: scalar(number) for name, number in (numbers | BUS_TYPES).items()}
        elif self.take(r"if\b"):
            condition = self.value()
            self.expect(r"[;,\n]", "a plain condition")
            self.position -= 1
            if not (condition.size and condition.all()):
                self._skip_block()
        else:
            self._assign(self.expect(NAME, "an assignment"))

    def _name_columns(self) -> None:
        names = []
        while not self.take(r"\]"):
            names.append(self.expect(r"\w+|~", "a name"))
            self.take(",")
        self.expect("=", "an assignment")
        function = self.expect("|".join(_INDEXES), " or ".join(_INDEXES))
        self.take(r"\(\)")
        self.variables |= {name: scalar(number) for name, number in zip(names, _INDEXES[function], strict=False)}

    def _skip_block(self) -> None:
        depth = 0  # inside brackets, `end` is an index
        while depth or not self.take(r"end(?:if)?\b"):
            token = self.take(rf"(?<![\w.')\]}}])(?:{_TEXT})|{NAME}|[-+\d\s,;]++|.")
            if not token or token in _OPENS_A_BLOCK:
                self.refuse("cannot be read without running it (only a plain if ... end is understood)")
            depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))

    def _assign(self, name: str) -> None:
        if name in self.variables and self.take(r"\("):
            matrix = self.variables[name].copy()  # another variable may be the same array
            self.spend(matrix.size)
            rows, columns = self.subscripts(matrix)
            self.expect("=", "an assignment")
            value = self.value()
            if value.size != 1 and value.squeeze().shape != matrix[rows, columns].squeeze().shape:
                self.refuse("the two sides differ in shape")
            matrix[rows, columns] = value.item() if value.size == 1 else value.reshape(rows.size, columns.size)
            self.variables[name] = matrix
            return
        self.expect("=", "an assignment")
        is_text = self.take(_TEXT) or self.take(rf"\{{(?:{_TEXT}|%.*+|[^}}'\"%]++)*+\}}")
        self.variables[name] = np.zeros((0, 0)) if is_text else self.value()
