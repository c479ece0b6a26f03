import json
import subprocess
import sys
from itertools import combinations
from random import Random

import pytest

from restorer.errors import DivergedError, InputError
from restorer.flow.models import solve_all
from restorer.formats.load import load_network
from restorer.network.radial import radial_findings
from restorer.planning.planner import Planner
from restorer.plans import Options, Situation
from restorer.studies.certify.certificate import certify, exact_levels
from restorer.studies.contingency.cases import read_cases
from tests.support.grids import grid
from tests.support.shared import shared

pytest.importorskip("highspy")
MOST, PLENTY_S = 4, 600
FAULT, OPTIONS = Situation(faults=("a",)), Options(max_operations=MOST, max_iterations=50)
LAYOUT = (
    "S1 -B1- a -s1- b -s2- c -s3- d, b -s4- e, S2 =x= f -B2- g -s5- h, S3 -B3- i -s6- j,"
    " d -/t1- h, e -/t2- j, c -/t3- g, h -/t4- j"
)
LINES = ["B2.line", "B3.line", "s2.line", "s5.line", "t1.line", "t2.line"]


def random_network(seed, devices):
    """Limits that bind for each kind of element. With `devices`, all else that the program models."""
    rng = Random(seed)
    loads = {bus: rng.randrange(50, 400) for bus in "abcdeghij"}
    change = {f"{bus}.load": {"priority": rng.random() < 0.3} for bus in loads}
    change |= {line: {"max_a": rng.uniform(50, 90)} for line in LINES if rng.random() < 0.4}
    change |= {"S3.source": {"capacity_kva": rng.uniform(850, 1500)}, "t3": {"max_a": rng.uniform(15, 60)}}
    tables, layout = {}, LAYOUT
    if devices:
        layout = layout.replace("S2 =x= f", "S2, f").replace("S3 -B3-", "S3 =p= k, S3 =q= k -B3-")
        unit = {"id": "x", "from_bus": "S2", "to_bus": "f", "r_ohm": 0.2, "x_ohm": 2, "ratio": 0.98, "rating_kva": 1400}
        regulating = {"tap_min": -4, "tap_max": 4, "tap_step_pu": 0.005, "v_set_pu": 1.02} if seed % 2 else {}
        tables = {
            "transformers": [unit | regulating],
            "shunts": [{"id": f"{bus}.bank", "bus": bus, "q_kvar": rng.uniform(50, 300)} for bus in "dh"],
            "generators": [{"id": f"{bus}.pv", "bus": bus, "p_kw": rng.uniform(50, 500), "q_kvar": 9} for bus in "cj"],
        }
        change["s3.line"] = {"b_us": 400}
    return grid(layout, loads, r_ohm=rng.uniform(0.6, 2), x_ohm=1, v_min_pu=0.95, change=change, **tables)


def within_limits(planner, closed):
    sections, gauges = planner.sections, planner.model.gauges
    if radial_findings(sections, closed):
        return False
    try:
        flow = solve_all(planner.model, sections, closed)
    except DivergedError:
        return False
    return ((gauges.low[flow.gauges] <= flow.values) & (flow.values <= gauges.high[flow.gauges])).all()


def has_safe_steps(planner, closed):
    """Which generators run depends on the steps, so the end state alone does not settle it."""
    try:
        return planner.route(FAULT, dict(zip(planner.network.switch_index, closed.tolist(), strict=True)))
    except InputError:
        return False


def brute_force(planner, passes):
    """The least weighted load dark after a fault at a, for each number of operations beyond isolation."""
    sections, index = planner.sections, planner.network.switch_index
    isolated = sections.closed_now.copy()
    isolated[[index["B1"], index["s1"]]] = False
    free, live = [k for name, k in index.items() if name not in ("B1", "s1")], sections.supply(isolated) >= 0
    weights = sections.load_kw + 19 * sections.priority_kw
    weights[sections.locate("a")] = 0
    least = [weights[~live].sum()]
    for count in range(1, MOST + 1):
        least.append(least[-1])
        for switches in combinations(free, count):
            closed = isolated.copy()
            closed[list(switches)] ^= True
            fed = sections.supply(closed) >= 0
            if fed[live].all() and weights[~fed].sum() < least[-1] and passes(planner, closed):
                least[-1] = weights[~fed].sum()
    return least


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("devices", "passes"), [(False, within_limits), (True, has_safe_steps)])
def test_the_front_is_that_of_brute_force(seed, devices, passes):
    planner = Planner(random_network(seed, devices))
    levels = list(exact_levels(planner, FAULT, OPTIONS, PLENTY_S))
    assert all(level.exact and level.best.operations <= level.operations for level in levels)
    assert [level.best.weighted_unserved_kw for level in levels] == pytest.approx(brute_force(planner, passes))


