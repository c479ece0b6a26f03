"""The point list, and what points mean."""

from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from restorer.errors import InputError
from restorer.wire.gateway.points import Point, read_points, write_points
from restorer.wire.gateway.readings import Readings
from restorer.wire.gateway.session import Sample
from simulator.stations.station import point_list
from tests.support.grids import grid

NETWORK = grid("S -B1- a -007- b -F1- c -x- d")
HEADER = "id,signal,type,index,outstation,address,scale,invert,protocol\n"
POSITION = "B1,position,double_bit,0,rtu:20000,,,\n"


def point(signal, type, index=0, **more):
    return Point(id="B1", signal=signal, type=type, index=index, outstation="rtu:20000", **more)


def bodies(reports):
    return [report.body.model_dump(exclude_defaults=True) for report in reports]


def current(*points):
    readings = Readings(points)
    readings.current = True
    return readings


@pytest.mark.parametrize("protocol", ["dnp3", "iec104"])
def test_a_written_list_reads_back_the_same(tmp_path, protocol):
    points = point_list(NETWORK, "[::1]:20000", protocol, real={"B1"})
    write_points(tmp_path / "p.csv", points)
    assert read_points(tmp_path / "p.csv", NETWORK) == points
    assert {each.id for each in points} == {"007", "x", "S.source"}


def test_a_list_of_version_1_still_opens():
    points = read_points(Path(__file__).with_name("points-1.csv"), NETWORK)
    assert points[3] == point("p_kw", "analog", 4, scale=0.001, address=3)


def test_a_list_of_version_2_opens():
    points = read_points(Path(__file__).with_name("points-2.csv"), NETWORK)
    assert [(each.type, each.protocol, each.tls) for each in points] == [
        ("double_bit", "iec104", True),
        ("trip_close", "iec104", True),
        ("binary", "iec104", True),
        ("binary", "dnp3", False),
    ]


def test_the_simulator_numbers_its_points_as_version_1_did():
    indexes = {(each.id, each.signal): each.index for each in point_list(NETWORK, "rtu:1")}
    assert [indexes["x", signal] for signal in ("position", "lockout", "indicator", "tag", "open")] == [2, 6, 7, 8, 2]
    assert indexes["S.source", "available"] == 9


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
        (POSITION + "007,position,double_bit,1,rtu:20000,11,,,iec104", "protocol and tls differ"),
        ("B1,position,binary,0,rtu:1,,,,iec104", "index must be from 1 to 16777215"),
        ("B1,position,binary,1,rtu:1,0,,,iec104", "address must be from 1 to 65534"),
        ("B1,position,binary,1,rtu:1,,,,modbus", "protocol"),
        ("B1,position,double_bit,1,rtu:1,,,,iec104\nB1,tag,binary,1,rtu:1,,,,iec104", "object 1 is also the position"),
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


@pytest.mark.parametrize(("type", "states"), [("double_bit", range(4)), ("binary", range(2))])
@pytest.mark.parametrize("invert", [False, True])
def test_only_a_good_point_in_a_plain_state_gives_a_position(type, states, invert):
    known = {}
    for state in states:
        for flaw in (None, "forced"):
            (status,) = bodies(current(point("position", type, invert=invert)).hear([Sample(type, 0, state, flaw)]))
            if status["position"] != "unknown":
                known[state, flaw] = status["position"]
    off, on = (1, 2) if type == "double_bit" else (0, 1)
    assert known == {(on if invert else off, None): "open", (off if invert else on, None): "closed"}


@pytest.mark.parametrize(("value", "flaw"), [(5, "over range"), (float("nan"), None), (1e11, None)])
def test_a_bad_analog_value_is_left_out(value, flaw):
    readings = current(point("p_kw", "analog", scale=1000), point("current_a", "analog", 1))
    assert bodies(readings.hear([Sample("analog", 0, value, flaw), Sample("analog", 1, -7)])) == [{"current_a": 7}]


def test_an_open_switch_says_why():
    readings = current(point("position", "binary"), point("under_frequency", "binary", 1))
    assert bodies(readings.hear([Sample("binary", 0, 1), Sample("binary", 1, 1)])) == [{"position": "closed"}]
    assert bodies(readings.hear([Sample("binary", 0, 0)])) == [{"position": "open", "cause": "under_frequency"}]


def test_a_point_that_vanishes_is_unknown():
    position = point("position", "double_bit")
    readings = current(position)
    readings.hear([Sample("double_bit", 0, 2)])
    readings.forget([position])
    assert bodies(readings.tell(["B1"])) == [{"position": "unknown"}]
