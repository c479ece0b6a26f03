import itertools
import random

import pytest

from restorer.studies.search.effort import Effort
from restorer.studies.state import State
from restorer.studies.voltvar import Search, volt_var
from tests.support.grids import grid
from tests.support.second_opinion import swept

TAPS = {"r_ohm": 0.05, "x_ohm": 0.3, "tap_min": -8, "tap_max": 8, "tap_step_pu": 0.01}


def feeder(load_kw, **tables):
    transformers = [{"id": "T", "from_bus": "S1", "to_bus": "a", **TAPS}]
    shunts = [
        {"id": name, "bus": bus, "q_kvar": 300, "step": 0, "max_step": 2} for name, bus in (("C", "b"), ("D", "c"))
    ]
    loads = {"b": load_kw, "c": load_kw}
    return grid("S1, a =l= b =m= c", loads, r_ohm=1.5, x_ohm=2, transformers=transformers, shunts=shunts, **tables)


def solve(network, **search):
    return volt_var(State.normal(network), Search(**search), Effort())


@pytest.mark.parametrize("seed", range(4))
def test_the_voltage_is_mended_with_as_few_steps_as_brute_force_needs(seed):
    network = feeder(random.Random(seed).uniform(1000, 1900))
    fewest = min(
        abs(tap) + c + d
        for tap, c, d in itertools.product(range(-8, 9), range(3), range(3))
        if not swept(network, setpoints={"transformer:T": tap, "shunt:C": c, "shunt:D": d})[1]
    )
    found = solve(network, move_share=10)
    flow, broken = swept(network, setpoints={move.device: move.value for move in found.moves})
    assert found.methods["present"].violations
    assert (found.violations, broken) == (0, set())
    assert found.losses_kw == pytest.approx(flow.losses_kw, abs=0.01)
    assert sum(abs(move.value - move.was) for move in found.moves) == fewest


def test_a_sound_network_is_moved_only_for_a_worthwhile_saving():
    assert solve(feeder(600), move_share=0.5).moves == ()
    found = solve(feeder(600), move_share=0)
    assert found.losses_kw < 0.9 * found.methods["present"].losses_kw


def test_a_voltage_that_cannot_be_mended_is_named_and_no_other_limit_is_broken_for_it():
    network = feeder(3000)
    found = solve(network)
    assert found.binding[0].element == "c"
    assert swept(network, setpoints={move.device: move.value for move in found.moves})[1] <= swept(network)[1]
    assert found.v_min_pu > found.methods["present"].v_min_pu


def test_a_generator_with_a_reactive_range_is_a_device():
    generator = {"id": "G", "bus": "a", "p_kw": 0, "q_min_kvar": -800, "q_max_kvar": 800}
    network = grid("S1 =l= a", {"a": 1500}, r_ohm=3, x_ohm=3, generators=[generator])
    (move,) = solve(network, move_share=10).moves
    assert swept(network, setpoints={move.device: move.value})[1] == set()
    assert swept(network, setpoints={move.device: move.value - 200})[1] == {"a"}


def test_with_nothing_to_move_it_says_so():
    found = solve(grid("S1 =l= a", {"a": 100}))
    assert (found.devices, found.moves) == (0, ())
    assert "nothing to move" in found.notes[0]
