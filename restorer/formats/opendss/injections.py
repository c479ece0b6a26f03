"""Sources, loads, generators and shunts as rows of a network file."""

import cmath

import numpy as np

from restorer.formats.opendss.branches import Row
from restorer.formats.opendss.circuit import HOLDS_VOLTAGE, Circuit, Element
from restorer.formats.opendss.engine import number, numbers, words
from restorer.formats.opendss.levels import Level, source_kv
from restorer.formats.opendss.windings import SQRT3

_CONSTANT_POWER = 1  # a load's model
_VARIABLE = 0  # the status of a load that follows the load multiplier
_NEGLIGIBLE_DROP_PU = 1e-3


def source_fields(circuit: Circuit, source: Element, level: Level) -> tuple[Row, complex]:
    """With its impedance in ohms, which is 0 if the normal load hardly shows it."""
    dss, kv = circuit.dss, source_kv(circuit, source)
    z_ohm = complex(number(dss, "r1"), number(dss, "x1"))
    row = {"v_pu": number(dss, "pu") * kv / level.base_kv, "angle_deg": number(dss, "angle")}
    if abs(z_ohm) * abs(output_kva(circuit, source)) / 1000 / kv**2 >= _NEGLIGIBLE_DROP_PU:
        return row, z_ohm
    return row | {"short_circuit_mva": number(dss, "mvasc3")}, 0


def load_fields(circuit: Circuit) -> dict[Element, Row]:
    batch, fields = circuit.batches["load"], {}
    models, statuses, customers = map(batch.integers, ("model", "status", "numcust"))
    p_kw, q_kvar = batch.numbers("kw"), batch.numbers("kvar")
    multiplier = circuit.dss.Solution.LoadMult()
    for load in circuit.elements("load"):
        at = load.index
        if models[at] != _CONSTANT_POWER:
            circuit.notes.cannot_hold("loads that vary with voltage, and gives them constant power", load.name)
        scale = multiplier if statuses[at] == _VARIABLE else 1.0
        fields[load] = {"p_kw": p_kw[at] * scale, "q_kvar": q_kvar[at] * scale, "customers": max(customers[at], 0)}
    return fields


def generator_fields(circuit: Circuit, unit: Element, supplied: bool) -> Row:
    """Its output in the normal state, or if it is dark there, what it is set to give."""
    dss, output = circuit.dss, output_kva(circuit, unit)
    if not supplied:
        p_kw = number(dss, "pmpp") * number(dss, "irradiance") if unit.kind == "pvsystem" else number(dss, "kw")
        output = complex(p_kw, number(dss, "kvar"))
    row: Row = {"p_kw": round(output.real, 3), "q_kvar": round(output.imag, 3)}
    if unit.kind == "storage":
        reserve_kwh = number(dss, "kwhrated") * number(dss, "%reserve") / 100
        row |= {"kind": "storage", "energy_kwh": max(number(dss, "kwhstored") - reserve_kwh, 0.0)}
    # Only an inverter's model can say whether it forms a grid.
    if unit.kind != "pvsystem" or dss.Properties.Value("controlmode").lower() == "gfm":
        text = "with --islands, each generator and storage unit can form a grid; an overlay can say otherwise"
        circuit.notes.add("assumed", text, unit.name)
        kva = min(number(dss, name) for name in ("kva", *["kwrated"] * (unit.kind == "storage")))
        row |= {"grid_forming": kva > 0, "rating_kva": kva or None}
    if unit.kind == "generator" and number(dss, "model") == HOLDS_VOLTAGE:
        circuit.notes.cannot_hold("OpenDSS's voltage control of generators, and gives their normal kvar", unit.name)
        row |= {"q_min_kvar": number(dss, "minkvar"), "q_max_kvar": number(dss, "maxkvar")}
    return row


def shunt_fields(circuit: Circuit, shunt: Element, level: Level, conductors: int) -> Row:
    circuit.select(shunt)
    dss = circuit.dss
    if shunt.kind == "reactor":
        return _reactor_fields(circuit, shunt, level)
    steps_kvar = numbers(dss, "kvar")
    if max(steps_kvar) - min(steps_kvar) > 1e-6:
        circuit.notes.cannot_hold("capacitor steps of unequal size, and gives their mean", shunt.name)
    rated_kv = number(dss, "kv") * (SQRT3 if conductors == 1 else 1)
    return {
        "q_kvar": sum(steps_kvar) / len(steps_kvar) * (level.base_kv / rated_kv) ** 2,
        "step": 0 if dss.CktElement.IsOpen(1, 0) else words(dss, "states").count("1"),
        "max_step": len(steps_kvar),
    }


def output_kva(circuit: Circuit, element: Element) -> complex:
    """What an element gives to the network in the last solution."""
    circuit.select(element)
    return -complex(*circuit.dss.CktElement.TotalPowers()[:2])


def _reactor_fields(circuit: Circuit, reactor: Element, level: Level) -> Row:
    """What it draws at balanced nominal voltage. One between a neutral and ground draws nothing."""
    active = circuit.dss.CktElement
    v = np.array([cmath.rect(level.to_neutral_v, -2 * cmath.pi * n / 3) * (1 <= n <= 3) for n in active.NodeOrder()])
    drawn_kva = v @ np.conj(active.YPrim().view(np.complex128).reshape(len(v), len(v)) @ v) / 1000
    return {"q_kvar": -float(drawn_kva.imag), "p_kw": float(drawn_kva.real)}
