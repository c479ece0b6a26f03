"""The backward/forward sweep on the whole network, with compensation currents for the few loops that it may hold."""

from typing import NamedTuple

import numpy as np

from restorer.arrays import Bools, Complexes, Floats, Ints, Records
from restorer.flow.grid import BASE_KVA
from restorer.jit import allocating_kernel, kernel

TOLERANCE_PU = 1e-8  # of the last move, as a root mean square; the error that is left is far less
MOST_SWEEPS = 200
DIVERGED, NOT_PLAIN = -1, -2


class Island(NamedTuple):
    """What one source feeds. Buses stand in order from the source, and are known by that place.

    Link i feeds the bus at place i, for i from 1. The links after those are chords: each closes a loop, or, with
    `edge` -1, joins a further source.
    """

    bus: Ints
    edge: Ints
    above: Ints
    below: Ints
    # V_below = gain * V_above - z * I_below
    gain: Complexes
    z: Complexes


@allocating_kernel
def solve_plain(
    buses: Records,
    edges: Records,
    first_incident: Ints,
    incident: Ints,
    closed: Bools,
    root: int,
    v_source: complex,
    load_scale: Floats,
    generating: Bools,
    scratch: Ints,
    gauges: Ints,
    values: Floats,
) -> tuple[int, float, float, float, float]:
    """Trace, solve and read an island in one call, if no tap moves and it has one source and at most one loop.

    Gives (the number of gauges, load, generation, losses, least voltage); for the first, `DIVERGED` or `NOT_PLAIN`.
    """
    island = trace(buses, edges, first_incident, incident, closed, root, scratch)
    count = len(island.bus)
    if len(island.edge) > count + 1 or island.edge[-1] < 0 < len(island.edge) - 1:
        return NOT_PLAIN, 0.0, 0.0, 0.0, 0.0
    admittances = loop_impedances(island)
    if len(admittances) and admittances[0, 0] != 0:
        admittances[0, 0] = 1 / admittances[0, 0]
    power, shunt, load, generation = demand(island, buses, edges, load_scale, generating)
    converged, v, current = solve(island, power, shunt, np.full(1 + len(admittances), v_source), admittances)
    if not converged:
        return DIVERGED, 0.0, 0.0, 0.0, 0.0
    losses, lowest = read_gauges(island, buses, edges, v, current, gauges, values)
    return count + len(island.edge), load, generation, losses, lowest


@allocating_kernel
def trace(
    buses: Records, edges: Records, first_incident: Ints, incident: Ints, closed: Bools, root: int, scratch: Ints
) -> Island:
    """`scratch` has four rows with an entry for each bus. The first is all zero, and is left so."""
    place, bus, edge, above = scratch[0], scratch[1], scratch[2], scratch[3]
    bus[0], edge[0], above[0], place[root] = root, -1, 0, 1
    chords = []
    here, count = 0, 1
    while here < count:
        at = bus[here]
        if here and buses[at].source >= 0:
            chords.append((-1, 0, here))
        for k in range(first_incident[at], first_incident[at + 1]):
            e = incident[k]
            if e == edge[here] or (edges[e].switch >= 0 and not closed[edges[e].switch]):
                continue
            other = edges[e].a + edges[e].b - at
            if not place[other]:
                bus[count], edge[count], above[count], place[other] = other, e, here, count + 1
                count += 1
            elif place[other] - 1 > here:
                chords.append((e, here, place[other] - 1))
        here += 1
    for i in range(count):
        place[bus[i]] = 0

    links = count + len(chords)
    island = Island(
        bus[:count].copy(),
        np.empty(links, np.int64),
        np.empty(links, np.int64),
        np.arange(links),
        np.ones(links, np.complex128),
        np.zeros(links, np.complex128),
    )
    for link in range(links):
        ends = (edge[link], above[link], link) if link < count else chords[link - count]
        island.edge[link], island.above[link], island.below[link] = ends
        if ends[0] >= 0:
            e = edges[ends[0]]
            if e.ratio == 1:
                island.z[link] = e.z
            elif e.a == bus[ends[1]]:
                island.gain[link], island.z[link] = 1 / e.ratio, e.z
            else:
                island.gain[link], island.z[link] = e.ratio, e.z * _squared(e.ratio)
    return island


