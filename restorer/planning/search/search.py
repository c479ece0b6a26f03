"""One search: the first solution, then exact enumeration and tabu search in turn, until neither gains."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from restorer.planning.gate import Gate, Refusal
from restorer.planning.search import entries, setup
from restorer.planning.search.archive import GAIN_KW, refuse
from restorer.planning.search.forest import MOST_OPERATIONS
from restorer.planning.search.lessons import Lessons
from restorer.planning.search.probe import Probe
from restorer.planning.search.verdict import LOAD
from restorer.plans import Options

# Work is counted in visits to nodes, some 10 ns each, so that a search is repeatable.
_SLICE = 50_000
_QUICK_WORK = 100_000
# How long each method goes on with no gain. Each is for the default budget, and grows with a larger one.
_ENUMERATION_WORK = 1_000_000
_QUIET_WORK = 400_000
_QUIET_ITERATIONS = 24
_LAST_PATIENCE = 2.5
_DEFAULT_BUDGET_MS = Options().budget_ms


class Found(NamedTuple):
    slot: int
    hash: int
    switches: list[int]  # to operate, beyond those that isolate


class Search:
    def __init__(self, gate: Gate, options: Options) -> None:
        self._gate, self._options = gate, options
        self.probe = Probe(gate, options)
        self.forest = self.probe.forest
        self._most = MOST_OPERATIONS if options.max_operations is None else min(options.max_operations, MOST_OPERATIONS)
        self._archive = setup.new_archive(options, self._most)
        # With no outage to work outward from, a third objective can gain on any feeder.
        everywhere = options.objectives != "load" and not gate.outage.zone and gate.outage.sources_on.all()
        self._tabu = setup.new_tabu(self.forest, self._archive, options, bool(everywhere))
        self._walk = setup.new_enumeration(self.forest)
        self._tally, self._goal, self._course = self.forest.tally[0], self._archive.goal[0], self._tabu.course[0]
        self._floor_kw = self._out_of_reach_kw()
        self._costs = [1]  # the work that each depth of enumeration took
        self._patience = max(1.0, options.budget_ms / _DEFAULT_BUDGET_MS)
        self._lessons = Lessons(gate, self.probe)
        self._load_alone = bool(self._goal["objectives"] == LOAD)
        self._exact = self.probe.equivalent.monotone and self._load_alone and options.mode == "pareto"
        self._advance(entries.FIRST_SOLUTION)

    @property
    def proven_depth(self) -> int | None:
        """Up to this many operations beyond isolation, no plan is better than those found."""
        return len(self._costs) - 1 if self._exact else None

    @property
    def proven(self) -> bool:
        return self._exact and self._exhausted()

    @property
    def standing(self) -> int:
        return int(np.count_nonzero(self._archive.entries["standing"]))

    def run(self, has_time: Callable[[], bool]) -> bool:
        """Search until nothing more is gained (True), or time is up (False)."""
        self._enumerate(_QUICK_WORK, has_time)
        # A caller who caps the operations wants that range settled, however long the budget lets it take.
        work = _ENUMERATION_WORK * self._patience * (1 if self._options.max_operations is None else 10)
        while not self._settled() and has_time():
            self._tabu_search(self._patience, has_time)  # briefly, to tighten the enumeration's bounds
            gains = self._goal["gains"]
            self._enumerate(work, has_time)
            if self._goal["gains"] == gains:
                break
            work *= 3  # the tabu search missed something, so there may be more
        if not self._settled():
            self._tabu_search(_LAST_PATIENCE * self._patience, has_time)
        return has_time() or self.proven

    def front(self) -> list[Found]:
        """The standing entries, those that restore most first."""
        self._advance(entries.GENTLE)
        rows = self._archive.entries
        slots = rows["standing"].nonzero()[0]
        columns = (rows[field][slots].tolist() for field in ("unserved", "operations", "hash"))
        return [
            Found(slot, hashed, self._archive.operated[slot, :count].tolist())
            for _, count, hashed, slot in sorted(zip(*columns, slots.tolist(), strict=True))
        ]

    def refuse(self, found: Found, refusal: Refusal, unchecked: Sequence[Found]) -> None:
        """Of the `unchecked`, those that the lesson rules out go too, and so cost no check."""
        self._lessons.learn(np.array(found.switches, np.int64), found.hash, refusal)
        self._exact &= self._lessons.sound
        gone = [found, *(each for each in unchecked if entries.judge(self.forest, np.array(each.switches, np.int64)))]
        refuse(self._archive, [each.slot for each in gone])
        del self._costs[max(1, min(len(each.switches) for each in gone)) :]

    def _settled(self) -> bool:
        return self._load_alone and self._exhausted()

    def _exhausted(self) -> bool:
        depth = len(self._costs) - 1
        return depth >= self._most or bool(self._archive.least_unserved[depth + 1] <= self._floor_kw + GAIN_KW)

    def _enumerate(self, work: float, has_time: Callable[[], bool]) -> None:
        """Deepen by one operation at a time, while the next depth looks as if it fits the work allowed."""
        while self._options.enumeration and not self._exhausted() and len(self._costs) <= setup.DEEPEST:
            growth = self._costs[-2] / self._costs[-3] if len(self._costs) > 4 else 3
            if sum(self._costs) + self._costs[-1] * min(growth, 8) > work or not has_time():
                return
            started = self._tally["work"]
            done = self._advance(entries.BEGIN_DEPTH, len(self._costs))
            while not done and has_time() and sum(self._costs) + self._tally["work"] - started < 2 * work:
                done = self._advance(entries.ENUMERATE)
            if not done:
                self._advance(entries.ABANDON, work=0)
                return
            self._costs.append(max(1, self._tally["work"] - started))

    def _tabu_search(self, patience: float, has_time: Callable[[], bool]) -> None:
        course, cap = self._course, self._options.max_iterations
        course["least_aim"] = min(len(self._costs), self._most) if self._load_alone else 1
        course["last_gain"] = last_gain = course["iteration"]
        patience *= 1 if self._load_alone and self._options.enumeration else 4
        work_at_gain = self._tally["work"]
        while has_time() and self._tally["work"] - work_at_gain < _QUIET_WORK * patience * (
            1 + 2 * course["everywhere"]
        ):
            last = int(min(last_gain + _QUIET_ITERATIONS * patience, np.inf if cap is None else cap))
            if course["iteration"] >= last:
                return
            self._advance(entries.TABU, last)
            if course["last_gain"] != last_gain:
                last_gain, work_at_gain = course["last_gain"], self._tally["work"]

    def _advance(self, task: int, count: int = 0, work: int = _SLICE) -> bool:
        return entries.advance(self.forest, self._archive, self._tabu, self._walk, task, count, work)

    def _out_of_reach_kw(self) -> float:
        """The weighted load that stays dark even with every free switch closed."""
        switches = self.forest.switches
        sections = self._gate.outage.out_of_reach(switches["closed"] | ~switches["locked"])
        return float(self.probe.weight_kw[sections].sum())
