"""The taps and capacitor steps that mend the voltage, by a fireworks search over an inner power flow or OPF."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from restorer.arrays import Floats
from restorer.errors import DivergedError
from restorer.flow.grid import BASE_KVA
from restorer.flow.newton import Circuit
from restorer.flow.newton_kernel import Solution
from restorer.network.model import Frozen
from restorer.studies.ac_program import AcProgram, Optimum, Range
from restorer.studies.controls import Controls, Move
from restorer.studies.meter import Limit, Meter
from restorer.studies.search.effort import Effort
from restorer.studies.search.fireworks import Scores, descend, fireworks
from restorer.studies.state import State
from restorer.studies.units import Output, Units

_UNSOLVED = 1e18
_PER_NEW_EXCESS, _PER_EXCESS = 1e10, 1e6  # against the present losses, which count 1
_SHEDDING_PRICE = 50  # times that of power


@dataclass(frozen=True)
class Search:
    evaluations: int = 500
    move_share: float = 0.01  # of the present losses: what each step of a device must save, if it mends nothing
    redispatch: bool = True  # where generators can be dispatched, score each setting by an OPF


class Outcome(Frozen):
    """The network under one setting of the devices."""

    moves: tuple[Move, ...]
    losses_kw: float
    v_min_pu: float
    v_max_pu: float
    violations: int  # the number of limits broken
    binding: tuple[Limit, ...]  # the worst of those; with none, the limits that are nearest or hold the cost up
    cost_per_h: float | None = None  # these three come from an OPF
    shed_kva: float | None = None  # what it had to shed to stay within the limits
    units: tuple[Output, ...] = ()


class VoltVar(Outcome):
    """The best setting that any method found, beside the present one and each method's own."""

    devices: int
    evaluations: int
    methods: dict[str, Outcome]
    cut_short: bool
    notes: tuple[str, ...]


class ByPowerFlow:
    """Scores violations first, then losses and moves. It is worst to break a limit that holds now."""

    def __init__(self, circuit: Circuit, move_share: float) -> None:
        self._circuit, self._move_share = circuit, move_share
        settled, self._present = circuit.settle(circuit.settings)
        self.controls = Controls(circuit, settled, generators=True)
        self._meter = Meter(circuit)
        self._no_worse = self._meter.tolerating(self._present.values[0])

    def score(self, vector: Floats) -> float:
        if not (solution := self._solve(vector)):
            return _UNSOLVED
        excess, new_excess = (np.maximum(m.excess(solution.values[0]), 0).sum() for m in (self._meter, self._no_worse))
        losses = solution.losses[0] / (abs(self._present.losses[0]) + 1e-9)
        moves = self._move_share * np.abs(vector - self.controls.present).sum()
        return float(_PER_NEW_EXCESS * new_excess + _PER_EXCESS * excess + losses + moves)

    def outcome(self, vector: Floats) -> Outcome | None:
        if not (solution := self._solve(vector)):
            return None
        values, meter = solution.values[0], self._meter
        return Outcome(
            moves=self.controls.moves(vector),
            losses_kw=round(BASE_KVA * solution.losses[0], 2),
            v_min_pu=round(values[self._circuit.v_values].min(), 6),
            v_max_pu=round(values[self._circuit.v_values].max(), 6),
            violations=int((meter.excess(values) > 0).sum()),
            binding=meter.broken(values) or meter.worst(values, np.arange(len(meter.bound)), 1),
        )

    def _solve(self, vector: Floats) -> Solution | None:
        try:
            return self._circuit.settle(self.controls.settings(vector), self._present)[1]
        except DivergedError:
            return None


class ByOptimalFlow:
    """Scores the least cost of generation. Load may be shed at a high price, so that nearly any setting has a score."""

    def __init__(self, circuit: Circuit, move_share: float) -> None:
        self._program = program = AcProgram(circuit, shedding=True)
        self.controls = Controls(circuit, circuit.settings)
        shed = program.casadi.sum1(program.variables["shed"])
        program.minimise(program.cost() / program.cost_scale + _SHEDDING_PRICE * shed)
        self.relaxed = program.solve({})
        losses_mw = program.losses_kw(self.relaxed) / 1000 if self.relaxed else 0.0
        self._move_price = move_share * program.units.price * losses_mw

    def rounded(self) -> Floats | None:
        """The optimum with taps and steps free to take any value, rounded."""
        if not self.relaxed:
            return None
        values, controls = self.relaxed.values, self.controls
        vector: Floats = np.rint(np.r_[values["tap"][controls.taps], values["step"][controls.shunts]])
        return vector

    def score(self, vector: Floats) -> float:
        if not (optimum := self._solve(vector)):
            return _UNSOLVED
        moves = float(np.abs(vector - self.controls.present).sum())
        return self._program.cost_scale * optimum.objective + self._move_price * moves

    def outcome(self, vector: Floats) -> Outcome | None:
        if not (optimum := self._solve(vector)):
            return None
        program, values = self._program, optimum.values
        p, q, shed = (program.base * values[name] for name in ("p", "q", "shed"))
        return Outcome(
            moves=self.controls.moves(vector),
            losses_kw=round(program.losses_kw(optimum), 2),
            v_min_pu=round(values["v"].min(), 6),
            v_max_pu=round(values["v"].max(), 6),
            violations=0,
            binding=program.binding(optimum),
            cost_per_h=round(float(program.units.merit.cost(p)), 6),
            shed_kva=round(BASE_KVA * shed.sum(), 1),
            units=program.units.outputs(p, q, values["v"]),
        )

    def _solve(self, vector: Floats) -> Optimum | None:
        settings = self.controls.settings(vector)
        fixed: Mapping[str, Range] = {"tap": (settings.tap, settings.tap), "step": (settings.step, settings.step)}
        return self._program.solve(fixed, near=self.relaxed)


def volt_var(state: State, search: Search, effort: Effort) -> VoltVar:
    circuit, notes = state.circuit(), state.notes()
    inner: ByPowerFlow | ByOptimalFlow
    if search.redispatch and (units := Units(circuit)).any_dispatchable:
        inner, notes = ByOptimalFlow(circuit, search.move_share), notes + units.notes
    else:
        inner = ByPowerFlow(circuit, search.move_share)
    controls, scores = inner.controls, Scores(inner.score)
    found = {"present": controls.present}
    if controls.devices:
        effort.take_turn(2)
        found["fireworks"] = fireworks(scores, controls.box, search.evaluations, effort, controls.present)
        if isinstance(inner, ByOptimalFlow) and (rounded := inner.rounded()) is not None:
            found["relax and round"] = rounded
        effort.take_turn(1)
        found["descent"] = descend(scores, controls.box, min(found.values(), key=scores), effort)
    else:
        notes += ("no tap changer or switched capacitor has supply, so there is nothing to move",)
    methods = {name: outcome for name, vector in found.items() if (outcome := inner.outcome(vector))}
    if not methods:
        raise DivergedError("no setting was found at which the generators can be dispatched within the limits")
    best = methods[min(methods, key=lambda name: scores(found[name]))]
    regulators = {f"transformer:{unit.id}" for unit in circuit.grid.regulators.values()}
    if regulators & {move.device for move in best.moves}:
        notes += ("a regulator that is moved must be taken off automatic control, or it will move back",)
    return VoltVar(
        **dict(best),
        devices=len(controls.devices),
        evaluations=len(scores),
        methods=methods,
        cut_short=effort.cut_short,
        notes=notes,
    )
