"""The moments at which the search judges states on the equivalent: the heaviest, and any that has refused a plan."""

import numpy as np

from restorer.arrays import Floats, Records, zeroed
from restorer.flow.equivalent.feeder_flow import DEMAND, Reduced
from restorer.planning.allowed_range import AllowedRange
from restorer.planning.gate import Gate
from restorer.planning.lookahead.holding import LookAhead
from restorer.plans import Options

_MOST = 6
_SCALED_TOLERANCE_PU = 0.002  # where one scale for each section is only near the truth


class Scenarios:
    """`demands` has a block of sections for each moment. Only the first block has a settled case."""

    def __init__(self, gate: Gate, ahead: LookAhead, options: Options) -> None:
        self._gate, self._ahead, self._options = gate, ahead, options
        timeline, self._count = ahead.timeline, len(gate.prepared.sections)
        self.exact = timeline.units.scale_by_section
        self.tolerance_pu = 0.0 if self.exact else _SCALED_TOLERANCE_PU
        self.moments = [ahead.heaviest if ahead.held > 1 else 0]
        self.allowed: AllowedRange = ahead.allowed_at(self.moments[0])
        generates = len(timeline.units.generator_kw) and options.objectives == "load"
        lightest = int(timeline.total_kw(np.ones(self._count), ahead.held).argmin()) if generates else 0
        self._load, self._generation = timeline.by_section(ahead.corner(lightest, lightest + 1))
        self._settled = self._load * ahead.corner(lightest, lightest + 1).warm_scale
        self.demands = zeroed(self._count * (_MOST if ahead.held > 1 else 1), DEMAND)
        self._fill(0)

    def set_generation(self, net: Reduced) -> None:
        """Bring the lanes that have the generators on to the output of the lightest moment. `net` is a copy."""
        if net.node_lanes.shape[1] == net.phases or (self._generation == 1).all():
            return
        share = self._generation[net.nodes["section"]][:, None]
        for lanes, weight, fields in (
            (net.node_lanes, share, ("load", "inner_loss", "floor", "dip", "ceiling")),
            (net.arc_lanes, share[net.arcs["tail"]], ("offset",)),
        ):
            for field in fields:
                off, on = lanes[field][:, : net.phases], lanes[field][:, net.phases :]
                finite = np.isfinite(off) & np.isfinite(on)
                on += (1 - weight) * np.subtract(off, on, out=np.zeros_like(on), where=finite)

    def add(self, moment: int, *, for_sources: bool) -> bool:
        """False if that teaches the search nothing. Sources' ratings are judged at the first moment alone."""
        if moment not in self.moments:
            allowed = self._ahead.allowed_at(moment)
            wider = (allowed.high > self.allowed.high).any() or (allowed.low < self.allowed.low).any()
            if wider or len(self.moments) * self._count == len(self.demands):
                return False
            self.moments.append(moment)
            self._fill(len(self.moments) - 1)
        elif not for_sources or moment == self.moments[0]:
            return False
        if for_sources:
            block = self.moments.index(moment)
            self.moments[0], self.moments[block] = moment, self.moments[0]
            self._fill(0)
            self._fill(block)
        return True

    def _fill(self, block: int) -> None:
        moment, timeline, sections = self.moments[block], self._ahead.timeline, self._gate.prepared.sections
        loading, rows = self._ahead.corner(moment, moment + 1), self._block(block)
        load, generation = timeline.by_section(loading)
        margin = self._options.least_margin or 1
        peak: Floats = load * np.maximum(loading.load_scale, loading.warm_scale * margin)
        tripped = self._gate.outage.lost_supply & (not loading.reconnected)
        if len(timeline.units.generator_kw):
            # The equivalent's generators are off, or as at the lightest moment. Other outputs come off the load.
            differs = (generation != self._generation) | loading.reconnected
            netted = differs & ~tripped & (sections.net_kw > 0)
            output_kw = generation * timeline.units.generation_kw
            peak[netted] = np.maximum(peak[netted] - output_kw[netted] / sections.net_kw[netted], 0)
            tripped = tripped | netted | (generation < self._generation / 2)
        rows["peak"], rows["settled"], rows["tripped"] = peak, self._settled, tripped

    def _block(self, block: int) -> Records:
        return self.demands[block * self._count : (block + 1) * self._count]
