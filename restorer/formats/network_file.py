"""Writes our own network file."""

import json
from pathlib import Path

from restorer.network.model import TABLES, Network
from restorer.output import write_bytes


def write_network_file(network: Network, path: Path) -> None:
    """An element on each line, without the fields that have their default."""
    entries = []
    for key, value in network.model_dump(mode="json", exclude_defaults=True).items():
        listed = key in TABLES or key == "profiles"
        rows = ",\n".join(f"  {json.dumps(row, ensure_ascii=False)}" for row in value) if listed else ""
        entries.append(f' "{key}": ' + (f"[\n{rows}\n ]" if rows else json.dumps(value, ensure_ascii=False)))
    write_bytes(path, ("{\n" + ",\n".join(entries) + "\n}\n").encode())
