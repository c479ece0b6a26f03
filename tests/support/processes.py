"""Real `restorer` processes, and waiting on conditions."""

import asyncio
import itertools
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
PATIENCE_S = 120  # long enough for a loaded machine to compile the kernels


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_until(condition, what="the condition", patience_s=PATIENCE_S):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + patience_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return value


async def eventually(condition, what="the condition", patience_s=PATIENCE_S):
    """`wait_until` for a test that has an event loop to keep running."""
    deadline = time.monotonic() + patience_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        await asyncio.sleep(0.01)
    return value


class Process:
    """`restorer ARGUMENTS`, with its output in files, so that it never blocks on a full pipe."""

    def __init__(self, arguments, folder, env=None, cwd=None):
        folder.mkdir(parents=True)
        self._out, self._err = folder / "stdout", folder / "stderr"
        with self._out.open("w") as out, self._err.open("w") as err:
            self.popen = subprocess.Popen(
                [sys.executable, "-m", "restorer", *map(str, arguments)],
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                cwd=cwd,
                env={**os.environ, "PYTHONPATH": str(ROOT), "PYTHONUNBUFFERED": "1", **(env or {})},
            )

    @property
    def stdout(self):
        return self._out.read_text(errors="replace")

    @property
    def stderr(self):
        return self._err.read_text(errors="replace")

    @property
    def running(self):
        return self.popen.poll() is None

    def wait_for_output(self, text):
        wait_until(lambda: not self.running or text in self.stdout + self.stderr, repr(text))
        assert text in self.stdout + self.stderr, f"ended without saying {text!r}:\n{self.stderr}"

    def wait(self, patience_s=PATIENCE_S):
        """The exit code."""
        return self.popen.wait(patience_s)

    def stop(self, how=signal.SIGTERM):
        self.popen.send_signal(how)
        return self.wait()

    def kill(self):
        return self.stop(signal.SIGKILL)


@pytest.fixture
def start(tmp_path):
    """`start("serve", ..., env={...})` gives a Process. All are killed at the end; a failed test shows their logs."""
    processes, numbers = [], itertools.count(1)

    def start_process(*arguments, env=None, cwd=None):
        processes.append(Process(arguments, tmp_path / f"process-{next(numbers)}", env, cwd))
        return processes[-1]

    yield start_process
    for process in processes:
        process.kill()
        print(f"--- {' '.join(process.popen.args[2:])}\n{process.stdout[-2000:]}{process.stderr[-6000:]}")
