import pytest

from restorer.errors import FindingsError, InputError
from restorer.network.checks import build_network
from restorer.network.sections import Sections
from tests.support.grids import grid, grid_data


def findings(data):
    with pytest.raises(FindingsError) as caught:
        build_network(data, "feeder.json")
    assert str(caught.value).startswith("feeder.json")
    return {(finding.element, finding.field) for finding in caught.value.findings}


def test_every_finding_comes_at_once_with_its_element_and_field():
    data = grid_data(
        "S1 -B1- a -s1- b -s2- c -s3- a, c -s4- S2",
        {"a": 10, "b": 10, "c": 10},
        change={"s1.line": {"r_ohm": float("nan")}, "a.load": {"bus": "nowhere"}, "B1.line": {"max_amps": 5}},
    )
    data["loads"].append(data["loads"][1])
    assert findings(data) == {
        ("line 's1.line'", "r_ohm"),
        ("line 'B1.line'", "max_amps"),
        ("load 'a.load'", "bus"),
        ("load 'b.load'", "id"),
        ("switch 's3'", "normally_closed"),
        ("source 'S2.source'", "bus"),
    }


def test_a_line_between_voltage_levels_is_refused():
    assert findings(grid_data("S1 =l= a", change={"a": {"kv": 0.4}})) == {("line 'l'", "to_bus")}


def test_unfed_load_is_a_warning():
    (note,) = grid("S1 -B1- a -/t- b", {"a": 1, "b": 2}).notes
    assert note.kind == "warning"
    assert "b.load" in note.text


@pytest.mark.parametrize(
    "text",
    [
        "S1 -B1- a -s1- b, a -s2- b",  # two switches between the same sections
        "S1 -B1- a =l= b -/t- a",  # an open switch inside a section
        "S1 -B1- a =l1= b =l2= c =l3= a",  # a loop inside a section
        "S1 -B1- a -/t- b -B2- S2, S3",  # a source with no load
    ],
)
def test_odd_but_legal(text):
    assert grid(text, {"a": 1, "b": 1}, r_ohm=0, x_ohm=0).notes == ()


def test_parallel_lines_with_their_own_switches_and_coupled_busbars_are_radial():
    def switch(name, a, b):
        return {"id": name, "from_bus": a, "to_bus": b, "normally_closed": True}

    switches = [switch("o1", "p", "a"), switch("o2", "q", "b"), switch("coupler", "a", "b")]
    assert grid("S1 -B1- p, S1 -B2- q, a, b", {"a": 1, "b": 1}, switches=switches).notes == ()


def test_a_mesh_loads_when_asked_for():
    assert len(grid("S1 -B1- a -s1- b -s2- S1", {"a": 1, "b": 1}, radial=False).switches) == 3


def test_an_id_that_is_both_a_bus_and_a_line_needs_its_kind():
    sections = Sections(grid("S1 -B1- a -s1- b =a= c"))
    assert [sections.names[sections.locate(place)] for place in ("bus:a", "line:a", "c")] == ["a", "b", "b"]
    assert sections.location(sections.index["a"]) == "bus:a"
    with pytest.raises(InputError, match="both a bus and a line"):
        sections.locate("a")


@pytest.mark.parametrize("limits", [{"v_min_pu": 1.5}, {"v_max_pu": 0.5}, {"v_min_pu": 1.05, "v_max_pu": 0.95}])
def test_a_bus_whose_limits_no_voltage_meets_is_refused(limits):
    assert findings(grid_data("S1 =l= a", change={"a": limits})) == {("bus 'a'", "v_min_pu")}


def test_a_generator_cannot_hold_a_voltage_within_crossed_reactive_limits():
    generator = {"id": "g", "bus": "a", "p_kw": 1, "v_pu": 1.0, "q_min_kvar": 5, "q_max_kvar": -5}
    assert findings(grid_data("S1 =l= a", generators=[generator])) == {("generator 'g'", "q_min_kvar")}


def test_text_that_could_not_be_written_again_is_refused():
    data = grid_data("S1 =l= a", change={"a": {"area": "\ud800"}}, description="\ud800")
    assert findings(data) == {("bus 'a'", "area"), ("", "description")}
