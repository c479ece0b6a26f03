"""No command's output replaces one of its inputs, and a path that cannot be written is refused before the work."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from typer.testing import CliRunner

from restorer.cli.main import app
from restorer.cli.scenarios import bundled
from restorer.errors import InputError


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(bundled("networks")["tutorial"], "grid.json")
    drill = json.loads(bundled("drills")["simple-fault"].read_text()) | {"network": "grid.json"}
    Path("drill.json").write_text(json.dumps(drill))
    with closing(sqlite3.connect("journal.sqlite")) as db:
        db.executescript((Path(__file__).parents[1] / "agent" / "journal-1.sql").read_text())
    Path("tables").mkdir()
    Path("tables/lines.csv").write_text("id\n")


def refused(command, message):
    def contents():
        return {path: path.read_bytes() for path in Path().rglob("*.*")}

    before = contents()
    with pytest.raises(InputError, match=message):
        CliRunner().invoke(app, command.split(), catch_exceptions=False)
    assert contents() == before


@pytest.mark.parametrize(
    "command",
    [
        "study tables --csv tables/lines.csv",
        "margin grid.json --html grid.json",
        "storm grid.json tables/../grid.json",
        "drill drill.json --html drill.json",
        "drill drill.json --junit grid.json",
        "drill drill.json --junit out.xml --html out.xml",
        "report . last --html journal.sqlite",
    ],
)
def test_an_output_never_replaces_an_input(command):
    refused(command, "would be overwritten")


@pytest.mark.parametrize("path", ["x" * 300, "tables", "grid.json/out"], ids=["long", "folder", "below a file"])
@pytest.mark.parametrize(
    "command", ["study grid.json --csv out.csv --html", "drill drill.json --junit out.xml --html", "storm grid.json"]
)
def test_a_path_that_cannot_be_written_is_refused_first(command, path):
    refused(f"{command} {path}", "cannot be written")


@pytest.mark.parametrize(
    "command", ["study grid.json --resume loop", "study grid.json --cases loop", "storm grid.json loop"]
)
def test_a_link_that_loops_is_refused(command):
    Path("loop").symlink_to("loop")
    refused(command, "loop: cannot be")
