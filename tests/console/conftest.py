import contextlib

import pytest

from restorer.console.accounts import add_user
from tests.console.room import Room, planner_of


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
