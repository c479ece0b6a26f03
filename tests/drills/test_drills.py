"""`restorer drill`: the bundled drills, and that drills can fail."""

import itertools
import json
import signal
from xml.etree import ElementTree

import numpy as np
import pytest
from typer.testing import CliRunner

from restorer.agent.inline import InlineAgent
from restorer.cli.bench import Bench
from restorer.cli.drills import at_any_hour, load_drill
from restorer.cli.main import app
from restorer.cli.scenarios import bundled
from restorer.cli.training import training_settings, with_profiles_moved
from restorer.errors import InputError
from restorer.network.profiles import Profiles
from restorer.wire import topics as t
from simulator.scenario import ControlRoom
from simulator.score import assess
from tests.drills.brute_force import within_limits
from tests.drills.episodes import planner_of
from tests.drills.players import DRILLS, Reckless, auto, best_needs_a_crew, idle, trainee
from tests.support.grids import grid_data

PREFIX = "restorer/v1/tutorial"
QUICK = ("chain-of-transfers", "lost-substation", "planned-work")


def each_drill(*, quick=QUICK, but=()):
    names = [name for name in DRILLS if name not in but]
    marked = [pytest.param(name, marks=() if name in quick else pytest.mark.long) for name in names]
    return pytest.mark.parametrize("name", marked)


def write_drill(tmp_path, **changes):
    drill = json.loads(bundled("drills")["simple-fault"].read_text()) | {"field": {"switch_s": 0.1, "reclose_s": 0.1}}
    drill["events"][0]["at_s"] = 0.1
    (tmp_path / "mine.json").write_text(json.dumps(drill | changes))
    return tmp_path / "mine.json"


@pytest.mark.long
def test_every_bundled_drill_passes_and_is_reported(start, tmp_path):
    process = start("drill", "--all", "--json", "--junit", tmp_path / "d.xml", "--html", tmp_path / "d.html")
    assert process.wait(600) == 0
    scores = [json.loads(line) for line in process.stdout.splitlines()]
    assert [(score["name"], score["passed"]) for score in scores] == [(name, True) for name in DRILLS]
    assert len(ElementTree.parse(tmp_path / "d.xml").findall("*/testcase")) == len(DRILLS) >= 12
    assert (tmp_path / "d.html").read_text().count("<svg") == 2 * len(DRILLS)


@each_drill(but=["transient-fault"])
def test_an_agent_that_does_nothing_scores_nothing_and_fails(name):
    score = idle(name).score
    assert score.share_of_best < 0.05
    assert score.with_best_plans.customer_minutes < score.without_restoration.customer_minutes
    assert not score.passed
    assert not score.violations


@each_drill()
def test_auto_comes_near_the_best_plans_unless_they_need_a_crew(name):
    outcome = auto(name)
    assert best_needs_a_crew(outcome) == (name in ("crew", "lost-substation"))
    assert outcome.score.share_of_best > (0.7 if best_needs_a_crew(outcome) else 0.9)


@each_drill(quick=(*QUICK, "evening-peak", "late-repair", "crew", "return-to-normal"))
def test_a_trainee_who_approves_the_recommended_plan_in_time_passes(name):
    assert trainee(name).score.failures == ()


@each_drill()
def test_an_agent_that_acts_unsafely_fails(name):
    scenario = DRILLS[name]
    planner = planner_of(scenario.network)
    score = assess(Bench(planner, scenario, Reckless(planner.network)).run(scenario.end_s)).score
    assert score.violations
    assert not score.passed


def test_the_plan_that_needs_no_crew_is_recommended_where_rank_1_needs_one():
    scenario = DRILLS["chain-of-transfers"]
    scenario = scenario.model_copy(update={"control": ControlRoom(mode="confirm")})
    [plans] = Bench(planner_of("tutorial"), scenario).run(60).watch.plans.values()
    [recommended] = [plan for plan in plans.plans if plan.id == plans.recommended]
    assert not plans.plans[0].all_remote
    assert (recommended.all_remote, recommended.unserved_kw) == (True, 0)


