"""The networks, drills and scenarios that come with restorer."""

from pathlib import Path

_FEEDERS = Path(__file__).resolve().parents[1] / "feeders"


def bundled(folder: str) -> dict[str, Path]:
    return {path.stem: path for path in sorted((_FEEDERS / folder).glob("*.json"))}
