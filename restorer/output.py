"""Writing a result to a file, or to standard output."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TextIO

from restorer.errors import InputError

STANDARD_OUTPUT = Path("-")
_reserved: list[TextIO] = []


def write_bytes(path: Path, content: bytes, *, new_folders: bool = True) -> None:
    """The path `-` is standard output. With `new_folders`, those that are missing are made."""
    if path == STANDARD_OUTPUT:
        stream = _reserved[-1] if _reserved else sys.stdout
        stream.flush()
        stream.buffer.write(content)
        stream.buffer.flush()
        return
    try:
        if new_folders:
            path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from error


@contextmanager
def reserving_standard_output() -> Iterator[None]:
    """Keep it for the path `-`. What is printed meanwhile goes to standard error."""
    _reserved.append(sys.stdout)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        _reserved.pop()
