"""The agent against the simulator, with every failure on. The simulator is the judge."""

import itertools
from collections import Counter

import pytest

from tests.drills.episodes import Episode


@pytest.mark.parametrize(("half", "incidents"), [(0, 10), pytest.param(1, 150, marks=pytest.mark.long)])
def test_no_command_is_unsafe_and_every_incident_ends_well(half, incidents):
    """Each half takes every other block of four seeds."""
    tally, seeds = Counter(), (seed for seed in itertools.count() if seed // 4 % 2 == half)
    while tally["incidents"] < incidents:
        tally += Episode(next(seeds)).run()
    # An agent that gave up at every turn would be safe too.
    assert tally["operations"] > 3 * tally["incidents"]
    assert tally["rounds back to normal"] > 5 * tally["rounds left abnormal"]
