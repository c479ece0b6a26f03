"""An incident from its alarm to the return to normal, on a small screen, by pointer and by keyboard alone."""

import re

import pytest
from playwright.sync_api import expect

from tests.console.browsing import (
    check_accessibility,
    confirm,
    cut_off,
    key_in,
    key_to_rank_1,
    overlapping_labels,
    press,
    tab_to,
    wait_until_live,
)
from tests.console.room import planner_of
from tests.support.shared import shared

pytestmark = pytest.mark.long
IEEE_9500 = "networks/ieee9500/Master-unbal-initial-config.dss"
FAULTS = {"town": "E8", "pandapower:mv_oberrhein": "Line 165", "networks/ieee123/IEEE123Switches.dss": "l55"}


def planner_for(name):
    return planner_of(str(shared(name)) if name.endswith(".dss") else name)


class Pointer:
    def __init__(self, page):
        self.page = page

    def press(self, name):
        self.page.get_by_role("button", name=name).first.click()

    def act(self, name, verb):
        self.press(name)
        expect(self.page.locator("dialog .primary")).to_contain_text(verb)
        confirm(self.page)


class Keyboard(Pointer):
    def press(self, name):
        expect(self.page.get_by_role("button", name=name).first).to_be_enabled()
        tab_to(self.page, name)
        self.page.keyboard.press("Enter")

    def act(self, name, verb):
        key_in(self.page, name, verb)


def run_the_plan(control, page, hand):
    """Approves it, and records each step that a crew takes. Gives the steps."""
    expect(page.get_by_role("button", name="Approve plan")).to_be_enabled()
    steps = page.locator(".steps .row > :nth-child(2)").all_text_contents()
    hand.act("Approve plan", "Run")
    for step in steps:
        if manual := re.fullmatch(r"(Open|Close) (.*) crew", step):
            position = {"Open": "open", "Close": "closed"}[manual[1]]
            record = f"Record {manual[2]} {position}…"
            expect(page.get_by_role("button", name=record)).to_be_enabled()
            control.by_hand(manual[2], position)
            hand.act(record, "It is")
    return steps


@pytest.mark.parametrize("using", [Pointer, Keyboard])
@pytest.mark.parametrize(("name", "location"), FAULTS.items())
def test_an_incident_from_the_alarm_to_the_return_to_normal(room, visit, name, location, using):
    control = room(planner_for(name))
    page = visit(control.url)
    page.set_viewport_size({"width": 1024, "height": 768})
    hand = using(page)

    def look():
        assert cut_off(page) == []
        if using is Pointer:
            check_accessibility(page)

    wait_until_live(page)
    look()
    control.inject(location)
    expect(page.locator("#alarms")).to_contain_text(re.compile(f"Fault at .*{location}"))
    expect(page.get_by_role("button", name="Approve plan")).to_be_enabled()
    first = page.locator(".steps .row > :nth-child(2)").first.text_content().removesuffix("crew").strip()
    for label in (page.locator("#oneline .flag.alarm.solid"), page.locator("#oneline .flag.step.solid")):
        expect(label).to_be_in_viewport()
    expect(page.locator("#oneline .flag.alarm.solid")).to_contain_text(location)
    expect(page.locator("#oneline .flag.step.solid")).to_have_text(f"1 {first.split()[0].upper()}")
    expect(page.locator("#oneline .dark-name").first).to_be_visible()
    assert overlapping_labels(page) == []
    look()
    for other in ("Order", "Alarms", "Out of normal", "Feeders", "Display", "Network"):
        hand.press(other)
        look()
    hand.press("Acknowledge")
    expect(page.locator("#alarms")).to_contain_text("No new alarm")

    key_to_rank_1(page)
    steps = run_the_plan(control, page, hand)
    expect(page.locator("#incidents .chip")).to_have_text(re.compile("isolated|restored"))
    control.inject(location, active=False)
    expect(page.locator("#why-not")).to_contain_text("Release")  # until the way back shows, the buttons may move
    hand.act("Release", "Crews are clear")
    run_the_plan(control, page, hand)
    wait_until_live(page)
    assert [entry for entry in control.field_log if entry.kind == "violation"] == []

    hand.press("History")
    expect(page.get_by_role("table", name="Events")).to_contain_text("alarm acknowledged")
    look()
    hand.press("Incidents")
    expect(page.get_by_role("table", name="Incidents").locator("tbody tr")).to_have_count(1)
    hand.press(page.locator("#sheet tbody button").text_content())
    hand.press("Switching order")
    operations = page.locator("#sheet tr.operation")
    expect(operations).to_have_count(len(steps))
    for step, row in zip(steps, operations.all(), strict=True):
        _, action, device, _, _, time, by = row.locator("td").all_text_contents()
        assert step.startswith(f"{action.capitalize()} {device}")
        assert re.search(r"\d{4} \d\d:\d\d:\d\d", time)
        assert by in (("local operator", "the field's report") if step.endswith("crew") else ("the agent",))


@pytest.mark.parametrize("name", [*FAULTS, IEEE_9500])
def test_no_two_labels_of_a_one_line_overlap(room, visit, name):
    planner = planner_for(name)
    page = visit(room(planner, mode="advisory").url)
    wait_until_live(page)
    press(page, "Study")
    lines = planner.network.lines
    for number, line in enumerate(lines[len(lines) // 9 :: len(lines) // (2 if len(lines) > 2000 else 8)]):
        page.get_by_role("combobox").fill(line.id)
        page.get_by_role("option", name=f"{line.id} line", exact=True).click()
        expect(page.locator("#incidents")).to_contain_text(re.compile(f"at {re.escape(line.id)}Shift-click"))
        if not number:
            press(page, "One-line")
        expect(page.locator("#network")).to_have_attribute("aria-busy", "false")
        expect(page.locator("#oneline")).to_contain_text("WHAT IF")
        assert overlapping_labels(page) == []
