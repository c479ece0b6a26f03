"""Plans on imported networks, replayed step by step in pandapower, with no use of our own topology or power flow.

A sample of the faults is replayed. RESTORER_EVERY_FAULT=1 replays them all.
"""

import os
from functools import cache

import networkx as nx
import pandas as pd
import pytest
from pandapower import LoadflowNotConverged

from restorer.planning.planner import Planner
from restorer.plans import Options, Situation
from tests.support.oracle import imported, library_net, runpp

pytestmark = pytest.mark.filterwarnings("ignore")
TABLES = {"b": "bus", "l": "line", "t": "trafo"}
SLACK = 2e-4  # the contract's 1e-4, and as much again between two solvers


class Referee:
    """A state is the set of the indexes of the open switches. Nodes are ("b" | "l" | "t", index)."""

    def __init__(self, net):
        self.net = net
        net.switch["name"] = [f"switch {index}" for index in net.switch.index]
        self.normal = frozenset(net.switch.index[~net.switch.closed])
        self.graph = nx.Graph()
        for table, kind, ends in (("line", "l", ["from_bus", "to_bus"]), ("trafo", "t", ["hv_bus", "lv_bus"])):
            self.graph.add_edges_from(
                ((kind, i), ("b", bus)) for i, *buses in net[table][ends].itertuples() for bus in buses
            )
        self.graph.add_edges_from(("grid", ("b", bus)) for bus in net.ext_grid.bus)
        self.edge = {s.Index: (("b", s.bus), (s.et, s.element)) for s in net.switch.itertuples()}
        self.graph.add_edges_from(self.edge.values())
        self.excess = cache(self._excess)

    def joined(self, state):
        graph = self.graph.copy()
        graph.remove_edges_from(self.edge[switch] for switch in state)
        return graph

    def live(self, state):
        return nx.node_connected_component(self.joined(state), "grid")

    def loops(self, state):
        graph = self.joined(state)
        return len(graph.edges) - len(graph) + nx.number_connected_components(graph)

    def sections(self):
        graph = self.joined(self.edge)
        graph.remove_node("grid")
        return sorted(nx.connected_components(graph), key=min)

    def location(self, section):
        kind, index = min(section)
        return {"b": "bus", "l": "line", "t": "transformer"}[kind] + ":" + self.net[TABLES[kind]].name[index]

    def after_trip(self, section):
        """None if no breaker lies upstream."""
        if not section & self.live(self.normal):
            return self.normal
        breakers = {frozenset(self.edge[i]): i for i in self.net.switch.index[self.net.switch.type == "CB"]}
        state = self.normal
        while section & self.live(state):
            path = nx.shortest_path(self.joined(state), min(section), "grid")
            tripped = [breakers[edge] for edge in map(frozenset, nx.utils.pairwise(path)) if edge in breakers]
            if not tripped:
                return None
            state |= {tripped[0]}
        return state

    def dark_kw(self, state, section):
        served, loads = self.live(state) | section, self.net.load
        return 1e3 * (loads.p_mw * loads.scaling)[[("b", bus) not in served for bus in loads.bus]].sum()

    def _excess(self, state, stopped=frozenset()):
        """How far each element is past its limit, with the generators at the `stopped` nodes off."""
        net = self.net
        net.switch["closed"] = ~net.switch.index.isin(state)
        net.sgen["in_service"] = [("b", bus) not in stopped for bus in net.sgen.bus]
        runpp(net)
        v_pu = net.res_bus.vm_pu
        parts = {
            "low": net.bus.get("min_vm_pu", 0.9) - v_pu,
            "high": v_pu - net.bus.get("max_vm_pu", 1.1),
            "line": net.res_line.loading_percent / 100 - 1,
            "trafo": net.res_trafo.loading_percent / 100 - 1,
        }
        return pd.concat(parts).fillna(0).clip(lower=0)

    def new_violations(self, state, start, been_dark, slack):
        allowed = self.excess(self.normal).combine(self.excess(start), max) + slack
        generating = {("b", bus) for bus in self.net.sgen.bus[self.net.sgen.scaling > 0]}
        cases = {frozenset(), frozenset(been_dark & generating & self.live(state))}
        return [key for stopped in cases for key in allowed.index[self.excess(state, stopped) > allowed]]

    def replay(self, plan, section, start):
        state, been_dark = start, set(self.graph) - self.live(start)
        for step in plan.steps:
            switch = int(step.switch.split()[1])
            assert (switch in state) == (step.action == "close")
            state ^= {switch}
            been_dark |= set(self.graph) - self.live(state)
            assert not section & self.live(state)
            assert self.loops(state) <= self.loops(self.normal)
            assert self.new_violations(state, start, been_dark, SLACK) == []
        assert self.live(start) - self.live(state) <= {node for node in self.graph if node[0] != "b"}
        assert plan.unserved_kw == pytest.approx(self.dark_kw(state, section), abs=0.01)
        return state

    def closings_that_restore_more(self, state, section, start):
        been_dark = set(self.graph) - self.live(start)
        for switch in state:
            closed = state - {switch}
            gains = self.dark_kw(closed, section) < self.dark_kw(state, section) - 0.01
            if gains and not section & self.live(closed):
                try:
                    if not self.new_violations(closed, start, been_dark, 1e-9):
                        yield switch
                except LoadflowNotConverged:
                    pass


# Every so many sections are faulted.
STRIDES = {"mv_oberrhein": 45, "mv_oberrhein generation": 110, "create_cigre_network_mv all": 1, "1-MV-rural--0-sw": 60}


@pytest.mark.parametrize("name", STRIDES)
def test_plans_hold_in_pandapower_and_restore_what_a_tie_allows(name):
    referee = Referee(library_net(*name.split()))
    planner, restored_kw = Planner(imported(referee.net)), 0
    for section in referee.sections()[:: 1 if os.environ.get("RESTORER_EVERY_FAULT") else STRIDES[name]]:
        print(location := referee.location(section))
        plan_set = planner.plan(Situation(faults=(location,)), Options(max_iterations=300))
        if (start := referee.after_trip(section)) is None:
            assert plan_set.lost_sources
            continue
        assert {f"switch {switch}" for switch in start - referee.normal} == set(plan_set.tripped)
        best, *_ = [referee.replay(plan, section, start) for plan in plan_set.plans]
        assert list(referee.closings_that_restore_more(best, section, start)) == []
        restored_kw += referee.dark_kw(start, section) - referee.dark_kw(best, section)
    assert restored_kw > 0


def test_the_replay_catches_a_plan_made_without_the_ratings():
    referee, unrated = Referee(library_net("mv_oberrhein")), library_net("mv_oberrhein")
    unrated.switch["name"] = referee.net.switch.name
    unrated.line["max_i_ka"] = unrated.trafo["df"] = 100.0
    unrated.bus["min_vm_pu"] = 0.5
    head = ("l", unrated.switch.element[unrated.switch.type == "CB"].iloc[0])
    section = next(section for section in referee.sections() if head in section)
    situation = Situation(faults=(referee.location(section),))
    plan = Planner(imported(unrated)).plan(situation, Options(max_iterations=300)).plans[0]
    with pytest.raises(AssertionError, match=r"'(line|trafo|low)'"):
        referee.replay(plan, section, referee.after_trip(section))
