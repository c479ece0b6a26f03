"""Sources, loads and generators."""

import math

from restorer.formats.cim.distribution.connections import connections, power_kva, terminal_properties
from restorer.formats.cim.distribution.controls import is_enabled, primary_volts_per_unit
from restorer.formats.cim.distribution.feeder import SQRT3, Feeder
from restorer.formats.cim.distribution.phases import THREE, live, nodes_of
from restorer.formats.cim.distribution.script import FIRST_SOURCE
from restorer.formats.cim.document import Faulty, Object

SOURCES = ("EnergySource", "ExternalNetworkInjection")
LOADS = ("EnergyConsumer", "ConformLoad", "NonConformLoad", "StationSupply", "AsynchronousMachine")
GENERATORS = ("SynchronousMachine", "PowerElectronicsConnection")
# Outside this range OpenDSS takes an impedance in place of the characteristic. CIM has no such range.
_RANGE = {"vminpu": 0.8, "vmaxpu": 1.2}
_STIFF_OHM = 1e-4j
# By the shares of constant impedance, current and power in p and then q: OpenDSS's own model for them.
_LOAD_MODELS: dict[tuple[float, ...], int] = {
    (0, 0, 1) * 2: 1,
    (1, 0, 0) * 2: 2,
    (0, 0, 1, 1, 0, 0): 3,
    (0, 1, 0) * 2: 5,
}


def write_source(feeder: Feeder, source: Object) -> None:
    script, document, [terminal] = feeder.script, feeder.document, feeder.ends(source, 1)
    base = document.find(source, "BaseVoltage") or source
    volts = source.optional("nominalVoltage") or base.positive("nominalVoltage")
    control = document.find(source, "RegulatingControl")
    control = control if control and control.text("mode") == "voltage" else None
    held_v = source.optional("voltageMagnitude") or (_held_v(control, volts) if control else None)
    if not held_v:
        script.note("assumed", "sources with no voltageMagnitude are at their nominal voltage", source.name)
    v_pu = (held_v or volts) / volts
    if not 0.75 < v_pu < 1.25:
        raise Faulty(source, "voltageMagnitude", f"{held_v:g} V is far from its nominal {volts:g} V")
    z1, z0 = (complex(source.number(f"r{zero}", 0), source.number(f"x{zero}", 0)) for zero in ("", "0"))
    if not z1:
        script.note("assumed", "sources with no impedance hold their voltage at any load", source.name)
    z1 = z1 or _STIFF_OHM
    z0 = z0 or z1
    if FIRST_SOURCE in script.own_names:
        element, command = (name := script.element("vsource", script.id(source))), f"new {name}"
    else:
        element, command = f"vsource.{FIRST_SOURCE}", f"edit vsource.{FIRST_SOURCE}"
        script.own_names[FIRST_SOURCE] = script.id(source)
    parts = document.parts(source, "EnergySourcePhase", "EnergySource")
    nodes = sorted(node for part in parts for node in live(nodes_of(part, "phase"))) or THREE
    if nodes != THREE:
        raise Faulty(source, "EnergySourcePhase", "a source with fewer than three phases cannot be modelled")
    feeder.nameplate(terminal, volts / 1000, supplies=True)
    feeder.earthed.add(feeder.bus(terminal))
    script.run(
        command,
        bus1=feeder.connect(terminal, element, 1, nodes, branch=True),
        basekv=volts / 1000,
        pu=v_pu,
        angle=math.degrees(source.number("voltageAngle", 0)),
        r1=z1.real,
        x1=z1.imag,
        r0=z0.real,
        x0=z0.imag,
    )


def write_load(feeder: Feeder, load: Object) -> None:
    script, [terminal] = feeder.script, feeder.ends(load, 1)
    parts = feeder.document.parts(load, "EnergyConsumerPhase", "EnergyConsumer")
    model, customers = _load_model(feeder, load), int(load.number("customerCount", 1))
    if "customerCount" not in load.fields:
        script.note("assumed", "loads with no customerCount have one customer", load.name)
    for index, each in enumerate(connections(feeder, load, terminal, parts)):
        element = script.element("load", f"{script.id(load)} {each.label}".rstrip())
        power = {"kw": each.kva.real, "kvar": each.kva.imag, "numcust": 0 if index else customers}
        script.run(f"new {element}", **terminal_properties(feeder, load, terminal, element, each), **power, **model)


