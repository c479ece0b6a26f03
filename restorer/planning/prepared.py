"""All that is worked out once for a network, and shared by every plan."""

from collections.abc import Mapping
from functools import cached_property, lru_cache

import numpy as np

from restorer.arrays import Bools
from restorer.errors import DivergedError
from restorer.flow.equivalent.build import Equivalent
from restorer.flow.full_model import Conditions, Flow
from restorer.flow.grid import Grid
from restorer.flow.models import full_model
from restorer.garbage_collection import no_collection
from restorer.network.model import Network
from restorer.network.sections import Sections, buses_of
from restorer.planning.allowed_range import Allowance, AllowedRange
from restorer.planning.outage import Devices
from restorer.planning.protection import Protection
from restorer.planning.topology import Topology

NO_FLOW = Flow(np.zeros(0, np.int64), np.zeros(0), 0.0, 0.0, 0.0, np.inf)


class PreparedNetwork:
    @no_collection()
    def __init__(self, network: Network) -> None:
        sections = self.sections = Sections(network)
        self.topology, self.devices = Topology(sections), Devices(sections)
        self.model = full_model(sections)
        self.grid: Grid = getattr(self.model, "grid", None) or Grid(sections)
        self.protection = Protection(self.grid)
        self.has_generator: Bools = np.zeros(len(sections), np.bool_)
        self.has_generator[sections.of_bus[buses_of(network, network.generators)]] = True

        # Feeders compete for a source that has a rating, or a line or transformer in its own section.
        with_branches = set(sections.of_bus[self.grid.edges["a"][: len(network.branches)]].tolist())
        pairs = zip(network.sources, sections.of_source.tolist(), strict=True)
        self.unstrained_sources = np.array(
            [not s.capacity_kva and section not in with_branches for s, section in pairs]
        )

        # The state that the network is usually in. A plan solves only the sources that differ from it.
        self.conditions = Conditions.normal(sections)
        self.usual = self.topology.usual
        self.flows = [self._usual_flow(source) for source in range(len(network.sources))]
        self.hashes = np.where([flow is NO_FLOW for flow in self.flows], -1, self.usual.hashes)
        self.losses_kw = np.array([flow.losses_kw for flow in self.flows])
        self.v_min_pu = np.array([flow.v_min_pu for flow in self.flows])
        self.controls = {control: at for flow in self.flows for control, at in flow.controls.items()}
        self.usual_range = lru_cache(2)(self._usual_range)
        self._equivalent = lru_cache(8)(self._build_equivalent)

    @cached_property
    def only_absorbs(self) -> bool:
        """Whether less load never breaks a limit that more load keeps."""
        grid = self.grid
        ceiling_pu = grid.gauges.high[: len(grid.buses)].min()
        monotone = not self.usual.loops and self.equivalent(frozenset(), False, {}).monotone
        return not self.model.slow and monotone and bool(np.abs(grid.source_v).max() <= ceiling_pu)

    def equivalent(self, welded: frozenset[int], emergency: bool, setpoints: Mapping[str, float]) -> Equivalent:
        """The equivalent for a state in which these closed switches lie on loops of parallel elements."""
        return self._equivalent(welded, emergency, frozenset(setpoints.items()))

    @no_collection()
    def _build_equivalent(
        self, welded: frozenset[int], emergency: bool, setpoints: frozenset[tuple[str, float]]
    ) -> Equivalent:
        return Equivalent(self.grid.with_setpoints(dict(setpoints)) if setpoints else self.grid, welded, emergency)

    def _usual_flow(self, source: int) -> Flow:
        try:
            return self.model.solve(self.sections.closed_now, self.conditions, source)
        except DivergedError:
            return NO_FLOW

    def _usual_range(self, emergency: bool, allowance: Allowance) -> AllowedRange:
        rated = AllowedRange.rated(self.model.gauges, emergency)
        return rated.inheriting((flow for flow in self.flows if flow is not NO_FLOW), allowance)
