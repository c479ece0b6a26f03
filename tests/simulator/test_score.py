"""Scores against figures worked out by hand."""

from xml.etree import ElementTree

import pytest

from simulator.drill_reports import html_page, junit_xml
from simulator.score import assess
from tests.support.field import event, field_of, operate
from tests.support.grids import grid

PEOPLE = {"a.load": {"customers": 10}, "b.load": {"customers": 20}, "c.load": {"customers": 30, "priority": True}}
NETWORK = grid("S1 -B1- a -s1- b -s2- c -/t- d -B2- S2", {"a": 100, "b": 200, "c": 300, "d": 400}, change=PEOPLE)
FAULT = event(0, "fault", location="b")


def restored(*events, **fields):
    """`a` is back after 2 minutes and `c` after 10. The fault stays for the hour."""
    field = field_of(FAULT, *events, network=NETWORK, **fields)
    field.advance(107)
    operate(field, "open s1", "open s2", "close B1")
    field.advance(597)
    operate(field, "close t")
    field.advance(3600)
    return assess(field)


def test_the_losses_beside_those_with_no_restoration():
    score = restored().score
    assert dict(score.losses) == pytest.approx(
        {
            "customer_minutes": 10 * 2 + 20 * 60 + 30 * 10,
            "energy_not_supplied_kwh": 100 / 30 + 200 + 300 / 6,
            "priority_not_supplied_kwh": 300 / 6,
            "saidi_minutes": (20 * 60 + 30 * 10) / 61,  # two minutes is momentary
            "saifi": 50 / 61,
            "unserved_kw": 0,
        },
        rel=1e-3,
    )
    assert score.without_restoration.customer_minutes == 60 * 60
    assert score.without_restoration.unserved_kw == 400
    assert (score.faults[0].isolated_after_s, score.faults[0].restored_after_s, score.operations) == (115, 600, 4)
    assert score.passed


def test_with_no_restoration_supply_returns_at_the_repair():
    assert restored(event(1800, "repair", location="b")).score.without_restoration.customer_minutes == 60 * 30


@pytest.mark.parametrize(
    ("expectation", "met", "missed"),
    [
        ("isolated_within_s", 115, 114),
        ("restored_within_s", 600, 599),
        ("max_customer_minutes", 1520, 1519),
        ("max_operations", 4, 3),
        ("served", ["a", "c"], ["b"]),
        ("untouched", ["B2"], ["t"]),
        ("normal_at_end", False, True),
    ],
)
def test_each_expectation_can_fail(expectation, met, missed):
    assert restored(expect={expectation: met}).score.passed
    assert len(restored(expect={expectation: missed}).score.failures) == 1


def test_reports_carry_the_failures_and_keep_names_as_text():
    outcomes = [restored(), restored(name="<script>\x1b&", expect={"max_operations": 0})]
    suite = ElementTree.fromstring(junit_xml([outcome.score for outcome in outcomes]))[0]
    assert (suite.get("tests"), suite.get("failures")) == ("2", "1")
    assert suite[1].find("failure").text == "4 operations, expected at most 0"
    page = html_page(outcomes)
    assert "<script>" not in page
    assert page.count("<svg") == 4
    assert "4 operations, expected at most 0" in page
