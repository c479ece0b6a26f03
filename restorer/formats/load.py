"""Read a network from wherever the user keeps it."""

from pathlib import Path

from restorer.formats.text import parse_json, read_text
from restorer.network.checks import build_network
from restorer.network.model import Network


def load_network(source: str | Path, *, overlay: Path | None = None, radial: bool = True) -> Network:
    """Read and check a network. With `radial` off it may be meshed, which rules out restoration."""
    return build_network(parse_json(read_text(Path(source)), str(source)), str(source), radial=radial)
