"""The page in Chromium. Expected loads are sums from the drawing in `feeders/tutorial.py`."""

import json
import re
import signal

import pytest
from playwright.sync_api import expect

from restorer.planning.planner import Planner
from tests.console.browsing import click_wire, confirm, find, key_in, key_to_rank_1, press, saved_order, wait_until_live
from tests.support.grids import grid
from tests.support.processes import free_port

PREFIX = "restorer/v1/tutorial/"


def test_a_fault_goes_through_preview_and_approval_to_restored_supply_and_back(room, visit, record, mosquitto):
    control, heard = room(), record(mosquitto)
    page = visit(control.url)
    wait_until_live(page)
    click_wire(page, "A2")
    press(page, "Fault it in the simulator…")
    confirm(page)
    expect(page.locator("#incidents")).to_contain_text("2,200 kW")  # all of feeder A
    expect(page.locator("#alarms")).to_contain_text("Fault at A2")
    press(page, "Acknowledge")
    expect(page.locator("#alarms")).to_contain_text("No new alarm")
    expect(page.locator("#oneline")).to_contain_text("FAULT A2")
    press(page, "Map")
    expect(page.locator("#diagram")).to_contain_text("LOCKOUT CB-A")
    expect(page.locator("#standing")).to_contain_text("Waiting for an approval")

    page.locator(".plans button").first.click()
    expect(page.locator("#caption")).to_contain_text(re.compile(r"PREVIEW of plan 1.*500 kW"))  # A2 alone
    expect(page.locator("#profile .trace-name").first).to_be_visible()
    press(page, "Work it out")
    expect(page.locator("#detail")).to_contain_text(re.compile(r"CB-A: [\d,]+ kW anywhere"))
    page.locator(".steps button").first.click()
    expect(page.locator("#caption")).to_contain_text(re.compile(r"after step 1 .*2,200 kW"))
    page.locator(".plans button").last.click()
    expect(page.locator("#detail")).to_contain_text("Why load stays dark")
    assert heard.heard(f"{PREFIX}switch/+/command") == []

    page.locator(".plans button").first.click()
    press(page, "Approve plan 1…")
    approved = page.locator("dialog li").all_text_contents()
    confirm(page)
    expect(page.locator("#incidents .chip")).to_have_text("isolated")
    expect(page.locator("#incidents")).to_contain_text("500 kW")
    expect(page.locator("#diagram .wire.dark")).to_have_count(0)
    commands = heard.heard(f"{PREFIX}switch/+/command")
    sent = [f"{each.data['action'].capitalize()} {each.topic.split('/')[-2]}" for each in commands]
    assert list(dict.fromkeys(sent)) == approved

    find(page, "A2")
    press(page, "Repair it in the simulator…")
    confirm(page)
    press(page, "Release A2…")
    confirm(page)
    expect(page.locator("#standing")).to_contain_text("Waiting for an approval")
    press(page, "Approve plan 1…")
    confirm(page)
    wait_until_live(page)
    assert [entry for entry in control.field_log if entry.kind == "violation"] == []


@pytest.mark.long
def test_every_action_works_by_keyboard_and_is_journalled_under_the_users_name(room, visit, users_file):
    control = room(mode="advisory", demo=False, users=users_file)
    page = visit(control.url)
    page.get_by_label("Name").press_sequentially("desk")
    page.keyboard.press("Tab")
    page.keyboard.type("desk-password\n")
    wait_until_live(page)

    view = page.locator("#diagram > g").first
    for key in ("ArrowLeft", "+", "0"):
        before = view.get_attribute("transform")
        page.locator("#diagram").press(key)
        expect(view).not_to_have_attribute("transform", before)

    key_in(page, "Confirm", "Change to")
    page.keyboard.type("/s-a4\n")
    key_in(page, "Tag…", "Tag it", "crew on the pole")
    expect(page.locator("#diagram")).to_contain_text("TAG S-A4")
    key_in(page, "Take tag off…", "Take it off")
    page.keyboard.press("Escape")

    key_in(page, "Enter a fault…", "Enter the fault", "C1")  # the way round it needs a crew at S-C2
    expect(page.locator("#standing")).to_contain_text("Waiting for an approval")
    key_to_rank_1(page)
    page.keyboard.press("[")
    expect(page.locator("#caption")).to_contain_text("after step 3")
    key_in(page, "Approve plan 1…", "Run")
    expect(page.locator(".steps .current")).to_contain_text("waits for the crew")
    key_in(page, "Abort…", "Abort the plan")
    expect(page.locator("#detail")).to_contain_text("aborted by desk")
    page.keyboard.type("/S-C2\n")
    key_in(page, "Record open…", "It is open")
    expect(page.locator("#inspector dd").first).to_have_text("open")

    journal = control.operators_journal()
    assert {by for by, _ in journal} == {"desk"}
    expected = ["mode set", "S-A4 tagged", "taken off", "entered at C1", "approved", "aborted", "S-C2 recorded"]
    assert [part in text for part, (_, text) in zip(expected, journal, strict=True)] == [True] * 7


