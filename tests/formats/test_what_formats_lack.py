import json
from pathlib import Path

import pytest

from restorer.errors import InputError
from restorer.formats.load import finish_network, load_network
from restorer.formats.network_file import write_network_file
from restorer.network.sections import Sections
from restorer.studies.normal_state import normal_flow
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
    assert [note.text[-8:] for note in network.notes if note.kind == "ignored"] == [": line b"]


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


def overlay_of(folder, **entries):
    (folder / "extra.json").write_text(json.dumps({"format": "restorer-overlay/1", **entries}))
    return folder / "extra.json"


@pytest.mark.parametrize("converted", [False, True])
def test_a_limit_that_an_overlay_eases_does_not_live_on_beside_the_bus(tmp_path, converted):
    """In MATPOWER, buses 70 to 77 of case118zh are the ones below 0.9 pu, and the lowest is at 0.8688."""
    source = "matpower:case118zh"
    if converted:
        write_network_file(load_network(source), source := tmp_path / "net.json")
    overlay = overlay_of(tmp_path, buses={"7?": {"v_min_pu": 0.85}})
    assert normal_flow(Sections(load_network(source, overlay=overlay))).violations == ()


def test_the_bus_behind_a_switch_follows_the_place_and_area_that_an_overlay_gives(tmp_path):
    buses = {"1": {"x": 0, "y": 0, "area": "west"}, "2": {"x": 4, "y": 8}, "3-2@2": {"area": "own"}, "?": {"area": "a"}}
    network = load_network(SAMPLES / "feeder.m", overlay=overlay_of(tmp_path, buses=buses))
    first, second = (network.buses[network.bus_index[name]] for name in ("1-2@1", "3-2@2"))
    assert (first.x, first.y, first.area, second.area) == (1, 2, "west", "own")


@pytest.mark.parametrize("radial", [True, False])
def test_an_overlay_opens_a_loop_in_a_model_with_no_switches(tmp_path, radial):
    overlay = overlay_of(tmp_path, switches={"a": {"normally_closed": False}})
    network = finish_network((grid_data("S1 =a= x =b= y =c= z =d= S1"), []), "test", overlay=overlay, radial=radial)
    ends = {switch.id: (switch.from_bus, switch.normally_closed) for switch in network.switches}
    assert ends == {"a": ("S1", False), "b": ("y", True), "c": ("z", True), "d": ("S1", True)}


def test_a_meshed_model_with_a_tie_is_still_meshed_once_converted(tmp_path):
    data = grid_data("S1 =a= x =b= y =c= S1, y =t= S2", {"x": 1, "y": 1}, change={"t": {"in_service": False}})
    write_network_file(finish_network((data, []), "test", radial=False), tmp_path / "net.json")
    with pytest.raises(InputError, match="closes a loop"):
        load_network(tmp_path / "net.json")


def test_a_switch_says_that_it_is_the_transformers_where_a_line_has_the_same_id():
    data = grid_data("S1, x =0= y =0.2= z")
    data["transformers"] = [{"id": "0", "from_bus": "S1", "to_bus": "x", "r_ohm": 0, "x_ohm": 1}]
    assert [switch.id for switch in finish_network((data, []), "test").switches] == ["0", "0.2", "transformer 0"]


def test_in_service_is_read_like_any_other_flag():
    def read(flag):
        return finish_network((grid_data("S1 =a= x =b= S2", change={"b": {"in_service": flag}}), []), "test")

    assert not read(0).switches[1].normally_closed
    with pytest.raises(InputError, match=r"(?s)line 'b'.*in_service: should be a valid boolean"):
        read("maybe")
