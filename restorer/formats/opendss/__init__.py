"""OpenDSS models, read by OpenDSS itself."""

from pathlib import Path
from typing import Any

from restorer.formats.opendss.circuit import Circuit
from restorer.formats.opendss.translation import Translation
from restorer.network.model import Note


def read_opendss(master: Path) -> tuple[dict[str, Any], list[Note]]:
    """Data in the shape of a network file, and what the user should know of it."""
    circuit = Circuit(master)
    return Translation(circuit).data, circuit.notes.all(circuit.names.own)
