"""Read a network from wherever the user keeps it."""

import os
from pathlib import Path
from typing import Any

from restorer.errors import InputError
from restorer.formats.draft import Reading
from restorer.formats.matpower.case import case_path, read_case
from restorer.formats.matpower.reader import read_matpower
from restorer.formats.overlay import Overlay, normal_positions, with_overlay
from restorer.formats.pandapower.net import from_file, is_pandapower, named_network, simbench_network
from restorer.formats.pandapower.reader import read_pandapower
from restorer.formats.switchable import switch_ids, take_out_of_service, with_switches, without_branches
from restorer.formats.tables.network import read_folder, read_workbook
from restorer.formats.text import parse_json, read_json, read_text
from restorer.limits import MAX_ELEMENTS
from restorer.memory import no_collection
from restorer.network.checks import build_network
from restorer.network.model import TABLES, Network

_ADVICE = {
    ".csv": "is one table; name the folder that holds all of them",
    ".xls": "save it as .xlsx",
    ".ods": "save it as .xlsx",
    ".mat": "save the case as a .m file, with savecase",
    ".p": "a pickle can run any code, so it is not opened; save the network with pandapower.to_json",
}


@no_collection()
def load_network(source: str | Path, *, overlay: Path | None = None, radial: bool = True) -> Network:
    """Read and check a network. With `radial` off it may be meshed, which rules out restoration."""
    master = Path(source).resolve() if Path(source).suffix.lower() == ".dss" else None
    return finish_network(_read(str(source)), str(source), overlay=overlay, radial=radial, opendss_master=master)


def finish_network(
    reading: Reading,
    origin: str,
    *,
    overlay: Path | None = None,
    radial: bool = True,
    opendss_master: Path | None = None,
) -> Network:
    """What every format shares: switches where there are none, the overlay, and the checks. Uses up `reading`."""
    data, notes = reading
    out_of_service = take_out_of_service(data, origin)
    _check_size(data, origin)
    lacks_switches = not data.get("switches") and not opendss_master
    if lacks_switches or out_of_service or overlay:
        build_network(data, origin, radial=False)  # what follows can then trust the data
    changes = read_json(overlay, Overlay) if overlay else None
    if lacks_switches:
        if changes:  # the normal state decides whether there is a loop, and at which end each switch stands
            ids = switch_ids(data)
            closed = normal_positions(changes, ids.values())
            out_of_service = {branch for branch in ids if not closed.get(ids[branch], branch not in out_of_service)}
        data, more = with_switches(data, out_of_service, origin, radial=radial)
        notes += more
    elif out_of_service:
        data, more = without_branches(data, out_of_service)
        notes += more
    if overlay and changes:
        data, more = with_overlay(data, changes, overlay, lower_case=opendss_master is not None)
        notes += more
        origin = f"{origin} with {overlay}"
    return build_network(data, origin, radial=radial, notes=notes, opendss_master=opendss_master)


def _check_size(data: dict[str, Any], origin: str) -> None:
    if sum(len(rows) for table in TABLES if isinstance(rows := data.get(table), list)) > MAX_ELEMENTS:
        raise InputError(f"{origin}: has more than the limit of {MAX_ELEMENTS:,} elements")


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
        return read_folder(path)
    suffix = path.suffix.lower()
    if suffix in _ADVICE:
        raise InputError(f"{source}: {_ADVICE[suffix]}")
    if suffix == ".m":
        return read_matpower(read_case(path), source)
    if suffix in (".xlsx", ".xlsm"):
        return read_workbook(path)
    if suffix == ".dss":
        from restorer.formats.opendss import read_opendss

        return read_opendss(path)
    return _read_json(path)


def _read_json(path: Path) -> Reading:
    data = parse_json(read_text(path), str(path))
    if not isinstance(data, dict):
        raise InputError(f"{path}: is not a network file: it should hold one JSON object")
    return read_pandapower(from_file(data, str(path)), path.stem, str(path)) if is_pandapower(data) else (data, [])
