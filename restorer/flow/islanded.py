"""The power flow of an island, with a grid-forming unit as its source."""

from dataclasses import replace
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from restorer.arrays import Bools
from restorer.flow.full_model import Conditions, Flow
from restorer.flow.sweep_model import SweepModel
from restorer.network.model import Source
from restorer.network.sections import Sections


class IslandFlow(NamedTuple):
    flow: Flow
    unit_kva: float  # as if every phase carried as much as the heaviest
    unit_kw: float


@runtime_checkable
class IslandModel(Protocol):
    def solve_island(self, closed: Bools, conditions: Conditions, unit: int) -> IslandFlow:
        """`unit` is a generator's number. It holds 1 pu, and the other grid-forming units are off."""
        ...


class BalancedIslands:
    """The sweep, on a copy of the network in which each grid-forming unit is a source."""

    def __init__(self, sections: Sections) -> None:
        network = sections.network
        forming = {index: unit for index, unit in enumerate(network.generators) if unit.grid_forming}
        sources = [Source(id=unit.id, bus=unit.bus, phases=unit.phases) for unit in forming.values()]
        idle = [u.model_copy(update={"p_kw": 0, "q_kvar": 0}) if u.grid_forming else u for u in network.generators]
        copy = network.model_copy(update={"sources": tuple(sources), "generators": tuple(idle)})
        self._model, self._source_of = SweepModel(Sections(copy)), {unit: at for at, unit in enumerate(forming)}
        self._first_source_gauge = len(self._model.gauges.kind) - len(sources)

    def solve_island(self, closed: Bools, conditions: Conditions, unit: int) -> IslandFlow:
        source = self._source_of[unit]
        flow = self._model.solve(
            closed, replace(conditions, sources_on=np.arange(len(self._source_of)) == source), source
        )
        shared = flow.gauges < self._first_source_gauge
        unit_kw = flow.load_kw + flow.losses_kw - flow.generation_kw
        own = replace(flow, gauges=flow.gauges[shared], values=flow.values[shared])
        return IslandFlow(own, float(flow.values[~shared].max()), unit_kw)
