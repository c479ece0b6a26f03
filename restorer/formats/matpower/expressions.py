"""The arithmetic that case files use, on matrices of numbers. Nothing else of MATLAB is understood."""

import math
import re
from collections.abc import Callable
from typing import NoReturn

import numpy as np

from restorer.arrays import Floats, Ints
from restorer.errors import InputError
from restorer.input_limits import MAX_NESTING, MAX_VALUES

NAME = r"[A-Za-z]\w*+(?:\.[A-Za-z]\w*+)*+"
_NUMBER = r"(?:\d++(?:\.(?![*/^]|\.\.)\d*+)?|\.\d++)(?:[eE][+-]?\d++)?"
_BLANK = re.compile(r"(?:[^\S\n]++|[%#].*+|\.\.\..*+\n?)*+")
_PLAIN_ROW = re.compile(r"[-+\d.eE \t,]{1,10000}+(?=[;\n%\]])")
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    name: getattr(np, name) for name in ("sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "abs", "exp", "log")
}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_CONSTANTS = {"pi": math.pi, "Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan, "true": 1, "false": 0}
# In values. Each token and each computed value is paid for, so no file can take long or fill the memory.
_ALLOWANCE = 4 * MAX_VALUES
_TOKEN_COST = 25


def scalar(value: float) -> Floats:
    return np.full((1, 1), value, np.float64)


class Expressions:
    """A position in a text, and the variables that have been set up to there."""

    def __init__(self, text: str, origin: str) -> None:
        self.text, self.origin, self.position = text, origin, 0
        self.variables = {name: scalar(value) for name, value in _CONSTANTS.items()}
        self._spent = self._depth = 0
        self._in_matrix = False
        self._end: int | None = None

    def refuse(self, problem: str) -> NoReturn:
        start = self.text.rfind("\n", 0, self.position) + 1
        line, source = self.text.count("\n", 0, start) + 1, self.text[start : start + 80].partition("\n")[0]
        raise InputError(f"{self.origin}: line {line}: {problem}: {' '.join(source.split())!r}")

    def spend(self, values: int) -> None:
        self._spent += values
        if self._spent > _ALLOWANCE or values > MAX_VALUES:
            self.refuse(f"is past the limit of {MAX_VALUES:,} values, or of the arithmetic on them")

    def take(self, pattern: str) -> str:
        """The next token if it matches, and otherwise nothing."""
        blank = _BLANK.match(self.text, self.position)
        found = re.compile(pattern).match(self.text, blank.end() if blank else self.position)
        if not found:
            return ""
        self.spend(_TOKEN_COST)
        self.position = found.end()
        return found[0]

    def expect(self, pattern: str, what: str) -> str:
        return self.take(pattern) or self.refuse(f"cannot be read without running it ({what} was expected)")

    def value(self) -> Floats:
        first = self._sum()
        if not self.take(":"):
            return first
        last = self._sum()
        if first.size != 1 or last.size != 1 or not np.isfinite(last - first):
            self.refuse("a range needs two numbers")
        self.spend(max(int(last.item() - first.item()), 0))
        return first + np.arange(max(math.floor(last.item() - first.item()) + 1, 0))

    def subscripts(self, matrix: Floats) -> tuple[Ints, Ints]:
        """What follows the opening bracket of `matrix(rows, columns)`."""
        rows = self._subscript(matrix.shape[0])
        self.expect(",", "a row and a column")
        columns = self._subscript(matrix.shape[1])
        self.expect(r"\)", "a closing bracket")
        self.spend(rows.size * columns.size)
        return rows[:, None], columns

    def _subscript(self, count: int) -> Ints:
        if self.take(":"):
            return np.arange(count)
        outer, self._end = self._end, count
        places = self._nested(self.value).ravel()
        self._end = outer
        if not np.all((places >= 1) & (places <= count) & (places == np.floor(places))):
            self.refuse("an index lies outside the matrix")
        return places.astype(np.int64) - 1

    def _nested(self, read: Callable[[], Floats], in_matrix: bool = False) -> Floats:
        self._depth += 1
        if self._depth > MAX_NESTING:
            self.refuse(f"is nested deeper than the limit of {MAX_NESTING} levels")
        outer, self._in_matrix = self._in_matrix, in_matrix
        result = read()
        self._in_matrix, self._depth = outer, self._depth - 1
        return result

    def _sum(self) -> Floats:
        result = self._product()
        # In a matrix, `a -b` is two numbers, while `a - b` and `a-b` are one.
        while sign := self.take(r"(?<!\s)[-+]|[-+](?=\s)" if self._in_matrix else "[-+]"):
            result = self._apply(sign, result, self._product())
        return result

    def _product(self) -> Floats:
        result = self._signed(self._power)
        while operator := self.take(r"\.?[*/]"):
            result = self._apply(operator, result, self._signed(self._power))
        return result

    def _signed(self, read: Callable[[], Floats]) -> Floats:
        return self._apply("-", scalar(0), read()) if self.take("[-+]++").count("-") % 2 else read()

    def _power(self) -> Floats:
        result = self._operand()
        while operator := self.take(r"\.?\^"):
            result = self._apply(operator, result, self._signed(self._operand))
        return result

    def _apply(self, operator: str, a: Floats, b: Floats) -> Floats:
        by_element = {"*": 1 in (a.size, b.size), "/": b.size == 1, "^": a.size == b.size == 1}.get(operator, True)
        if not by_element or (a.shape != b.shape and 1 not in (a.size, b.size)):
            self.refuse(f"'{operator}' between matrices of these shapes is not supported")
        self.spend(max(a.size, b.size))
        return np.asarray(_OPERATORS[operator[-1]](a, b))

    def _operand(self) -> Floats:
        if number := self.take(_NUMBER + r"(?!\w|\.\d)"):
            return scalar(float(number))
        if self.take(r"\["):
            return self._nested(self._matrix, in_matrix=True)
        if self.take(r"\("):
            return self._bracketed()
        name = self.expect(NAME, "a number")
        if name == "end" and self._end is not None:
            return scalar(self._end)
        called = self.take(r"(?<!\s)\(" if self._in_matrix else r"\(")
        if name in self.variables:
            return self.variables[name][self.subscripts(self.variables[name])] if called else self.variables[name]
        if not called or name not in _FUNCTIONS:
            self.refuse(f"cannot be read without running it ({name!r:.40} is not known)")
        argument = self._bracketed()
        self.spend(argument.size)
        return _FUNCTIONS[name](argument)

    def _bracketed(self) -> Floats:
        result = self._nested(self.value)
        self.expect(r"\)", "a closing bracket")
        return result

    def _matrix(self) -> Floats:
        rows: list[list[float]] = []
        while not self.take(r"\]"):
            if self.take(r"[;\n]\s*+"):
                continue
            rows.append(self._plain_row() or self._row())
            if not rows[-1] or len(rows[-1]) != len(rows[0]):
                self.refuse(f"this row has {len(rows[-1])} numbers where the first has {len(rows[0])}")
            if len(rows) * len(rows[0]) > MAX_VALUES:
                self.spend(len(rows) * len(rows[0]))
        return np.array(rows, np.float64).reshape(len(rows), -1 if rows else 0)

    def _plain_row(self) -> list[float]:
        """The quick way through the usual row, which holds numbers alone."""
        found = _PLAIN_ROW.match(self.text, self.position)
        try:
            row = [float(word) for word in found[0].replace(",", " ").split()] if found else []
        except ValueError:
            return []
        if found and row:
            self.spend(len(row))
            self.position = found.end()
        return row

    def _row(self) -> list[float]:
        row: list[float] = []
        while True:
            part = self.value()
            if part.shape[0] > 1:
                self.refuse("a matrix inside a matrix is not supported")
            self.spend(4 * part.size)  # a float in a list takes four times the memory of one in an array
            row += part.ravel().tolist()
            self.take(",")
            if ending := self.take(r"[;\n\]]"):
                self.position -= len(ending)
                return row
