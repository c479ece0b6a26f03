from pathlib import Path

import pytest

from restorer.errors import InputError
from restorer.formats.load import load_network
from tests.support.opendss import BASES, TWO_FEEDERS, read_model, write_model


def notes(network):
    return "\n".join(note.text for note in network.notes)


def test_reading_writes_nothing_starts_nothing_and_stays_in_the_working_directory(tmp_path, monkeypatch):
    model, elsewhere = tmp_path / "model", tmp_path / "elsewhere"
    model.mkdir()
    elsewhere.mkdir()
    script = f"""
        New Loadshape.day npts=2 interval=1 mult=[1 0.5] action=dblsave
        New Generator.G bus1=c kv=12.47 kw=10 debugtrace=yes
        New Energymeter.m element=Line.B1
        Set demandinterval=true recorder=yes editor=touch tracecontrol=yes
        {BASES}
        Solve mode=yearly number=8760
        Show voltages
        sh currents
        Export voltages {model / "out.csv"}
        Save circuit dir={model / "saved"}
        Plot profile
        DOScmd touch {model / "ran"}
    """
    master = write_model(model, script)
    monkeypatch.chdir(elsewhere)
    output = notes(load_network(master))
    assert Path.cwd() == elsewhere
    assert "show, export, save, plot, doscmd" in output
    assert "ends in yearly mode" in output
    assert sorted(tmp_path.rglob("*")) == [elsewhere, model, master]


def test_files_are_found_as_windows_finds_them(tmp_path):
    parts = tmp_path / "My Parts"
    parts.mkdir()
    (parts / "Loads.DSS").write_text("New Load.Süd bus1=c kv=12.47 kw=7 yearly=shape ! ünits\r\n", encoding="utf-16")
    (parts / "Shape.csv").write_text("1\n0.5\n")
    (parts / "shapes.dss").write_text("New Loadshape.shape npts=2 interval=1 mult=(file=SHAPE.CSV)\nredirect loads")
    (tmp_path / "XY.csv").write_text("a, 3, 4\n", encoding="utf-8-sig")
    network = read_model(tmp_path, 'Redirect "my parts\\SHAPES.dss"', end=BASES + "Buscoords xy.csv")
    assert {load.id: load.p_kw for load in network.loads}["süd"] == 7
    assert [(bus.x, bus.y) for bus in network.buses if bus.id == "a"] == [(3, 4)]


def test_comments_continuations_and_short_forms(tmp_path):
    script = """
        /* New Load.X bus1=c kw=1
           New Load.Y bus1=c kw=1 */
        // New Load.Z bus1=c kw=1
        New Load.D bus1=c kv=12.47 // kw=99
        ~ kw=(10 2 /)
        Load.A.kw=11
        ed Load.B kw=12
        Set loadmult=2
    """
    network = read_model(tmp_path, script, end="\nset voltageb=[12.47]\ncalcv\nsolve")
    assert {load.id: load.p_kw for load in network.loads} == {"a": 22, "b": 24, "c": 600, "d": 10}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("New Line.X bus1=a bus2=z linecode=nonesuch", "nonesuch"),
        ("Redirect missing.dss", "there is no file 'missing.dss'"),
        ("Redirect master.dss", "redirects to itself"),
        ("Frobnicate", "unknown command 'Frobnicate'"),
        ("New Generator.G bus1=c usermodel=model.dll", "generator.g: usermodel would load a program library"),
        ("New Fuse.F monitoredobj=Line.S1 action=open", r"fuse.f: .* write state="),
        ("MakePosSeq", "without phases"),
    ],
)
def test_a_bad_line_is_named_with_its_cause(tmp_path, line, cause):
    with pytest.raises(InputError, match=rf"master.dss: line {TWO_FEEDERS.count(chr(10)) + 1}: .*{cause}"):
        read_model(tmp_path, line)


def test_a_file_without_a_circuit_is_refused(tmp_path):
    with pytest.raises(InputError, match="defines no circuit"):
        read_model(tmp_path, start="! nothing", end="")
    with pytest.raises(InputError, match=r"absent\.dss"):
        load_network(tmp_path / "absent.dss")


def test_missing_coordinates_are_only_noted(tmp_path):
    assert "coordinates are not there: xy.csv" in notes(read_model(tmp_path, end=BASES + "Buscoords xy.csv"))
