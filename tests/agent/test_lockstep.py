"""`restorer serve --lockstep`."""

import json
import subprocess
import sys

import pytest

from restorer.agent.runtime.lockstep import answers
from restorer.agent.settings import AgentSettings
from tests.agent.rig import START, stamp, tutorial
from tests.support.processes import ROOT

TAG = {"id": "1", "by": "ada", "expires": stamp(START + 60), "switch": "T1", "active": True}
TURNS = [
    {"time": START, "messages": [{"topic": "operator/tag", "payload": TAG}]},
    {"time": START + 1, "messages": [{"topic": "fault/1", "payload": {"location": "A2"}}]},
    {"time": START + 2, "restart": True},
    {"time": START + 3, "reset": True},
]
LINES = [json.dumps(turn).encode() for turn in TURNS]


def last_state(answer):
    return [each["payload"] for each in json.loads(answer)["messages"] if each["topic"] == "agent/state"][-1]


@pytest.mark.parametrize("on_disk", [False, True])
def test_a_restart_keeps_what_the_agent_knows_and_a_reset_does_not(on_disk, tmp_path):
    settings = AgentSettings(state_dir=tmp_path if on_disk else None)
    states = [last_state(answer) for answer in answers(tutorial(), settings, LINES)]
    assert [(len(state["tags"]), len(state["incidents"])) for state in states] == [(1, 0), (1, 1), (1, 1), (0, 0)]


@pytest.mark.parametrize("line", [b"", b"[]", b'{"time": "noon"}', b'{"time": NaN}', b'{"time": 1, "messages": [1]}'])
def test_a_bad_line_is_answered_with_its_number(line):
    _, answer = answers(tutorial(), AgentSettings(), [LINES[0], line])
    (message,) = json.loads(answer)["messages"]
    assert message["topic"] == "agent/rejected" and message["payload"]["reason"].startswith("line 2: ")


def test_another_process_gives_the_same_bytes():
    command = [sys.executable, "-m", "restorer", "serve", "tutorial", "--lockstep"]
    done = subprocess.run(command, input=b"\n".join(LINES), capture_output=True, cwd=ROOT, check=True)
    assert done.stdout == b"".join(answers(tutorial(), AgentSettings(), LINES))
