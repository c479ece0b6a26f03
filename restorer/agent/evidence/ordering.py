"""Whether a report is news. Reports come late and twice, and the clocks that stamp them can be wrong."""

from dataclasses import dataclass, replace
from typing import Literal

Verdict = Literal["fresh", "stale", "doubtful"]

_UNSET_BEFORE = 978_307_200.0  # 2001. A clock that has lost its setting starts in 1970, 1980 or 2000.
JITTER_S = 1.0  # also covers stamps in whole seconds
_JUMP_S = 60.0  # a larger step may be a change of the clock
_LONGEST_DELAY_S = 600.0
_REMEMBERED = 6


@dataclass(frozen=True)
class Stamp:
    """The last report taken on one subject."""

    time: float  # by its sender's clock
    arrived: float
    content: str
    recent: tuple[tuple[float, str], ...] = ()  # time and content of the last few, to know them again
    stray: tuple[float, float, str] | None = None  # time, arrival and content of a doubtful report since


def believed(time: float | None, now: float) -> float:
    """When something happened, by the agent's clock."""
    return time if time is not None and now - _LONGEST_DELAY_S <= time <= now else now


def admit(last: Stamp | None, time: float | None, content: str, now: float) -> tuple[Verdict, Stamp]:
    """Judge a report, and give the stamp to keep.

    A doubtful report is either very late or from a clock that was set back. It is not taken, but a second that says
    the same by the same clock is.
    """
    if last is not None and time is not None:
        if (time, content) in last.recent:
            return "stale", last
        if not (_is_later(last, time, now) or _repeats_stray(last, time, content, now)):
            if last.time - time > _JUMP_S or last.time > last.arrived + JITTER_S:
                return "doubtful", replace(last, stray=(time, now, content))
            return "stale", last
    recent = last.recent if last else ()
    if time is None:
        return "fresh", Stamp(now, now, content, recent)
    return "fresh", Stamp(time, now, content, (*recent[1 - _REMEMBERED :], (time, content)))


def _is_wrong(time: float, arrived: float) -> bool:
    return time < _UNSET_BEFORE or time > arrived + _JUMP_S


def _is_later(last: Stamp, time: float, now: float) -> bool:
    wrong, was_wrong = _is_wrong(time, now), _is_wrong(last.time, last.arrived)
    jumped = abs((time - now) - (last.time - last.arrived)) > _JUMP_S
    if jumped and wrong != was_wrong:
        return wrong or time >= last.arrived - JITTER_S
    if jumped and wrong and (time < _UNSET_BEFORE) != (last.time < _UNSET_BEFORE):
        return True
    was_stamped = (last.time, last.content) in last.recent
    return time >= last.time - (0 if was_stamped else JITTER_S)


def _repeats_stray(last: Stamp, time: float, content: str, now: float) -> bool:
    if last.stray is None:
        return False
    stray_time, stray_arrived, stray_content = last.stray
    same_clock = abs((time - now) - (stray_time - stray_arrived)) <= 2 * JITTER_S
    return content == stray_content and time > stray_time and same_clock
