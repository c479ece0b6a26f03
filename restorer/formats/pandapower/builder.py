"""What the readers of pandapower's tables share: its buses, ids that stay apart, and refusals by name."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

from restorer.formats.draft import Draft, Row, unique
from restorer.formats.pandapower.net import Net, Record, Refused


class OutOfService(Exception):
    """An element, or a bus that it needs, is out of service."""


class Builder:
    def __init__(self, net: Net, draft: Draft) -> None:
        self.net, self.draft = net, draft
        options = net.setting("user_pf_options")
        given = options if isinstance(options, dict) else {}
        self.settings = Record("user_pf_options", 0, "", given | {"f_hz": net.setting("f_hz") or 50})
        self.buses: dict[float, Row] = {}  # by index; those in service
        self.known_buses = {bus.index for bus in net["bus"]}
        self._ids: dict[str, set[str]] = defaultdict(set)

    def each(self, table: str, read: Callable[[Record], object], *, in_service_only: bool = True) -> None:
        for record in self.net[table]:
            try:
                if in_service_only and not record.number("in_service", 1):
                    raise OutOfService
                read(record)
            except OutOfService:
                self.draft.note("ignored", "elements out of service, or on a bus or branch that is", str(record))
            except Refused as refusal:
                self.draft.refuse(f"{table} {record.id!r}", *refusal.args)
            except (ArithmeticError, ValueError) as error:
                self.draft.refuse(f"{table} {record.id!r}", "", f"its numbers are out of range ({error})")

    def bus(self, record: Record, field: str = "bus") -> Row:
        index = record.number(field)
        if index not in self.known_buses:
            raise Refused(field, f"unknown bus index {index:g}")
        if index not in self.buses:
            raise OutOfService
        return self.buses[index]

    def new_id(self, table: str, record: Record) -> str:
        """Several of pandapower's tables can fill one of ours, so a later id may need its table's name before it."""
        taken = self._ids[table]
        return unique(str(record) if record.id in taken else record.id, taken)

    def add(self, table: str, record: Record, **fields: Any) -> Row:
        return self.draft.add(table, id=self.new_id(table, record), **fields)

    def add_bus(self, name: str, like: Row) -> Row:
        """A bus that pandapower leaves implicit."""
        return self.draft.add("buses", **like | {"id": unique(name, self._ids["buses"])})
