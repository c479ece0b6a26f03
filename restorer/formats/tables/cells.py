"""What one cell means: a number in any country's spelling, a yes or no, or text."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

_YES = {"yes", "y", "true", "t", "1", "1.0", "1,0", "ja", "wahr", "oui", "vrai", "sí", "verdadero"}
_NO = {"no", "n", "false", "f", "0", "0.0", "0,0", "nein", "falsch", "non", "faux", "falso"}
_SPACED_GROUPS = re.compile(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_PLAIN = re.compile(r"[+-]?(?:\d++([.,])?\d*+|([.,])\d++)(?:[eE][+-]?\d++)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*+(?:(?!\1)[.,]\d*+)?")


@dataclass(frozen=True)
class Spelling:
    """The marks that some numbers show beyond doubt. They settle whether 1,234 is about one or about a thousand."""

    decimal: frozenset[str] = frozenset()
    thousands: frozenset[str] = frozenset()

    @classmethod
    def shown_by(cls, cells: Iterable[object]) -> "Spelling":
        decimal, thousands = set(), set()
        for text in {_tidy(cell) for cell in cells if isinstance(cell, str)}:
            if _EITHER_WAY.fullmatch(text):
                continue
            if plain := _PLAIN.fullmatch(text):
                decimal.add(plain[1] or plain[2])
            elif grouped := _GROUPED.fullmatch(text):
                thousands.add(grouped[1])
                decimal.add("," if grouped[1] == "." else ".")
        return cls(frozenset(decimal - {None}), frozenset(thousands))


def _tidy(text: str) -> str:
    return _SPACED_GROUPS.sub("", as_text(text).replace("\u2212", "-"))


def as_number(cell: object, spelling: Spelling) -> float:
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return cell
    text = _tidy(str(cell))
    if either := _EITHER_WAY.fullmatch(text):
        mark = either[1]
        if len(spelling.decimal) == 1 and mark in spelling.thousands:
            return float(text.replace(mark, ""))
        if spelling.decimal != {mark}:
            raise ValueError(f"{text} is ambiguous: write {text.replace(mark, '')} or {text}0")
    if _PLAIN.fullmatch(text):
        return float(text.replace(",", "."))
    if grouped := _GROUPED.fullmatch(text):
        return float(text.replace(grouped[1], "").replace(",", "."))
    raise ValueError(f"should be a number, not {text!r:.60}")


def as_flag(cell: object) -> bool:
    word = str(cell).strip().casefold()
    if word not in _YES and word not in _NO:
        raise ValueError(f"should be yes or no, not {word!r:.60}")
    return word in _YES


def as_text(cell: object) -> str:
    """Takes back `guarded`, and the ="007" by which people keep a number as text."""
    if isinstance(cell, int | float):
        return str(cell).removesuffix(".0")
    if not isinstance(cell, str):
        raise ValueError(f"holds a date or time ({cell}); format the column as text and type the value again")
    if cell.startswith("'") and _needs_guard(cell):
        return cell[1:]
    text = cell.strip()
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def guarded(text: str) -> str:
    """Text with an apostrophe before it, where a spreadsheet would run it as a formula or a reader would trim it."""
    return f"'{text}" if _needs_guard(text) else text


def _needs_guard(text: str) -> bool:
    bare = text.lstrip("'")
    return bare.startswith(("=", "+", "-", "@")) or bare != bare.strip()
