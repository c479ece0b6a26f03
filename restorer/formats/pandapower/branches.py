"""What joins buses: lines, transformers, impedances and the switches on them."""

import math

from restorer.errors import Finding
from restorer.formats.draft import Row
from restorer.formats.pandapower.builder import Builder, OutOfService
from restorer.formats.pandapower.net import Record, Refused
from restorer.formats.pandapower.transformers import SIDES, changer_type, ratings, star_of, two_windings
from restorer.formats.terminals import terminal_bus

_SWITCHED_TABLES = {"l": "line", "t": "trafo", "t3": "trafo3w"}
_ENDS = ("from_bus", "to_bus")
_KINDS = {"cb": "breaker", "breaker": "breaker", "recloser": "recloser", "fuse": "fuse"}


class Branches:
    def __init__(self, builder: Builder) -> None:
        self.builder = builder
        # Where a switch can go: (table, index, bus index) gives the branch, its end, and the bus at its other end.
        self._ends: dict[tuple[str, float, float], tuple[Row, str, Row]] = {}
        self._read: set[tuple[str, float]] = set()
        self._known = {(table, record.index) for table in _SWITCHED_TABLES.values() for record in builder.net[table]}

    def read(self) -> None:
        builder = self.builder
        builder.each("line", self._line, self.stand_in)
        builder.each("trafo", self._transformer, self.stand_in)
        builder.each("trafo3w", self._three_windings, self.stand_in)
        builder.each("impedance", self._impedance, self.stand_in)
        builder.each("switch", self._switch)

    def stand_in(self, record: Record, finding: Finding) -> None:
        table, *fields = ("transformers", "hv_bus", "lv_bus") if "trafo" in record.table else ("lines", *_ENDS)
        ends = {end: self._end(record, field) for end, field in zip(_ENDS, fields, strict=True)}
        self._add(table, record, ends, refused=finding)
        if record.table == "trafo3w":
            self._read.remove((record.table, record.index))

    def _add(self, table: str, record: Record, ends: dict[str, tuple[float, Row]], **fields: object) -> None:
        """`ends` gives the index and the row of `from_bus` and of `to_bus`."""
        buses = {end: bus["id"] for end, (_, bus) in ends.items()}
        row = self.builder.add(table, record, **buses, **fields)
        self._read.add((record.table, record.index))
        for (end, (index, _)), (_, other) in zip(ends.items(), reversed(ends.values()), strict=True):
            self._ends[record.table, record.index, index] = row, end, other

    def _end(self, record: Record, field: str) -> tuple[float, Row]:
        return record.number(field), self.builder.bus(record, field)

    def _line(self, line: Record) -> None:
        km, parallel = line.number("length_km"), line.positive("parallel", 1)
        hertz = self.builder.settings.positive("f_hz")
        full_a = line.optional("max_i_ka", 1e3 * parallel * line.positive("df", 1))
        self._add(
            "lines",
            line,
            {end: self._end(line, end) for end in _ENDS},
            r_ohm=line.number("r_ohm_per_km") * km / parallel,
            x_ohm=line.number("x_ohm_per_km") * km / parallel,
            g_us=line.number("g_us_per_km", 0) * km * parallel,
            b_us=2 * math.pi * hertz * line.number("c_nf_per_km", 0) / 1e3 * km * parallel,
            **ratings(line, full_a, ("max_a", "emergency_a")),
        )

    def _transformer(self, unit: Record) -> None:
        self._add_transformer(unit, self._end(unit, "hv_bus"), self._end(unit, "lv_bus"))

    def _add_transformer(self, unit: Record, hv: tuple[float, Row], lv: tuple[float, Row]) -> None:
        t_model = self.builder.settings.text("trafo_model") != "pi"
        fields = two_windings(unit, hv[1]["kv"], lv[1]["kv"], t_model=t_model)
        self._add("transformers", unit, {"from_bus": hv, "to_bus": lv}, **fields)
        if not changer_type(unit) and unit.optional("tap_pos") not in (None, unit.optional("tap_neutral")):
            text = "as in pandapower, tap_pos has no effect without a tap_changer_type"
            self.builder.draft.note("assumed", text, str(unit))

    def _three_windings(self, unit: Record) -> None:
        builder = self.builder
        if not unit.in_service:
            raise OutOfService
        legs = star_of(unit, builder.settings.text("trafo3w_losses") or "hv")
        star = math.nan, builder.add_bus(f"{unit.id} star", builder.bus(unit, "hv_bus"))
        for side in SIDES:
            end = self._end(unit, f"{side}_bus")
            self._add_transformer(legs[side], *((end, star) if side == "hv" else (star, end)))

    def _impedance(self, record: Record) -> None:
        pairs = {"rft_pu": "rtf_pu", "xft_pu": "xtf_pu", "gf_pu": "gt_pu", "bf_pu": "bt_pu"}
        for one_way, other_way in pairs.items():
            if not math.isclose(record.number(one_way, 0), record.number(other_way, 0)):
                raise Refused(other_way, "an impedance that differs by direction cannot be modelled")
        ends = {end: self._end(record, end) for end in _ENDS}
        from_kv, to_kv = (bus["kv"] for _, bus in ends.values())
        base_ohm = to_kv**2 / record.positive("sn_mva")
        r, x, g, b = (record.number(field, 0) for field in pairs)
        table = "lines" if from_kv == to_kv and r >= 0 else "transformers"
        shunt = {"g_us": 2e6 * g / base_ohm, "b_us": 2e6 * b / base_ohm}
        self._add(table, record, ends, r_ohm=r * base_ohm, x_ohm=x * base_ohm, **shunt)

    def _switch(self, switch: Record) -> None:
        bus = self.builder.bus(switch)
        ends = (bus["id"], self._other_bus(switch)["id"]) if switch.text("et") == "b" else self._cut_in(switch, bus)
        kind = switch.text("type").lower()
        self.builder.add(
            "switches",
            switch,
            from_bus=ends[0],
            to_bus=ends[1],
            normally_closed=bool(switch.number("closed")),
            kind=_KINDS.get(kind, "switch"),
            remote=False,
            load_break=kind != "ds",
            max_a=switch.optional("in_ka", 1e3) or None,
        )

    def _other_bus(self, switch: Record) -> Row:
        """Our switches have no impedance, so a line behind it holds any that this one has."""
        builder, other = self.builder, self.builder.bus(switch, "element")
        if (z_ohm := switch.optional("z_ohm") or 0) <= 0:
            return other
        inner = builder.add_bus(f"{switch.id}@{other['id']}", other)
        ratio = builder.settings.number("switch_rx_ratio", 2)
        x_ohm = z_ohm / math.hypot(1, ratio)
        builder.add("lines", switch, from_bus=inner["id"], to_bus=other["id"], r_ohm=ratio * x_ohm, x_ohm=x_ohm)
        return inner

    def _cut_in(self, switch: Record, bus: Row) -> tuple[str, str]:
        """Give a branch a new bus at its end, and say what to join to it. A second switch there goes in series."""
        table, index = _SWITCHED_TABLES.get(switch.text("et"), ""), switch.number("element")
        if not table:
            raise Refused("et", f"should be b, l, t or t3, not {switch.text('et')!r:.60}")
        if (table, index) not in self._known:
            raise Refused("element", f"unknown {table} index {index:g}")
        if (table, index) not in self._read:
            raise OutOfService
        if (table, index, switch.number("bus")) not in self._ends:
            raise Refused("bus", f"is at neither end of {table} {index:g}")
        branch, end, far = self._ends[table, index, switch.number("bus")]
        before = branch[end]
        branch[end] = self.builder.add_bus(f"{branch['id']}@{bus['id']}", terminal_bus(bus, far))["id"]
        return before, branch[end]
