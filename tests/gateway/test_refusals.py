"""What the agent makes of the gateway's refusals."""

import pytest

from tests.agent.rig import Rig


@pytest.mark.parametrize("temporary", [True, False])
def test_only_a_temporary_refusal_brings_the_command_again(temporary):
    rig = Rig("auto")
    rig.fault("A4", "CB-A")
    rig.wait(2)
    [first] = rig.on("switch/S-A4/command")
    rig.send("switch/S-A4/answer", {"id": first["id"], "accepted": False, "temporary": temporary})
    rig.wait(rig.settings.command_timeout_s)
    assert {command["id"] for command in rig.on("switch/S-A4/command")[1:]} == ({first["id"]} if temporary else set())