@pytest.mark.parametrize(
    ("name", "numbers"), [("baran33", (1, 2, 4, 9, 12)), ("zhang119", (2,)), ("taipower84", (14,))]
)
def test_the_front_is_that_of_another_exact_solver(name, numbers):
    folder = shared(f"cases/{name}")
    planner = Planner(load_network(folder / "network.json"))
    cases, known = read_cases(folder / "cases.jsonl", planner.sections), (folder / "fronts.jsonl").read_text()
    for number in numbers:
        expected = json.loads(known.splitlines()[number - 1])
        options = Options(max_operations=expected["proven_up_to"] - expected["front"][0]["operations"])
        plans = [level.best for level in exact_levels(planner, cases[number - 1].situation, options, PLENTY_S)]
        assert {plan.operations: plan.weighted_unserved_kw for plan in plans} == pytest.approx(
            {point["operations"]: point["weighted_unserved_kw"] for point in expected["front"]}, abs=0.01
        )


def test_with_no_time_there_is_still_a_true_bound():
    planner = Planner(random_network(0, devices=False))
    result = certify(planner, FAULT, OPTIONS, seconds=1e-9)
    assert result.proven_up_to == 1
    assert not result.points[-1].exact
    for point, least_kw in zip(result.points, brute_force(planner, within_limits), strict=True):
        assert point.bound_kw <= least_kw <= point.search_kw


def test_a_weakened_search_shows_a_gap():
    weak = OPTIONS.model_copy(update={"max_iterations": 0, "enumeration": False})
    gaps = []
    for seed in range(9, 13):
        planner = Planner(random_network(seed, devices=False))
        points = certify(planner, FAULT, weak, PLENTY_S).points
        least = brute_force(planner, within_limits)
        assert [point.search_kw - point.gap_kw for point in points] == pytest.approx(least)
        gaps += [point.gap_kw for point in points]
    assert min(gaps) == 0 < max(gaps)


def test_locks_grown_zones_and_inherited_limits_count():
    # The zone grows over b. Bus e is under its limit already, so its feeder may take no more; f's can take d alone.
    text = "S1 -B1- a -s1- b -s2- c -s3- d, c -/t1- e -B2- S2, d -/t2- f -B3- S3"
    loads = {"b": 10, "c": 200, "d": 100, "e": 12_000}
    planner = Planner(grid(text, loads, change={"B3.line": {"max_a": 10}}))
    points = certify(planner, Situation(faults=("a",), locked=frozenset({"s1"})), OPTIONS, PLENTY_S).points
    assert [point.bound_kw for point in points] == [310, 310, 210, 210, 210]


@pytest.mark.parametrize(
    ("more", "tables", "message"),
    [
        ("", {"change": {"b.load": {"phases": "a"}}}, "load 'b.load' lacks a phase"),
        ("", {"generators": [{"id": "G", "bus": "c", "p_kw": 1, "v_pu": 1}]}, "generator 'G' holds a voltage"),
        (", c -B3- S2", {}, "switch 'B2' is closed in parallel"),
    ],
)
def test_it_says_which_networks_it_cannot_model(more, tables, message):
    network = grid("S1 -B1- a -s- b -/t- c -B2- S2" + more, {"b": 10}, **tables)
    with pytest.raises(InputError, match=f"certify cannot model test: {message}"):
        certify(Planner(network), FAULT, OPTIONS, PLENTY_S)


def test_the_command_prints_a_verdict_or_json():
    command = [sys.executable, "-m", "restorer", "certify", "tutorial", "--fault", "A2", "--max-iterations", "50"]
    assert "and the search matches it" in subprocess.check_output(command, text=True)
    points = json.loads(subprocess.check_output([*command, "--json"]))["points"]
    assert points[0]["bound_kw"] > points[-1]["bound_kw"] == 0
