"""Writes the whole script, and accounts for all of the model that is not in it."""

from functools import partial

from restorer.errors import FindingsError, InputError
from restorer.formats.cim.distribution.capacitors import SHUNTS, Capacitors
from restorer.formats.cim.distribution.feeder import Feeder
from restorer.formats.cim.distribution.injections import (
    GENERATORS,
    LOADS,
    SOURCES,
    Generators,
    write_load,
    write_source,
)
from restorer.formats.cim.distribution.lines import LINES, Lines
from restorer.formats.cim.distribution.script import FIRST_SOURCE, Script
from restorer.formats.cim.distribution.transformers import Transformers
from restorer.formats.cim.document import Document, Faulty, Object
from restorer.formats.cim.equipment import (
    EARTHING_SWITCH,
    PASSIVE,
    SWITCHES,
    check_earthing_switch,
    is_on,
    limits_of,
    terminals,
)
from restorer.formats.cim.open_points import RECONNECTED, reconnect_behind_open_switches

_MODELLED = {*SOURCES, *LINES, *SWITCHES, "PowerTransformer", *LOADS, *GENERATORS, *SHUNTS, *PASSIVE, EARTHING_SWITCH}
# Containers, headers and catalogues. To leave them out, or the entries that nothing uses, loses nothing.
_OF_NO_EFFECT = (
    *("IEC61970CIMVersion", "FullModel", "GeographicalRegion", "SubGeographicalRegion", "Substation", "Feeder"),
    *("VoltageLevel", "Bay", "Line", "TopologicalIsland", "TopologicalNode", "Location", "PositionPoint", "Asset"),
    *("BaseVoltage", "OperationalLimitType", "LoadResponseCharacteristic", "PerLengthSequenceImpedance"),
    *("PerLengthPhaseImpedance", "PhaseImpedanceData", "WireSpacingInfo", "WirePosition", "OverheadWireInfo"),
    *("ConcentricNeutralCableInfo", "TapeShieldCableInfo", "TransformerTankInfo", "TransformerEndInfo"),
    *("ShortCircuitTest", "NoLoadTest", "PhotovoltaicUnit", *PASSIVE),
)
_USUAL_HZ = 60.0


def write_script(document: Document, origin: str) -> Script:
    script = Script()
    feeder = Feeder(document, script)
    nodes = document.all("ConnectivityNode") or document.all("TopologicalNode")
    if not nodes or not document.all(*SOURCES):
        lacking = "EnergySource" if nodes else "ConnectivityNode"
        raise InputError(f"{origin}: has no {lacking}; if the model is in several files, name their folder or zip")
    for table in (nodes, *(document.all(*kinds) for kinds in (SOURCES, LINES, SWITCHES, LOADS, GENERATORS, SHUNTS))):
        script.give_ids(table)
    for node in nodes:  # the network lists its buses in this order
        script.engine_name(script.id(node))
    if len(feeders := document.all("Feeder")) == 1:
        script.name = feeders[0].name
    if names := reconnect_behind_open_switches(document):
        script.note("assumed", RECONNECTED, *names)
    feeder.frequency_hz = _USUAL_HZ
    script.each(document.all("BaseFrequency"), lambda base: setattr(feeder, "frequency_hz", base.positive("frequency")))
    script.run("set", defaultbasefrequency=feeder.frequency_hz)
    script.run("new circuit.cim")

    feeder.each(SOURCES, partial(write_source, feeder))
    if FIRST_SOURCE not in script.own_names and not script.findings:
        raise InputError(f"{origin}: has no source in service")
    Transformers(feeder).write()
    Lines(feeder).write()
    if not script.findings:  # or else the voltages of whole areas may be unknown, and all their loads be refused
        script.each(document.all(*LOADS, *GENERATORS, *SHUNTS), partial(_meet_bus, feeder))
        feeder.settle_voltages()
        feeder.each(LOADS, partial(write_load, feeder))
        feeder.each(GENERATORS, Generators(feeder).write)
        Capacitors(feeder).write()
        _write_buses(feeder)
    script.each(document.all(EARTHING_SWITCH), check_earthing_switch)
    _account_for_the_rest(feeder)
    if script.findings:
        raise FindingsError(origin, script.findings)
    return script


def _meet_bus(feeder: Feeder, equipment: Object) -> None:
    if is_on(feeder.document, equipment):
        feeder.ends(equipment, 1)


def _write_buses(feeder: Feeder) -> None:
    script, used = feeder.script, {feeder.bus(terminal) for terminal in feeder.places}
    script.run("makebuslist")
    for bus in (bus for bus in feeder.nodes if bus in used):
        if bus in feeder.kv:
            script.run("setkvbase", bus=bus, kvll=feeder.kv[bus])
        if bus in feeder.coordinates:
            script.run("setbusxy", bus=bus, x=feeder.coordinates[bus][0], y=feeder.coordinates[bus][1])
    limits: dict[str, set[float]] = {"low": set(), "high": set()}

    def take_limits(node: Object) -> None:
        for direction, found in limits.items():
            for volts in limits_of(feeder.document, node, "VoltageLimit", direction)[:1]:
                v_pu = round(volts / 1000 / kv_of[node], 2 if feeder.from_opendss else 4)
                if 0.75 < v_pu < 1.25:
                    found.add(v_pu)
                elif not feeder.from_opendss:  # which writes the same limits for all buses
                    script.note("ignored", "voltage limits that are far from their bus's voltage", node.name)

    kv_of = {feeder.nodes[bus]: kv for bus, kv in feeder.kv.items()}
    kv_of |= {terminal: feeder.kv[bus] for terminal in feeder.places if (bus := feeder.bus(terminal)) in feeder.kv}
    script.each(kv_of, take_limits)
    script.run("set", normvminpu=max(limits["low"], default=0.95), normvmaxpu=min(limits["high"], default=1.05))
    if max(map(len, limits.values())) > 1:
        script.note("assumed", "voltage limits differ from bus to bus, and the tightest hold for all")


def _account_for_the_rest(feeder: Feeder) -> None:
    document, script = feeder.document, feeder.script

    def check(terminal: Object) -> None:
        if (equipment := document.follow(terminal, "ConductingEquipment")) is None or equipment.kind in _MODELLED:
            return
        if is_on(document, equipment) and len(terminals(document, equipment)) > 1:
            raise Faulty(equipment, "", "this class cannot be modelled, and to leave it out would cut the network")
        script.note("warning", "equipment of these classes cannot be modelled, and is left out", str(equipment))

    script.each(document.all("Terminal"), check)
    if feeder.from_opendss:
        text = "OpenDSS exports no disabled line, so a tie that its script writes as enabled=no is missing"
        script.note("ignored", text)
        script.note("ignored", "OpenDSS exports the tap of a transformer only if it has a regulator")
    document.all(*_OF_NO_EFFECT)
    for kind, objects in document.unread().items():
        script.note("ignored", f"objects of the class {kind}", *(each.name for each in objects))
