import contextlib
import re

import pytest
from playwright.sync_api import sync_playwright

from restorer.console.accounts import add_user
from tests.console.room import Room, planner_of
from tests.support.brokers import program
from tests.support.processes import PATIENCE_S


@pytest.fixture
def room(mosquitto, tmp_path, monkeypatch):
    """`room(...)` opens a Room on the tutorial network, unless it is given another planner."""
    monkeypatch.setattr("restorer.console.mirror._SILENCE_S", 60)  # a loaded machine is no lost agent
    with contextlib.ExitStack() as stack:

        def open_room(planner=None, **options):
            return stack.enter_context(Room(mosquitto.settings, tmp_path, planner or planner_of("tutorial"), **options))

        yield open_room


@pytest.fixture(scope="session")
def users_file(tmp_path_factory):
    """Each user's password is the name and "-password"."""
    path = tmp_path_factory.mktemp("users") / "users.json"
    for name, role in (("desk", "operator"), ("guest", "viewer")):
        add_user(path, name, role, f"{name}-password")
    return path


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=program("chromium"))
        yield chromium
        chromium.close()


@pytest.fixture
def visit(browser):
    """`visit(url)` gives a page. In the end it must have logged no error, and asked nothing of another server."""
    context = browser.new_context(viewport={"width": 1366, "height": 768})
    context.set_default_timeout(PATIENCE_S * 1000)
    complaints = []

    def open_page(url, *, tolerate=None):
        def logged(message):
            if message.type in ("error", "warning") and not (tolerate and re.search(tolerate, message.text)):
                complaints.append(message.text)

        page = context.new_page()
        page.on("console", logged)
        page.on("pageerror", lambda error: complaints.append(error.stack))
        page.on("request", lambda request: request.url.startswith(url) or complaints.append(request.url))
        page.goto(url)
        return page

    yield open_page
    seen = list(complaints)  # the servers may have stopped by now, and the page will say so as it closes
    context.close()
    assert seen == []
