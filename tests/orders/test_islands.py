"""Islands against brute force and closed forms, and in plain OpenDSS."""

import itertools
import random

import networkx as nx
import pytest

from restorer.formats.load import load_network
from restorer.network.checks import build_network
from restorer.planning.planner import Planner
from restorer.plans import Options, Situation, Step
from tests.support.grids import grid, grid_data
from tests.support.judge import Judge
from tests.support.opendss import PUBLIC_MODELS, read_model
from tests.support.opendss import Judge as Engine
from tests.support.shared import shared

OPTIONS = Options(islands=True, max_iterations=50)
BATTERY = {"id": "G", "bus": "b", "p_kw": 0, "grid_forming": True, "rating_kva": 520, "energy_kwh": 1000}
LINE = "S1 -B1- a -s1- b -s2- c -s3- d"


def plan(network, **situation):
    return Planner(network).plan(Situation(faults=["a"], **situation), OPTIONS).plans[0]


def random_case(seed):
    """One long feeder with two units on it, and a weak tie."""
    rng, buses = random.Random(seed), ["a"]
    chains = ["S1 -B1- a", "S2 -B2- z"]
    for bus in "bcdefg":
        chains.append(f"{rng.choice(buses[-2:])} -s{bus}- {bus}")
        buses.append(bus)
    chains += [f"z -/t- {rng.choice(buses[1:])}", " -/u- ".join(rng.sample(buses[1:], 2))]
    units = [
        {
            **BATTERY,
            "id": f"G{bus}",
            "bus": bus,
            "rating_kva": rng.randint(300, 900),
            "energy_kwh": rng.randint(600, 3000),
        }
        for bus in rng.sample(buses[1:], 2)
    ]
    change = {"B2.line": {"max_a": rng.randint(8, 40)}, f"{rng.choice(buses)}.load": {"priority": True}}
    loads = {bus: rng.randint(80, 400) for bus in buses}
    return grid_data(",".join(chains), loads, r_ohm=0.01, x_ohm=0.01, change=change, generators=units)


def carried(data, judge, closed, hours):
    """The buses that units can carry in this state. Losses are under a thousandth, and are left out."""
    buses, graph, live = set(), judge.graph(closed), judge.live(closed)
    for unit in data["generators"]:
        part = nx.node_connected_component(graph, unit["bus"])
        kva = sum(complex(load["p_kw"], load["q_kvar"]) for load in data["loads"] if load["bus"] in part)
        alone = sum(other["bus"] in part for other in data["generators"]) == 1
        fits = abs(kva) < unit["rating_kva"] and kva.real * hours < unit["energy_kwh"]
        if alone and fits and not part & (live | judge.section("a")):
            buses |= part
    return buses


@pytest.mark.parametrize("seed", [*range(12), *(pytest.param(s, marks=pytest.mark.long) for s in range(12, 150))])
def test_rank_1_leaves_as_little_dark_as_brute_force(seed):
    data = random_case(seed)
    judge, least_kw = Judge(data), float("inf")
    faulted = judge.section("a")
    free = sorted(set(judge.switches) - judge.boundary(faulted) - {"B2"})
    for count in range(len(free) + 1):
        for closed in ({"B2", *chosen} for chosen in itertools.combinations(free, count)):
            dark_kw = judge.dark_kw(closed, faulted | carried(data, judge, closed, 3))
            if dark_kw < least_kw and not judge.problem(closed):
                least_kw = dark_kw
    best = plan(build_network(data, "random"), hold_hours=3)
    assert best.weighted_unserved_kw == pytest.approx(least_kw)
    closed = judge.normally_closed - {"B1"}
    for step in best.steps:
        closed ^= {step.switch}
        assert not judge.problem(closed)
    assert {name for island in best.islands for name in island.sections} <= carried(data, judge, closed, 3)


def test_the_unit_starts_last_and_stops_first_and_nothing_is_remote():
    best = plan(grid(LINE, {"b": 200, "c": 250, "d": 300}, generators=[BATTERY]), hold_hours=2)
    (island,) = best.islands
    assert (island.sections, best.unserved_kw) == (("b", "c"), 300)
    assert island.energy_kwh == pytest.approx(900, rel=1e-3)
    assert [step.action for step in (*island.steps, *island.return_steps)] == ["open", "start", "stop", "close"]
    assert not best.steps[-1].remote


