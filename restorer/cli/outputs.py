"""Output paths are checked before the work, so that a slip in one costs neither hours nor an input file."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from restorer.errors import InputError
from restorer.output import STANDARD_OUTPUT


def real_path(path: Path) -> Path:
    """Unlike `resolve`, it does not raise on a link that loops."""
    return Path(os.path.realpath(path))


def network_files(source: str, overlay: Path | None) -> list[Path | None]:
    """What a NETWORK argument may stand for: a file, or the tables in a folder."""
    from restorer.formats.tables.book import table_titled
    from restorer.network.model import TABLES

    names = {"mapping.json", *(f"{table}.csv" for table in (*TABLES, "profiles"))}
    with suppress(OSError, ValueError):
        names |= {path.name for path in Path(source).iterdir() if table_titled(path.stem)}
    return [Path(source), *(Path(source, name) for name in names), overlay]


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None], *, new_folders: bool = False) -> None:
    """With `new_folders`, the caller makes the folders that are missing."""
    taken = {real_path(path) for path in inputs if path}
    for path in (path for path in outputs if path and path != STANDARD_OUTPUT):
        try:
            obstacle = _obstacle(path, new_folders)
        except OSError as error:
            obstacle = error.strerror
        if obstacle:
            raise InputError(f"{path}: cannot be written: {obstacle}")
        if real_path(path) in taken:
            raise InputError(f"{path}: is an input or another output, and would be overwritten")
        taken.add(real_path(path))


def _obstacle(path: Path, new_folders: bool) -> str | None:
    if path.is_dir():
        return "it is a folder"
    nearest = next(place for place in (path, *path.parents) if place.exists())
    if nearest != path and not (nearest.is_dir() and (new_folders or nearest == path.parent)):
        return "there is no such folder"
    return None if os.access(nearest, os.W_OK) else "permission denied"
