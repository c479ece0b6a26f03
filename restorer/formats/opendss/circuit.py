"""A user's model in a private engine: compiled, with every tie in place, and solved in its normal state."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from restorer.arrays import Complexes
from restorer.errors import Finding, FindingsError, InputError
from restorer.formats import progress
from restorer.formats.opendss.batch import Batches
from restorer.formats.opendss.building import build_circuit
from restorer.formats.opendss.devices import Device, find_devices, reachable_lines_out_of_service, set_position
from restorer.formats.opendss.engine import (
    PROTECTION,
    WHOLE_MATRIX,
    each,
    enable,
    new_engine,
    number,
    reason,
    solve_snapshot,
)
from restorer.formats.opendss.notes import Notes

TRANSFORMERS = ("transformer", "autotrans")
GENERATORS = ("generator", "pvsystem", "storage")
INVERTER_CONTROLS = ("invcontrol", "expcontrol")
HOLDS_VOLTAGE = 3  # a generator's model
_SERIES_OR_SHUNT = ("reactor", "capacitor")
_POWER = ("vsource", "line", "load", *TRANSFORMERS, *GENERATORS, *_SERIES_OR_SHUNT)
_CONTROLS = ("regcontrol", "capcontrol", "swtcontrol", *INVERTER_CONTROLS, *PROTECTION)
_METERS = ("energymeter", "monitor", "sensor")
# These remember earlier solves in ways that cannot be reset.
_HELD_CONTROLS = ("storagecontroller", "gendispatcher")
_MAX_SWITCH_OHM = 0.02
_CONVERGENCE_PU = 1e-5  # so that rounding cannot fail a plan
_ERROR_SHARE = 0.6  # of a voltage error, corrected in each iteration; stable on a feed three times as weak
_REUSE_FACTORS = 3  # a tap change then updates the matrix in place, and keeps its pivots
_ANCHOR, _ANCHOR_OHM = "restorer_anchor_", 1e8


class Terminal(NamedTuple):
    bus: str
    nodes: list[int]  # for each conductor, its place in the engine's vector of voltages; 0 is ground
    live: list[int]  # without ground, neutrals and repeats


@dataclass(eq=False, slots=True)
class Element:
    kind: str  # the OpenDSS class
    name: str
    index: int  # in the batch of its class
    phases: int
    terminals: list[Terminal]
    in_series: bool

    def __str__(self) -> str:
        return f"{self.kind}.{self.name}"


class Circuit:
    def __init__(self, master: Path, edits: tuple[str, ...] = ()) -> None:
        self.master, self.edits = master, edits
        self.notes = Notes()
        self.dss = new_engine(self)
        self.names = build_circuit(self.dss, master, edits, self.notes)
        progress.report("solving the normal state")
        try:
            self.devices = self._put_in_normal_state()
            self._anchor_islands()
            self._damp_generators()
            self.loading = self._settle()  # by branch: the greatest share of its rating that it normally carries
            self._hold_controls()
            self.batches = Batches(self.dss)
            names = [name.lower().rpartition(".") for name in self.dss.Circuit.YNodeOrder()]
            # By node, with ground first. Nodes from 4 up are neutrals, by OpenDSS's convention.
            self.node_bus = ["", *(bus for bus, _, _ in names)]
            self.node_number = [0, *(int(number) for _, _, number in names)]
            self.node_is_live = [1 <= number <= 3 for number in self.node_number]
            self._by_kind = {kind: self._list_elements(kind) for kind in _POWER}
        except self.dss.DSSException as error:
            raise InputError(f"{master}: {reason(error)}") from error

    def elements(self, *kinds: str) -> list[Element]:
        """Those in service."""
        return [element for kind in kinds for element in self._by_kind[kind]]

    def branches(self) -> list[Element]:
        """With the shunt reactors and capacitors, which OpenDSS counts among them."""
        return self.elements("line", *_SERIES_OR_SHUNT, *TRANSFORMERS)

    def voltages(self) -> Complexes:
        """The engine's own vector, ground first. What is written to it is where the next solve starts."""
        size = (self.dss.Circuit.NumNodes() + 1) * np.dtype(np.complex128).itemsize
        return np.frombuffer(self.dss.dss_ffi.buffer(self.dss.YMatrix.VVector(), size), np.complex128)

    def number(self, element: Element, name: str) -> float:
        """A property as it stood in the normal state."""
        return self.batches[element.kind].numbers(name)[element.index]

    def select(self, element: Element | str) -> None:
        self.dss.Circuit.SetActiveElement(str(element))

    def _put_in_normal_state(self) -> dict[str, Device]:
        dss, findings = self.dss, list[Finding]()
        branches, lines_out, unswitched = self._sort_elements(findings)
        ties = reachable_lines_out_of_service(dss, lines_out)
        for line in sorted(set(lines_out) - set(ties)):
            self.notes.add("ignored", "elements that are out of service", line)
        devices = find_devices(dss, branches + ties, unswitched, self.notes, findings)
        if findings:
            raise FindingsError(str(self.master), findings)
        for line in ties:
            enable(dss, line, True)
            if not devices[line].whole:
                self.notes.add("assumed", "lines that are out of service are ties", line)
        for device in devices.values():
            device.whole = device.whole and self._has_no_impedance(device.element)
            if not device.normally_closed:
                set_position(dss, device, False)
        return devices

    def _sort_elements(self, findings: list[Finding]) -> tuple[list[str], list[str], set[str]]:
        """The branches in service, the lines out of service, and the elements that are closed and no switch.

        The rest is noted or refused.
        """
        active, branches, lines_out, batches = self.dss.CktElement, [], [], Batches(self.dss)
        plain = {  # nearly all of a large model, and so not looked at one by one
            f"{kind}.{name}": kind != "load"
            for kind in ("line", "transformer", "load")
            for name, enabled, opened in zip(
                batches[kind].names, batches[kind].integers("enabled"), batches[kind].opened(), strict=True
            )
            if enabled and not opened
        }
        lines = batches["line"]
        switches = {
            f"line.{name}" for name, is_switch in zip(lines.names, lines.integers("switch"), strict=True) if is_switch
        }
        for element in map(str.lower, self.dss.Circuit.AllElementNames()):
            if element in plain:
                if plain[element]:
                    branches.append(element)
                continue
            kind = element.partition(".")[0]
            self.select(element)
            if not active.Enabled():
                if kind == "line":
                    lines_out.append(element)
                else:
                    self.notes.add("ignored", "elements that are out of service", element)
            elif kind in _METERS:
                self.notes.add("ignored", "meters and monitors, which cannot affect a plan", element)
                active.Enabled(False)
            elif kind not in (*_POWER, *_CONTROLS, *_HELD_CONTROLS):
                findings.append(Finding(element, "", "this class cannot be modelled; disable it, or remove it"))
            elif kind in ("line", *TRANSFORMERS) or (kind in _SERIES_OR_SHUNT and self._joins_two_buses()):
                branches.append(element)
            elif kind == "vsource" and self._joins_two_buses():
                findings.append(Finding(element, "bus2", "a source between two buses cannot be modelled"))
            elif kind in _POWER and kind != "capacitor" and active.IsOpen(1, 0):
                findings.append(Finding(element, "", "is opened, which OpenDSS may not honour; use enabled=no"))
        return branches, lines_out, plain.keys() - switches

    def _joins_two_buses(self) -> bool:
        return len({bus.partition(".")[0] for bus in self.dss.CktElement.BusNames()} - {""}) > 1

    def _has_no_impedance(self, line: str) -> bool:
        lines = self.dss.Lines
        lines.Name(line.partition(".")[2])
        return bool(abs(complex(lines.RMatrix()[0], lines.XMatrix()[0])) * lines.Length() <= _MAX_SWITCH_OHM)

    def _anchor_islands(self) -> None:
        """A dark stretch of bare conductor has no path to ground, which makes the whole matrix singular."""
        active, ends = self.dss.CktElement, dict[str, int]()
        for device in self.devices.values():
            self.select(device.element)
            ends |= dict.fromkeys(active.BusNames(), active.NumPhases())
        for index, (bus, phases) in enumerate(ends.items()):
            self.dss.Text.Command(f'new reactor.{_ANCHOR}{index} phases={phases} bus1="{bus}" r=0 x={_ANCHOR_OHM}')

    def _damp_generators(self) -> None:
        """The engine sizes a voltage-holding unit's steps by the nearest line alone, and can overshoot for ever."""
        dss = self.dss
        if holding := [name for name in each(dss, "generator") if number(dss, "model") == HOLDS_VOLTAGE]:
            dss.Solution.BuildYMatrix(WHOLE_MATRIX, True)
        for name in holding:
            self.select(f"generator.{name}")
            node, bus, factor = dss.CktElement.NodeRef()[0], dss.CktElement.BusNames()[0], number(dss, "pvfactor")
            own_siemens = abs(csc_array(dss.YMatrix.getYsparse()).diagonal()[node - 1])
            dss.Circuit.SetActiveBus(bus)
            dss.Bus.ZscRefresh()
            gain = 2 * own_siemens * abs(complex(*dss.Bus.Zsc1()))
            if factor * gain > _ERROR_SHARE:
                dss.Text.Command(f'edit "generator.{name}" pvfactor={_ERROR_SHARE / gain}')

    def _settle(self) -> dict[str, float]:
        """Solve the normal state, with a look at it while the generators are off, as they are after an outage."""
        dss = self.dss
        dss.YMatrix.SolverOptions(_REUSE_FACTORS)
        self._solve()  # at the script's own tolerance, so that the controls end where the user has seen them
        percent = dss.PDElements.AllPctNorm(False)
        if units := [f"{kind}.{name}" for kind in GENERATORS for name in each(dss, kind)]:
            for unit in units:
                enable(dss, unit, False)
            dss.YMatrix.SolutionInitialized(False)
            dss.Solution.SolveNoControl()
            if dss.Solution.Converged():
                percent = np.maximum(percent, dss.PDElements.AllPctNorm(False))
            for unit in units:
                enable(dss, unit, True)
        dss.Solution.Convergence(min(dss.Solution.Convergence(), _CONVERGENCE_PU))
        self._solve()
        return dict(zip(map(str.lower, dss.PDElements.AllNames()), (percent / 100).tolist(), strict=False))

    def _solve(self) -> None:
        # An earlier solve, or buses that have come or gone, may have left voltages that are no use as a start.
        self.dss.YMatrix.SolutionInitialized(False)
        if failure := solve_snapshot(self.dss):
            raise InputError(f"{self.master}: OpenDSS cannot solve the normal state: {failure}")

    def _hold_controls(self) -> None:
        for element in [f"{kind}.{name}" for kind in _HELD_CONTROLS for name in each(self.dss, kind)]:
            self.notes.add("assumed", "units keep their normal output, whatever these controls would do", element)
            enable(self.dss, element, False)

    def _list_elements(self, kind: str) -> list[Element]:
        batch, bus_of, is_live = self.batches[kind], self.node_bus, self.node_is_live
        names, phases, conductors = batch.names, batch.count("Phases"), batch.count("Conductors")
        indexes = [i for i, on in enumerate(batch.integers("enabled")) if on and not names[i].startswith(_ANCHOR)]
        elements, always_in_series = [], kind in ("line", *TRANSFORMERS)
        for index, all_nodes in zip(indexes, batch.nodes(indexes), strict=True):
            terminals, count = list[Terminal](), conductors[index]
            for first in range(0, len(all_nodes), count):
                nodes = all_nodes[first : first + count]
                if not (bus := bus_of[nodes[0] or max(nodes)]):  # every conductor is grounded
                    self.select(f"{kind}.{names[index]}")
                    bus = self.dss.CktElement.BusNames()[len(terminals)].partition(".")[0]
                # The series winding of an autotransformer ends at the other terminal's bus.
                live = [node for node in nodes if is_live[node] and bus_of[node] == bus]
                terminals.append(Terminal(bus, nodes, live if len(live) < 2 else [*dict.fromkeys(live)]))
            in_series = always_in_series or terminals[0].bus != terminals[-1].bus
            elements.append(Element(kind, names[index], index, phases[index], terminals, in_series))
        return elements
