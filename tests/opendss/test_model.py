from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from restorer.errors import DivergedError, InputError
from restorer.flow.full_model import Conditions
from restorer.flow.opendss import OpenDssModel
from restorer.formats.load import load_network
from restorer.network.sections import Sections
from tests.support.opendss import OPEN_TIE, Judge, write_model

# A reversible regulator at the head of line LB, a switched capacitor, and each kind of generator.
EQUIPPED = (
    OPEN_TIE
    + """
Edit Line.LB bus1=br
New Transformer.Reg buses=[b0 br] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.1 %loadloss=0.01
New Regcontrol.Reg transformer=Reg winding=2 vreg=124 band=1 ptratio=60 reversible=yes revvreg=123 revband=1
New Capacitor.K bus1=c kv=12.47 kvar=600
New Capcontrol.K capacitor=K element=Line.LC type=kvar onsetting=350 offsetting=-300 ptratio=1 ctratio=1
New Load.One phases=1 bus1=b.2 kv=7.2 kw=300 model=2
New Generator.G bus1=b kv=12.47 kw=200 kvar=50
New PVSystem.PV bus1=b kv=12.47 pmpp=100 kva=120
New Storage.S bus1=a kv=12.47 kwrated=50 kva=50 kwhrated=900 state=discharging
"""
)
TRANSFER = {"b1": False, "t": True}


class Rig:
    def __init__(self, folder, script, overlay=None):
        self.master = write_model(folder, script)
        self.network = load_network(self.master, overlay=overlay)
        self.sections = Sections(self.network)
        self.model = OpenDssModel(self.sections)

    def solve(self, switches=None, source=0, **conditions):
        closed = self.sections.normally_closed.copy()
        for name, position in (switches or {}).items():
            closed[self.network.switch_index[name]] = position
        return self.model.solve(closed, replace(Conditions.normal(self.sections), **conditions), source)

    def readings(self, flow, kind):
        gauges = self.model.gauges
        found = zip(flow.gauges, flow.values, strict=True)
        return {(gauges.element[g], gauges.phase[g]): value for g, value in found if gauges.kind[g] == kind}

    def broken(self, flow):
        gauges = self.model.gauges
        out = (flow.values < gauges.low[flow.gauges]) | (flow.values > gauges.high[flow.gauges])
        return {(gauges.element[gauge], gauges.phase[gauge]) for gauge in flow.gauges[out]}

    def at(self, location, value, others):
        return np.where(np.arange(len(self.sections)) == self.sections.locate(location), value, others)

    def assert_agrees(self, flow, judge):
        theirs = judge.voltages()
        for (bus, phase), v_pu in self.readings(flow, "bus").items():
            assert v_pu == pytest.approx(theirs[f"{bus}.{'abc'.index(phase) + 1}"], abs=1e-4), (bus, phase)
        assert flow.losses_kw == pytest.approx(judge.losses_kw, rel=2e-3)


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    return Rig(tmp_path_factory.mktemp("equipped"), EQUIPPED)


def test_controls_act_as_in_opendss_when_the_flow_reverses(rig):
    judge = Judge(rig.master)
    rig.assert_agrees(rig.solve(), judge)
    judge.dss.RegControls.First()
    judge.dss.Capacitors.First()
    before = judge.dss.RegControls.TapNumber(), judge.dss.Capacitors.States()
    judge.operate(b1="open", t="close")
    assert judge.dss.RegControls.TapNumber() != before[0]
    assert judge.dss.Capacitors.States() != before[1]
    rig.assert_agrees(rig.solve(TRANSFER), judge)


@pytest.mark.parametrize("setting", ["reversible=no", "revthreshold=5000"])
def test_a_regulator_fed_backwards_that_does_not_turn_round_is_taken_to_run_away(tmp_path, setting):
    rig = Rig(tmp_path, f"{EQUIPPED}Edit Regcontrol.Reg band=20 {setting}")  # so wide that OpenDSS leaves it at rest
    assert not rig.broken(rig.solve())
    volts = rig.readings(rig.solve(TRANSFER), "bus")
    assert volts["b0", "a"] / volts["br", "a"] == pytest.approx(1 / 0.9, abs=1e-3)


def test_load_scale_and_tripped_generators_apply_to_their_section(rig):
    flow = rig.solve(load_scale=rig.at("b", 1.5, 1.0), generating=rig.at("b", False, True))
    judge = Judge(rig.master)
    judge.run("edit load.b kw=1350 kvar=450", "edit load.one kw=450", "disable generator.g", "disable pvsystem.pv")
    rig.assert_agrees(flow, judge)
    assert flow.generation_kw == pytest.approx(50, abs=0.1)


def test_set_points_override_the_controls(rig):
    flow = rig.solve(setpoints={"transformer:reg": -2, "shunt:k": 1, "generator:g": -80, "generator:pv": 30})
    fixed = "edit transformer.reg wdg=2 tap=0.9875", "close capacitor.k 1", "edit capacitor.k states=[1]"
    judge = Judge(rig.master, "set controlmode=off", *fixed, "edit generator.g kvar=-80", "edit pvsystem.pv kvar=30")
    rig.assert_agrees(flow, judge)
    with pytest.raises(InputError, match="transformer:reg"):
        rig.solve(setpoints={"transformer:reg": 17})


