"""Proofs and gaps against brute force, on small networks where more load can mend a limit."""

import itertools
from collections import Counter
from random import Random

import pytest

from restorer.network.checks import build_network
from restorer.planning.front import Front
from restorer.planning.planner import Planner
from restorer.planning.search.probe import Probe
from restorer.plans import Options, Situation
from tests.support.grids import grid, grid_data


def active_network(seed):
    """Three feeders with cables, capacitors, generators and regulators. Two may share a transformer."""
    rng = Random(seed)
    shared = rng.random() < 0.5
    chains, buses, heads = ["S1 =supply= bar"] * shared, [], {}
    for name, source in zip(
        "abc", ["bar" if shared else "S1"] * 2 + [rng.choice(["S2", "bar"][: 1 + shared])], strict=True
    ):
        own = [f"{name}0"]
        chains.append(f"{source} -B{name}- {own[0]}")
        for i in range(1, rng.randint(3, 6 if name == "a" else 4)):
            link = f"={name}{i}l=" if rng.random() < 0.2 else f"-s{name}{i}-"
            chains.append(f"{own[-1] if rng.random() < 0.75 else rng.choice(own)} {link} {name}{i}")
            own.append(f"{name}{i}")
        buses += own
        heads[f"B{name}.line"] = own
    pairs = [(rng.choice(heads["Ba.line"][1:]), rng.choice(buses[len(heads["Ba.line"]) :])) for _ in range(2)]
    chains += [f"{a} -/t{i}- {b}" for i, (a, b) in enumerate([*pairs, *(rng.sample(buses, 2) for _ in range(2))])]
    loads = {bus: rng.randint(50, 800) for bus in buses if rng.random() < 0.85}
    change = {
        f"{bus}.load": {"priority": rng.random() < 0.1, "q_kvar": kw * rng.uniform(-0.1, 0.6)}
        for bus, kw in loads.items()
    }
    for line, own in heads.items():
        change[line] = {"max_a": max(sum(loads.get(bus, 0) for bus in own), 300) / 16 * rng.uniform(1.0, 2.5)}
    change["supply"] = {"r_ohm": 0.02, "x_ohm": rng.uniform(0.3, 1.0), "max_a": rng.uniform(300, 600)}
    if rng.random() < 0.3:
        change["S1.source"] = {"capacity_kva": sum(loads.values()) * rng.uniform(0.7, 1.1)}
    generators = [
        {"id": f"G{bus}", "bus": bus, "p_kw": rng.randint(100, 2500)}
        for bus in rng.sample(buses, rng.choice([0, 2, 4]))
    ]
    shunts = [
        {"id": f"C{bus}", "bus": bus, "q_kvar": rng.randint(100, 1200)}
        for bus in rng.sample(buses, rng.choice([0, 1, 2]))
    ]
    ohm = rng.uniform(0.3, 0.9)
    data = grid_data(
        ",".join(chains),
        loads,
        r_ohm=ohm,
        x_ohm=ohm * rng.uniform(0.5, 1.5),
        change=change,
        generators=generators,
        shunts=shunts,
    )
    charging_us = rng.choice([0, 200, 1500])
    for line in data["lines"]:
        line["b_us"] = charging_us * rng.random()
    for line in rng.sample(
        [line for line in data["lines"] if line["id"][0] == "s" and line["id"] != "supply"], rng.choice([0, 0, 1])
    ):
        data["lines"].remove(line)
        taps = {"tap_min": -8, "tap_max": 8, "tap_step_pu": 0.00625, "v_set_pu": rng.uniform(1.0, 1.03)}
        data["transformers"] = [{**line, **taps}]
    if rng.random() < 0.2:
        data["cold_load"] = {"max_factor": 1.5, "time_constant_min": 10}
    return build_network(data, "active")


def states(planner, gate):
    """Every radial way to set the free switches that keeps live load fed: (switches operated, weighted kW dark)."""
    outage, ends = gate.outage, planner.sections.switch_ends.tolist()
    free = [switch for switch, pair in enumerate(ends) if not outage.zone.intersection(pair)]
    sources, count = planner.sections.of_source.tolist(), len(planner.sections)

    def extend(position, group, operated):
        if position == len(free):
            live = [group[section] == group[sources[0]] for section in range(count)]
            if all(itertools.compress(live, outage.live)):
                yield operated, sum(kw for kw, fed in zip(outage.weighted_kw, live, strict=True) if not fed)
            return
        switch = free[position]
        a, b = (group[end] for end in ends[switch])
        yield from extend(position + 1, group, [*operated, switch] if outage.isolated[switch] else operated)
        if a != b:
            joined = [a if each == b else each for each in group]
            yield from extend(position + 1, joined, operated if outage.isolated[switch] else [*operated, switch])

    return extend(0, [sources[0] if section in sources else section for section in range(count)], [])


def judged(seed):
    """Asserts that no state which the full model passes beats what the plan set claims. Gives what it claimed."""
    planner, options = Planner(active_network(seed)), Options(max_iterations=seed % 3 * 4)
    situation = Situation(
        faults=["a0"], dark_minutes={name: 20 for name in planner.sections.names if name[:2] in ("a2", "a3")}
    )
    plan_set, gate = planner.plan(situation, options), planner.gate(situation, options)
    front, isolating = Front(gate, options, Probe(gate, options)), len(gate.outage.isolation)
    best = plan_set.plans[0].weighted_unserved_kw
    for operated, dark_kw in states(planner, gate):
        operations = isolating + len(operated)
        offered_kw = min(plan.weighted_unserved_kw for plan in plan_set.plans if plan.operations <= operations)
        claimed = plan_set.status == "proven" or operations <= plan_set.proven_up_to
        if dark_kw < (offered_kw if claimed else best - plan_set.gap_kw) - 0.02:
            assert front.check(operated), (seed, operated, dark_kw, plan_set)
    by_a_limit = any(area.cause == "limit" for area in plan_set.plans[0].dark)
    return plan_set.status, by_a_limit, bool(plan_set.inherited)


@pytest.mark.parametrize(
    "seeds", [range(30), pytest.param(range(30, 600), marks=pytest.mark.long)], ids=["few", "many"]
)
def test_no_proof_is_false_and_no_gap_is_too_small(seeds):
    claims = Counter(map(judged, seeds))
    # The test would be empty if proofs never rested on a limit: the network's own, or one that it had broken before.
    assert min(claims["proven", True, False], claims["proven", True, True]) >= len(seeds) / 15, claims


@pytest.mark.parametrize(("dark_kw", "unserved_kw"), [(15, 0), (20, 20)])
def test_a_proof_counts_the_allowance_on_an_inherited_overload(dark_kw, unserved_kw):
    # 2 % of 50 A is 16.8 kW here. No obvious step finds the plan, which must cut c off first.
    layout, loads = "S1 -B1- a -s1- b -/t- e -B2- S2, b -s2- c", {"b": dark_kw, "c": 500, "e": 1000}
    network = grid(layout, loads, r_ohm=0, x_ohm=0, change={"B2.line": {"max_a": 50}})
    plan_set = Planner(network).plan(Situation(faults=["a"]), Options(max_iterations=20))
    assert (plan_set.status, plan_set.gap_kw, plan_set.plans[0].unserved_kw) == ("proven", 0, 500 + unserved_kw)
