"""`restorer serve` as a real process on a real broker. The field is a few lines that know only the topics."""

import json
import signal
import sqlite3
import threading
import urllib.error
import urllib.request
from datetime import UTC, datetime, timedelta

import pytest

from tests.agent.rig import POSITIONS, steps
from tests.support.brokers import Recorder
from tests.support.grids import grid_data
from tests.support.processes import free_port, wait_until

PREFIX = "restorer/v1/test/"
NETWORK = "S1 -B1- a -s1- b -s2- c -/t- d -B2- S2"
NORMAL = {"B1": "closed", "s1": "closed", "s2": "closed", "t": "open", "B2": "closed"}
RESTORED = {"B1": "closed", "s1": "open", "s2": "open", "t": "closed", "B2": "closed"}
QUICK = {"RESTORER_AGENT__SETTLE_S": "0.1", "RESTORER_LOG__FORMAT": "json"}


class Field(Recorder):
    """Moves a switch for every command, even a repeat. While `paused` it holds back its reports."""

    def __init__(self, broker):
        super().__init__(broker.settings, PREFIX + "#")
        self.positions, self.moves, self.pause_at, self.paused = dict(NORMAL), [], set(), False
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._answer, daemon=True)
        self._thread.start()

    def send(self, topic, payload, retain=False):
        self.publish(PREFIX + topic, payload, retain)

    def expect(self, topic, where=None, since=0):
        return self.wait_for(PREFIX + topic, where, since).data

    def fault(self):
        self.positions["B1"] = "open"
        self.send("switch/B1/status", {"position": "open", "lockout": True})
        self.send("fault/f1", {"location": "b"})

    def scan(self):
        for switch in NORMAL:
            self.send(f"switch/{switch}/status", {"position": self.positions[switch]})

    def ask(self, action, **fields):
        id, expires = str(len(self.messages)), (datetime.now(UTC) + timedelta(seconds=200)).isoformat()
        self.send(f"operator/{action}", {"id": id, "by": "ada", "expires": expires, **fields})
        return self.expect("agent/answer", lambda answer: answer["id"] == id)

    def wait_restored(self, since=0):
        return self.expect("agent/state", lambda s: [i["phase"] for i in s["incidents"]] == ["restored"], since)

    def close(self):
        self._stopping.set()
        self._thread.join()
        super().close()

    def _answer(self):
        seen = 0
        while not self._stopping.wait(0.01):
            for message in self.messages[seen:]:
                seen += 1
                if message.topic.endswith("/command"):
                    switch = message.topic.split("/")[-2]
                    self.positions[switch] = POSITIONS[message.data["action"]]
                    self.paused = len(self.moves) in self.pause_at
                    self.moves.append(switch)
                if message.topic.endswith(("/command", "/resync")) and not self.paused:
                    self.scan()


@pytest.fixture
def field(request):
    field = Field(request.getfixturevalue("broker" if "broker" in request.fixturenames else "mosquitto"))
    yield field
    field.close()


@pytest.fixture
def serve(start, field, tmp_path):
    """Starts an agent, and returns once it is ready and has heard the field."""
    (tmp_path / "network.json").write_text(json.dumps(grid_data(NETWORK, dict.fromkeys("abcd", 100))))

    def serve(broker, *flags, env=None):
        since, known = len(field.messages), {message.data["agent"] for message in field.heard(PREFIX + "agent/status")}
        agent = start("serve", tmp_path / "network.json", "--broker", broker.url, *flags, env=QUICK | (env or {}))
        status = field.expect("agent/status", lambda s: s["state"] == "ready" and s["agent"] not in known, since)
        agent.name = status["agent"]
        if not field.paused and not status["standby"]:
            field.expect("agent/status", lambda s: s["agent"] == agent.name and "field_heard" in s, since)
        return agent

    return serve


def get(port, path):
    try:
        with urllib.request.urlopen(f"http://127.0.0.1:{port}{path}", timeout=60) as answer:
            return answer.status, answer.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


