"""Lines and transformers as the network file has them: one impedance for each phase, with no coupling."""

import math
from collections import defaultdict
from functools import lru_cache
from itertools import combinations
from typing import Any

import numpy as np

from restorer.arrays import Complexes, Floats
from restorer.formats.opendss.circuit import Circuit, Element
from restorer.formats.opendss.levels import Level
from restorer.formats.opendss.windings import LOW_VOLTAGE_KV, SQRT3, Regulator, Winding

Row = dict[str, Any]


def line_fields(circuit: Circuit, lines: list[Element], levels: dict[str, Level]) -> dict[Element, Row]:
    """From the elements' admittance matrices, so that codes, geometries and units are all the engine's business."""
    alike = defaultdict(list)
    for line in lines:
        alike[line.kind, *(circuit.node_is_live[node] for node in line.terminals[0].nodes)].append(line)
    fields = {}
    for (kind, *is_live), group in alike.items():
        count = len(is_live)
        live = [i for i in range(count) if is_live[i]] or list(range(count))
        y = circuit.batches[str(kind)].admittances([line.index for line in group], 2 * count)[:, live]
        series = -y[:, :, count:][:, :, live]
        base_kv, legs = np.array([levels[line.terminals[0].bus][:2] for line in group]).T
        # The two legs of a service carry opposite currents. Two phases of three are 120 degrees apart.
        coupling = np.where((len(live) == 2) & (base_kv >= LOW_VOLTAGE_KV), 0.5, 1.0)
        z_ohm = _own_less_mutual(np.linalg.inv(series).astype(np.complex128), coupling) * legs
        b_us = np.round(2e6 * _own_less_mutual(y[:, :, live] - series, coupling).imag / legs, 4)
        for line, z, b in zip(group, z_ohm.tolist(), b_us.tolist(), strict=True):
            fields[line] = {"r_ohm": max(_rounded(z.real), 0.0), "x_ohm": _rounded(z.imag), "b_us": b}
    return fields


def ampere_ratings(circuit: Circuit, element: Element) -> Row:
    normal, emergency = circuit.number(element, "normamps"), circuit.number(element, "emergamps")
    return {"max_a": normal, "emergency_a": max(normal, emergency)}


def kva_ratings(circuit: Circuit, unit: Element, windings: list[Winding], far: list[int]) -> Row:
    normal, emergency = _rounded(circuit.number(unit, "normhkva")), _rounded(circuit.number(unit, "emerghkva"))
    share = 1.0 if far[0] == 1 else windings[far[0]].kva / windings[0].kva
    return {"rating_kva": normal * share, "emergency_kva": max(normal, emergency) * share}


def transformer_fields(
    circuit: Circuit, unit: Element, windings: list[Winding], far: list[int], levels: dict[str, Level], phases: int
) -> Row:
    """The path from the first winding to the windings `far`, which are on one bus, referred to that bus."""
    first, second, pairs = windings[0], windings[far[0]], combinations(range(len(windings)), 2)
    x_percent = dict(zip(pairs, circuit.batches[unit.kind].arrays("xscarray")[unit.index], strict=True))
    z_percent = complex(first.r_percent + second.r_percent, x_percent[0, far[0]])
    if len(far) == 2:  # a centre tap: each half carries half of the load
        x = (x_percent[0, far[0]] + x_percent[0, far[1]]) / 2 - x_percent[far[0], far[1]] / 4
        z_percent = complex(first.r_percent + second.r_percent / 2, x)
    base_ohm = (second.kv * levels[second.bus].legs) ** 2 / 3 / (first.kva / phases) * 1000
    z_ohm = z_percent / 100 * base_ohm
    return {
        "r_ohm": _rounded(z_ohm.real),
        "x_ohm": _rounded(z_ohm.imag),
        "g_us": _rounded(circuit.number(unit, "%noloadloss") / 100 / base_ohm * 1e6) if far[0] == 1 else 0.0,
        "b_us": _rounded(-circuit.number(unit, "%imag") / 100 / base_ohm * 1e6) if far[0] == 1 else 0.0,
        "ratio": _turns_pu(first, levels) / _turns_pu(second, levels),
        "shift_deg": _shift_deg(circuit, unit, first, second),
    }


def turned_round(row: Row, levels: dict[str, Level]) -> Row:
    """The same transformer with its ends swapped."""
    scale = (levels[row["from_bus"]].kv * row["ratio"] / levels[row["to_bus"]].kv) ** 2
    return row | {
        "from_bus": row["to_bus"],
        "to_bus": row["from_bus"],
        "ratio": 1 / row["ratio"],
        "shift_deg": -row["shift_deg"],
        **{field: row[field] * scale for field in ("r_ohm", "x_ohm")},
        **{field: row[field] / scale for field in ("g_us", "b_us")},
    }


def regulator_fields(
    regulator: Regulator, ratio: float, windings: list[Winding], level: Level, normal_v: Complexes
) -> Row:
    """For a transformer whose `to_bus` is at the regulated winding, and whose ratio is `ratio` at its present tap."""
    step = regulator.tap_step_pu * (1 if regulator.tap_winding == regulator.winding else -1)
    reach = round((regulator.tap_range_pu[1] - regulator.tap_range_pu[0]) / regulator.tap_step_pu / 2)
    row: Row = {
        "ratio": ratio * (1 + regulator.tap * step),
        "tap": regulator.tap,
        "tap_min": min(-reach, regulator.tap),
        "tap_max": max(reach, regulator.tap),
        "tap_step_pu": round(step, 9),
    }
    winding = windings[regulator.winding]
    if winding.grounded:
        base_v, held_v = level.to_neutral_v, abs(normal_v[winding.nodes[0]])
    else:
        base_v, held_v = level.to_neutral_v * SQRT3, abs(normal_v[winding.nodes[0]] - normal_v[winding.nodes[-1]])
    set_pu = (regulator.set_v or float(held_v)) / base_v
    if regulator.acts and set_pu > 0.5:
        row |= {"v_set_pu": round(set_pu, 6), "band_pu": max(round(regulator.band_share * set_pu, 6), abs(step))}
    return row


def _own_less_mutual(matrices: Complexes, coupling: Floats) -> Complexes:
    count, trace = matrices.shape[1], matrices.trace(axis1=1, axis2=2)
    mutual = (matrices.sum(axis=(1, 2)) - trace) / (count * (count - 1)) if count > 1 else 0
    own: Complexes = trace / count - coupling * mutual
    return own


def _turns_pu(winding: Winding, levels: dict[str, Level]) -> float:
    return winding.kv * winding.tap_pu / levels[winding.bus].base_kv


def _shift_deg(circuit: Circuit, unit: Element, first: Winding, second: Winding) -> float:
    if unit.phases != 3 or first.delta == second.delta:
        return 0.0
    low_side_lags = circuit.batches[unit.kind].texts("leadlag")[unit.index].lower() in ("lag", "ansi")
    return math.copysign(30.0, (first.kv - second.kv) * (1 if low_side_lags else -1))


@lru_cache(4096)
def _rounded(value: float) -> float:
    return float(f"{value:.7g}")
