"""A person's own order, against the simulator's judge, and as spreadsheets save it."""

import json
import random
import subprocess
import sys

import numpy as np
import openpyxl
import pytest

from restorer.errors import InputError
from restorer.flow.full_model import Conditions
from restorer.formats.switching_order import read_order
from restorer.network.checks import build_network
from restorer.network.sections import Sections
from restorer.planning.planner import Planner
from restorer.plans import Options, Situation, Step
from simulator.judge.harm import Inspector, World
from simulator.plant import PlantState
from tests.support.grids import grid, grid_data
from tests.support.judge import random_network

LAYOUT, LOADS = "S1 -B1- a -s1- b -s2- c -/t- e -B2- S2", {"a": 100, "b": 200, "c": 300}
OPTIONS = Options(max_iterations=20)


def verify(text):
    steps = [Step(action=step.split()[0], switch=step.split()[1]) for step in text.split(",")]
    return Planner(grid(LAYOUT, LOADS)).verify(Situation(faults=["b"]), steps, OPTIONS)


def test_a_safe_order_is_compared_with_rank_1():
    verdict = verify("open B1, open s1, open s2, close B1")
    assert (verdict.safe, verdict.isolates, verdict.more_unserved_kw, verdict.more_operations) == (True, True, 300, -1)
    assert "in that position already: 1." in verdict.notes[0]


def test_the_first_unsafe_step_is_counted_as_it_was_written():
    verdict = verify("open B1, open s1, close t, close s1")
    assert (verdict.safe, verdict.step) == (False, 3)
    assert "energise section b" in verdict.reason


def test_an_order_that_stops_short_or_drops_load_is_told_so():
    verdict = verify("open s1, close B1, open B2")
    assert (verdict.safe, verdict.isolates) == (True, False)
    assert "Still closed: s2." in verdict.notes[0]


@pytest.mark.parametrize("seed", range(25))
def test_it_accepts_every_plan_and_agrees_with_the_simulator_on_random_orders(seed):
    data, buses = random_network(seed)
    planner, rng = Planner(build_network(data, "random")), random.Random(seed)
    sections, ids = planner.sections, [switch["id"] for switch in data["switches"]]
    situation = Situation(faults=[rng.choice(buses)], locked={rng.choice(ids[-5:])})
    plan_set = planner.plan(situation, OPTIONS)
    for plan in plan_set.plans:
        verdict = planner.verify(situation, plan.steps, OPTIONS)
        assert (verdict.safe, verdict.isolates, verdict.plan.unserved_kw) == (True, True, plan.unserved_kw)

    inspector, conditions = Inspector(sections, planner.model, OPTIONS), Conditions.normal(sections)
    tags, dangers = set(map(sections.switch, situation.locked)), {sections.locate(situation.faults[0]): "the fault"}
    for _ in range(8):
        closed, steps, harmful = sections.normally_closed & ~np.isin(ids, plan_set.tripped), [], None
        start = [step.switch for step in plan_set.plans[0].steps[: rng.randint(0, 4)]]
        for number, name in enumerate([*start, *rng.choices(ids, k=4)], 1):
            steps.append(Step(switch=name, action="open" if closed[ids.index(name)] else "close"))
            harms = inspector.harms(World(PlantState(closed.copy(), conditions), tags, dangers), steps[-1], [])
            closed[ids.index(name)] ^= True
            if harms:
                harmful = number
                break
        verdict = planner.verify(situation, steps, Options(max_iterations=0))
        # The simulator minds no loop that is dark, and gives a limit half a percent of slack.
        stricter = verdict.step and verdict.step != harmful and ("loop" in verdict.reason or _only_just(verdict.reason))
        assert verdict.step == harmful or (stricter and verdict.step < (harmful or 99)), verdict


def _only_just(reason):
    value, limit = float(reason.split(" at ")[1].split()[0]), float(reason.split("limit ")[1])
    return abs(value - limit) <= (0.0006 if " pu" in reason else 0.005 * limit + 0.5)


@pytest.mark.parametrize(
    "text",
    [
        "action,switch\nopen,s1\ntag,s1\nclose,B1\n",
        "\ufeffOrder 17;;\r\n\r\nStep;Switch;Action\r\n1; s1 ;OPEN\r\n2;s1;Check open\r\n3;B1;Reclose\r\n;;\r\n",
        "Device\tOperation\tBy\ns1\tOpen\tAB\n\tWait for the crew\t\nB1\tClose\t\n",
    ],
)
def test_an_order_is_read_as_people_save_it(tmp_path, text):
    (tmp_path / "order.csv").write_text(text, encoding="utf-8", newline="")
    order = read_order(tmp_path / "order.csv", Sections(grid(LAYOUT)))
    assert ([(step.action, step.switch) for step in order.steps], order.numbers) == (
        [("open", "s1"), ("close", "B1")],
        [1, 3],
    )


def test_an_order_may_be_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Action", "Switch"], ["Open", "s2"]):
        book.active.append(row)
    book.save(tmp_path / "order.xlsx")
    assert read_order(tmp_path / "order.xlsx", Sections(grid(LAYOUT))).steps[0].switch == "s2"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("action,switch\nopne,s1\n", "row 2.*'opne' should be open or close"),
        ("action,switch\nopen,s1\nclose,zz\n", "row 3.*no switch 'zz'"),
        ("action,name of it\nopen,s1\n", "switch"),
        ("action,switch\n", "has no step"),
    ],
)
def test_a_bad_order_names_its_row(tmp_path, text, message):
    (tmp_path / "order.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_order(tmp_path / "order.csv", Sections(grid(LAYOUT)))


def test_the_command_exits_with_1_on_an_unsafe_step(tmp_path):
    (tmp_path / "net.json").write_text(json.dumps(grid_data(LAYOUT, LOADS)))
    (tmp_path / "order.csv").write_text("action,switch\ntag,B1\nclose,t\n")
    command = [sys.executable, "-m", "restorer", "verify", "net.json", "order.csv", "--fault", "b"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout.startswith("Unsafe at step 2, close t: it would energise")) == (1, True)
