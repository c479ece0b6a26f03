"""A three-phase power flow of the user's own OpenDSS model, with its regulators and capacitor controls acting."""

import threading
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from restorer.arrays import Bools
from restorer.errors import DivergedError, InputError
from restorer.flow.full_model import Conditions, Flow
from restorer.flow.grid import Grid
from restorer.flow.islanded import IslandFlow
from restorer.flow.opendss.controls import Controls
from restorer.flow.opendss.forming import FormingUnits
from restorer.flow.opendss.injections import Generators, Loads
from restorer.flow.opendss.meters import Meters
from restorer.formats.opendss import solved_circuit
from restorer.formats.opendss.circuit import Element
from restorer.formats.opendss.devices import set_position
from restorer.network.model import TABLES
from restorer.network.sections import Sections


class OpenDssModel:
    """Each solve starts from the normal voltages and the controls' given positions, so none depends on the last."""

    tolerance_pu = 0.005
    slow = True

    def __init__(self, sections: Sections) -> None:
        network = sections.network
        if network.opendss_master is None:
            raise InputError(f"{network.name} was not read from an OpenDSS model")
        self._sections, self.grid = sections, Grid(sections)
        self._translation = translation = solved_circuit(network.opendss_master, network.opendss_edits)
        self._circuit = translation.circuit
        if any(translation.ids[table] != [row.id for row in getattr(network, table)] for table in TABLES):
            raise InputError(f"{network.opendss_master}: has changed since it was read")

        self._meters = Meters(translation, self.grid.gauges)
        self.gauges = self._meters.gauges
        self._controls = Controls(translation)
        self._loads, self._generators = Loads(translation, sections), Generators(translation, sections)
        self._devices = list(self._circuit.devices.values())
        self._closed = np.array([device.normally_closed for device in self._devices], np.bool_)
        self._forming = FormingUnits(translation)
        self._lock = threading.Lock()

    def solve(self, closed: Bools, conditions: Conditions, source: int) -> Flow:
        sections, wiring = self._sections, self._translation.wiring
        live = self._joined_to(closed, int(sections.of_source[source]))
        feeding = conditions.sources_on & live[sections.of_source]
        feeding[source] = True
        starts = [node for i in np.flatnonzero(feeding) for node in wiring.source_nodes[i]]
        with self._lock:
            self._prepare(closed, feeding, None)
            return self._flow(closed, conditions, live, starts, f"source {sections.network.sources[source].id!r}")

    def solve_island(self, closed: Bools, conditions: Conditions, unit: int) -> IslandFlow:
        network = self._sections.network
        own = network.generators[unit]
        element = self._translation.origins["generators"][own.id].element
        live = self._joined_to(closed, int(self._sections.of_bus[network.bus_index[own.bus]]))
        with self._lock:
            self._prepare(closed, np.zeros_like(conditions.sources_on), element)
            flow = self._flow(closed, conditions, live, self._translation.wiring.live(element, 0), f"unit {own.id!r}")
            unit_kva, unit_kw = self._forming.output()
        return IslandFlow(replace(flow, load_kw=flow.load_kw + unit_kw), unit_kva, unit_kw)

    def _joined_to(self, closed: Bools, section: int) -> Bools:
        live = np.zeros(len(self._sections), np.bool_)
        live[[reached for reached, _, _ in self._sections.walk(closed, [section])]] = True
        return live

    def _prepare(self, closed: Bools, feeding: Bools, forming: Element | None) -> None:
        self._controls.forget()
        self._set_switches(closed, feeding)
        self._forming.connect(forming)

    def _flow(self, closed: Bools, conditions: Conditions, live: Bools, starts: list[int], feeder: str) -> Flow:
        reach = self._translation.wiring.reach(closed, starts)
        supplied, setpoints = reach > 0, self._by_element(conditions.setpoints)
        self._loads.scale(conditions.load_scale, live, conditions.factors)
        self._generators.set(conditions.generating & live, setpoints, conditions.factors, self._forming.in_use)
        self._controls.reset(supplied, setpoints, conditions.controls)
        v = self._circuit.voltages()
        v[:] = self._translation.normal_v * supplied
        self._circuit.dss.YMatrix.SystemYChanged(True)
        failure = self._controls.settle() or self._controls.run_away(reach, setpoints)
        if failure or not np.isfinite(v).all():
            raise DivergedError(f"the power flow from {feeder} diverges: {failure or 'no finite voltage'}")
        values, losses_kw, sources_kw = self._meters.read(v)
        generation_kw, controls = self._generators.output_kw(), self._controls.positions()
        # Coupling, or a delta winding, can hold up the voltage of a phase that has no supply.
        values[self.gauges.is_voltage & ~supplied[self._meters.node]] = 0
        gauges = np.flatnonzero(live[self.gauges.section])
        v_min_pu = float(values[gauges][self.gauges.is_voltage[gauges]].min())
        load_kw = sources_kw + generation_kw - losses_kw
        return Flow(gauges, values[gauges], load_kw, generation_kw, losses_kw, v_min_pu, controls)

    def _set_switches(self, closed: Bools, feeding: Bools) -> None:
        circuit = self._circuit
        for switch in np.flatnonzero(closed != self._closed).tolist():
            set_position(circuit.dss, self._devices[switch], bool(closed[switch]))
        self._closed = closed.copy()
        for source, feeds in zip(circuit.elements("vsource"), feeding.tolist(), strict=True):
            circuit.select(source)
            (circuit.dss.CktElement.Close if feeds else circuit.dss.CktElement.Open)(1, 0)

    def _by_element(self, setpoints: Mapping[str, float]) -> dict[Element, float]:
        if setpoints:
            self.grid.with_setpoints(setpoints)  # refuses an unknown device, or a value out of its range
        by_element = {}
        for device, value in setpoints.items():
            kind, _, name = device.partition(":")
            element = self._translation.origins[f"{kind}s"][name].element
            if element.kind == "reactor" or (kind == "transformer" and element not in self._translation.regulators):
                raise InputError(f"{device!r} cannot be set: of an OpenDSS model, only regulators and capacitors can")
            by_element[element] = value
        return by_element
