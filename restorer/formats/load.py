"""Read a network from wherever the user keeps it."""

import os
from pathlib import Path

from restorer.errors import InputError
from restorer.formats import progress
from restorer.formats.cache import remembered
from restorer.formats.cim.files import is_cim
from restorer.formats.draft import Reading
from restorer.formats.finish import finish_network
from restorer.formats.matpower.case import case_path, read_case
from restorer.formats.matpower.reader import read_matpower
from restorer.formats.overlay import Overlay
from restorer.formats.pandapower.net import from_file, is_pandapower, named_network, simbench_network
from restorer.formats.pandapower.reader import read_pandapower
from restorer.formats.pandapower.workbook import from_workbook, is_pandapower_workbook
from restorer.formats.tables.network import read_mapped, read_tables
from restorer.formats.tables.workbook import workbook_sheets
from restorer.formats.text import NotTextError, parse_json, read_text
from restorer.memory import no_collection
from restorer.network.model import Network

__all__ = ["finish_network", "load_network"]

_FORMATS = (
    "a network file (.json), a folder of CSV files, a workbook (.xlsx), pandapower (.json or .xlsx), MATPOWER (.m), "
    "OpenDSS (.dss) and CIM (.xml or .zip)"
)
_ADVICE = {
    ".csv": "is one table; name the folder that holds all of them, or a mapping file whose path it is",
    ".xls": "save it as .xlsx",
    ".ods": "save it as .xlsx",
    ".mat": "save the case as a .m file, with savecase",
    ".p": "a pickle can run any code, so it is not opened; save the network with pandapower.to_json",
}


@no_collection()
def load_network(source: str | Path, *, overlay: Path | None = None, radial: bool = True) -> Network:
    """Read and check a network. With `radial` off it may be meshed, which rules out restoration."""
    places = [place and os.path.realpath(place) for place in (str(source), overlay) if "\0" not in str(place)]
    return remembered([source, overlay, *places, radial], Network, lambda: _load(source, overlay, radial))


def _load(source: str | Path, overlay: Path | None, radial: bool) -> Network:
    path = Path(source)
    if os.path.exists(source) and is_cim(path):  # noqa: PTH110, since Path.exists can raise
        from restorer.formats.cim.reader import read_cim

        reading, master = read_cim(path)
    elif os.path.isfile(source) and path.suffix.lower() == ".dss":  # noqa: PTH113, likewise
        from restorer.formats.opendss import read_opendss

        master = path.resolve()
        reading = read_opendss(path, Overlay(overlay, master).opendss_edits if overlay else ())
    else:
        reading, master = _read(str(source)), None
    progress.report("checking the network")
    return finish_network(reading, str(source), overlay=overlay, radial=radial, opendss_master=master)


def _read(source: str) -> Reading:
    scheme, _, name = source.partition(":")
    if scheme == "matpower":
        return read_matpower(read_case(case_path(name)), source)
    if scheme == "pandapower":
        return read_pandapower(named_network(name), name, source)
    if scheme == "simbench":
        return read_pandapower(simbench_network(name), name, source)
    path = Path(source)
    if not os.path.exists(source):  # noqa: PTH110, since Path.exists can raise
        others = "a bundled feeder, pandapower:NAME, matpower:NAME or simbench:CODE"
        raise InputError(f"{source}: no such file or folder, and it is not {others}")
    if path.is_dir():
        return read_tables(path)
    suffix = path.suffix.lower()
    if suffix in _ADVICE:
        raise InputError(f"{source}: {_ADVICE[suffix]}")
    if suffix == ".m":
        return read_matpower(read_case(path), source)
    if suffix in (".xlsx", ".xlsm"):
        sheets = workbook_sheets(path)
        if is_pandapower_workbook(sheets):
            return read_pandapower(from_workbook(sheets, source), path.stem, source)
        return read_tables(path, sheets)
    return _read_json(path)


def _read_json(path: Path) -> Reading:
    unknown = f"{path}: is in no format that restorer reads; those are {_FORMATS}"
    named_json = path.suffix.lower() == ".json"
    try:
        text = read_text(path)
    except NotTextError as error:
        raise (error if named_json else InputError(unknown)) from None
    if not named_json and not text.lstrip().startswith("{"):
        raise InputError(unknown)
    data = parse_json(text, str(path))
    if not isinstance(data, dict):
        raise InputError(f"{path}: is not a network file: it should hold one JSON object")
    if is_pandapower(data):
        return read_pandapower(from_file(data, str(path)), path.stem, str(path))
    if str(data.get("format")).startswith("restorer-mapping/"):
        return read_mapped(path)
    if data.get("format") == "restorer-overlay/1":
        raise InputError(f"{path}: is an overlay; name the network, and give this with --overlay")
    if not data.keys() & {"format", "buses", "sources"}:
        raise InputError(unknown)
    return data, []