def test_a_fault_is_answered_with_plans_before_and_after_a_broker_restart(broker, field, serve, record):
    port = free_port()
    agent = serve(broker, env={"RESTORER_AGENT__MONITOR": f"127.0.0.1:{port}"})
    field.send("fault/f1", "not json")
    assert "Invalid JSON" in field.expect("agent/rejected")["reason"]
    field.fault()
    plans = field.expect("plans/+", lambda plans: plans["final"] and plans["certain"])
    assert sorted(steps(plans["plans"][0])) == ["close B1", "close t", "open s1", "open s2"]
    assert get(port, "/readyz") == get(port, "/healthz") == (200, "ok\n")
    wait_until(lambda: "restorer_incidents 1.0" in get(port, "/metrics")[1])
    assert "restorer_rejected_total 1.0" in get(port, "/metrics")[1]

    broker.stop()
    wait_until(lambda: get(port, "/readyz") == (503, "no link to the broker\n"))
    broker.start()
    late = record(broker)
    assert late.wait_for(PREFIX + "plans/+").data["incident"] == plans["incident"]
    late.publish(PREFIX + "switch/t/tag", {"active": True})
    late.wait_for(PREFIX + "plans/+", lambda plans: plans["final"] and plans["plans"][0]["operations"] == 3)
    assert record(broker).wait_for(PREFIX + "plans/+").retain and field.moves == []

    assert agent.stop(signal.SIGTERM if broker.__class__.__name__ == "Mosquitto" else signal.SIGINT) == 0
    late.wait_for(PREFIX + "agent/status", lambda status: status["state"] == "offline")
    lines = [json.loads(line) for line in agent.stderr.splitlines()]
    assert any(line.get("incident") == plans["incident"] for line in lines)


@pytest.mark.long
def test_killed_at_each_step_of_a_plan_the_agent_goes_on_and_no_switch_moves_twice(
    mosquitto, field, serve, start, tmp_path
):
    flags = ("--mode", "confirm", "--state-dir", tmp_path / "state")
    agent = serve(mosquitto, *flags)
    assert field.ask("tag", switch="B2", active=True, reason="test")["accepted"]
    field.pause_at = {0, 1, 2, 3}
    field.fault()
    plans = field.expect("plans/+", lambda plans: plans["final"] and plans["certain"])
    approval = {"incident": plans["incident"], "revision": plans["revision"], "plan": plans["plans"][0]["id"]}
    assert field.ask("approve", **approval)["accepted"]
    for step in range(4):
        wait_until(lambda step=step: len(field.moves) > step, f"step {step}")
        since = len(field.messages)
        agent.kill()
        field.expect("agent/status", lambda status: status["state"] == "offline", since)
        agent = serve(mosquitto, *flags)
        assert field.expect("plans/+", since=since)["incident"] == plans["incident"]
        field.paused = False
        field.scan()
    state = field.wait_restored()
    assert field.positions == RESTORED and len(field.moves) == 4
    assert state["tags"] == {"B2": "test"} and state["switches"] == {"s1": "open", "s2": "open", "t": "closed"}

    replay = start("replay", tmp_path / "state", "--network", tmp_path / "network.json", "--json")
    report = start("report", tmp_path / "state", "last", "--json")
    assert replay.wait() == 0 and json.loads(replay.stdout)["decisions"] == 6
    assert report.wait() == 0 and json.loads(report.stdout)["commands"] == 4


@pytest.mark.long
def test_a_broker_restart_in_mid_plan_loses_nothing(mosquitto, field, serve):
    serve(mosquitto, "--mode", "auto")
    field.pause_at = {1}
    field.fault()
    wait_until(lambda: len(field.moves) == 2)
    since = len(field.messages)
    mosquitto.restart()
    field.expect("plans/+", since=since)
    field.paused = False
    field.scan()
    field.wait_restored()
    assert field.positions == RESTORED and len(field.moves) == 4


@pytest.mark.long
def test_of_two_agents_one_commands_and_the_other_takes_over(mosquitto, field, serve):
    short = {"RESTORER_AGENT__COMMAND_EXPIRY_S": "1", "RESTORER_AGENT__COMMAND_TIMEOUT_S": "3"}
    first = serve(mosquitto, "--mode", "auto")
    field.expect("agent/lease", lambda claim: claim["holding"])
    second = serve(mosquitto, "--mode", "auto", env=short)
    field.expect("agent/status", lambda status: status["agent"] == second.name and status["standby"])
    field.scan()
    field.fault()
    old = field.wait_restored()["incidents"][0]["id"]
    assert field.positions == RESTORED and len(field.moves) == 4
    assert {message.data["agent"] for message in field.heard(PREFIX + "agent/state")} == {first.name}

    since = len(field.messages)
    first.kill()
    state = field.wait_restored(since)
    assert state["agent"] == second.name and len(field.moves) == 4
    if state["incidents"][0]["id"] != old:
        field.expect(f"plans/{old}", lambda plans: not plans, since)


