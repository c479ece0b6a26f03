"""One search, in rounds whose order and size depend on nothing but the outage, the options and the seed.

The first round makes the first solution and enumerates what is cheap. In each later one the tabu search looks for
better plans, while the enumeration, on another core, proves what it can.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from restorer.jit import compile_for
from restorer.planning.gate import Gate, Refusal
from restorer.planning.search import kernels, setup
from restorer.planning.search.archive import GAIN_KW, Archive, refuse
from restorer.planning.search.enumeration import descend
from restorer.planning.search.forest import MOST_OPERATIONS, Forest
from restorer.planning.search.probe import Probe
from restorer.planning.search.proof import Proof
from restorer.planning.search.refusals import Refusals
from restorer.planning.search.shedding import Shedding, shed_afresh
from restorer.planning.search.tabu import Tabu, walk
from restorer.plans import Options

# Work is counted in visits to nodes, some 10 ns each, so that a search is repeatable.
_FIRST_WORK = 60_000
_ROUND_WORK = 60_000
_LONG_ROUND_WORK = 150_000
_SHEDDING_WORK, _BRIEF_SHEDDING_WORK = 120_000, 10_000  # for a plan on the front, and for a state on the way
_ROUNDS_ALONE = 2  # before a second core is worth its set-up
_MOVES_PER_ITERATION = 25  # of `Options.max_iterations`
# How many moves the tabu search goes on for with no gain. It is for the default budget, and grows with a larger one.
_PATIENCE = 3000
_SAMPLING_PATIENCE = 340  # with a third objective, where a move takes far longer
_LEAST_QUIET_ROUNDS = 6
_IDLE_OPERATIONS = 2
_DEFAULT_BUDGET_MS = Options().budget_ms


class Found(NamedTuple):
    slot: int
    hash: int
    switches: list[int]  # to operate, beyond those that isolate
    near_limit: bool


class _Walker(NamedTuple):
    forest: Forest
    archive: Archive
    tabu: Tabu


class Search:
    def __init__(self, gate: Gate, options: Options) -> None:
        self._gate, self._options = gate, options
        self.probe = Probe(gate, options)
        self.forest = self.probe.forest
        self._most = MOST_OPERATIONS if options.max_operations is None else min(options.max_operations, MOST_OPERATIONS)
        self._load_alone = options.objectives == "load"
        self._archive = setup.new_archive(options, self._most)
        # With no outage to work outward from, a third objective can gain on any feeder.
        everywhere = not self._load_alone and not gate.outage.zone and bool(gate.outage.sources_on.all())
        self._tabu = setup.new_tabu(self.forest, self._archive, options, everywhere)
        self._course, self._goal = self._tabu.course[0], self._archive.goal[0]
        self._area_weights_kw = kernels.dark_area_weights(self.forest)
        self._out_of_reach_kw = kernels.weight_out_of_reach(self.forest)
        self._proof = Proof(self.forest, self._most, self._out_of_reach_kw)
        self._refusals = Refusals(gate, self.probe)
        self._second: _Walker | None = None
        self._shed_afresh: set[int] = set()  # hashes
        cap = options.max_iterations
        self._last_move = 1 << 30 if cap is None else cap * (_MOVES_PER_ITERATION if self._load_alone else 1)
        self.rounds = self._quiet_rounds = self._move_at_gain = 0
        walk(self.forest, self._archive, self._tabu, 0, 0)

    @property
    def settled(self) -> bool:
        """Whether the enumeration leaves no room for a better plan."""
        return self._load_alone and self._proof.first_unproven(self._archive) is None

    @property
    def quiet(self) -> float:
        """How long there has been no gain, as a share of the patience that goes with the default budget."""
        moves = self._course["iteration"] - self._move_at_gain
        by_moves = moves / (self._patience() if self._load_alone else _SAMPLING_PATIENCE)
        by_rounds = self._quiet_rounds / _LEAST_QUIET_ROUNDS
        return float(by_rounds if self._course["iteration"] >= self._last_move else min(by_moves, by_rounds))

    @property
    def finished(self) -> bool:
        return self.settled or self.quiet >= max(1.0, self._options.budget_ms / _DEFAULT_BUDGET_MS)

    @property
    def gains(self) -> int:
        """It changes whenever the front does."""
        return int(self._goal["gains"])

    @property
    def reachable_kw(self) -> float:
        """A plan that brings back this much weighted load leaves none that a tie could reach."""
        return self._proof.by_depth_kw[0] - self._out_of_reach_kw - GAIN_KW

    def most_restored_kw(self, operations: int) -> float:
        """No plan with that many operations beyond isolation brings back more weighted load."""
        start_kw, operations = self._proof.by_depth_kw[0], min(operations, self._most)
        if self.probe.provable:
            by_limits_kw = start_kw - self._proof.bound_kw(operations)
            return min(by_limits_kw, float(self._area_weights_kw[:operations].sum()))
        # Each closing feeds one dark area at most.
        return min(start_kw - self._out_of_reach_kw, float(self._area_weights_kw[:operations].sum()))

    def warm_up(self) -> None:
        """Compile or load the kernels that only some plans call."""
        self.probe.warm_up()
        compile_for(descend, self.forest, self._archive, setup.new_enumeration(self.forest), 0)
        compile_for(shed_afresh, self.forest, self._archive, self._shedding, self._tabu.operated, 0)
        compile_for(kernels.copy_archive, self._archive, self._archive)
        compile_for(kernels.adopt, self.forest, self._archive, self._archive)

    def run(self, has_time: Callable[[], bool]) -> bool:
        """Search until nothing more is gained (True), or time is up (False)."""
        while not self.finished and has_time():
            self.step()
        return self.finished

    def step(self) -> None:
        """One round."""
        gains, first = self.gains, _Walker(self.forest, self._archive, self._tabu)
        if self.rounds == 0:
            if self._options.enumeration:
                self._proof.deepen(self.forest, self._archive, _FIRST_WORK)
        elif self.rounds <= _ROUNDS_ALONE:
            self._aim(first)
            self._walk(first, _ROUND_WORK)
            self._prove(first, _ROUND_WORK)
        else:
            self._side_by_side(first)
        self.rounds, self._quiet_rounds = self.rounds + 1, self._quiet_rounds + 1
        if self.gains != gains:
            walk(self.forest, self._archive, self._tabu, 0, 0)
            self._quiet_rounds, self._move_at_gain = 0, self._course["iteration"]

    def front(self) -> list[Found]:
        """The standing entries, those that restore most first."""
        rows, operated = self._archive.entries[: self._goal["entries"]], self._archive.operated
        columns = (rows[field].tolist() for field in ("unserved", "operations", "hash", "near_limit", "standing"))
        return [
            Found(slot, hashed, operated[slot, :count].tolist(), near_limit)
            for _, count, hashed, near_limit, standing, slot in sorted(zip(*columns, range(len(rows)), strict=True))
            if standing
        ]

    def refuse(self, found: Found, refusal: Refusal, unchecked: Sequence[Found] = ()) -> None:
        """Of the `unchecked`, those that this refusal rules out go too, and so cost no check."""
        self._refusals.learn(np.array(found.switches, np.int64), found.hash, refusal)
        gone = [found, *(each for each in unchecked if kernels.judge(self.forest, np.array(each.switches, np.int64)))]
        refuse(self._archive, [each.slot for each in gone])
        self._proof.reopen(min(len(each.switches) for each in gone))
        self._tabu.survey.sites["hash"], self._second = 0, None
        self._shed_afresh.clear()
        self._goal["gains"] += 1
        self._quiet_rounds, self._move_at_gain = 0, self._course["iteration"]

    def _patience(self) -> float:
        """Once a few more operations than the longest plan's are proven to gain nothing, each further one halves it."""
        least_kw, proven = self._archive.least_unserved, (self._proof.first_unproven(self._archive) or 1) - 1
        idle = proven - int(least_kw[: self._most + 1].argmin())
        return float(_PATIENCE / 2 ** max(idle - _IDLE_OPERATIONS, 0))

    def _side_by_side(self, first: _Walker) -> None:
        """Neither reads what the other writes until both are done, so the result is the same on any number of cores."""
        if self._second is None:
            forest = setup.copy_of(self.forest, self.rounds)
            tabu = setup.new_tabu(forest, self._archive, self._options, bool(self._course["everywhere"]))
            self._second = _Walker(forest, setup.new_archive(self._options, self._most), tabu)
        second = self._second
        kernels.copy_archive(first.archive, second.archive)
        self._aim(first, second)

        def other_half() -> None:
            if self.rounds % 4 == 0 or not self._prove(second, _LONG_ROUND_WORK):
                self._walk(second, _LONG_ROUND_WORK)

        started = _other_cores().submit(other_half) if _CORES > 1 else None
        tally = first.forest.tally[0]
        until_work = tally["work"] + _LONG_ROUND_WORK
        self._shed(first)
        self._walk(first, until_work - tally["work"])
        if started is None or started.cancel():
            other_half()
        else:
            started.result()
        kernels.adopt(first.forest, first.archive, second.archive)

    def _aim(self, *walkers: _Walker) -> None:
        least_aim = (self._load_alone and self._proof.first_unproven(self._archive)) or 1
        for walker in walkers:
            course = walker.tabu.course[0]
            course["least_aim"], course["floor"] = least_aim, self._proof.floor_kw

    def _walk(self, walker: _Walker, work: int) -> None:
        walk(*walker, self._last_move, work)

    def _shed(self, walker: _Walker) -> None:
        """For the best plan that has not had its turn, or else for the state that the tabu search has come to."""
        if not self._load_alone or self._course["iteration"] >= self._last_move:
            return
        operated, work = walker.tabu.operated[: self._course["operations"]], _BRIEF_SHEDDING_WORK
        if found := next((each for each in self.front()[:2] if each.hash not in self._shed_afresh), None):
            operated, work = np.array(found.switches, np.int64), _SHEDDING_WORK
            self._shed_afresh.add(found.hash)
        shed_afresh(walker.forest, walker.archive, self._shedding, operated, work)

    @cached_property
    def _shedding(self) -> Shedding:
        return setup.new_shedding(self.forest)

    def _prove(self, walker: _Walker, work: int) -> bool:
        """False if there is nothing left to try."""
        proof, archive = self._proof, walker.archive
        tasks = [proof.deepen] if proof.can_deepen(archive) else []
        if self.probe.provable and self._load_alone and proof.can_raise_floor(archive):
            tasks.append(proof.raise_floor)
        for task in tasks if self._options.enumeration else ():
            task(walker.forest, archive, work // len(tasks))
        return self._options.enumeration and bool(tasks)


_CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _other_cores() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_CORES - 1, "search")


if hasattr(os, "register_at_fork"):  # a child has none of its parent's threads
    os.register_at_fork(after_in_child=_other_cores.cache_clear)
