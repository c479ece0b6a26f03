import json
import math
import re

import openpyxl
import pytest

from restorer.errors import InputError
from restorer.formats.load import load_network
from restorer.network.sections import Sections
from restorer.studies.contingency.cases import read_cases

USUAL = {
    "Nodes": "Node,Name,Voltage (kV)\nS,Station,10\nA,Mill,10\nB,Farm,10\nC,Pump,10",
    "Substations": "Bus,Capacity (MVA)\nS,2.5",
    "Line data": "Line,From,To,R (Ω/km),X (ohms per km),Length (m),Rating (A)\nL1,A,B,0.4,0.3,2500,120",
    "Switches": "Name,From,To,Type,Normal state,Control\nK1,S,A,CB,N.C.,SCADA\nK2,B,C,Isolator,NO,Manual",
    "Loads": "Bus,kW,kVAr,Critical\nB,400,300,Y",
}


def folder_of(tmp_path, tables=USUAL, mapping=None, **changes):
    for title, text in (tables | changes).items():
        if text:
            (tmp_path / f"{title}.csv").write_text(text, encoding="utf-8")
    if mapping:
        (tmp_path / "mapping.json").write_text(json.dumps({"format": "restorer-mapping/1", **mapping}))
    return tmp_path


def workbook_of(path, tables):
    book = openpyxl.Workbook()
    for title, text in tables.items():
        sheet = book.create_sheet(title)
        for line in text.split("\n"):
            sheet.append([float(cell) if re.fullmatch(r"[\d.]+", cell) else cell for cell in line.split(",")])
    book.save(path)
    return path


def assert_is_the_usual_network(network):
    [line], [load], [source] = network.lines, network.loads, network.sources
    assert (line.from_bus, line.to_bus, load.bus, source.bus) == ("A", "B", "B", "S")
    assert (line.r_ohm, line.x_ohm, line.max_a) == pytest.approx((1, 0.75, 120), rel=1e-4)
    assert (load.p_kw, load.q_kvar, source.capacity_kva, source.v_pu) == pytest.approx((400, 300, 2500, 1))
    assert {bus.id: bus.kv for bus in network.buses} == dict.fromkeys("SABC", 10)
    assert [(s.id, s.kind, s.normally_closed) for s in network.switches] == [
        ("K1", "breaker", True),
        ("K2", "switch", False),
    ]
    assert not [note for note in network.notes if note.affects_plans]


def doubts(network):
    return "\n".join(note.text for note in network.notes if note.affects_plans)


def test_the_usual_headers_and_words_need_no_mapping(tmp_path):
    for source in (folder_of(tmp_path), workbook_of(tmp_path / ".book.xlsx", USUAL)):
        assert_is_the_usual_network(network := load_network(source))
        assert [(s.remote, s.load_break) for s in network.switches] == [(True, True), (False, False)]
        assert network.loads[0].priority


@pytest.mark.parametrize(
    "changes",
    [
        {"Line data": "Bus 1,Bus 2,R [ohm/mile],X [ohm/kft],Miles,Imax (kA)\nA,B,0.5,0.0710227,2,0.12"},
        {"Line data": "From node;To node;R;X;Ampacity\n;;ohm;ohm;A\nA;B;1,0;0,75;120"},
        {"Line data": "From,To,R (ohm),X (ohm),Length,Rating (MVA)\nA,B,1,0.75,9,2.07846"},
        {"Line data": "From,To,R (ohm),X (ohm),Rating (A)\n-,-,ohm,-,A\nA,B,1,0.75,120 A"},
        {"Loads": "Node,kVA,Power factor\nB,500,0.8\nTotal,500,"},
        {"Loads": "Load ID,Bus,P (MW),cos φ\nx,B,0.4,0.8"},
        {"Loads": None, "Nodes": "Bus,kV,P (kW),Q (kvar)\nS,10,,\nA,10,0,0\nB,10,400,300\nC,10,,"},
        {"Nodes": None, "Substations": "Bus,kV,kVA\nS,10,2500"},
        {"Nodes": "ID,Volts\nS,10000\nA,\nB,\nC,"},
        {"Switches": "ID,From,To,Normally open\nK1,S,A,\nK2,B,C,yes"},
        {"Switches": "ID,From,To,Normally open\nK1,S,A,NO\nK2,B,C,YES"},
        {"Switches": "ID,From,To,Status\nK2,B,C, OPEN ", "Breakers": "ID,From,To,Status\nK1,S,A,Closed"},
    ],
)
def test_other_usual_forms_give_the_same_network(tmp_path, changes):
    network = load_network(folder_of(tmp_path, **changes))
    assert_is_the_usual_network(network.model_copy(update={"switches": sorted(network.switches, key=lambda s: s.id)}))


