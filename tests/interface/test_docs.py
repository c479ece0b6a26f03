"""The tutorial, the notebook and the Python page run as written, and the reference is that of the code."""

import json
import os
import re
import shlex
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from restorer.cli import reference
from restorer.cli.main import app
from restorer.network.model import TABLES, Network
from restorer.reports.plan_tables import SUMMARY_HEADER
from tests.interface import tutorial

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


def run(line):
    """In this process, which spares each command its start. `make check-install` runs them in a shell."""
    result = CliRunner().invoke(app, shlex.split(line)[1:], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_the_tutorial_runs_and_prints_what_it_shows():
    pytest.importorskip("pandapower")
    script, shown = "", 0
    for language, text in tutorial.blocks("tutorial.md"):
        if language == "sh":
            for script in filter(str.strip, re.split(r"^(restorer .*)$", text, flags=re.MULTILINE)):
                (run if script.startswith("restorer ") and "--train" not in script else tutorial.run)(script)
        elif language == "output":  # again with no clock, so that a slow machine finds the same plans
            printed = run(f"{script} --max-iterations 50")
            assert set(text.splitlines()) <= set(printed.splitlines()), printed
            shown += 1
    assert shown == 2


def test_the_tutorial_explains_each_column():
    text = (tutorial.DOCS / "tutorial.md").read_text(encoding="utf-8")
    assert [column for column in SUMMARY_HEADER if f"\n| {column} | " not in text] == []


def test_the_notebook_runs():
    """Cell by cell in this process. `make check-install` runs it in Jupyter."""
    pytest.importorskip("pandapower")
    names = {}
    for cell in json.loads((tutorial.DOCS / "tutorial.ipynb").read_text(encoding="utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    assert (names["verdict"].safe, names["verdict"].step) == (False, 2)


def test_the_python_page_runs():
    pytest.importorskip("pandapower")
    names = {}
    for _, code in tutorial.blocks("python.md"):
        exec(code, names)
    assert not names["switched"].line.in_service[16]


@pytest.mark.parametrize(("file", "text"), reference.pages().items(), ids=["commands", "fields"])
def test_the_reference_is_current(file, text):
    assert (reference.FOLDER / file).read_text(encoding="utf-8") == text, "run: python -m restorer.cli.reference"


def test_the_page_of_the_network_file_has_every_field():
    [page] = tutorial.DOCS.rglob("network-file.md")
    fields = {name for model in (Network, *TABLES.values()) for name, f in model.model_fields.items() if not f.exclude}
    assert {name for name in fields if f"`{name}`" not in page.read_text(encoding="utf-8")} == set()
