"""The table `profiles`: a column for each, beside a column of times, or a row for each, as in the network file."""

import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, time, timedelta, tzinfo
from itertools import zip_longest

from restorer.errors import Finding, FindingsError, InputError
from restorer.formats.draft import Row
from restorer.formats.tables.cells import Spelling, as_number, as_text
from restorer.formats.tables.sheet import Sheet, blank, plain
from restorer.network.clock import instant, time_zone
from restorer.network.model import Profile

_REACTIVE = ":q"  # after a profile's id, heads its factors on reactive power
_SETTINGS = {"stepminutes": "step_minutes", "start": "start"}
_TIME_OF_DAY = re.compile(r"(\d{1,2})(?::([0-5]\d)(?::([0-5]\d))?)?")
_DAY_FIRST = re.compile(r"(\d\d)\.(\d\d)\.(\d{4})")
_DAY_MINUTES = 24 * 60

_Rows = dict[int, Sequence[object]]


class _Problem(Exception):
    """The arguments are the row, the column and the problem."""


def read_profiles(sheet: Sheet, zone_name: str, origin: str) -> list[Row]:
    rows = dict(sheet.rows)
    if not rows:
        return []
    header = list(rows.pop(top := min(rows)))
    while blank(header[-1]):
        header.pop()
    try:
        zone = time_zone(zone_name)
    except InputError:
        zone = UTC  # the checks name it
    try:
        names = ["" if blank(cell) else _text(cell, top, "") for cell in header]
        if {"id", "factors"} <= set(map(plain, names)):
            return [_by_row(names, number, row, sheet.separator) for number, row in rows.items()]
        return _by_column(names, top, rows, zone, sheet.separator)
    except _Problem as error:
        number, column, problem = error.args
        place = f"{sheet.name}, row {number}"
        raise FindingsError(origin, [Finding(place, column and f"column {column:.60}", problem)]) from None


def profile_grid(profiles: Sequence[Profile]) -> list[list[object]]:
    columns: list[list[object]] = [["time", *_SETTINGS.values()]]
    for profile in profiles:
        settings = profile.step_minutes, profile.start and profile.start.isoformat()
        columns.append([profile.id, *settings, *profile.factors])
        if profile.q_factors:
            columns.append([profile.id + _REACTIVE, *settings, *profile.q_factors])
    return [list(row) for row in zip_longest(*columns)] if profiles else [["time"]]


def _by_row(names: list[str], number: int, cells: Sequence[object], separator: str) -> Row:
    """Factors stand in one cell with spaces between, or run on to the end of the row."""
    fields = {plain(field): field for field in Profile.model_fields}
    row: Row = {}
    for position, name in enumerate(names):
        if (field := fields.get(plain(name))) is None:
            raise _Problem(number, name, f"is not known; the columns are {', '.join(fields.values())}")
        own = [c for c in cells[position : None if position == len(names) - 1 else position + 1] if not blank(c)]
        if own and field.endswith("factors"):
            words = [word.rstrip(",") for cell in own for word in re.findall(r"[^\s;|\[\]]+", str(cell))]
            row[field] = [_number(word, _spelling(words, separator), number, name) for word in words]
        elif len(own) > 1:
            raise _Problem(number, "", "has more cells than its header; is a separator out of place?")
        elif own:
            row[field] = _setting(field, own[0], _spelling(own, separator), number, name)
    return row


def _by_column(names: list[str], top: int, rows: _Rows, zone: tzinfo, separator: str) -> list[Row]:
    for number, row in rows.items():
        if not all(map(blank, row[len(names) :])):
            raise _Problem(number, "", "has more cells than its header; is a decimal comma not in quotes?")
    labels = {number: _SETTINGS.get(plain(row[0])) for number, row in list(rows.items())[: len(_SETTINGS)]}
    settings = {field: (number, rows.pop(number)) for number, field in labels.items() if field}
    timing = {} if "step_minutes" in settings or len(names) < 2 else _timing(rows, names[0], top, zone)
    spelling = _spelling([cell for row in rows.values() for cell in row[1:]], separator)
    profiles: dict[str, Row] = {}
    for position, name in enumerate(names[1:], 1):
        if not name or name in names[1:position]:
            raise _Problem(top, name or str(position + 1), "needs the id of a profile that no other column has")
        reactive = name.endswith(_REACTIVE) and name.removesuffix(_REACTIVE) in names[1:]
        profile = profiles.setdefault(own := name.removesuffix(_REACTIVE * reactive), {"id": own, **timing})
        factors = list(_column(rows, position, name, spelling, may_end_early=not timing))
        profile["q_factors" if reactive else "factors"] = factors
        for field, (number, cells) in () if reactive else settings.items():
            if position < len(cells) and not blank(cells[position]):
                profile[field] = _setting(field, cells[position], spelling, number, name)
    return list(profiles.values())


