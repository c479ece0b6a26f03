"""`deploy/backup.sh`, on a database that is written to all the while."""

import contextlib
import sqlite3
import subprocess
import threading

from restorer.agent.storage.journal import Journal
from tests.agent.rig import Rig
from tests.deploy.site import DEPLOY


def backup(*arguments):
    return subprocess.run([DEPLOY / "backup.sh", *arguments], capture_output=True, text=True, timeout=120)


def test_a_busy_journal_is_copied_whole(tmp_path):
    journal, done = sqlite3.connect(tmp_path / "journal.sqlite", check_same_thread=False), threading.Event()
    journal.executescript("PRAGMA journal_mode=WAL; PRAGMA user_version=7; CREATE TABLE entries(text)")
    with journal:
        journal.executemany("INSERT INTO entries VALUES (?)", [("x" * 1000,)] * 20_000)

    def write():
        while not done.wait(0.001):
            with journal:
                journal.executemany("INSERT INTO entries VALUES (?)", [("a",), ("b",)])

    writer = threading.Thread(target=write)
    writer.start()
    try:
        assert backup(tmp_path, tmp_path / "it's a copy.sqlite").returncode == 0
    finally:
        done.set()
        writer.join()
        journal.close()
    with contextlib.closing(sqlite3.connect(tmp_path / "it's a copy.sqlite")) as copy:
        [(rows,)] = copy.execute("SELECT count(*) FROM entries")
        assert (rows > 20_000, rows % 2) == (True, 0)
        assert [*copy.execute("PRAGMA integrity_check"), *copy.execute("PRAGMA user_version")] == [("ok",), (7,)]
    assert "exists already" in backup(tmp_path, tmp_path / "it's a copy.sqlite").stderr


def test_an_agent_starts_from_the_copy_of_a_journal_that_was_in_use(tmp_path):
    with contextlib.closing(Journal(tmp_path / "state", "tutorial", 90, 100)) as journal:
        rig = Rig(journal=journal)
        assert rig.ask("tag", switch="T1", active=True) is None
        rig.fault("A3", "CB-A")
        rig.wait(5)
        assert backup(tmp_path / "state", tmp_path / "journal.sqlite").returncode == 0
    with contextlib.closing(Journal(tmp_path, "tutorial", 90, 100)) as copy:
        restored = Rig(journal=copy, start=rig.now)
    assert restored.incident["id"] == rig.incident["id"]
    assert "T1" in restored.plans["situation"]["locked"]


def test_a_folder_with_no_journal_is_named_and_left_empty(tmp_path):
    failed = backup(tmp_path, tmp_path / "copy.sqlite")
    assert (failed.returncode, "journal.sqlite" in failed.stderr, [*tmp_path.iterdir()]) == (1, True, [])
