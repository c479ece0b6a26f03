"""Newton's method on the current balance of each node, with a sparse LU factorisation in 2 x 2 blocks.

The studies solve one topology up to a million times, so the pattern of the factors is found once and reused.
The unknown of a node is the relative change of its voltage, dV/V. The network is linear in it, so a regulator or a
busbar of almost no impedance does not throw the iteration off, as it does in polar form.
"""

from typing import NamedTuple

import numpy as np

from restorer.arrays import Bools, Complexes, Floats, Ints
from restorer.jit import allocating_kernel, kernel

CURRENT, POWER, POWER_SENT = 0, 1, 2  # what a branch rating limits
# The error after a step is about its square. A generator's reactive power is far more sensitive to it than the rest.
_LAST_STEP, _LAST_STEP_WITH_GENERATORS = 1e-4, 1e-6
_MAX_ITERATIONS = 25
_MAX_LIMIT_ROUNDS = 20
_LONGEST_STEP = 0.7
_Block = tuple[float, float, float, float]


class Topology(NamedTuple):
    """Buses joined with no impedance share a node. Nodes are numbered in the order of their elimination."""

    node: Ints  # by bus
    ends: Ints  # by branch: its two buses
    series: Complexes
    charging: Complexes  # at each end
    shift: Complexes  # unit phasors
    start: Ints  # in the factors, node k meets the nodes `later[start[k] : start[k + 1]]`
    later: Ints
    slot: Ints  # by branch: its place in `later`, or -1 if both ends are one node
    links: Ints  # (bus, the bus nearer the root of their node), leaves first
    holders: Ints  # the root buses of the nodes where a source or generator holds the voltage
    slack: Bools  # by holder
    q_range: Floats  # by holder
    rated: int


class Inputs(NamedTuple):
    """One row for each case to solve. An array of one row serves all cases."""

    power: Complexes  # by bus: injected, apart from what holders supply to keep their voltage
    shunt: Complexes  # by bus: admittance
    ratio: Floats  # by branch; 0 takes it out of service
    held: Floats  # by holder: voltage


class Solution(NamedTuple):
    """One row for each case. `voltage` and `pinned` are also where the iteration starts."""

    voltage: Complexes  # by node
    pinned: Ints  # by holder: +1 or -1 at its upper or lower reactive limit
    values: Floats  # node voltages, branch loadings, link currents, then the holders' S, P and Q; NaN if it diverged
    losses: Floats


class _Work(NamedTuple):
    admittance: Complexes  # by branch: from-from, from-to, to-from, to-to
    power: Complexes
    shunt: Complexes
    mismatch: Complexes
    surplus: Complexes
    own: Complexes
    diagonal: Floats
    lower: Floats
    upper: Floats


@allocating_kernel
def solve_cases(topology: Topology, inputs: Inputs, solution: Solution) -> None:
    nodes, fill = len(topology.start) - 1, len(topology.later)
    work = _Work(
        np.empty((len(topology.ends), 4), np.complex128),
        np.empty(nodes, np.complex128),
        np.empty(nodes, np.complex128),
        np.empty(nodes, np.complex128),
        np.empty(len(topology.node), np.complex128),
        np.empty(nodes, np.complex128),
        np.empty((nodes, 4)),
        np.empty((fill, 4)),
        np.empty((fill, 4)),
    )
    for case in range(len(solution.voltage)):
        if case < len(inputs.ratio):
            _admittances(topology, inputs.ratio[case], work.admittance)
        power, shunt = inputs.power[case % len(inputs.power)], inputs.shunt[case % len(inputs.shunt)]
        held = inputs.held[case % len(inputs.held)]
        voltage, pinned, values = solution.voltage[case], solution.pinned[case], solution.values[case]
        settled = False
        for _ in range(_MAX_LIMIT_ROUNDS):
            _gather(topology, power, shunt, held, pinned, voltage, work)
            if not _iterate(topology, held, pinned, voltage, work):
                break
            solution.losses[case] = _read(topology, power, shunt, voltage, work, values)
            settled = not _move_pins(topology, held, values, pinned)
            if settled:
                break
        if not settled:
            values.fill(np.nan)
            solution.losses[case] = np.nan


@kernel
def _admittances(topology: Topology, ratio: Floats, admittance: Complexes) -> None:
    for branch in range(len(ratio)):
        in_service = 1.0 if ratio[branch] else 0.0
        gain = 1 / ratio[branch] if ratio[branch] else 0.0
        series, shift = topology.series[branch], topology.shift[branch]
        admittance[branch, 0] = (series + topology.charging[branch]) * gain * gain
        admittance[branch, 1] = -series * gain * shift
        admittance[branch, 2] = -series * gain * shift.conjugate()
        admittance[branch, 3] = (series + topology.charging[branch]) * in_service


