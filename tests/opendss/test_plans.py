"""Plans on OpenDSS models, replayed step by step in an engine that the product never touches.

Of each public model, a sample of the faults is replayed. RESTORER_EVERY_FAULT=1 replays them all.
"""

import itertools
import os
import random

import pytest

from restorer.formats.load import load_network
from restorer.planning.planner import Planner
from restorer.plans import Options, Situation, Step
from tests.support.opendss import OPEN_TIE, PUBLIC_MODELS, Judge, Replayer, read_model
from tests.support.shared import shared

OPTIONS = Options(max_iterations=100)
ONE_PHASE_TIE = "New Line.T phases=1 bus1=c.2 bus2=b.2 switch=yes\nOpen Line.T 1\n"
# With the script's own step, the voltage control of ieee9500's steam plant never converges once it leaves its limit.
DAMPED = "generator.steamgen1.pvfactor=0.008"


def after_the_trip(network, plan_set, *commands):
    replayer = Replayer(network, *commands)
    replayer.inherit(replayer.normally_open)
    replayer.inherit(replayer.normally_open | set(plan_set.tripped))
    return replayer


def assert_safe(network, plan_set, plan, fault, *commands):
    """Gives the load that is served at the end. The poles of a bank are judged after the last of them."""
    replayer, ends = (
        after_the_trip(network, plan_set, *commands),
        {s.id: (s.from_bus, s.to_bus) for s in network.switches},
    )
    opened = replayer.normally_open | set(plan_set.tripped)
    for _, together in itertools.groupby(plan.steps, key=lambda step: (step.action, ends[step.switch])):
        for step in together:
            assert (step.switch in opened) == (step.action == "close")
            opened ^= {step.switch}
        assert not (found := replayer.violation(opened, fault)), (fault, plan.rank, step.switch, found)
    return replayer.served_kw(opened)


def assert_safe_and_full(planner, fault, *commands):
    """Every step of every plan is safe, and the best serves as much as reclosing and any one tie can."""
    network, plan_set = planner.network, planner.plan(Situation(faults=(f"bus:{fault}",)), OPTIONS)
    served_kw = [assert_safe(network, plan_set, plan, fault, *commands) for plan in plan_set.plans]
    replayer = Replayer(network, *commands)
    boundary = {planner.network.switches[s].id for s, _ in planner.sections.boundary[planner.sections.locate(fault)]}
    for tie in (None, *sorted(replayer.normally_open - boundary)):
        opened = (replayer.normally_open | boundary) - {tie}
        if replayer.served_kw(opened) > served_kw[0] + 1e-6:
            refused = after_the_trip(network, plan_set, *commands).violation(opened, fault)
            assert refused, f"after a fault at {fault}, tie {tie} serves more"
    return plan_set.plans[0]


def best_plan(network, fault):
    return assert_safe_and_full(Planner(network), fault)


def closes(plan):
    return {step.switch for step in plan.steps if step.action == "close"}


def test_a_three_phase_tie_restores_the_load(tmp_path):
    plan = best_plan(read_model(tmp_path, OPEN_TIE), "a")
    assert (closes(plan), plan.unserved_kw) == ({"t"}, 0)


def test_a_single_phase_tie_never_feeds_three_phase_load(tmp_path):
    plan = best_plan(read_model(tmp_path, ONE_PHASE_TIE), "a")
    assert (closes(plan), plan.unserved_kw) == (set(), 900)


def test_a_single_phase_tie_feeds_its_own_lateral_once_that_is_cut_off(tmp_path):
    lateral = """
        New Line.Tap phases=1 bus1=b.2 bus2=d.2 switch=yes
        New Load.D phases=1 bus1=d.2 kv=7.2 kw=70
        Edit Line.T bus2=d.2
    """
    plan = best_plan(read_model(tmp_path, ONE_PHASE_TIE + lateral), "a")
    assert [(step.action, step.switch) for step in plan.steps[-2:]] == [("open", "tap"), ("close", "t")]
    assert plan.unserved_kw == 900


