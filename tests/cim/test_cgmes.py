"""CGMES models, against closed forms."""

import zipfile

import pytest

from restorer.errors import InputError
from restorer.formats.load import load_network
from tests.cim.reading import best_steps, normal_flow, notes
from tests.cim.utility import KV, losses_kw, two_feeders

PROFILES = {
    "2.4.15": ("http://entsoe.eu/CIM/EquipmentCore/3/1", "http://entsoe.eu/CIM/SteadyStateHypothesis/1/1"),
    "3.0": ("http://iec.ch/TC57/ns/CIM/CoreEquipment-EU/3.0", "http://iec.ch/TC57/ns/CIM/SteadyStateHypothesis-EU/3.0"),
}
STATE = {"open", "connected", "p", "q", "controlEnabled", "inService", "step"}


@pytest.fixture
def model():
    return two_feeders(cgmes=True)


def write(model, folder, version="3.0"):
    equipment, state = PROFILES[version]
    (folder / "grid_EQ.xml").write_text(model.text(equipment, lambda field: field not in STATE), encoding="utf-8")
    (folder / "a_SSH.xml").write_text(model.text(state, STATE.__contains__, 'rdf:about="#_'), encoding="utf-8")
    return folder


@pytest.mark.parametrize(("version", "zipped"), [("2.4.15", True), ("3.0", False)])
def test_flow_names_and_mrids(model, tmp_path, version, zipped):
    source = write(model, tmp_path, version)
    if zipped:
        with zipfile.ZipFile(source := tmp_path / "grid.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            for file in tmp_path.glob("*.xml"):
                archive.write(file, file.name)
    network = load_network(source)
    assert network.opendss_master is None
    assert normal_flow(network).losses_kw == pytest.approx(losses_kw(), rel=1e-5)
    assert {switch.id: switch.kind for switch in network.switches}["Rec 12.A"] == "recloser"
    assert best_steps(network, "Span 1") == [("open", "Rec 12.A", "mrid-rec"), ("close", "Tie É&W", "mrid-tie")]


def test_what_pandapower_would_lose_is_put_back_or_said(model, tmp_path):
    model.connect("PowerElectronicsConnection", "solar", "Roof", "N 4", p=-0.4, q=-0.1)
    model.connect("EnergyConsumer", "gone", "Old Mill", "N 4", p=3, q=0, inService=False)
    model.connect("PetersenCoil", "coil", "Coil", "N 2")
    model["tie"]["normalOpen"] = model["line3-2"]["connected"] = False
    model["south"]["name"] = "CB North"
    network = load_network(write(model, tmp_path))
    assert normal_flow(network).losses_kw == pytest.approx(losses_kw(500, 200), rel=1e-5)
    assert best_steps(network, "Span 1")[-1] == ("close", "Tie É&W", "mrid-tie")
    assert "CB North (mrid-south)" in network.switch_index
    assert "leaves this equipment out: PetersenCoil 'Coil'" in notes(network)
    assert "taken to be the ties: Tie É&W" in notes(network)


def test_a_table_of_taps_gives_the_present_ratio(model, tmp_path):
    model["grid-1"]["ConnectivityNode"], model["grid"]["BaseVoltage"] = "#node-High", "#high"
    model.add("BaseVoltage", "high", name="HV", nominalVoltage=110)
    model.connect("PowerTransformer", "t", "T1", "High", "Main Bus")
    del model["t"]["BaseVoltage"]
    for n, (kv, x_ohm) in enumerate([(110, 0.01), (KV, 0)], 1):
        end = {"ratedU": kv, "ratedS": 20, "r": 0, "x": x_ohm, "b": 0, "g": 0, "phaseAngleClock": 0}
        model.add("PowerTransformerEnd", f"end{n}", PowerTransformer="#t", endNumber=n, Terminal=f"#t-{n}", **end)
    steps = {"lowStep": 0, "highStep": 1, "neutralStep": 0, "normalStep": 0, "step": 1, "stepVoltageIncrement": 1}
    model.add("RatioTapChanger", "tap", TransformerEnd="#end1", RatioTapChangerTable="#table", neutralU=110, **steps)
    model.add("RatioTapChangerTable", "table")
    for step, ratio in enumerate((1, 0.96)):
        model.add(
            "RatioTapChangerTablePoint", f"p{step}", RatioTapChangerTable="#table", step=step, ratio=ratio, r=0, x=0
        )
    [unit] = load_network(write(model, tmp_path)).transformers
    assert unit.ratio_at(unit.tap) == pytest.approx(0.96)


def test_one_profile_alone_says_what_is_missing(model, tmp_path):
    with pytest.raises(InputError, match=r"grid_EQ\.xml: lacks the CGMES profile SSH; name the folder or zip"):
        load_network(write(model, tmp_path) / "grid_EQ.xml")


def test_a_branch_that_would_be_lost_is_refused(model, tmp_path):
    model.connect("WaveTrap", "trap", "Trap", "N 4", "N 5")
    with pytest.raises(InputError, match="WaveTrap 'Trap': pandapower leaves it out"):
        load_network(write(model, tmp_path))


def test_the_older_profiles_with_powers_in_sv_and_limits_of_no_standard_type(model, tmp_path):
    model.add("SvPowerFlow", "flow", Terminal="#load-1", p=0.5, q=0.2)
    model.add("OperationalLimitSet", "set", Terminal="#line1-2")
    model.add("CurrentLimit", "amperes", OperationalLimitSet="#set", value=210)
    model.add("VoltageLevel", "level", BaseVoltage="#base", lowVoltageLimit=0.96 * KV)
    model["node-N 4"]["ConnectivityNodeContainer"] = "#level"
    del model["load"]["p"], model["load"]["q"]
    (tmp_path / "all.xml").write_text(model.text("http://iec.ch/TC57/61970-452/Equipment/3 StateVariables/3"), "utf-8")
    network = load_network(tmp_path)
    assert normal_flow(network).losses_kw == pytest.approx(losses_kw(500, 200), rel=1e-5)
    assert {line.id: line.max_a for line in network.lines} == {"Span 1": 210, "Span 2": None, "Span 3": None}
    assert {bus.id: bus.v_min_pu for bus in network.buses if bus.v_min_pu} == {"N 4": pytest.approx(0.96)}
