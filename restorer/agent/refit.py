"""Carry the agent's memory over to a network file that may have changed, or refuse if something would be lost."""

import hashlib
import json
from dataclasses import replace

from restorer.agent.field import normal_setting
from restorer.agent.memory import IncidentRecord, Memory, Row
from restorer.errors import Finding, FindingsError, InputError
from restorer.network.sections import Sections


def refit(rows: list[Row], sections: Sections) -> Memory:
    """Raises FindingsError with all that the network has no place for."""
    memory, layout = Memory(rows), layout_digest(sections)
    same_layout = memory.layout.get("", layout) == layout
    findings = _relocate(memory, sections) + _misfits(memory, sections, same_layout)
    if findings:
        raise FindingsError(f"network {sections.network.name!r} does not fit what the agent knows", findings)
    switches = sections.network.switch_index
    by_switch = [(table, switches) for table in (memory.switches, memory.indicators, memory.unanswered)]
    for table, known in (*by_switch, (memory.dark, sections.index)):
        for key in table.keys() - known.keys():
            del table[key]
    for device in memory.setpoints:
        if not _has_device(sections, device):
            del memory.setpoints[device]
    for id, incident in memory.incidents.items():
        incident = incident if same_layout else _on_new_layout(incident, sections)
        memory.incidents[id] = incident if incident.running else replace(incident, basis=None)
    if not same_layout:
        for recent in (memory.measured, memory.explained, memory.failed_closings, memory.unreleased):
            recent.clear()
    memory.layout[""] = layout
    return memory


def layout_digest(sections: Sections) -> str:
    """A digest of the sections and the switches between them."""
    ends = sections.switch_ends.tolist()
    switches = [(s.id, s.closed, *ends[number]) for number, s in enumerate(sections.network.switches)]
    return hashlib.sha256(json.dumps([sections.names, switches]).encode()).hexdigest()


def _relocate(memory: Memory, sections: Sections) -> list[Finding]:
    findings = []

    def section_at(location: str, what: str) -> str:
        try:
            return sections.names[sections.locate(location)]
        except InputError as error:
            findings.append(Finding(what, "", str(error)))
            return location

    for key, cause in memory.causes.items():
        if cause.location is not None:
            memory.causes.change(key, sections=(section_at(cause.location, f"fault {cause.id!r}"),))
    for location in memory.work_sites:
        section_at(location, "a work site")
    return findings


def _misfits(memory: Memory, sections: Sections, same_layout: bool) -> list[Finding]:
    network = sections.network
    needed = {id: "is part of an open incident" for incident in memory.incidents.values() for id in incident.moved}
    needed |= dict.fromkeys(memory.commands, "has a command under way")
    needed |= dict.fromkeys(memory.locks, "is locked") | dict.fromkeys(memory.tags, "is tagged")
    findings = [
        Finding(repr(id), "", f"{why}, but is not in the network")
        for id, why in needed.items()
        if id not in network.switch_index and not _has_device(sections, id)
    ]
    for cause in memory.causes.values():
        if cause.lost_source and cause.lost_source not in network.source_index:
            findings.append(Finding(f"source {cause.lost_source!r}", "", "is lost, but is not in the network"))
        if cause.kind == "trip" and not same_layout:
            problem = "has tripped for a fault with no exact location, so switches and sections must stay as they are"
            findings.append(Finding(f"switch {cause.id!r}", "", problem))
    return findings


def _has_device(sections: Sections, device: str) -> bool:
    try:
        normal_setting(sections.network, device)
    except InputError:
        return False
    return True


def _on_new_layout(incident: IncidentRecord, sections: Sections) -> IncidentRecord:
    progress = incident.progress
    if progress and incident.running:
        progress = progress.model_copy(update={"state": "stopped", "reason": "the network file has changed"})
    return replace(
        incident,
        before={id: position for id, position in incident.before.items() if id in sections.network.switch_index},
        load_scale={name: scale for name, scale in incident.load_scale.items() if name in sections.index},
        outage=frozenset(name for name in incident.outage if name in sections.index),
        territory=None,
        progress=progress,
    )
