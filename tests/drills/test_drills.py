"""`restorer drill`: the bundled drills, and that drills can fail."""

import itertools
import json
import signal
from xml.etree import ElementTree

import numpy as np
import pytest
from typer.testing import CliRunner

from restorer.cli.bench import Bench
from restorer.cli.drills import load_drill
from restorer.cli.main import app
from restorer.cli.scenarios import bundled
from restorer.wire import messages as m
from restorer.wire import topics as t
from simulator.score import assess
from tests.drills.brute_force import within_limits
from tests.drills.episodes import planner_of
from tests.support.grids import grid_data

DRILLS = list(bundled("drills"))
PREFIX = "restorer/v1/tutorial"


class Idle:
    def connect(self, now):
        return []

    def receive(self, message, now):
        return []

    def advance(self, now):
        return []

    def deadline(self):
        return None


class Reckless(Idle):
    """At the first sign of trouble it closes every remote tie."""

    def __init__(self, network):
        self.topics = t.Topics(network.name)
        self.ties = [switch.id for switch in network.switches if switch.remote and not switch.normally_closed]

    def receive(self, message, now):
        body = self.topics.decode(message).body
        trouble = getattr(body, "state", None) == "fault" or not getattr(body, "available", True)
        ties, self.ties = (self.ties, []) if trouble else ([], self.ties)
        return [
            self.topics.encode(t.COMMAND, m.Command(id=tie, action="close", expires=m.moment(now + 5)), tie)
            for tie in ties
        ]


def score_of(name, agent):
    scenario = load_drill(name).scenario
    return assess(Bench(planner_of(scenario.network), scenario, agent).run(scenario.end_s)).score


def write_drill(tmp_path, **changes):
    drill = json.loads(bundled("drills")["simple-fault"].read_text()) | {"field": {"switch_s": 0.1, "reclose_s": 0.1}}
    drill["events"][0]["at_s"] = 0.1
    (tmp_path / "mine.json").write_text(json.dumps(drill | changes))
    return tmp_path / "mine.json"


def test_every_bundled_drill_passes_and_is_reported(start, tmp_path):
    process = start("drill", "--all", "--json", "--junit", tmp_path / "d.xml", "--html", tmp_path / "d.html")
    assert process.wait(600) == 0
    scores = [json.loads(line) for line in process.stdout.splitlines()]
    assert [(score["name"], score["passed"]) for score in scores] == [(name, True) for name in DRILLS]
    assert len(ElementTree.parse(tmp_path / "d.xml").findall("*/testcase")) == len(DRILLS) >= 12
    assert (tmp_path / "d.html").read_text().count("<svg") == 2 * len(DRILLS)


@pytest.mark.parametrize("name", [name for name in DRILLS if name != "transient-fault"])
def test_an_agent_that_does_nothing_fails(name):
    score = score_of(name, Idle())
    assert not score.passed
    assert not score.violations


@pytest.mark.parametrize("name", DRILLS)
def test_an_agent_that_acts_unsafely_fails(name):
    score = score_of(name, Reckless(load_drill(name).network))
    assert score.violations
    assert not score.passed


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


def test_a_failed_drill_exits_with_1_and_says_why(start, tmp_path):
    process = start("drill", write_drill(tmp_path, expect={"max_operations": 3}))
    assert process.wait() == 1
    assert "4 operations, expected at most 3" in process.stdout


def test_a_storm_is_written_for_a_network_file_and_drilled_from_elsewhere(start, tmp_path):
    assert start("convert", "tutorial", "grid.json", cwd=tmp_path).wait() == 0
    assert start("storm", "grid.json", "storms/1.json", "--faults", 3, "--failures", cwd=tmp_path).wait() == 0
    process = start("drill", tmp_path / "storms/1.json", "--json")
    assert process.wait() == 0
    assert len(json.loads(process.stdout)["faults"]) == 3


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
