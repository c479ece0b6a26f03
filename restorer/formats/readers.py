"""Choosing the reader for a network."""

import os
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from restorer.bundled import bundled
from restorer.errors import InputError
from restorer.formats import progress
from restorer.formats.cim.files import is_cim
from restorer.formats.draft import Reading
from restorer.formats.finish import finish_network
from restorer.formats.matpower.case import case_path, read_case
from restorer.formats.matpower.reader import read_matpower
from restorer.formats.overlay import Overlay
from restorer.formats.pandapower.net import (
    Net,
    from_file,
    from_object,
    is_net,
    is_pandapower,
    named_network,
    simbench_network,
)
from restorer.formats.pandapower.reader import read_pandapower
from restorer.formats.pandapower.workbook import from_workbook, is_pandapower_workbook
from restorer.formats.tables.network import read_mapped, read_tables
from restorer.formats.tables.workbook import workbook_sheets
from restorer.formats.text import NotTextError, parse_json, read_text
from restorer.network.model import Network
from restorer.network.spelling import suggestion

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


@dataclass(frozen=True)
class _Unpacked:
    """A pandapower network that has yet to be read."""

    net: Net
    name: str


def read_net(net: Any, overlay: Path | None, radial: bool) -> Network:
    """A pandapower net in memory."""
    if not is_net(net):
        raise InputError(f"a network is a path, a name or a pandapower net, not a {type(net).__name__}")
    records = from_object(net, "the net")
    return _finish(_Unpacked(records, str(records.setting("name") or "net")), "the net", overlay, radial)


def read_network(source: str, overlay: Path | None, radial: bool) -> Network:
    path = Path(source)
    if os.path.exists(source) and is_cim(path):  # noqa: PTH110, since Path.exists can raise
        from restorer.formats.cim.reader import read_cim

        reading, master = read_cim(path)
        return _finish(reading, source, overlay, radial, master)
    if os.path.isfile(source) and path.suffix.lower() == ".dss":  # noqa: PTH113, likewise
        from restorer.formats.opendss import read_opendss

        master = path.resolve()
        reading = read_opendss(path, Overlay(overlay, master).opendss_edits if overlay else ())
        return _finish(reading, source, overlay, radial, master)
    return _finish(_read(source), source, overlay, radial)


def _finish(
    read: Reading | _Unpacked, origin: str, overlay: Path | None, radial: bool, master: Path | None = None
) -> Network:
    reading = read_pandapower(read.net, read.name, origin) if isinstance(read, _Unpacked) else read
    progress.report("checking the network")
    network = finish_network(reading, origin, overlay=overlay, radial=radial, opendss_master=master)
    return network.model_copy(update={"indices": read.net.indices()}) if isinstance(read, _Unpacked) else network


def _read(source: str) -> Reading | _Unpacked:
    scheme, _, name = source.partition(":")
    if scheme == "matpower":
        return read_matpower(read_case(case_path(name)), source)
    if scheme == "pandapower":
        return _Unpacked(named_network(name), name)
    if scheme == "simbench":
        return _Unpacked(simbench_network(name), name)
    path = Path(source)
    if not os.path.exists(source):  # noqa: PTH110, since Path.exists can raise
        others = "a bundled feeder, pandapower:NAME, matpower:NAME or simbench:CODE"
        nearest = suggestion(get_close_matches(source, bundled("networks"), 1))
        raise InputError(f"{source}: no such file or folder, and it is not {others}{nearest}")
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
            return _Unpacked(from_workbook(sheets, source), path.stem)
        return read_tables(path, sheets)
    return _read_json(path)


def _read_json(path: Path) -> Reading | _Unpacked:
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
        return _Unpacked(from_file(data, str(path)), path.stem)
    if str(data.get("format")).startswith("restorer-mapping/"):
        return read_mapped(path)
    if data.get("format") == "restorer-overlay/1":
        raise InputError(f"{path}: is an overlay; name the network, and give this with --overlay")
    if not data.keys() & {"format", "buses", "sources"}:
        raise InputError(unknown)
    return data, []