def _column(rows: _Rows, position: int, name: str, spelling: Spelling, *, may_end_early: bool) -> Iterator[float]:
    gap = None
    for number, row in rows.items():
        if position >= len(row) or blank(row[position]):
            gap = gap or number
        elif gap:
            break
        else:
            yield _number(row[position], spelling, number, name)
    else:
        gap = None if may_end_early else gap
    if gap:
        raise _Problem(gap, name, "is empty; a profile needs a factor for every step")


def _timing(rows: _Rows, name: str, top: int, zone: tzinfo) -> Row:
    """From a column of evenly spaced times, at which the steps begin."""
    times = {number: _when(row[0], number, name) for number, row in rows.items()}
    if len(times) < 2:
        raise _Problem(top, name, "needs two times or more below it, or a row step_minutes")
    (top, first), *later = times.items()
    if not isinstance(first, datetime):
        step_minutes = _DAY_MINUTES / len(times)
        for steps, (number, minutes) in enumerate(times.items()):
            if isinstance(minutes, datetime) or abs(minutes - steps * step_minutes) > 0.01:
                due = str(timedelta(minutes=steps * step_minutes))
                raise _Problem(number, name, f"should be {due}: {len(times)} steps must fill a day from midnight")
        return {"step_minutes": step_minutes}
    try:
        start_s, step_s = instant(first, zone), None
    except InputError as error:
        raise _Problem(top, name, str(error)) from None
    for steps, (number, when) in enumerate(later, 1):
        if not isinstance(when, datetime):
            raise _Problem(number, name, "should have a date, as the rows above have")
        either_s = [when.replace(tzinfo=when.tzinfo or zone, fold=fold).timestamp() - start_s for fold in (0, 1)]
        step_s = step_s or either_s[0]
        if step_s <= 0 or min(abs(after_s - steps * step_s) for after_s in either_s) > 0.5:
            due = datetime.fromtimestamp(start_s + steps * abs(step_s or 60), when.tzinfo or zone).isoformat()
            raise _Problem(number, name, f"should be {due}: times must rise in even steps, by the clock of {zone}")
    return {"step_minutes": (step_s or 0) / 60, "start": first}


def _when(cell: object, number: int, name: str) -> datetime | float:
    """A date and time, or minutes since midnight. A bare number is an hour."""
    if isinstance(cell, time):
        return cell.hour * 60 + cell.minute + cell.second / 60
    if isinstance(cell, timedelta):
        return cell.total_seconds() / 60
    text = str(cell).strip()
    if parts := _TIME_OF_DAY.fullmatch(text.removesuffix(".0")):
        hours, minutes, seconds = (int(part or 0) for part in parts.groups())
        return hours * 60 + minutes + seconds / 60
    try:
        when = datetime.fromisoformat(_DAY_FIRST.sub(r"\3-\2-\1", text.upper()))
    except ValueError:
        when = datetime.min
    if not 1900 <= when.year <= 2200:
        raise _Problem(number, name, f"should be a time such as 18:00 or 2027-01-15 18:00, not {text!r:.60}")
    return when


def _setting(field: str, cell: object, spelling: Spelling, number: int, name: str) -> object:
    if field == "step_minutes":
        return _number(cell, spelling, number, name)
    return _when(cell, number, name) if field == "start" else _text(cell, number, name)


def _spelling(cells: Sequence[object], separator: str) -> Spelling:
    shown = Spelling.shown_by(cells)
    return shown if shown.decimal else Spelling(frozenset("," if separator == ";" else "."))


def _number(cell: object, spelling: Spelling, number: int, name: str) -> float:
    try:
        return as_number(cell, spelling)
    except ValueError as error:
        raise _Problem(number, name, str(error)) from None


def _text(cell: object, number: int, name: str) -> str:
    try:
        return as_text(cell)
    except ValueError as error:
        raise _Problem(number, name, str(error)) from None
