"""The journal: one SQLite file with the agent's memory, its log, and a trace of its inputs.

The log is what people read: events, plans, commands and answers. The trace is what a replay needs. A flood of input
fills the trace, so when space runs out, the longer of the two gives way.
"""

import contextlib
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from restorer.agent.evidence.tables import Row
from restorer.agent.settings import AgentSettings
from restorer.agent.storage.migration import from_version_1
from restorer.errors import InputError

FILE_NAME = "journal.sqlite"
VERSION = 2
_APPLICATION_ID = 0x52535452  # "RSTR"
_PRUNE_ROWS = 200
_DAY_S = 86_400

Book = Literal["log", "trace"]
Kind = Literal["event", "output", "start", "checkpoint", "standing", "input", "retained", "result", "round"]
_BOOKS: tuple[Book, ...] = ("log", "trace")
_COLUMNS = "time REAL NOT NULL, kind TEXT NOT NULL, incident TEXT, topic TEXT, payload BLOB NOT NULL"
_SCHEMA = f"""
BEGIN;
CREATE TABLE about (network TEXT NOT NULL);
CREATE TABLE memory (name TEXT NOT NULL, key TEXT NOT NULL, value BLOB NOT NULL, UNIQUE (name, key));
CREATE TABLE log ({_COLUMNS});
CREATE TABLE trace ({_COLUMNS});
CREATE INDEX log_by_incident ON log (incident);
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {VERSION};
COMMIT;
"""


class JournalError(InputError):
    """The journal cannot be read or written."""


class Entry(NamedTuple):
    time: float
    kind: Kind
    incident: str | None = None
    topic: str | None = None
    payload: bytes = b""

    @property
    def book(self) -> Book:
        return "log" if self.kind in ("event", "output") else "trace"


class Reader:
    """Reads a journal, also while an agent writes it."""

    def __init__(self, folder: Path) -> None:
        self.path = folder
        with self.explained("read"):
            self.path = folder / FILE_NAME if folder.is_dir() else folder
            if not self.path.is_file():
                raise JournalError(f"{folder}: there is no journal here; `restorer serve --state-dir` writes one")
            self._db = sqlite3.connect(f"{self.path.resolve().as_uri()}?mode=ro", uri=True)
            self._check_version()

    def close(self) -> None:
        self._db.close()

    def network_name(self) -> str:
        with self.explained("read"):
            return "".join(name for (name,) in self._db.execute("SELECT network FROM about"))

    def memory(self) -> list[Row]:
        """As the present version has it, whichever wrote it."""
        with self.explained("read"):
            rows = [Row(*row) for row in self._db.execute("SELECT name, key, value FROM memory ORDER BY rowid")]
            return from_version_1(rows) if self._pragma("user_version") == 1 else rows

    def trace(self) -> Iterator[Entry]:
        return self._entries("trace")

    def log(self, kind: Kind) -> Iterator[Entry]:
        return self._entries("log WHERE kind = ?", kind)

    def log_of(self, incident: str, lead_s: float) -> Iterator[Entry]:
        """An incident's entries, and those of no incident from `lead_s` before it to its last."""
        span = "(SELECT {}(time) FROM log WHERE incident = ?1)"
        meanwhile = f"incident IS NULL AND time BETWEEN {span.format('min')} - ?2 AND {span.format('max')}"
        return self._entries(f"log WHERE incident = ?1 OR ({meanwhile})", incident, lead_s)

    def events_back(
        self, incident: str | None, since: float, until: float, before: int | None
    ) -> Iterator[tuple[int, bytes]]:
        """Newest first, each with a number that grows with time. `before` is such a number."""
        terms = {"incident = ?": incident, "time >= ?": since, "time <= ?": until, "rowid < ?": before}
        given = {term: value for term, value in terms.items() if value is not None}
        query = f"SELECT rowid, payload FROM log WHERE kind = 'event' AND {' AND '.join(given)} ORDER BY rowid DESC"
        with self.explained("read"):
            yield from self._db.execute(query, list(given.values()))

    def incidents_back(self) -> list[str]:
        """Newest first."""
        query = "SELECT incident FROM log WHERE incident IS NOT NULL GROUP BY incident ORDER BY min(rowid) DESC"
        with self.explained("read"):
            return [id for (id,) in self._db.execute(query)]

    def _entries(self, source: str, *values: object) -> Iterator[Entry]:
        with self.explained("read"):
            yield from map(Entry._make, self._db.execute(f"SELECT * FROM {source} ORDER BY rowid", values))

    def _check_version(self) -> None:
        if self._pragma("application_id") != _APPLICATION_ID:
            raise JournalError(f"{self.path}: this is not a journal of restorer's")
        if (version := self._pragma("user_version")) not in range(1, VERSION + 1):
            raise JournalError(f"{self.path}: the journal is of version {version}; this restorer reads 1 to {VERSION}")

    def _pragma(self, name: str) -> int:
        return int(self._db.execute(f"PRAGMA {name}").fetchone()[0])

    @contextlib.contextmanager
    def explained(self, verb: str) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:
            raise  # whoever reads our output has stopped, which is no fault of the journal's
        except (sqlite3.Error, OSError, ValueError) as error:
            raise JournalError(f"cannot {verb} the journal {self.path}: {error}") from error