@kernel
def _gather(
    topology: Topology, power: Complexes, shunt: Complexes, held: Floats, pinned: Ints, voltage: Complexes, work: _Work
) -> None:
    """Sum the buses into their nodes, and apply what each holder does now."""
    work.power.fill(0)
    work.shunt.fill(0)
    for bus in range(len(power)):
        work.power[topology.node[bus]] += power[bus]
        work.shunt[topology.node[bus]] += shunt[bus]
    for holder in range(len(held)):
        node = topology.node[topology.holders[holder]]
        if pinned[holder]:
            work.power[node] += 1j * topology.q_range[holder, 1 if pinned[holder] > 0 else 0]
        else:
            voltage[node] *= held[holder] / _size(voltage[node])


@kernel
def _iterate(topology: Topology, held: Floats, pinned: Ints, voltage: Complexes, work: _Work) -> bool:
    last_step = _LAST_STEP if topology.slack.all() else _LAST_STEP_WITH_GENERATORS
    for _ in range(_MAX_ITERATIONS):
        _linearise(topology, voltage, work)
        _hold(topology, pinned, work)
        _factorise(topology, work)
        _substitute(topology, work)
        longest = 0.0
        for step in work.mismatch:
            length = abs(step.real) + abs(step.imag)
            if not length < np.inf:
                return False
            longest = max(longest, length)
        share = min(1.0, _LONGEST_STEP / longest)
        for node in range(len(voltage)):
            voltage[node] *= 1 + share * complex(work.mismatch[node].imag, work.mismatch[node].real)
        for holder in range(len(held)):
            if not pinned[holder]:
                node = topology.node[topology.holders[holder]]
                voltage[node] *= held[holder] / _size(voltage[node])
        if longest < last_step:
            return True
    return False


@kernel
def _linearise(topology: Topology, voltage: Complexes, work: _Work) -> None:
    """Rows are P and Q. Columns are the angle and the size of dV/V. `_hold` finishes the diagonal."""
    work.lower.fill(0)
    work.upper.fill(0)
    for node in range(len(voltage)):
        work.own[node] = work.shunt[node].conjugate() * _square(voltage[node])
        work.mismatch[node] = work.power[node] - work.own[node]
    for branch in range(len(topology.ends)):
        a, b = topology.node[topology.ends[branch, 0]], topology.node[topology.ends[branch, 1]]
        across = voltage[a] * voltage[b].conjugate()
        own_a = work.admittance[branch, 0].conjugate() * _square(voltage[a])
        mutual_a = work.admittance[branch, 1].conjugate() * across
        mutual_b = (work.admittance[branch, 2] * across).conjugate()
        own_b = work.admittance[branch, 3].conjugate() * _square(voltage[b])
        work.mismatch[a] -= own_a + mutual_a
        work.mismatch[b] -= own_b + mutual_b
        work.own[a] += own_a
        work.own[b] += own_b
        slot = topology.slot[branch]
        if slot < 0:
            work.own[a] += mutual_a + mutual_b
        else:
            _add(work.upper, slot, _of_conjugate(mutual_a if a < b else mutual_b), 1.0)
            _add(work.lower, slot, _of_conjugate(mutual_b if a < b else mutual_a), 1.0)


@kernel
def _hold(topology: Topology, pinned: Ints, work: _Work) -> None:
    """Add the injections' own terms, and fix what holders hold by making it too stiff to move."""
    for node in range(len(work.own)):
        own, power = work.own[node], work.power[node]
        _put(
            work.diagonal,
            node,
            (own.imag - power.imag, own.real + power.real, power.real - own.real, own.imag + power.imag),
        )
    for holder in range(len(pinned)):
        node = topology.node[topology.holders[holder]]
        if not pinned[holder]:
            work.diagonal[node, 0] += work.mismatch[node].imag  # its reactive power is whatever the network draws
            work.diagonal[node, 3] = 1e40
        if topology.slack[holder]:
            work.diagonal[node, 0] = 1e40


@kernel
def _factorise(topology: Topology, work: _Work) -> None:
    """Leaves the inverse of each pivot on the diagonal, and the multipliers in `lower`."""
    start, later = topology.start, topology.later
    for node in range(len(start) - 1):
        a, b, c, d = _get(work.diagonal, node)
        scale = 1 / (a * d - b * c)
        inverse = (d * scale, -b * scale, -c * scale, a * scale)
        _put(work.diagonal, node, inverse)
        for i in range(start[node], start[node + 1]):
            _put(work.lower, i, _times(_get(work.lower, i), inverse))
        for i in range(start[node], start[node + 1]):
            multiplier, beside = _get(work.lower, i), _get(work.upper, i)
            _add(work.diagonal, later[i], _times(multiplier, beside), -1.0)
            slot = start[later[i]]
            for j in range(i + 1, start[node + 1]):
                while later[slot] != later[j]:
                    slot += 1
                _add(work.upper, slot, _times(multiplier, _get(work.upper, j)), -1.0)
                _add(work.lower, slot, _times(_get(work.lower, j), beside), -1.0)


