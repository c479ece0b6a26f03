import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.grids import grid_data

ROOT = Path(__file__).parents[2]


def restorer(*words):
    return subprocess.run([sys.executable, "-m", "restorer", *words], capture_output=True, text=True, check=False)


@pytest.fixture
def network(tmp_path):
    path = tmp_path / "network.json"
    data = grid_data("S1 -B1- a -s1- [b]ø -s2- c -s3- d -/t- e -B2- S2", {"a": 100, "[b]ø": 200, "c": 300, "d": 400})
    path.write_text(json.dumps(data))
    return str(path)


def test_plan_takes_several_ids_after_one_flag(network):
    run = restorer("plan", network, "--fault", "a", "[b]ø", "--open", "B1", "--lock", "s2", "--json")
    plan_set = json.loads(run.stdout)
    assert plan_set["faults"] == ["a", "[b]ø"]
    assert [plan["unserved_kw"] for plan in plan_set["plans"]] == [300, 700]


def test_plan_prints_ids_as_text(network):
    assert "Fault at [b]ø (B1 tripped)" in restorer("plan", network, "--fault", "[b]ø").stdout


@pytest.mark.parametrize(("words", "cause"), [("--fault zz", "'zz'"), ("--fault a --budget-ms 0", "budget_ms")])
def test_bad_input_exits_with_2_and_its_cause(network, words, cause):
    run = restorer("plan", network, *words.split())
    assert (run.returncode, run.stdout) == (2, "")
    assert cause in run.stderr
    assert "Traceback" not in run.stderr


def test_reconfigure_moves_the_open_point_to_the_middle(network):
    # The lines are alike, so losses go as the sum of the squared flows in MW: 1.02 with s3 open, 1.2 with s2.
    assert json.loads(restorer("reconfigure", network, "--max-iterations", "20", "--json").stdout)["open"] == ["s3"]


def test_help_loads_nothing_heavy():
    code = "import sys, restorer.cli.main; print({'numba', 'numpy', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
