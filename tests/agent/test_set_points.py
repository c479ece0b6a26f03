"""Plans with a capacitor step. On `tutorial-rural`, T1 can feed A4 only once CAP-C3 is in."""

import pytest

from restorer.cli.common import open_network
from tests.agent.rig import OPTIONS, Rig

CAPACITOR = "shunt:CAP-C3"


@pytest.fixture
def rig():
    """With the command to the capacitor on its way."""
    rig = Rig("auto", open_network("tutorial-rural"), planning=OPTIONS.model_copy(update={"voltage_support": True}))
    rig.fault("A3", tripped="CB-A")
    rig.obey(rig.best.index(f"set {CAPACITOR}"))
    rig.wait(2)
    assert rig.commands[-1] == f"set {CAPACITOR}"
    return rig


def test_the_tie_waits_until_the_capacitor_reports_the_step_that_was_asked_for(rig):
    rig.send(f"device/{CAPACITOR}/status", {"value": 0})
    rig.wait(2)
    assert "close T1" not in rig.commands
    assert rig.obey()[-1] == "close T1"


def test_a_capacitor_that_does_not_answer_is_locked_and_the_tie_stays_open(rig):
    rig.ignore()
    rig.wait(60)
    rig.obey()
    assert CAPACITOR in rig.state["locks"]
    assert (rig.commands.count(f"set {CAPACITOR}"), rig.commands.count("close T1")) == (1, 0)


def test_the_return_takes_the_capacitor_out_again(rig):
    rig.obey()
    assert rig.state["setpoints"][CAPACITOR] > 0
    rig.send("fault/f1", {"active": False})
    assert rig.ask("release", incident=rig.incident["id"]) is None
    assert rig.approve() is None
    back = rig.obey()
    assert back.index("open T1") < back.index(f"set {CAPACITOR}")
    assert (rig.state["setpoints"], rig.state["switches"], rig.state["incidents"]) == ({}, {}, [])
