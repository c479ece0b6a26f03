"""A regulator rests anywhere in its band, so what a step does depends on the steps before it."""

import math

import pytest

from restorer.planning.planner import Planner
from restorer.plans import Situation, Step
from tests.support.grids import grid

STEP_PU, BOTTOM_PU, LOAD_KW = 0.00625, 0.98, 1000
DIRECTLY = [Step(switch="s2", action="open")]
BY_WAY_OF_NO_LOAD = [Step(switch="s1", action="open"), *DIRECTLY, Step(switch="s1", action="close")]


def feeder(v_min_pu, **tables):
    """All its impedance lies before the regulator, which is at tap 8 under load."""
    unit = {"id": "T", "from_bus": "a", "to_bus": "r", "r_ohm": 0, "x_ohm": 0, "v_set_pu": 1.0, "band_pu": 0.04}
    unit |= {"tap": 8, "tap_min": -16, "tap_max": 16, "tap_step_pu": STEP_PU}
    change = {"k": {"x_ohm": 1}, "l": {"r_ohm": 4.5}, "b.load": {"q_kvar": 0}, "a": {"v_min_pu": 0.9}}
    layout, loads = "S1 =k= g, S1 =l= a, r -s1- b -s2- d", {"b": LOAD_KW, "d": 1}
    return Planner(
        grid(layout, loads, r_ohm=0, x_ohm=0, v_min_pu=v_min_pu, change=change, transformers=[unit], **tables)
    )


# A generator that holds a voltage calls for Newton's method.
IDLE = {"id": "g", "bus": "g", "p_kw": 0, "v_pu": 1.0}


@pytest.mark.parametrize("tables", [{}, {"generators": [IDLE]}], ids=["sweep", "newton"])
def test_a_step_is_judged_with_the_taps_where_the_steps_before_left_them(tables):
    before_pu = (1 + math.sqrt(1 - 4 * 4.5 * LOAD_KW / 1e5)) / 2  # the closed form for one resistance
    lowest_in_band_pu = min(v for tap in range(17) if (v := before_pu * (1 + tap * STEP_PU)) >= BOTTOM_PU)
    planner = feeder(0.99, **tables)
    assert planner.check(Situation(), DIRECTLY) is None
    assert f"at {lowest_in_band_pu:.4f} pu, limit 0.99" in planner.check(Situation(), BY_WAY_OF_NO_LOAD)
    assert feeder(0.98, **tables).check(Situation(), BY_WAY_OF_NO_LOAD) is None


def test_the_way_back_to_the_normal_state_is_open_wherever_the_taps_come_to_rest():
    opened = Situation(switches={"s1": "open"})
    assert feeder(0.99).check(opened, [Step(switch="s1", action="close")]) is None
