"""People write a switch as part of a line. The network has it in series, with a terminal between the two."""

from collections import defaultdict
from collections.abc import Iterable

from restorer.formats.draft import Draft, Row, unique
from restorer.formats.switchable import lacks_switches
from restorer.formats.terminals import terminal_bus


def place_switches(
    rows: dict[str, list[Row]], said: dict[str, Row], open_lines: list[Row], draft: Draft, *, by_their_buses: bool
) -> None:
    """`said` gives the line of each switch whose row names it. `by_their_buses` finds the line of any other."""
    others = [row for row in rows["switches"] if by_their_buses and row["id"] not in said]
    if beside := _lines_beside(others, rows["lines"]):
        text = "switches between the same two buses as a line are in that line, at their first bus"
        draft.note("warning", text, *beside)
    line_of_switch, by_line = said | beside, defaultdict[str, list[Row]](list)
    for switch in (row for row in rows["switches"] if row["id"] in line_of_switch):
        by_line[line_of_switch[switch["id"]]["id"]].append(switch)
    taken = {row["id"] for row in rows["switches"]}
    for line in () if lacks_switches(rows) else open_lines:
        if own := by_line[line["id"]]:
            line["in_service"] = not all(switch["normally_closed"] for switch in own)
        else:
            tie: Row = {"id": unique(line["id"], taken), "normally_closed": False, "remote": False}
            rows["switches"].append(tie | {end: line[end] for end in ("from_bus", "to_bus")})
            line["in_service"], line_of_switch[tie["id"]] = True, line
            draft.note("assumed", "open lines with no switch of their own are manual ties", line["id"])
    if lost := [line["id"] for line in rows["lines"] if by_line[line["id"]] and line.get("in_service") is False]:
        text = "lines that are not in service take their switches with them, so none of them is a tie"
        draft.note("warning", text, *lost, affects_plans=True)
    _put_in_series(rows, line_of_switch)


def _lines_beside(switches: Iterable[Row], lines: Iterable[Row]) -> dict[str, Row]:
    """By switch, the one line that is written with the same two buses. Taken as written, it would bypass the switch."""
    by_ends = defaultdict[frozenset[str], list[Row]](list)
    for line in lines:
        by_ends[frozenset((line["from_bus"], line["to_bus"]))].append(line)
    pairs = {switch["id"]: frozenset((switch["from_bus"], switch["to_bus"])) for switch in switches}
    return {name: by_ends[pair][0] for name, pair in pairs.items() if len(pair) == 2 and len(by_ends[pair]) == 1}


def _put_in_series(rows: dict[str, list[Row]], line_of_switch: dict[str, Row]) -> None:
    """Put each of these switches in series with its line, at its first bus. If that end has one, it takes the other."""
    buses = {bus["id"]: bus for bus in rows["buses"]}
    taken = set(buses)
    for switch in rows["switches"]:
        line, pair = line_of_switch.get(switch["id"], {}), (switch["from_bus"], switch["to_bus"])
        free = [(bus, end) for bus in pair for end in ("from_bus", "to_bus") if line.get(end) == bus]
        if free and pair[0] in buses and pair[1] in buses:
            near, end = free[0]
            terminal = terminal_bus(buses[near], buses[pair[near == pair[0]]])
            rows["buses"].append(terminal | {"id": unique(f"{line['id']}@{near}", taken)})
            line[end] = rows["buses"][-1]["id"]
            switch.update(from_bus=near, to_bus=line[end])