def _load_model(feeder: Feeder, load: Object) -> dict[str, object]:
    response = feeder.document.follow(load, "LoadResponse")
    if response is None:
        feeder.script.note("assumed", "loads with no LoadResponse take constant power", load.name)
        return {"model": 1, **_RANGE}
    if response.flag("exponentModel"):
        exponents = {"cvrwatts": response.number("pVoltageExponent"), "cvrvars": response.number("qVoltageExponent")}
        return {"model": 4, **exponents, **_RANGE}
    shares: list[float] = []
    for power in "pq":
        given = [response.number(f"{power}Constant{held}", 0) for held in ("Impedance", "Current", "Power")]
        shares += [share / sum(given) for share in given] if sum(given) else [0, 0, 1]
    model = _LOAD_MODELS.get(tuple(shares))
    return {"model": model, **_RANGE} if model else {"model": 8, "zipv": [*shares, 0], **_RANGE}


class Generators:
    """The standard counts a unit's output as negative. OpenDSS and CIMHub count it as positive."""

    def __init__(self, feeder: Feeder) -> None:
        self._feeder, self._document, self._script = feeder, feeder.document, feeder.script
        self._outputs: list[float] = []
        self._script.each(self._document.all(*GENERATORS), self._take_sign)
        self._sign = 1 if feeder.from_opendss or sum(self._outputs) > 0 else -1

    def _take_sign(self, unit: Object) -> None:
        p_kw, battery = (power_kva(unit) or 0j).real, self._battery(unit)
        state = battery.text("batteryState").lower() if battery else "discharging"
        self._outputs.append({"discharging": p_kw, "charging": -p_kw}.get(state, 0))

    def _battery(self, unit: Object) -> Object | None:
        behind = self._document.parts(unit, "BatteryUnit", "PowerElectronicsConnection")
        linked = self._document.find(unit, "PowerElectronicsUnit")
        return linked if linked and linked.kind == "BatteryUnit" else next(iter(behind), None)

    def write(self, unit: Object) -> None:
        feeder, script, [terminal] = self._feeder, self._script, self._feeder.ends(unit, 1)
        parts = self._document.parts(unit, f"{unit.kind}Phase", unit.kind)
        if not feeder.from_opendss:
            sign = "positive" if self._sign > 0 else "negative"
            script.note("assumed", f"the output of generators is {sign} in this model", unit.name)
        found = connections(feeder, unit, terminal, parts)
        for each in found:
            name = f"{script.id(unit)} {each.label}".rstrip()
            element, kva = script.element("generator", name), self._sign * each.kva
            properties = terminal_properties(feeder, unit, terminal, element, each)
            rated_kva = max(unit.number("ratedS", 0) / 1000 / len(found), abs(kva), 1.0)
            power = {"kw": kva.real, "kvar": kva.imag, "kva": rated_kva}
            control = self._voltage_control(unit, terminal) if each.phases == 3 else None
            if control is None:
                script.note("assumed", "generators, solar and storage keep the p and q that the model gives", name)
            script.run(f"new {element}", **properties, **power, **_RANGE, **control or {"model": 1})
            if self._battery(unit):
                script.fields["generators"][name] = {"kind": "storage"}

    def _voltage_control(self, unit: Object, terminal: Object) -> dict[str, object] | None:
        control = self._document.find(unit, "RegulatingControl")
        if not control or control.text("mode") != "voltage" or not {"minQ", "maxQ"} <= unit.fields.keys():
            return None
        watched = self._document.find(control, "Terminal") or terminal
        bus = self._feeder.bus(terminal)
        if not is_enabled(unit, control) or self._feeder.bus(watched) != bus:
            return None
        volts = self._feeder.kv[bus] * 1000
        v_pu = _held_v(control, volts) / volts
        return {"model": 3, "vpu": v_pu, "minkvar": unit.number("minQ") / 1000, "maxkvar": unit.number("maxQ") / 1000}


def _held_v(control: Object, nominal_v: float) -> float:
    """Between phases."""
    return control.number("targetValue") * primary_volts_per_unit(control, nominal_v / SQRT3) * SQRT3
