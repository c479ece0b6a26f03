"""A slow, plain judge of plans on small networks. It reads the network file's data and shares no code with restorer."""

import itertools
import math
import random

import networkx as nx

from tests.support.grids import grid_data


class Judge:
    def __init__(self, data):
        self.data = data
        self.switches = {switch["id"]: switch for switch in data["switches"]}
        self.normally_closed = {name for name, switch in self.switches.items() if switch["normally_closed"]}

    def graph(self, closed):
        graph = nx.MultiGraph()
        graph.add_nodes_from(bus["id"] for bus in self.data["buses"])
        for element in [*self.data["lines"], *(self.switches[name] for name in closed)]:
            graph.add_edge(element["from_bus"], element["to_bus"], element=element)
        return graph

    def live(self, closed):
        graph = self.graph(closed)
        return set().union(*(nx.node_connected_component(graph, source["bus"]) for source in self.data["sources"]))

    def section(self, bus):
        return nx.node_connected_component(self.graph(()), bus)

    def dark_kw(self, closed, faulted):
        gone = {bus["id"] for bus in self.data["buses"]} - self.live(closed) - faulted
        return sum(
            load["p_kw"] * (20 if load.get("priority") else 1) for load in self.data["loads"] if load["bus"] in gone
        )

    def problem(self, closed, generating=lambda bus: True):
        """Why the state is not radial or not within limits, or None. The network is at 10 kV throughout."""
        graph = self.graph(closed)
        graph.add_edges_from(("ground", source["bus"]) for source in self.data["sources"])
        if not nx.is_forest(graph):
            return "loop"
        power = dict.fromkeys(graph, 0j)
        for load in self.data["loads"]:
            power[load["bus"]] += complex(load["p_kw"], load["q_kvar"])
        for unit in self.data.get("generators", []):
            power[unit["bus"]] -= unit["p_kw"] * generating(unit["bus"])
        links = [(a, b, graph[a][b][0].get("element", {})) for a, b in nx.bfs_edges(graph, "ground")]
        v = dict.fromkeys(graph, 1 + 0j)
        for _ in range(25):
            current = {bus: (power[bus] / v[bus]).conjugate() for bus in graph}  # in kVA at 1 pu
            for a, b, _ in reversed(links):
                current[a] += current[b]
            for a, b, element in links:
                v[b] = v[a] - complex(element.get("r_ohm", 0), element.get("x_ohm", 0)) * current[b] / 1e5
        limits = self.data["limits"]
        for _, b, element in links:
            if not limits["v_min_pu"] <= abs(v[b]) <= limits["v_max_pu"]:
                return f"voltage at {b}"
            if abs(current[b]) / (10 * math.sqrt(3)) > element.get("max_a", math.inf):
                return f"overload of {element['id']}"
        over = [s["id"] for s in self.data["sources"] if abs(current[s["bus"]]) > s.get("capacity_kva", math.inf)]
        return f"overload of {over[0]}" if over else None

    def boundary(self, faulted):
        return {name for name, s in self.switches.items() if faulted & {s["from_bus"], s["to_bus"]}}

    def front(self, closed, faulted, locked, depth):
        """By brute force: {operations: the least weighted load left dark}."""
        boundary, had_supply = self.boundary(faulted), self.live(closed)
        free, front, least = sorted(set(self.switches) - boundary - locked), {}, math.inf
        for count in range(depth + 1):
            for operated in itertools.combinations(free, count):
                state = (closed - boundary) ^ set(operated)
                dark = self.dark_kw(state, faulted)
                if dark < least - 0.01 and had_supply <= self.live(state) and not self.problem(state):
                    least = front[len(closed & boundary) + count] = dark
        return front

    def assert_safe(self, plan, closed, faulted, locked=frozenset()):
        closed, had_supply = set(closed), self.live(closed)
        always_live = set(had_supply)
        for step in plan.steps:
            assert step.switch not in locked
            assert (step.switch in closed) == (step.action == "open")
            closed ^= {step.switch}
            always_live &= self.live(closed)
            assert not self.live(closed) & faulted, step
            assert self.problem(closed) is None, step
            assert self.problem(closed, always_live.__contains__) is None, step
        assert not closed & self.boundary(faulted)
        assert had_supply <= self.live(closed)
        assert abs(plan.weighted_unserved_kw - self.dark_kw(closed, faulted)) < 0.01


def random_network(seed, generators=False):
    """Three short feeders with laterals and ties, rated a little above their load. Each starts with breaker B<n>."""
    rng = random.Random(seed)
    chains, buses, heads = [], [], {}
    for feeder, source in enumerate(("S1", "S1", "S2")):
        own = [f"{'abc'[feeder]}0"]
        chains.append(f"{source} -B{feeder}- {own[0]}")
        for i in range(1, rng.randint(3, 5)):
            bus = f"{'abc'[feeder]}{i}"
            link = f"={bus}l=" if rng.random() < 0.25 else f"-s{bus}-"
            chains.append(f"{rng.choice(own[-2:])} {link} {bus}")
            own.append(bus)
        buses += own
        heads[f"B{feeder}.line"] = own
    chains += [f" -/t{i}- ".join(rng.sample(buses, 2)) for i in range(5)]
    loads = {bus: rng.randint(100, 900) for bus in buses}
    change = {f"{bus}.load": {"priority": True} for bus in buses if rng.random() < 0.15}
    for line, own in heads.items():
        change[line] = {"max_a": sum(loads[bus] for bus in own) / 16 * rng.uniform(1.1, 1.8)}
    change["S1.source"] = {"capacity_kva": sum(loads[bus] for bus in buses if bus[0] != "c") * rng.uniform(1.15, 1.6)}
    units = [{"id": f"G{bus}", "bus": bus, "p_kw": rng.randint(300, 900)} for bus in rng.sample(buses, 3 * generators)]
    data = grid_data(",".join(chains), loads, v_min_pu=0.945, r_ohm=0.4, x_ohm=0.4, change=change, generators=units)
    return data, buses
