"""Planned work: load moves first, and there is a way back."""

from datetime import UTC, datetime

import pytest

from restorer.network.checks import build_network
from restorer.planning.planner import Planner
from restorer.plans import Options, Situation
from tests.support.grids import grid
from tests.support.judge import Judge, random_network

LAYOUT, LOADS = "S1 -B1- a -s1- w -s2- c -/t- e -B2- S2, w -/u- e", {"a": 100, "w": 50, "c": 400, "e": 400}


def words(steps):
    return [f"{step.action} {step.switch}" for step in steps]


def plan(network, work="w", **options):
    return Planner(network).plan(Situation(work=[work]), Options(max_iterations=20, **options))


def test_load_is_moved_before_the_section_is_cut_off_and_nothing_trips():
    result = plan(grid(LAYOUT, LOADS))
    best = result.plans[0]
    assert (result.tripped, result.work, best.unserved_kw) == ((), ("w",), 0)
    assert (words(best.steps), best.interrupted) == (["open s2", "close t", "open s1"], ("c",))
    assert set(best.tags) == {"s1", "s2", "u"}
    assert words(best.return_steps) == ["close s1", "open t", "close s2"]


def test_with_close_before_open_nobody_is_interrupted_either_way():
    best = plan(grid(LAYOUT, LOADS), close_before_open=True).plans[0]
    assert (words(best.steps), best.interrupted) == (["close t", "open s2", "open s1"], ())
    assert words(best.return_steps) == ["close s1", "close s2", "open t"]


def test_what_could_feed_the_work_from_inside_is_named():
    network = grid(LAYOUT, LOADS, generators=[{"id": "PV", "bus": "w", "p_kw": 5}])
    assert "Generator PV lies in the work zone" in " ".join(plan(network).notes)
    assert "Source S1.source lies in the work zone" in " ".join(plan(network, "S1").notes)


@pytest.mark.parametrize("seed", range(20))
def test_every_step_there_and_back_is_safe_and_the_end_is_the_best(seed):
    data, buses = random_network(seed)
    judge, place = Judge(data), buses[seed % len(buses)]
    zone, normal = judge.section(place), judge.normally_closed
    result = plan(build_network(data, "random"), place, max_operations=3)
    exact = judge.front(normal - judge.boundary(zone), zone, set(), 3)
    assert result.plans[0].weighted_unserved_kw == pytest.approx(min(exact.values()))
    for each in result.plans:
        closed = set(normal)
        for number, step in enumerate((*each.steps, *each.return_steps), 1):
            closed ^= {step.switch}
            assert not judge.problem(closed)
            if number == each.operations:
                assert not closed & judge.boundary(zone)
        assert closed == normal


def test_the_windows_are_the_starts_from_which_the_tie_holds_until_the_end():
    """The tie's feeder takes both loads except from 18:00 to 21:00. The work takes two hours."""
    evening = {"id": "evening", "step_minutes": 180, "factors": [1] * 6 + [2, 1]}
    change = {"B2.line": {"max_a": 60}, "c.load": {"profile": "evening"}}
    planner = Planner(grid(LAYOUT, LOADS, change=change, profiles=[evening]))
    situation = Situation(work=["w"], at=datetime(2027, 1, 15, 12, tzinfo=UTC), hold_hours=2)
    windows = planner.work_windows(situation, 1, Options(max_iterations=20))
    assert [(window.earliest_start.hour, window.latest_start.hour) for window in windows] == [(12, 16), (21, 11)]
