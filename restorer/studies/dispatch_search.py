"""One evolutionary search over the controls of one area, or of all."""

from dataclasses import dataclass

import numpy as np

from restorer.arrays import Floats, Ints
from restorer.studies.areas import Run, Schedule, System, shifted
from restorer.studies.controls import Controls
from restorer.studies.search.effort import Effort
from restorer.studies.search.pareto import POWER, SHUNT, TAP, VOLTAGE, Genome, search

# A miss of an agreed exchange costs the price of power; one of active power beyond the play costs many times that.
_EXCHANGE_PLAY, _BEYOND_PLAY = 3e-5, 150  # the play is a share of all the load
_NEIGHBOURS_SHARE = 0.25
_BROKEN_ALREADY = 0.01  # what such a limit counts, so that no sound one is broken to ease it
_VIOLATION_WEIGHT = 100  # against the worth of all the load, which counts 1


@dataclass(frozen=True)
class Size:
    population: int = 100
    generations: int = 400


class AreaSearch:
    """With `area` None, every control moves and no exchange is held. Otherwise all outside the area stays fixed.

    Outside it, the limits of the areas in `later` are left to their own turn, and the others may get no worse.
    """

    def __init__(self, system: System, start: Run, agreed: Run, area: int | None, later: list[int]) -> None:
        self._system, self._area, self._agreed = system, area, agreed
        self._mine = list(range(len(system.areas))) if area is None else [area]
        self._balancing = system.sources if area is None else system.balancing(area)
        self._start = system.run(start.schedule, self._balancing, start)
        meter, circuit = system.meter(self._balancing), system.circuit
        inside = system.touches(self._mine)[meter.watched]
        self._meter = meter.tolerating(self._start.solution.values[0], ~inside)
        self._weight = np.where(self._meter.excess(self._start.solution.values[0]) > 0, _BROKEN_ALREADY, 1)
        counted = inside | ~system.touches(later)[meter.watched]
        stops = [circuit.v_values.stop, circuit.s_values.stop, circuit.p_values.stop]
        kind = np.searchsorted(stops, meter.watched, side="right")
        # In the order of the objectives: balancing power, reactive power, voltage, loading.
        self._classes = [np.flatnonzero(counted & (kind == number)) for number in (2, 3, 0, 1)]
        self._load = float(np.abs(circuit.load).sum() or 1)
        self._genes, self.genome = self._choose_genes()

    def best(self, size: Size, effort: Effort, task: str) -> Run:
        if not len(self.genome.block):
            return self._start
        weights = np.r_[1 / (self._system.units.price * self._load), [_VIOLATION_WEIGHT] * 4]
        population = self._first_population(size.population, effort.rng)
        best = search(self.genome, self._judge, population, weights, size.generations, effort, task)
        return self._run(best[None])

    def _choose_genes(self) -> tuple[dict[str, Ints], Genome]:
        system, circuit, units = self._system, self._system.circuit, self._system.units
        topology, controls = circuit.topology, Controls(circuit, circuit.settings)
        in_area = np.isin(system.area_of_node[topology.node], self._mine)
        mine, holder_nodes = in_area[units.bus], topology.node[topology.holders]
        balances = np.isin(np.arange(len(units.all)), self._balancing)
        taps = controls.taps[in_area[topology.ends[circuit.transformer_branches[controls.taps], 0]]]
        shunts = controls.shunts[in_area[circuit.places_of(circuit.shunts)[controls.shunts]]]
        tap_range = np.array([(t.tap_min, t.tap_max) for t in circuit.transformers]).reshape(-1, 2)
        fields = {
            "p": (POWER, np.flatnonzero(mine & units.priced & ~balances), units.merit.low, units.merit.high),
            "q": (VOLTAGE, np.flatnonzero(mine & ~units.holds), *units.q_range.T),
            "held": (
                VOLTAGE,
                np.flatnonzero(in_area[topology.holders] & ~units.stiff),
                self._meter.low[holder_nodes],
                self._meter.high[holder_nodes],
            ),
            "tap": (TAP, taps, *tap_range.T),
            "step": (SHUNT, shunts, np.zeros(len(circuit.shunts)), np.array([s.max_step for s in circuit.shunts])),
        }
        genes, rows = {}, []
        for field, (block, members, low, high) in fields.items():
            genes[field] = members[low[members] < high[members]]
            rows += [(low[member], high[member], block) for member in genes[field]]
        lows, highs, blocks = np.array(rows, np.float64).reshape(-1, 3).T
        return genes, Genome(lows, highs, blocks.astype(np.int64))

    def _first_population(self, count: int, rng: np.random.Generator) -> Floats:
        """Drawn at random, with the generators' total near the present one. The present schedule is among them."""
        merit, power, now = self._system.units.merit, self.genome.block == POWER, self._start.schedule
        present = np.concatenate([getattr(now, field)[0, members] for field, members in self._genes.items()])
        population = self.genome.draw(count, rng)
        sharing = np.r_[self._genes["p"], self._balancing]
        total = now.p[0, sharing].sum()
        low, high = np.maximum(merit.low[sharing], -abs(total)), np.minimum(merit.high[sharing], abs(total))
        drawn = shifted(rng.uniform(0, 1, (count, len(sharing))) * (high - low) + low, low, high, total)
        population[:, power], population[0] = drawn[:, : power.sum()], present
        return np.clip(population, self.genome.low, self.genome.high)

    def _run(self, population: Floats) -> Run:
        columns = np.split(population, np.cumsum([len(members) for members in self._genes.values()])[:-1], axis=1)
        fields = {}
        for (field, members), values in zip(self._genes.items(), columns, strict=True):
            fields[field] = np.repeat(getattr(self._start.schedule, field), len(population), axis=0)
            fields[field][:, members] = values
        return self._system.run(Schedule(**fields), self._balancing, self._start)

    def _judge(self, population: Floats) -> Floats:
        run = self._run(population)
        cost = self._system.units.merit.cost(run.schedule.p)
        excess = self._weight * self._meter.excess(run.solution.values)
        if self._area is not None:
            # An area's choices change its neighbours' losses, and so their exchanges too.
            miss = run.exports - self._agreed.exports
            beyond = np.maximum(abs(miss.real) - _EXCHANGE_PLAY * self._load, 0)
            weighed = abs(miss.real) + abs(miss.imag) + _BEYOND_PLAY * beyond
            cost += self._system.units.price * (weighed[:, self._area] + _NEIGHBOURS_SHARE * weighed.sum(axis=1))
        scores = np.column_stack([cost, *(excess[:, limits].max(axis=1, initial=0) for limits in self._classes)])
        scores[np.isnan(run.solution.losses)] = np.inf
        return scores
