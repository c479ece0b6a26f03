"""Drills and storms that are made for a network."""

import json

import pytest
from typer.testing import CliRunner

from restorer.cli.bench import BestPlans
from restorer.cli.drills import generate_drills
from restorer.cli.main import app
from restorer.cli.tables import ready_planner
from restorer.errors import InputError
from restorer.planning.planner import Planner
from simulator.generated import pick_cases
from simulator.storm import storm
from tests.drills.episodes import planner_of
from tests.drills.players import Idle, play
from tests.support.grids import grid, grid_data

LOADS = {"a": 100, "b": 200, "c": 300, "d": 400}
TWO_FEEDERS = "S1 -B1- a -s1- b -s2- c -/t- d -B2- S2"


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def test_the_first_fault_is_the_one_after_which_most_comes_back_over_a_tie():
    planner = Planner(grid(TWO_FEEDERS, LOADS))
    first, *_ = pick_cases(planner.model, planner.sections, BestPlans(planner))
    assert (first.location, first.plan.restored_kw, first.tie.switch) == ("a", 500, "t")


def test_saved_drills_run_from_their_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "grid.json").write_text(json.dumps(grid_data(TWO_FEEDERS, loads=LOADS)))
    assert run("drill", "--network", "grid.json", "--save", "mine").exit_code == 0
    files = sorted((tmp_path / "mine").iterdir())
    assert {"simple-fault", "planned-work", "stuck-switch"} < {file.stem for file in files}
    from_file = run("drill", tmp_path / "mine/simple-fault.json", "--json").stdout
    assert from_file == run("drill", "--network", "grid.json", "simple-fault", "--json").stdout
    assert json.loads(from_file)["share_of_best"] > 0.9


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--network", "tutorial", "cold-load"], "is none of the drills for this network"),
        (["--save", "mine"], "need --network"),
        (["--network", "tutorial", "--all", "--json", "--save", "mine"], "only writes the drills"),
    ],
)
def test_what_makes_no_sense_is_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        run("drill", *arguments)


def test_a_network_with_nothing_to_restore_asks_only_for_safety_and_the_way_back(tmp_path):
    (tmp_path / "grid.json").write_text(json.dumps(grid_data("S1 -B1- a", loads={"a": 100})))
    result = run("drill", "--network", tmp_path / "grid.json", "return-to-normal", "--json")
    assert (result.exit_code, json.loads(result.stdout)["operations"]) == (0, 1)


def test_a_generated_storm_fails_an_idle_agent():
    planner = planner_of("tutorial")
    scenario = storm(planner.sections, seed=1, faults=3, over_s=600)
    assert play(scenario, planner=planner).score.passed
    [failure] = play(scenario, Idle(), planner).score.failures
    assert "of the best saving" in failure


@pytest.mark.long
@pytest.mark.parametrize("network", ["tutorial", "tutorial-evening", "pandapower:mv_oberrhein"])
def test_the_agent_passes_each_generated_drill_and_an_idle_one_fails(network):
    drills = generate_drills(network, None, seed=0)
    planner = ready_planner(drills["simple-fault"].network)
    for name, drill in drills.items():
        assert play(drill.scenario, planner=planner).score.failures == (), name
        assert not play(drill.scenario, Idle(), planner).score.passed, name
