import json
import sys
from copy import deepcopy

import pandapower as pp
import pytest

from restorer.errors import InputError
from restorer.formats.load import load_network
from restorer.network.sections import Sections
from restorer.studies.normal_state import normal_flow
from tests.support.oracle import disagreement, imported, library_net, runpp

pytestmark = pytest.mark.filterwarnings("ignore")
CABLE = "NA2XS2Y 1x95 RM/25 12/20 kV"


def assert_agrees(net, network):
    losses, voltage = disagreement(net, network)
    assert losses < 1e-4
    assert voltage < 1e-5


@pytest.mark.parametrize("name", ["case33bw", "mv_oberrhein", "create_cigre_network_mv", "create_cigre_network_lv"])
def test_named_networks_agree_with_pandapower(name):
    assert_agrees(library_net(name), load_network(f"pandapower:{name}"))


@pytest.mark.parametrize("name", ["case14", "example_multivoltage"])
def test_meshed_networks_agree_with_pandapower(name):
    net = library_net(name)
    assert disagreement(net, imported(net, radial=False))[1] < 1e-5


@pytest.mark.parametrize("code", ["1-MV-rural--0-sw", "1-MV-semiurb--0-sw"])
def test_simbench_grids_agree_with_pandapower(code, monkeypatch):
    import simbench

    net = library_net(code)
    monkeypatch.setattr(simbench, "get_simbench_net", {code: net}.get)  # it takes seconds
    assert_agrees(net, load_network(f"simbench:{code}"))


@pytest.fixture(scope="module")
def saved_feeder():
    """Element 0 of each switch is another thing: a bus, a line, a transformer."""
    net = pp.create_empty_network(f_hz=60)
    grid, hv, mv, a, b = (pp.create_bus(net, kv, geodata=(kv, 1)) for kv in (110, 110, 20, 20, 20))
    pp.create_ext_grid(net, grid, vm_pu=1.02, name="grid")
    pp.create_transformer(net, hv, mv, "25 MVA 110/20 kV", tap_pos=-2)
    for ends in ((mv, a), (a, b), (b, mv)):
        pp.create_line(net, *ends, 4.0, CABLE)
    pp.create_switch(net, hv, 0, "b", name="coupler", type="DS")
    pp.create_switch(net, mv, 0, "l", name="head", type="CB")
    pp.create_switch(net, hv, 0, "t", name="unit", type="CB")
    pp.create_switch(net, b, 2, "l", name="tie", type="LBS", closed=False)
    pp.create_loads(net, [a, b], 1.5, 0.4)
    return net


@pytest.fixture
def net(saved_feeder):
    return deepcopy(saved_feeder)


def setting(table, **columns):
    def change(net):
        for column, value in columns.items():
            net[table][column] = value

    return change


def add_three_windings(net):
    mv, lv = pp.create_bus(net, 20), pp.create_bus(net, 10)
    pp.create_transformer3w(net, 1, mv, lv, "63/25/38 MVA 110/20/10 kV", tap_pos=3)
    pp.create_loads(net, [mv, lv], 8, 3)
    pp.create_switch(net, lv, 0, "t3")


