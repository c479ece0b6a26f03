"""The nominal voltage of each bus. Buses that lines join share one, and transformers lead from level to level."""

import math
from collections import defaultdict
from typing import NamedTuple

from restorer.formats.opendss.batch import bus_figures
from restorer.formats.opendss.circuit import Circuit, Element
from restorer.formats.opendss.engine import number
from restorer.formats.opendss.windings import LOW_VOLTAGE_KV, SQRT3, Winding
from restorer.formats.opendss.wiring import Wiring
from restorer.network.sections import Groups

_BASE_TOLERANCE = 0.2  # further than this from the nameplates, the script has left a voltage out of its list


class Level(NamedTuple):
    base_kv: float  # line to line, as OpenDSS has it
    # Live conductors for each phase. The two legs of a 120/240 V service make one circuit of 240 V, on one phase.
    legs: float
    three_wire: bool  # nothing holds its voltages to ground, so only those between phases mean anything
    service: bool  # at low voltage, and with no switch

    @property
    def kv(self) -> float:
        return self.base_kv * self.legs

    @property
    def to_neutral_v(self) -> float:
        return self.base_kv * 1000 / SQRT3


def find_levels(circuit: Circuit, wiring: Wiring, windings: dict[Element, list[Winding]]) -> dict[str, Level]:
    """By bus, in the engine's order."""
    buses = list(circuit.dss.Circuit.AllBusNames())
    index, zones = {bus: i for i, bus in enumerate(buses)}, Groups(len(buses))
    for element in circuit.elements("line", "reactor", "capacitor"):
        zones.join(index[element.terminals[0].bus], index[element.terminals[-1].bus])
    zone_of = {bus: zones[i] for i, bus in enumerate(buses)}
    members: dict[int, list[str]] = defaultdict(list)
    for bus, zone in zone_of.items():
        members[zone].append(bus)
    given_kv = dict(zip(buses, bus_figures(circuit.dss, "kVBase"), strict=True))

    nameplate_kv, grounded = {}, set()
    for source in circuit.elements("vsource"):
        circuit.select(source)
        zone = zone_of[source.terminals[0].bus]
        nameplate_kv[zone] = source_kv(circuit, source)
        grounded.add(zone)
    spare_kv = next(iter(nameplate_kv.values()), 1.0)  # for buses that nothing can feed
    # Secondaries come first, since a service transformer's primary is often rated a little off its feeder's voltage.
    for winding in [w for unit in windings.values() for w in unit[1:]] + [unit[0] for unit in windings.values()]:
        nameplate_kv.setdefault(zone_of[winding.bus], winding.kv)
    grounded |= {zone_of[w.bus] for unit in windings.values() for w in unit[1:] if w.grounded}
    grounded |= {zone_of[unit[0].bus] for unit in windings.values() if unit[0].grounded}

    ends = [element.terminals for element in circuit.elements("line") if str(element) in circuit.devices]
    switched = {zone_of[terminals[0].bus] for terminals in ends}

    levels = {}
    for zone, names in members.items():
        base_kv = _base_kv(circuit, names, given_kv, nameplate_kv.get(zone)) or spare_kv
        widest = max(map(wiring.live_nodes.__getitem__, names), key=len)
        legs = len(widest) / len(wiring.phases(widest)) if widest and base_kv < LOW_VOLTAGE_KV else 1.0
        three_wire = zone not in grounded and len(widest) == 3
        levels[zone] = Level(base_kv, legs, three_wire, service=base_kv < LOW_VOLTAGE_KV and zone not in switched)
    return {bus: levels[zone] for bus, zone in zone_of.items()}


def source_kv(circuit: Circuit, source: Element) -> float:
    """Line to line."""
    circuit.select(source)
    return number(circuit.dss, "basekv") * (SQRT3 if source.phases == 1 else 1)


def _base_kv(
    circuit: Circuit, buses: list[str], given_kv: dict[str, float], nameplate_kv: float | None
) -> float | None:
    given = [given_kv[bus] for bus in buses]
    for to_neutral_kv in sorted(dict.fromkeys(given), key=given.count, reverse=True):
        kv = round(to_neutral_kv * SQRT3, 9)
        if kv and math.isclose(kv, nameplate_kv or kv, rel_tol=_BASE_TOLERANCE):
            return kv
    if nameplate_kv:
        text = "the script sets no voltage base that fits, so the nameplate voltage is nominal, at and around the buses"
        circuit.notes.add("assumed", text, buses[0])
    return nameplate_kv