@pytest.mark.long
def test_a_work_site_stays_dark_and_a_phoned_fault_is_recorded_as_repaired(room, visit):
    control = room(mode="advisory", demo=False)
    page = visit(control.url)
    wait_until_live(page)
    find(page, "A4")
    press(page, "Work site…")
    page.get_by_label("Reason").fill("tree cutting")
    confirm(page)
    expect(page.locator("#diagram")).to_contain_text("WORK")

    press(page, "Enter a fault…")
    page.get_by_label("Bus or line id").fill("A3")
    confirm(page)
    find(page, "A4")
    expect(page.locator("#inspector")).to_contain_text("tree cutting")
    expect(page.locator("#detail")).to_contain_text("Why load stays dark")
    expect(page.locator(".steps")).not_to_contain_text("Close T1")  # the only other way to A4
    press(page, "End work site…")
    confirm(page)
    expect(page.locator(".steps")).to_contain_text("Close T1")

    find(page, "A3")
    press(page, "Record repaired…")
    confirm(page)
    expect(page.locator("#incidents")).not_to_contain_text("Fault at A3")
    expected = ["A4 is a work site", "entered at A3", "A4 is no longer a work site", "entered as repaired"]
    assert [part in text for part, (_, text) in zip(expected, control.operators_journal(), strict=True)] == [True] * 4


@pytest.mark.long
def test_an_approval_that_is_overtaken_while_its_dialog_is_open_cannot_be_sent(room, visit, record, mosquitto):
    page, field = visit(room().url), record(mosquitto)
    wait_until_live(page)
    field.publish(f"{PREFIX}simulator/fault", {"location": "A2"})
    expect(page.locator("#incidents")).to_contain_text("Fault at A2")
    press(page, "Approve plan 1…")
    field.publish(f"{PREFIX}switch/S-A3/tag", {"active": True})
    expect(page.locator("dialog")).to_contain_text("The plans have changed")
    expect(page.locator("dialog .primary")).to_be_disabled()


@pytest.mark.long
def test_study_mode_plans_looks_different_and_sends_nothing(room, visit, record, mosquitto):
    page, heard = visit(room(mode="auto", demo=False).url), record(mosquitto)
    wait_until_live(page)
    background = "getComputedStyle(document.body).backgroundColor"
    live = page.evaluate(background)
    press(page, "Study")
    expect(page.locator("#banner")).to_contain_text("STUDY MODE")
    assert page.evaluate(background) != live

    click_wire(page, "A4")
    expect(page.locator(".steps button")).to_have_text([re.compile("Open S-A4"), re.compile("Close CB-A")])
    expect(page.locator("#caption")).to_contain_text("400 kW")
    order = saved_order(page)
    assert re.match(r"STUDY ONLY.*\n1 +OPEN +S-A4.*\n2 +CLOSE +CB-A", order, re.DOTALL)
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    page.emulate_media(media="print")
    expect(page.locator("#paper tr.operation")).to_have_count(2)
    expect(page.locator("#diagram")).to_be_hidden()
    page.emulate_media(media="screen")

    find(page, "T1")
    expect(page.locator("#inspector")).to_contain_text("Switch T1")
    expect(page.get_by_role("button", name=re.compile("…|Auto"))).to_have_count(0)  # nothing asks for a confirmation
    press(page, "Live")
    expect(page.locator("#diagram .wire.faulted, #diagram .wire.dark")).to_have_count(0)
    assert heard.heard(f"{PREFIX}operator/#") + heard.heard(f"{PREFIX}switch/+/command") == []


