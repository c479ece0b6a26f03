"""Progress on a terminal, while a large network loads."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_PATIENCE_S = 0.5


@contextmanager
def stages_shown(first: str) -> Iterator[None]:
    """One line on standard error, with the stage and the time so far. It appears only if the work takes a while."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    from restorer.cli.network_text import printable
    from restorer.formats.progress import listening

    columns = SpinnerColumn("line"), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    line = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False, refresh_per_second=5)
    task = line.add_task(printable(first), total=None)
    (delay := threading.Timer(_PATIENCE_S, line.start)).start()
    try:
        with listening(lambda stage: line.update(task, description=printable(stage))):
            yield
    finally:
        delay.cancel()
        delay.join()
        if line.live.is_started:
            line.stop()
