"""From a Grid to the arrays of its static equivalent."""

import contextlib
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from restorer.arrays import Complexes, Floats, Ints, Records, grouped, zeroed
from restorer.errors import DivergedError
from restorer.flow.equivalent import elements
from restorer.flow.equivalent.elements import Corridor, Point, Rating, Regulation
from restorer.flow.equivalent.feeder_flow import ARC, ARC_LANE, NODE, NODE_LANE, SOURCE, Reduced
from restorer.flow.equivalent.reduction import Bus, Reduction
from restorer.flow.full_model import Conditions
from restorer.flow.grid import BASE_KVA, Grid, half_band_pu, phase_bits
from restorer.flow.sweep_model import SweepModel
from restorer.network.model import AtBus
from restorer.network.sections import Sections

_Link = tuple[int, int, int, list[Corridor]]  # its two ends, its switch or -1, and its lanes

_TOKEN_LOAD_PU = 5e-5


class Equivalent:
    """`welded` switches are closed for good: they lie on loops of parallel elements, which become one corridor.

    Lanes are the phases (one, if balanced) with the generators off, then, if there are any, with them on.
    """

    def __init__(self, grid: Grid, welded: frozenset[int] = frozenset(), emergency_ratings: bool = False) -> None:
        self.grid, self.welded = grid, welded
        self.phases = 3 if grid.unbalanced else 1
        self.generates = any(unit.p_kw or unit.q_kvar for unit in grid.network.generators) or bool(
            grid.buses["generation"].any()
        )
        self._lanes = [*range(self.phases)] * (2 if self.generates else 1)
        self._high: Floats = grid.gauges.emergency_high if emergency_ratings else grid.gauges.high
        reduction, switches = self._reduce(welded)

        self.kept_buses = list(reduction.buses)
        kept = {bus: node for node, bus in enumerate(reduction.buses)}
        self.node_of_bus: Ints = np.array([kept[reduction.home(bus)] for bus in range(len(grid.buses))])
        self.node_of_section: Ints = np.zeros(len(grid.sections), np.int64)
        self.node_of_section[grid.sections.of_bus] = self.node_of_bus
        links = [(a, b, -1, lanes) for a, bus in reduction.buses.items() for b, lanes in bus.corridors.items() if a < b]
        self.arrays = self._arrays(reduction, [(kept[a], kept[b], s, lanes) for a, b, s, lanes in links + switches])
        self.section_of_node: Ints = self.arrays.nodes["section"].astype(np.int64)
        self.arc_of_switch: Ints = np.full(len(grid.network.switches), -1, np.int64)
        switched = np.flatnonzero(self.arrays.arcs["switch"] >= 0)
        self.arc_of_switch[self.arrays.arcs["switch"][switched]] = switched
        # How far it may stray from the sweep. Moving a load errs by less than the drop that it caused.
        unknown = reduction.lost_a_loop or grid.unbalanced or grid.regulators
        self.error_pu = math.inf if unknown else reduction.moved_drop_pu
        self.regulated, z = bool(grid.regulators), grid.edges["z"]
        # Whether `bound_flow` holds for the balanced full model.
        self.bounds_the_sweep = not (
            grid.unbalanced or reduction.lost_a_loop or (z.real < 0).any() or (z.imag < 0).any()
        )
        # More load never mends a limit.
        self.monotone = not (welded or grid.sections.gangs or reduction.lost_a_loop) and self._only_absorbs()

    def _reduce(self, welded: frozenset[int]) -> tuple[Reduction, list[_Link]]:
        grid = self.grid
        v_normal, source_pu = _normal_state(grid)
        reduction = Reduction(map(Bus, self._points(), v_normal.tolist()))
        switches = []
        ends = zip(grid.edges["a"].tolist(), grid.edges["b"].tolist(), grid.edges["switch"].tolist(), strict=True)
        for (a, b, switch), lanes in zip(ends, self._corridors(), strict=True):
            if switch < 0:
                reduction.connect(reduction.home(a), reduction.home(b), lanes)
            elif switch in welded:
                reduction.merge(a, b)
            elif grid.sections.of_bus[a] != grid.sections.of_bus[b]:
                switches.append((a, b, switch, lanes))
        switches = _as_one_arc_a_gang(reduction, switches, grid.sections)
        for bus in [*grid.source_bus.tolist(), *(end for link in switches for end in link[:2])]:
            reduction.buses[reduction.home(bus)].terminals += 1
        links = [_with_lead_ins(reduction, *link) for link in switches]
        reduction.reduce()
        for bus, load_pu in zip(grid.source_bus.tolist(), source_pu, strict=True):
            reduction.stiffen(bus, load_pu)
        return reduction, [(reduction.home(a), reduction.home(b), switch, lanes) for a, b, switch, lanes in links]

    def _points(self) -> Iterator[list[Point]]:
        grid, network, edges = self.grid, self.grid.network, self.grid.edges
        load = self._by_phase((e, complex(e.p_kw, e.q_kvar)) for e in network.loads)
        generation = self._by_phase(
            (e, complex(e.p_kw, grid.setpoints.get(f"generator:{e.id}", e.q_kvar))) for e in network.generators
        )
        shunt = self._by_phase(
            (e, grid.setpoints.get(f"shunt:{e.id}", e.step) * complex(e.p_kw, -e.q_kvar)) for e in network.shunts
        )
        present = np.zeros(load.shape, np.bool_)
        on_phase = (edges["phases"][:, None] >> np.arange(self.phases)) & 1
        charging = (edges["half_shunt"].conj() * 3 / np.bitwise_count(edges["phases"]))[:, None] * on_phase
        for end, seen_through in (("a", np.abs(edges["ratio"][:, None]) ** 2), ("b", 1)):
            np.add.at(shunt, edges[end], charging / seen_through)
            np.logical_or.at(present, edges[end], on_phase.astype(np.bool_))
        if network.opendss_master:
            # Its full model wants supply on every phase of a live section. A token load makes a missing one collapse.
            switches = edges["switch"] >= 0
            for end in ("a", "b"):
                np.add.at(load, edges[end][switches], _TOKEN_LOAD_PU * on_phase[switches])
        present |= load != 0
        floor = np.where(present, grid.gauges.low[: len(load), None], 0)
        ceiling = np.where(present, self._high[: len(load), None], math.inf)
        net = np.hstack([load, load - generation])[:, : len(self._lanes)]
        columns = net.ravel().tolist(), *(_shared(each[:, self._lanes].ravel()) for each in (shunt, floor, ceiling))
        values: Iterator[tuple[complex, complex, float, float]] = zip(*columns, strict=True)
        for bus in range(len(load)):
            yield [Point(*next(values), bus, bus) for _ in self._lanes]

    def _by_phase(self, powers: Iterable[tuple[AtBus, complex]]) -> Complexes:
        """Each phase stands as a balanced network that carries three times that phase's power."""
        total = np.zeros((len(self.grid.buses), self.phases), np.complex128)
        for element, kva in powers:
            bits = phase_bits(element) if self.phases > 1 else 1
            for phase in range(self.phases):
                if bits >> phase & 1:
                    total[self.grid.network.bus_index[element.bus], phase] += kva * self.phases / bits.bit_count()
        return total / BASE_KVA

    def _corridors(self) -> Iterator[list[Corridor]]:
        edges, regulators, first_gauge = self.grid.edges, self.grid.regulators, len(self.grid.buses)
        crowding = 3 / np.bitwise_count(edges["phases"])
        limits = self._high[first_gauge : first_gauge + len(edges)] / edges["unit"] * crowding
        columns = edges["z"] / crowding, np.round(1 / np.abs(edges["ratio"]), 12), limits, edges["phases"]
        for edge, (z, gain, limit, bits) in enumerate(zip(*map(_shared, columns), strict=True)):
            regulation = None
            if (unit := regulators.get(edge)) and unit.v_set_pu:
                gains = sorted(1 / unit.ratio_at(tap) for tap in (unit.tap_min, unit.tap_max))
                regulation = Regulation(unit.v_set_pu, half_band_pu(unit), *gains)
            outward = inward = Rating(limit, 0j, first_gauge + edge)
            if gain != 1:
                outward, inward = (outward._replace(limit=limit * min(1, g)) for g in (gain, 1 / gain))
            corridor = Corridor(z, gain, outward, inward, regulation)
            yield [corridor if bits >> phase & 1 else Corridor(elements.NO_CONDUCTOR) for phase in self._lanes]

    def _arrays(self, reduction: Reduction, links: list[_Link]) -> Reduced:
        grid, links = self.grid, [link for link in links if link[0] != link[1]]
        tails = np.array([end for link in links for end in link[:2]], np.int64)
        first, order = grouped(tails, len(reduction.buses))
        arcs = zeroed(len(tails), ARC)
        arcs["tail"], arcs["head"] = tails[order], tails[order ^ 1]
        arcs["back"] = np.argsort(order)[order ^ 1]
        arcs["switch"] = np.array([link[2] for link in links], np.int64)[order // 2]
        arcs["key"] = np.random.default_rng(0).integers(1, 2**63, len(arcs))
        rows = [[_arc_lane(c.reversed() if back else c) for c in link[3]] for link in links for back in (False, True)]
        arc_lanes = np.array(rows, ARC_LANE).reshape(len(arcs), len(self._lanes))[order]

        nodes = zeroed(len(reduction.buses), NODE)
        nodes["first_arc"], nodes["end_arc"] = first[:-1], first[1:]
        nodes["section"] = grid.sections.of_bus[list(reduction.buses)]
        node_lanes = np.array([list(map(_node_lane, bus.lanes)) for bus in reduction.buses.values()], NODE_LANE)
        sources = zeroed(len(grid.source_bus), SOURCE)
        sources["node"], sources["v"] = self.node_of_bus[grid.source_bus], np.abs(grid.source_v)
        sources["capacity"] = self._high[-len(sources) :] / BASE_KVA
        return Reduced(nodes, arcs, node_lanes, arc_lanes, sources, self.phases)

    def _only_absorbs(self) -> bool:
        grid = self.grid
        loads, edges = grid.buses["load"], grid.edges
        return bool(
            min(loads.real.min(), loads.imag.min(), edges["z"].real.min(initial=0), edges["z"].imag.min(initial=0)) >= 0
            and not (grid.buses["generation"].any() or grid.buses["shunt"].any() or edges["half_shunt"].any())
            and not (grid.regulators or grid.unbalanced or (np.abs(np.abs(edges["ratio"]) - 1) > 1e-9).any())
        )


def _shared(values: NDArray[Any]) -> Iterator[Any]:
    """As Python's numbers, with one object for all that are equal. That saves much of a large network's memory."""
    distinct, which = np.unique(values, return_inverse=True)
    return map(distinct.tolist().__getitem__, which)


def _normal_state(grid: Grid) -> tuple[Complexes, list[float]]:
    """Bus voltages, and each source's load. Voltages are 1 pu where a balanced flow cannot tell."""
    sections = grid.sections
    v, load_pu = np.ones(len(grid.buses), np.complex128), [math.inf] * len(grid.source_bus)
    model, conditions = SweepModel(sections, grid), Conditions.normal(sections)
    for source in range(len(load_pu)) if not grid.unbalanced else ():
        with contextlib.suppress(DivergedError):
            solution = model.phasors(sections.normally_closed, conditions, source)
            v[solution.island.bus] = solution.v
            load_pu[source] = max(abs(solution.current[0]), solution.load_pu) or math.inf
    return v, load_pu


def _as_one_arc_a_gang(reduction: Reduction, switches: list[_Link], sections: Sections) -> list[_Link]:
    """The first switch of each gang stands for it. The ends of the others are merged with its own."""
    links: dict[int, _Link] = {}
    for a, b, switch, lanes in switches:
        first = links.get(gang := sections.gang(switch)[0])
        if first:
            alike = sections.of_bus[a] == sections.of_bus[first[0]]
            reduction.merge(first[0], a if alike else b)
            reduction.merge(first[1], b if alike else a)
            links[gang] = (*first[:3], list(map(elements.join_in_parallel, first[3], lanes)))
        else:
            links[gang] = a, b, switch, lanes
    return list(links.values())


def _with_lead_ins(reduction: Reduction, a: int, b: int, switch: int, lanes: list[Corridor]) -> _Link:
    for _ in range(2):
        a, b = reduction.home(a), reduction.home(b)
        if lead_in := reduction.take_lead_in(b):
            b, onward = lead_in
            lanes = [elements.end_to_end(first, second) for first, second in zip(lanes, onward, strict=True)]
        a, b, lanes = b, a, [corridor.reversed() for corridor in lanes]
    return a, b, switch, lanes


def _node_lane(point: Point) -> Records:
    band = point.floor, point.dip, point.ceiling, point.floor_gauge, point.ceiling_gauge
    return point.load, point.shunt, point.inner_loss, *band


def _arc_lane(corridor: Corridor) -> Records:
    rating, regulation = corridor.outward, corridor.regulation or Regulation(0, 0, 0, 0)
    return corridor.z, rating.offset, rating.limit, corridor.gain, *regulation, rating.gauge, corridor.regulated
