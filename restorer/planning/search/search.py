"""One search: the first solution, then exact enumeration and tabu search in turn, until neither can gain."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from restorer.arrays import Bools
from restorer.flow.grid import BASE_KVA
from restorer.jit import compile_for
from restorer.planning.gate import Gate, Refusal
from restorer.planning.search import entries, setup
from restorer.planning.search.archive import GAIN_KW, refuse
from restorer.planning.search.forest import MOST_OPERATIONS
from restorer.planning.search.verdict import BALANCE, LOAD, LOSSES
from restorer.plans import Options, Reading

# Work is counted in visits to nodes, a few nanoseconds each, so that a search is repeatable.
_SLICE = 100_000
_QUICK_WORK = 150_000
_WORK_PER_BUDGET_MS = 30_000
_QUIET_ITERATIONS = 24
_ROUNDING_PU = 3e-6


class Found(NamedTuple):
    slot: int
    hash: int
    switches: list[int]  # to operate, beyond those that isolate


class Search:
    def __init__(self, gate: Gate, options: Options) -> None:
        self._gate, self._options, outage, basis = gate, options, gate.outage, gate.basis
        loops = basis.topology.supply(outage.isolated, outage.sources_on).loops if outage.supply.loops else 0
        self._equivalent = basis.equivalent(
            outage.isolated, loops, options.emergency_ratings, outage.situation.setpoints
        )
        inherit = bool(gate.allowed.inherited) or not self._equivalent.monotone
        exact = not (self._equivalent.approximate or basis.model.slow)
        tolerance_pu = _ROUNDING_PU if exact else basis.model.tolerance_pu
        self.forest = setup.new_forest(self._equivalent, outage, options, tolerance_pu, inherit)
        self._most = min(MOST_OPERATIONS if options.max_operations is None else options.max_operations, MOST_OPERATIONS)
        self._archive = setup.new_archive(options, self._most)
        self._tabu = setup.new_tabu(self.forest, self._archive, options)
        self._walk = setup.new_enumeration(self.forest)
        self._tally, self._goal, self._course = self.forest.tally[0], self._archive.goal[0], self._tabu.course[0]
        self._floor_kw = self._out_of_reach_kw()
        self._costs = [1]  # the work that each depth of enumeration took
        self._misjudged: set[int] = set()
        self._exact = self._equivalent.monotone and self._goal["objectives"] == LOAD and not self._goal["weighted"]
        self._advance(entries.FIRST_SOLUTION)

    @property
    def proven_depth(self) -> int | None:
        """Up to this many operations beyond isolation, no plan is better than those found."""
        return len(self._costs) - 1 if self._exact else None

    @property
    def proven(self) -> bool:
        return bool(self._exact) and self._exhausted()

    @property
    def standing(self) -> int:
        return int(np.count_nonzero(self._archive.entries["standing"]))

    def warm_up(self) -> None:
        """Compile or load the kernels that only some searches call."""
        for kernel, *more in ((entries.inherit,), (entries.solve, LOAD, np.zeros(1)), (entries.try_tie, 0)):
            compile_for(kernel, self.forest, *more)
        self.stand_at(self._gate.outage.isolated)
        self.loading_margin()

    def run(self, has_time: Callable[[], bool]) -> bool:
        """Search until nothing more is gained (True), or time is up (False)."""
        budget = _WORK_PER_BUDGET_MS * self._options.budget_ms
        self._enumerate(min(budget, _QUICK_WORK), has_time)
        if not (self._exhausted() and self._goal["objectives"] == LOAD):
            self._tabu_search(has_time)
            gains = self._goal["gains"]
            self._enumerate(budget, has_time)
            if self._goal["gains"] != gains and not self._exhausted():
                self._tabu_search(has_time)
        return has_time() or self.proven

    def front(self) -> list[Found]:
        """The standing entries, those that restore most first."""
        self._advance(entries.GENTLE)
        rows = self._archive.entries[: self._goal["entries"]]
        slots = np.flatnonzero(rows["standing"])
        slots = slots[np.lexsort((rows["operations"][slots], rows["unserved"][slots]))]
        hashes, counts = rows["hash"][slots].tolist(), rows["operations"][slots].tolist()
        return [
            Found(slot, hashed, self._archive.operated[slot, :count].tolist())
            for slot, hashed, count in zip(slots.tolist(), hashes, counts, strict=True)
        ]

    def refuse(self, found: Found, refusal: Refusal) -> None:
        """Learn from the gate: never offer this again, nor any state with the feeder that broke a limit."""
        forest, banned = self.forest, found.hash
        entries.judge(forest, np.array(found.switches, np.int64))
        self._exact &= refusal.strain is not None
        if strain := refusal.strain:
            section = self._gate.allowed.gauges.section[strain.gauge]
            root = int(forest.members["root"][self._equivalent.node_of_section[section]])
            tree, member = forest.trees[root], forest.members[root]
            if member["source"] < 0 <= tree["source"] and tree["judged"] == tree["hash"]:
                banned = int(tree["hash"])
                if root in self._misjudged or self._gate.basis.model.slow:
                    # The equivalent is too hopeful about this feeder, so it gets less room.
                    member["allowance"] += tree["excess"] - min(strain.excess, 0.01) / 2
                    self._exact = False
                self._misjudged.add(root)
        for hashed in {banned, found.hash}:
            forest.banned[min(self._tally["bans"], setup.MOST_BANS - 1)] = hashed
            self._tally["bans"] = min(self._tally["bans"] + 1, setup.MOST_BANS)
        forest.verdicts["hash"], forest.trees["judged"] = 0, -1
        refuse(self._archive, [found.slot])
        del self._costs[max(1, len(found.switches)) :]
        self._course["last_gain"] = self._course["iteration"]

    def stand_at(self, closed: Bools) -> None:
        """Go to the state that the methods below speak of."""
        switches = self.forest.switches
        entries.judge(self.forest, np.flatnonzero((closed != switches["was_closed"]) & (switches["arc"] >= 0)))

    def loading_margin(self) -> float | None:
        """Of the feeders that differ from the start; with none, of those that border the faulted zone or the outage."""
        forest = self.forest
        operated = forest.operated[: self._tally["operations"]]
        arcs = forest.net.arcs[forest.switches["arc"][operated]]
        nodes = np.concatenate([arcs["tail"], arcs["head"]], dtype=np.int64)
        if not len(nodes):
            sources = self._gate.sources_near_the_fault()
            heads = [forest.net.nodes[node] for node in forest.net.sources["node"][sources]]
            nodes = np.array(
                [h for n in heads for h in forest.net.arcs["head"][n["first_arc"] : n["end_arc"]]], np.int64
            )
        margin = entries.loading_margin(forest, nodes) * (self._options.least_margin or 1)
        return round(margin, 3) if margin < entries.MOST_MARGIN else None

    def imbalance_mva2(self) -> float:
        return round(entries.solve(self.forest, BALANCE, np.zeros(len(self.forest.members))), 6)

    def solve(self) -> tuple[float, dict[int, float]]:
        """The equivalent's own answer: the losses in kW, and the voltage of each kept bus that is live."""
        v_pu = np.zeros(len(self.forest.members))
        losses_kw = BASE_KVA * entries.solve(self.forest, LOSSES, v_pu)
        return losses_kw, {bus: v for bus, v in zip(self._equivalent.kept_buses, v_pu.tolist(), strict=True) if v}

    def nearest_tie(self, ties: list[int]) -> tuple[int, Reading | None]:
        """The tie that strains the limits least when it closes, and the limit that it breaks, if any."""
        trials = [(*entries.try_tie(self.forest, tie), tie) for tie in ties if self.forest.switches["arc"][tie] >= 0]
        if not trials:
            return ties[0], None
        excess, gauge, beyond, tie = min(trials)
        if excess <= 0:
            return tie, None
        gauges = self._equivalent.grid.gauges
        if gauges.is_voltage[gauge]:
            limit = float(gauges.low[gauge] if beyond < 0 else gauges.high[gauge])
            return tie, gauges.reading(gauge, max(limit + beyond, 0.0), limit)
        limit = float((gauges.emergency_high if self._options.emergency_ratings else gauges.high)[gauge])
        return tie, gauges.reading(gauge, limit * (1 + abs(beyond)), limit)

    def _exhausted(self) -> bool:
        depth = len(self._costs) - 1
        return depth >= self._most or bool(self._archive.least_unserved[depth + 1] <= self._floor_kw + GAIN_KW)

    def _enumerate(self, work: float, has_time: Callable[[], bool]) -> None:
        """Deepen by one operation at a time, while the next depth looks as if it fits the work allowed."""
        while self._options.enumeration and not self._exhausted() and len(self._costs) <= setup.DEEPEST:
            growth = self._costs[-2] / self._costs[-3] if len(self._costs) > 4 else 3
            if sum(self._costs) + self._costs[-1] * min(growth, 8) > work or not has_time():
                return
            depth, started = len(self._costs), self._tally["work"]
            done = self._advance(entries.BEGIN_DEPTH, depth)
            while not done and has_time() and sum(self._costs) + self._tally["work"] - started < 2 * work:
                done = self._advance(entries.ENUMERATE)
            if not done:
                self._advance(entries.ABANDON, work=0)
                return
            self._costs.append(max(1, self._tally["work"] - started))

    def _tabu_search(self, has_time: Callable[[], bool]) -> None:
        course, cap = self._course, self._options.max_iterations
        course["least_aim"] = min(len(self._costs), self._most) if self._goal["objectives"] == LOAD else 1
        course["last_gain"] = course["iteration"]
        quiet = _QUIET_ITERATIONS * max(1.0, self._options.budget_ms / 250) * (50 if course["everywhere"] else 1)
        while has_time():
            last = int(min(course["last_gain"] + quiet, np.inf if cap is None else cap))
            if course["iteration"] >= last:
                return
            self._advance(entries.TABU, last)

    def _advance(self, task: int, count: int = 0, work: int = _SLICE) -> bool:
        return entries.advance(self.forest, self._archive, self._tabu, self._walk, task, count, work)

    def _out_of_reach_kw(self) -> float:
        """The weighted load that stays dark even with every free switch closed."""
        outage, switches = self._gate.outage, self.forest.switches
        reach = outage.topology.supply(switches["closed"] | ~switches["locked"], outage.sources_on)
        nodes = reach.source[self.forest.net.nodes["section"]] < 0
        return float(self.forest.members["weight"] @ nodes)
