"""How to set the generators, area by area, with agreed exchanges (Amorim, 2006)."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from restorer.errors import InputError
from restorer.flow.grid import BASE_KVA
from restorer.network.model import Frozen
from restorer.studies.ac_program import AcProgram
from restorer.studies.areas import Run, System
from restorer.studies.controls import Controls, Move
from restorer.studies.dispatch_search import AreaSearch, Size
from restorer.studies.meter import Limit
from restorer.studies.search.effort import Effort
from restorer.studies.state import State
from restorer.studies.units import Output


class AreaResult(Frozen):
    area: str
    cost_per_h: float
    export_kw: float
    export_kvar: float
    agreed_kw: float | None  # None where no exchange was held
    agreed_kvar: float | None


class Dispatch(Frozen):
    model: Literal["centralised", "single-area", "successive"]
    cost_per_h: float
    present_cost_per_h: float
    continuous_cost_per_h: float | None  # IPOPT's local optimum, with taps and steps free to take any value
    losses_kw: float
    violations: int  # the number of limits broken
    binding: tuple[Limit, ...]  # the worst of those; with none, the nearest
    areas: tuple[AreaResult, ...]
    units: tuple[Output, ...]
    moves: tuple[Move, ...]
    cut_short: bool
    notes: tuple[str, ...]


def dispatch(
    state: State,
    size: Size,
    effort: Effort,
    areas: Sequence[str] | Literal["each"] | None = None,
    exports_kw: Mapping[str, float] | None = None,
) -> Dispatch:
    """Search all controls at once, or those of each of `areas` in turn, holding its net export.

    The agreed exports are the present ones, but for those in `exports_kw`.
    """
    system = System(state.circuit(reactive_limits=False))
    present, notes = system.present(), state.notes() + system.units.notes
    order = [system.area(name) for name in (system.areas if areas == "each" else areas or ())]
    run = agreed = system.meeting(present, _agreed(system, exports_kw or {}, bool(order)))
    turns: Sequence[int | None] = order or [None]
    for done, area in enumerate(turns):
        effort.take_turn(len(turns) - done)
        task = "all areas" if area is None else f"area {system.areas[area]}"
        run = AreaSearch(system, run, agreed, area, order[done + 1 :]).best(size, effort, task)
    run = system.run(run.schedule, near=run)

    continuous = None
    if not system.units.any_dispatchable:
        notes += ("no generator with supply has a cost, so none can be dispatched",)
    elif not order or len(set(order)) == len(system.areas):
        try:
            continuous = continuous_cost(system, agreed if order else None)
        except InputError as error:
            notes += (f"no continuous optimum: {error}",)
    merit, meter, values = system.units.merit, system.meter(system.sources), run.solution.values[0]
    return Dispatch(
        model="centralised" if not order else "single-area" if len(order) == 1 else "successive",
        cost_per_h=round(float(merit.cost(run.schedule.p[0])), 4),
        present_cost_per_h=round(float(merit.cost(present.schedule.p[0])), 4),
        continuous_cost_per_h=continuous,
        losses_kw=round(BASE_KVA * run.solution.losses[0], 2),
        violations=int((meter.excess(values) > 0).sum()),
        binding=meter.broken(values) or meter.worst(values, np.arange(len(meter.bound)), 3),
        areas=tuple(_area_result(system, run, area, agreed if order else None) for area in range(len(system.areas))),
        units=system.units.outputs(run.schedule.p[0], system.reactive(run), values),
        moves=_moves(system, run),
        cut_short=effort.cut_short,
        notes=notes,
    )


def continuous_cost(system: System, agreed: Run | None) -> float | None:
    """With `agreed`, each area without a source keeps that net export of active power."""
    program = AcProgram(system.circuit)
    for area in np.setdiff1d(np.arange(len(system.areas)), system.area_of_unit[system.sources]) if agreed else ():
        ends = zip((program.sent[0], program.returned[0]), system.end_areas[system.ties].T, strict=True)
        export = sum(flow[tie] for flow, areas in ends for tie in system.ties[areas == area].tolist())
        program.constrain(f"export {area}", export - (agreed.exports[0, area].real if agreed else 0) / program.base)
    program.minimise(program.cost() / program.cost_scale)
    optimum = program.solve({})
    return round(optimum.objective * program.cost_scale, 4) if optimum else None


def _agreed(system: System, exports_kw: Mapping[str, float], by_area: bool) -> dict[int, float]:
    if not exports_kw:
        return {}
    if not by_area:
        raise InputError("the centralised model holds no exchange: choose areas, or the successive model")
    exports = dict(enumerate(system.present().exports[0].real.tolist()))
    exports |= {system.area(name): kw / BASE_KVA for name, kw in exports_kw.items()}
    for area in set(system.area_of_unit[system.sources].tolist()):
        if system.areas[area] in exports_kw:
            raise InputError(f"area {system.areas[area]!r} holds a source, so its exchange follows from the others'")
        del exports[area]
    return exports


def _area_result(system: System, run: Run, area: int, agreed: Run | None) -> AreaResult:
    cost = system.units.merit.costs(run.schedule.p[0])[system.area_of_unit == area].sum()
    export, held = (BASE_KVA * complex(r.exports[0, area]) for r in (run, agreed or run))
    return AreaResult(
        area=system.areas[area],
        cost_per_h=round(cost, 4),
        export_kw=round(export.real, 2),
        export_kvar=round(export.imag, 2),
        agreed_kw=round(held.real, 2) if agreed else None,
        agreed_kvar=round(held.imag, 2) if agreed else None,
    )


def _moves(system: System, run: Run) -> tuple[Move, ...]:
    controls = Controls(system.circuit, system.circuit.settle(system.circuit.settings)[0])
    return controls.moves(np.r_[run.schedule.tap[0, controls.taps], run.schedule.step[0, controls.shunts]])
