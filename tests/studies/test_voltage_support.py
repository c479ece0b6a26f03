import itertools
import random
import threading

import pytest

from restorer.planning.planner import Planner
from restorer.plans import Options, SetPoint, Situation
from restorer.studies.voltage_support import plan_with_support, warm_up
from tests.support.grids import grid
from tests.support.second_opinion import swept

FAULT = Situation(faults=("a",))
SUPPORT = Options(voltage_support=True, max_iterations=50)
DEVICES = {
    "shunts": {"id": "C", "bus": "z", "q_kvar": 250, "step": 0, "max_step": 6},
    "generators": {"id": "G", "bus": "z", "p_kw": 0, "q_min_kvar": -1000, "q_max_kvar": 1000},
    "transformers": {"id": "T", "from_bus": "y", "to_bus": "w", "r_ohm": 0, "x_ohm": 0}
    | {"tap_min": -8, "tap_max": 8, "tap_step_pu": 0.01},
}


def valley(tables, load_kw=400, **options):
    """After a fault at a, the tie can serve c, but the voltage keeps b dark."""
    middle = "y, w" if "transformers" in tables else "y"
    text = f"S1 -B1- a -s1- b -s2- c -/t- z, S2 -B2- {middle} -s3- z"
    rows = {table: [DEVICES[table]] for table in tables}
    return grid(text, dict.fromkeys("abcyz", load_kw), r_ohm=1, x_ohm=1.6, **rows, **options)


def states_of(network, steps):
    """(network, set-points) after each step, with the faulted feeder's breaker tripped."""
    closed, setpoints = {s.id: s.normally_closed and s.id != "B1" for s in network.switches}, {}
    for step in steps:
        if isinstance(step, SetPoint):
            setpoints[step.device] = step.value
        else:
            closed[step.switch] = step.action == "close"
        switches = tuple(s.model_copy(update={"normally_closed": closed[s.id]}) for s in network.switches)
        yield network.model_copy(update={"switches": switches}), dict(setpoints)


@pytest.mark.parametrize("table", DEVICES)
def test_the_smallest_move_of_one_device_restores_what_switching_cannot(table):
    planner, first = Planner(valley([table])), []
    warm_up(planner)
    switching = planner.plan(FAULT, Options(max_iterations=50))
    found = plan_with_support(planner, FAULT, SUPPORT, on_first=first.append)
    best = found.plans[0]
    assert (switching.plans[0].unserved_kw, best.unserved_kw) == (400, 0)
    assert [plan.rank for plan in found.plans] == list(range(1, len(found.plans) + 1))
    assert not any(isinstance(step, SetPoint) for plan in first[0].plans for step in plan.steps)
    (move,) = [step for step in best.steps if isinstance(step, SetPoint)]
    network, _ = list(states_of(planner.network, best.steps))[-1]
    assert not swept(network, setpoints={move.device: move.value})[1]
    assert swept(network, setpoints={move.device: move.value - (250 if table == "generators" else 1)})[1]


@pytest.mark.parametrize("seed", range(12))
def test_no_step_of_a_supported_plan_breaks_a_limit(seed):
    rng = random.Random(seed)
    network = valley(rng.sample(sorted(DEVICES), rng.randint(1, 3)), rng.uniform(380, 700))
    planner = Planner(network)
    plans = plan_with_support(planner, FAULT, SUPPORT).plans
    assert plans[0].unserved_kw <= planner.plan(FAULT, Options(max_iterations=50)).plans[0].unserved_kw
    for better, worse in itertools.pairwise(plans):
        assert better.unserved_kw < worse.unserved_kw
        assert better.operations > worse.operations
    for plan in plans:
        for state, setpoints in states_of(network, plan.steps):
            assert not swept(state, setpoints=setpoints)[1]


def test_nothing_is_set_without_the_option_or_when_cancelled_or_when_a_rating_binds():
    cancel, planner = threading.Event(), Planner(valley(["shunts"]))
    cancel.set()
    for found in (
        plan_with_support(planner, FAULT, Options(max_iterations=50)),
        plan_with_support(planner, FAULT, SUPPORT, cancel=cancel),
        plan_with_support(Planner(valley(["shunts"], change={"t.line": {"max_a": 30}})), FAULT, SUPPORT),
    ):
        assert not any(isinstance(step, SetPoint) for plan in found.plans for step in plan.steps)
