"""What a reader looked at. Its result holds for as long as all of that is unchanged."""

import hashlib
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from pydantic import BaseModel


class Inputs(BaseModel):
    """By absolute path."""

    files: dict[str, str] = {}  # the digest of each one's content
    folders: dict[str, list[str]] = {}  # the names in each
    present: dict[str, bool] = {}  # whether each place that was tried exists
    warnings: list[str] = []  # that were logged on the way, and are no note of the result

    def are_unchanged(self) -> bool:
        """A pipe or a device has no content to compare, and is not read."""
        try:
            return (
                all(os.path.exists(path) == there for path, there in self.present.items())  # noqa: PTH110
                and all(_names_in(Path(folder)) == names for folder, names in self.folders.items())
                and all(_digest_of(Path(path)) == digest for path, digest in self.files.items())
            )
        except (OSError, ValueError):
            return False

    def count_as_seen(self) -> None:
        """For a result that was kept from an earlier reading of these."""
        for watched in _watched.get():
            watched.files |= self.files
            watched.folders |= self.folders
            watched.present |= self.present


_watched: ContextVar[tuple[Inputs, ...]] = ContextVar("inputs", default=())


@contextmanager
def watching() -> Iterator[Inputs]:
    token = _watched.set((*_watched.get(), inputs := Inputs()))
    try:
        yield inputs
    finally:
        _watched.reset(token)


def saw_file(path: Path, content: bytes | None = None) -> None:
    """Without `content`, for a file that a library will open by itself."""
    if watched := _watched.get():
        try:
            digest = _digest_of(path) if content is None else hashlib.sha256(content).hexdigest()
        except OSError:
            digest = ""
        for inputs in watched:
            name = str(path.absolute())
            if inputs.files.setdefault(name, digest) != digest:
                inputs.files[name] = ""  # it changed between two readings, so no content matches


def saw_folder(folder: Path, entries: list[Path]) -> None:
    for inputs in _watched.get():
        inputs.folders[str(folder.absolute())] = sorted(entry.name for entry in entries)


def saw_place(path: Path, there: bool) -> None:
    for inputs in _watched.get():
        inputs.present[str(path.absolute())] = there


def warn(text: str) -> None:
    """Once, though a file may be read for several tables."""
    watched = _watched.get()
    if not (watched and text in watched[-1].warnings):
        logging.getLogger(__name__).warning("warning: %s", text)
        for inputs in watched:
            inputs.warnings.append(text)


def _names_in(folder: Path) -> list[str]:
    return sorted(entry.name for entry in folder.iterdir())


def _digest_of(path: Path) -> str:
    if not path.is_file():
        raise FileNotFoundError(path)
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
