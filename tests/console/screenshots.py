"""Makes the pictures of the console in docs/: `pytest tests/console/screenshots.py`."""

import pytest
from playwright.sync_api import expect

from tests.console.browsing import overlapping_labels, press, wait_until_live
from tests.console.test_incidents import IEEE_9500, planner_for
from tests.support.processes import ROOT

FAULTS = {
    "console": ("town", "E8"),
    "console-tutorial": ("tutorial", "A2"),
    "console-oberrhein": ("pandapower:mv_oberrhein", "Line 165"),
    "console-ieee123": ("networks/ieee123/IEEE123Switches.dss", "l55"),
    "console-ieee9500": (IEEE_9500, "ln5956471-2"),
}


def save(page, name):
    page.mouse.move(700, 15)
    expect(page.locator("#network")).to_have_attribute("aria-busy", "false")
    page.wait_for_timeout(1500)
    page.screenshot(path=ROOT / f"docs/{name}.png")


@pytest.mark.parametrize("name", FAULTS)
def test_an_incident_waits_for_its_approval(room, visit, name):
    network, location = FAULTS[name]
    control = room(planner_for(network))
    page = visit(control.url)
    page.set_viewport_size({"width": 1440, "height": 900})
    wait_until_live(page)
    page.keyboard.press("Shift")  # which allows sound
    control.inject(location)
    expect(page.get_by_role("button", name="Approve plan")).to_be_enabled()
    expect(page.locator("#detail")).to_contain_text("Margin")
    save(page, name)
    assert overlapping_labels(page) == []
    if network == "town":
        press(page, "Order")
        save(page, "console-order")
        page.emulate_media(color_scheme="dark")
        for button in ("Back", "Map", "Fault"):
            press(page, button)
        save(page, "console-map")