def test_a_transformer_by_its_nameplate(tmp_path):
    """5 % of 400 V squared over 500 kVA is 16 milliohms."""
    plate = "From,To,kVA,%Z,%R,Primary kV,Secondary kV\nB,D,500,5,3,10.5,0.4"
    [unit] = load_network(folder_of(tmp_path, Nodes=USUAL["Nodes"] + "\nD,,0.4", Transformers=plate)).transformers
    assert (unit.r_ohm, unit.x_ohm, unit.ratio, unit.rating_kva) == pytest.approx((0.0096, 0.0128, 1.05, 500))


SPANISH = {
    "Tramos": "Desde,Hasta,Cable,Longitud,Obra\nA,B,al-95,2500,1998",
    "Tipos": "Tipo,Resistencia,Reactancia,Intensidad\nAL-95,0.4,0.3,120\nAL-50,0.8,0.4,80",
    "Aparatos": "Clave,Desde,Hasta,Estado\nK1,S,A,Cerrado\nK2,B,C,ABIERTO",
    "Cargas": "Nudo,Potencia\nB,400",
    "Portada": "Red de prueba",
}
ENDS = {"Desde": "From", "Hasta": "to_bus"}
MAPPING = {
    "ignore": ["Portada"],
    "tables": {
        "sources": {"rows": [{"bus": "S", "kV": 10, "capacity_kva": 2500}]},
        "lines": {
            "sheet": "Tramos",
            "lookup": {"Cable": "Tipos"},
            "columns": ENDS
            | {"Resistencia": "R (ohm/km)", "Reactancia": "x_ohm_per_km", "Longitud": "Length (m)"}
            | {"Intensidad": "max_a", "Obra": None},
        },
        "switches": {
            "sheet": "Aparatos",
            "columns": ENDS | {"Clave": "id", "Estado": "Status"},
            "words": {"Estado": {"Abierto": "open", "Cerrado": "closed"}},
        },
        "loads": {"sheet": "Cargas", "columns": {"Nudo": "bus", "Potencia": "kW"}, "defaults": {"pf": 0.8}},
    },
}


def test_a_mapping_of_version_1_names_sheets_columns_units_and_words(tmp_path):
    assert_is_the_usual_network(load_network(folder_of(tmp_path, SPANISH, MAPPING)))
    mapping = json.loads((tmp_path / "mapping.json").read_text())
    (tmp_path / "red.mapping.json").write_text(json.dumps(mapping))
    (tmp_path / "other.json").write_text(json.dumps(mapping | {"path": "red.xlsx"}))
    for source in (workbook_of(tmp_path / "red.xlsx", SPANISH), tmp_path / "red.mapping.json", tmp_path / "other.json"):
        assert_is_the_usual_network(load_network(source))


def test_one_sheet_of_branches_with_the_load_at_their_ends_in_per_unit(tmp_path):
    tables = {
        "sources": {"rows": [{"bus": 1, "kV": 20}]},
        "lines": {"sheet": "all"},
        "loads": {"sheet": "all", "columns": {"To": "bus"}},
    }
    text = "From,To,R (pu),X (pu),kW,kvar,Status\n1,2,0.1,0.2,50,10,1\n2,3,0.1,0.2,0,0,1\n1,3,0.1,0.2,,,0"
    folder = folder_of(tmp_path, {"all": text}, {"path": "all.csv", "base_mva": 10, "tables": tables})
    network = load_network(folder / "mapping.json")
    assert [(load.bus, load.p_kw) for load in network.loads] == [("2", 50)]
    assert (network.lines[0].r_ohm, [s.id for s in network.switches if not s.normally_closed]) == (4, ["1-3"])


