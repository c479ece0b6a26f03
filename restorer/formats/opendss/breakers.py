"""Breakers for a model that has none. Without them, any fault would take the source away for good."""

from restorer.formats.opendss.branches import Row
from restorer.formats.opendss.notes import Notes
from restorer.formats.opendss.windings import LOW_VOLTAGE_KV
from restorer.network.sections import Groups

_SUBSTATION_RATIO = 1.5


def assume_breakers(rows: dict[str, dict[str, Row]], notes: Notes) -> None:
    """Make breakers of the first switches after each source, and after each substation transformer."""
    if any(switch["kind"] == "breaker" for switch in rows["switches"].values()):
        return
    index = {bus: i for i, bus in enumerate(rows["buses"])}
    kv = {bus: row["kv"] for bus, row in rows["buses"].items()}
    sections = Groups(len(index))
    for branch in (*rows["lines"].values(), *rows["transformers"].values()):
        sections.join(index[branch["from_bus"]], index[branch["to_bus"]])

    # For each section that supplies others, the highest voltage at which a switch leads away from it.
    outgoing_kv = {}
    for unit in rows["transformers"].values():
        low, high = sorted((kv[unit["from_bus"]], kv[unit["to_bus"]]))
        if unit["phases"] == "abc" and LOW_VOLTAGE_KV < low < high / _SUBSTATION_RATIO:
            outgoing_kv[sections[index[unit["to_bus"]]]] = low
    outgoing_kv |= {sections[index[source["bus"]]]: kv[source["bus"]] for source in rows["sources"].values()}

    for switch in rows["switches"].values():
        ends = {sections[index[switch[end]]] for end in ("from_bus", "to_bus")}
        outgoing = len(ends) == 2 and any(kv[switch["from_bus"]] <= outgoing_kv.get(end, 0) for end in ends)
        if outgoing and switch["kind"] == "switch" and switch["normally_closed"]:
            switch["kind"] = "breaker"
            text = "the model has no relay, so the first switches after a source or a substation are breakers"
            notes.add("assumed", text, switch["id"])
