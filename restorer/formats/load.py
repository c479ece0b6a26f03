"""Read a network from wherever the user keeps it."""

from pathlib import Path

from restorer.errors import InputError, import_extra
from restorer.formats.draft import Reading
from restorer.formats.matpower.case import case_path, read_case
from restorer.formats.matpower.reader import read_matpower
from restorer.formats.switchable import take_out_of_service, with_switches, without_branches
from restorer.formats.text import parse_json, read_text
from restorer.network.checks import build_network
from restorer.network.model import Network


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
    out_of_service = take_out_of_service(data)
    lacks_switches = not data.get("switches") and not opendss_master
    if lacks_switches or out_of_service or overlay:
        build_network(data, origin, radial=False)  # what follows can then trust the data
    if lacks_switches:
        data, more = with_switches(data, out_of_service, radial=radial)
        notes += more
    elif out_of_service:
        data, more = without_branches(data, out_of_service)
        notes += more
    return build_network(data, origin, radial=radial, notes=notes, opendss_master=opendss_master)


def _read(source: str) -> Reading:
    scheme, _, name = source.partition(":")
    path = Path(source)
    if scheme == "matpower":
        return read_matpower(read_case(case_path(name)), source)
    if path.suffix.lower() == ".m":
        return read_matpower(read_case(path), source)
    if path.suffix.lower() == ".dss":
        reading: Reading = import_extra("restorer.formats.opendss", "opendss").read_opendss(path)
        return reading
    data = parse_json(read_text(path), source)
    if not isinstance(data, dict):
        raise InputError(f"{source}: is not a network file: it should hold one JSON object")
    return data, []
