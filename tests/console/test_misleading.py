"""Ways in which a console could mislead its operator, each tried in Chromium against the real agent."""

import re

import pytest
from playwright.sync_api import expect

from restorer.planning.planner import Planner
from tests.console.browsing import approve, confirm, cut_off, find, incident_at, press, saved_order, wait_until_live
from tests.console.room import QUIET_DAY, planner_of
from tests.support.grids import grid

pytestmark = pytest.mark.long
PREFIX = "restorer/v1/tutorial/"


def test_until_the_crews_are_clear_the_order_says_so_and_approve_is_off(room, visit):
    control, page = incident_at(room, visit, "A2")
    assert re.search(r"CHECK OPEN +S-A2 .*\n.*TAG +S-A2", saved_order(page))
    approve(page)
    expect(page.locator("#incidents .chip")).to_have_text("isolated")  # A2 itself is still dark
    control.inject("A2", active=False)
    expect(page.locator("#detail")).to_contain_text("A crew may still be on the line at A2")
    expect(page.get_by_role("button", name="Approve plan 1…")).to_be_disabled()
    order = saved_order(page)
    assert re.search(r"HOLD: A crew may still be on the line at A2.*REMOVE TAG +S-A2.*CLOSE +S-A2", order, re.DOTALL)
    press(page, "Release A2…")
    confirm(page)
    expect(page.get_by_role("button", name="Approve plan 1…")).to_be_enabled()
    assert "HOLD" not in saved_order(page)


def test_a_fault_on_a_line_is_named_and_drawn_there_and_an_assumed_trip_is_checked_first(room, visit):
    _, page = incident_at(room, visit, "Line 165", planner_of("pandapower:mv_oberrhein"), stale_after_s=0.01)
    expect(page.locator("#incidents")).to_contain_text("Fault at Line 165")
    expect(page.locator("#banner")).to_be_empty()  # no device is remote, so silence is not stale
    assert re.search(r"0a +CHECK OPEN +Switch 270 .*assumed", saved_order(page))
    press(page, "Map")
    bolt = page.locator("#diagram .fault")
    expect(bolt).to_have_attribute("data-kind", "line")
    a, b = bolt.bounding_box(), page.locator("#diagram .switch", has_text="Switch 270").bounding_box()
    assert max(abs(a[at] + a[size] / 2 - b[at] - b[size] / 2) for at, size in (("x", "width"), ("y", "height"))) > 12

    find(page, "Switch 127")
    expect(page.locator("#inspector h2")).to_have_text("Switch 127")
    expect(page.locator("#detail")).to_contain_text(re.compile(r"Line \d+ at"))
    expect(page.locator("body")).not_to_contain_text(re.compile(r"\b(switch|line|bus) \1\b", re.IGNORECASE))
    for width in (1100, 1024, 900):
        page.set_viewport_size({"width": width, "height": 700})
        expect(page.get_by_role("button", name="Approve plan 1…")).to_be_in_viewport(ratio=1)
        assert cut_off(page) == []


def test_the_margin_is_never_more_than_the_most_loaded_feeder_allows(room, visit):
    """After the transfer B2 carries 1,500 kW and 375 kvar at 10 kV, which is 89.3 A of its 90."""
    lines = {"B1.line": {"max_a": 300}, "B2.line": {"max_a": 90.5}}
    text, loads = "S1 -B1- x -s0- a -s1- b -/t- c -B2- S2", {"x": 100, "a": 100, "b": 500, "c": 1000}
    _, page = incident_at(room, visit, "a", Planner(grid(text, loads, r_ohm=0.01, x_ohm=0.01, change=lines)))
    approve(page)
    expect(page.locator("#detail")).to_contain_text("Nothing to switch")
    expect(page.locator("#detail")).to_contain_text(re.compile(r"Margin1\.01 × load"))  # noqa: RUF001
    expect(page.locator("#feeders")).to_contain_text("△ 99 %")
    expect(page.locator("#oneline")).to_contain_text("△ 99 %")


def test_a_real_fault_breaks_into_a_study(room, visit):
    control = room()
    page = visit(control.url)
    wait_until_live(page)
    press(page, "Study")
    find(page, "B4")
    control.inject("A2")
    expect(page.locator("#banner")).to_contain_text("REAL INCIDENT")
    expect(page.locator("#alarms")).to_contain_text("Fault at A2")
    expect(page.locator("#diagram")).to_contain_text("REAL FAULT A2")
    expect(page.locator("#diagram")).to_contain_text("WHAT IF B4")
    page.locator("#banner button").click()
    expect(page.locator("#incidents")).to_contain_text("Fault at A2")
    expect(page.locator("#banner")).to_be_empty()


def test_a_failed_reclose_does_not_say_that_supply_is_back(room, visit):
    reclosing = QUIET_DAY.field.model_copy(update={"recloses": 2, "reclose_s": 0.5})
    _, page = incident_at(room, visit, "A2", scenario=QUIET_DAY.model_copy(update={"field": reclosing}))
    press(page, "History")
    expect(page.get_by_role("table", name="Events")).to_contain_text("CB-A is closed")
    expect(page.get_by_role("table", name="Events")).not_to_contain_text("supply is back")


def test_a_failed_return_to_normal_stays_one_incident(room, visit):
    _, page = incident_at(room, visit, "A2")
    approve(page)
    expect(page.locator("#incidents .chip")).to_have_text("isolated")
    press(page, "Record A2 repaired…")  # which it is not
    confirm(page)
    press(page, "Release A2…")
    confirm(page)
    approve(page)
    expect(page.locator("#detail")).to_contain_text("The last plan stopped")
    expect(page.locator("#incidents .row")).to_have_count(1)
    press(page, "History")
    press(page, "Incidents")
    expect(page.get_by_role("table", name="Incidents").locator("tbody tr")).to_have_count(1)


def test_where_a_tag_keeps_load_dark_the_tag_is_the_reason(room, visit):
    text, loads = "S1 -B1- a -s1- b -/t1- c -B2- S2, b -/t2- d -B3- S3", {"a": 100, "b": 900, "c": 100, "d": 100}
    control = room(Planner(grid(text, loads, change={"B3.line": {"max_a": 20}})))
    page = visit(control.url)
    wait_until_live(page)
    find(page, "t1")
    press(page, "Tag…")
    page.get_by_label("Reason").fill("cracked insulator")
    confirm(page)
    control.inject("a")
    why = r"900 kW in b.*t1 is tagged: cracked insulator \(by local operator, \d+ \w+ \d{4} \d\d:\d\d"
    expect(page.locator("#detail")).to_contain_text(re.compile(why))


def test_a_rejected_report_and_a_lost_broker_leave_events(room, visit, record, mosquitto):
    page = visit(room().url)
    wait_until_live(page)
    record(mosquitto).publish(f"{PREFIX}fault/f1", {"location": "Z9"})
    expect(page.locator("#events")).to_contain_text("Z9")
    mosquitto.stop()
    expect(page.locator("#alarms")).to_contain_text("no link to the broker")
    mosquitto.start()
    expect(page.locator("#events")).to_contain_text("broker")