def test_the_mapping_in_the_message_for_an_unknown_column_works_as_shown(tmp_path):
    folder = folder_of(tmp_path, **{"Line data": USUAL["Line data"].replace("Rating (A)", "Zul. Strom")})
    network = load_network(folder)
    assert re.search(r"(?s)not read: Zul. Strom.*no rating.*: L1", doubts(network))
    [shown] = re.findall(r"\{.*\}", "\n".join(note.text for note in network.notes))
    (folder / "mapping.json").write_text(shown)
    assert_is_the_usual_network(load_network(folder))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"Loads": "Knoten,kW,kvar\nB,1,1"}, 'column bus: is missing.*"columns": {"Knoten": "bus"}'),
        ({"Line data": "From,To,R,X,km\nA,B,1,1,2"}, "column 'R': may be in ohms, or in ohms for each"),
        ({"Line data": "From,To,R ohm/km,X ohm/km,Length\nA,B,1,1,2"}, "column 'Length': gives no unit"),
        ({"Line data": "From,To,R ohm/km,X ohm/km\nA,B,1,1"}, "column length_km: is missing"),
        ({"Line data": "From,To,R pu,X pu\nA,B,1,1"}, "has to give base_mva"),
        ({"Nodes": "Bus,Voltage\nS,400"}, "400 may be in volts"),
        ({"Loads": "Bus,kW,Peak kW,kvar\nB,1,2,1"}, "p_kw: is given twice, as kW and Peak kW"),
        ({"Loads": "Bus,kW,PF\nB,1,95"}, "row 2: column PF: should be above 0 and at most 1"),
        ({"Switches": "From,To,State\nS,A,Zu"}, 'row 2: column State.*"words": {"State": {"zu"'),
        ({"Switches": "From,To,State\nS,A,In service"}, "row 2: column State"),
        ({"Switches": "From,To,Normally open\nS,A,NC\nB,C,NO"}, "may mean either no or normally open"),
        ({"load": USUAL["Loads"]}, "load.csv holds the loads, and so does Loads.csv"),
        ({"Substations": None}, 'no table of sources.*"rows"'),
        ({"mapping": {"tables": {"loads": {"columns": {"Leistung": "kW"}}}}}, "there is no column 'Leistung'"),
        ({"mapping": {"tables": {"loads": {"columns": {"kW": "P"}}}}}, "'P' gives no unit"),
        ({"mapping": {"tables": {"loads": {"sheet": "Lasten"}}}}, "there is no sheet 'Lasten'"),
    ],
)
def test_what_could_be_misread_is_refused_with_the_way_out(tmp_path, changes, cause):
    with pytest.raises(InputError, match=f"(?s){cause}"):
        load_network(folder_of(tmp_path, **changes))


def test_a_second_sheet_of_loads_is_not_counted_twice(tmp_path):
    network = load_network(folder_of(tmp_path, Customers=USUAL["Loads"]))
    assert (len(network.loads), doubts(network)) == (1, "sheets and files that are not read: Customers.csv")


def test_a_guess_about_power_is_repeated_in_plans(tmp_path):
    network = load_network(folder_of(tmp_path, Loads="Bus,Demand\nB,95"))
    assert network.loads[0].q_kvar == pytest.approx(math.sqrt(100**2 - 95**2))
    assert re.search(r"(?s)power factor of 0.95: B.*Demand in kW", doubts(network))


def test_a_column_of_the_users_own_that_looks_usual_does_not_stop_tables_in_our_terms(tmp_path):
    lines = "id,from_bus,to_bus,r_ohm,x_ohm,Status\nL1,A,B,1,1,surveyed"
    assert "not read: Status in row 2" in doubts(load_network(folder_of(tmp_path, **{"Line data": lines})))


@pytest.mark.parametrize("name", ["SOURCE.txt", "network.txt", "Lines.TXT", "README.md"])
@pytest.mark.parametrize("prose", ["From the survey.\n", "Drawn in May, by hand.\nName\nAsk us, or call.\n"])
def test_prose_beside_the_tables_is_no_table(tmp_path, name, prose):
    (tmp_path / name).write_text(prose)
    assert_is_the_usual_network(load_network(folder_of(tmp_path)))


def test_positions_in_a_cases_file_take_any_case_and_spaces(tmp_path):
    sections = Sections(load_network(folder_of(tmp_path)))
    (tmp_path / "cases.jsonl").write_text('{"id": "a", "faults": ["B"], "switches": {"K1": " OPEN", "K2": "Closed "}}')
    assert read_cases(tmp_path / "cases.jsonl", sections)[0].switches == {"K1": "open", "K2": "closed"}


def test_a_switch_written_with_the_buses_of_a_line_is_in_that_line(tmp_path):
    tables = {
        "Sources": "Bus,kV\nS,10\nT,10",
        "Lines": "Name,From,To,R (ohm),X (ohm)\nSA,S,A,1,1\nAB,A,B,1,1\nBT,B,T,1,1",
        "Switches": "Name,From,To,State\nK,S,A,Closed\nK1,A,B,Closed\nK2,A,B,Closed\nTie,T,B,Open",
    }
    network = load_network(folder_of(tmp_path, tables))
    sections = Sections(network)

    def round_(place):
        return {network.switches[switch].id for switch, _ in sections.boundary[sections.locate(place)]}

    assert [round_(place) for place in ("SA", "AB", "BT")] == [{"K", "K1"}, {"K1", "K2"}, {"K2", "Tie"}]
    assert any(note.kind == "warning" and "are in that line" in note.text for note in network.notes)


