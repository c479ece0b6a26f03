"""Carry the agent's memory over to a network file that may have changed, or refuse if something would be lost."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from restorer.agent.assessment.layout import Layout
from restorer.agent.evidence.intake import normal_setting
from restorer.agent.evidence.tables import Row, Table
from restorer.agent.switching.memory import Incident, Memory
from restorer.errors import Finding, FindingsError, InputError
from restorer.network.sections import Sections


def fitted(rows: list[Row], sections: Sections) -> Memory:
    """Raises FindingsError with all that the network has no place for. Holds go by location, so they follow it."""
    memory, digest = Memory(rows), layout_digest(sections)
    evidence, same_layout = memory.evidence, memory.layout.get("", digest) == digest
    findings = _lost_places(memory, sections) + _misfits(memory, sections, same_layout)
    if findings:
        raise FindingsError(f"network {sections.network.name!r} does not fit what the agent knows", findings)
    switches = sections.network.switch_index
    by_switch = (evidence.status, evidence.indicator, evidence.tag, evidence.unconfirmed, evidence.blocked)
    tables: list[tuple[Table[Any], Mapping[str, int]]] = [(table, switches) for table in by_switch]
    for table, known in (*tables, (evidence.source, sections.network.source_index), (evidence.dark, sections.index)):
        for key in table.keys() - known.keys():
            del table[key]
    for device in evidence.setpoints:
        if not _has_device(sections, device):
            del evidence.setpoints[device]
    for id, incident in memory.incidents.items():
        incident = incident if same_layout else _on_new_layout(incident, sections)
        memory.incidents[id] = incident if incident.running else replace(incident, basis=None)
    if not same_layout:
        evidence.measured.clear()
        evidence.disproved.clear()
        for key, opening in evidence.openings.items():
            # Its sighting names the old sections. The located fault that stands for it holds its own.
            if opening.sighting or opening.switch not in switches:
                del evidence.openings[key]
            else:
                evidence.openings.change(key, proved=frozenset(), assumed=frozenset(), released=frozenset())
    memory.layout[""] = digest
    return memory


def layout_digest(sections: Sections) -> str:
    """A digest of the sections and the switches between them."""
    ends = sections.switch_ends.tolist()
    switches = [(s.id, s.closed, *ends[number]) for number, s in enumerate(sections.network.switches)]
    return hashlib.sha256(json.dumps([sections.names, switches]).encode()).hexdigest()


def _lost_places(memory: Memory, sections: Sections) -> list[Finding]:
    evidence, findings = memory.evidence, []
    places = [(fault.location, f"fault {fault.id!r}") for fault in evidence.faults.values()]
    places += [(work.location, "planned work") for work in evidence.works.values()]
    for location, what in (*places, *((location, "a work site") for location in evidence.work_sites)):
        try:
            sections.locate(location)
        except InputError as error:
            findings.append(Finding(what, "", str(error)))
    return findings


def _misfits(memory: Memory, sections: Sections, same_layout: bool) -> list[Finding]:
    network, evidence = sections.network, memory.evidence
    implied = [key.split(":", 1) for key in evidence.implied]
    needed = {id: "is taken to have tripped" for kind, id in implied if kind == "switch"}
    needed |= {id: "is part of an open incident" for incident in memory.incidents.values() for id in incident.moved}
    needed |= dict.fromkeys(evidence.commands, "has a command under way")
    needed |= dict.fromkeys(memory.locks, "is locked") | dict.fromkeys(evidence.tags, "is tagged")
    findings = [
        Finding(repr(id), "", f"{why}, but is not in the network")
        for id, why in needed.items()
        if id not in network.switch_index and not _has_device(sections, id)
    ]
    for id in (*evidence.lost_sources, *(id for kind, id in implied if kind == "source")):
        if id not in network.source_index:
            findings.append(Finding(f"source {id!r}", "", "is lost, but is not in the network"))
    if controlled := {*memory.feeder_modes, *memory.blocks} - {""}:
        for id in sorted(controlled - Layout(sections).feeders):
            findings.append(
                Finding(f"feeder {id!r}", "", "has a block or a mode of its own, but is not in the network")
            )
    for opening in () if same_layout else evidence.openings.values():
        if opening.unlocated:
            problem = "has tripped for a fault with no exact location, so switches and sections must stay as they are"
            findings.append(Finding(f"switch {opening.switch!r}", "", problem))
    return findings


def _has_device(sections: Sections, device: str) -> bool:
    try:
        normal_setting(sections.network, device)
    except InputError:
        return False
    return True


def _on_new_layout(incident: Incident, sections: Sections) -> Incident:
    progress = incident.progress
    if progress and incident.running:
        progress = progress.model_copy(update={"state": "stopped", "reason": "the network file has changed"})
    return replace(
        incident,
        before={id: position for id, position in incident.before.items() if id in sections.network.switch_index},
        load_scale={name: scale for name, scale in incident.load_scale.items() if name in sections.index},
        outage=incident.outage.intersection(sections.index),
        taken=incident.taken.intersection(sections.index),
        territory=None,
        progress=progress,
    )
