"""Terminals: the buses `BRANCH@BUS` that a reader puts between a switch and its branch."""

from collections.abc import Iterable
from typing import Any

from restorer.formats.draft import USUAL_LIMITS, Row


def terminal_bus(near: Row, far: Row, limits: Row = USUAL_LIMITS) -> Row:
    """A terminal is at the voltage of either end of its branch, so it has the limits of both."""
    terminal = {field: value for field, value in near.items() if field != "in_service"}
    for field, widest in (("v_min_pu", min), ("v_max_pu", max)):
        given = [bus.get(field) for bus in (near, far)]
        if given != [None, None]:
            terminal[field] = widest(float(limits[field] if limit is None else limit) for limit in given)
    for axis in ("x", "y"):
        if near.get(axis) is not None and far.get(axis) is not None:
            terminal[axis] = 0.75 * float(near[axis]) + 0.25 * float(far[axis])
    return terminal


def terminals_behind(switch_ends: Iterable[tuple[str, str]]) -> dict[str, str]:
    """For each terminal, the user's own bus at which it stands. A second switch there is in series with the first."""
    near: dict[str, str] = {}
    for from_bus, to_bus in switch_ends:
        bus = near.get(from_bus, from_bus)
        if f"@{bus}" in to_bus:
            near[to_bus] = bus
    return near


def terminals_in(data: dict[str, Any]) -> dict[str, str]:
    return terminals_behind((switch["from_bus"], switch["to_bus"]) for switch in data.get("switches", ()))


def far_ends(near: dict[str, str], branch_ends: Iterable[tuple[str, str]]) -> dict[str, str]:
    """For each terminal at the end of a branch, the user's own bus at the other end."""
    return {end: near.get(other, other) for ends in branch_ends for end, other in (ends, ends[::-1]) if end in near}
