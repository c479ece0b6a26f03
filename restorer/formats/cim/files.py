"""The XML texts of a CIM model, from a file, a zip or a folder. Nothing is unpacked onto the disk."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from restorer.errors import InputError
from restorer.formats.text import as_text, list_folder, read_bytes
from restorer.input_limits import MAX_CIM_FILES, MAX_CIM_MB

SUFFIXES = (".xml", ".rdf", ".zip")
_MAX_ZIP_DEPTH = 2  # CGMES is often sent as a zip of zips
_DECLARATION = re.compile(r"\s*<\?xml[^>]*\?>")
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']((?!utf)[\w.-]+)""", re.IGNORECASE)


def is_cim(path: Path) -> bool:
    """A folder is a CIM model if it holds XML or zip files and no tables."""
    if not path.is_dir():
        return path.suffix.lower() in SUFFIXES
    suffixes = {entry.suffix.lower() for entry in _entries(path)}
    return bool(suffixes & set(SUFFIXES)) and not suffixes & {".csv", ".tsv"}


def xml_texts(path: Path) -> Iterator[tuple[Path, str]]:
    """Each text without its XML declaration, and with the place that it came from."""
    unpacker = _Unpacker(path)
    for file in [entry for entry in _entries(path) if _wanted(entry)] if path.is_dir() else [path]:
        for place, content in unpacker.files(file, read_bytes(file, MAX_CIM_MB), 0):
            yield place, _text(content, place)


def _entries(folder: Path) -> list[Path]:
    return [entry for entry in list_folder(folder) if entry.is_file()]


def _wanted(path: Path) -> bool:
    """macOS puts a file `._NAME` beside each real one."""
    return path.suffix.lower() in SUFFIXES and not path.name.startswith(".")


def _text(content: bytes, place: Path) -> str:
    """An editor changes a file's encoding and leaves its declaration, so that counts only for what is not Unicode."""
    if declared := _DECLARED_ENCODING.match(content):
        try:
            content.decode()
        except UnicodeDecodeError:
            with suppress(UnicodeError, LookupError):
                content = content.decode(declared[1].decode()).encode()
    text = as_text(content, place)
    declaration = _DECLARATION.match(text)
    return "\n" * declaration[0].count("\n") + text[declaration.end() :] if declaration else text


class _Unpacker:
    def __init__(self, origin: Path) -> None:
        self._origin, self._bytes_left, self._files_left = origin, int(MAX_CIM_MB * 1e6), MAX_CIM_FILES

    def files(self, place: Path, content: bytes, depth: int) -> Iterator[tuple[Path, bytes]]:
        self._files_left -= 1
        self._bytes_left -= len(content)
        if self._files_left < 0:
            raise InputError(f"{self._origin}: holds more than the limit of {MAX_CIM_FILES:,} files")
        self._need(0)
        if place.suffix.lower() != ".zip":
            yield place, content
            return
        if depth == _MAX_ZIP_DEPTH:
            raise InputError(f"{place}: lies more than {_MAX_ZIP_DEPTH} zips deep")
        try:
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                members = [member for member in archive.infolist() if _wanted(Path(member.filename))]
                self._need(sum(member.file_size for member in members))
                for member in members:
                    inside = Path(f"{place}/{member.filename}")
                    yield from self.files(inside, _unpacked(archive, member, inside), depth + 1)
        except (zipfile.BadZipFile, zlib.error, EOFError, ValueError, NotImplementedError) as error:
            raise InputError(f"{place}: is not a sound zip file: {error}") from error

    def _need(self, size: int) -> None:
        if size > self._bytes_left:
            raise InputError(f"{self._origin}: comes to more than the limit of {MAX_CIM_MB:,} MB, once unpacked")


def _unpacked(archive: zipfile.ZipFile, member: zipfile.ZipInfo, place: Path) -> bytes:
    if member.flag_bits & 1:
        raise InputError(f"{place}: needs a password; unpack the zip, and name the folder")
    # With any other method, `zipfile` unpacks a whole block whatever size it was asked for.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{place}: is not compressed with Deflate; unpack the zip, and name the folder")
    with archive.open(member) as file:
        return file.read(member.file_size)
