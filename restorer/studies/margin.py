"""How far all loads can grow together before a limit is reached, and before the voltage collapses."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from restorer.arrays import Bools, Floats
from restorer.errors import DivergedError, InputError
from restorer.flow.newton import Circuit, Settings
from restorer.flow.newton_kernel import Solution
from restorer.network.model import Frozen
from restorer.studies.bilevel import DispatchedMargin, dispatched_margin
from restorer.studies.meter import Limit, Meter
from restorer.studies.search.effort import Effort
from restorer.studies.state import State
from restorer.studies.units import Units

_PRECISION = 1e-7  # relative
_NO_END = 1e6


class Margin(Frozen):
    """Factors are multiples of the present load. Generators keep their output, and the sources supply the growth."""

    limit_factor: float | None  # below 1 if the present load breaks a limit; None if no load is too much
    collapse_factor: float | None
    binding: Limit | None  # None if the voltage collapses first
    inherited: tuple[Limit, ...]  # broken at any lighter load too, and so left out
    weakest_bus: str
    curve: tuple[tuple[float, float], ...]  # (factor, voltage at the weakest bus)
    dispatched: DispatchedMargin | None = None  # where generators can be dispatched
    cut_short: bool = False
    notes: tuple[str, ...] = ()


class _Point(NamedTuple):
    settings: Settings
    solution: Solution

    @property
    def factor(self) -> float:
        return self.settings.load_factor

    @property
    def values(self) -> Floats:
        values: Floats = self.solution.values[0]
        return values


def loading_margin(state: State, effort: Effort) -> Margin:
    circuit = state.circuit()
    meter, start = Meter(circuit), _start(circuit)
    lighter, heavier = _lighter(circuit, start), _up_to_collapse(circuit, start, effort)
    lasting: Bools = np.all([meter.excess(point.values) > 0 for point in (start, *lighter)], axis=0)
    collapse = round(heavier[-1].factor, 6) if heavier[-1].factor < _NO_END else None
    factor, binding = _first_limit(meter, lighter, heavier, ~lasting) or (collapse, None)
    weakest = int(heavier[-1].values[circuit.topology.node].round(10).argmin())
    node = circuit.topology.node[weakest]

    units, dispatched, notes = Units(circuit), None, state.notes()
    if units.any_dispatchable and collapse:
        try:
            dispatched, notes = dispatched_margin(circuit, effort), notes + units.notes
        except (DivergedError, InputError) as error:
            notes += (f"no margin under economic dispatch: {error}",)
    return Margin(
        limit_factor=factor,
        collapse_factor=collapse,
        binding=binding,
        inherited=meter.worst(start.values, np.flatnonzero(lasting)),
        weakest_bus=state.grid.network.buses[circuit.buses[weakest]].id,
        curve=tuple((round(p.factor, 7), round(p.values[node], 6)) for p in (*lighter[::-1], *heavier)),
        dispatched=dispatched,
        cut_short=effort.cut_short,
        notes=notes,
    )


def _at(circuit: Circuit, factor: float, near: _Point | None) -> _Point | None:
    settings, start = near or (circuit.settings, None)
    try:
        return _Point(*circuit.settle(replace(settings, load_factor=factor), start))
    except DivergedError:
        return None


def _start(circuit: Circuit) -> _Point:
    """The present load, or a lighter one if that is already past collapse."""
    for halvings in range(12):
        if point := _at(circuit, 0.5**halvings, None):
            return point
    raise DivergedError("the power flow diverges at the present load, and at every lighter one")


def _lighter(circuit: Circuit, start: _Point) -> list[_Point]:
    points = [start]
    while len(points) <= 10 and (point := _at(circuit, start.factor * (1 - len(points) / 10), points[-1])):
        points.append(point)
    return points[1:]


def _up_to_collapse(circuit: Circuit, start: _Point, effort: Effort) -> list[_Point]:
    """Follow the upper half of the voltage curve, halving the step each time that it overshoots the nose."""
    points, step = [start], 0.05
    while step > _PRECISION and points[-1].factor < _NO_END:
        effort.progress("voltage curve", float(np.log(step / 0.05) / np.log(_PRECISION / 0.05)))
        if point := _at(circuit, points[-1].factor * (1 + step), points[-1]):
            points.append(point)
        else:
            step /= 2
    effort.progress("voltage curve", 1.0)
    return points


def _first_limit(
    meter: Meter, lighter: list[_Point], heavier: list[_Point], counted: Bools
) -> tuple[float, Limit] | None:
    """Look upwards from the present load, or downwards for the limits that it breaks."""

    def excess(point: _Point) -> Floats:
        return np.where(counted, meter.excess(point.values), -np.inf)

    points = heavier
    if (excess(heavier[0]) > 0).any():
        counted = excess(heavier[0]) > 0
        points = [*lighter[::-1], heavier[0]]
        points = points[max((i for i, point in enumerate(points) if excess(point).max() <= 0), default=0) :]
    first_past = next((i for i, point in enumerate(points) if excess(point).max() > 0), None)
    if first_past is None:
        return None
    within, past = points[max(first_past - 1, 0)], points[first_past]
    while past.factor - within.factor > _PRECISION * max(past.factor, 1):
        if not (middle := _at(meter.circuit, (within.factor + past.factor) / 2, within)):
            break
        within, past = (within, middle) if excess(middle).max() > 0 else (middle, past)
    return round(within.factor, 6), meter.limit(int(excess(past).round(12).argmax()), past.values)
