"""A reader that stops early, as `head` does, is no failure: files are still written, and the exit code stays true."""

import errno
import io
import sys
from typing import Any

_abandoned: set[int] = set()


class _Pipe(io.FileIO):
    def write(self, data: Any, /) -> int:
        try:
            return super().write(data)
        except OSError as error:
            if not isinstance(error, ConnectionError) and (sys.platform, error.errno) != ("win32", errno.EINVAL):
                raise
            _abandoned.add(self.fileno())
            return len(data)


def outlast_closed_pipes() -> None:
    """From now on, what is printed to a closed pipe is dropped."""
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is not None and stream is getattr(sys, f"__{name}__") and not stream.isatty():
            pipe = io.BufferedWriter(_Pipe(stream.fileno(), "w", closefd=False))
            by_line = stream.line_buffering or stream.write_through
            setattr(sys, name, io.TextIOWrapper(pipe, stream.encoding, stream.errors, line_buffering=by_line))


def nobody_reads() -> bool:
    """Whether standard output has been found closed."""
    return 1 in _abandoned
