"""Alarms, history, control by feeder, planned work and own orders, in Chromium. Loads are `feeders/tutorial.py`'s."""

import csv
import re
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect

from restorer.network.checks import build_network
from restorer.planning.planner import Planner
from simulator.scenario import Fault
from tests.console.browsing import (
    approve,
    check_accessibility,
    confirm,
    find,
    incident_at,
    press,
    saved_file,
    saved_order,
    wait_until_live,
)
from tests.lookahead.test_agent import network
from tests.support.grids import grid
from tests.support.processes import wait_until

pytestmark = pytest.mark.long
PREFIX = "restorer/v1/tutorial/"
COUNT_TONES = """() => {
  const start = OscillatorNode.prototype.start;
  window.tones = 0;
  OscillatorNode.prototype.start = function (when) { window.tones++; start.call(this, when); };
}"""


def with_reason(page, name, reason):
    press(page, name)
    page.get_by_label("Reason").fill(reason)
    confirm(page)


def test_an_alarm_sounds_and_is_acknowledged_and_shelved_for_every_page(room, visit):
    control = room()
    page, other = visit(control.url), visit(control.url)
    wait_until_live(page)
    page.evaluate(COUNT_TONES)
    press(page, "Allow sound")
    control.inject("B4")
    expect(page.locator("#alarms .priority.medium.new")).to_be_visible()
    for _ in range(2):  # it repeats
        page.evaluate("tones = 0")
        wait_until(lambda: page.evaluate("tones"), "the horn")
    press(page, "Acknowledge")
    expect(page.get_by_role("button", name="Silence")).to_have_count(0)
    expect(other.locator("#alarms")).to_contain_text("1 acknowledged and still standing")
    press(page, re.compile("^Alarms"))
    with_reason(page, "Shelve…", "crew knows")
    expect(page.locator("#sheet")).to_contain_text(re.compile(r"shelved by local operator until .*: crew knows"))
    press(page, "Unshelve")
    expect(other.locator("#alarms .priority.new")).to_be_visible()
    assert [text.split(":")[0] for _, text in control.operators_journal()][:2] == [
        "alarm acknowledged",
        "alarm shelved for 15 min (crew knows)",
    ]


def test_the_history_outlasts_the_latest_events_and_is_filtered_and_exported(room, visit, record, mosquitto):
    page, field = visit(room().url), record(mosquitto)
    wait_until_live(page)
    for number in range(61):
        field.publish(f"{PREFIX}switch/S-C2/tag", {"active": number % 2 == 0, "reason": f"=job {number}"})
    press(page, re.compile("^Out of normal"))
    expect(page.locator("#sheet")).to_contain_text("S-C2: =job 60 (from the field")
    press(page, "History")
    page.get_by_label("Words, device or name").fill("s-c2")
    press(page, "Show")
    expect(page.locator("#sheet tbody tr")).to_have_count(61)
    rows = list(csv.DictReader(saved_file(page, "Export CSV").splitlines()))
    assert len(rows) == 61 and [row["time"] for row in rows] == sorted(row["time"] for row in rows)
    page.get_by_label("To", exact=True).fill("2001-01-01")
    press(page, "Show")
    expect(page.locator("#sheet")).to_contain_text("No event.")


def test_a_feeders_own_mode_and_a_block_hold_the_agent_back_and_the_page_says_so(room, visit, record, mosquitto):
    control, heard = room(mode="auto"), record(mosquitto)
    page = visit(control.url)
    wait_until_live(page)
    press(page, "Feeders")
    page.get_by_role("group", name="Mode of CB-A").get_by_role("button", name="Confirm").click()
    confirm(page)
    with_reason(page, "Block CB-A…", "gale")
    expect(page.locator("#header")).to_contain_text("1 block1 own mode")
    press(page, "Network")
    control.inject("A4")
    expect(page.locator("#standing")).to_contain_text(re.compile("block", re.IGNORECASE))
    press(page, "1 block")
    press(page, "Lift the block on CB-A…")
    confirm(page)
    press(page, "Network")
    expect(page.locator("#standing")).to_contain_text("Waiting for an approval")
    assert heard.heard(f"{PREFIX}switch/+/command") == []
    approve(page)
    expect(page.locator("#incidents")).to_contain_text("Dark: 400 kW")


def test_planned_work_goes_from_its_order_to_the_return_with_no_alarm(room, visit):
    control = room()
    page = visit(control.url)
    wait_until_live(page)
    find(page, "A2")
    with_reason(page, "Plan work here…", "new pole")
    expect(page.locator("#incidents")).to_contain_text("Work at A2")
    expect(page.get_by_role("button", name="Approve plan 1…")).to_be_enabled()
    order = saved_order(page)
    assert all(re.search(rf"TAG +{switch} ", order) for switch in ("S-A2", "S-A3")) and "The way back" in order
    approve(page)
    expect(page.locator("#standing")).to_contain_text("Isolated for the work")
    expect(page.locator("#incidents")).to_contain_text("Dark: 500 kW")
    press(page, "Work at A2 is over…")
    confirm(page)
    expect(page.locator("#detail")).to_contain_text("A crew may still be on the line at A2")
    expect(page.get_by_role("button", name="Approve plan 1…")).to_be_disabled()
    press(page, "Release A2…")
    confirm(page)
    approve(page)
    wait_until_live(page)
    expect(page.locator("#alarms")).to_contain_text("No alarm.")


