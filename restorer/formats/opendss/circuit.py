"""A user's model in a private engine: compiled, with every tie in place, and solved in its normal state."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.sparse import csc_array

from restorer.arrays import Complexes
from restorer.errors import Finding, FindingsError, InputError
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


@dataclass(frozen=True)
class Terminal:
    bus: str
    nodes: tuple[int, ...]  # for each conductor, its place in the engine's vector of voltages; 0 is ground


@dataclass(frozen=True)
class Element:
    kind: str  # the OpenDSS class
    name: str
    phases: int
    terminals: tuple[Terminal, ...]

    def __str__(self) -> str:
        return f"{self.kind}.{self.name}"

    @property
    def in_series(self) -> bool:
        return len({terminal.bus for terminal in self.terminals}) > 1 or self.kind in ("line", *TRANSFORMERS)


class Circuit:
    def __init__(self, master: Path) -> None:
        self.master = master
        self.notes = Notes()
        self.dss = new_engine(self)
        self._by_kind: dict[str, list[Element]] = defaultdict(list)
        self.names = build_circuit(self.dss, master, self.notes)
        try:
            self.devices = self._put_in_normal_state()
            self._anchor_islands()
            self._damp_generators()
            self.loading = self._settle()  # by branch: the greatest share of its rating that it normally carries
            self._list_elements()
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

    def select(self, element: Element | str) -> None:
        self.dss.Circuit.SetActiveElement(str(element))

    def _put_in_normal_state(self) -> dict[str, Device]:
        dss, findings = self.dss, list[Finding]()
        branches, lines_out = self._sort_elements(findings)
        ties = reachable_lines_out_of_service(dss, lines_out)
        for line in sorted(set(lines_out) - set(ties)):
            self.notes.add("ignored", "elements that are out of service", line)
        devices = find_devices(dss, branches + ties, self.notes, findings)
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

    def _sort_elements(self, findings: list[Finding]) -> tuple[list[str], list[str]]:
        """The branches in service, and the lines out of service. The rest is noted or refused."""
        active, branches, lines_out = self.dss.CktElement, [], []
        for element in map(str.lower, self.dss.Circuit.AllElementNames()):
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
        return branches, lines_out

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
        dss.Solution.BuildYMatrix(WHOLE_MATRIX, True)
        for name in [name for name in each(dss, "generator") if number(dss, "model") == HOLDS_VOLTAGE]:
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
        return {name.lower(): share / 100 for name, share in zip(dss.PDElements.AllNames(), percent, strict=False)}

    def _solve(self) -> None:
        # An earlier solve, or buses that have come or gone, may have left voltages that are no use as a start.
        self.dss.YMatrix.SolutionInitialized(False)
        if failure := solve_snapshot(self.dss):
            raise InputError(f"{self.master}: OpenDSS cannot solve the normal state: {failure}")

    def _list_elements(self) -> None:
        active = self.dss.CktElement
        for element in map(str.lower, self.dss.Circuit.AllElementNames()):
            kind, _, name = element.partition(".")
            self.select(element)
            if kind in _HELD_CONTROLS and active.Enabled():
                self.notes.add("assumed", "units keep their normal output, whatever these controls would do", element)
                active.Enabled(False)
            elif kind in _POWER and active.Enabled() and not name.startswith(_ANCHOR):
                nodes, count = list(map(int, active.NodeRef())), active.NumConductors()
                terminals = (
                    Terminal(bus.partition(".")[0], tuple(nodes[i * count : (i + 1) * count]))
                    for i, bus in enumerate(active.BusNames())
                )
                self._by_kind[kind].append(Element(kind, name, active.NumPhases(), tuple(terminals)))
