"""Reference networks that are not ours to distribute. They sit in `shared`, beside the checkout."""

from pathlib import Path

import pytest

ABSENT = "reference data is absent"


def shared(relative):
    path = Path(__file__).resolve().parents[3] / "shared" / relative
    if not path.exists():
        pytest.skip(f"{ABSENT}: shared/{relative}")
    return path