def test_an_operator_edits_an_order_by_clicking_sees_it_verified_and_runs_it(room, visit, record, mosquitto):
    heard = record(mosquitto)
    _, page = incident_at(room, visit, "A2")
    press(page, "Edit")
    for left in (4, 3, 2, 1):
        press(page, f"Remove step {left}")
    for switch in ("CB-A", "S-A2"):
        page.locator("#oneline .open-name", has_text=switch).click()
    expect(page.locator("#verdict")).to_contain_text("Step 1 is unsafe")  # it closes onto the fault
    expect(page.locator(".draft .row").last).to_contain_text("not checked")
    expect(page.get_by_role("button", name="Run your order…")).to_be_disabled()
    check_accessibility(page)
    press(page, "Move up step 2")
    find(page, "S-A3")
    expect(page.locator("#verdict")).to_contain_text("Every step is safe")
    expect(page.locator("#detail")).to_contain_text("It takes 3 steps, and leaves 1,100 kW")  # A3 and A4
    steps = ["open S-A2", "close CB-A", "open S-A3"]
    rows = csv.DictReader(saved_order(page, "Steps as CSV").splitlines())
    assert [f"{row['action']} {row['switch']}" for row in rows] == steps
    press(page, "Run your order…")
    confirm(page)
    expect(page.locator("#detail")).to_contain_text("Done: Open S-A2, Close CB-A, Open S-A3")
    sent = (f"{each.data['action']} {each.topic.split('/')[-2]}" for each in heard.heard(f"{PREFIX}switch/+/command"))
    assert list(dict.fromkeys(sent)) == steps


def test_a_plan_shows_how_long_it_holds_and_an_alarm_comes_before_its_end(room, visit):
    """B1 can carry A2 and A3 until the peak, an hour from now, and A3 alone during it."""
    profile = {"id": "homes", "step_minutes": 60, "factors": [0.4, 1, 1] + [0.4] * 30, "start": datetime.now(UTC)}
    homes = build_network(network().model_dump() | {"profiles": [profile]}, "test")
    _, page = incident_at(room, visit, "A1", Planner(homes), agent={"warning_minutes": 90})
    expect(page.locator("#detail")).to_contain_text("Holdsfor a day or more")
    expect(page.locator("#detail")).to_contain_text("Plans must hold until")
    page.locator(".plans .row", has_text="◔").click()
    expect(page.locator("#detail")).to_contain_text(re.compile(r"Holdsfor \d\d min, until .*; then line L-B1 at 104 A"))
    expect(page.locator("#load-ahead")).to_contain_text("CB-B")
    expect(page.locator("#load-ahead .limit")).to_have_count(1)
    check_accessibility(page)
    assert re.search(r"HOLD: This plan lasts only until.*To be complete before", saved_order(page), re.DOTALL)
    press(page, "Approve the part-time plan…")
    confirm(page)
    expect(page.locator("#alarms")).to_contain_text("cannot stay as it has been switched. Soon: line L-B1")
    expect(page.locator("#plans")).to_contain_text("Follow-up, due now")
    approve(page)
    expect(page.locator("#incidents")).to_contain_text("Dark: 600 kW")
    press(page, "Repair time…")
    page.get_by_label("Repaired by").fill(f"{datetime.now() + timedelta(days=2):%Y-%m-%d}T07:30")
    confirm(page)
    expect(page.locator("#detail")).to_contain_text(re.compile(r"Plans must hold until .* 07:30:00"))


def test_a_patrol_is_sent_to_the_switch_that_halves_a_wide_zone(room, visit):
    loads = dict.fromkeys("abcd", 100)
    manual = {switch: {"remote": False} for switch in ("s1", "s2", "s3")}
    network = grid("S -B1- a -s1- b -s2- c -s3- d", loads, change=manual)
    control = room(Planner(network), mode="advisory")
    page = visit(control.url)
    wait_until_live(page)
    control.play(Fault(at_s=0, location="d", located_after_s=None))
    expect(page.locator("#patrol")).to_contain_text("check s2 first. If fault current passed it, the fault is beyond")
    expect(page.locator("#patrol")).to_contain_text("in c, d: 50 %")
    expect(page.locator("#oneline")).to_contain_text("CHECK FIRST")


def test_a_healthy_network_is_grey_in_both_themes_unless_colours_are_chosen(room, visit):
    page = visit(room().url)
    wait_until_live(page)

    def chromas():
        strokes = page.locator("#diagram .wire").evaluate_all("(all) => all.map((w) => getComputedStyle(w).stroke)")
        return {max(rgb) - min(rgb) for rgb in ([*map(int, re.findall(r"\d+", each)[:3])] for each in strokes)}

    def choose(name):
        for each in ("Display", name, "Network"):
            press(page, each)
        expect(page.locator("#diagram")).to_be_visible()
        return page.evaluate("getComputedStyle(document.body).backgroundColor")

    backgrounds = set()
    for theme in ("Light", "Dark"):
        backgrounds.add(choose(theme))
        assert max(chromas()) < 30
    choose("Colour by feeder")
    assert len(backgrounds) == 2 and max(chromas()) > 60
