"""The sources and generators of a circuit, as a dispatch sees them."""

import numpy as np

from restorer.arrays import Bools, Floats, Ints
from restorer.errors import InputError
from restorer.flow.newton import Circuit, per_unit_range
from restorer.network.model import Frozen, Unit
from restorer.studies.merit_order import MeritOrder

_IMPORT_COST_PER_MWH = 100.0
_UNBOUNDED = 100  # times the load


class Output(Frozen):
    kind: str
    id: str
    p_kw: float
    q_kvar: float
    v_pu: float


class Units:
    """The sources, then the generators. A generator with a cost can be dispatched; the others keep their output."""

    def __init__(self, circuit: Circuit) -> None:
        self.all: list[Unit] = [*circuit.sources, *circuit.generators]
        self.first_generator = first = len(circuit.sources)
        self.bus: Ints = circuit.places_of(self.all)
        self.node: Ints = circuit.topology.node[self.bus]
        self.priced: Bools = np.array([_has_cost(unit) for unit in self.all])
        self.holds: Bools = np.array([True] * first + circuit.holds)
        self.any_dispatchable = bool(self.priced[first:].any())
        # By holder. A source with no cost is a grid connection, whose voltage is not ours to set.
        self.stiff: Bools = circuit.topology.slack & ~self.priced[self.holds][circuit.first_holding]
        self.q_range: Floats = np.array([per_unit_range(unit.q_min_kvar, unit.q_max_kvar) for unit in self.all])
        p_range = np.array([per_unit_range(unit.p_min_kw, unit.p_max_kw) for unit in self.all])
        for index, output in enumerate(circuit.settings.output.tolist(), first):
            # A generator that states no range runs between nothing and its present output.
            stated = np.where(np.isfinite(p_range[index]), p_range[index], sorted((0, output.real)))
            p_range[index] = stated if self.priced[index] else output.real
            if not self.holds[index] and not np.isfinite(self.q_range[index]).all():
                self.q_range[index] = output.imag
        self._check(p_range)
        far = _UNBOUNDED * (np.abs(circuit.load).sum() + np.abs(circuit.settings.output).sum() + 1)
        fixed, linear, quadratic = np.array(
            [(u.cost_per_h or 0, u.cost_per_mwh or 0, u.cost_per_mw2h or 0) for u in self.all], np.float64
        ).T
        linear[:first][~self.priced[:first]] = _IMPORT_COST_PER_MWH
        low, high = np.clip(p_range, -far, far).T
        self.merit = MeritOrder(low, high, fixed, linear, quadratic)
        self.price = max(abs(self.merit.price(self.merit.share_out(circuit.load.real.sum()))), 1e-6)  # at this load
        self.notes: tuple[str, ...] = ()
        if not self.priced[:first].all():
            self.notes = (f"power from a source that states no cost is priced at {_IMPORT_COST_PER_MWH:g} per MWh",)

    def outputs(self, p: Floats, q: Floats, voltage: Floats) -> tuple[Output, ...]:
        return tuple(
            Output(
                kind=self.kind(index),
                id=unit.id,
                p_kw=round(1000 * p[index], 2) + 0,
                q_kvar=round(1000 * q[index], 2) + 0,
                v_pu=round(voltage[self.node[index]], 6),
            )
            for index, unit in enumerate(self.all)
        )

    def kind(self, index: int) -> str:
        return "source" if index < self.first_generator else "generator"

    def _check(self, p_range: Floats) -> None:
        for index, unit in enumerate(self.all):
            for name, (low, high) in (("active", p_range[index]), ("reactive", self.q_range[index])):
                if low > high:
                    raise InputError(f"{self.kind(index)} {unit.id!r}: its least {name} power is above its greatest")


def _has_cost(unit: Unit) -> bool:
    return any(cost is not None for cost in (unit.cost_per_h, unit.cost_per_mwh, unit.cost_per_mw2h))
