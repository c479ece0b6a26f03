"""OpenDSS scripts to test on, and a judge of switching steps that shares no code with the product."""

from collections import Counter
from contextlib import contextmanager
from tempfile import TemporaryDirectory

import networkx as nx
import numpy as np

from restorer.formats.load import load_network
from restorer.formats.opendss.library import import_opendss

PUBLIC_MODELS = {
    "ieee13": "networks/ieee13/IEEE13Nodeckt.dss",
    "ieee123": "networks/ieee123/IEEE123Switches.dss",
    "epri_ckt5": "networks/epri_ckt5/Master_ckt5.dss",
    "iowa240": "networks/iowa240/network.iowa240.dss",
    "epri_j1": "networks/epri_j1/Master_withPV.dss",
    "epri_ckt24": "networks/epri_ckt24/master_ckt24.dss",
    "ieee8500": "networks/ieee8500/Master.dss",
    "ieee9500": "networks/ieee9500/Master-unbal-initial-config.dss",
}

# head -B1- a0 == a -S1- b0 == b, and head -B2- c0 == c. A tie from c to b is for each test to add.
TWO_FEEDERS = """
Clear
New Circuit.Two basekv=12.47 pu=1.02 bus1=head r1=0 x1=0.001 r0=0 x0=0.001
New Linecode.wire nphases=3 r1=0.3 x1=0.6 r0=0.8 x0=1.9 c1=0 c0=0 units=km normamps=200 emergamps=300
New Line.B1 bus1=head bus2=a0 switch=yes
New Line.LA bus1=a0 bus2=a linecode=wire length=2 units=km
New Line.S1 bus1=a bus2=b0 switch=yes
New Line.LB bus1=b0 bus2=b linecode=wire length=1 units=km
New Line.B2 bus1=head bus2=c0 switch=yes
New Line.LC bus1=c0 bus2=c linecode=wire length=2 units=km
New Load.A bus1=a kv=12.47 kw=600 kvar=200
New Load.B bus1=b kv=12.47 kw=900 kvar=300
New Load.C bus1=c kv=12.47 kw=300 kvar=100
"""
TIE = "New Line.T bus1=c bus2=b switch=yes\n"
OPEN_TIE = TIE + "Open Line.T 1\n"
BASES = "\nSet voltagebases=[12.47 4.16 0.48 0.208]\nCalcvoltagebases\n"


def write_model(folder, more="", *, start=TWO_FEEDERS, end=BASES):
    master = folder / "master.dss"
    master.write_text(start + more + end, encoding="utf-8")
    return master


def read_model(folder, more="", **parts):
    return load_network(write_model(folder, more, **parts))


class Judge:
    """OpenDSS as a user would drive it: compile, open and close, solve. Taps carry over from step to step."""

    def __init__(self, master, *commands):
        library = import_opendss().dss
        library.Basic.AllowChangeDir(False)
        self.dss = library.NewContext()
        self._scratch = TemporaryDirectory()  # a script may ask for a trace file
        self.dss.Basic.DataPath(self._scratch.name)
        self.run(f'redirect "{master}"', "set maxiterations=300 maxcontroliter=300", *commands)

    def __del__(self):
        self.dss.Basic.ClearAll()

    def run(self, *commands):
        for command in commands:
            self.dss.Text.Command(command)
        self.dss.Solution.Solve()
        assert self.dss.Solution.Converged(), commands

    def operate(self, **actions):
        """Switch ids, each with `open` or `close`."""
        commands = [f"{action} line.{name} {end}" for name, action in actions.items() for end in (1, 2)]
        self.run(*(f"enable line.{name}" for name, action in actions.items() if action == "close"), *commands)

    @property
    def losses_kw(self):
        return self.dss.Circuit.Losses()[0] / 1000

    def voltages(self):
        """Per unit, by `bus.node`."""
        return dict(zip(self.dss.Circuit.AllNodeNames(), self.dss.Circuit.AllBusMagPu(), strict=True))

    def loadings(self):
        """The share of its normal rating that each branch carries."""
        names = [name.lower() for name in self.dss.PDElements.AllNames()]
        shares = np.array(self.dss.PDElements.AllPctNorm(False)) / 100
        return {name: share for name, share in zip(names, shares, strict=True) if not name.startswith("capacitor.")}


