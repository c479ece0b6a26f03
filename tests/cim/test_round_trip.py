"""Models that OpenDSS writes as CIM, against OpenDSS's own solution of their scripts."""

import random
import re
from pathlib import Path

import pytest

from restorer.errors import InputError
from restorer.formats.load import load_network
from restorer.formats.opendss.circuit import Circuit
from restorer.network.sections import Sections
from restorer.planning.planner import Planner
from restorer.plans import Options, Situation
from tests.cim.export import export
from tests.cim.reading import normal_flow
from tests.support.opendss import PUBLIC_MODELS
from tests.support.shared import shared

EVERY_KIND = Path(__file__).with_name("every_kind.dss")


@pytest.fixture(scope="module")
def every_kind(tmp_path_factory):
    xml = tmp_path_factory.mktemp("cim") / "kinds.xml"
    return xml, export(EVERY_KIND, xml)


def test_every_node_has_the_voltage_that_the_script_gives(every_kind):
    xml, solved = every_kind
    circuit = Circuit(xml)
    volts = dict(zip(circuit.dss.Circuit.AllNodeNames(), circuit.dss.Circuit.AllBusVMag(), strict=True))
    # The open-delta secondary floats, so its voltages to earth mean nothing.
    earthed = {node: v for node, v in solved["volts"].items() if not node.startswith("open.")}
    assert volts.keys() == solved["volts"].keys()
    assert {node: volts[node] for node in earthed} == pytest.approx(earthed, rel=2e-4)
    assert normal_flow(load_network(xml)).losses_kw == pytest.approx(solved["losses_kw"], rel=1e-3)


def test_switches_ratings_and_places_come_back(every_kind):
    network = load_network(every_kind[0])
    assert {s.id: (s.kind, s.normally_closed, s.phases) for s in network.switches} == {
        "breaker": ("breaker", True, "abc"),
        "recloser": ("recloser", True, "abc"),
        "fuse": ("fuse", True, "b"),
        "tie": ("switch", False, "abc"),
    }
    ratings = {line.id: line.max_a for line in network.lines}
    assert [ratings[line] for line in ("trunk", "cable", "coded", "crossed")] == [530, 260, 310, 140]
    assert {unit.id: unit.rating_kva for unit in network.transformers}["pad"] == pytest.approx(1100)
    in_file = re.findall(r"<cim:ConnectivityNode .*?name>(\w+)<", every_kind[0].read_text(), re.DOTALL)
    assert [bus.id for bus in network.buses if bus.id in in_file] == in_file
    assert [(bus.id, bus.x, bus.y) for bus in network.buses if bus.x is not None] == [("n5", 12, 34)]
    assert [(unit.id, round(unit.p_kw)) for unit in network.generators if unit.kind == "storage"] == [("battery", -100)]


def test_a_model_in_several_files_is_the_same_model(every_kind, tmp_path):
    export(EVERY_KIND, tmp_path / "kinds", "cim100fragments")
    assert len(list(tmp_path.glob("*.xml"))) > 5
    assert normal_flow(load_network(tmp_path)).losses_kw == pytest.approx(every_kind[1]["losses_kw"], rel=1e-3)


@pytest.mark.parametrize(
    ("model", "losses_kw", "v_min_pu"),
    [
        ("acep_psil/ACEP_PSIL.xml", 4.51, 0.9843),
        ("ieee13_assets/IEEE13_Assets.xml", 114.28, 0.9751),
        ("ieee13x/ieee13x.xml", 104.14, 0.9816),
    ],
)
def test_cimhub_models_agree_with_their_opendss_twins(model, losses_kw, v_min_pu):
    flow = normal_flow(load_network(shared(f"networks/cim/{model}")))
    assert flow.losses_kw == pytest.approx(losses_kw, rel=0.02)
    assert flow.v_min_pu == pytest.approx(v_min_pu, abs=0.003)


def faults(network, count):
    """Seeded: a bus in each of the sections that have supply and no source, round and round."""
    sections, chance = Sections(network), random.Random(0)
    buses = {}
    for bus, section in zip(network.buses, sections.of_bus.tolist(), strict=True):
        if section not in sections.of_source and "." not in bus.id:
            buses.setdefault(section, []).append(bus.id)
    order = chance.sample(sorted(buses), len(buses))
    return [f"bus:{chance.choice(buses[order[i % len(order)]])}" for i in range(count)]


# So that the clock decides nothing: the small search runs to its end, and the large one does only its counted work.
@pytest.mark.parametrize(
    ("name", "budget_ms"), [("ieee123", 60_000), pytest.param("ieee9500", 250, marks=pytest.mark.long)]
)
def test_a_public_model_has_its_losses_and_restores_the_same_load(name, budget_ms, tmp_path):
    master = shared(PUBLIC_MODELS[name])
    solved = export(master, tmp_path / "model.xml")
    script, cim = load_network(master), load_network(tmp_path / "model.xml")
    assert normal_flow(cim).losses_kw == pytest.approx(solved["losses_kw"], rel=0.02)
    planners, restored_kw, differing = (Planner(script), Planner(cim)), 0, {}
    for location in faults(script, 10):
        situation = Situation(faults=(location,))
        best = [planner.plan(situation, Options(budget_ms=budget_ms)).plans[0] for planner in planners]
        restored_kw += best[0].restored_kw
        if best[1].restored_kw != pytest.approx(best[0].restored_kw, abs=0.1):
            differing[location] = [plan.restored_kw for plan in best]
            # The models still agree, since each passes the other's plan. The search has missed one of the two.
            assert [
                planner.check(situation, plan.steps) for planner, plan in zip(planners, best[::-1], strict=True)
            ] == [None] * 2
            assert best[1].restored_kw == pytest.approx(best[0].restored_kw, rel=0.005)
    assert restored_kw > 0
    assert not differing


@pytest.mark.parametrize(
    ("field", "message"), [("xCoord", "two conductors in one place"), ("yCoord", "below the ground")]
)
def test_a_layout_that_would_end_the_engine_is_refused(every_kind, tmp_path, field, message):
    (xml := tmp_path / "flat.xml").write_text(re.sub(rf"(?<=\.{field}>)[^<\n]+", "0", every_kind[0].read_text()))
    with pytest.raises(InputError, match=message):
        load_network(xml)
