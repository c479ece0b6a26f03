"""Power flows against power-grid-model and pandapower. Every rival's voltages are checked against ours first."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from benchmarks.headline.common import Row, duration, median_seconds, say, times
from benchmarks.headline.judging import judge_afresh
from benchmarks.headline.rivals import GridModel, pandapower_net
from restorer.arrays import Bools
from restorer.cli.common import open_network
from restorer.errors import DivergedError
from restorer.flow.full_model import Flow
from restorer.flow.models import full_model, solve_all
from restorer.network.sections import Sections
from restorer.planning.planner import Planner
from restorer.planning.search.search import Search
from restorer.plans import Options, Situation

_METHODS = ("iterative_current", "newton_raphson", "linear_current", "linear")
_EQUIVALENT_ERROR_PU = 0.002  # what the equivalent is allowed, and so a rival's approximations too
_PLAUSIBLE_PU = 0.9  # states nearer to collapse would slow the rival's iterations, and none of ours
_BATCH = 1000


def topology_row(repeats: int) -> Row:
    planner = Planner(open_network("town"))
    gate = planner.gate(Situation())
    switches, positions, flows = zip(*_load_transfers(planner), strict=True)
    moves, states = np.array(switches), np.array(positions)

    order = np.random.default_rng(0).permutation(_BATCH) % len(moves)
    forest, excesses = Search(gate, Options()).forest, np.zeros(_BATCH)
    ours = median_seconds(partial(judge_afresh, forest, moves[order], excesses), 5 * repeats) / _BATCH
    breaks = np.array([gate.allowed.strain(flow).excess > 0 for flow in flows])
    agreed = np.mean((excesses > 0) == breaks[order])

    model = GridModel(planner.network)
    batch = partial(model.voltages, update_data=model.batch(states))
    ways = {
        f"{method}, {name}": partial(batch, method, threading=threads, error_tolerance=1e-4)
        for method in _METHODS
        for name, threads in (("one thread", -1), ("all cores", 0))
    }
    v_min_pu = np.array([flow.v_min_pu for flow in flows])
    batch_s, _ = _fastest(ways, v_min_pu, _EQUIVALENT_ERROR_PU, max(1, repeats // 5))
    theirs = batch_s / len(moves)
    return Row(
        "Judging a load transfer on the equivalent, against power-grid-model's batch mode on the full network",
        "",
        f"{times(theirs / ours)} faster: {duration(ours)}; {100 * agreed:.0f} % of {len(moves)} verdicts agree",
        None,
    )


def _load_transfers(planner: Planner) -> Iterator[tuple[list[int], Bools, Flow]]:
    """Each pair of a tie to close and a switch to open that keeps all fed, with the positions and flow that result."""
    sections = planner.sections
    for tie, switch in product(np.flatnonzero(~sections.closed_now), np.flatnonzero(sections.closed_now)):
        closed = sections.closed_now.copy()
        closed[[tie, switch]] = True, False
        with suppress(DivergedError):
            flow = solve_all(planner.model, sections, closed)
            if (sections.supply(closed) >= 0).all() and flow.v_min_pu >= _PLAUSIBLE_PU:
                yield [tie, switch], closed, flow


def full_flow_row(repeats: int) -> Row:
    import pandapower as pp

    network = open_network("county")
    sections = Sections(network)
    model, grid_model, net = full_model(sections), GridModel(network), pandapower_net(network)
    solve = partial(solve_all, model, sections, sections.closed_now)

    def pandapower(**settings: Any) -> Any:
        pp.runpp(net, **settings)
        return net.res_bus.vm_pu.to_numpy()

    recycled = partial(pandapower, recycle={"bus_pq": True, "trafo": False, "gen": False})
    ours, v_min_pu = median_seconds(solve, 5 * repeats), np.array([solve().v_min_pu])
    rivals = {
        "power-grid-model": {method: partial(grid_model.voltages, method) for method in _METHODS},
        "pandapower": {"Newton-Raphson": pandapower, "Newton-Raphson, recycled": recycled},
    }
    fastest = {name: _fastest(ways, v_min_pu, 1e-6, repeats) for name, ways in rivals.items()}
    grid_model_times, pandapower_times = (time_s / ours for time_s, _ in fastest.values())
    return Row(
        f"A full power flow on {len(network.buses):,} buses, against power-grid-model's fastest",
        "5 times",
        f"{times(grid_model_times)} faster: {duration(ours)}; {times(pandapower_times)} pandapower",
        grid_model_times >= 5,
    )


def _fastest(ways: dict[str, Callable[[], Any]], v_min_pu: Any, within_pu: float, repeats: int) -> tuple[float, str]:
    """The time and name of the fastest way that gives the right lowest voltages."""
    timed = []
    for name, solve in ways.items():
        voltages = solve()
        error_pu = np.abs(np.where(voltages > 0, voltages, np.inf).min(axis=-1) - v_min_pu).max()
        time_s = median_seconds(solve, repeats)
        say(f"  {name}: {duration(time_s)}, off by {error_pu:.1e} pu")
        if error_pu <= within_pu:
            timed.append((time_s, name))
    return min(timed)
