#!/usr/bin/env bash
# Copies a journal, whole, while its agent runs.
set -euo pipefail

if [[ $# -ne 2 ]]; then
  echo "usage: backup.sh STATE_DIR COPY.sqlite" >&2
  exit 2
fi

# VACUUM INTO reads one snapshot. SQLite's .backup starts again at each write, so on a busy journal it never ends.
umask 077
exec python3 - "$@" <<'PYTHON'
import os
import sqlite3
import sys
from pathlib import Path

journal, copy = Path(sys.argv[1], "journal.sqlite").resolve(), Path(sys.argv[2])
partial = copy.with_name(f"{copy.name}.{os.getpid()}.partial")
try:
    if copy.exists():
        raise OSError("it exists already")
    sqlite3.connect(f"{journal.as_uri()}?mode=ro", uri=True, timeout=30).execute("VACUUM INTO ?", [str(partial.resolve())])
    with partial.open("rb") as written:
        os.fsync(written.fileno())
    partial.rename(copy)
except (sqlite3.Error, OSError) as error:
    partial.unlink(missing_ok=True)
    sys.exit(f"backup.sh: cannot copy {journal} to {copy}: {error}")
PYTHON
