"""The one place where users' text files are read."""

import json
from pathlib import Path
from typing import Any

from restorer.errors import InputError


def read_text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8-sig")
    except (OSError, UnicodeError) as error:
        raise InputError(f"{path}: {error}") from error


def parse_json(text: str, origin: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{origin}: line {error.lineno}, column {error.colno}: {error.msg}") from error
