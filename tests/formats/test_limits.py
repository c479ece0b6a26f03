"""Each broken or outsize file exits with 2 and its cause, in a process with little memory and processor time."""

import json
import resource
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from restorer.formats.load import load_network
from restorer.formats.tables.network import write_tables
from restorer.input_limits import MAX_ELEMENTS, MAX_FILE_MB, MAX_VALUES

SAMPLES = Path(__file__).parent / "samples"
NETWORK = json.loads((SAMPLES / "network.json").read_bytes())
CASE = (SAMPLES / "feeder.m").read_text()
MEMORY_BYTES, PROCESSOR_S = 1 << 30, 30


def text(make):
    return lambda path: path.write_text(make())


def huge(path):
    with path.open("wb") as file:
        file.truncate(MAX_FILE_MB * 10**7)


def buses_table(make):
    def write(path):
        write_tables(load_network(SAMPLES / "network.json"), path)
        (path / "buses.csv").write_text("id,kv\n" + make())

    return write


def workbook(old, new, repeats=1):
    def write(path):
        write_tables(load_network(SAMPLES / "network.json"), path)
        with zipfile.ZipFile(path) as archive:
            parts = {name: archive.read(name) for name in archive.namelist()}
        sheet = "xl/worksheets/sheet2.xml"
        parts[sheet] = parts[sheet].replace(old, new * repeats + old, 1)
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for name, content in parts.items():
                archive.writestr(name, content)

    return write


FILES = {
    "missing.json": (lambda path: None, "no such file"),
    "huge.json": (huge, "larger than the limit"),
    "endless.json": (lambda path: path.symlink_to("/dev/zero"), "larger than the limit"),
    "binary.json": (lambda path: path.write_bytes(bytes(range(128)) + bytes(500)), "not a text file"),
    "cut.json": (text(lambda: json.dumps(NETWORK)[:200]), "not valid JSON"),
    "deep.json": (text(lambda: "[" * 100_000), "nested deeper"),
    "quotes.json": (text(lambda: '"' + '\\"' * 2_000_000), "not valid JSON"),
    "values.json": (text(lambda: "[" + "[]," * 5 * MAX_VALUES + "0]"), "values"),
    "elements.json": (text(lambda: json.dumps(NETWORK | {"buses": [{}] * MAX_ELEMENTS})), "elements"),
    "faults.json": (text(lambda: json.dumps(NETWORK | {"lines": [{}] * (MAX_ELEMENTS - 10)})), "id: is missing"),
    "keys.json": (text(lambda: json.dumps(NETWORK | dict.fromkeys(range(MAX_ELEMENTS)))), "keys"),
    "deep.m": (text(lambda: CASE + "x = " + "(" * 100_000), "nested deeper"),
    "range.m": (text(lambda: CASE + "x = 1:1e12;"), "limit"),
    "doubling.m": (text(lambda: CASE + "x = 1;" + "x = [x x; ];" * 60), "limit"),
    "square.m": (text(lambda: CASE + "k = (1:100000) * 0 + 1; x = mpc.bus(k, k);"), "limit"),
    "long": (buses_table(lambda: "a,1\n" * (MAX_ELEMENTS + 1)), "rows"),
    "wide": (buses_table(lambda: "," * 10 * MAX_VALUES), "cells"),
    "field": (buses_table(lambda: '"' + "a" * 1_000_000), "not valid CSV"),
    "plain.xlsx": (text(lambda: "id,kv"), "not a readable .xlsx"),
    "bomb.xlsx": (workbook(b"</sheetData>", b" ", MAX_FILE_MB * 10**6), "unpacks to more"),
    "tags.xlsx": (workbook(b"</row>", b"<c/>", MAX_VALUES), "limit"),
    "entities.xlsx": (workbook(b"<worksheet", b'<!DOCTYPE a [<!ENTITY b "c">]>'), "XML entities"),
    "far.xlsx": (workbook(b"</sheetData>", b'<row r="999999999"><c r="A999999999"><v>1</v></c></row>'), "limit"),
}


def cap():
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_BYTES, MEMORY_BYTES))
    resource.setrlimit(resource.RLIMIT_CPU, (PROCESSOR_S, PROCESSOR_S))


@pytest.mark.parametrize("name", FILES)
def test_refused_under_a_cap(tmp_path, name):
    write, cause = FILES[name]
    write(path := tmp_path / name)
    command = [sys.executable, "-m", "restorer", "convert", str(path), str(tmp_path / "out.json")]
    done = subprocess.run(command, capture_output=True, text=True, preexec_fn=cap, timeout=600)
    assert done.returncode == 2, done.stderr[-2000:]
    assert name in done.stderr
    assert cause in done.stderr.replace(name, "")
    assert "Traceback" not in done.stderr
    assert done.stderr.count("\n") < 1100
