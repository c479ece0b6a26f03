"""CGMES models, which are balanced. pandapower converts them, and what it would lose is put back or reported."""

import logging
import math
import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from restorer.errors import Finding, FindingsError, InputError, import_extra
from restorer.formats.cim.document import Document, Faulty, Object
from restorer.formats.cim.equipment import (
    EARTHING_SWITCH,
    PASSIVE,
    SHARED_NAMES,
    SWITCHES,
    as_notes,
    check_earthing_switch,
    in_service,
    is_on,
    limits_of,
    positions,
    switch_fields,
    terminals,
)
from restorer.formats.cim.model import Cgmes
from restorer.formats.cim.open_points import RECONNECTED, reconnect_behind_open_switches
from restorer.formats.draft import Reading
from restorer.formats.pandapower.net import from_object
from restorer.formats.pandapower.reader import read_pandapower
from restorer.network.model import NoteKind

_NEEDED = {"EQ": r"EquipmentCore|CoreEquipment|(LTDS|452)/Equipment", "SSH": "SteadyState|StateVariables"}
# pandapower leaves these classes out, which would cut the network. Their kinds are put back afterwards.
_OTHER_SWITCHES = sorted(SWITCHES.keys() - {"Switch", "Breaker", "Disconnector", "LoadBreakSwitch"})
_NODES = ("ConnectivityNode", "TopologicalNode")
_SOLVED = {
    "SvPowerFlow": ("Terminal", {"p": "p", "q": "q"}),
    "SvTapStep": ("TapChanger", {"position": "step"}),
    "SvShuntCompensatorSections": ("ShuntCompensator", {"sections": "sections"}),
}
_TYPES = {"breaker": "CB", "recloser": "recloser", "fuse": "fuse", "switch": "LBS"}


def read_cgmes(model: Cgmes, path: Path) -> Reading:
    try:
        return _Conversion(model, path).reading()
    except Faulty as fault:
        raise FindingsError(str(path), [fault.finding]) from fault