@allocating_kernel
def loop_impedances(island: Island) -> Complexes:
    """Column j: the voltage that a unit current in chord j takes off each chord's mismatch."""
    count = len(island.bus)
    chords = len(island.edge) - count
    matrix = np.empty((chords, chords), np.complex128)
    v, nothing = np.zeros(count, np.complex128), np.zeros(count, np.complex128)
    for j in range(chords):
        current = np.zeros(len(island.edge), np.complex128)
        current[count + j] = 1
        _sweep_once(island, nothing, current, v)
        for i in range(chords):
            matrix[i, j] = -_mismatch(island, count + i, 0j, current, v)
    return matrix


@allocating_kernel
def solve(
    island: Island, power: Complexes, shunt: Complexes, held: Complexes, loop_admittances: Complexes
) -> tuple[bool, Complexes, Complexes]:
    """(converged, voltage by place, current by link). `held`: the voltage of the source, then of each chord's."""
    count = len(island.bus)
    v, drawn = np.empty(count, np.complex128), np.zeros(count, np.complex128)
    current, mismatch = np.zeros(len(island.edge), np.complex128), np.zeros(len(held) - 1, np.complex128)
    v[:] = held[0]
    if not len(mismatch) and _all_ones(island.gain):
        return _solve_tree(island, power, shunt, v, current), v, current
    _sweep_once(island, drawn, current, v)
    for _ in range(MOST_SWEEPS):
        for i in range(count):
            drawn[i] = _drawn(power[i], shunt[i], v[i])
        moved = _sweep_once(island, drawn, current, v)
        if len(mismatch):
            for j in range(len(mismatch)):
                mismatch[j] = _mismatch(island, count + j, held[1 + j], current, v)
                moved += _squared(mismatch[j])
            for i in range(len(mismatch)):
                for j in range(len(mismatch)):
                    current[count + i] += loop_admittances[i, j] * mismatch[j]
            _sweep_once(island, drawn, current, v)
        if moved < TOLERANCE_PU**2 * count:
            return True, v, current
        if not moved < 1e6 * count:
            break
    return False, v, current


@kernel
def _solve_tree(island: Island, power: Complexes, shunt: Complexes, v: Complexes, current: Complexes) -> bool:
    """The same sweeps, with no loop and no ratio to allow for."""
    count, above, z = len(v), island.above, island.z
    for _ in range(MOST_SWEEPS):
        for i in range(count):
            current[i] = _drawn(power[i], shunt[i], v[i])
        for i in range(count - 1, 0, -1):
            current[np.uint64(above[np.uint64(i)])] += current[np.uint64(i)]  # unsigned, an index needs no check
        moved = 0.0
        for i in range(1, count):
            new = v[np.uint64(above[i])] - z[i] * current[i]
            moved += _squared(new - v[i])
            v[i] = new
        if not TOLERANCE_PU**2 * count <= moved < 1e6 * count:
            return bool(moved < count)
    return False


@kernel
def _drawn(power: complex, shunt: complex, v: complex) -> complex:
    per_v2 = 1 / _squared(v)
    return complex(power.real * per_v2 + shunt.real, shunt.imag - power.imag * per_v2) * v


@kernel
def _all_ones(gains: Complexes) -> bool:
    ones = True
    for gain in gains:
        ones &= gain == 1
    return ones


@allocating_kernel
def demand(
    island: Island, buses: Records, edges: Records, load_scale: Floats, generating: Bools
) -> tuple[Complexes, Complexes, float, float]:
    """(power drawn, shunt admittance) by place, then the total active load and generation."""
    power, shunt = np.empty(len(island.bus), np.complex128), np.empty(len(island.bus), np.complex128)
    total_load = total_generation = 0.0
    for i, index in enumerate(island.bus):
        bus = buses[index]
        load, generation = bus.load * load_scale[bus.section], bus.generation if generating[bus.section] else 0j
        power[i], shunt[i] = load - generation, bus.shunt
        total_load += load.real
        total_generation += generation.real
    for link, e in enumerate(island.edge):
        if e >= 0 and edges[e].half_shunt != 0:
            at_above, at_below = _end_shunts(island, link, edges[e])
            shunt[island.above[link]] += at_above
            shunt[island.below[link]] += at_below
    return power, shunt, total_load, total_generation