def test_no_generator_holds_up_a_dark_island(rig):
    flow = rig.solve({"b1": False})
    assert {bus for bus, _ in rig.readings(flow, "bus")} == {"head", "c0", "c"}
    assert (flow.load_kw, flow.generation_kw) == pytest.approx((300, 0), abs=0.1)


def test_results_depend_neither_on_order_nor_on_threads(rig):
    random, count = np.random.default_rng(0), len(rig.sections)
    cases = [
        {
            "switches": [{}, TRANSFER, {"s1": False}, {"b2": False, "t": True}][case % 4],
            "load_scale": random.choice([0.3, 1.0, 1.0, 2.0], count),
            "generating": random.random(count) < 0.7,
            "setpoints": {"transformer:reg": 5, "shunt:k": 1, "generator:pv": 20} if case % 5 == 0 else {},
        }
        for case in range(40)
    ]
    forwards = [rig.solve(**case).values for case in cases]
    with ThreadPoolExecutor(4) as pool:
        backwards = list(pool.map(lambda case: rig.solve(**case).values, reversed(cases)))
    for one, other in zip(forwards, reversed(backwards), strict=True):
        np.testing.assert_allclose(one, other, rtol=2e-5, atol=1e-4)


def test_a_collapse_is_reported_and_leaves_no_trace(tmp_path):
    rig = Rig(tmp_path, EQUIPPED + "Edit Load.B vminpu=0 vlowpu=0")
    before = rig.solve()
    with pytest.raises(DivergedError, match="source 'source'"):
        rig.solve(load_scale=rig.at("b", 100.0, 1.0))
    np.testing.assert_allclose(rig.solve().values, before.values, rtol=2e-5, atol=1e-4)


def test_a_phase_without_supply_is_a_violation_even_where_a_delta_winding_holds_it_up(tmp_path):
    script = """
        New Line.T phases=2 bus1=c.1.2 bus2=b.1.2 switch=yes enabled=no
        New Transformer.Ground buses=[b d] conns=[wye delta] kvs=[12.47 4.16] kvas=[9000 9000] xhl=1
    """
    rig = Rig(tmp_path, script)
    judge = Judge(rig.master, "enable line.t", "open line.s1 1")
    assert judge.voltages()["b.3"] > 0.95
    assert ("b", "c") in rig.broken(rig.solve({"s1": False, "t": True}))


def test_limits_hold_for_each_phase_and_come_from_the_overlay(tmp_path):
    overlay = tmp_path / "overlay.json"
    overlay.write_text('{"format": "restorer-overlay/1", "lines": {"LC": {"max_a": 50}}}')
    rig = Rig(tmp_path, "New Load.One phases=1 bus1=c.2 kv=7.2 kw=400 pf=1", overlay)
    flow = rig.solve()
    assert np.mean([amperes for (line, _), amperes in rig.readings(flow, "line").items() if line == "lc"]) < 50
    assert rig.broken(flow) == {("lc", "b")}


def test_a_transformers_gauge_is_opendss_own_loading(rig):
    flow, [unit] = rig.solve(), rig.network.transformers
    loading = max(rig.readings(flow, "transformer").values()) / unit.rating_kva
    assert loading == pytest.approx(Judge(rig.master).loadings()["transformer.reg"], rel=1e-3)


def test_each_source_is_solved_alone_and_a_lost_one_gives_nothing(tmp_path):
    second = "New Vsource.East bus1=east basekv=12.47 pu=1.0 r1=0 x1=0.001 r0=0 x0=0.001\nEdit Line.B2 bus1=east\n"
    rig = Rig(tmp_path, second + OPEN_TIE)
    assert [rig.solve(source=source).load_kw for source in (0, 1)] == pytest.approx([1500, 300], abs=0.1)
    flow = rig.solve({"t": True}, sources_on=np.array([True, False]))
    rig.assert_agrees(flow, Judge(rig.master, "disable vsource.east", "close line.t 1"))


def test_a_dark_stretch_of_bare_conductor_does_not_upset_the_rest(tmp_path):
    script = (
        "New Line.S2 bus1=c bus2=d switch=yes c1=0 c0=0\nNew Line.Bar bus1=d bus2=e r1=1e-5 x1=0 r0=1e-5 x0=0 c1=0 c0=0"
    )
    assert Rig(tmp_path, script).solve({"s2": False}).load_kw == pytest.approx(1800, abs=0.1)


def test_a_generator_holds_its_voltage_where_opendss_alone_would_oscillate(tmp_path):
    script = """
        New Line.Stub bus1=b bus2=plant linecode=wire length=0.02 units=km
        New Generator.G bus1=plant kv=12.47 kw=500 model=3 vpu=1.02 maxkvar=900 minkvar=-900
    """
    rig = Rig(tmp_path, script)
    for scale in (1.0, 0.5):
        flow = rig.solve(load_scale=np.full(len(rig.sections), scale))
        assert rig.readings(flow, "bus")["plant", "a"] == pytest.approx(1.02, abs=1e-4)


def test_a_model_that_has_changed_since_it_was_read_is_refused(tmp_path):
    sections = Sections(load_network(write_model(tmp_path)))
    write_model(tmp_path, OPEN_TIE)
    with pytest.raises(InputError, match="has changed since it was read"):
        OpenDssModel(sections)