class _Conversion:
    def __init__(self, model: Cgmes, path: Path) -> None:
        self._document, self._path = model.document, path
        self._notes: dict[tuple[NoteKind, str], list[str]] = defaultdict(list)
        self._pandapower = import_extra("pandapower", "pandapower")
        self._check_complete(model)
        if "SteadyState" not in model.profiles:
            self._take_solved_state()
        if names := reconnect_behind_open_switches(self._document):
            self._notes["assumed", RECONNECTED] = names
        self._net = self._convert(model)
        self._bus = {origin: index for index, origin in self._net.bus["origin_id"].dropna().items()}

    def reading(self) -> Reading:
        self._fill_in_voltages()
        self._fill_in_limits()
        self._fix_tap_tables()
        self._add_inverters()
        self._find_sources()
        self._account_for_the_rest()
        self._tell_names_apart()
        patches = self._mend_switches()
        net = from_object(self._net, str(self._path))
        data, notes = read_pandapower(net, self._path.resolve().stem, str(self._path))
        by_id = {record.id: patches[record.index] for record in net["switch"]}
        data["switches"] = [row | by_id.get(row["id"], {}) for row in data.get("switches", ())]
        return data, as_notes(self._notes) + notes

    def _check_complete(self, model: Cgmes) -> None:
        if lacking := [name for name, pattern in _NEEDED.items() if not re.search(pattern, model.profiles)]:
            advice = "name the folder or zip that holds all of the model's files"
            raise InputError(f"{self._path}: lacks the CGMES profile {' and '.join(lacking)}; {advice}")
        for terminal in self._document.all("Terminal"):
            if not terminal.fields.keys() & _NODES:
                raise Faulty(terminal, "", "has no node; is the TP profile among the files?")
            for field in ("ConductingEquipment", *_NODES):
                self._document.follow(terminal, field)  # a boundary file is often left out
        for subject in self._document.all("TopologicalNode", "VoltageLevel"):
            self._document.follow(subject, "BaseVoltage")

    def _take_solved_state(self) -> None:
        """Before there was an SSH profile, powers, taps and sections stood only in SV."""
        document = self._document
        for kind, (link, fields) in _SOLVED.items():
            for result in document.all(kind):
                subject = document.follow(result, link)
                if subject and subject.kind == "Terminal":
                    subject = document.follow(subject, "ConductingEquipment")
                if subject and len(terminals(document, subject)) < 2:
                    subject.fields |= {own: result.text(given) for given, own in fields.items() if result.text(given)}
                    self._notes["assumed", "with no SSH profile, powers and taps are those of SV"].append(subject.name)

    def _convert(self, model: Cgmes) -> Any:
        """pandapower gets tables in the shape of CGMES 2.4.15, whatever the version, and never parses XML itself."""
        classes = import_extra("pandapower.converter.cim.cim_classes", "pandapower")
        converter = import_extra("pandapower.converter.cim.cim2pp.from_cim", "pandapower")
        parser = classes.CimParser()
        profiles = parser.get_cim_dict()
        for profile, tables in profiles.items():
            for kind, empty in tables.items():
                found = self._document.all(kind, *_OTHER_SWITCHES * (kind == "Switch"))
                if kind in profiles.get(f"{profile.removesuffix('_bd')}_bd", ()):
                    found = [each for each in found if (each in model.boundary) == profile.endswith("_bd")]
                rows = [_row(self._document, each, empty.columns) for each in found]
                tables[kind] = type(empty)(rows, columns=empty.columns, dtype=object)
        silenced = logging.root.manager.disable
        logging.disable(logging.CRITICAL)  # it logs under many names; what it leaves out is reported afterwards
        try:
            with warnings.catch_warnings(action="ignore"):
                parser.prepare_cim_net().set_cim_data_types()
                return converter.from_cim_dict(parser, ignore_errors=False)
        except Exception as error:  # it raises any kind, and plain Exception too
            raise InputError(f"{self._path}: pandapower cannot convert this CGMES model: {error!r:.300}") from error
        finally:
            logging.disable(silenced)

    def _tables(self) -> list[Any]:
        return [table for table in self._net.values() if {"name", "origin_id"} <= set(getattr(table, "columns", ()))]

    def _converted(self) -> set[str]:
        return {origin for table in self._tables() for origin in table["origin_id"].dropna()}

    def _bus_of(self, equipment: Object) -> int | None:
        nodes = (end.text(field) for end in terminals(self._document, equipment) for field in _NODES)
        return next((self._bus[node] for node in nodes if node in self._bus), None)

    def _is_on(self, equipment: Object) -> bool:
        return is_on(self._document, equipment)

    def _fill_in_voltages(self) -> None:
        """pandapower finds a node's voltage only in a VoltageLevel, and those along a feeder lie in none."""
        document, buses = self._document, self._net.bus
        unknown = set(buses.index[buses["vn_kv"].isna()])
        for terminal in document.all("Terminal") if unknown else ():
            for field in _NODES:
                if (node := document.find(terminal, field)) and (bus := self._bus.get(node.id)) in unknown:
                    holders = document.find(terminal, "ConductingEquipment"), document.find(node, "TopologicalNode")
                    for base in (document.find(holder, "BaseVoltage") for holder in holders if holder):
                        if base:
                            buses.at[bus, "vn_kv"] = base.positive("nominalVoltage")

    def _fill_in_limits(self) -> None:
        """pandapower takes only a current limit that is marked as permanent, and no voltage limit."""
        document, lines, buses = self._document, self._net.line, self._net.bus
        for index, origin in lines["origin_id"].dropna().items():
            subjects = [line := document.objects[origin], *terminals(document, line)]
            if lasting := [amperes for each in subjects for amperes in limits_of(document, each, "CurrentLimit")[:1]]:
                lines.at[index, "max_i_ka"] = min(lasting) / 1000
        for direction, column, tightest in (("low", "min_vm_pu", max), ("high", "max_vm_pu", min)):
            given_kv: dict[int, list[float]] = defaultdict(list)
            for terminal in document.all("Terminal"):
                for node in (node for field in _NODES if (node := document.find(terminal, field))):
                    level = document.find(node, "ConnectivityNodeContainer") or node
                    limits = limits_of(document, terminal, "VoltageLimit", direction)[:1]
                    if node.id in self._bus:
                        limits = limits or [level.number(f"{direction}VoltageLimit", 0)]
                        given_kv[self._bus[node.id]] += filter(None, limits)
            by_bus = {bus: tightest(kvs) / buses.at[bus, "vn_kv"] for bus, kvs in given_kv.items() if kvs}
            buses[column] = [by_bus.get(bus, math.nan) for bus in buses.index]

    def _fix_tap_tables(self) -> None:
        """A network file has one impedance for all taps, so such a transformer is given as it is at its present tap."""
        units, steps = self._net.trafo, self._net.get("trafo_characteristic_table")
        for index, unit in units.iterrows() if steps is not None else ():
            if unit.get("tap_dependency_table") is not True:
                continue
            own = steps[steps["id_characteristic"] == unit["id_characteristic_table"]]
            for _, step in own[own["step"] == unit["tap_pos"]].head(1).iterrows():
                units.at[index, f"vn_{unit['tap_side']}_kv"] *= step["voltage_ratio"]
                units.at[index, "shift_degree"] += step["angle_deg"] * (1 if unit["tap_side"] == "hv" else -1)
                units.loc[index, ["vk_percent", "vkr_percent"]] = [step["vk_percent"], step["vkr_percent"]]
                units.loc[index, ["tap_pos", "tap_step_percent", "tap_step_degree"]] = [unit["tap_neutral"], 0, 0]
                units.at[index, "tap_dependency_table"] = False
                self._notes["assumed", "transformers with a table of taps stay at their present tap"].append(
                    unit["name"]
                )

    def _add_inverters(self) -> None:
        converted = self._converted()
        for unit in self._document.all("PowerElectronicsConnection"):
            if unit.id not in converted and (bus := self._bus_of(unit)) is not None:
                power = {"p_mw": -unit.number("p"), "q_mvar": -unit.number("q", 0), "in_service": self._is_on(unit)}
                self._pandapower.create_sgen(self._net, bus, name=unit.name, origin_id=unit.id, **power)

    def _find_sources(self) -> None:
        """pandapower makes a source only of the injection with the first reference priority. Each feeder needs one."""
        net, document = self._net, self._document
        for table in (net.gen, net.sgen):
            for index, origin in list(table["origin_id"].dropna().items()):
                unit = document.objects[origin]
                if unit.kind != "ExternalNetworkInjection" or not self._is_on(unit):
                    continue
                bus, control = table.at[index, "bus"], document.find(unit, "RegulatingControl")
                held_kv = control.optional("targetValue") if control and control.text("mode") == "voltage" else None
                v_pu = held_kv / net.bus.at[bus, "vn_kv"] if held_kv else 1.0
                self._pandapower.create_ext_grid(net, bus, vm_pu=v_pu, name=unit.name, origin_id=origin)
                table.drop(index, inplace=True)
                text = "each ExternalNetworkInjection is a source, at its control's voltage or else at 1 pu"
                self._notes["assumed", text].append(unit.name)
        machines = net.gen[net.gen["in_service"]]
        if net.ext_grid["in_service"].any() or machines["slack"].any():
            return
        if machines.empty:
            advice = "it needs an ExternalNetworkInjection, or a SynchronousMachine that holds a voltage"
            raise InputError(f"{self._path}: has no source; {advice}")
        net.gen.at[largest := machines["p_mw"].idxmax(), "slack"] = True
        text = "no injection or machine has a referencePriority, so the generator of most output is the source"
        self._notes["warning", text].append(net.gen.at[largest, "name"])

    def _account_for_the_rest(self) -> None:
        document, converted, findings = self._document, self._converted(), []
        ends = Counter(document.follow(terminal, "ConductingEquipment") for terminal in document.all("Terminal"))
        for equipment, count in ends.items():
            if equipment is None or equipment.id in converted or equipment.kind in PASSIVE:
                continue
            if equipment.kind == EARTHING_SWITCH:
                check_earthing_switch(equipment)
            elif count > 1 and self._is_on(equipment):
                findings.append(Finding(str(equipment), "", "pandapower leaves it out, which would cut the network"))
            else:
                self._notes["warning", "pandapower leaves this equipment out"].append(str(equipment))
        if findings:
            raise FindingsError(str(self._path), findings)

    def _tell_names_apart(self) -> None:
        for table in self._tables():
            shared = table["name"].duplicated(keep=False)
            for index, origin in table.loc[shared, "origin_id"].dropna().items():
                subject = self._document.objects[origin]
                table.at[index, "name"] = name = f"{subject.name} ({subject.mrid})"
                self._notes["assumed", SHARED_NAMES].append(name)

    def _mend_switches(self) -> dict[int, dict[str, Any]]:
        """By index, the fields of the network file that pandapower cannot hold."""
        table, patches = self._net.switch, {}
        switches = {index: self._document.objects[origin] for index, origin in table["origin_id"].items()}
        has_ties = any(switch.flag("normalOpen") for switch in switches.values())
        for index, switch in switches.items():
            normally_closed, closed_now = positions(switch)
            patches[index] = switch_fields(switch)
            if not self._is_on(switch):
                self._notes["assumed", "switches that are out of service or disconnected stay open"].append(switch.name)
                normally_closed = closed_now = patches[index]["operable"] = False
            elif not has_ties and not closed_now:
                text = "no switch is normalOpen, so those that are open now are taken to be the ties"
                self._notes["assumed", text].append(switch.name)
                normally_closed = False
            if closed_now != normally_closed:
                patches[index]["closed_now"] = closed_now
            kind = "DS" if switch.kind == "Disconnector" else _TYPES[SWITCHES[switch.kind]]
            table.loc[index, ["type", "closed"]] = [kind, normally_closed]
        return patches


def _row(document: Document, subject: Object, columns: Iterable[str]) -> list[object]:
    fields = {"value": subject.text("normalValue")} if "normalValue" in subject.fields else {}
    fields |= subject.fields | {"rdfId": subject.id, "name": subject.name}
    if subject.kind in SWITCHES:
        fields["open"] = str(not positions(subject)[1])
    if subject.kind == "Terminal" and not in_service(document.follow(subject, "ConductingEquipment") or subject):
        fields["connected"] = "false"
    return [fields.get(column, math.nan) for column in columns]
