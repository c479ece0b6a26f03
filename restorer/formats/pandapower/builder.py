"""What the readers of pandapower's tables share: its buses, ids that stay apart, and refusals by name."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

from restorer.errors import Finding
from restorer.formats.draft import Draft, Row, unique
from restorer.formats.pandapower.net import Net, Record, Refused
from restorer.formats.pandapower.profiles import SimBenchProfiles


class OutOfService(Exception):
    """An element is part of one that is left out."""


class Builder:
    def __init__(self, net: Net, draft: Draft) -> None:
        self.net, self.draft = net, draft
        self.profiles = SimBenchProfiles(net, draft)
        options = net.setting("user_pf_options")
        given = options if isinstance(options, dict) else {}
        self.settings = Record("user_pf_options", 0, "", given | {"f_hz": net.setting("f_hz") or 50})
        self.buses: dict[float, Row] = {}  # by index
        self._ids: dict[str, set[str]] = defaultdict(set)

    def each(
        self,
        table: str,
        read: Callable[[Record], object],
        stand_in: Callable[[Record, Finding], object] | None = None,
        *,
        in_service: bool | None = None,
    ) -> None:
        """Read a table's records, or those in service or not. `stand_in` adds a row that an overlay can mend."""
        for record in self.net[table]:
            if in_service not in (None, record.in_service):
                continue
            finding = self._attempt(record, read)
            if finding and (not stand_in or self._attempt(record, stand_in, finding)):
                self.draft.refuse(finding.element, finding.field, finding.problem)

    def _attempt(self, record: Record, read: Callable[..., object], *more: object) -> Finding | None:
        try:
            record.number("in_service", 1)
            read(record, *more)
        except OutOfService:
            self.draft.note("ignored", "three-winding transformers out of service, with their switches", str(record))
        except Refused as refusal:
            return Finding(f"{record.table} {record.id!r}", *refusal.args)
        except (ArithmeticError, ValueError) as error:
            return Finding(f"{record.table} {record.id!r}", "", f"its numbers are out of range ({error})")
        return None

    def bus(self, record: Record, field: str = "bus") -> Row:
        if (index := record.number(field)) not in self.buses:
            raise Refused(field, f"unknown bus index {index:g}")
        return self.buses[index]

    def new_id(self, table: str, record: Record) -> str:
        """Several of pandapower's tables can fill one of ours, so a later id may need its table's name before it."""
        taken = self._ids[table]
        return unique(str(record) if record.id in taken else record.id, taken)

    def add(self, table: str, record: Record, **fields: Any) -> Row:
        self.net.origins[table, (name := self.new_id(table, record))] = record
        return self.draft.add(table, id=name, **fields, in_service=record.in_service and None)

    def add_bus(self, name: str, like: Row, *, in_service: bool = True) -> Row:
        """A bus that pandapower leaves implicit."""
        return self.draft.add(
            "buses", **like | {"id": unique(name, self._ids["buses"]), "in_service": in_service and None}
        )
