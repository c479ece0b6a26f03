"""What the agent makes of what the gateway says while a link is down."""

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


@pytest.mark.parametrize(("unread", "suspects"), [(True, {"A3"}), (False, {"A3", "A4"})])
def test_an_indicator_that_was_only_out_of_reach_counts_again(unread, suspects):
    rig = Rig()
    rig.fit_indicators()
    rig.trip("CB-A", ["CB-A", "S-A2", "S-A3"])
    rig.send("switch/S-A4/indicator", {"state": "failed", "unread": unread})
    rig.wait(5)
    rig.indicators({"S-A4": "clear"})
    rig.wait(15)
    assert rig.suspects == suspects