@pytest.mark.parametrize(("spread", "unserved_kw"), [("bus1=b kv=12.47", 0), ("phases=1 bus1=b.3 kv=7.2", 1900)])
def test_the_same_load_fits_on_three_phases_and_not_on_one(tmp_path, spread, unserved_kw):
    script = f"Line.LC.normamps=150\nNew Load.More {spread} kw=1000 pf=1\nSet normvminpu=0.91\n"
    assert best_plan(read_model(tmp_path, OPEN_TIE + script), "a").unserved_kw == unserved_kw


def test_a_tie_between_different_phases_is_not_used(tmp_path):
    script = """
        New Line.Tap phases=1 bus1=a.2 bus2=d.2 switch=yes
        New Load.D phases=1 bus1=d.2 kv=7.2 kw=70
        New Line.T phases=1 bus1=c.1 bus2=d.2 switch=yes enabled=no
    """
    network = read_model(tmp_path, script)
    assert "ties that join one phase to another are not used in plans: t" in [note.text for note in network.notes]
    assert closes(Planner(network).plan(Situation(faults=("a",)), OPTIONS).plans[0]) == set()


def test_a_regulator_goes_on_from_where_the_last_step_left_it(tmp_path):
    """It taps down while b is off, and then need not come all the way back."""
    script = """
        New Line.Far bus1=a bus2=ar linecode=wire length=8 units=km
        New Transformer.Reg buses=[ar r] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.1 %loadloss=0.01 taps=[1 1.0375]
        New Regcontrol.Reg transformer=Reg winding=2 vreg=120 band=4 ptratio=60
        Edit Line.S1 bus1=r
        Edit Load.B kw=1500 kvar=500
        Set normvminpu=0.91
    """
    network = read_model(tmp_path, script + "New Line.S2 bus1=b bus2=d switch=yes\nNew Load.D bus1=d kv=12.47 kw=50")
    judge, direct = Judge(network.opendss_master), Judge(network.opendss_master)
    for move in ({"s1": "open"}, {"s2": "open"}, {"s1": "close"}):
        judge.operate(**move)
    direct.operate(s2="open")
    assert judge.voltages()["b.1"] < direct.voltages()["b.1"] - 0.005
    steps = [Step(switch=name, action=action) for name, action in (("s1", "open"), ("s2", "open"), ("s1", "close"))]
    plan = Planner(network).appraise(Situation(), steps)
    assert plan.v_min_pu == pytest.approx(min(v for v in judge.voltages().values() if v > 0.5), abs=1e-4)


def test_every_section_of_ieee123():
    network = load_network(shared(PUBLIC_MODELS["ieee123"]))
    planner = Planner(network)
    faults = planner.sections.names[1:]  # the first holds the source
    best = {fault: assert_safe_and_full(planner, fault) for fault in faults}
    assert ("sw7" in closes(best["67"]), best["67"].unserved_kw) == (True, 0)


@pytest.mark.long
def test_transfers_on_ieee9500():
    ieee9500 = Planner(load_network(shared(PUBLIC_MODELS["ieee9500"])))
    # Between substations, backwards through regulators, and over a single-phase tie.
    for fault, tie in [
        ("e192860", "a8645_48332_sw"),
        ("d5860450-1_int", "v7173_48332_sw"),
        ("d6170302-1_int", "tsw320328_sw"),
    ]:
        plan = assert_safe_and_full(ieee9500, fault, DAMPED)
        assert (tie in closes(plan), plan.unserved_kw) == (True, 0)


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=() if n == "iowa240" else pytest.mark.long) for n in PUBLIC_MODELS]
)
def test_rank_1_replays_on_each_public_model(name):
    planner = Planner(load_network(shared(PUBLIC_MODELS[name])))
    sections = planner.sections
    fed = [
        sections.names[s] for s, _, above in sections.walk(sections.normally_closed, sections.of_source) if above >= 0
    ]
    # A section named after a switch has no bus of that name in OpenDSS.
    every = [name for name in fed if "." not in name]
    sample = every if os.environ.get("RESTORER_EVERY_FAULT") else random.Random(1).sample(every, min(10, len(every)))
    for fault in sample:
        plan_set = planner.plan(Situation(faults=(f"bus:{fault}",)))
        assert_safe(planner.network, plan_set, plan_set.plans[0], fault, *[DAMPED] * (name == "ieee9500"))
