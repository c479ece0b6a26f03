"""Builds a circuit in an engine, from the user's own script or from their CIM model."""

from pathlib import Path

from restorer.errors import InputError
from restorer.formats.cim.files import is_cim
from restorer.formats.cim.model import Cgmes, read_model
from restorer.formats.opendss.engine import Engine, reason
from restorer.formats.opendss.names import Names
from restorer.formats.opendss.notes import Notes
from restorer.formats.opendss.script import run_script


def build_circuit(dss: Engine, master: Path, edits: tuple[str, ...], notes: Notes) -> Names:
    if not is_cim(master):
        run_script(dss, master, edits, notes)
        return Names()
    script = read_model(master)
    if isinstance(script, Cgmes):
        raise InputError(f"{master}: has changed since it was read")
    for subject, command in script.commands:
        try:
            dss.Text.Command(command)
        except dss.DSSException as error:
            raise InputError(f"{master}: {subject or 'the model'}: OpenDSS refuses it: {reason(error)}") from error
    return Names(script.own_names)
