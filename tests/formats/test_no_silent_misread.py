import json

import openpyxl
import pandapower as pp
import pytest

from restorer.errors import InputError
from restorer.formats.load import finish_network, load_network
from restorer.network.sections import Sections
from restorer.planning.planner import Planner
from restorer.plans import Options, Situation
from restorer.studies.normal_state import normal_flow
from tests.support.grids import grid_data
from tests.support.oracle import disagreement, imported

pytestmark = pytest.mark.filterwarnings("ignore")


def matpower(folder, buses, branches, more=""):
    """Buses are (kV, PD, GS, BS) after the source, bus 1. Branches are (from, to, ratio, status)."""
    rows = [f"{n} 1 {pd} 0 {gs} {bs} 1 1 0 {kv} 1 1.05 0.95" for n, (kv, pd, gs, bs) in enumerate(buses, 2)]
    lines = [f"{a} {b} 0.01 0.01 0 0 0 0 {ratio} 0 {status}" for a, b, ratio, status in branches]
    (folder / "case.m").write_text(
        f"mpc.baseMVA = 1; mpc.bus = [1 3 0 0 0 0 1 1 0 20 1 1.05 0.95; {';'.join(rows)}];\n"
        f"mpc.gen = [1 0 0 9 -9 1 1 1 9 0]; mpc.branch = [{';'.join(lines)}];\n{more}"
    )
    return folder / "case.m"


def overlay_of(folder, **entries):
    (folder / "extra.json").write_text(json.dumps({"format": "restorer-overlay/1", **entries}))
    return folder / "extra.json"


def flow_of(network):
    return normal_flow(Sections(network))


def best(network, fault):
    return Planner(network).plan(Situation(faults=(fault,)), Options(max_iterations=200)).plans[0]


def note_on(network, words):
    [note] = [note for note in network.notes if words in note.text]
    return note


@pytest.mark.parametrize("ratio", [0.8, 1.25])
@pytest.mark.parametrize("ends", [(2, 3), (3, 2)])
def test_a_spare_transformer_shows_no_voltage(tmp_path, ratio, ends):
    case = matpower(tmp_path, [(20, 0, 0, 0), (10, 0, 0, 0)], [(1, 2, 0, 1), (2, 3, 1, 1), (*ends, ratio, 0)])
    network = load_network(case)
    flow = flow_of(network)
    assert (flow.v_min_pu, flow.v_max_pu, flow.violations) == (1, 1, ())
    assert min(flow.v_pu_by_bus.values()) == 1


def test_a_spare_transformer_can_bring_load_back(tmp_path):
    buses = [(20, 0, 0, 0), (10, 0.2, 0, 0)]
    plan = best(load_network(matpower(tmp_path, buses, [(1, 2, 0, 1), (2, 3, 1, 1), (1, 3, 0.98, 0)])), "bus:2")
    assert (plan.unserved_kw, [step.switch for step in plan.steps]) == (0, ["2-3", "1-3"])


def test_load_written_as_a_shunt_is_load_and_a_capacitor_is_not(tmp_path):
    buses = [(20, 0, 0.3, -0.1), (20, 0.1, 0.2, 0.4), (20, 0, 0.001, 0.5)]
    network = load_network(matpower(tmp_path, buses, [(1, 2, 0, 1), (2, 3, 0, 1), (3, 4, 0, 1)]))
    assert {load.id: (load.p_kw, load.q_kvar) for load in network.loads} == {
        "2": (300, 100),
        "3": (100, 0),
        "shunt 3": (200, 0),
    }
    assert {shunt.id: (shunt.p_kw, shunt.q_kvar) for shunt in network.shunts} == {"3": (0, 400), "4": (1, 500)}
    assert note_on(network, "are loads").count == 2


@pytest.mark.parametrize(("state", "status", "load_kw"), [(1, 1, 300), (0, 1, 100), (1, 0, 100)])
def test_the_switch_table_of_powermodels(tmp_path, state, status, load_kw):
    table = f"mpc.switch = [2 3 0 0 {state} 3.4641 {status}];"
    network = load_network(matpower(tmp_path, [(20, 0.1, 0, 0), (20, 0.2, 0, 0)], [(1, 2, 0, 1)], table))
    assert flow_of(network).load_kw == pytest.approx(load_kw)
    assert [round(switch.max_a) for switch in network.switches if switch.id == "S2-3"] == [100] * status


