"""The memory of a journal of version 1, as version 2 has it. The log and the trace are the same in both.

Version 1 kept conclusions. Each becomes the evidence that leads to it again, so no zone shrinks and no hold is lost.
"""

import json
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from restorer.agent.evidence.tables import Row

_UNCHANGED = ("layout", "tags", "locks", "work_sites", "setpoints", "measured", "dark", "old_faults", "requests")
_Tables = dict[str, dict[str, Any]]


def from_version_1(rows: Iterable[Row]) -> list[Row]:
    """Raises ValueError for rows that version 1 cannot have written."""
    old: _Tables = defaultdict(dict)
    for table, key, value in rows:
        if value is not None:
            old[table][key] = json.loads(value)
    new: _Tables = defaultdict(dict, {name: old[name] for name in _UNCHANGED})
    try:
        _points(old, new)
        _causes(old, new)
        _work(old, new)
    except (KeyError, TypeError, AttributeError) as error:
        raise ValueError(f"its memory is damaged: {error!r}") from error
    return [Row(name, key, json.dumps(value).encode()) for name, table in new.items() for key, value in table.items()]


def _points(old: _Tables, new: _Tables) -> None:
    def point(kind: str, id: str, value: str, known: str | None, since: float) -> None:
        stamp = old["stamps"].pop(f"{kind}/{id}", None)
        spell = {"value": value, "first": since, "last": since, "held": 0.0}
        new[kind][id] = {"spells": [spell], "value": value, "stamp": stamp, "known": known}

    for id, switch in old["switches"].items():
        known = "closed" if switch["closed"] or switch["inferred"] else "lockout" if switch["lockout"] else "open"
        if switch["reported"] is not None:
            point("status", id, "unknown" if switch["reported"] == "unknown" else known, known, switch["moved_at"])
        if switch["inferred"] and not switch["disputed"]:
            new["implied"][f"switch:{id}"] = max((cause["seen"] for cause in old["causes"].values()), default=1.0)
    for id, indicator in old["indicators"].items():
        point("indicator", id, indicator["state"], indicator["state"], indicator["since"])
    for id, tag in old["tags"].items():
        if tag.get("by") is None:
            point("tag", id, "on", "on", 0.0)
    new["stamps"] = {key: s for key, s in old["stamps"].items() if key.startswith(("fault/", "source/", "device/"))}


def _causes(old: _Tables, new: _Tables) -> None:
    for key, cause in (old["causes"] | old["explained"] | old["unreleased"]).items():
        state, seen = cause["state"], cause["seen"]
        if cause["kind"] == "fault":
            new["faults"][key] = {
                **{name: cause[name] for name in ("id", "location", "at")},
                "heard": seen,
                "repaired": None if state == "active" else seen + 1e-3,
                "released": state == "released",
            }
            if cause["lost_source"] and state == "active":
                new["implied"][f"source:{cause['lost_source']}"] = seen
        elif cause["kind"] == "source":
            back, released = state != "active", state == "released"
            new["lost_sources"][cause["id"]] = {"at": cause["at"], "back": back, "released": released}
        elif not old["switches"].get(cause["id"], {}).get("inferred"):
            new["openings"][key] = {
                "switch": cause["id"],
                "earliest": seen,
                "heard": min([seen, *(each["seen"] for each in old["causes"].values() if key in old["explained"])]),
                "at": cause["at"],
                "lockout": state != "pending" or key in old["explained"],
                "sighting": _sighting(cause),
                "proved": cause["proved"],
                "released": cause["sections"] if state == "released" else [],
                "unlocated": key in old["causes"],
            }


def _sighting(trip: dict[str, Any]) -> dict[str, Any]:
    zone, shown = set(trip["sections"]), {}
    for section, switch, parent in trip["tree"]:
        if (section in zone) != (parent in zone):
            shown[switch] = "lit" if section in zone else "clear"
        elif section in zone and switch in trip["evidence"]:
            shown[switch] = "failed"
        elif trip["evidence"].get(switch) == "fault":
            shown[switch] = "stale"
    return {"trees": [trip["tree"]], "shown": shown}


def _work(old: _Tables, new: _Tables) -> None:
    for key, control in old["control"].items():
        new["control"][key], new["counter"][key] = control, control["counter"]
    for id, incident in old["incidents"].items():
        causes = [key for key, cause in old["causes"].items() if cause["incident"] == id]
        new["incidents"][id] = incident | {"causes": causes}
    for name, command in old["commands"].items():
        new["commands"][name] = command | {"first_sent": command["sent"], "live": True}
