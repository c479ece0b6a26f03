"""The life of an alarm, after ISA-18.2: raised, acknowledged, returned to normal, shelved.

One list serves every page of a console. It is not stored: after a restart, all that still stands is raised again.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any, Literal

from restorer.errors import InputError
from restorer.wire.messages import moment

Priority = Literal["high", "medium", "low"]
PRIORITIES: tuple[Priority, ...] = ("high", "medium", "low")
LONGEST_SHELF_MINUTES = 12 * 60
_CHATTER_S = 60.0  # a condition that comes back this soon is the same alarm, and keeps its acknowledgement
_FLOOD_ALARMS, _FLOOD_ENDS_UNDER, _FLOOD_S = 10, 5, 600.0
_MOST_OF_A_KIND = 3  # more share one row
_MOST_RETURNED = 200


@dataclass(frozen=True)
class Condition:
    """Something abnormal that an operator has to answer."""

    kind: str  # in the plural, as a row of several reads: "outages"
    subject: str
    priority: Priority
    text: str
    response: str  # what to do about it
    target: tuple[str, str] | None = None  # the kind and id of what the page should show
    delay_s: float = 0.0  # how long it must stand before it is raised

    @property
    def key(self) -> str:
        return f"{self.kind}/{self.subject}"


@dataclass
class _Alarm:
    condition: Condition
    raised: float
    number: int  # differs for each annunciation, so that nobody acknowledges what they have not seen
    returned: float | None = None
    acknowledged_by: str | None = None
    shelf: tuple[float, str, str] | None = None  # until when, by whom and why


class Alarms:
    def __init__(self) -> None:
        self._alarms: dict[str, _Alarm] = {}
        self._first_seen: dict[str, float] = {}
        self._raised_at: list[float] = []
        self._count, self._flood = 0, False

    def update(self, conditions: Iterable[Condition], now: float) -> None:
        standing = {condition.key: condition for condition in conditions}
        self._first_seen = {key: self._first_seen.get(key, now) for key in standing}
        for key, condition in standing.items():
            alarm = self._alarms.get(key)
            if alarm and PRIORITIES.index(condition.priority) >= PRIORITIES.index(alarm.condition.priority):
                if alarm.returned is not None and now - alarm.returned > _CHATTER_S and not alarm.shelf:
                    self._raise(condition, now)
                else:
                    alarm.condition, alarm.returned = condition, None
            elif now - self._first_seen[key] >= condition.delay_s:
                self._raise(condition, now)
        for key, alarm in list(self._alarms.items()):
            if key not in standing and alarm.returned is None:
                alarm.returned = now
            if alarm.shelf and now >= alarm.shelf[0]:
                self._unshelve(alarm, now)
            if alarm.acknowledged_by and not alarm.shelf and now - (alarm.returned or now) > _CHATTER_S:
                del self._alarms[key]
        returned = sorted((alarm.returned, key) for key, alarm in self._alarms.items() if alarm.returned)
        for _, key in returned[:-_MOST_RETURNED]:
            del self._alarms[key]
        self._raised_at = [time for time in self._raised_at if time > now - _FLOOD_S]
        self._flood = len(self._raised_at) >= (_FLOOD_ENDS_UNDER if self._flood else _FLOOD_ALARMS + 1)

    def acknowledge(self, numbers: Collection[int], by: str) -> list[Condition]:
        chosen = [alarm for alarm in self._chosen(numbers) if not alarm.acknowledged_by]
        for alarm in chosen:
            alarm.acknowledged_by = by
        return [alarm.condition for alarm in chosen]

    def shelve(self, numbers: Collection[int], by: str, reason: str, until: float) -> list[Condition]:
        chosen = self._chosen(numbers)
        if any(alarm.condition.priority == "high" for alarm in chosen):
            raise InputError("An alarm of high priority cannot be shelved.")
        for alarm in chosen:
            alarm.shelf = until, by, reason
        return [alarm.condition for alarm in chosen]

    def unshelve(self, numbers: Collection[int], now: float) -> list[Condition]:
        chosen = [alarm for alarm in self._chosen(numbers) if alarm.shelf]
        for alarm in chosen:
            self._unshelve(alarm, now)
        return [alarm.condition for alarm in chosen]

    def summary(self) -> dict[str, Any]:
        """Rows of alarms, most urgent first. `sounding` is the newest alarm that calls for the horn, or 0."""
        groups: dict[tuple[str, str, str], list[_Alarm]] = defaultdict(list)
        for alarm in sorted(self._alarms.values(), key=lambda alarm: -alarm.number):
            if state := _state(alarm):
                groups[state, alarm.condition.priority, alarm.condition.kind].append(alarm)
        rows: list[dict[str, Any]] = []
        for (state, priority, kind), alarms in groups.items():
            parts = [alarms] if len(alarms) > _MOST_OF_A_KIND else [[alarm] for alarm in alarms]
            rows += [{"state": state, "priority": priority, "kind": kind, "alarms": [*map(_shown, p)]} for p in parts]
        rows.sort(key=lambda row: (_STATES.index(row["state"]), PRIORITIES.index(row["priority"])))
        audible = PRIORITIES[: 1 if self._flood else 2]
        calling = [row for row in rows if row["state"] == "new" and row["priority"] in audible]
        sounding = max((row["alarms"][0]["number"] for row in calling), default=0)
        return {"rows": rows, "flood": self._flood, "sounding": sounding}

    def _raise(self, condition: Condition, now: float) -> None:
        self._count += 1
        self._alarms[condition.key] = _Alarm(condition, now, self._count)
        self._raised_at.append(now)

    def _unshelve(self, alarm: _Alarm, now: float) -> None:
        if alarm.returned is None:
            self._raise(alarm.condition, now)
        else:
            del self._alarms[alarm.condition.key]

    def _chosen(self, numbers: Collection[int]) -> list[_Alarm]:
        wanted = set(numbers)
        return [alarm for alarm in self._alarms.values() if alarm.number in wanted]


_STATES = ("new", "returned", "acknowledged", "shelved")


def _state(alarm: _Alarm) -> str | None:
    if alarm.shelf:
        return "shelved"
    if alarm.acknowledged_by:
        return "acknowledged" if alarm.returned is None else None
    return "new" if alarm.returned is None else "returned"


def _shown(alarm: _Alarm) -> dict[str, Any]:
    condition, shelf = alarm.condition, alarm.shelf
    return {
        "number": alarm.number,
        "time": moment(alarm.raised),
        "text": condition.text,
        "response": condition.response,
        "target": condition.target,
        "by": alarm.acknowledged_by,
        "shelf": shelf and {"until": moment(shelf[0]), "by": shelf[1], "reason": shelf[2]},
    }
