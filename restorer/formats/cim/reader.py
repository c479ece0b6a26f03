"""A CIM model as data in the shape of a network file."""

from pathlib import Path

from restorer.formats.cim.cgmes import read_cgmes
from restorer.formats.cim.equipment import as_notes
from restorer.formats.cim.model import Cgmes, read_model
from restorer.formats.draft import Reading
from restorer.formats.opendss import read_opendss


def read_cim(path: Path) -> tuple[Reading, Path | None]:
    """With the path from which OpenDSS can build the circuit again, if the model has phases."""
    model = read_model(path)
    if isinstance(model, Cgmes):
        return read_cgmes(model, path), None
    data, notes = read_opendss(path)
    data["name"] = model.name or path.resolve().stem
    for table, by_id in model.fields.items():
        data[table] = [row | by_id.get(row["id"], {}) for row in data[table]]
    return (data, as_notes(model.notes) + notes), path.resolve()
