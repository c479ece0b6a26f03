"""What users stored with a release opens whole. The files of `stored-*` were read or written by that release."""

import json
import shutil
import tomllib
from pathlib import Path

import pytest

from restorer.agent.settings import ServeSettings
from restorer.cli.drills import load_drill
from restorer.console.settings import ConsoleProgramSettings
from restorer.errors import InputError
from restorer.formats.load import load_network
from restorer.settings import load_settings
from restorer.wire.gateway.settings import GatewayProgramSettings

TESTS = Path(__file__).parents[1]
STORED = TESTS / "interface" / "stored-0.1.0"
# These need more than a reader to open, so each is tested with its own part.
ELSEWHERE = ["journal-1.sql", "resume-v1.jsonl", "points-1.csv", "scenario-1.json"]


def written(name):
    return json.loads((STORED / name).read_text(encoding="utf-8"))


def lost(stored, read, path=""):
    """Each stored value that `read` lacks, or has otherwise."""
    if isinstance(stored, dict) and isinstance(read, dict):
        return [each for key in stored for each in lost(stored[key], read.get(key, "absent"), f"{path}.{key}")]
    if isinstance(stored, list) and isinstance(read, list) and len(stored) == len(read):
        return [each for n, pair in enumerate(zip(stored, read, strict=True)) for each in lost(*pair, f"{path}[{n}]")]
    return [] if stored == read else [f"{path}: {stored!r} is read as {read!r}"]


def test_the_comparison_sees_a_lost_field_a_lost_row_and_a_changed_value():
    assert len(lost({"a": None, "b": [1, 2], "c": [{"d": 1}]}, {"b": [1], "c": [{"d": 2}], "new": 1})) == 3


@pytest.mark.parametrize("name", ["network.json", "tables", "tables.xlsx"])
def test_a_network_opens_with_every_field(name):
    assert lost(written("network.json"), load_network(STORED / name).model_dump(mode="json")) == []


def test_an_overlay_sets_every_field():
    network = load_network(STORED / "network.json", overlay=STORED / "overlay.json").model_dump(mode="json")
    by_id = {key: {row["id"]: row for row in rows} for key, rows in network.items() if isinstance(rows, list)}
    assert lost(written("overlay.json"), network | by_id | {"format": "restorer-overlay/1"}) == []


def test_a_drill_opens_with_the_files_beside_it():
    drill = load_drill(str(STORED / "drill.json"))
    assert lost(written("drill.json"), drill.scenario.model_dump(mode="json")) == []
    assert drill.network.name == "overlaid"


def test_settings_open_in_each_program():
    read = {}
    for program in (ServeSettings, ConsoleProgramSettings, GatewayProgramSettings):
        text = load_settings(program, STORED / "settings.toml").model_dump_json()
        read |= json.loads(text.replace(f"{STORED}/", ""))
    assert lost(tomllib.loads((STORED / "settings.toml").read_text(encoding="utf-8")), read) == []


def test_settings_may_state_their_version_and_a_later_one_is_refused(tmp_path):
    path = Path(shutil.copy(STORED / "settings.toml", tmp_path))
    text = path.read_text()
    path.write_text(f'format = "restorer-settings/1"\n{text}')
    assert load_settings(ServeSettings, path).agent.mode == "confirm"
    path.write_text(f'format = "restorer-settings/2"\n{text}')
    with pytest.raises(InputError, match="format: this version reads restorer-settings/1"):
        load_settings(ServeSettings, path)


@pytest.mark.parametrize("name", ELSEWHERE)
def test_each_other_format_keeps_its_first_file_and_a_test_that_opens_it(name):
    assert len(list(TESTS.rglob(name))) == 1
    assert [test for test in TESTS.rglob("test_*.py") if test != Path(__file__) and name in test.read_text("utf-8")]
