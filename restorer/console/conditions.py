"""What raises an alarm. An outage is one alarm: its lockout, indicators and dark sections only follow from it."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from restorer.console.alarms import Condition
from restorer.console.mirror import Health
from restorer.wire.messages import Cause, IncidentState, Snapshot

_LINK_DELAY_S = 5.0  # a takeover is shorter
_START_DELAY_S = 180.0  # an agent that starts with the console may have to compile its kernels
_LIMIT_DELAY_S = 5.0  # the states between two steps pass sooner


def of_links(health: Health, *, ever_live: bool) -> Iterator[Condition]:
    if health.lost:
        response, delay_s = "Work from SCADA until it is back.", _LINK_DELAY_S if ever_live else _START_DELAY_S
        yield Condition("lost links", "agent", "high", health.lost, response, delay_s=delay_s)
    if health.stale:
        yield Condition("lost links", "field", "medium", "The field is silent.", "Check the gateway and its link.")
    if health.problem:
        text = f"The agent cannot command: {health.problem}"
        yield Condition("lost links", "commands", "high", text, "Switch from SCADA.", delay_s=_LINK_DELAY_S)


def of_agent(snapshot: Snapshot) -> Iterator[Condition]:
    for incident in snapshot.incidents:
        yield from _of_incident(incident)
    for outlook in snapshot.outlooks:
        if outlook.alarm:
            id, limit = outlook.incident, outlook.ended_by or "the voltage collapses"
            text = f"The network cannot stay as it has been switched. Soon: {limit}."
            yield Condition("limits ahead", id, "high", text, "Run the follow-up plan.", ("incident", id))
    for id, why in snapshot.locks.items():
        text, response = f"{id} did not obey: {why}", "Have it checked, then lift its lock."
        yield Condition("failed commands", id, "medium", text, response, ("switch", id))
    for id, position in snapshot.switches.items():
        if position == "unknown":
            text, response = f"The position of {id} is unknown.", "Have it looked at, and record its position."
            yield Condition("unknown positions", id, "low", text, response, ("switch", id), _LINK_DELAY_S)
    for id, shows in snapshot.indicators.items():
        if shows == "failed":
            text = f"The indicator at {id} has failed."
            yield Condition("failed indicators", id, "low", text, "Have it mended.", ("switch", id), _LINK_DELAY_S)
    for id, why in snapshot.blocked_switches.items():
        text, response = f"{id} takes no commands: {why}", "Find out whether a crew is there."
        yield Condition("blocked devices", id, "low", text, response, ("switch", id))


def of_limits(picture: Mapping[str, Any], normal: Mapping[str, Any]) -> Iterator[Condition]:
    """The worst of each feeder. No switching mends a limit that the normal state breaks as badly."""

    def excess(violation: Mapping[str, Any]) -> float:
        return float(abs(violation["reading"].value / violation["reading"].limit - 1))

    usual = {(each["section"], each["reading"].unit): excess(each) for each in normal["violations"]}
    seen = set()
    for violation in picture["violations"]:
        section, reading = violation["section"], violation["reading"]
        feeder, voltage = picture["feeders"][picture["feeder_of"][section]]["name"], reading.unit == "pu"
        if (feeder, voltage) in seen or excess(violation) <= usual.get((section, reading.unit), -1.0) + 0.02:
            continue
        seen.add((feeder, voltage))
        yield Condition(
            "voltages past a limit" if voltage else "overloads",
            feeder,
            "low" if voltage else "medium",
            f"On {feeder}, the model puts {reading}.",
            "Compare with SCADA, and move load if it is so.",
            (reading.kind, reading.element),
            _LIMIT_DELAY_S,
        )


def _of_incident(incident: IncidentState) -> Iterator[Condition]:
    id, target, progress = incident.id, ("incident", incident.id), incident.progress
    name = ", ".join(dict.fromkeys(map(_name, incident.causes))) or f"Incident {id}"
    if any(cause.state == "active" and cause.kind != "work" for cause in incident.causes):
        urgent = incident.dark_priority_kw > 0 or any(cause.kind == "source" for cause in incident.causes)
        text = f"{name}: {incident.dark_kw:,.0f} kW dark" + ", with priority load" * (incident.dark_priority_kw > 0)
        yield Condition("outages", id, "high" if urgent else "medium", text, "Read its plans.", target)
    if any(cause.state == "cleared" and cause.kind != "work" for cause in incident.causes):
        yield Condition("repairs", id, "low", f"{name}: repaired.", "Release it once the crews are clear.", target)
    if progress and progress.state == "stopped" and not (progress.reason or "").startswith("aborted"):
        text = f"{name}: the plan stopped: {progress.reason}"
        yield Condition("stopped plans", f"{id} {progress.revision}", "medium", text, "Read the new plans.", target)


def _name(cause: Cause) -> str:
    if cause.kind in ("fault", "work"):
        place = re.sub("^(bus|line|transformer):", "", cause.location or ", ".join(cause.sections[:2]))
        return f"{cause.kind.capitalize()} at {place}"
    return f"Trip of {cause.id}" if cause.kind == "trip" else f"Loss of {cause.id}"
