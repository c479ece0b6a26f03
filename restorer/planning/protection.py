"""Whether a fault at the far end of a feeder would still trip a device."""

import numpy as np

from restorer.arrays import Bools, Floats, Ints
from restorer.flow.grid import BASE_KVA, Grid
from restorer.flow.sweep import Island
from restorer.flow.sweep_model import SweepModel
from restorer.jit import allocating_kernel

# A bolted fault between two phases draws this share of the three-phase fault current.
_PHASE_TO_PHASE = 3**0.5 / 2


class Protection:
    def __init__(self, grid: Grid) -> None:
        self._model, network = SweepModel(grid.sections, grid), grid.network
        pickups = [switch.pickup_a or np.inf for switch in network.switches]
        self._pickup_pu: Floats = np.r_[[np.inf] * len(network.branches), pickups] / grid.edges["unit"]
        self.has_data = bool(np.isfinite(self._pickup_pu).any())

    def out_of_reach(self, closed: Bools, source: int) -> Ints:
        """The buses of a source that lie below a device with a pickup setting, and would trip none."""
        grid = self._model.grid
        island, unit = self._model.island(closed, source, grid), grid.network.sources[source]
        x_source = BASE_KVA / (1000 * unit.short_circuit_mva) if unit.short_circuit_mva else 0.0
        return island.bus[_unseen(island, self._pickup_pu, grid.kv, x_source, unit.v_pu)]


@allocating_kernel
def _unseen(island: Island, pickup_pu: Floats, kv: Floats, x_source: float, v_pu: float) -> Bools:
    count = len(island.bus)
    z, pickup, unseen = np.full(count, 1j * x_source), np.full(count, np.inf), np.zeros(count, np.bool_)
    for i in range(1, count):
        above = island.above[i]
        z[i] = z[above] * abs(island.gain[i]) ** 2 + island.z[i]
        # A feeder's devices are not meant to see through a step-down transformer.
        if kv[island.bus[i]] == kv[island.bus[above]]:
            pickup[i] = min(pickup[above], pickup_pu[island.edge[i]])
        unseen[i] = pickup[i] < np.inf and _PHASE_TO_PHASE * v_pu < pickup[i] * abs(z[i])
    return unseen
