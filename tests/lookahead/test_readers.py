"""Profiles from tables, overlays and OpenDSS, and through `convert`."""

import json
from datetime import UTC, datetime

import pytest

from restorer.errors import InputError
from restorer.flow.full_model import Conditions
from restorer.flow.models import full_model
from restorer.formats.load import load_network
from restorer.formats.network_file import write_network_file
from restorer.formats.tables.writer import write_tables
from restorer.network.sections import Sections
from tests.support.grids import grid
from tests.support.opendss import BASES, Judge, write_model

PROFILES = [
    {"id": "=homes", "step_minutes": 720, "factors": [0.125, 1.0], "q_factors": [0.25, 0.5]},
    {"id": "sun", "step_minutes": 7.5, "factors": [0, 0.5, 1], "start": "2027-01-15T06:00"},
    {"id": "7", "step_minutes": 60, "factors": [1.234], "start": "2027-01-15T06:00+05:45"},
]


@pytest.mark.parametrize("name", ["out.json", "out.xlsx", "folder"])
def test_convert_keeps_profiles(tmp_path, name):
    unit = {"id": "g", "bus": "a", "p_kw": 5, "profile": "sun", "grid_forming": True, "energy_kwh": 9}
    change = {"a.load": {"profile": "=homes"}}
    network = grid("S -B- a", {"a": 1}, change=change, generators=[unit], profiles=PROFILES, time_zone="Asia/Tokyo")
    (tmp_path / "folder").mkdir()
    (write_network_file if name.endswith("json") else write_tables)(network, tmp_path / name)
    assert load_network(tmp_path / name).model_dump() == network.model_dump()


def from_table(folder, text):
    write_tables(grid("S -B- a", {"a": 1}, time_zone="Europe/Berlin"), folder)
    (folder / "profiles.csv").write_text(text.replace("/", "\n"))
    (profile,) = load_network(folder).profiles
    return profile


@pytest.mark.parametrize(
    ("text", "step_minutes", "start"),
    [
        ("time,homes/00:00,0.5/08:00,1/16:00,0.25", 480, None),
        ("Hour;homes/0;0,5/8;1/16;0,25", 480, None),
        ("time,homes/27.03.2016 01:30,0.5/27.03.2016 01:45,1/27.03.2016 03:00,0.25", 15, "2016-03-27T01:30:00"),
        ("time,homes/2027-10-31 01:00,0.5/2027-10-31 02:00,1/2027-10-31 02:00,0.25", 60, "2027-10-31T01:00:00"),
        ("id,step_minutes,factors/homes,20,0.5 1 0.25", 20, None),
        ("id,start,step_minutes,factors/homes,2027-01-01T00:00Z,20,0.5,1,0.25", 20, "2027-01-01T00:00:00+00:00"),
    ],
)
def test_a_table_of_profiles(tmp_path, text, step_minutes, start):
    profile = from_table(tmp_path, text)
    assert (profile.id, profile.step_minutes, profile.factors) == ("homes", step_minutes, (0.5, 1, 0.25))
    assert (profile.start and profile.start.isoformat()) == start


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("time,homes/01:00,0.5/13:00,1", "row 2.*should be 0:00:00"),
        ("time,homes/00:00,0.5/12:00,", "row 3.*column homes.*is empty"),
        ("time,homes/00:00,0,5/12:00,1", "row 2.*decimal comma"),
        ("time,homes/00:00,high/12:00,1", "row 2.*should be a number"),
        ("time,a,a/00:00,1,1/12:00,1,1", "no other column has"),
        ("time,homes/2027-01-01 00:00,1/2027-01-01 01:00,1/2027-01-01 03:00,1", "row 4.*should be 2027-01-01T02:00"),
        ("homes,offices/0.5,1/1,0.5", "row 2.*should be a time"),
    ],
)
def test_a_faulty_table_names_its_row(tmp_path, text, says):
    with pytest.raises(InputError, match=says):
        from_table(tmp_path, text)


def test_an_overlay_gives_a_model_profiles(tmp_path):
    changes = {"time_zone": "Asia/Tokyo", "profiles": PROFILES[:1], "loads": {"*": {"profile": "=homes"}}}
    (overlay := tmp_path / "overlay.json").write_text(json.dumps({"format": "restorer-overlay/1", **changes}))
    profiles = Sections(load_network(write_model(tmp_path), overlay=overlay)).profiles
    assert profiles.at(profiles.instant(datetime(2027, 1, 15, 3, tzinfo=UTC))).load_p.tolist() == [1, 1, 1]


SHAPES = """
New Loadshape.day npts=4 interval=6 mult=[0.5 0.8 1.2 0.4] qmult=[0.3 0.9 1 0.2]
New Loadshape.metered npts=4 interval=6 mult=[100 700 900 400] useactual=yes
New Loadshape.days npts=8 interval=6 mult=[1 0.2 0.3 0.4 0.5 0.6 0.7 0.8]
New Loadshape.sun npts=4 interval=6 mult=[0.25 1 0.8 0.1]
Edit Load.A daily=day
Edit Load.B daily=metered
Edit Load.C yearly=days
New Load.F bus1=c kv=12.47 kw=50 kvar=10 daily=day status=fixed
New PVSystem.pv bus1=b kv=12.47 kva=500 pmpp=400 irradiance=1 daily=sun yearly=sun %cutin=0 %cutout=0
New Generator.g bus1=a kv=12.47 kw=200 kvar=0 daily=sun yearly=sun
"""


@pytest.mark.parametrize("ending", ["", "Set mode=daily stepsize=6h number=1"])
def test_load_shapes_give_the_flows_of_a_run_through_time(tmp_path, ending):
    sections = Sections(load_network(write_model(tmp_path, SHAPES, end=BASES + ending)))
    model, normal = full_model(sections), Conditions.normal(sections)
    judge = Judge(write_model(tmp_path, SHAPES), "set mode=yearly stepsize=6h number=1")
    for step in range(8):
        judge.run(f"set hour={6 * step}")  # it solves the end of the step
        at_s = datetime(2027, 1, 1 + step // 4, 6 * (step % 4), tzinfo=UTC).timestamp()
        conditions = Conditions(
            normal.load_scale, normal.generating, normal.sources_on, factors=sections.profiles.at(at_s)
        )
        flow = model.solve(sections.closed_now, conditions, 0)
        assert flow.load_kw + flow.losses_kw - flow.generation_kw == pytest.approx(
            -judge.dss.Circuit.TotalPower()[0], abs=0.5
        )
        assert flow.v_min_pu == pytest.approx(min(judge.dss.Circuit.AllBusMagPu()), abs=2e-5)