def test_storage_is_read_and_an_unknown_matrix_is_not_passed_off_as_harmless(tmp_path):
    more = "mpc.storage = [2 -0.04 0 1 1 1 1 1 1 1 -1 1 0 0 0 0 1]; mpc.demand = [2 5]; mpc.bus_name = {'a'; 'b'};"
    network = load_network(matpower(tmp_path, [(20, 0.1, 0, 0)], [(1, 2, 0, 1)], more))
    assert flow_of(network).generation_kw == pytest.approx(40)
    assert (note_on(network, "demand").affects_plans, note_on(network, "bus_name").affects_plans) == (True, False)


def test_a_violation_is_listed_once_and_not_again_for_each_terminal(tmp_path):
    case = matpower(tmp_path, [(20, 6, 0, 0), *[(20, 0, 0, 0)] * 2], [(1, 2, 0, 1), (2, 3, 0, 1), (2, 4, 0, 1)])
    assert sorted(reading.element for reading in flow_of(load_network(case)).violations) == ["2", "3", "4"]


def ring():
    """Two feeders of two buses each. The last line joins their ends."""
    net = pp.create_empty_network()
    pp.create_buses(net, 5, 10, name=list("Gabcd"), geodata=[(n, 1) for n in range(5)])
    pp.create_ext_grid(net, 0)
    for ends in ((0, 1), (1, 2), (0, 3), (3, 4), (2, 4)):
        pp.create_line_from_parameters(net, *ends, 1, 0.2, 0.1, 200, 0.3, name="".join("Gabcd"[end] for end in ends))
    pp.create_loads(net, [1, 2, 3, 4], [0.1, 0.2, 0.3, 0.4], name=list("abcd"))
    return net


def switched_ring():
    net = ring()
    for line in net.line.itertuples():
        for number, bus in enumerate((line.from_bus, line.to_bus), 1):
            pp.create_switch(net, bus, line.Index, "l", name=f"{line.name}{number}")
    net.line.loc[4, "in_service"] = False
    return net


def test_where_the_only_switches_are_ties_the_branches_are_the_switches():
    net = ring()
    pp.create_switch(net, 2, 4, "l", closed=False, name="ab")
    network = imported(net)
    assert [switch.id for switch in network.switches] == ["ab", "Ga", "line ab", "Gc", "cd"]
    assert disagreement(net, network) < (1e-4, 1e-5)
    assert best(network, "a").restored_kw == pytest.approx(200)


def test_ties_beside_a_mesh_of_lines_still_open_with_a_warning():
    network = finish_network((grid_data("S1 =a= x =b= y =c= S1, y -/t- S2"), []), "test")
    assert [switch.id for switch in network.switches] == ["t"]
    assert note_on(network, "no switch is closed").affects_plans


def test_an_overlay_puts_a_line_in_service_with_its_switches(tmp_path):
    plain = imported(switched_ring())
    assert not [element for element in (*plain.switches, *plain.buses) if "bd" in element.id]
    overlay = overlay_of(tmp_path, lines={"bd": {"in_service": True}}, switches={"bd2": {"normally_closed": False}})
    assert best(imported(switched_ring(), overlay=overlay), "Ga").unserved_kw == 0


@pytest.mark.parametrize(
    ("table", "ours", "name"), [("bus", "buses", "d"), ("load", "loads", "d"), ("ext_grid", "sources", "0")]
)
def test_an_overlay_puts_any_element_in_service(tmp_path, table, ours, name):
    net = switched_ring()
    net[table].loc[net[table].index[-1], "in_service"] = False
    network = imported(net, overlay=overlay_of(tmp_path, **{ours: {name: {"in_service": True}}}))
    assert network.model_dump() == imported(switched_ring()).model_dump()


def test_a_line_that_an_overlay_takes_out_of_service_is_no_tie(tmp_path):
    network = imported(ring(), overlay=overlay_of(tmp_path, lines={"bd": {"in_service": False}}))
    assert "bd" not in network.switch_index


def test_an_overlay_mends_what_the_reader_refuses(tmp_path):
    net = switched_ring()
    pp.create_dcline(net, 1, 3, 1, 1, 0, 1, 1, name="link")
    net.line.loc[0, "r_ohm_per_km"] = float("nan")
    with pytest.raises(InputError, match=r"(?s)line 'Ga': r_ohm_per_km.*can give its r_ohm and x_ohm.*dcline 'link'"):
        imported(net)
    overlay = overlay_of(tmp_path, lines={"link": {"in_service": False}, "Ga": {"r_ohm": 3, "x_ohm": 4}})
    network = imported(net, overlay=overlay)
    assert [(line.id, line.r_ohm) for line in network.lines[:2]] == [("Ga", 3), ("ab", 0.2)]
    assert note_on(network, "no rating").text.endswith(": Ga")


