"""A mode for each feeder, blocks on automation, and openings that are no fault."""

import pytest

from tests.agent.rig import Rig
from tests.agent.test_execution import LOADS, TWO_TIES
from tests.support.grids import grid


def three_feeders(mode="auto"):
    return Rig(mode, grid(TWO_TIES, LOADS))


@pytest.mark.parametrize(("feeder", "tie"), [("B2", "t2"), ("B3", "t1")])
@pytest.mark.parametrize("how", ["block", "mode", "local control"])
def test_auto_moves_no_load_onto_a_neighbour_that_is_out_of_auto(how, feeder, tie):
    rig = three_feeders()
    if how == "block":
        assert rig.ask("block", feeder=feeder, active=True, kind="storm") is None
    elif how == "mode":
        assert rig.ask("feeder", feeder=feeder, mode="advisory") is None
    else:
        rig.status(feeder, "closed", blocked="local control")
    rig.fault("b", "B1")
    assert sorted(rig.obey()) == ["close B1", f"close {tie}", "open s1", "open s2"]


def test_a_block_outlives_a_restart_says_who_placed_it_and_ends_when_lifted():
    rig = three_feeders()
    rig.ask("block", feeder="B1", active=True, kind="live_line_work", reason="pole 7")
    rig.restart()
    rig.fault("b", "B1")
    assert rig.obey() == [] and "live line work, pole 7" in rig.incident["reason"] and rig.best
    assert [(each["kind"], each["id"], each["by"]) for each in rig.state["placed"]] == [("block", "B1", "ada")]
    assert rig.ask("block", feeder="B1", active=False) is None and len(rig.obey()) == 4


def test_one_feeder_can_be_in_auto_until_the_agent_is_set_to_advisory():
    rig = three_feeders("confirm")
    assert "there is no feeder 's1'" in rig.ask("feeder", feeder="s1", mode="auto")
    for feeder in ("B1", "B3"):
        rig.ask("feeder", feeder=feeder, mode="auto")
    rig.fault("b", "B1")
    assert rig.obey()
    rig.ask("mode", mode="advisory")
    assert rig.state["feeder_modes"] == {}


@pytest.mark.parametrize("cause", ["under_frequency", "operator"])
def test_load_that_was_switched_off_is_no_fault_and_is_not_restored(cause):
    rig = three_feeders()
    rig.status("B1", "open", lockout=True, cause=cause)
    rig.wait(300)
    assert rig.state["incidents"] == [] and rig.commands == []
