"""Quick questions about one state, answered on the equivalent. They describe a plan, and never pass one."""

import numpy as np

from restorer.arrays import Bools, Ints
from restorer.flow.grid import BASE_KVA
from restorer.jit import compile_for
from restorer.planning.gate import Gate
from restorer.planning.search import entries, setup
from restorer.planning.search.forest import MOST_OPERATIONS
from restorer.planning.search.verdict import BALANCE, LOSSES
from restorer.plans import Options

_ROUNDING_PU = 3e-6


class Probe:
    def __init__(self, gate: Gate, options: Options) -> None:
        self._gate, self._options, outage, basis = gate, options, gate.outage, gate.basis
        outage.require_radial()
        loops = basis.topology.supply(outage.isolated, outage.sources_on).loops if outage.supply.loops else 0
        self.equivalent = basis.equivalent(
            outage.isolated, loops, options.emergency_ratings, outage.situation.setpoints
        )
        # Near misses go on to the gate.
        self.tolerance_pu = (
            basis.model.tolerance_pu if self.equivalent.approximate or basis.model.slow else _ROUNDING_PU
        )
        inherit = bool(gate.allowed.inherited) or not self.equivalent.monotone or basis.model.slow
        self.forest, self.weight_kw = setup.new_forest(self.equivalent, outage, options, self.tolerance_pu, inherit)

    def warm_up(self) -> None:
        """Compile or load the kernels that only some plans call."""
        for kernel, *more in ((entries.inherit,), (entries.solve, LOSSES, np.zeros(1))):
            compile_for(kernel, self.forest, *more)

    def can_stand_at(self, closed: Bools) -> bool:
        """The search's own states always can. Another may part parallel elements, or join new ones."""
        outage = self._gate.outage
        differing = self._operated(closed)
        loops = [outage.topology.supply(state, outage.sources_on).loops for state in (closed, outage.isolated)]
        movable = len(differing) <= MOST_OPERATIONS and (self.equivalent.arc_of_switch[differing] >= 0).all()
        return bool(movable and loops[0] == loops[1])

    def stand_at(self, closed: Bools) -> None:
        entries.judge(self.forest, self._operated(closed))

    def has_margin(self, closed: Bools) -> bool:
        """Whether the feeders that this state changes would carry `least_margin` times their load."""
        return self.can_stand_at(closed) and not entries.judge(self.forest, self._operated(closed))

    def loading_margin(self) -> float | None:
        """Of the feeders that the plan changes; if it only isolates, of those beside the fault. None: beyond 16."""
        net = self.forest.net
        arcs = self.forest.switches["arc"][self.forest.operated[: self.forest.tally["operations"][0]]]
        if not len(arcs):
            sources = net.nodes[net.sources["node"][self._gate.sources_near_the_fault()]].tolist()
            arcs = np.array([arc for first, end, _ in sources for arc in range(first, end)], np.int64)
        nodes = np.concatenate([net.arcs["tail"][arcs], net.arcs["head"][arcs]], dtype=np.int64)
        margin = entries.loading_margin(self.forest, nodes)
        return round(margin * (self._options.least_margin or 1), 3) if margin < entries.MOST_MARGIN else None

    def imbalance_mva2(self) -> float:
        return round(entries.solve(self.forest, BALANCE, np.zeros(len(self.forest.members))), 6)

    def solve(self) -> tuple[float, dict[int, float]]:
        """The losses in kW, and the voltage of each kept bus that is live."""
        v_pu = np.zeros(len(self.forest.members))
        losses_kw = BASE_KVA * entries.solve(self.forest, LOSSES, v_pu)
        return losses_kw, {bus: v for bus, v in zip(self.equivalent.kept_buses, v_pu.tolist(), strict=True) if v}

    def forget_verdicts(self) -> None:
        """Call it after a change to a limit."""
        self.forest.verdicts["hash"], self.forest.trees["judged"] = 0, -1

    def worst_excess(self, operated: Ints) -> float:
        """Over every live feeder, solved afresh with these switches operated."""
        members, trees = self.forest.members, self.forest.trees
        self.forget_verdicts()
        entries.judge(self.forest, operated)
        entries.solve(self.forest, LOSSES, np.zeros(len(members)))
        heads = (members["root"] == np.arange(len(members))) & (members["source"] < 0) & (trees["source"] >= 0)
        return float(trees["excess"][heads].max(initial=-1.0))

    def _operated(self, closed: Bools) -> Ints:
        """One switch stands for its gang."""
        outage = self._gate.outage
        differing: Ints = (closed != outage.isolated).nonzero()[0]
        if outage.sections.gangs:
            return np.array(sorted({outage.sections.gang(switch)[0] for switch in differing.tolist()}), np.int64)
        return differing