def test_a_locked_switch_cannot_bound_an_island():
    network = grid(LINE, {"b": 200, "c": 250, "d": 300}, generators=[BATTERY])
    assert plan(network, hold_hours=2, locked={"s3"}).islands[0].sections == ("b",)


@pytest.mark.parametrize(
    ("at", "profile", "unserved_kw"), [("10:00", "sun", 0), ("15:00", "sun", 400), ("10:00", None, 400)]
)
def test_solar_counts_only_as_its_profile_gives_it(at, profile, unserved_kw):
    """Four hours take 1,600 kWh. The sun gives 300 kW from 8:00 to 16:00."""
    sun = {"id": "sun", "step_minutes": 480, "factors": [0, 1, 0]}
    solar = {"id": "PV", "bus": "b", "p_kw": 300, "profile": profile}
    network = grid("S1 -B1- a -s1- b", {"b": 400}, generators=[BATTERY, solar], profiles=[sun])
    assert plan(network, at=f"2027-06-01T{at}:00Z", hold_hours=4).unserved_kw == unserved_kw


def assert_replays(network, best, *commands):
    """Plain OpenDSS, with a voltage source in place of each unit."""
    engine = Engine(network.opendss_master, *commands)
    kv = {bus.id: bus.kv for bus in network.buses}
    off = [f"batchedit {kind}..* enabled=no" for kind in ("generator", "storage", "pvsystem", "regcontrol")]
    units = {unit.id: unit for unit in network.generators}
    moves = [
        f"{step.action} line.{step.switch} {end}"
        if isinstance(step, Step)
        else f"{step.device.replace(':', '.')}.wdg=2 tap=1"
        for step in best.steps
        for end in (1, 2)
    ]
    sources = [
        f"new vsource.{i.unit} bus1={units[i.unit].bus} basekv={kv[units[i.unit].bus]} r1=0 x1=1e-5 r0=0 x0=1e-5"
        for i in best.islands
    ]
    engine.run(*off, *moves, *sources, "vsource.source.pu=0")
    limits = {bus.id: (bus.v_min_pu or network.limits.v_min_pu, network.limits.v_max_pu) for bus in network.buses}
    live = {node: v for node, v in engine.voltages().items() if v > 0.5}
    assert all(limits[node.split(".")[0]][0] - 1e-3 < v < limits[node.split(".")[0]][1] for node, v in live.items())
    given_kw = 0
    for island in best.islands:
        engine.dss.Circuit.SetActiveElement(f"vsource.{island.unit}")
        kva = -complex(*engine.dss.CktElement.TotalPowers()[:2])
        assert abs(kva) <= units[island.unit].rating_kva
        given_kw += kva.real
    assert given_kw - engine.losses_kw == pytest.approx(sum(island.load_kw for island in best.islands), rel=0.01)


def test_an_opendss_generator_carries_what_fits_on_its_heaviest_phase(tmp_path):
    script = """
        New Generator.G bus1=b kv=12.47 kw=0 kva=1400
        New Line.S2 bus1=b bus2=d switch=yes
        New Line.S3 phases=1 bus1=b.1 bus2=e.1 switch=yes
        New Load.D bus1=d kv=12.47 kw=200 pf=1
        New Load.E phases=1 bus1=e.1 kv=7.2 kw=210 pf=1
    """
    network = read_model(tmp_path, script)
    planner = Planner(network)
    before = planner.plan(Situation(faults=["c"])).plans[0]
    best = planner.plan(Situation(faults=["a"]), OPTIONS).plans[0]
    assert best.unserved_kw == 210
    assert_replays(network, best, "open line.b1 1")
    assert planner.plan(Situation(faults=["c"])).plans[0].losses_kw == pytest.approx(before.losses_kw, rel=1e-4)


@pytest.mark.long
def test_ieee9500_with_its_substations_lost():
    network = load_network(shared(PUBLIC_MODELS["ieee9500"]))
    best = Planner(network).plan(Situation(lost_sources={"source"}), Options(islands=True)).plans[0]
    assert len(best.islands) > 3
    assert_replays(network, best)