def test_while_the_journal_cannot_be_written_nothing_is_commanded_and_the_agent_says_so(
    mosquitto, field, serve, tmp_path
):
    serve(mosquitto, "--mode", "auto", "--state-dir", tmp_path / "state")
    field.expect("agent/lease", lambda claim: claim["holding"])
    other = sqlite3.connect(tmp_path / "state" / "journal.sqlite", timeout=60, isolation_level=None)
    other.execute("BEGIN IMMEDIATE")
    field.fault()
    field.expect("agent/status", lambda status: "cannot write the journal" in status.get("problem", ""))
    field.expect("agent/state", lambda state: any("cannot write" in each["reason"] for each in state["incidents"]))
    assert field.heard(PREFIX + "plans/+") and field.moves == []
    other.close()
    field.wait_restored()
    assert field.positions == RESTORED and len(field.moves) == 4


@pytest.mark.long
def test_a_changed_network_is_loaded_or_refused_and_a_flood_crowds_out_no_fault(mosquitto, field, serve, tmp_path):
    agent = serve(mosquitto)
    field.send("switch/B2/tag", {"active": True})
    for _ in range(5000):
        field._client.publish(PREFIX + "switch/B2/measurement", '{"p_kw": 100}')
    field.fault()
    plans = field.expect("plans/+", lambda plans: plans["final"] and plans["certain"])
    assert plans["plans"][0]["unserved_kw"] == 0 and plans["situation"]["load_scale"]["d"] == pytest.approx(1, abs=0.01)

    loads = dict.fromkeys("abcd", 100)
    (tmp_path / "network.json").write_text(json.dumps(grid_data(NETWORK.replace("B2", "B9"), loads)))
    agent.popen.send_signal(signal.SIGHUP)
    agent.wait_for_output("'B2': is tagged, but is not in the network")
    (tmp_path / "network.json").write_text(json.dumps(grid_data(NETWORK, loads, change={"t.line": {"max_a": 1}})))
    agent.popen.send_signal(signal.SIGHUP)
    again = field.expect("plans/+", lambda plans: plans["final"] and plans["plans"][0]["unserved_kw"] == 100)
    assert again["incident"] == plans["incident"] and again["situation"]["locked"] == ["B2"]


def test_a_retained_untagging_does_not_remove_a_newer_tag_after_a_restart(mosquitto, field, serve, tmp_path):
    field.send("switch/t/tag", {"active": False}, retain=True)
    flags = ("--state-dir", tmp_path / "state")
    agent = serve(mosquitto, *flags)
    field.send("switch/t/tag", {"active": True, "reason": "crew"})
    field.expect("agent/state", lambda state: state["tags"] == {"t": "crew"})
    agent.kill()
    serve(mosquitto, *flags)
    field.fault()
    assert field.expect("plans/+", lambda plans: plans["final"])["situation"]["locked"] == ["t"]


def test_a_tag_is_accepted_only_if_it_will_survive_a_crash(mosquitto, field, serve, tmp_path):
    flags = ("--state-dir", tmp_path / "state")
    agent = serve(mosquitto, *flags)
    assert field.ask("tag", switch="s1", active=True, reason="stored")["accepted"]
    other = sqlite3.connect(tmp_path / "state" / "journal.sqlite", timeout=60, isolation_level=None)
    other.execute("BEGIN IMMEDIATE")
    answer = field.ask("tag", switch="t", active=True)
    assert not answer["accepted"] and "a restart would lose it" in answer["reason"]
    field.expect("agent/state", lambda state: "t" in state["tags"])
    agent.kill()
    other.close()
    name = serve(mosquitto, *flags).name
    assert field.expect("agent/state", lambda state: state["agent"] == name)["tags"] == {"s1": "stored"}


def test_holds_on_sections_outlive_a_reload_that_divides_them_anew(mosquitto, field, serve, tmp_path):
    agent = serve(mosquitto)
    assert field.ask("worksite", location="c", active=True, reason="crew")["accepted"]
    field.fault()
    before = field.expect("plans/+", lambda plans: plans["final"] and plans["certain"])
    divided = NETWORK.replace("-s2- c", "-s2- e -s3- c")
    (tmp_path / "network.json").write_text(json.dumps(grid_data(divided, dict.fromkeys("abcde", 100))))
    since = len(field.messages)
    agent.popen.send_signal(signal.SIGHUP)
    agent.wait_for_output("the network has been loaded again")
    after = field.expect("plans/+", lambda plans: plans["final"] and plans["revision"] > before["revision"], since)
    assert after["faults"] == before["faults"] and not any("close t" in steps(plan) for plan in after["plans"])
    assert field.expect("agent/state", since=since)["work_sites"] == {"c": "crew"}
