"""Quick questions about one state, answered on the equivalent. They describe a plan, and never pass one."""

from collections.abc import Collection
from functools import cached_property

import numpy as np

from restorer.arrays import Bools, Ints
from restorer.flow.grid import BASE_KVA
from restorer.flow.sweep_model import SweepModel
from restorer.jit import compile_for
from restorer.planning.gate import Gate
from restorer.planning.lookahead.scenarios import Scenarios
from restorer.planning.search import kernels, setup
from restorer.planning.search.forest import MOST_OPERATIONS
from restorer.planning.search.verdict import BALANCE, LOSSES
from restorer.plans import Options

_ROUNDING_PU = 3e-6


class Probe:
    def __init__(self, gate: Gate, options: Options) -> None:
        self._gate, self._options, outage, prepared = gate, options, gate.outage, gate.prepared
        outage.require_radial()
        self._loops, welded = 0, frozenset[int]()
        if outage.supply.loops:
            supply = prepared.topology.supply(outage.isolated, outage.sources_on)
            self._loops, welded = supply.loops, prepared.topology.switches_on_loops(outage.isolated, supply)
        self.equivalent = prepared.equivalent(welded, options.emergency_ratings, outage.situation.setpoints)
        # Near misses go on to the gate.
        self.tolerance_pu = prepared.model.tolerance_pu
        if isinstance(prepared.model, SweepModel):
            self.tolerance_pu = min(self.tolerance_pu, _ROUNDING_PU + self.equivalent.error_pu)
        scenarios = self.scenarios = Scenarios(gate, gate.ahead, options) if gate.ahead else None
        self.tolerance_pu = max(self.tolerance_pu, scenarios.tolerance_pu if scenarios else 0)
        self.forest = setup.new_forest(self.equivalent, gate, options, self.tolerance_pu, scenarios)
        # Whether every state that the gate could pass is one that the enumeration meets and does not rule out.
        keeps_generating = options.close_before_open and bool(prepared.sections.network.generators)
        self.provable = self.equivalent.bounds_the_sweep and isinstance(prepared.model, SweepModel)
        self.provable &= not (
            keeps_generating or outage.unknown or (scenarios and not (scenarios.exact and self.equivalent.monotone))
        )
        self.forest.tally["certain"] = self.provable and not self.equivalent.regulated

    def warm_up(self) -> None:
        """Compile or load the kernels that only some plans call."""
        for kernel, *more in ((kernels.inherit,), (kernels.solve, LOSSES, np.zeros(1))):
            compile_for(kernel, self.forest, *more)

    def can_stand_at(self, closed: Bools) -> bool:
        """The search's own states always can. Another may part parallel elements, or join new ones."""
        outage = self._gate.outage
        same_loops = outage.topology.supply(closed, outage.sources_on).loops == self._loops
        return same_loops and self.can_operate(self._operated(closed).tolist())

    def can_operate(self, switches: Collection[int]) -> bool:
        """For a state that is known to have no more loops than isolation leaves."""
        return len(switches) <= MOST_OPERATIONS and all(self.equivalent.arc_of_switch[each] >= 0 for each in switches)

    def stand_at(self, closed: Bools) -> None:
        kernels.judge(self.forest, self._operated(closed))

    def has_margin(self, closed: Bools) -> bool:
        """Whether the feeders that this state changes would carry `least_margin` times their load."""
        return self.can_stand_at(closed) and not kernels.judge(self.forest, self._operated(closed))

    def loading_margin(self) -> float | None:
        """Of the feeders that the plan changes; if it only isolates, of those beside the fault. None: beyond 16."""
        margin = kernels.loading_margin(self.forest, self._sources_near_the_fault)
        return round(margin * (self._options.least_margin or 1), 3) if margin < kernels.MOST_MARGIN else None

    def imbalance_mva2(self) -> float:
        return round(kernels.solve(self.forest, BALANCE, np.zeros(len(self.forest.members))), 6)

    def solve(self) -> tuple[float, dict[int, float]]:
        """The losses in kW, and the voltage of each kept bus that is live."""
        v_pu = np.zeros(len(self.forest.members))
        losses_kw = BASE_KVA * kernels.solve(self.forest, LOSSES, v_pu)
        return losses_kw, {bus: v for bus, v in zip(self.equivalent.kept_buses, v_pu.tolist(), strict=True) if v}

    def forget_verdicts(self) -> None:
        """Call it after a change to a limit."""
        self.forest.verdicts["hash"], self.forest.trees["judged"] = 0, -1

    def worst_excess(self, operated: Ints) -> float:
        """Over every live feeder, solved afresh with these switches operated."""
        members, trees = self.forest.members, self.forest.trees
        self.forget_verdicts()
        kernels.judge(self.forest, operated)
        kernels.solve(self.forest, LOSSES, np.zeros(len(members)))
        heads = (members["root"] == np.arange(len(members))) & (members["source"] < 0) & (trees["source"] >= 0)
        return float(trees["excess"][heads].max(initial=-1.0))

    @cached_property
    def _sources_near_the_fault(self) -> Ints:
        return np.array(self._gate.sources_near_the_fault(), np.int64)

    def _operated(self, closed: Bools) -> Ints:
        """One switch stands for its gang."""
        outage = self._gate.outage
        differing: Ints = (closed != outage.isolated).nonzero()[0]
        if outage.sections.gangs:
            return np.array(sorted({outage.sections.gang(switch)[0] for switch in differing.tolist()}), np.int64)
        return differing
