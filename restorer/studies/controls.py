"""The devices that can move the voltage, as one vector of whole numbers."""

from dataclasses import replace

import numpy as np

from restorer.arrays import Floats, Ints
from restorer.flow.grid import BASE_KVA
from restorer.flow.newton import Circuit, Settings
from restorer.network.checks import build_network
from restorer.network.model import Frozen, Network
from restorer.studies.search.fireworks import Box

_REACTIVE_STEPS = 8  # across a generator's range


class Move(Frozen):
    """`device` and `value` are as in a plan's `SetPoint`."""

    device: str
    was: float
    value: float


class Controls:
    """Taps, then shunt steps, then steps of the generators' reactive power away from where it is."""

    def __init__(self, circuit: Circuit, settled: Settings, *, generators: bool = False) -> None:
        self._circuit, self._settled = circuit, settled
        movable = np.flatnonzero([t.tap_min < t.tap_max and t.tap_step_pu for t in circuit.transformers])
        self.taps: Ints = movable[circuit.leader[movable] == movable]
        self.shunts: Ints = np.flatnonzero([shunt.max_step and shunt.q_kvar for shunt in circuit.shunts])
        ranges = [(circuit.transformers[i].tap_min, circuit.transformers[i].tap_max) for i in self.taps]
        ranges += [(0, circuit.shunts[i].max_step) for i in self.shunts]
        self._kvar_steps: dict[int, float] = {}
        for index, unit in enumerate(circuit.generators if generators else ()):
            low, high, now = unit.q_min_kvar, unit.q_max_kvar, BASE_KVA * settled.output[index].imag
            if low is not None and high is not None and low <= now <= high > low and not circuit.holds[index]:
                step = self._kvar_steps[index] = (high - low) / _REACTIVE_STEPS
                ranges.append((-int((now - low) / step), int((high - now) / step)))
        # The units of a bank move together, so an entry may stand for several devices.
        banks = [np.flatnonzero(circuit.leader == i) for i in self.taps]
        self.devices = [[f"transformer:{circuit.transformers[i].id}" for i in bank] for bank in banks]
        self.devices += [[f"shunt:{circuit.shunts[i].id}"] for i in self.shunts]
        self.devices += [[f"generator:{circuit.generators[i].id}"] for i in self._kvar_steps]
        self.box = Box(*np.array(ranges, np.float64).reshape(-1, 2).T)
        self.present: Floats = np.r_[settled.tap[self.taps], settled.step[self.shunts], [0.0] * len(self._kvar_steps)]

    def settings(self, vector: Floats) -> Settings:
        """A regulator that is not moved goes on regulating."""
        tap, step, output = self._settled.tap.copy(), self._settled.step.copy(), self._settled.output.copy()
        taps, step[self.shunts], kvar_steps = np.split(vector, np.cumsum([len(self.taps), len(self.shunts)]))
        moved = self.taps[taps != tap[self.taps]]
        tap[self.taps] = taps
        output[list(self._kvar_steps)] += 1j * kvar_steps * list(self._kvar_steps.values()) / BASE_KVA
        return replace(self._settled, tap=tap, step=step, output=output, by_hand=frozenset(moved.tolist()))

    def moves(self, vector: Floats) -> tuple[Move, ...]:
        moves = zip(self.devices, self._values(self.present), self._values(vector), strict=True)
        return tuple(Move(device=one, was=was, value=to) for bank, was, to in moves if was != to for one in bank)

    def _values(self, vector: Floats) -> list[float]:
        values: list[float] = (vector[: len(self.taps) + len(self.shunts)] + 0).tolist()
        output = self.settings(vector).output
        for index in self._kvar_steps:
            unit = self._circuit.generators[index]
            values.append(float(np.clip(round(BASE_KVA * output[index].imag, 3), unit.q_min_kvar, unit.q_max_kvar)))
        return values


def with_assumed_taps(network: Network) -> Network:
    """Give each transformer that has no tap changer 16 taps of 0.625 % either way from its present ratio."""
    data = network.model_dump()
    for unit in data["transformers"]:
        if unit["tap_min"] == unit["tap_max"] == 0:
            unit |= {"tap_min": -16, "tap_max": 16, "tap_step_pu": 0.00625}
    return build_network(data, network.name, radial=False, opendss_master=network.opendss_master)
