"""What a person does on the page, by pointer and by keyboard."""

import re

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from tests.support.processes import PATIENCE_S

expect.set_options(timeout=PATIENCE_S * 1000)


def press(page, name):
    page.get_by_role("button", name=name, exact=isinstance(name, str)).click()


def confirm(page):
    page.locator("dialog .primary").click()
    expect(page.locator("dialog")).to_be_hidden()


def find(page, id):
    page.get_by_role("combobox").fill(id)
    page.keyboard.press("Enter")


def wait_until_live(page):
    expect(page.locator("#agent")).to_contain_text("Agent ready")
    expect(page.locator("#detail")).to_have_text(re.compile("^Network(?!.*Out of normal position)"))


def click_wire(page, section):
    """Clicks as a person does, on the screen, where the section's longest wire runs."""
    x, y = page.evaluate(
        """(name) => {
          const wire = [...document.querySelectorAll("#diagram .halo")].find((each) => each.textContent === name);
          const point = wire.getPointAtLength(0.3 * wire.getTotalLength()).matrixTransform(wire.getScreenCTM());
          return [point.x, point.y];
        }""",
        f"section {section}",
    )
    page.mouse.click(x, y)


def tab_to(page, name):
    """Reaches a control by Tab alone."""
    for _ in range(150):
        if page.evaluate(
            "(name) => document.activeElement.matches('button') && document.activeElement.textContent.startsWith(name)",
            name,
        ):
            return
        page.keyboard.press("Tab")
    pytest.fail(f"Tab never reaches {name!r}")


def key_to_rank_1(page):
    """The recommended plan may be another, which needs no crew."""
    first = page.get_by_role("region", name="Plans").get_by_role("button").filter(has=page.locator("strong")).first
    tab_to(page, first.text_content())
    page.keyboard.press("Enter")
    expect(first).to_have_attribute("aria-pressed", "true")


def key_in(page, name, verb, text=None):
    """Takes an action and confirms it, by keyboard."""
    expect(page.get_by_role("button", name=name).first).to_be_enabled()
    tab_to(page, name)
    page.keyboard.press("Enter")
    expect(page.locator("dialog")).to_be_visible()
    if text:
        page.keyboard.type(text)
    tab_to(page, verb)
    page.keyboard.press("Enter")
    expect(page.locator("dialog")).to_be_hidden()


def saved_file(page, button):
    with page.expect_download() as saving:
        press(page, button)
    return saving.value.path().read_text("utf-8-sig")


def saved_order(page, button="Save"):
    press(page, "Order")
    text = saved_file(page, button)
    press(page, "Back")
    return text


def approve(page):
    press(page, "Approve plan 1…")
    confirm(page)


def incident_at(room, visit, location, planner=None, **options):
    """A room and its page, once plans for a fault there wait for an approval."""
    control = room(planner, **options)
    page = visit(control.url)
    wait_until_live(page)
    control.inject(location)
    expect(page.get_by_role("button", name="Approve plan 1…")).to_be_enabled()
    return control, page


def check_accessibility(page):
    """By axe, with all of its default rules, in both themes."""
    for scheme in ("light", "dark"):
        page.emulate_media(color_scheme=scheme)
        found = Axe().run(page).response["violations"]
        assert [(scheme, each["id"], [node["html"] for node in each["nodes"]]) for each in found] == []


def cut_off(page):
    """The controls and figures that lie beyond the window's side, or do not fit their box."""
    return page.evaluate(
        """() => [...document.querySelectorAll("button, .number, .plans strong, .figures, th, #left, #right")]
          .filter((each) => each.checkVisibility() && !each.closest("#alarms p"))
          .filter((each) => each.getBoundingClientRect().right > innerWidth || each.scrollWidth > each.clientWidth + 1)
          .map((each) => each.textContent)"""
    )


def overlapping_labels(page):
    return page.evaluate(
        """() => {
          const labels = [...document.querySelectorAll("#oneline :is(.label, .flag, .fault, .symbol)")]
            .map((each) => [each.textContent, each.getBoundingClientRect()]);
          const meet = (a, b) => Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1
            && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 1;
          return labels.flatMap(([text, box], at) =>
            labels.slice(0, at).filter(([, other]) => meet(box, other)).map(([other]) => [text, other]));
        }"""
    )