@pytest.mark.parametrize(("topic", "fields"), [(t.SET_MODE, {}), (t.SET_FEEDER_MODE, {"feeder": "CB-A"})])
def test_a_trainee_cannot_hand_the_drill_to_auto(topic, fields):
    scenario, planner = DRILLS["simple-fault"], planner_of("tutorial")
    bench = Bench(planner, scenario, InlineAgent(planner, training_settings(scenario)))
    bench.field.operator.ask(topic, mode="auto", **fields)
    field = bench.run(120)
    snapshot = field.watch.snapshot
    assert (snapshot.mode, snapshot.mode_locked, snapshot.feeder_modes) == ("confirm", True, {})
    assert (len(snapshot.incidents), field.history.operated) == (1, [])


def test_the_debrief_gives_the_cost_of_a_slow_approval(tmp_path):
    """A1, A2 and A4 can all come back, and each of their customers waits ten minutes longer."""
    drill = write_drill(tmp_path, control={"mode": "confirm", "approves_after_s": 600})
    waiting = [load for load in planner_of("tutorial").network.loads if load.bus in ("A1", "A2", "A4")]
    score = json.loads(run("drill", drill, "--json").stdout)
    dearest = max(score["delays"], key=lambda delay: delay["customer_minutes"])
    assert "approval" in dearest["reason"]
    assert dearest["customer_minutes"] == pytest.approx(10 * sum(load.customers for load in waiting), rel=0.01)
    lost_more = score["losses"]["customer_minutes"] - score["with_best_plans"]["customer_minutes"]
    assert sum(delay["customer_minutes"] for delay in score["delays"]) == pytest.approx(lost_more, abs=0.5)
    printed = run("drill", drill, "--debrief").stdout
    assert printed.count("a command closes T1") == 2
    assert "SAIDI" in printed


def switching_s(name):
    return [entry.at_s for entry in trainee(name).field.history.entries if entry.kind == "switching"]


def test_the_first_plan_holds_through_the_evening_peak():
    assert max(switching_s("evening-peak")) < 120


def test_a_late_repair_moves_load_again_before_the_peak():
    late_s, peak_s = 2400, 75 * 60
    times = switching_s("late-repair")
    assert len([at_s for at_s in times if at_s < late_s]) == 4  # the one tie that will not carry the peak
    assert any(late_s < at_s < peak_s for at_s in times)


@pytest.mark.parametrize("speed", [1, 7.5])
def test_a_trainees_agent_sees_the_load_of_the_drills_own_day(speed):
    network = planner_of("tutorial-evening").network
    own = Profiles(network)
    start_s, now_s = own.instant(DRILLS["evening-peak"].start), 1_800_000_123.0
    moved = Profiles(with_profiles_moved(network, start_s, now_s, speed))
    for after_s in (0, 14 * 60, 16 * 60, 74 * 60, 76 * 60, 30 * 3600):
        assert moved.at(now_s + after_s / speed).load_p.tolist() == own.at(start_s + after_s).load_p.tolist()


def test_a_drill_with_a_time_of_day_is_not_played_against_a_running_agent(capsys, mosquitto):
    drills = [load_drill("evening-peak"), load_drill("crew")]
    assert at_any_hour(drills) == drills[1:]
    assert "evening-peak is left out" in capsys.readouterr().err
    with pytest.raises(InputError, match="keeps its own time of day"):
        run("drill", "evening-peak", "--broker", mosquitto.url)


def test_a_capacitor_restores_what_no_switching_can():
    planner = planner_of("tutorial-rural")
    sections, index = planner.sections, planner.network.switch_index
    free = [i for name, i in index.items() if name not in ("S-A3", "S-A4", "T3", "T1")]
    closed = np.zeros(len(index), np.bool_)
    closed[index["T1"]] = True  # the only way to A4 with A3 cut out
    for positions in itertools.product((False, True), repeat=len(free)):
        closed[free] = positions
        live = sections.supply(closed) >= 0
        if live.sum() == len(sections) - 1 == closed.sum() + 2:
            assert not within_limits(sections, planner.model, closed)
    scenario = load_drill("voltage-support").scenario
    field = Bench(planner, scenario).run(scenario.end_s)
    assert assess(field).score.losses.unserved_kw == 0
    assert "shunt:CAP-C3" in field.history.operated