class Replayer(Judge):
    """Takes a state as its open switches, and says what is wrong with it. Of `network` it uses only the limits."""

    def __init__(self, network, *commands):
        super().__init__(network.opendss_master, *commands)
        self._controls = {}  # by regulator's or capacitor's control: the bus that powers it
        for kind, driven in (("regcontrol", "transformer"), ("capcontrol", "capacitor")):
            self.dss.Circuit.SetActiveClass(kind)
            for name in self.dss.ActiveClass.AllNames() if self.dss.ActiveClass.Count() else ():
                self.dss.Circuit.SetActiveElement(f"{kind}.{name}")
                if self.dss.CktElement.Enabled():
                    self.dss.Circuit.SetActiveElement(f"{driven}.{self.dss.Properties.Value(driven)}")
                    self._controls[f"{kind}.{name}"] = self.dss.CktElement.BusNames()[0].partition(".")[0]
        low, high = network.limits.v_min_pu, network.limits.v_max_pu
        self._limits = {bus.id: (bus.v_min_pu or low, bus.v_max_pu or high) for bus in network.buses}
        self._rated = {f"line.{line.id}" for line in network.lines + network.switches if line.max_a}
        self._rated |= {f"transformer.{unit.id}" for unit in network.transformers if unit.rating_kva}
        self._ends, self._units, self._load_kw, self.normally_open = {}, {}, Counter(), set()
        for element in map(str.lower, self.dss.Circuit.AllElementNames()):
            self.dss.Circuit.SetActiveElement(element)
            kind, _, name = element.partition(".")
            buses = [bus.partition(".")[0] for bus in self.dss.CktElement.BusNames()]
            in_service = self.dss.CktElement.Enabled()
            if not in_service and kind != "line":
                continue
            if kind in ("line", "transformer", "reactor"):
                self._ends[element] = buses[:2]
                if self.dss.CktElement.IsOpen(1, 0) or self.dss.CktElement.IsOpen(2, 0) or not in_service:
                    self.normally_open.add(name)
            elif kind in ("generator", "pvsystem", "storage"):
                self._units[element] = buses[0]
            elif kind == "load":
                self._load_kw[buses[0]] += float(self.dss.Properties.Value("kw"))
            elif kind == "vsource":
                self._source = buses[0]
        self._opened, self._tripped, self._inherited = self.normally_open, set(), {}
        self._loops = self._loop_count(self._graph(self.normally_open))  # those with no switch in them
        self._fed_nodes = {node for node, v in self.voltages().items() if v > 0.5}

    def inherit(self, opened):
        """Let later states be as far beyond a limit as this one."""
        for name, excess in self._excesses(opened):
            self._inherited[name] = max(excess, self._inherited.get(name, 0))

    def violation(self, opened, faulted_bus):
        """The first that it finds, or None. After one, the replayer is unfit for use."""
        graph = self._graph(opened)
        live = nx.node_connected_component(graph, self._source)
        if faulted_bus in live or self._loop_count(graph) > self._loops:
            return "it feeds the fault, or has a loop"
        new = (each for each in self._excesses(opened) if each[1] > self._allowed(each[0]))
        try:
            return next((f"{name} is beyond its limit by {excess:.4f}" for name, excess in new), None)
        except self.dss.DSSException as error:
            if "Max Control Iterations Exceeded" not in str(error):
                raise
            return "the regulators never come to rest"

    def served_kw(self, opened):
        return sum(self._load_kw[bus] for bus in nx.node_connected_component(self._graph(opened), self._source))

    def _allowed(self, name):
        """The contract's allowance, for what was beyond its limit already."""
        if name not in self._inherited:
            return 1e-4
        return self._inherited[name] + (0.02 if name in self._rated else 0.005)

    def _loop_count(self, graph):
        live = graph.subgraph(nx.node_connected_component(graph, self._source))
        return live.number_of_edges() - len(live) + 1

    def _graph(self, opened):
        out = {f"line.{name}" for name in opened}
        graph = nx.Graph(ends for element, ends in self._ends.items() if element not in out)
        graph.add_node(self._source)
        return graph

    def _excesses(self, opened):
        live = nx.node_connected_component(self._graph(opened), self._source)
        dark = {unit for unit, bus in self._units.items() if bus not in live}
        self._tripped |= dark
        for unit in sorted(self._tripped):
            self.dss.Text.Command(f"disable {unit}")
        for control, bus in self._controls.items():  # OpenDSS would run a regulator with no supply to its top tap
            self.dss.Circuit.SetActiveElement(control)
            self.dss.CktElement.Enabled(bus in live)
        self.operate(**{name: "open" if name in opened else "close" for name in opened ^ self._opened})
        self._opened = set(opened)
        yield from self._beyond_limits(live)
        if self._tripped - dark:  # generators may come back after any step
            with self._controls_put_back():
                self.run(*(f"enable {unit}" for unit in sorted(self._tripped - dark)))
                yield from self._beyond_limits(live)

    @contextmanager
    def _controls_put_back(self):
        regulators, capacitors = self.dss.RegControls, self.dss.Capacitors
        taps = {each.Name(): each.TapNumber() for each in regulators}
        states = {each.Name(): list(each.States()) for each in capacitors}
        yield
        for name, tap in taps.items():
            regulators.Name(name)
            regulators.TapNumber(tap)
        for name, state in states.items():
            capacitors.Name(name)
            (capacitors.Close if any(state) else capacitors.Open)()
            capacitors.States(state)

    def _beyond_limits(self, live):
        excesses = {}
        for node, v in self.voltages().items():
            if (bus := node.split(".")[0]) in live and node in self._fed_nodes:
                low, high = self._limits[bus]
                excesses[node] = max(low - v, v - high)
        excesses |= {name: share - 1 for name, share in self.loadings().items() if name in self._rated}
        return sorted(((name, excess) for name, excess in excesses.items() if excess > 0), key=lambda each: -each[1])
