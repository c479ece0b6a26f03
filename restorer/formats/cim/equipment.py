"""What both kinds of CIM model say of equipment: its classes, its terminals, and what a switch can do."""

import math
from collections.abc import Mapping
from typing import Any

from restorer.formats.cim.document import Document, Faulty, Object
from restorer.network.model import Note, NoteKind

# By class, the kind that it has in a network file.
SWITCHES = {
    **dict.fromkeys(("Switch", "LoadBreakSwitch", "ProtectedSwitch", "Sectionaliser"), "switch"),
    **dict.fromkeys(("Disconnector", "Jumper", "Cut"), "switch"),
    **dict.fromkeys(("Breaker", "DisconnectingCircuitBreaker"), "breaker"),
    "Recloser": "recloser",
    "Fuse": "fuse",
}
# These have terminals, and carry no current of their own.
PASSIVE = ("BusbarSection", "Junction", "Ground", "SurgeArrester", "FaultIndicator")
EARTHING_SWITCH = "GroundDisconnector"
SHARED_NAMES = "names that are shared are followed by the mRID"


def terminals(document: Document, equipment: Object) -> list[Object]:
    return document.parts(equipment, "Terminal", "ConductingEquipment", "sequenceNumber")


def in_service(equipment: Object) -> bool:
    return equipment.flag("inService", equipment.flag("normallyInService", True))


def is_on(document: Document, equipment: Object) -> bool:
    return in_service(equipment) and all(end.flag("connected", True) for end in terminals(document, equipment))


def positions(switch: Object) -> tuple[bool, bool]:
    """Whether it is closed normally, and now. Where only one is given, it stands for both."""
    if "normalOpen" not in switch.fields and "open" not in switch.fields:
        raise Faulty(switch, "normalOpen", "is missing, and so is open: its position is unknown")
    normally_open = switch.flag("normalOpen", switch.flag("open"))
    return not normally_open, not switch.flag("open", normally_open)


def switch_fields(switch: Object) -> dict[str, Any]:
    """Those of a network file that neither OpenDSS nor pandapower can hold."""
    fields: dict[str, Any] = {"mrid": switch.mrid}
    if switch.kind in ("Disconnector", "Jumper", "Cut"):
        fields["load_break"] = False
    if switch.flag("locked"):
        fields["operable"] = False
    return fields


def limits_of(document: Document, subject: Object, kind: str, direction: str = "") -> list[float]:
    """The values of an object's limits of one class, from the one that may last longest to the shortest."""
    sets = [found for found in [document.find(subject, "OperationalLimitSet")] if found]
    for field in ("Terminal", "Equipment"):
        sets += document.parts(subject, "OperationalLimitSet", field)
    found = []
    for limit in (limit for each in sets for limit in document.parts(each, kind, "OperationalLimitSet")):
        terms = document.find(limit, "OperationalLimitType") or limit
        value = limit.optional("value") or limit.optional("normalValue")
        if value and value > 0 and (not direction or terms.text("direction") == direction):
            found.append((-(terms.optional("acceptableDuration") or math.inf), value))
    return [value for _, value in sorted(found)]


def as_notes(gathered: Mapping[tuple[NoteKind, str], list[str]]) -> list[Note]:
    """A warning is of something lost that could make a plan wrong."""
    return [Note.about(kind, text, names, affects_plans=kind == "warning") for (kind, text), names in gathered.items()]


def check_earthing_switch(switch: Object) -> None:
    if any(positions(switch)):
        raise Faulty(switch, "open", "a closed earthing switch cannot be modelled; take its section out of the model")
