"""A damaged file gives a network or an InputError, and nothing else. RESTORER_FUZZ=20000 makes a long run."""

import io
import json
import os
import re
import shutil
import zipfile
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from restorer.errors import InputError
from restorer.formats.load import load_network
from restorer.formats.network_file import write_network_file
from restorer.formats.tables.network import write_tables

SAMPLES = Path(__file__).parent / "samples"
EXAMPLES = int(os.environ.get("RESTORER_FUZZ", "150"))
fuzz = settings(
    derandomize=True, database=None, deadline=None, max_examples=EXAMPLES, suppress_health_check=list(HealthCheck)
)

WORDS = [
    *"[](){}:;,=^*/-.'\"%<>\n\t\0 01",
    "1e308",
    "1e-320",
    "Inf",
    "NaN",
    "end",
    "if",
    "...",
    "[]",
    "1,234",
    "9" * 400,
]
pieces = st.sampled_from(WORDS).map(str.encode) | st.binary(max_size=3)
text_edits = st.lists(st.tuples(st.integers(0, 10_000), st.integers(0, 2), pieces), min_size=1, max_size=3)
VALUES = [None, True, False, 0, -1, 1, 2, 0.5, 1e308, 1e-320, 10**400, float("nan"), "", "1", "*", "\ud800", "head"]
values = st.sampled_from([*VALUES, [], {}, [[]], [{}], {"id": []}, "t3", "b"])
tree_edits = st.lists(st.tuples(st.integers(0, 10_000), st.booleans(), values), min_size=1, max_size=3)


def damaged_text(content, edits):
    tokens = re.findall(rb"(?s)[\w.]+|.", content)
    for at, length, piece in edits:
        at = at * 7919 % len(tokens)
        tokens[at : at + length] = [piece]
    return b"".join(tokens)


def damaged_tree(text, edits):
    def places(node):
        for key in node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ():
            yield node, key
            yield from places(node[key])

    tree = json.loads(text)
    for at, remove, value in edits:
        found = list(places(tree))
        node, key = found[at * 7919 % len(found)]
        if remove and isinstance(node, dict):
            del node[key]
        else:
            node[key] = json.loads(json.dumps(value))
    return json.dumps(tree)


def try_to_load(path, overlay=None):
    with suppress(InputError):
        network = load_network(path, overlay=overlay)
        write_network_file(network, out := path.parent / "written.json")
        assert load_network(out).loads == network.loads


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz")


@pytest.mark.parametrize("name", ["feeder.m", "network.json"])
@fuzz
@given(edits=text_edits)
def test_damaged_text(folder, name, edits):
    (folder / name).write_bytes(damaged_text((SAMPLES / name).read_bytes(), edits))
    try_to_load(folder / name)


@pytest.mark.parametrize("switches", [True, False])
@fuzz
@given(edits=tree_edits)
def test_damaged_network(folder, switches, edits):
    data = json.loads((SAMPLES / "network.json").read_bytes())
    (folder / "n.json").write_text(damaged_tree(json.dumps(data if switches else data | {"switches": []}), edits))
    try_to_load(folder / "n.json")


@fuzz
@given(edits=tree_edits)
def test_damaged_overlay(folder, edits):
    (folder / "overlay.json").write_text(damaged_tree((SAMPLES / "overlay.json").read_text(), edits))
    try_to_load(shutil.copyfile(SAMPLES / "feeder.m", folder / "sound.m"), folder / "overlay.json")


@fuzz
@given(name=st.sampled_from(["network", "buses", "sources", "lines", "loads"]), edits=text_edits)
def test_damaged_tables(folder, name, edits):
    path = shutil.copytree(SAMPLES / "tables", folder / "tables", dirs_exist_ok=True) / f"{name}.csv"
    path.write_bytes(damaged_text(path.read_bytes(), edits))
    try_to_load(path.parent)


@pytest.fixture(scope="module")
def workbook(folder):
    write_tables(load_network(SAMPLES / "network.json"), folder / "sound.xlsx")
    with zipfile.ZipFile(folder / "sound.xlsx") as archive:
        return {name: archive.read(name) for name in sorted(archive.namelist())}


@settings(fuzz, max_examples=EXAMPLES // 5)
@given(part=st.integers(0, 100), edits=text_edits)
def test_damaged_workbook(folder, workbook, part, edits):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for number, (name, xml) in enumerate(workbook.items()):
            archive.writestr(name, damaged_text(xml, edits) if number == part % len(workbook) else xml)
    (folder / "book.xlsx").write_bytes(content.getvalue())
    try_to_load(folder / "book.xlsx")


@pytest.fixture(scope="module")
def pandapower_file():
    """With its tables unpacked and cut short, so that most edits fall on a cell."""
    import pandapower
    import pandapower.networks

    saved = json.loads(pandapower.to_json(pandapower.networks.example_simple()))
    kept = ("bus", "line", "trafo", "switch", "ext_grid", "load", "sgen", "gen", "shunt")
    tables = {name: json.loads(saved["_object"][name]["_object"]) for name in kept}
    saved["_object"] = {name: {"_class": "DataFrame", "_object": table} for name, table in tables.items()}
    return json.dumps(saved)


@fuzz
@given(edits=tree_edits)
def test_damaged_pandapower(folder, pandapower_file, edits):
    (folder / "pp.json").write_text(damaged_tree(pandapower_file, edits))
    try_to_load(folder / "pp.json")
