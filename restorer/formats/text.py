"""The one place where users' text files are read: encodings, size limits and JSON."""

import codecs
import json
import os
import re
from collections import Counter
from collections.abc import Iterator
from itertools import accumulate, islice
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from restorer.errors import Finding, FindingsError, InputError, model_findings
from restorer.formats import inputs, progress
from restorer.input_limits import MAX_ELEMENTS, MAX_FILE_MB, MAX_FINDINGS, MAX_NESTING, MAX_VALUES

Model = TypeVar("Model", bound=BaseModel)

# The little-endian mark of UTF-32 starts with that of UTF-16, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# The closing quote is optional, or a text that never ends would be scanned again from each quote in it.
_JSON_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


class NotTextError(InputError):
    """A file is binary, or in an encoding that cannot be made out."""


def read_bytes(path: Path, limit_mb: int | None = None) -> bytes:
    content, limit_mb = bytearray(), limit_mb or MAX_FILE_MB
    progress.report(f"reading {path.name}")
    try:
        with path.open("rb") as file:  # in pieces, since a pipe or a device has no size to ask for
            while piece := file.read(1 << 20):
                content += piece
                if len(content) > limit_mb * 1e6:
                    raise InputError(f"{path}: is larger than the limit of {limit_mb} MB")
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from error
    inputs.saw_file(path, whole := bytes(content))
    return whole


def exists(path: Path) -> bool:
    inputs.saw_place(path, there := os.path.exists(path))  # noqa: PTH110, since Path.exists can raise
    return there


def list_folder(folder: Path) -> list[Path]:
    try:
        inputs.saw_folder(folder, entries := sorted(folder.iterdir()))
        return entries
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}") from error


def read_text(path: Path) -> str:
    return as_text(read_bytes(path), path)


def as_text(content: bytes, path: Path) -> str:
    """A file's text, whatever its encoding, with every line ending in a line feed."""
    text = _decode(content, path)
    if text.count("\0") > max(1, len(text) / 1000):  # old editors leave a stray one here and there
        raise NotTextError(f"{path}: is not a text file")
    return text.replace("\0", "").lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _decode(content: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    even, odd = content[:400:2].count(0), content[1:400:2].count(0)
    if not encoding and max(even, odd) > max(1, 4 * min(even, odd)):
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        if encoding or _mostly_utf8(content):
            name = (encoding or "utf-8").upper()
            raise NotTextError(f"{path}: line {line}: is not valid {name} text: {error.reason}") from error
        return _decode_legacy(content, f"{path}: line {line}")


def _mostly_utf8(content: bytes) -> bool:
    """Read as a code page, every sound letter of such a file would be spoilt for the sake of a stray byte."""
    text = content.decode("utf-8", "replace")
    faulty, beyond_ascii = text.count("\ufffd"), len(text) - len(text.encode("ascii", "ignore"))
    return faulty < beyond_ascii / 3 and "RESTORER_CODE_PAGE" not in os.environ


def _decode_legacy(content: bytes, place: str) -> str:
    """No file says which code page it is in, so the guess is never silent."""
    chosen = os.environ.get("RESTORER_CODE_PAGE")
    advice = "save the file as UTF-8, or set RESTORER_CODE_PAGE (for example to cp1250)"
    try:
        text = content.decode(chosen or "cp1252")
    except (UnicodeError, LookupError) as error:
        raise NotTextError(f"{place}: is neither UTF-8 nor {chosen or 'Windows-1252'} text; {advice}") from error
    if not chosen and "\0" not in text:
        inputs.warn(f"{place}: is not UTF-8, so it was read as Windows-1252. If names look wrong, {advice}")
    return text


def parse_json(text: str, origin: str) -> Any:
    """JSON within the limits, and with no key given twice. NaN passes, so that a model can name its field."""
    _check_shape(text, origin)
    try:
        return json.loads(text, object_pairs_hook=_unique_keys)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}" if "\n" in text else f"column {error.colno}"
        problem = f"{place}: is not valid JSON: {error.msg}" if text.strip() else "is empty"
        raise InputError(f"{origin}: {problem}") from error
    except InputError as error:
        raise InputError(f"{origin}: {error}") from error
    except ValueError as error:
        raise InputError(f"{origin}: holds a number with too many digits") from error


def _check_shape(text: str, origin: str) -> None:
    """Runs before parsing, which takes twenty times the text's size in memory."""
    bare, strings = _JSON_STRING.subn("", text, count=2 * MAX_VALUES)
    brackets = bare.encode("ascii", "ignore").translate(None, _NOT_BRACKETS)
    depths = accumulate(1 if bracket in b"[{" else -1 for bracket in brackets[: 2 * MAX_VALUES])
    if max(strings / 2, bare.count(","), len(brackets) / 2) >= MAX_VALUES:
        raise InputError(f"{origin}: holds more than the limit of {MAX_VALUES:,} values")
    if any(depth > MAX_NESTING for depth in depths):
        raise InputError(f"{origin}: is nested deeper than the limit of {MAX_NESTING} levels")


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(pairs) > MAX_ELEMENTS:
        raise InputError(f"an object has more than the limit of {MAX_ELEMENTS:,} keys")
    entries = dict(pairs)
    if len(entries) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        where = f"the object with id {entries['id']!r:.60}" if "id" in entries else "one object"
        raise InputError(f"the key {key!r:.60} is given twice in {where}")
    return entries


def validate(data: Any, model: type[Model], origin: str) -> Model:
    """Plain data as a model, or every finding at once."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise FindingsError(origin, model_findings(error)) from error


def read_json(path: Path, model: type[Model]) -> Model:
    return validate(parse_json(read_text(path), str(path)), model, str(path))


def read_json_lines(path: Path, model: type[Model]) -> list[Model]:
    """One model for each line that is not blank."""
    text = read_text(path)
    if text.count("\n") > MAX_ELEMENTS:
        raise InputError(f"{path}: has more than the limit of {MAX_ELEMENTS:,} lines")
    rows: list[Model] = []

    def findings() -> Iterator[Finding]:
        for number, line in enumerate(text.split("\n"), 1):
            try:
                if line.strip():
                    rows.append(model.model_validate(parse_json(line.lstrip("\ufeff"), f"line {number}")))
            except ValidationError as error:
                yield from (Finding(f"line {number}", found.field, found.problem) for found in model_findings(error))
            except InputError as error:
                yield Finding("", "", str(error))

    if found := list(islice(findings(), MAX_FINDINGS)):
        raise FindingsError(str(path), found)
    return rows
