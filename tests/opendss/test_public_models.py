"""The five public models, against their published figures and against OpenDSS driven by the tests' own code."""

import subprocess
import sys
from functools import cache

import pytest

from restorer.flow.models import full_model, solve_all
from restorer.formats.load import load_network
from restorer.network.sections import Sections
from tests.support.opendss import PUBLIC_MODELS
from tests.support.shared import shared

# Load and losses in kW, from snapshot solves in OpenDSS.
FIGURES = {
    "ieee13": (3455, 112.4),
    "ieee123": (3519, 96.0),
    "epri_ckt5": (7015, 266.0),
    "ieee8500": (10773, 1210.3),
    "ieee9500": (13669, 498.9),
}


@cache
def public(name):
    return load_network(shared(PUBLIC_MODELS[name]))


def normal_flow(network):
    sections = Sections(network)
    return solve_all(full_model(sections), sections, sections.normally_closed)


@pytest.mark.parametrize("name", FIGURES)
def test_load_and_losses_are_opendss_own(name):
    flow = normal_flow(public(name))
    assert (flow.load_kw, flow.losses_kw) == pytest.approx(FIGURES[name], rel=1e-3)


@pytest.mark.parametrize("name", FIGURES)
def test_the_balanced_flow_of_a_converted_model_lacks_only_the_losses_of_unbalance(name):
    losses_kw = normal_flow(public(name).model_copy(update={"opendss_master": None})).losses_kw
    assert 0.85 < losses_kw / FIGURES[name][1] < 1.02


@pytest.mark.parametrize(("name", "switches", "ties"), [("ieee123", 8, 2), ("ieee8500", 43, 5), ("ieee9500", 110, 9)])
def test_switches_and_ties_are_all_found(name, switches, ties):
    found = public(name).switches
    assert (len(found), sum(not switch.normally_closed for switch in found)) == (switches, ties)


def test_convert_says_what_the_file_cannot_hold(tmp_path):
    converted = tmp_path / "ieee123.json"
    command = [sys.executable, "-m", "restorer", "convert", shared(PUBLIC_MODELS["ieee123"]), converted]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    said = " ".join((done.stdout + done.stderr).split())
    for lost in ("the coupling between phases", "line-drop compensation", "loads that vary with voltage"):
        assert f"cannot hold {lost}" in said
    assert {switch.id: switch.phases for switch in load_network(converted).switches if not switch.closed} == {
        "sw7": "abc",
        "sw8": "a",
    }
