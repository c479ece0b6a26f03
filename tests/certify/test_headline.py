"""The benchmark's scoring, which decides what the published figures mean. Nothing here looks at a time."""

import json

import pytest

pytest.importorskip("highspy")

from benchmarks.headline.race import race
from benchmarks.headline.suites import folder_suite
from tests.support.grids import grid_data


@pytest.fixture
def suite(tmp_path):
    (tmp_path / "network.json").write_text(json.dumps(grid_data("S1 -B1- a -s- b -/t- c -B2- S2", {"b": 100})))
    (tmp_path / "cases.jsonl").write_text('{"id": "x", "faults": ["a"]}')
    return folder_suite(tmp_path, 1)


def test_a_search_that_reaches_the_front_has_a_speed_up(suite, tmp_path):
    result = race(suite, suite.cases[0], 600, None, tmp_path)
    assert (result.solver, result.front.points) == ("certify", [(1, 100), (2, 0)])
    assert result.same_range.speed_up > 0


def test_a_search_that_misses_a_point_has_none(suite, tmp_path):
    front = [{"operations": 1, "weighted_unserved_kw": 100}, {"operations": 2, "weighted_unserved_kw": -1}]
    (tmp_path / "better.py").write_text(f"print({json.dumps({'front': front, 'proven_up_to': 2, 'seconds': 1e-9})!r})")
    result = race(suite, suite.cases[0], 600, tmp_path / "better.py", tmp_path)
    assert (result.solver, result.same_range.speed_up, result.default.speed_up) == ("better.py", 0, 0)
