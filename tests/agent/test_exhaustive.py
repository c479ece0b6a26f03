"""Every run within a bound, on networks of a few sections."""

import pytest

from restorer.agent.evidence.intake import Intake
from tests.agent import exhaustive
from tests.agent.rig import START


@pytest.mark.parametrize(
    ("network", "faults", "disturbed"),
    [
        ("three", 1, 1),
        pytest.param("three", 2, 1, marks=pytest.mark.long),
        pytest.param("four", 2, 0, marks=pytest.mark.long),
        pytest.param("five", 2, 0, marks=pytest.mark.long),
        pytest.param("four", 1, 1, marks=pytest.mark.long),
    ],
)
def test_no_run_within_the_bound_does_harm_or_loses_the_fault(network, faults, disturbed):
    tally, failures = exhaustive.check(network, faults, disturbed)
    assert not failures, failures[0]
    assert tally["operations"] > tally["runs"]


def test_a_breaker_that_stays_locked_out_after_a_closing_may_have_met_a_second_fault():
    runs = list(exhaustive.runs("three", [("a", 0.0, False), ("b", 0.0, False)], disturbed=1))
    assert any(sum("commands: close B1" in line for line in run.story) > 1 for run in runs)
    assert [run.problems for run in runs if run.problems] == []


def test_the_bounded_check_notices_an_agent_that_trusts_old_readings(monkeypatch):
    monkeypatch.setattr("restorer.agent.assessment.indicators.Survey.verdicts", as_last_reported)
    monkeypatch.setattr("restorer.agent.switching.readings.lacking", lambda *_: {})
    file = Intake.indicator

    def deaf_to_scans(intake, id, report, arrival):
        if report.scan is None or arrival.now < START + 1:
            file(intake, id, report, arrival)

    monkeypatch.setattr(Intake, "indicator", deaf_to_scans)
    runs = exhaustive.runs("three", [("b", 0.0, False)], disturbed=1)
    assert any("closing B2 energises the fault at b" in run.problems for run in runs)


def as_last_reported(survey, _):
    return {id: "lit" if point.value == "fault" else "clear" for id, point in survey.evidence.indicator.items()}
