import cmath
import math
import random

import numpy as np
import pytest

from restorer.errors import DivergedError, InputError
from restorer.flow.full_model import Conditions
from restorer.flow.models import solve_all
from restorer.flow.sweep_model import SweepModel
from restorer.formats.load import load_network
from restorer.network.sections import Sections
from tests.support.grids import grid
from tests.support.shared import shared


def solved(network, setpoints=None):
    sections = Sections(network)
    model, normal = SweepModel(sections), Conditions.normal(sections)
    conditions = Conditions(normal.load_scale, normal.generating, normal.sources_on, setpoints or {})
    flow = solve_all(model, sections, sections.normally_closed, conditions)
    gauges = model.gauges
    return flow, {(gauges.kind[g], gauges.element[g]): value for g, value in zip(flow.gauges, flow.values, strict=True)}


@pytest.mark.parametrize(
    ("name", "losses_kw"),
    [
        ("baran33", 202.68),
        ("taipower84", 532.00),
        ("zhang119", 1296.57),
        ("mantovani136", 320.36),
        ("ramirez417", 708.95),
        ("kraftringen533", 534.16),
    ],
)
def test_normal_losses_are_the_published_ones(name, losses_kw):
    flow, _ = solved(load_network(shared(f"cases/{name}/network.json")))
    assert flow.losses_kw == pytest.approx(losses_kw, abs=0.011)


def test_a_load_past_the_nose_of_the_curve_is_reported_as_divergence():
    # One line carries at most V^2 / (2 (R P + X Q + |Z| |S|)) times the load S.
    nose_kw = 1000 * 10**2 / (2 * (5 * 1 + 5 * 0.25 + abs(5 + 5j) * abs(1 + 0.25j)))
    assert solved(grid("S1 =l= a", {"a": 0.98 * nose_kw}, r_ohm=5, x_ohm=5))[0].v_min_pu > 0.5
    with pytest.raises(DivergedError, match=r"S1\.source"):
        solved(grid("S1 =l= a", {"a": 1.02 * nose_kw}, r_ohm=5, x_ohm=5))


def regulated(load_kw, text="S1 =l= a, b", ends=("a", "b")):
    unit = {"id": "T", "from_bus": ends[0], "to_bus": ends[1], "r_ohm": 0, "x_ohm": 0, "v_set_pu": 1.02}
    unit |= {"tap_min": -16, "tap_max": 16, "tap_step_pu": 0.00625}
    return grid(text, {"b": load_kw}, r_ohm=2, x_ohm=2, transformers=[unit])


def test_a_regulator_holds_its_band_until_its_taps_run_out():
    assert solved(regulated(1500))[1]["bus", "b"] == pytest.approx(1.02, abs=0.0167 / 2)
    _, heavy = solved(regulated(4000))
    assert heavy["bus", "b"] == pytest.approx(1.1 * heavy["bus", "a"])


def test_a_regulator_fed_backwards_or_given_a_set_point_keeps_its_tap():
    _, backwards = solved(regulated(1500, ends=("b", "a")))
    assert backwards["bus", "b"] == pytest.approx(backwards["bus", "a"])
    _, held = solved(regulated(1500), {"transformer:T": -2})
    assert held["bus", "b"] == pytest.approx(0.9875 * held["bus", "a"])
    with pytest.raises(InputError, match="transformer:T"):
        solved(regulated(1500), {"transformer:T": 17})


@pytest.mark.parametrize("narrow", ["t", "S2.source"])
def test_a_load_whose_phase_does_not_arrive_reads_no_voltage(narrow):
    sections = Sections(grid("S1 -s1- a -/t- S2", {"a": 10}, change={narrow: {"phases": "a"}}))
    assert solve_all(SweepModel(sections), sections, ~sections.normally_closed).v_min_pu == 0


@pytest.mark.parametrize("seed", range(6))
def test_agrees_with_pandapower_with_loops_taps_shunts_and_generators(seed):
    pp = pytest.importorskip("pandapower")
    rng, count = random.Random(seed), 14
    net = pp.create_empty_network(sn_mva=1)
    names = ["S1", *(f"n{i}" for i in range(1, count))]
    for _ in names:
        pp.create_bus(net, 10.0)
    pp.create_ext_grid(net, 0)
    pairs = [(rng.randrange(i), i) for i in range(2, count)] + [tuple(rng.sample(range(1, count), 2)) for _ in range(2)]
    pairs = [pair if max(pair) > 1 and min(pair) > 0 else (1, max(pair)) for pair in pairs]
    lines = [
        {"id": f"l{i}", "from_bus": names[a], "to_bus": names[b], "r_ohm": rng.random(), "x_ohm": 0.4, "b_us": 80}
        for i, (a, b) in enumerate(pairs)
    ]
    for (a, b), line in zip(pairs, lines, strict=True):
        pp.create_line_from_parameters(net, a, b, 1, line["r_ohm"], 0.4, 80e3 / (2 * math.pi * 50), 1)
    # Odd seeds feed the transformer from its `to_bus`.
    hv, lv = (1, 0) if seed % 2 else (0, 1)
    pp.create_transformer_from_parameters(net, hv, lv, 10, 10.3, 10, 1, abs(1 + 6j), 0, 0, shift_degree=30)
    unit = {"id": "T", "from_bus": names[hv], "to_bus": names[lv], "r_ohm": 0.1, "x_ohm": 0.6, "ratio": 1.03}
    loads = {name: rng.uniform(0, 500) for name in names[1:]}
    for bus, kw in enumerate(loads.values(), 1):
        pp.create_load(net, bus, kw / 1000, kw / 4000)
    pp.create_sgen(net, 5, 1.5, 0.1)
    pp.create_shunt(net, 7, -0.6)
    pp.runpp(net, calculate_voltage_angles=True, numba=False, tolerance_mva=1e-10)

    network = grid(
        ",".join(names),
        loads,
        lines=lines,
        transformers=[{**unit, "shift_deg": 30}],
        generators=[{"id": "G", "bus": "n5", "p_kw": 1500, "q_kvar": 100}],
        shunts=[{"id": "C", "bus": "n7", "q_kvar": 600}],
    )
    flow, read = solved(network)
    assert [read["bus", name] for name in names] == pytest.approx(net.res_bus.vm_pu.tolist(), abs=1e-7)
    assert [read["line", line["id"]] for line in lines] == pytest.approx((net.res_line.i_ka * 1000).tolist(), abs=1e-3)
    assert flow.losses_kw == pytest.approx(1000 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()), rel=1e-6)
    assert read["source", "S1.source"] == pytest.approx(1000 * np.hypot(*net.res_ext_grid.iloc[0]), rel=1e-6)


def test_two_joined_sources_drive_a_current_round_the_loop():
    network = grid("S1 -B1- a -B2- S2", change={"S2.source": {"v_pu": 1.01, "angle_deg": 1}}, radial=False)
    amperes = abs(cmath.rect(1.01, math.radians(1)) - 1) * 10_000 / math.sqrt(3) / abs(1 + 1j)
    assert solved(network)[1]["switch", "B1"] == pytest.approx(amperes)