RING = {
    "Sources": "Source node,kV,Rating (A)\nS,10,100\nT,10,200",
    "HV Lines": "Name,From,To,R (ohm),X (ohm),Rating (A)\n"
    "SA,S,A,1,1,300\nAB,A,B,1,1,300\nBC,B,C,1,1,300\nCT,C,T,1,1,300",
    "Loads": "Bus,Max demand (kVA),PF\nB,100,0.8",
}
SWITCHES = {"K": ("S", True), "K1": ("A", True), "Tie": ("C", False)}


def ring_with(*cells):
    return "\n".join(",".join(pair) for pair in zip(RING["HV Lines"].split("\n"), cells, strict=True))


def switches_of(network):
    """Each with its bus and its position, once it is known to be in series with a line."""
    assert len(network.lines) == 4 and all("@" in switch.to_bus for switch in network.switches)
    return {switch.id: (switch.from_bus, switch.normally_closed) for switch in network.switches}


@pytest.mark.parametrize(
    "tables",
    [
        {"HV Lines": ring_with("Switch No,Normal state", "K,Closed", "K1,Closed", ",", "Tie,N/O")},
        {"Switches": "Switch,Cable,At station,Position\nK,SA,S,On\nK1,AB,,On\nTie,CT,C,Off"},
        {
            "HV Lines": ring_with("Status", "Closed", "Closed", "", "Open"),
            "Switches": "Name,From,To,State\nK,S,A,Closed\nK1,A,B,Closed\nTie,C,T,Open",
        },
    ],
    ids=["on the rows of lines", "by their line", "with the state in both tables"],
)
def test_each_way_of_writing_a_switch_into_a_line_gives_the_same_network(tmp_path, tables):
    network = load_network(folder_of(tmp_path, RING | tables))
    assert switches_of(network) == SWITCHES and not doubts(network)
    assert [source.capacity_kva for source in network.sources] == pytest.approx([1732.05, 3464.1])
    assert (network.loads[0].p_kw, network.switches[0].max_a) == (pytest.approx(80), None)


def test_an_open_line_is_a_tie_but_one_out_of_service_is_not(tmp_path):
    switches = "Name,From,To,State\nK,S,A,Closed\nK1,A,B,Closed"
    lines = {"HV Lines": ring_with("Status", "", "", "", "Open"), "Switches": switches}
    network = load_network(folder_of(tmp_path, RING | lines))
    assert switches_of(network)["CT"] == ("C", False) and not network.switches[-1].remote
    lines = {"HV Lines": ring_with("Status", "", "", "", "Out of service"), "Switches": f"{switches}\nTie,C,T,Open"}
    network = load_network(folder_of(tmp_path, RING | lines))
    assert set(network.switch_index) == {"K", "K1"} and "none of them is a tie: CT" in doubts(network)


@pytest.mark.parametrize(
    ("row", "problem"), [("K,XY,S,On", "there is no line 'XY'"), ("K,SA,B,On", "does not end at 'B'")]
)
def test_a_switch_that_cannot_be_placed_is_refused(tmp_path, row, problem):
    with pytest.raises(InputError, match=f"Switches.csv, row 2.*{problem}"):
        load_network(folder_of(tmp_path, RING, Switches=f"Switch,Cable,At station,Position\n{row}"))


@pytest.mark.parametrize(
    ("header", "meant", "warned"), [("Last (MW)", "kW", True), ("Last (kVA)", "kW", True), ("Last (MW)", "MW", False)]
)
def test_a_mapping_that_overrules_a_unit_is_said_in_each_plan_set(tmp_path, header, meant, warned):
    mapping = {"tables": {"loads": {"columns": {header: meant}}}}
    network = load_network(folder_of(tmp_path, mapping=mapping, Loads=f"Bus,{header},kvar\nB,0.4,300"))
    assert ("another unit" in doubts(network)) == warned


def test_tables_whose_loads_were_not_found_say_so(tmp_path):
    assert "no table of loads" in doubts(load_network(folder_of(tmp_path, Loads=None, Abnehmer=USUAL["Loads"])))


def test_a_count_with_a_point_among_decimal_commas_is_in_thousands(tmp_path):
    network = load_network(folder_of(tmp_path, Loads="Bus;kW;kvar;Customers\nB;400,5;300;1.050"))
    assert network.loads[0].customers == 1050