def test_a_failed_drill_exits_with_1_and_says_why(tmp_path):
    result = run("drill", write_drill(tmp_path, expect={"max_operations": 3}))
    assert result.exit_code == 1
    assert "4 operations, expected at most 3" in result.stdout


@pytest.mark.long
def test_a_storm_is_written_for_a_network_file_and_drilled_from_elsewhere(start, tmp_path):
    assert start("convert", "tutorial", "grid.json", cwd=tmp_path).wait() == 0
    assert start("storm", "grid.json", "storms/1.json", "--faults", 3, "--failures", cwd=tmp_path).wait() == 0
    process = start("drill", tmp_path / "storms/1.json", "--json")
    assert process.wait() == 0
    assert len(json.loads(process.stdout)["faults"]) == 3


@pytest.mark.long
def test_a_running_test_system_is_drilled_twice_and_left_as_it_was(mosquitto, record, start, tmp_path):
    watcher = record(mosquitto, f"{PREFIX}/agent/state")
    start("serve", "tutorial", "--broker", mosquitto.url, env={"RESTORER_AGENT__TEST_SYSTEM": "true"})
    watcher.wait_for("#")
    drill = write_drill(tmp_path)
    process = start("drill", drill, drill, "--broker", mosquitto.url, "--json")
    assert process.wait() == 0
    assert [json.loads(line)["operations"] for line in process.stdout.splitlines()] == [4, 4]
    state = record(mosquitto).wait_for(f"{PREFIX}/agent/state", lambda state: state["mode"] == "advisory").data
    assert (state["incidents"], state["switches"]) == ([], {})


def test_any_other_agent_is_refused_before_a_word_is_sent(mosquitto, record, start):
    watcher = record(mosquitto)
    start("serve", "tutorial", "--broker", mosquitto.url)
    watcher.wait_for(f"{PREFIX}/agent/status")
    process = start("drill", "simple-fault", "--broker", mosquitto.url)
    assert process.wait() == 2
    assert "not marked as a test system" in process.stderr
    assert {message.topic.split("/")[3] for message in watcher.messages} == {"agent"}


def test_training_waits_for_a_person_and_is_scored_when_stopped(start, tmp_path):
    process = start("drill", write_drill(tmp_path), "--train", "--json")
    process.wait_for_output("The drill has started")
    assert "http://127.0.0.1:" in process.stderr
    assert process.stop(signal.SIGINT) == 1
    score = json.loads(process.stdout)
    assert (score["operations"], score["losses"]["unserved_kw"]) == (0, 1500)


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def test_the_table_does_not_hide_a_fault_that_was_never_dealt_with(tmp_path):
    too_late = {"at_s": 599.5, "do": "fault", "location": "C1"}
    events = [{"at_s": 1, "do": "fault", "location": "A2"}, too_late]
    assert run("drill", write_drill(tmp_path, duration_s=600, events=events)).stdout.count("(1 never)") == 2


def test_an_event_that_never_happened_is_named(tmp_path):
    fault = {"at_s": 1, "do": "fault", "location": "A2"}
    printed = run("drill", write_drill(tmp_path, events=[fault | {"after_commands": 99}, fault])).stderr
    assert "events[1] never happened" in printed
    assert "events[2]" not in printed


@pytest.mark.parametrize("out", ["storm.json", "elsewhere/storm.json"])
@pytest.mark.parametrize(("network", "switch"), [("tutorial", "CB-A"), ("./tutorial", "mine")])
def test_a_storm_keeps_its_network_beside_a_folder_of_a_feeders_name(tmp_path, monkeypatch, network, switch, out):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "grid.json").write_text(json.dumps(grid_data("S1 -mine- a", loads={"a": 100})))
    run("convert", "grid.json", "tutorial/")
    assert (tmp_path / "tutorial/buses.csv").exists()
    run("storm", network, out, "--faults", 1)
    assert switch in load_drill(str(tmp_path / out)).network.switch_index
    assert switch in load_drill(out).network.switch_index
