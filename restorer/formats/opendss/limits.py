"""The voltage limits and ratings that plans are held to. Most scripts state none, and OpenDSS has defaults."""

import numpy as np

from restorer.arrays import Complexes
from restorer.formats.opendss.branches import Row
from restorer.formats.opendss.circuit import Circuit, Element
from restorer.formats.opendss.levels import Level
from restorer.formats.opendss.windings import LOW_VOLTAGE_KV
from restorer.formats.opendss.wiring import Wiring

_DEFAULT_V_MIN_PU, _DEFAULT_V_MAX_PU, _DEFAULT_RATING_A = 0.95, 1.05, 400.0
_ROOM_PU = 0.01  # any switching may move a voltage that far
_FULL = 0.95  # of a rating


def voltage_limits(
    circuit: Circuit, wiring: Wiring, levels: dict[str, Level], normal_v: Complexes, band_pu: float
) -> tuple[Row, dict[str, Row]]:
    """The network's limits, and the tighter ones of single buses. `band_pu` is that of the widest regulator.

    A default that leaves the normal state no room would bar every plan, and so gives way. The ceiling gives way
    everywhere, since regulators aim just under it. On a primary bus, the floor gives only the room needed.
    """
    settings, nodes = circuit.dss.Settings, np.flatnonzero(wiring.normally_supplied)
    buses = [wiring.bus[node] for node in nodes.tolist()]
    base_v = {bus: level.to_neutral_v for bus, level in levels.items()}
    v_pu = np.abs(normal_v[nodes]) / [base_v[bus] for bus in buses]
    low, high = (settings.NormVminpu(), "NormVminpu"), (settings.NormVmaxpu(), "NormVmaxpu")
    room_pu, floors = _ROOM_PU + band_pu, dict.fromkeys(levels, low[0])
    for at in np.flatnonzero(v_pu - room_pu < low[0]).tolist():
        floors[buses[at]] = min(floors[buses[at]], round(float(v_pu[at]) - room_pu, 4))
    by_bus: dict[str, Row] = {}
    if low[0] == _DEFAULT_V_MIN_PU and min(floors.values()) < low[0]:
        emergency_pu = settings.EmergVminpu()
        by_bus = {bus: {"v_min_pu": v} for bus, v in floors.items() if v > emergency_pu and not levels[bus].service}
        primary = f"a primary bus stays above {low[0]:g}, or within {room_pu:.3f} of its normal voltage"
        low = emergency_pu, f"EmergVminpu, since the normal state reaches {v_pu.min():.3f}; {primary}"
    if high[0] == _DEFAULT_V_MAX_PU and (highest := v_pu.max(initial=1)) > high[0] - _ROOM_PU:
        high = settings.EmergVmaxpu(), f"EmergVmaxpu, since the normal state reaches {highest:.3f}"
    circuit.notes.add("assumed", "every phase stays between {:g} pu ({}) and {:g} pu ({})".format(*low, *high))
    return {"v_min_pu": low[0], "v_max_pu": high[0]}, by_bus


def rating_holds(circuit: Circuit, element: Element, levels: dict[str, Level]) -> bool:
    """Any dip in voltage adds to a current. So a rating that means nothing, and is nearly reached, must not count."""
    notes, rating_a = circuit.notes, circuit.number(element, "normamps")
    if rating_a <= 0:
        return False
    loading = circuit.loading[str(element)]
    if loading > _FULL and any(levels[terminal.bus].service for terminal in element.terminals):
        text = "the ratings of services that are full normally or with generators off, which switching cannot relieve"
        notes.add("ignored", text, str(element))
        return False
    if element.kind == "line" and rating_a == _DEFAULT_RATING_A and not _rating_is_stated(circuit, element):
        if loading > _FULL:
            notes.add(
                "ignored", "OpenDSS's default of 400 A, on unrated lines that normally carry as much", element.name
            )
            return False
        ends = {terminal.bus for terminal in element.terminals if levels[terminal.bus].base_kv < LOW_VOLTAGE_KV}
        if ends and any(unit.terminals[0].bus in ends for unit in circuit.elements("generator", "storage")):
            notes.add("ignored", "OpenDSS's default of 400 A, on a generator's unrated low-voltage leads", element.name)
            return False
        notes.add("assumed", "lines with no rating have OpenDSS's default of 400 A", element.name)
    return True


def _rating_is_stated(circuit: Circuit, line: Element) -> bool:
    """On the line, its line code or its conductors."""
    lines, codes, at = circuit.batches["line"], circuit.batches["linecode"], line.index
    if lines.turns("geometry")[at] or lines.turns("spacing")[at]:
        return True
    turn = lines.turns("normamps")[at]
    if not (code := lines.texts("linecode")[at].lower()):
        return bool(turn)
    # Naming a code counts as setting these three in a row.
    by_the_code = lines.turns("ratings")[at] + 1 == turn == lines.turns("emergamps")[at] - 1
    return bool((turn and not by_the_code) or codes.turns("normamps")[codes.index[code]])
