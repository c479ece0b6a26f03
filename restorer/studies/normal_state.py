"""A network before any fault: its power flow, the limits that it breaks, and what no tie backs up."""

from dataclasses import replace

import numpy as np

from restorer.arrays import Bools
from restorer.flow.full_model import Conditions, Flow, FullModel, Gauges
from restorer.formats.terminals import far_ends, terminals_behind
from restorer.network.model import Frozen, Network
from restorer.network.sections import Sections
from restorer.plans import Reading, Situation

_ROUNDING = 1e-9
_NORMAL = Situation()


class NormalFlow(Frozen):
    network: str
    load_kw: float  # that is served
    generation_kw: float
    losses_kw: float
    v_min_pu: float
    v_min_bus: str
    v_max_pu: float
    v_max_bus: str
    most_loaded: Reading | None
    violations: tuple[Reading, ...]  # the worst first
    v_pu_by_bus: dict[str, float]  # the lowest phase of each live bus


def given_state(sections: Sections, situation: Situation) -> tuple[Bools, Conditions]:
    """The normal state, with the situation's switch positions and at its time."""
    closed, conditions = sections.normally_closed.copy(), Conditions.normal(sections)
    for switch, position in situation.switches.items():
        closed[sections.switch(switch)] = position == "closed"
    if situation.at:
        conditions = replace(conditions, factors=sections.profiles.at(sections.profiles.instant(situation.at)))
    return closed, conditions


def state_text(situation: Situation) -> str:
    moved = ", ".join(f"{switch} {position}" for switch, position in situation.switches.items())
    return (f"with {moved}" if moved else "in its normal state") + (f", at {situation.at}" if situation.at else "")


def normal_flow(sections: Sections, situation: Situation = _NORMAL, *, reactive_limits: bool = False) -> NormalFlow:
    from restorer.flow.models import solve_all  # the solvers take a second to import, and a cached result needs none

    model = _model(sections, reactive_limits)
    flow, gauges = solve_all(model, sections, *given_state(sections, situation)), model.gauges
    is_voltage = gauges.is_voltage[flow.gauges]
    voltages = [
        (gauges.element[gauge], value)
        for gauge, value in zip(flow.gauges[is_voltage].tolist(), flow.values[is_voltage].tolist(), strict=True)
    ]
    # A switch's two buses are at one voltage, and the earlier is named.
    order = sections.network.bus_index
    voltages.sort(key=lambda entry: order.get(entry[0], len(order)))
    near = terminals_of(sections.network)
    own = [entry for entry in voltages if entry[0] not in near] or voltages
    lowest, highest = (pick(own, key=lambda entry: round(entry[1], 9)) for pick in (min, max))
    by_bus: dict[str, float] = {}
    for bus, v_pu in voltages:
        by_bus[bus] = min(round(v_pu, 6), by_bus.get(bus, np.inf))
    return NormalFlow(
        network=sections.network.name,
        load_kw=round(flow.load_kw, 6),
        generation_kw=round(flow.generation_kw, 6),
        losses_kw=round(flow.losses_kw, 6),
        v_min_pu=round(lowest[1], 6),
        v_min_bus=lowest[0],
        v_max_pu=round(highest[1], 6),
        v_max_bus=highest[0],
        most_loaded=_most_loaded(flow, gauges),
        violations=_once_each(_violations(flow, gauges), sections.network, near),
        v_pu_by_bus=by_bus,
    )


def terminals_of(network: Network) -> dict[str, str]:
    """The buses that a reader added behind switches, each with the user's own bus."""
    return terminals_behind((switch.from_bus, switch.to_bus) for switch in network.switches)


def _once_each(violations: tuple[Reading, ...], network: Network, near: dict[str, str]) -> tuple[Reading, ...]:
    """Without those at terminals that only repeat the violation of a bus at either end of their branch."""
    far = far_ends(near, ((branch.from_bus, branch.to_bus) for branch in network.branches))
    buses = {reading.element for reading in violations if reading.kind == "bus"}
    repeats = {terminal for terminal, bus in near.items() if bus in buses or far.get(terminal) in buses}
    return tuple(reading for reading in violations if reading.kind != "bus" or reading.element not in repeats)


def _model(sections: Sections, reactive_limits: bool) -> FullModel:
    """Unless told otherwise, MATPOWER and pandapower let a generator hold its voltage with any reactive power."""
    from restorer.flow.models import full_model

    network = sections.network
    if reactive_limits or network.opendss_master or all(unit.v_pu is None for unit in network.generators):
        return full_model(sections)
    from restorer.flow.newton_model import NewtonModel

    return NewtonModel(sections, reactive_limits=False)


def _most_loaded(flow: Flow, gauges: Gauges) -> Reading | None:
    high = gauges.high[flow.gauges]
    shares = np.where(gauges.is_voltage[flow.gauges] | np.isinf(high), -1, flow.values / high)
    most = int(shares.argmax())
    return gauges.reading(int(flow.gauges[most]), flow.values[most], high[most]) if shares[most] >= 0 else None


def _violations(flow: Flow, gauges: Gauges) -> tuple[Reading, ...]:
    nearest = np.clip(flow.values, gauges.low[flow.gauges], gauges.high[flow.gauges])
    excess = np.abs(flow.values - nearest) / np.maximum(nearest, _ROUNDING)
    worst_first = np.argsort(-excess, kind="stable")[: np.count_nonzero(excess > _ROUNDING)]
    return tuple(gauges.reading(int(flow.gauges[at]), flow.values[at], nearest[at]) for at in worst_first)


def beyond_ties(sections: Sections) -> dict[str, float]:
    """The load of each section that has no way to a source but the switch that feeds it now, or none at all."""
    import networkx as nx

    supply = len(sections)  # stands for every source at once
    graph = nx.MultiGraph()
    graph.add_nodes_from(range(supply + 1))
    graph.add_edges_from((supply, section) for section in sections.of_source.tolist())
    for switch, ends in zip(sections.network.switches, sections.switch_ends.tolist(), strict=True):
        if switch.normally_closed or switch.operable:
            graph.add_edge(*ends)
    steps = nx.shortest_path_length(graph, supply)
    behind_bridges = {max(ends, key=steps.get) for ends in nx.bridges(graph) if ends[0] in steps}
    found = (behind_bridges - set(sections.of_source.tolist())) | (set(range(supply)) - set(steps))
    return {sections.names[section]: round(float(sections.load_kw[section]), 6) for section in sorted(found)}