CHANGES = {
    "scaling": setting("load", scaling=0.4),
    "parallel lines": setting("line", parallel=2, g_us_per_km=3.0),
    "parallel transformers": setting("trafo", parallel=3),
    "iron losses": setting("trafo", pfe_kw=300.0, i0_percent=8.0),
    "tap on the low side": setting("trafo", tap_side="lv", tap_neutral=2.0),
    "tap with an angle": setting("trafo", tap_step_degree=40.0),
    "tap of no type": setting("trafo", tap_changer_type=None),
    "tap between steps": setting("trafo", tap_pos=1.5),
    "rated off nominal": setting("trafo", vn_hv_kv=115.0, vn_lv_kv=21.0),
    "load out of service": setting("load", in_service=[True, False]),
    "line out of service": setting("line", in_service=[True, True, False]),
    "bus out of service": setting("bus", in_service=[True, True, True, True, False]),
    "negative load": setting("load", p_mw=[-1.0, 2.0]),
    "switch with impedance": setting("switch", z_ohm=[20.0, 0, 0, 0]),
    "pi model": lambda net: (pp.set_user_pf_options(net, trafo_model="pi"), setting("trafo", i0_percent=8.0)(net)),
    "two switches at one end": lambda net: pp.create_switch(net, 4, 2, "l"),
    "line open at both ends": lambda net: pp.create_switch(net, 2, 2, "l", closed=False),
    "generation": lambda net: pp.create_sgen(net, 4, 6, -1, scaling=0.8),
    "voltage control": lambda net: pp.create_gen(net, 4, 2, vm_pu=1.04),
    "storage": lambda net: pp.create_storage(net, 4, 1, 5, q_mvar=0.2),
    "capacitor": lambda net: pp.create_shunt(net, 4, -0.5, 0.01, vn_kv=21, step=2, max_step=3),
    "shunt with scaling": lambda net: pp.create_shunt(net, 4, -1, scaling=0.5),
    "ward with scaling": lambda net: pp.create_ward(net, 4, 0.5, 0.1, 0.3, 0.2, scaling=0.5),
    "motor": lambda net: pp.create_motor(net, 4, 1, 0.8, efficiency_percent=90, loading_percent=70),
    "ward": lambda net: pp.create_ward(net, 4, 0.5, 0.1, 0.3, 0.2),
    "asymmetric load": lambda net: pp.create_asymmetric_load(net, 4, p_a_mw=0.5, q_b_mvar=0.2),
    "three windings": add_three_windings,
}


@pytest.mark.parametrize("change", CHANGES)
def test_each_feature_agrees_through_a_file(net, tmp_path, change):
    CHANGES[change](net)
    pp.to_json(net, str(tmp_path / "net.json"))
    losses, voltage = disagreement(net, load_network(tmp_path / "net.json"))
    assert voltage < 1e-5
    assert losses < 1e-4 or change == "switch with impedance"  # pandapower lists its losses with no branch


@pytest.mark.parametrize(("table", "derating"), [("line", 0.8), ("trafo", 0.1)])
def test_loading_agrees_with_pandapower(net, table, derating):
    setting(table, df=derating, parallel=2)(net)
    runpp(net)
    most = normal_flow(Sections(imported(net))).most_loaded
    assert 100 * most.value / most.limit == pytest.approx(net[f"res_{table}"].loading_percent.max(), rel=1e-3)


def test_a_tap_step_moves_the_voltage_as_in_pandapower(net):
    before = imported(net).transformers[0]
    assert (before.tap, before.tap_min, before.tap_max) == (-2, -9, 9)
    assert (before.ratio_at(-2), before.ratio_at(-1)) == pytest.approx((0.97, 0.985), abs=3e-4)


def test_ids_kinds_and_places(net):
    net.line["name"] = ["main", "spur", "spur"]
    network = imported(net)
    assert [line.id for line in network.lines] == ["main", "spur (1)", "spur (2)"]
    assert [(s.id, s.kind, s.load_break, s.remote) for s in network.switches[:2]] == [
        ("coupler", "switch", False, False),
        ("head", "breaker", True, False),
    ]
    assert (network.buses[2].id, network.buses[2].x, network.buses[2].y) == ("2", 20, 1)


def test_with_no_breaker_the_first_switches_are_taken_for_them(net):
    net.switch["type"] = None
    network = imported(net)
    assert [switch.id for switch in network.switches if switch.protective] == ["coupler"]
    assert any("no switch is said to be a breaker" in note.text for note in network.notes)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda net: pp.create_dcline(net, 3, 4, 1, 1, 0, 1, 1, name="link"), "dcline 'link': a DC line"),
        (setting("load", const_z_p_percent=30.0), "load '0': const_z_p_percent"),
        (setting("trafo", tap_dependency_table=True), "trafo '0': tap_dependency_table"),
        (setting("line", r_ohm_per_km=float("nan")), "line '2': r_ohm_per_km: is missing"),
        (setting("load", bus=99), "load '1': bus: unknown bus index 99"),
        (setting("switch", element=7), "switch 'head': element: unknown line index 7"),
    ],
)
def test_what_cannot_be_modelled_is_refused_by_name(net, change, cause):
    change(net)
    with pytest.raises(InputError, match=cause):
        imported(net)


