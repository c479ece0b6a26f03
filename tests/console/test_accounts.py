import stat
import subprocess
import sys

import pytest

from restorer.console.accounts import SESSION_S, Logins, User, add_user, read_users
from restorer.errors import InputError

PASSWORD = "correct horse"
# Its hash is from: openssl kdf -keylen 32 -kdfopt pass:'correct horse' -kdfopt hexsalt:SALT \
#   -kdfopt n:16384 -kdfopt r:8 -kdfopt p:5 SCRYPT
VERSION_1 = """{"format": "restorer-users/1", "users": {"day-desk": {"role": "operator", "password":
"scrypt$000102030405060708090a0b0c0d0e0f$d46e517c2ce3291702fcb804dd12495211a0be8bd46863e1458da6e794dfa62e"}}}"""


@pytest.fixture
def users(tmp_path):
    path = tmp_path / "users.json"
    path.write_text(VERSION_1)
    return path


def test_a_file_of_version_1_logs_its_user_in_until_the_shift_ends(users):
    now = [0.0]
    logins = Logins(users, lambda: now[0])
    token = logins.log_in("day-desk", PASSWORD, "here")
    assert logins.user(token) == User("day-desk", "operator")
    assert logins.user(token[:-1]) is None
    now[0] = SESSION_S
    assert logins.user(token) is None


@pytest.mark.parametrize("edit", [lambda text: text.replace("operator", "viewer"), lambda text: text[:20]])
def test_a_changed_user_or_a_broken_file_ends_the_session(users, edit):
    logins = Logins(users)
    token = logins.log_in("day-desk", PASSWORD, "here")
    users.write_text(edit(VERSION_1))
    assert logins.user(token) is None


def test_an_ended_session_does_not_return_with_its_user(users):
    logins = Logins(users)
    token = logins.log_in("day-desk", PASSWORD, "here")
    users.write_text(VERSION_1.replace("day-desk", "other"))
    assert logins.log_in("other", PASSWORD, "here")
    users.write_text(VERSION_1)
    assert logins.user(token) is None


def test_a_file_that_could_not_be_read_is_tried_again_once_its_permissions_change(users, monkeypatch):
    logins = Logins(users)
    users.write_text(VERSION_1 + "\n")
    with monkeypatch.context() as unreadable:  # root could read it whatever its mode
        unreadable.setattr("restorer.console.accounts.read_users", lambda path: read_users(path.parent))
        with pytest.raises(InputError, match="Wrong"):
            logins.log_in("day-desk", PASSWORD, "here")
    users.chmod(0o640)
    assert logins.log_in("day-desk", PASSWORD, "here")


def test_guessing_is_slowed_without_locking_the_user_out_elsewhere(users):
    now = [0.0]
    logins = Logins(users, lambda: now[0])
    for name in ["nobody", *["day-desk"] * 5]:
        with pytest.raises(InputError, match="Wrong name or password"):
            logins.log_in(name, "a guess", "there")
    with pytest.raises(InputError, match="Too many"):
        logins.log_in("day-desk", PASSWORD, "there")
    assert logins.log_in("day-desk", PASSWORD, "here")
    now[0] = 31
    assert logins.log_in("day-desk", PASSWORD, "there")


def test_the_command_adds_a_user_to_a_private_file(tmp_path):
    path = tmp_path / "users.json"
    command = [sys.executable, "-m", "restorer", "console", "--users", path, "--add-user", "night-desk"]
    subprocess.run(command, input=f"{PASSWORD}\n", text=True, check=True, capture_output=True)
    assert PASSWORD not in path.read_text()
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    logins = Logins(path)
    assert logins.user(logins.log_in("night-desk", PASSWORD, "here")) == User("night-desk", "viewer")


def test_adding_a_user_keeps_the_others_and_the_files_permissions(users):
    users.chmod(0o640)
    add_user(users, "night-desk", "viewer", PASSWORD)
    assert list(read_users(users)) == ["day-desk", "night-desk"]
    assert stat.S_IMODE(users.stat().st_mode) == 0o640


@pytest.mark.parametrize(
    ("name", "role", "password", "cause"),
    [("a", "viewer", "short", "at least 10"), ("a", "admin", PASSWORD, "role"), ("<b>", "viewer", PASSWORD, "<b>")],
)
def test_a_bad_user_is_refused_and_the_file_stands(users, name, role, password, cause):
    with pytest.raises(InputError, match=cause):
        add_user(users, name, role, password)
    assert users.read_text() == VERSION_1


def test_a_path_that_cannot_be_looked_at_is_named(tmp_path):
    with pytest.raises(InputError, match="too long"):
        add_user(tmp_path / ("x" * 300), "a", "viewer", PASSWORD)


@pytest.mark.parametrize(
    ("entries", "cause"),
    [
        ('{"a": {"role": "viewer", "password": "2718281828"}}', "--add-user"),
        ('{"a": {"role": "viewer", "password": 2718281828}}', "--add-user"),
        ('[{"password": "2718281828"}]', "by name"),
    ],
)
def test_a_password_written_in_the_clear_is_refused_without_being_repeated(users, entries, cause):
    users.write_text(f'{{"format": "restorer-users/1", "users": {entries}}}')
    with pytest.raises(InputError, match=cause) as refusal:
        read_users(users)
    assert "2718281828" not in str(refusal.value)
