"""A solved circuit as the tables of a network file, with the element behind each row."""

from collections import Counter, defaultdict
from typing import Any, NamedTuple

from restorer.errors import InputError
from restorer.formats.opendss import branches, injections
from restorer.formats.opendss.batch import bus_figures
from restorer.formats.opendss.branches import Row
from restorer.formats.opendss.breakers import assume_breakers
from restorer.formats.opendss.circuit import GENERATORS, INVERTER_CONTROLS, TRANSFORMERS, Circuit, Element
from restorer.formats.opendss.devices import set_position
from restorer.formats.opendss.engine import WHOLE_MATRIX, each
from restorer.formats.opendss.levels import find_levels
from restorer.formats.opendss.limits import rating_holds, voltage_limits
from restorer.formats.opendss.windings import read_regulators, read_windings
from restorer.formats.opendss.wiring import Wiring
from restorer.network.model import TABLES


class Origin(NamedTuple):
    """The element that a row stands for, and the terminals that carry the row's current."""

    element: Element
    terminals: tuple[int, ...] = (0, 1)


class Translation:
    def __init__(self, circuit: Circuit, *, figures: bool = True) -> None:
        """Without `figures`, the rows have little but their ids: enough for a network that has been read already."""
        self.circuit, self._notes, self._figures = circuit, circuit.notes, figures
        self.wiring = Wiring(circuit)
        self.windings = read_windings(circuit)
        self.regulators = read_regulators(circuit)
        self.levels = find_levels(circuit, self.wiring, self.windings)
        self.normal_v = circuit.voltages().copy()
        band_pu = max((each.band_share for each in self.regulators.values() if each.acts), default=0.0)
        self._limits, self._bus_limits = voltage_limits(circuit, self.wiring, self.levels, self.normal_v, band_pu)
        self.origins: dict[str, dict[str, Origin]] = {table: {} for table in TABLES}  # by table and id
        self._rows: dict[str, dict[str, Row]] = {table: {} for table in TABLES}
        try:
            self._translate()
        except circuit.dss.DSSException as error:
            raise InputError(f"{circuit.master}: {error.args[-1]}") from error
        own = circuit.names.own
        self.ids = {table: list(map(own, rows)) for table, rows in self._rows.items()}
        self.engine_bus = dict(zip(self.ids["buses"], self._rows["buses"], strict=True))  # by id
        for table, by_id in self.origins.items():
            self.origins[table] = dict(zip(map(own, by_id), by_id.values(), strict=True))

    def take_data(self) -> dict[str, Any]:
        """The rows become the caller's."""
        tables, self._rows = self._rows, {}
        return {
            "format": "restorer-network/1",
            "name": self.circuit.dss.Circuit.Name(),
            "limits": self._limits,
            **{table: list(map(self.circuit.names.own_row, rows.values())) for table, rows in tables.items()},
        }

    def _translate(self) -> None:
        circuit = self.circuit
        self._add_buses()
        self._add_sources()
        self._add_loads_and_generators()
        passive = circuit.elements("line", "reactor", "capacitor")
        for shunt, shunt_id in _ids([element for element in passive if not element.in_series]):
            self._add_shunt(shunt, shunt_id)
        for unit, unit_id in _ids(circuit.elements(*TRANSFORMERS)):
            self._add_transformer(unit, unit_id)
        self._add_lines_and_switches([element for element in passive if element.in_series])
        if self._figures:
            assume_breakers(self._rows, self._notes)
            self._note_the_rest()

    def _add(self, table: str, row: Row, origin: Origin) -> None:
        if row["id"] in self._rows[table]:
            raise InputError(f"{self.circuit.master}: {origin.element}: two {table} would be named {row['id']!r}")
        self._rows[table][row["id"]] = row
        self.origins[table][row["id"]] = origin

    def _at_bus(self, element: Element, element_id: str) -> Row:
        return {"id": element_id, "bus": element.terminals[0].bus, "phases": self._phases(element)}

    def _phases(self, element: Element, terminal: int = 0) -> str:
        """An element on neutrals alone takes the phases of its bus."""
        bus, _, live = element.terminals[terminal]
        return self.wiring.phases(live or self.wiring.live_nodes[bus]) or "abc"

    def _add_buses(self) -> None:
        places = zip(*(bus_figures(self.circuit.dss, name) for name in ("CoordDefined", "X", "Y")), strict=True)
        for (bus, level), (placed, x, y) in zip(self.levels.items(), places, strict=True):
            place = {"x": x, "y": y} if placed else {}
            self._rows["buses"][bus] = {"id": bus, "kv": level.kv, **place, **self._bus_limits.get(bus, {})}
        self._rows["buses"] = {bus: self._rows["buses"][bus] for bus in self.circuit.names.in_own_order([*self.levels])}

    def _add_bus_beside(self, bus: str, element: Element) -> str:
        """A bus that lies inside an element. OpenDSS's own bus names hold no dot, so this one is free."""
        self._rows["buses"][str(element)] = self._rows["buses"][bus] | {"id": str(element)}
        return str(element)

    def _add_sources(self) -> None:
        for source in self.circuit.elements("vsource"):
            row = self._at_bus(source, source.name)
            fields, z_ohm = injections.source_fields(self.circuit, source, self.levels[row["bus"]])
            if z_ohm:
                inside = self._add_bus_beside(row["bus"], source)
                ends = {"from_bus": inside, "to_bus": row["bus"], "phases": row["phases"]}
                self._rows["lines"][inside] = {"id": inside, **ends, "r_ohm": z_ohm.real, "x_ohm": z_ohm.imag}
                self._notes.cannot_hold("a source's impedance, and gives it as a line", inside)
                row["bus"] = inside
            self._add("sources", row | fields, Origin(source, (0,)))

    def _add_loads_and_generators(self) -> None:
        circuit = self.circuit
        dead = set(self.wiring.dead_leg.nonzero()[0].tolist())
        for load, fields in injections.load_fields(circuit).items():
            if (nodes := load.terminals[0].live) and dead.issuperset(nodes):
                self._notes.add("warning", "loads on a leg that never has supply count as no load", load.name)
                fields |= {"p_kw": 0.0, "q_kvar": 0.0, "customers": 0}
            self._add("loads", self._at_bus(load, load.name) | fields, Origin(load))
        for unit, unit_id in _ids(circuit.elements(*GENERATORS)):
            supplied = bool(self.wiring.normally_supplied[self.wiring.live(unit, 0)].all())
            fields = injections.generator_fields(circuit, unit, supplied)
            self._add("generators", self._at_bus(unit, unit_id) | fields, Origin(unit))

    def _add_shunt(self, shunt: Element, shunt_id: str) -> None:
        row = self._at_bus(shunt, shunt_id)
        fields = injections.shunt_fields(self.circuit, shunt, self.levels[row["bus"]], len(self.wiring.live(shunt, 0)))
        self._add("shunts", row | fields, Origin(shunt))

    def _ends(self, element: Element) -> list[str]:
        """The bus of each terminal, with one inside the element where a switch leads to it."""
        ends = [terminal.bus for terminal in element.terminals]
        device = self.circuit.devices.get(str(element))
        if device and not device.whole:
            outer = ends[device.terminal - 1]
            ends[device.terminal - 1] = self._add_bus_beside(outer, element)
        return ends

    def _add_transformer(self, unit: Element, unit_id: str) -> None:
        windings, ends, phases = self.windings[unit], self._ends(unit), self._phases(unit)
        far_sides = defaultdict(list)
        for index, winding in enumerate(windings[1:], 1):
            far_sides[winding.bus].append(index)
        if len(far_sides) > 1:
            self._notes.cannot_hold("a third winding, and gives it as a transformer of its own", unit_id)
        for far in far_sides.values():
            row_id = unit_id if far[0] == 1 else f"{unit_id}.{far[0] + 1}"
            row: Row = {"id": row_id, "from_bus": windings[0].bus, "to_bus": windings[far[0]].bus, "phases": phases}
            # The first winding carries the whole load, and each other one only its own part.
            origin = Origin(unit, (far[0],) if far[0] > 1 else (0, 1) if len(windings) == 2 else (0,))
            if not self._figures:
                self._add("transformers", row, origin)
                continue
            row |= branches.transformer_fields(self.circuit, unit, windings, far, self.levels, len(phases))
            if rating_holds(self.circuit, unit, self.levels):
                row |= branches.kva_ratings(self.circuit, unit, windings, far)
            sides, regulator = [0, far[0]], self.regulators.get(unit)
            if regulator and regulator.winding in sides:
                if regulator.winding == 0:
                    row, sides = branches.turned_round(row, self.levels), sides[::-1]
                level = self.levels[row["to_bus"]]
                row |= branches.regulator_fields(regulator, row["ratio"], windings, level, self.normal_v)
            row |= {"from_bus": ends[sides[0]], "to_bus": ends[sides[1]]}
            self._add("transformers", row, origin)

    def _add_lines_and_switches(self, lines: list[Element]) -> None:
        circuit = self.circuit
        # An open element has no admittance to read.
        ties = [device for device in circuit.devices.values() if not device.normally_closed and not device.whole]
        for tie in ties:
            set_position(circuit.dss, tie, True)
        if ties:
            circuit.dss.Solution.BuildYMatrix(WHOLE_MATRIX, False)
        whole = {element for element, device in circuit.devices.items() if device.whole}
        lines = [line for line in lines if str(line) not in whole]
        figures = branches.line_fields(circuit, lines, self.levels) if self._figures else {}
        for line in lines:
            from_bus, to_bus = self._ends(line)
            row = {"id": _line_id(line), "from_bus": from_bus, "to_bus": to_bus}
            if self._figures:
                row |= {"phases": self._phases(line), **figures[line], **self._ratings(line)}
            self._add("lines", row, Origin(line))
        for tie in ties:
            set_position(circuit.dss, tie, False)
        by_name = {str(element): element for element in circuit.branches()}
        for element in circuit.devices:
            self._add_switch(by_name[element])

    def _add_switch(self, element: Element) -> None:
        device, ends = self.circuit.devices[str(element)], [terminal.bus for terminal in element.terminals]
        row: Row = {
            "id": _line_id(element),
            "from_bus": ends[0 if device.whole else device.terminal - 1],
            "to_bus": ends[1] if device.whole else str(element),
            "phases": self._phases(element),
            "normally_closed": device.normally_closed,
            "closed_now": None if device.closed_now == device.normally_closed else device.closed_now,
            "kind": device.kind,
            "remote": False,
            "operable": device.operable,
            "pickup_a": device.pickup_a,
            "max_a": self._ratings(element).get("max_a") if device.whole else None,
        }
        if element.kind == "line" and self._phases(element, 1) != row["phases"]:
            self._notes.add("warning", "ties that join one phase to another are not used in plans", row["id"])
            row["operable"] = device.closed_now and device.operable
        self._add("switches", row, Origin(element, (device.terminal - 1,)))

    def _ratings(self, element: Element) -> Row:
        holds = rating_holds(self.circuit, element, self.levels)
        return branches.ampere_ratings(self.circuit, element) if holds else {}

    def _note_the_rest(self) -> None:
        notes = self._notes
        notes.add("assumed", "no switch is remote, since OpenDSS does not say")
        notes.cannot_hold(
            "the coupling between phases, neutrals, or wye and delta connections; "
            "only plans made on the OpenDSS model itself are checked by a three-phase power flow"
        )
        for node in self.wiring.dead_leg.nonzero()[0].tolist():
            text = "legs that never have supply, though their bus is connected, are left out of the voltage limits"
            notes.add("warning", text, f"{self.wiring.bus[node]}.{self.wiring.number[node]}")
        for name in each(self.circuit.dss, "capcontrol"):
            notes.cannot_hold("capacitor controls, and gives each bank its normal state", name)
        for name in [name for kind in INVERTER_CONTROLS for name in each(self.circuit.dss, kind)]:
            notes.cannot_hold("inverter controls, and gives each unit its normal output", name)
        for regulator in self.regulators.values():
            if regulator.set_v is None:
                notes.cannot_hold("line-drop compensation, and gives the voltage held normally", regulator.control)
            if regulator.reversible:
                notes.cannot_hold("a regulator's settings for reverse flow", regulator.control)
        for bus, level in self.levels.items():
            if level.legs == 2:
                notes.cannot_hold("the two legs of a split-phase service, and gives one circuit across both", bus)


def _line_id(element: Element) -> str:
    return element.name if element.kind == "line" else str(element)


def _ids(elements: list[Element]) -> list[tuple[Element, str]]:
    """Each one's name, with its class before it where two classes use that name."""
    uses = Counter(element.name for element in elements)
    return [(element, element.name if uses[element.name] == 1 else str(element)) for element in elements]
