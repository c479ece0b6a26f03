"""Local time. An instant is seconds since 1970, which no change of the clock disturbs."""

import difflib
from datetime import UTC, datetime, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from restorer.errors import InputError

HOUR_S = 3600.0
DAY_S = 24 * HOUR_S


def time_zone(name: str) -> tzinfo:
    try:
        return UTC if name == "UTC" else ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        near = difflib.get_close_matches(name.title(), available_timezones(), n=1) or ["Europe/Berlin"]
        raise InputError(f"{name!r:.60} is no time zone; write a name such as {near[0]}") from None


def instant(time: datetime, zone: tzinfo) -> float:
    """A time with no offset is local. One that the clock skips, or shows twice, is refused."""
    if time.utcoffset() is not None:
        return time.timestamp()
    first, second = (time.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
    if first.timestamp() > second.timestamp():
        raise InputError(f"{time.isoformat()} does not exist in {zone}: the clock is put forward then")
    if first.timestamp() < second.timestamp():
        raise InputError(f"{time.isoformat()} comes twice in {zone}: write {first.isoformat()} or {second.isoformat()}")
    return first.timestamp()


def local(at_s: float, zone: tzinfo) -> datetime:
    return datetime.fromtimestamp(at_s, zone)


def offset_s(at_s: float, zone: tzinfo) -> float:
    """How far the local clock is ahead of UTC."""
    offset = local(at_s, zone).utcoffset()
    return offset.total_seconds() if offset else 0.0


def steady_until(at_s: float, zone: tzinfo) -> float:
    """The next local midnight, or the next change of the clock if that comes first."""
    offset = offset_s(at_s, zone)
    before, after = int(at_s // 1), int(((at_s + offset) // DAY_S + 1) * DAY_S - offset)
    if offset_s(after, zone) != offset:
        while after - before > 1:
            middle = (before + after) // 2
            before, after = (middle, after) if offset_s(middle, zone) == offset else (before, middle)
    return float(after)
