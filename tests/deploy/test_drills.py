"""Whole drills between real processes: over TLS with the access list, and through each field protocol."""

import json
import re

import pytest

from tests.deploy.site import Site
from tests.gateway.cable import Cable
from tests.support.processes import free_port, wait_until

PREFIX = "restorer/v1/tutorial/"


def write_drill(folder, **fault):
    """A fault in the middle of a feeder: two switches isolate it, and the breaker and a tie restore the rest."""
    drill = {
        "format": "restorer-scenario/1",
        "name": "rig",
        "network": "tutorial",
        "duration_s": 3600,
        "field": {"switch_s": 0.1, "reclose_s": 0.3},
        "events": [{"at_s": 2, "do": "fault", "location": "A3", **fault}],
        "expect": {"max_unserved_kw": 0, "max_operations": 4, "served": ["A1", "A2", "A4"]},
    }
    (folder / "drill.json").write_text(json.dumps(drill))
    return folder / "drill.json"


def is_ready(status):
    return status["state"] == "ready"


def test_a_drill_passes_over_tls_and_no_secret_is_logged(tmp_path, start, record):
    with Site(tmp_path, "--test-system") as site:
        watcher = record(site.login("console"))
        loud = {"RESTORER_LOG__LEVEL": "debug", "RESTORER_LOG__FORMAT": "json"}
        agent = start("serve", "tutorial", "--config", site.file("agent"), "--state-dir", tmp_path / "state", env=loud)
        watcher.wait_for(f"{PREFIX}agent/status", is_ready)
        drill = start("drill", write_drill(tmp_path), "--config", site.file("simulator"), "--json", env=loud)
        assert drill.wait() == 0
        assert json.loads(drill.stdout).items() >= {"passed": True, "operations": 4}.items()
        assert agent.stop() == 0
        watcher.wait_for(f"{PREFIX}agent/status", lambda status: status["state"] == "offline")
    incident = watcher.heard(f"{PREFIX}plans/+")[0].data["incident"]
    assert incident in {json.loads(line).get("incident") for line in agent.stderr.splitlines()}
    written = b"".join(path.read_bytes() for path in [*tmp_path.glob("process-*/*"), *tmp_path.glob("state/*")])
    assert not [path for path in tmp_path.glob("*/password") if path.read_bytes().strip() in written]


def test_a_wrong_password_ends_the_agent_with_its_cause(tmp_path, start):
    with Site(tmp_path) as site:
        (tmp_path / "agent/password").write_text("hunter2")
        agent = start("serve", "tutorial", "--config", site.file("agent"))
        assert agent.wait() == 2
    assert "refuses the log-in" in agent.stderr.splitlines()[-1]
    assert "hunter2" not in agent.stderr
    assert "Traceback" not in agent.stderr


@pytest.mark.parametrize("protocol", ["dnp3", "iec104"])
def test_a_drill_passes_through_a_gateway_with_the_link_cut_in_mid_plan(tmp_path, start, record, protocol):
    """The simulator's log-in loses its right to report, so whatever the agent learns has come through the gateway."""
    site, port = Site(tmp_path, "--test-system"), free_port()
    acl = tmp_path / "broker/acl"
    denied = ["fault/+", "switch/#", "source/#", "device/#"]
    acl.write_text(acl.read_text() + "".join(f"topic deny {PREFIX}{topic}\n" for topic in denied))
    with site, Cable(port) as cable:
        watcher, points = record(site.login("agent")), tmp_path / "points.csv"
        start("serve", "tutorial", "--config", site.file("agent"))
        watcher.wait_for(f"{PREFIX}agent/status", is_ready)
        scenario, rig = (
            write_drill(tmp_path, located_after_s=None),
            [f"--{protocol}", f"127.0.0.1:{port}", "--points", points],
        )
        drill = start("drill", scenario, "--config", site.file("simulator"), "--json", *rig)
        listed = wait_until(lambda: points.exists() and points.read_text(), "the point list")
        points.write_text(listed.replace(f"127.0.0.1:{port}", cable.address))
        start("gateway", "tutorial", points, "--config", site.file("field"))

        moved = watcher.wait_for(f"{PREFIX}switch/+/answer").topic.replace("/answer", "/status")
        cable.cut()
        since = len(watcher.messages)
        watcher.wait_for(moved, lambda status: status["position"] == "unknown", since)
        cable.mend()

        drill.wait_for_output('"passed"')
    assert json.loads(drill.stdout).items() >= {"passed": True, "operations": 4}.items()
    assert sum(answer.data["accepted"] for answer in watcher.heard(f"{PREFIX}switch/+/answer")) >= 4
    moves = re.findall(r"a command (?:open|close)s (.*)", drill.stderr)
    assert sorted(moves) == ["CB-A", "S-A3", "S-A4", "T1"]


@pytest.mark.long
def test_the_positions_of_a_killed_gateway_become_unknown(tmp_path, start, record):
    with Site(tmp_path, "--test-system") as site:
        watcher, points = record(site.login("console")), tmp_path / "points.csv"
        start("serve", "tutorial", "--config", site.file("agent"), "--mode", "confirm")
        rig = ["--keep-running", "--dnp3", f"127.0.0.1:{free_port()}", "--points", points]
        start("simulate", "tutorial", write_drill(tmp_path), "--config", site.file("simulator"), *rig)
        wait_until(lambda: points.exists() and points.read_text(), "the point list")
        gateway = start("gateway", "tutorial", points, "--config", site.file("field"))
        watcher.wait_for(f"{PREFIX}agent/state", lambda state: state["switches"].get("CB-A") == "open")
        since = len(watcher.messages)
        gateway.popen.kill()
        watcher.wait_for(f"{PREFIX}agent/state", lambda state: state["switches"].get("CB-A") == "unknown", since)