def test_what_cannot_affect_a_plan_is_listed(net):
    pp.create_measurement(net, "v", "bus", 1.0, 0.01, 3)
    pp.create_sgen(net, 4, 1, name="old mill", in_service=False)
    left_out = [note.text.partition(": ")[2] for note in imported(net).notes if note.kind == "ignored"]
    assert left_out == ["measurement", "generator old mill"]


def test_a_file_imports_nothing(net, tmp_path):
    saved = json.loads(pp.to_json(net))
    saved["_object"]["note"] = {"_module": "this", "_class": "function", "_object": "s"}
    (tmp_path / "net.json").write_text(json.dumps(saved))
    assert len(load_network(tmp_path / "net.json").loads) == 2
    assert "this" not in sys.modules


def test_a_network_drawn_at_random_is_the_same_each_time():
    name = "pandapower:create_kerber_landnetz_kabel_1"
    assert load_network(name).lines == load_network(name).lines


@pytest.mark.parametrize("name", ["pandapower:mv_oberhein", "pandapower:runpp", "simbench:1-MV", "matpower:../x"])
def test_an_unknown_name_is_refused(name):
    with pytest.raises(InputError, match=r"has no \w+ of that"):
        load_network(name)


def test_limits_that_few_buses_have_are_theirs_alone(net):
    net.bus.loc[0, ["min_vm_pu", "max_vm_pu"]] = 1.01, 1.03
    network = imported(net)
    assert (network.limits.v_min_pu, network.limits.v_max_pu, network.buses[0].v_min_pu) == (0.9, 1.1, 1.01)
    assert any("most buses give no v_min_pu" in note.text for note in network.notes)


def test_a_bus_that_takes_the_limits_of_the_others_is_named(net):
    net.bus.loc[:3, ["min_vm_pu", "max_vm_pu"]] = 0.95, 1.05
    network = imported(net)
    assert (network.limits.v_min_pu, network.limits.v_max_pu) == (0.95, 1.05)
    assert any(note.text.endswith("the commonest one of the others: 4") for note in network.notes)


@pytest.mark.parametrize("tap", [-5, 5])
@pytest.mark.parametrize(("hv_kv", "lv_kv"), [(110, 21), (115, 20), (115, 22), (105, 20)])
def test_loading_agrees_where_windings_are_rated_off_nominal(net, hv_kv, lv_kv, tap):
    setting("trafo", vn_hv_kv=float(hv_kv), vn_lv_kv=float(lv_kv), tap_pos=float(tap), sn_mva=4.0, pfe_kw=1.0)(net)
    runpp(net)
    most = normal_flow(Sections(imported(net))).most_loaded
    assert 100 * most.value / most.limit == pytest.approx(net.res_trafo.loading_percent[0], rel=2e-3)


def test_a_fuse_further_down_does_not_stand_in_for_a_breaker(net):
    net.switch["type"] = [None, None, None, "fuse"]
    assert [switch.kind for switch in imported(net).switches] == ["breaker", "switch", "switch", "fuse"]


def test_options_and_costs_that_are_not_followed_are_named(net):
    pp.set_user_pf_options(net, neglect_open_switch_branches=True, calculate_voltage_angles=True)
    pp.create_poly_cost(net, 0, "load", 3)
    pp.create_poly_cost(net, 0, "ext_grid", 3, cq1_eur_per_mvar=1)
    named = {note.text.partition(": ")[2] for note in imported(net).notes}
    assert named >= {"neglect_open_switch_branches", "poly_cost 0", "poly_cost 1"}
