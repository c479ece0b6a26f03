import json
from pathlib import Path

import pytest

from restorer.errors import InputError
from restorer.formats.load import finish_network, load_network
from restorer.network.sections import Sections
from tests.support.grids import grid_data

SAMPLES = Path(__file__).parent / "samples"


def test_with_no_switches_every_branch_has_one_at_its_source_end():
    network = load_network(SAMPLES / "feeder.m")
    assert [(s.id, s.from_bus, s.kind, s.normally_closed, s.remote) for s in network.switches] == [
        ("1-2", "1", "breaker", True, False),
        ("3-2", "2", "switch", True, False),
        ("3-4", "4", "breaker", False, False),
    ]
    sections = Sections(network)
    assert sections.names[sections.locate("3-2")] == "3"
    assert any("the ties: 3-4" in note.text for note in network.notes)


def test_our_own_file_with_no_switches_gets_them_too():
    data = grid_data("S1 =a= x =b= y =c= S2", change={"b": {"in_service": False, "b_us": 50}})
    network = finish_network((data, []), "test")
    assert {switch.id: switch.normally_closed for switch in network.switches} == {"a": True, "b": False, "c": True}
    assert network.lines[1].b_us == 0
    assert any("no charging current" in note.text for note in network.notes)


def test_beside_switches_a_branch_out_of_service_is_no_tie():
    data = grid_data("S1 -B1- x =b= y -B2- S2", change={"b": {"in_service": False}})
    network = finish_network((data, []), "test")
    assert [line.id for line in network.lines] == ["B1.line", "B2.line"]
    assert [(note.kind, note.text[-3:]) for note in network.notes] == [("ignored", ": b")]


def test_an_overlay_of_version_1_changes_what_it_names_and_no_more():
    network = load_network(SAMPLES / "feeder.m", overlay=SAMPLES / "overlay.json")
    assert (network.limits.v_min_pu, network.limits.v_max_pu) == (0.93, 1.05)
    assert [source.capacity_kva for source in network.sources] == [None, 400]
    assert [line.max_a for line in network.lines] == [None, None, 120]
    assert [(s.remote, s.operable, s.kind) for s in network.switches] == [
        (True, True, "breaker"),
        (False, False, "switch"),
        (True, True, "breaker"),
    ]
    assert [(load.priority, load.customers, load.p_kw) for load in network.loads] == [
        (False, None, 300),
        (True, 40, 200),
    ]


@pytest.mark.parametrize(
    ("entries", "cause"),
    [
        ({"loads": {"9": {"priority": True}}}, "loads: '9': the network has no such id"),
        ({"switches": {"x*": {"remote": True}}}, r"switches: 'x\*': the network has no such id"),
        ({"loads": {"3": {"priorty": True}}}, "loads.3.priorty: is not a known field"),
        ({"limits": {"v_min_pu": 1.2}}, "v_min_pu: should be below v_max_pu"),
    ],
)
def test_a_faulty_overlay_is_refused(tmp_path, entries, cause):
    (tmp_path / "extra.json").write_text(json.dumps({"format": "restorer-overlay/1", **entries}))
    with pytest.raises(InputError, match=rf"(?s)extra\.json.*{cause}"):
        load_network(SAMPLES / "feeder.m", overlay=tmp_path / "extra.json")
