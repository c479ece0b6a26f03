"""OpenDSS models, read by OpenDSS itself."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from restorer.formats import progress
from restorer.formats.inputs import Inputs, watching
from restorer.formats.opendss.circuit import Circuit
from restorer.formats.opendss.shapes import add_profiles
from restorer.formats.opendss.translation import Translation
from restorer.network.model import Note

# The circuit that was read last, until a power flow takes it: building it again would take as long as the first time.
_unused: list[tuple[Path, Inputs, Translation]] = []


def read_opendss(master: Path, edits: tuple[str, ...] = ()) -> tuple[dict[str, Any], list[Note]]:
    """Data in the shape of a network file, and what the user should know of it."""
    _unused.clear()
    with watching() as inputs:
        circuit = Circuit(master, edits)
    progress.report("translating the circuit")
    translation = Translation(circuit)
    add_profiles(translation, data := translation.take_data())
    reading = data, circuit.notes.all(circuit.names.own)
    _unused[:] = [(master.resolve(), inputs, translation)]
    return reading


def solved_circuit(master: Path, edits: tuple[str, ...]) -> Translation:
    """A model in its normal state, in an engine that is the caller's alone."""
    with suppress(IndexError):
        place, inputs, translation = _unused.pop()
        if (place, translation.circuit.edits) == (master, edits) and inputs.are_unchanged():
            return translation
    return Translation(Circuit(master, edits), figures=False)
