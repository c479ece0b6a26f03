"""The point list, and what points mean. Expected bytes and flags are those of IEEE 1815."""

from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from restorer.errors import InputError
from restorer.wire.dnp3.master import control_block
from restorer.wire.dnp3.points import Point, read_points, write_points
from restorer.wire.dnp3.readings import Readings, Sample
from simulator.outstation import point_list
from tests.support.grids import grid

NETWORK = grid("S -B1- a -007- b -F1- c -x- d")
HEADER = "id,signal,type,index,outstation,address,scale,invert\n"
POSITION = "B1,position,double_bit,0,rtu:20000,,,\n"


def point(signal, type, index=0, **more):
    return Point(id="B1", signal=signal, type=type, index=index, outstation="rtu:20000", **more)


def bodies(reports):
    return [report.body.model_dump(exclude_none=True) for report in reports]


def test_a_written_list_reads_back_the_same(tmp_path):
    points = point_list(NETWORK, "[::1]:20000", real={"B1"})
    write_points(tmp_path / "p.csv", points)
    assert read_points(tmp_path / "p.csv", NETWORK) == points
    assert {each.id for each in points} == {"007", "x", "S.source"}


def test_a_list_of_version_1_still_opens():
    points = read_points(Path(__file__).with_name("points-1.csv"), NETWORK)
    assert points[3] == point("p_kw", "analog", 4, scale=0.001, address=3)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("", "lists no point"),
        ("B2,position,binary,0,rtu:1,,,", "B2: position: the network has no such switch"),
        ("B1,available,binary,0,rtu:1,,,", "no such source"),
        ("B1,position,analog,0,rtu:1,,,", "must be double_bit or binary"),
        ("B1,position,binary,65536,rtu:1,,,", "index"),
        ("B1,position,binary,0,rtu,,,", "HOST:PORT"),
        ("B1,position,binary,0,rtu:1,,2,", "scale is for analog"),
        ("B1,open,latch,0,rtu:1,,,", "needs a position point"),
        ("F1,position,binary,0,rtu:1,,,\nF1,open,latch,0,rtu:1,,,", "not remote"),
        (POSITION * 2, "listed 2 times"),
        (POSITION + "007,position,double_bit,0,rtu:20000,,,", "double_bit 0 is also the position of B1"),
        (POSITION + "007,position,double_bit,0,RTU:020000,,,", "double_bit 0 is also the position of B1"),
        (POSITION + "007,position,double_bit,1,rtu:20000,11,,", "already has address 10"),
        (POSITION + "B1,open,pulse,0,rtu:20000,,,\nB1,close,pulse,0,rtu:20000,,,", "output 0 is also the open"),
        (POSITION + "B1,open,latch,0,rtu:20000,,,yes\nB1,close,latch,0,rtu:20000,,,", "output 0 is also the open"),
        (POSITION + "B1,open,latch,0,other:20000,,,", "in one outstation"),
    ],
)
def test_a_mistake_is_named(tmp_path, rows, message):
    (tmp_path / "p.csv").write_text(HEADER + rows)
    with pytest.raises(InputError, match=f"(?s)p.csv.*{message}"):
        read_points(tmp_path / "p.csv", NETWORK)


@settings(max_examples=150, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.integers(0, 7), st.text(st.characters(codec="utf-8"), max_size=12) | st.floats().map(str))
def test_any_cell_is_read_or_refused(tmp_path, column, cell):
    cells = POSITION.strip().split(",")
    cells[column] = cell
    (tmp_path / "p.csv").write_text(HEADER + ",".join(cells), encoding="utf-8")
    try:
        assert read_points(tmp_path / "p.csv", NETWORK)[0].id in {"B1", "007", "F1", "x"}
    except InputError as error:
        assert "p.csv" in str(error)


@pytest.mark.parametrize(
    ("signal", "type", "invert", "code"),
    [
        ("open", "trip_close", False, "81"),
        ("close", "trip_close", False, "41"),
        ("open", "latch", False, "04"),
        ("close", "latch", False, "03"),
        ("close", "latch", True, "04"),
        ("open", "pulse", False, "01"),
    ],
)
def test_control_codes(signal, type, invert, code):
    block = control_block(point(signal, type, 258, invert=invert)).to_bytes()
    assert block.hex(" ").startswith(f"0c 01 28 01 00 02 01 {code} 01")
    assert len(block) == 3 + 2 + 2 + 11


@pytest.mark.parametrize(("type", "states"), [("double_bit", range(4)), ("binary", range(2))])
@pytest.mark.parametrize("invert", [False, True])
def test_only_a_plain_online_point_gives_a_position(type, states, invert):
    known = {}
    for state in states:
        for flags in range(64):
            readings = Readings([point("position", type, invert=invert)])
            (status,) = bodies(readings.take([Sample(type, 0, state, flags)], whole=True))
            if status["position"] != "unknown":
                known[state, flags] = status["position"]
    off, on = (1, 2) if type == "double_bit" else (0, 1)
    assert known == {(on if invert else off, 1): "open", (off if invert else on, 1): "closed"}


@pytest.mark.parametrize(("value", "flags"), [(5, 0x21), (5, 0x41), (5, 0), (float("nan"), 1), (1e11, 1)])
def test_a_bad_analog_value_is_left_out(value, flags):
    readings = Readings([point("p_kw", "analog", scale=1000), point("current_a", "analog", 1)])
    samples = [Sample("analog", 0, value, flags), Sample("analog", 1, -7, 1)]
    assert bodies(readings.take(samples, whole=True)) == [{"current_a": 7}]


def test_a_commanded_switch_may_travel_but_a_point_may_not_vanish():
    readings = Readings([point("position", "double_bit")])
    readings.take([Sample("double_bit", 0, 2, 1)], whole=True)
    between, unknown = [Sample("double_bit", 0, 0, 1)], [{"position": "unknown", "lockout": False}]
    readings.travelling = {"B1"}
    assert not readings.take(between, whole=False)
    readings.travelling = set()
    assert bodies(readings.take(between, whole=True)) == unknown
    readings.take([Sample("double_bit", 0, 1, 1)], whole=False)
    assert bodies(readings.take([], whole=True)) == unknown