@kernel
def _substitute(topology: Topology, work: _Work) -> None:
    """Turns the mismatches into the step. A complex number serves as a pair."""
    start, later, pairs = topology.start, topology.later, work.mismatch
    for node in range(len(pairs)):
        for i in range(start[node], start[node + 1]):
            pairs[later[i]] -= _apply(_get(work.lower, i), pairs[node])
    for node in range(len(pairs) - 1, -1, -1):
        rest = pairs[node]
        for i in range(start[node], start[node + 1]):
            rest -= _apply(_get(work.upper, i), pairs[later[i]])
        pairs[node] = _apply(_get(work.diagonal, node), rest)


@kernel
def _read(
    topology: Topology, power: Complexes, shunt: Complexes, voltage: Complexes, work: _Work, values: Floats
) -> float:
    """Fill in the values, and return the losses."""
    surplus, at, losses = work.surplus, len(voltage), 0.0
    for node in range(len(voltage)):
        values[node] = _size(voltage[node])
    for bus in range(len(power)):
        surplus[bus] = power[bus] - shunt[bus].conjugate() * values[topology.node[bus]] ** 2
    for branch in range(len(topology.ends)):
        a, b = topology.ends[branch, 0], topology.ends[branch, 1]
        v_a, v_b = voltage[topology.node[a]], voltage[topology.node[b]]
        i_a = work.admittance[branch, 0] * v_a + work.admittance[branch, 1] * v_b
        i_b = work.admittance[branch, 2] * v_a + work.admittance[branch, 3] * v_b
        s_a, s_b = v_a * i_a.conjugate(), v_b * i_b.conjugate()
        surplus[a] -= s_a
        surplus[b] -= s_b
        losses += s_a.real + s_b.real
        sent, received = (i_a, i_b) if topology.rated == CURRENT else (s_a, s_b if topology.rated == POWER else s_a)
        values[at + branch] = np.sqrt(max(_square(sent), _square(received)))
    at += len(topology.ends)
    for link in range(len(topology.links)):
        bus = topology.links[link, 0]
        surplus[topology.links[link, 1]] += surplus[bus]
        values[at + link] = _size(surplus[bus]) / values[topology.node[bus]]
    at, count = at + len(topology.links), len(topology.holders)
    for holder in range(count):
        supplied = -surplus[topology.holders[holder]]
        values[at + holder] = _size(supplied)
        values[at + count + holder] = supplied.real
        values[at + 2 * count + holder] = supplied.imag
    return losses


@kernel
def _move_pins(topology: Topology, held: Floats, values: Floats, pinned: Ints) -> bool:
    """Pin the generators that are past a reactive limit, and free those whose voltage has come back."""
    moved = False
    for holder in range(len(held)):
        before, q = pinned[holder], values[len(values) - len(held) + holder]
        if before:
            if before * (values[topology.node[topology.holders[holder]]] - held[holder]) > 1e-9:
                pinned[holder] = 0
        elif q > topology.q_range[holder, 1] + 1e-7:
            pinned[holder] = 1
        elif q < topology.q_range[holder, 0] - 1e-7:
            pinned[holder] = -1
        moved |= pinned[holder] != before
    return moved


@kernel
def _square(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@kernel
def _size(z: complex) -> float:
    return float(np.sqrt(_square(z)))


@kernel
def _of_conjugate(term: complex) -> _Block:
    """The block of `term * conj(dV/V)`."""
    return term.imag, term.real, -term.real, term.imag


@kernel
def _get(blocks: Floats, i: int) -> _Block:
    return blocks[i, 0], blocks[i, 1], blocks[i, 2], blocks[i, 3]


@kernel
def _put(blocks: Floats, i: int, block: _Block) -> None:
    blocks[i, 0], blocks[i, 1], blocks[i, 2], blocks[i, 3] = block


@kernel
def _add(blocks: Floats, i: int, block: _Block, sign: float) -> None:
    for k in range(4):
        blocks[i, k] += sign * block[k]


@kernel
def _times(a: _Block, b: _Block) -> _Block:
    return a[0] * b[0] + a[1] * b[2], a[0] * b[1] + a[1] * b[3], a[2] * b[0] + a[3] * b[2], a[2] * b[1] + a[3] * b[3]


@kernel
def _apply(block: _Block, pair: complex) -> complex:
    return complex(block[0] * pair.real + block[1] * pair.imag, block[2] * pair.real + block[3] * pair.imag)