class Journal(Reader):
    """Only one process at a time can hold a folder's journal."""

    def __init__(self, folder: Path, network_name: str, retention_days: float, max_mb: float) -> None:
        self.path = folder / FILE_NAME
        self._retention_s, self._max_bytes = retention_days * _DAY_S, max_mb * 1e6
        with self.explained("open"), contextlib.ExitStack() as opened:
            folder.mkdir(parents=True, exist_ok=True)
            opened.callback(_hold(folder).close)
            # Waiting for a lock would stall the agent, and readers take none in this mode.
            self._db = sqlite3.connect(self.path, timeout=0.1, isolation_level=None)
            opened.callback(self._db.close)
            if not self._pragma("schema_version"):
                self._db.executescript(_SCHEMA)
            self._check_version()
            self._db.executescript("PRAGMA journal_mode = WAL; PRAGMA journal_size_limit = 8000000")
            if not self.network_name():
                self._db.execute("INSERT INTO about VALUES (?)", (network_name,))
            if (name := self.network_name()) != network_name:
                raise JournalError(f"{self.path}: the journal is of network {name!r}, not {network_name!r}")
            self._file = self.path.stat().st_ino
            self._opened = opened.pop_all()

    def close(self) -> None:
        self._opened.close()

    def write(self, entries: Sequence[Entry], rows: Iterable[Row], *, whole: bool = False, sync: bool = False) -> None:
        """All or nothing. It then outlives the process, and with `sync`, a power cut.

        `whole`: the rows are all. An agent's first write is such, and so migrates a journal of an earlier version.
        """
        with self.explained("write"):
            if self.path.stat().st_ino != self._file:
                raise OSError("the file has been replaced")  # SQLite would go on writing to the old one
            self._db.execute(f"PRAGMA synchronous = {'FULL' if sync else 'NORMAL'}")
            with self._db:
                self._db.execute("BEGIN IMMEDIATE")
                if whole:
                    self._db.execute("DELETE FROM memory")
                    self._db.execute(f"PRAGMA user_version = {VERSION}")
                self._store(list(rows))
                for book in _BOOKS:
                    mine = [entry for entry in entries if entry.book == book]
                    self._db.executemany(f"INSERT INTO {book} VALUES (?, ?, ?, ?, ?)", mine)
                if entries:
                    self._prune(entries[-1].time)

    def tidy(self) -> None:
        """Empty the write-ahead log while nothing waits. When it is full, a write takes tens of milliseconds to."""
        with contextlib.suppress(sqlite3.Error):  # the next write will tell of it
            self._db.execute("PRAGMA wal_checkpoint(PASSIVE)")

    def reaches_back_to(self, time: float) -> bool:
        """Whether the trace does."""
        with self.explained("read"):
            oldest = self._db.execute("SELECT time FROM trace ORDER BY rowid LIMIT 1").fetchone()
        return oldest is not None and oldest[0] <= time

    def _store(self, rows: list[Row]) -> None:
        upsert = "INSERT INTO memory VALUES (?, ?, ?) ON CONFLICT (name, key) DO UPDATE SET value = excluded.value"
        self._db.executemany(upsert, [row for row in rows if row.value is not None])
        gone = [row[:2] for row in rows if row.value is None]
        self._db.executemany("DELETE FROM memory WHERE name = ? AND key = ?", gone)

    def _prune(self, now: float) -> None:
        """Freed pages are used again, so the file stops growing."""
        oldest = f"SELECT rowid FROM {{0}} ORDER BY rowid LIMIT {_PRUNE_ROWS}"
        for book in _BOOKS:
            first = self._db.execute(f"SELECT time FROM {book} ORDER BY rowid LIMIT 1").fetchone()
            if first and first[0] < now - self._retention_s:
                expired = f"DELETE FROM {book} WHERE rowid IN ({oldest.format(book)}) AND time < ?"
                self._db.execute(expired, (now - self._retention_s,))
        page_bytes = self._pragma("page_size")
        while (self._pragma("page_count") - self._pragma("freelist_count")) * page_bytes > self._max_bytes:
            book = max(_BOOKS, key=self._length)
            if not self._db.execute(f"DELETE FROM {book} WHERE rowid IN ({oldest.format(book)})").rowcount:
                break

    def _length(self, book: Book) -> int:
        span = f"SELECT (SELECT max(rowid) FROM {book}) - (SELECT min(rowid) FROM {book}) + 1"
        return self._db.execute(span).fetchone()[0] or 0


@contextlib.contextmanager
def reading(folder: Path) -> Iterator[Reader]:
    """A damaged entry raises JournalError."""
    with contextlib.closing(Reader(folder)) as journal, journal.explained("read"):
        yield journal


@contextlib.contextmanager
def writing(network_name: str, settings: AgentSettings) -> Iterator[Journal | None]:
    """The agent's own journal, or None if it has no state folder."""
    if settings.state_dir is None:
        yield None
        return
    journal = Journal(settings.state_dir, network_name, settings.retention_days, settings.journal_max_mb)
    with contextlib.closing(journal):
        yield journal


def _hold(folder: Path) -> sqlite3.Connection:
    """A lock that every system frees when the process ends, however it ends."""
    lock = sqlite3.connect(folder / "agent.lock", timeout=2.0, isolation_level=None)
    try:
        lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
    except sqlite3.OperationalError as error:
        lock.close()
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            raise JournalError(f"{folder}: another agent is using this state folder") from error
        raise
    return lock
