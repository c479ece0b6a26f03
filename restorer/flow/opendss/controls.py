"""Regulators and capacitors, put before each solve where it is to start from."""

import cmath
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

from restorer.arrays import Bools, Complexes, Ints
from restorer.flow.full_model import Positions
from restorer.formats.opendss.circuit import INVERTER_CONTROLS, Element
from restorer.formats.opendss.engine import each, enable, number, solve_snapshot
from restorer.formats.opendss.translation import Translation

# A voltage so much lower and later draws power towards it through any transformer, at any tap.
_PULL = cmath.rect(0.5, -0.5)
_ROUGH_PU = 1e-3
_TOGETHER_S = 3.0
_MOST_ROUNDS = 60  # beyond these, the controls are hunting
_MOST_INVERTER_ROUNDS = 300  # their controls creep up on a solution


@dataclass(frozen=True)
class _Capacitor:
    element: Element
    states: list[int]  # by step
    controls: list[str]


class Controls:
    def __init__(self, translation: Translation) -> None:
        self._translation, self._circuit, self._dss = translation, translation.circuit, translation.circuit.dss
        self._regulators = translation.regulators
        self._capacitors = self._read_capacitors()
        self._acting: list[int] = []
        inverters = any(True for kind in INVERTER_CONTROLS for _ in each(self._dss, kind))
        self._most_rounds = _MOST_INVERTER_ROUNDS if inverters else _MOST_ROUNDS
        self._merge_delays()
        # For each regulator that can turn round: the winding that its normal power flows towards, as it judges that.
        self._facing = {unit: self._facing_now(unit) for unit, r in self._regulators.items() if r.reversible}

    def forget(self) -> None:
        """Clear what the controls remember of the last solve. Call it while the circuit is still as it was then."""
        dss = self._dss
        dss.CtrlQueue.DoAllQueue()  # a control whose action was only dropped would wait for it for ever
        for control in self._all_controls():
            enable(dss, control, False)
        if self._facing:
            # One iteration makes the engine drop the currents that it has kept.
            dss.Solution.MaxIterations(1)
            with suppress(dss.DSSException):
                dss.Solution.SolveNoControl()
        for unit in self._facing:
            self._face_the_normal_way(unit)

    def reset(self, supplied: Bools, setpoints: Mapping[Element, float], start: Positions) -> None:
        """A control stays still where it has a set-point, or no supply."""
        dss, wiring = self._dss, self._translation.wiring
        self._acting.clear()
        for index, (unit, regulator) in enumerate(self._regulators.items()):
            dss.RegControls.Name(regulator.control)
            dss.RegControls.Reset()
            windings = self._translation.windings[unit]
            moved = setpoints.get(unit, start.get(index, regulator.tap)) - regulator.tap
            tap_pu = windings[regulator.tap_winding].tap_pu + moved * regulator.tap_step_pu
            # Setting the control's tap number instead would make the engine list every bus anew.
            dss.Text.Command(f'edit "{unit}" wdg={regulator.tap_winding + 1} tap={tap_pu}')
            acts = unit not in setpoints and supplied[windings[regulator.winding].nodes].all()
            enable(dss, f"regcontrol.{regulator.control}", bool(acts))
            self._acting += [index] if acts else []
        for index, capacitor in enumerate(self._capacitors, len(self._regulators)):
            steps = setpoints.get(capacitor.element, start.get(index))
            states = capacitor.states if steps is None else [int(i < steps) for i in range(len(capacitor.states))]
            acts = capacitor.element not in setpoints and supplied[wiring.live(capacitor.element, 0)].all()
            self._set_capacitor(capacitor, states, bool(acts))
            self._acting += [index] if acts and capacitor.controls else []

    def positions(self) -> Positions:
        """Of those that acted in the last solve: the regulators' taps, then the capacitors' steps."""
        now = []
        for regulator in self._regulators.values():
            self._dss.RegControls.Name(regulator.control)
            now.append(self._dss.RegControls.TapNumber())
        now += [sum(self._states(capacitor.element)) for capacitor in self._capacitors]
        return {index: now[index] for index in self._acting}

    def settle(self) -> str | None:
        """Solve until no control would act. The answer is why that failed, or None."""
        solution = self._dss.Solution
        tolerance = solution.Convergence()
        solution.Convergence(_ROUGH_PU)  # enough to move taps by, and a third of the work
        failure = solve_snapshot(self._dss, self._most_rounds)
        solution.Convergence(tolerance)
        return failure or solve_snapshot(self._dss, self._most_rounds)

    def run_away(self, reach: Ints, setpoints: Mapping[Element, float]) -> str | None:
        """Take each regulator that is fed backwards, and has not turned round, to the end tap that raises the voltage.

        Its taps cannot move the voltage that it watches. It may rest for now, but it ends up at either end tap.
        """
        lost = [unit for unit in self._regulators if unit not in setpoints and self._has_lost_control(unit, reach)]
        for unit in lost:
            regulator = self._regulators[unit]
            tap_pu = regulator.tap_range_pu[regulator.tap_winding != regulator.winding]
            self._dss.Text.Command(f'edit "{unit}" wdg={regulator.tap_winding + 1} tap={tap_pu}')
            enable(self._dss, f"regcontrol.{regulator.control}", False)
        return self.settle() if lost else None

    def _has_lost_control(self, unit: Element, reach: Ints) -> bool:
        regulator, windings = self._regulators[unit], self._translation.windings[unit]
        watched, other = windings[regulator.winding].nodes[0], windings[regulator.winding == 0].nodes[0]
        normal = self._translation.wiring.normal_reach
        if not regulator.acts or not 0 < reach[watched] < reach[other] or normal[watched] < normal[other]:
            return False
        return not regulator.reversible or self._facing_now(unit) == regulator.winding

    def _merge_delays(self) -> None:
        """Scripts set the phases of a bank a second apart, which costs each its own power flows. They act together."""
        dss, settings = self._dss, []
        for control in self._all_controls():
            self._circuit.select(control)
            names = ("delay", "delayoff") if control.startswith("capcontrol") else ("delay",)
            settings += [(number(dss, name), name, control) for name in names]
        merged = -math.inf
        for delay_s, name, control in sorted(settings):
            merged = merged if delay_s - merged <= _TOGETHER_S else delay_s
            dss.Text.Command(f'edit "{control}" {name}={merged}')
        self.settle()

    def _all_controls(self) -> list[str]:
        regulators = [f"regcontrol.{regulator.control}" for regulator in self._regulators.values()]
        return regulators + [f"capcontrol.{name}" for capacitor in self._capacitors for name in capacitor.controls]

    def _read_capacitors(self) -> list[_Capacitor]:
        dss = self._dss
        controls = {name: dss.Properties.Value("capacitor").lower() for name in each(dss, "capcontrol")}
        capacitors = []
        for element in self._circuit.elements("capacitor"):
            if not element.in_series:
                own = [name for name, capacitor in controls.items() if capacitor == element.name]
                capacitors.append(_Capacitor(element, self._states(element), own))
        return capacitors

    def _states(self, capacitor: Element) -> list[int]:
        self._dss.Capacitors.Name(capacitor.name)
        return [0 if self._dss.CktElement.IsOpen(1, 0) else int(state) for state in self._dss.Capacitors.States()]

    def _set_capacitor(self, capacitor: _Capacitor, states: list[int], acts: bool) -> None:
        dss = self._dss
        dss.Capacitors.Name(capacitor.element.name)
        dss.Capacitors.States(states)
        for name in capacitor.controls:
            dss.CapControls.Name(name)
            dss.CapControls.Reset()
            enable(dss, f"capcontrol.{name}", acts)
        self._circuit.select(capacitor.element)
        (dss.CktElement.Close if any(states) else dss.CktElement.Open)(1, 0)

    def _facing_now(self, unit: Element) -> int:
        regulator, active = self._regulators[unit], self._dss.CktElement
        self._circuit.select(unit)
        backward_kw = active.TotalPowers()[2 * regulator.winding]
        return int(regulator.winding == 0) if backward_kw > regulator.reverse_kw else regulator.winding

    def _face_the_normal_way(self, unit: Element) -> None:
        """OpenDSS can neither tell nor reset which way a regulator faces, so show it a flow in the normal direction."""
        dss, control = self._dss, f"regcontrol.{self._regulators[unit].control}"
        v: Complexes = self._circuit.voltages()
        v[:] = self._translation.normal_v
        v[self._translation.windings[unit][self._facing[unit]].nodes] *= _PULL
        enable(dss, control, True)
        dss.Solution.SampleControlDevices()
        dss.CtrlQueue.DoAllQueue()
        enable(dss, control, False)
