"""Some writers mark a terminal as disconnected when it is only behind an open switch. That would lose the tie."""

from collections import defaultdict

from restorer.formats.cim.document import Document, Object
from restorer.formats.cim.equipment import SWITCHES
from restorer.network.sections import Groups

RECONNECTED = "a disconnected terminal that only an open switch leads to is connected again when that closes"


def reconnect_behind_open_switches(document: Document) -> list[str]:
    """Changes no present connection. Gives the names of the equipment."""
    ends = [end for end in document.all("Terminal") if "ConnectivityNode" in end.fields]
    if not any(map(_is_disconnected, ends)):
        return []
    index = {node: i for i, node in enumerate({end.text("ConnectivityNode") for end in ends})}
    by_equipment: dict[Object, list[Object]] = defaultdict(list)
    for end in ends:
        by_equipment[document.find(end, "ConductingEquipment") or end].append(end)
    groups, open_ends, other_ends = Groups(len(index)), list[Object](), list[Object]()
    for equipment, own in by_equipment.items():
        if equipment.kind not in SWITCHES:
            other_ends += own
        elif (equipment.text("open") or equipment.text("normalOpen")).lower() in ("true", "1"):
            open_ends += own
        else:
            groups.join(index[own[0].text("ConnectivityNode")], index[own[-1].text("ConnectivityNode")])

    def group(end: Object) -> int:
        return groups[index[end.text("ConnectivityNode")]]

    members = defaultdict(list)
    for end in other_ends:
        members[group(end)].append(end)
    alone = [members[i][0] for i in sorted(set(map(group, open_ends))) if len(members[i]) == 1]
    names = []
    for end in filter(_is_disconnected, alone + open_ends):
        end.fields["connected"] = "true"
        names.append((document.find(end, "ConductingEquipment") or end).name)
    return names


def _is_disconnected(terminal: Object) -> bool:
    return terminal.text("connected").lower() in ("false", "0")
