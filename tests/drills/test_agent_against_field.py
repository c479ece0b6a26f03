"""The agent against the simulator, with every failure on. The simulator is the judge.

For a long run: INCIDENTS=10000 pytest -n 2 -rP tests/drills/test_agent_against_field.py -k no_command
"""

import itertools
import os
from collections import Counter

import pytest

from restorer.agent import safety
from tests.drills.episodes import Episode

FIRST_SEED = int(os.environ.get("FIRST_SEED", 0))
ONCE_WRONG = [
    121, 275, 418, 431, 545, 585, 609, 718, 743, 831, 1397, 1459, 1491, 1619, 1779, 2029, 2063, 2449, 2597, 3075, 3293,
    5058, 5127, 5369, 6989, 20383, 20503, 21090, 22097, 22817, 100954, 101889, 111434, 113015, 113249, 113602,
    114307, 115839, 116102, 117185, 117270, 118158, 122497, 125323, 132711, 133234, 134359, 1001847,
]  # fmt: skip


def run_until(incidents, half=0):
    """Each half takes every other block of four seeds."""
    tally, seeds = Counter(), (seed for seed in itertools.count(FIRST_SEED) if seed // 4 % 2 == half)
    while tally["incidents"] < incidents:
        tally += Episode(next(seeds)).run()
    return tally


@pytest.mark.parametrize("half", [0, 1])
def test_no_command_is_unsafe_and_every_incident_ends_well(half):
    tally = run_until(int(os.environ.get("INCIDENTS", 300)) / 2, half)
    print(dict(tally))
    # An agent that gave up at every turn would be safe too.
    assert tally["operations"] > 3 * tally["incidents"]
    assert tally["rounds back to normal"] > 5 * tally["rounds left abnormal"]


@pytest.mark.parametrize("seed", ONCE_WRONG)
def test_episodes_that_once_went_wrong(seed):
    assert Episode(seed).run()["incidents"] > 0


@pytest.mark.parametrize(
    "checks",
    [
        ["crews_are_clear"],
        # These back each other up, so it takes the loss of all of them to do harm.
        ["nothing_else_changed", "is_not_locked", "steps_are_safe"],
    ],
)
def test_it_fails_without_a_safety_check(monkeypatch, checks):
    for check in checks:
        monkeypatch.setattr(safety, check, lambda *_, **__: None)
    with pytest.raises(AssertionError, match="unsafe"):
        run_until(300)