@pytest.mark.parametrize(
    ("spoil", "mend"),
    [
        (lambda data: data["lines"][0].update(r_ohm=-1), {"lines": {"B1.line": {"r_ohm": 1}}}),
        (lambda data: data["loads"][0].update(bus="typo"), {"loads": {"*": {"bus": "x"}}}),
        (lambda data: data["buses"][-1].update(kv=0.4), {"buses": {"*": {"kv": 10}}}),
        (lambda data: data["sources"].clear(), {"add": {"sources": [{"id": "grid", "bus": "S1"}]}}),
        (lambda data: data["sources"].append({"id": "2", "bus": "x"}), {"sources": {"2": {"in_service": False}}}),
    ],
)
def test_an_overlay_mends_what_the_checks_refuse(tmp_path, spoil, mend):
    def read(**options):
        spoil(data := grid_data("S1 -B1- x", {"x": 50}))
        return finish_network((data, []), "test", **options)

    with pytest.raises(InputError):
        read()
    assert flow_of(read(overlay=overlay_of(tmp_path, **mend))).load_kw == pytest.approx(50)


def test_a_workbook_of_pandapower_is_the_same_as_its_json(tmp_path):
    from pandapower.io_utils import to_dict_of_dfs
    from pandas import ExcelWriter

    net = switched_ring()
    net.f_hz = 60
    pp.create_gen(net, 2, 0.1, vm_pu=1.001, min_q_mvar=-0.3, max_q_mvar=0.4, scaling=0.5)
    pp.set_user_pf_options(net, enforce_q_lims=True)
    with ExcelWriter(tmp_path / "test.xlsx", engine="openpyxl") as book:  # to_excel, but for the engine
        for name, table in to_dict_of_dfs(net, include_empty_tables=False).items():
            table.to_excel(book, sheet_name=name)
    network = load_network(tmp_path / "test.xlsx")
    assert network == imported(net)
    book = openpyxl.load_workbook(tmp_path / "test.xlsx")
    for cell in book["line"][1][1:]:
        cell.value = f" {cell.value.replace('_', ' ').title()}"
    book["bus"]["C2"] = "10"
    book.save(tmp_path / "test.xlsx")
    assert load_network(tmp_path / "test.xlsx") == network
    [unit] = network.generators
    assert (unit.p_kw, unit.v_pu, unit.q_min_kvar, unit.q_max_kvar) == (50, 1.001, -300, 400)


def test_a_file_from_before_pandapower_2_gets_advice(tmp_path):
    saved = json.loads(pp.to_json(ring()))["_object"] | {"version": 1.5, "sn_kva": 1000}
    del saved["sn_mva"]
    (tmp_path / "old.json").write_text(json.dumps(saved))
    with pytest.raises(InputError, match=r"before pandapower 2.*to_json"):
        load_network(tmp_path / "old.json")


@pytest.mark.parametrize(
    ("name", "content"),
    [("a.raw", b"0, 100.0 / PSS"), ("a.mdb", bytes(range(256))), ("a", b""), ("a.json", b'{"type": "Feature"}')],
)
def test_an_unknown_format_gets_the_list_of_known_ones(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=r"is in no format.*MATPOWER"):
        load_network(tmp_path / name)


def test_an_overlay_changes_the_circuit_that_opendss_solves(tmp_path):
    (master := tmp_path / "master.dss").write_text(
        "New Circuit.c basekv=10 bus1=s\nNew Line.k bus1=s bus2=a switch=yes\nNew Line.Spur bus1=a bus2=b enabled=no\n"
        "New Load.a bus1=a kv=10 kw=100\nNew Load.b bus1=b kv=10 kw=200\nNew Isource.odd bus1=a amps=1"
    )
    with pytest.raises(InputError, match="cannot be modelled"):
        load_network(master)
    commands = ["Disable Isource.odd", "Edit Load.a kw=150"]
    network = load_network(master, overlay=overlay_of(tmp_path, opendss=commands, lines={"Spur": {"in_service": True}}))
    # The second power flow builds the circuit again.
    assert [flow_of(network).load_kw for _ in range(2)] == pytest.approx([350, 350], rel=1e-3)
    for entries, cause in (
        ({"loads": {"a": {"p_kw": 1}}}, "p_kw: is part of the unbalanced circuit"),
        ({"lines": {"typo": {"in_service": True}}}, "the overlay's command.*line.typo"),
    ):
        with pytest.raises(InputError, match=cause):
            load_network(master, overlay=overlay_of(tmp_path, opendss=commands, **entries))