@pytest.mark.long
def test_a_lost_agent_broker_or_server_is_shown_and_disables_the_controls(start, visit, mosquitto):
    port, broker = free_port(), ("--broker", mosquitto.url)
    agent = start("serve", "tutorial", *broker)
    console = start("console", "tutorial", *broker, "--port", port)
    console.wait_for_output(f"http://127.0.0.1:{port}/")
    page = visit(f"http://127.0.0.1:{port}/", tolerate="net::ERR_")
    banner, control = page.locator("#banner"), page.get_by_role("button", name="Enter a fault…")

    control.click()
    agent.popen.send_signal(signal.SIGSTOP)  # it hangs, so the broker sends no will
    expect(banner).to_contain_text("The agent has been silent")
    expect(page.locator("dialog .primary")).to_be_disabled()
    press(page, "Cancel")
    expect(control).to_be_disabled()
    agent.popen.send_signal(signal.SIGCONT)
    expect(control).to_be_enabled()

    mosquitto.stop()
    expect(banner).to_contain_text("no link to the broker")
    mosquitto.start()
    expect(banner).to_be_empty()

    agent.kill()
    expect(banner).to_contain_text("The agent is offline")
    expect(control).to_be_disabled()
    assert console.stop() == 0
    expect(banner).to_contain_text("lost the console's server")
    assert "Traceback" not in console.stderr


@pytest.mark.long
def test_a_viewer_sees_the_plans_and_cannot_approve(room, visit, record, mosquitto, users_file):
    control, field = room(users=users_file), record(mosquitto)
    page = visit(control.url, tolerate="status of 403")
    page.get_by_label("Name").fill("guest")
    page.get_by_label("Password").fill("guest-password")
    press(page, "Log in")
    wait_until_live(page)
    field.publish(f"{PREFIX}simulator/fault", {"location": "A4"})
    expect(page.locator("#standing")).to_contain_text("Waiting for an approval")
    expect(page.get_by_role("button", name="Approve plan 1…")).to_be_disabled()
    expect(page.locator("#why-not")).to_contain_text("viewer")

    plans = field.heard(f"{PREFIX}plans/+")[-1].data
    fields = {"incident": plans["incident"], "revision": plans["revision"], "plan": plans["plans"][0]["id"]}
    status = page.evaluate(
        """(body) => fetch("api/act", {method: "POST", headers: {"Content-Type": "application/json"}, body})
          .then((response) => response.status)""",
        json.dumps({"action": "approve", "fields": fields}),
    )
    assert status == 403
    assert field.heard(f"{PREFIX}operator/#") == []
    press(page, "Log out")
    expect(page.get_by_label("Password")).to_be_visible()


@pytest.mark.long
def test_markup_in_names_and_messages_stays_text(room, visit, record, mosquitto):
    bus, switch, reason = "<img/src=x/onerror=alert(1)>", "B<u>&amp;", "<b>bold</b>"
    network = grid(f"S -{switch}- {bus} -constructor- b -/t- S2", {bus: 100, "b": 50}, name="<i>net")
    page, field = visit(room(Planner(network)).url), record(mosquitto)
    wait_until_live(page)
    expect(page.locator("h1")).to_contain_text("<i>net")
    find(page, "constructor")
    press(page, "Tag…")
    page.get_by_label("Reason").fill(reason)
    confirm(page)
    expect(page.locator("#inspector")).to_contain_text(reason)

    field.publish("restorer/v1/%3Ci%3Enet/simulator/fault", {"location": bus})
    expect(page.locator("#incidents")).to_contain_text(bus)
    press(page, "Sections")
    press(page, "All")
    expect(page.locator("#diagram")).to_contain_text(f"LOCKOUT {switch}")
    find(page, "<img")
    expect(page.locator("#inspector h2")).to_have_text(f"Section {bus}")
    expect(page.locator("img, u, i, #inspector b, #events b")).to_have_count(0)
