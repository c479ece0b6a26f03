"""What every format shares: the overlay, elements out of service, switches where there are none, and the checks."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from restorer.errors import InputError
from restorer.formats.draft import BRANCH_TABLES, BUS_FIELDS, Reading
from restorer.formats.overlay import Overlay
from restorer.formats.service import Elements, rows_of, take_out_of_service, take_refusals, without
from restorer.formats.switchable import add_switches, lacks_switches, switch_ids
from restorer.input_limits import MAX_ELEMENTS
from restorer.network.checks import build_network
from restorer.network.model import TABLES, Network, Note

_ENDS = {table: [field for field in BUS_FIELDS if field in model.model_fields] for table, model in TABLES.items()}


def finish_network(
    reading: Reading,
    origin: str,
    *,
    overlay: Path | None = None,
    radial: bool = True,
    opendss_master: Path | None = None,
) -> Network:
    """From what a reader gave to a checked network. Uses up `reading`."""
    data, notes = reading
    if sum(len(rows) for table in TABLES if isinstance(rows := data.get(table), list)) > MAX_ELEMENTS:
        raise InputError(f"{origin}: has more than the limit of {MAX_ELEMENTS:,} elements")
    as_read = take_out_of_service(data, origin)
    switchable = lacks_switches(data) and not opendss_master
    if (overlay or switchable or not all(as_read.values())) and not _is_well_formed(data):
        take_refusals(data, set(), origin)
        build_network(data, origin, radial=False)  # says what is wrong, unless that is only a number in quotes
    changes = Overlay(overlay, opendss_master) if overlay else None
    as_overlaid = {}
    if changes:
        origin = f"{origin} with {overlay}"
        changes.apply(data)
        as_overlaid = take_out_of_service(data, origin)
    out = {element for element, in_service in (as_read | as_overlaid).items() if not in_service}
    unusable = take_refusals(data, out, origin)
    if switchable:
        ties = {element for element in out - unusable - as_overlaid.keys() if element[0] in BRANCH_TABLES}
        notes += _make_switchable(data, out, ties, changes, origin, radial)
    else:
        notes += without(data, out, set())
    if changes:
        notes.append(changes.finish())
    network = build_network(data, origin, radial=radial, notes=notes, opendss_master=opendss_master)
    edits = changes.opendss_edits if changes else ()
    return network.model_copy(update={"notes": (*network.notes, *_missing_ratings(network)), "opendss_edits": edits})


def _is_well_formed(data: dict[str, Any]) -> bool:
    """Whether ids and connections can be followed. Any other fault is found later, since an overlay may mend it."""
    tables = [data.get(table, []) for table in TABLES]
    if "buses" not in data or not all(isinstance(rows, list) for rows in tables):
        return False
    rows, limits = list(rows_of(data)), data.get("limits")
    return (
        len(rows) == sum(map(len, tables))
        and all(isinstance(row.get(field), str) for table, row in rows for field in ("id", *_ENDS[table]))
        and all(field in _ENDS[table] for table, row in rows for field in BUS_FIELDS if field in row)
        and isinstance(limits, dict)
        and all(_is_number(limits.get(field)) for field in ("v_min_pu", "v_max_pu"))
        and all(
            bus.get(field) is None or _is_number(bus[field])
            for bus in data["buses"]
            for field in ("x", "y", "v_min_pu", "v_max_pu")
        )
    )


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and abs(value) < 1e300


def _make_switchable(
    data: dict[str, Any], out: Elements, ties: Elements, changes: Overlay | None, origin: str, radial: bool
) -> list[Note]:
    """Branches out of service are the ties. An overlay's positions decide at which end each switch stands."""
    ids = switch_ids(data)
    ties = ties & ids.keys()  # one that has a switch of its own is out of service for another reason
    planned = changes.switch_changes(ids.values()) if changes else {}
    out = (out - ties) | {branch for branch, name in ids.items() if planned.get(name, {}).get("in_service") is False}
    notes = without(data, out, ties)
    build_network(data, origin, radial=False)  # what follows can then trust the data
    ties = {b for b, name in ids.items() if not planned.get(name, {}).get("normally_closed", b not in ties)}
    own_switches, own_buses = len(data.get("switches", ())), len(data["buses"])
    notes += add_switches(data, ids, ties, origin, radial=radial)
    if changes:
        changes.apply_to_added(data["switches"][own_switches:], data["buses"][own_buses:])
        take_out_of_service(data, origin)
    return notes


def _missing_ratings(network: Network) -> Iterator[Note]:
    """A line with no impedance is a busbar's link, and needs no rating."""
    unrated = {
        "lines": [line.id for line in network.lines if line.max_a is None and (line.r_ohm or line.x_ohm)],
        "transformers": [unit.id for unit in network.transformers if unit.rating_kva is None],
    }
    for table, names in unrated.items():
        if names:
            yield Note.about("assumed", f"{table} with no rating may be overloaded unseen", names, affects_plans=True)