@kernel
def read_gauges(
    island: Island, buses: Records, edges: Records, v: Complexes, current: Complexes, gauges: Ints, values: Floats
) -> tuple[float, float]:
    """One for each bus, by place, then one for each link. Gives (active losses in the branches, the lowest voltage)."""
    count, lowest = len(island.bus), np.inf
    for i in range(count):
        gauges[i], values[i] = island.bus[i], np.sqrt(_squared(v[i]))
        lowest = min(lowest, values[i])
    losses = 0.0
    for link, e in enumerate(island.edge):
        v_above, v_below = v[island.above[link]], v[island.below[link]]
        if e < 0:
            gauges[count + link] = len(buses) + len(edges) + buses[island.bus[island.below[link]]].source
            values[count + link] = abs(v_below * current[link]) * BASE_KVA
            continue
        greatest2 = _squared(current[link])
        losses += island.z[link].real * greatest2
        if edges[e].half_shunt != 0 or island.gain[link] != 1:
            at_above, at_below = _end_shunts(island, link, edges[e])
            entering = island.gain[link].conjugate() * current[link] + at_above * v_above
            greatest2 = max(_squared(entering), _squared(current[link] - at_below * v_below))
            losses += at_above.real * _squared(v_above) + at_below.real * _squared(v_below)
        gauges[count + link], values[count + link] = len(buses) + e, np.sqrt(greatest2) * edges[e].unit
    return losses, lowest


@allocating_kernel
def lacking_a_phase(island: Island, buses: Records, edges: Records, source_phases: Ints) -> Bools:
    """By place: a load there is on a phase that does not arrive."""
    arrived = np.zeros(len(island.bus), np.int64)
    arrived[0], spreading = source_phases[buses[island.bus[0]].source], True
    while spreading:
        spreading = False
        for link, e in enumerate(island.edge):
            above, below = island.above[link], island.below[link]
            if e < 0:  # a further source
                above, passing = below, source_phases[buses[island.bus[below]].source]
            else:
                passing = (arrived[above] | arrived[below]) & edges[e].phases
            spreading |= (passing & ~(arrived[above] & arrived[below])) != 0
            arrived[above] |= passing
            arrived[below] |= passing
    lacking = np.empty(len(island.bus), np.bool_)
    for i, bus in enumerate(island.bus):
        lacking[i] = (buses[bus].phases & ~arrived[i]) != 0
    return lacking


@kernel
def _sweep_once(island: Island, drawn: Complexes, current: Complexes, v: Complexes) -> float:
    """Sum currents toward the source, then drop voltages away from it. Gives the sum of the squared moves."""
    count, above, gain, z = len(island.bus), island.above, island.gain, island.z
    for i in range(count):
        current[i] = drawn[i]
    for chord in range(count, len(current)):
        current[island.below[chord]] -= current[chord]
        if island.edge[chord] >= 0:
            current[above[chord]] += gain[chord].conjugate() * current[chord]
    for i in range(count - 1, 0, -1):
        current[above[i]] += gain[i].conjugate() * current[i]
    moved = 0.0
    for i in range(1, count):
        new = gain[i] * v[above[i]] - z[i] * current[i]
        moved += _squared(new - v[i])
        v[i] = new
    return moved


@kernel
def _mismatch(island: Island, chord: int, held: complex, current: Complexes, v: Complexes) -> complex:
    sent = island.gain[chord] * v[island.above[chord]] if island.edge[chord] >= 0 else held
    mismatch: complex = sent - island.z[chord] * current[chord] - v[island.below[chord]]
    return mismatch


@kernel
def _end_shunts(island: Island, link: int, edge: Records) -> tuple[complex, complex]:
    """The admittance at the upper and lower end of a link. The one beside the ideal ratio is seen through it."""
    if edge.a == island.bus[island.above[link]]:
        return edge.half_shunt * _squared(island.gain[link]), edge.half_shunt
    return edge.half_shunt, edge.half_shunt * (1 / _squared(island.gain[link]))


@kernel
def _squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag
