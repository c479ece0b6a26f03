"""The backward/forward sweep on the whole network, with compensation currents for the few loops that it may hold."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from restorer.arrays import Bools, Complexes, Floats, Ints, Records
from restorer.jit import allocating_kernel, kernel

TOLERANCE_PU = 1e-9
MOST_SWEEPS = 200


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
def trace(
    buses: Records,
    edges: Records,
    first_incident: Ints,
    incident: Ints,
    closed: Bools,
    root: int,
    place: NDArray[np.int32],
) -> Island:
    """`place` is scratch, all zero, with an entry for each bus."""
    bus, edge, above = np.empty(len(buses), np.int64), np.empty(len(buses), np.int64), np.empty(len(buses), np.int64)
    bus[0], edge[0], above[0], place[root] = root, -1, 0, 1
    chords = []
    here, count = 0, 1
    while here < count:
        at = bus[here]
        if here and buses[at].source >= 0:
            chords.append((-1, 0, here))
        for e in incident[first_incident[at] : first_incident[at + 1]]:
            if e == edge[here] or (edges[e].switch >= 0 and not closed[edges[e].switch]):
                continue
            other = edges[e].a + edges[e].b - at
            if not place[other]:
                bus[count], edge[count], above[count], place[other] = other, e, here, count + 1
                count += 1
            elif place[other] - 1 > here:
                chords.append((e, here, place[other] - 1))
        here += 1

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
    _sweep_once(island, drawn, current, v)
    for _ in range(MOST_SWEEPS):
        for i in range(count):
            drawn[i] = (power[i].conjugate() * (1 / _squared(v[i])) + shunt[i]) * v[i]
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


@allocating_kernel
def read_gauges(
    island: Island, buses: Records, edges: Records, v: Complexes, current: Complexes
) -> tuple[Ints, Floats, float]:
    """(gauges, values, active losses in the branches). Sources read in per unit; the buses come first, by place."""
    count = len(island.bus)
    gauges, values = np.empty(count + len(island.edge), np.int64), np.empty(count + len(island.edge))
    for i in range(count):
        gauges[i], values[i] = island.bus[i], np.sqrt(_squared(v[i]))
    losses = 0.0
    for link, e in enumerate(island.edge):
        v_above, v_below = v[island.above[link]], v[island.below[link]]
        if e < 0:
            gauges[count + link] = len(buses) + len(edges) + buses[island.bus[island.below[link]]].source
            values[count + link] = abs(v_below * current[link])
            continue
        at_above, at_below = _end_shunts(island, link, edges[e])
        entering = island.gain[link].conjugate() * current[link] + at_above * v_above
        leaving = current[link] - at_below * v_below
        gauges[count + link] = len(buses) + e
        values[count + link] = np.sqrt(max(_squared(entering), _squared(leaving))) * edges[e].unit
        losses += island.z[link].real * _squared(current[link])
        losses += at_above.real * _squared(v_above) + at_below.real * _squared(v_below)
    return gauges, values, losses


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
