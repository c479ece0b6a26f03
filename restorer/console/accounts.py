"""Who may log in, and who has."""

import hashlib
import hmac
import os
import re
import secrets
import tempfile
import time
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal, TypeVar

from pydantic import Field, field_validator

from restorer.errors import InputError
from restorer.formats.text import read_json, validate
from restorer.logs import get_logger
from restorer.network.model import Frozen

Role = Literal["viewer", "operator"]
Name = Annotated[str, Field(pattern=r"^\w[\w.@-]{0,63}$")]

SHORTEST_PASSWORD = 10
SESSION_S = 13 * 3600  # a long shift and its handover
_FREE_TRIES, _WAIT_S = 5, 30.0
_MOST_REMEMBERED = 10_000
_Key = TypeVar("_Key")
_Value = TypeVar("_Value")
_log = get_logger(__name__)


class Account(Frozen):
    role: Role
    password: str

    @field_validator("password", mode="before")
    @classmethod
    def _is_a_hash(cls, password: object) -> str:
        """The field's own type or pattern would repeat the value in its error."""
        if not isinstance(password, str) or not re.fullmatch(r"scrypt\$[0-9a-f]{32}\$[0-9a-f]{64}", password):
            raise ValueError("is not a hash; set the password with restorer console --add-user")
        return password


class UsersFile(Frozen):
    format: Literal["restorer-users/1"]
    users: dict[Name, Account]

    @field_validator("users", mode="before")
    @classmethod
    def _is_a_table(cls, users: object) -> object:
        if not isinstance(users, dict):
            raise ValueError("should be an object that holds the users by name")
        return users


@dataclass(frozen=True)
class User:
    name: str
    role: Role


def read_users(path: Path) -> dict[str, Account]:
    return read_json(path, UsersFile).users


def add_user(path: Path, name: str, role: str, password: str) -> None:
    """Add or replace a user. A new file is readable by its owner alone; an old one keeps its permissions."""
    if len(password) < SHORTEST_PASSWORD:
        raise InputError(f"a password needs at least {SHORTEST_PASSWORD} characters")
    account = {"role": role, "password": _hashed(password, secrets.token_hex(16))}
    try:
        users = read_users(path) if path.exists() else {}
        content = validate({"format": "restorer-users/1", "users": {**users, name: account}}, UsersFile, str(path))
        _replace(path, content.model_dump_json(indent=2) + "\n")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error


def _replace(path: Path, text: str) -> None:
    """In one move, because a running console may read the file at any moment."""
    with tempfile.NamedTemporaryFile("w", encoding="utf-8", dir=path.parent, delete=False) as draft:
        draft.write(text)
    if path.exists():
        old = path.stat()
        Path(draft.name).chmod(old.st_mode)
        if hasattr(os, "chown"):
            os.chown(draft.name, old.st_uid, old.st_gid)
    Path(draft.name).replace(path)


def _hashed(password: str, salt: str) -> str:
    key = hashlib.scrypt(password.encode(errors="surrogatepass"), salt=bytes.fromhex(salt), n=2**14, r=8, p=5, dklen=32)
    return f"scrypt${salt}${key.hex()}"


class Logins:
    """Sessions live in memory. One ends with its time, or when its user is changed or removed in the file."""

    def __init__(self, path: Path, clock: Callable[[], float] = time.monotonic) -> None:
        self._path, self._clock = path, clock
        self._version, self._accounts = self._file_version(), read_users(path)
        self._sessions: OrderedDict[str, tuple[str, Account, float]] = OrderedDict()
        self._failures: OrderedDict[tuple[str, str], tuple[int, float]] = OrderedDict()

    def log_in(self, name: str, password: str, address: str) -> str:
        """A session's token. Slow by design: call it off the event loop, one call at a time."""
        count, last = self._failures.get((name, address), (0, 0.0))
        if count >= _FREE_TRIES and self._clock() - last < _WAIT_S:
            raise InputError(f"Too many wrong passwords. Wait {_WAIT_S:.0f} seconds.")
        account = self._current().get(name)
        stored = account.password if account else "scrypt$00$"  # an unknown name takes as long as a known one
        if not hmac.compare_digest(_hashed(password, stored.split("$")[1]), stored) or account is None:
            _remember(self._failures, (name, address), (count + 1, self._clock()))
            raise InputError("Wrong name or password.")
        self._failures.pop((name, address), None)
        token = secrets.token_urlsafe(32)
        _remember(self._sessions, token, (name, account, self._clock() + SESSION_S))
        return token

    def log_out(self, token: str) -> None:
        self._sessions.pop(token, None)

    def user(self, token: str) -> User | None:
        if (session := self._sessions.get(token)) is None:
            return None
        name, account, ends = session
        return User(name, account.role) if self._clock() < ends and self._current().get(name) == account else None

    def _current(self) -> dict[str, Account]:
        version = self._file_version()
        if version != self._version:
            try:
                self._accounts = read_users(self._path)
            except InputError as error:
                _log.error("nobody can log in until the users file is mended", reason=str(error))
                self._accounts = {}
            else:  # for good: a user who is put back must not bring old sessions with them
                for token, (name, account, _) in list(self._sessions.items()):
                    if self._accounts.get(name) != account:
                        self.log_out(token)
            self._version = version
        return self._accounts

    def _file_version(self) -> tuple[int, ...] | None:
        try:
            status = self._path.stat()
        except OSError:
            return None
        return status.st_ino, status.st_mtime_ns, status.st_ctime_ns, status.st_size  # ctime sees chmod and chown


def _remember(memory: OrderedDict[_Key, _Value], key: _Key, value: _Value) -> None:
    memory[key] = value
    memory.move_to_end(key)
    if len(memory) > _MOST_REMEMBERED:
        memory.popitem(last=False)
