"""What the exact solver is asked, and which networks it cannot model."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from restorer.arrays import Bools, Floats
from restorer.errors import InputError
from restorer.flow.full_model import Conditions, Kind
from restorer.network.model import AtBus, BetweenBuses, Network
from restorer.network.radial import switches_on_loops
from restorer.network.sections import Sections
from restorer.planning.gate import Gate
from restorer.planning.outage import Outage


@dataclass(frozen=True)
class Problem:
    """The state once the faulted zone is isolated."""

    sections: Sections
    closed: Bools  # by switch
    operable: Bools  # by switch; never one on the zone's boundary
    live: Bools  # by section: must stay so
    weighted_kw: Floats  # by section
    conditions: Conditions
    limits: dict[tuple[Kind, str], tuple[float, float]]  # (low, high) by element, widened where a limit is inherited

    @classmethod
    def behind(cls, gate: Gate) -> "Problem":
        """The planner's own isolation and limits, so that both answer the same question."""
        outage, allowed, gauges = gate.outage, gate.allowed, gate.allowed.gauges
        sections = outage.sections
        if obstacle := next(_obstacles(sections.network, outage), None):
            raise InputError(f"certify cannot model {sections.network.name}: {obstacle}")
        ranges = zip(allowed.low.tolist(), allowed.high.tolist(), strict=True)
        return cls(
            sections,
            closed=outage.isolated,
            operable=~outage.locked & ~np.any(gate.never_live[sections.switch_ends], axis=1),
            live=sections.supply(outage.isolated, outage.sources_on) >= 0,
            weighted_kw=outage.weighted_kw,
            conditions=gate.peak.conditions,
            limits=dict(zip(zip(gauges.kind, gauges.element, strict=True), ranges, strict=True)),
        )


def _obstacles(network: Network, outage: Outage) -> Iterator[str]:
    if network.opendss_master:
        yield "its power flow is OpenDSS's three-phase one, and the exact model is balanced"
    elements: list[AtBus | BetweenBuses] = [*network.branches, *network.switches]
    for element in [*elements, *network.loads, *network.generators, *network.shunts]:
        if element.phases != "abc":
            yield f"{type(element).__name__.lower()} {element.id!r} lacks a phase, and the exact model is balanced"
    for unit in network.generators:
        if unit.v_pu is not None:
            yield f"generator {unit.id!r} holds a voltage, and the exact model knows only fixed output"
    ganged = {switch for gang in outage.sections.gangs for switch in gang.switches if outage.isolated[switch]}
    for switch in sorted(ganged | switches_on_loops(outage.sections, outage.isolated)):
        name = network.switches[switch].id
        yield f"switch {name!r} is closed in parallel with another path, and the exact model feeds a section one way"
    if outage.situation.setpoints:
        yield "taps and other settings must be the network's own"
