"""What utilities' scripts hold and tidy ones do not. Expected values are plain OpenDSS's."""

import pytest

from restorer.flow.models import full_model, solve_all
from restorer.network.sections import Sections
from restorer.planning.planner import Planner
from restorer.plans import Options, Situation
from tests.support.opendss import BASES, OPEN_TIE, Judge, read_model, write_model

NO_SWITCHES = """
Clear
New Circuit.Bare basekv=12.47 bus1=s
New Line.Head bus1=s bus2=p
New Line.Trunk bus1=p bus2=q
New Line.Tail bus1=q bus2=r
New Load.R bus1=r kv=12.47 kw=100
New Load.Q bus1=q kv=12.47 kw=70
"""


def best(network, fault):
    return Planner(network).plan(Situation(faults=[fault]), Options(max_iterations=50)).plans[0]


def normal_flow(network):
    sections = Sections(network)
    return solve_all(full_model(sections), sections, sections.normally_closed)


def said(network):
    return " ".join(note.text for note in network.notes)


def test_a_capacitor_that_switches_in_makes_a_transfer_possible(tmp_path):
    script = f"""{OPEN_TIE}
        Edit Line.LC length=14
        Edit Load.B kvar=700
        New Capacitor.K bus1=b kv=12.47 kvar=900 states=[0]
        New Capcontrol.K capacitor=K element=Line.LB terminal=2 type=voltage ptratio=60 on=116 off=128
    """
    plan = best(read_model(tmp_path, script), "a")
    judge, without = Judge(tmp_path / "master.dss"), Judge(tmp_path / "master.dss", "disable capcontrol.k")
    for each in (judge, without):
        each.operate(b1="open", s1="open", t="close")
    assert without.voltages()["b.1"] < 0.95
    assert (plan.unserved_kw, plan.v_min_pu) == pytest.approx((0, judge.voltages()["c.1"]), abs=2e-3)


def test_inverter_controls_act_in_a_transfer(tmp_path):
    script = f"""{OPEN_TIE}
        Edit Line.LC length=12
        New XYCurve.VV npts=4 xarray=[0.5 0.95 1.05 1.5] yarray=[1 1 -1 -1]
        New PVSystem.PV bus1=b kv=12.47 kva=1200 pmpp=100
        New InvControl.I mode=voltvar vvc_curve1=VV
    """
    network = read_model(tmp_path, script)
    judge, held = Judge(network.opendss_master), Judge(network.opendss_master)
    held.run("disable invcontrol.i")
    for each in (judge, held):
        each.operate(b1="open", s1="open", t="close")
    assert judge.voltages()["b.1"] - held.voltages()["b.1"] > 0.01
    assert best(network, "a").v_min_pu == pytest.approx(min(v for v in judge.voltages().values() if v > 0.5), abs=1e-3)


@pytest.mark.parametrize("second_phase", [1, 2], ids=["a true loop", "phases that meet"])
def test_a_loop_with_no_switch_in_it_is_one_section(tmp_path, second_phase):
    script = f"""
        New Line.One phases=1 bus1=p.1 bus2=pole.1
        New Line.Two phases=1 bus1=q.{second_phase} bus2=pole.{second_phase}
    """
    network = read_model(tmp_path, script, start=NO_SWITCHES)
    assert {switch.id for switch in network.switches} == {"head", "tail"}
    assert "are no switches, and make one section (3): line.trunk, line.one, line.two" in said(network)
    assert best(network, "r").restored_kw == 70


def test_a_leg_that_never_has_supply_is_a_finding_and_no_voltage(tmp_path):
    script = """
        New Line.Lateral phases=1 bus1=c.1 bus2=d.1
        New Line.Drop phases=1 bus1=d.2 bus2=house.2
        New Load.House phases=1 bus1=house.2 kv=7.2 kw=5
    """
    network = read_model(tmp_path, script)
    assert "house.2" in said(network)
    lowest = min(v for v in Judge(network.opendss_master).voltages().values() if v > 0.5)
    assert normal_flow(network).v_min_pu == pytest.approx(lowest, abs=1e-4)


def test_a_long_lateral_with_a_tie_on_a_phase_that_it_lacks(tmp_path):
    spans = "".join(f"New Line.L{n} phases=1 bus1=n{n}.1 bus2=n{n + 1}.1 length=0.05\n" for n in range(60))
    script = f"""New Line.Tap phases=1 bus1=a.1 bus2=n0.1 switch=yes\n{spans}
        New Load.End phases=1 bus1=n60.1 kv=7.2 kw=10
        New Line.T phases=1 bus1=n60.2 bus2=c.2 switch=yes enabled=no
    """
    plan = best(read_model(tmp_path, script), "a")
    assert {area.cause for area in plan.dark} == {"no tie", "phases"}


@pytest.mark.parametrize(
    "end",
    [
        "Set mode=daily number=1 stepsize=2h",
        "Solve mode=daily number=3 stepsize=1h\nSet number=2",
        "Set loadmult=0.5\nSolve mode=yearly number=4",
        "Solve mode=daily number=2\nSet mode=snapshot",
    ],
)
def test_a_script_that_ends_in_a_time_mode_gives_what_solve_gives(tmp_path, end):
    script = """
        New Loadshape.Day npts=6 interval=1 mult=[0.3 0.4 0.5 0.6 0.7 0.8] qmult=[1 0.9 0.8 0.7 0.6 0.5]
        New Loadshape.Sun npts=6 interval=1 mult=[0 0.2 0.9 0.5 0.1 0]
        Edit Load.A daily=Day yearly=Day
        Edit Load.B daily=Day yearly=Day status=fixed
        New PVSystem.PV bus1=c kv=12.47 kva=200 pmpp=200 daily=Sun yearly=Sun %cutin=0 %cutout=0
    """
    judge = Judge(write_model(tmp_path, script, end=f"{BASES}{end}\n"))
    network = read_model(tmp_path, script, end=f"{BASES}{end}\n")
    flow, sent_kw = normal_flow(network), -judge.dss.Circuit.TotalPower()[0]
    assert flow.load_kw + flow.losses_kw - flow.generation_kw == pytest.approx(sent_kw, rel=1e-3)
    assert flow.losses_kw == pytest.approx(judge.losses_kw, rel=2e-3)
    assert sum(load.p_kw for load in network.loads) == pytest.approx(flow.load_kw, rel=1e-3)
    assert ("ends in" in said(network)) == ("snapshot" not in end)


def test_names_from_older_releases_are_read_as_todays(tmp_path):
    script = """
        New PVSystem2.PV bus1=c kv=12.47 kva=200 pmpp=200
        ~ pctPmpp=40 kvar=90 kvarLimit=30
        New XYCurve.VV npts=2 xarray=[0.5 1.5] yarray=[0 0]
        New InvControl2.I mode=voltvar vvc_curve1=VV VV_RefReactivePower=VARAVAL_WATTS enabled=no
    """
    network = read_model(tmp_path, script)
    assert (network.generators[0].p_kw, network.generators[0].q_kvar) == pytest.approx((80, 30), abs=0.1)
    assert "pvsystem.pctpmpp as %pmpp" in said(network)
