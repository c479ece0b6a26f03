"""What a transformer's nameplate and its regulator control say."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from restorer.formats.opendss.circuit import TRANSFORMERS, Circuit, Element
from restorer.formats.opendss.engine import controls_act, each, number

LOW_VOLTAGE_KV = 1.0
SQRT3 = math.sqrt(3)


class Winding(NamedTuple):
    bus: str
    nodes: list[int]  # the live ones
    kv: float  # line to line, of the system that it is made for
    kva: float
    kva_per_a: float  # at its rated voltage
    tap_pu: float
    r_percent: float
    delta: bool
    grounded: bool


@dataclass(frozen=True)
class Regulator:
    """Windings count from 0."""

    control: str
    winding: int
    tap_winding: int
    tap: int
    tap_step_pu: float
    tap_range_pu: tuple[float, float]
    set_v: float | None  # across the winding; None if it holds the voltage somewhere else
    band_share: float
    acts: bool
    reversible: bool
    reverse_kw: float  # the backward flow at which it turns round


def read_windings(circuit: Circuit) -> dict[Element, list[Winding]]:
    windings: dict[Element, list[Winding]] = {}
    for kind in TRANSFORMERS:
        batch = circuit.batches[kind]
        plates = list(zip(batch.words("conns"), *map(batch.arrays, ("kvs", "kvas", "taps", "%rs")), strict=True))
        windings |= {unit: _windings(unit, plates[unit.index]) for unit in circuit.elements(kind)}
    return windings


def read_regulators(circuit: Circuit) -> dict[Element, Regulator]:
    """By the transformer that each controls."""
    dss, regulators = circuit.dss, {}
    units = {unit.name: unit for unit in reversed(circuit.elements(*TRANSFORMERS))}
    for name in each(dss, "regcontrol"):
        unit = units.get(dss.Properties.Value("transformer").lower())
        if unit is None:
            dss.CktElement.Enabled(False)
        else:
            regulators[unit] = _regulator(circuit, name, unit)
    return regulators


def _windings(unit: Element, plate: tuple[list[Any], ...]) -> list[Winding]:
    windings = []
    for (bus, _, nodes), connection, kv, kva, tap, r in zip(unit.terminals, *plate, strict=True):
        delta = connection == "delta"
        floating = delta or len(nodes) > unit.phases
        kva_per_a = kv if unit.phases == 1 else kv * unit.phases / SQRT3
        if unit.phases == 1 and len(nodes) < 2:
            kv, floating = kv * SQRT3, False
        elif unit.phases == 1 and kv < LOW_VOLTAGE_KV:
            kv *= SQRT3 / 2  # across the two legs of a service
        windings.append(Winding(bus, nodes, kv, kva, kva_per_a, tap, r, delta, not floating))
    return windings


def _regulator(circuit: Circuit, name: str, unit: Element) -> Regulator:
    dss = circuit.dss
    winding, tap_winding, tap = (int(number(dss, field)) for field in ("winding", "tapwinding", "tapnum"))
    compensated = any(number(dss, field) for field in ("r", "x", "ldc_z")) or dss.Properties.Value("bus")
    set_v = None if compensated else number(dss, "vreg") * number(dss, "ptratio")
    band_share = number(dss, "band") / number(dss, "vreg")
    acts = controls_act(dss) and number(dss, "maxtapchange") > 0
    reversible = "Yes" in (dss.Properties.Value("reversible"), dss.Properties.Value("cogen"))
    reverse_kw = number(dss, "revthreshold")
    dss.Text.Command(f'edit "{unit}" wdg={tap_winding}')
    low, high = number(dss, "mintap"), number(dss, "maxtap")
    return Regulator(
        control=name,
        winding=winding - 1,
        tap_winding=tap_winding - 1,
        tap=tap,
        tap_step_pu=(high - low) / number(dss, "numtaps"),
        tap_range_pu=(low, high),
        set_v=set_v,
        band_share=band_share,
        acts=acts,
        reversible=reversible,
        reverse_kw=reverse_kw,
    )
