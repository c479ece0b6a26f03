"""Line segments, series reactors and switches."""

from restorer.formats.cim.distribution.feeder import Feeder
from restorer.formats.cim.distribution.impedances import Impedances, conductor_count, sequence_matrices
from restorer.formats.cim.distribution.phases import NEUTRAL, THREE, live, nodes_of
from restorer.formats.cim.document import Faulty, Object
from restorer.formats.cim.equipment import SWITCHES, is_on, positions, switch_fields

LINES = ("ACLineSegment", "SeriesCompensator")
_PROTECTION = {"breaker": "relay", "recloser": "recloser", "fuse": "fuse"}
_NO_IMPEDANCE = {"r1": 1e-3, "r0": 1e-3, "x1": 0, "x0": 0, "c1": 0, "c0": 0, "length": 1e-3}
_SHORTEST_M = 1e-3

Conductors = list[tuple[int, Object]]  # in the order of their positions: the node, and the object that gives it


class Lines:
    def __init__(self, feeder: Feeder) -> None:
        self._feeder, self._document, self._script = feeder, feeder.document, feeder.script
        self._impedances = Impedances(feeder)

    def write(self) -> None:
        """After the transformers, since a switch that names no phases has those of the branches that it meets."""
        self._feeder.each(LINES, self._line)
        switches = set(self._document.all(*SWITCHES))
        self._script.each((each for each in self._document.objects.values() if each in switches), self._switch)

    def _line(self, line: Object) -> None:
        feeder, ends = self._feeder, self._feeder.ends(line, 2)
        if feeder.bus(ends[0]) == feeder.bus(ends[1]):
            text = "lines and reactors with both ends at one node, as OpenDSS writes a shunt or neutral reactor"
            self._script.note("ignored", text, line.name)
            return
        parts = self._document.parts(line, "ACLineSegmentPhase", "ACLineSegment")
        conductors = [(node, part) for part in parts for node in nodes_of(part, "phase")]
        conductors.sort(key=lambda each: (each[1].number("sequenceNumber", 0), each[0] == NEUTRAL, each[0]))
        conductors = conductors or [(node, line) for node in feeder.terminal_phases(ends[0]) or THREE]
        nodes, rated_a = live([node for node, _ in conductors]), 0.0
        if not nodes or len(set(nodes)) < len(nodes):
            raise Faulty(line, "ACLineSegmentPhase", "should name at least one phase, and none twice")
        properties: dict[str, object]
        if impedance := self._document.follow(line, "PerLengthImpedance"):
            nodes, properties = self._by_code(line, impedance, [node for node, _ in conductors])
        elif "x" not in line.fields and (spacing := self._document.datasheet(line, "WireSpacingInfo")):
            rated_a, properties = self._by_geometry(line, spacing, conductors)
        elif "x" in line.fields:
            matrices = self._impedances.matrices(*sequence_matrices(feeder, line, len(nodes)))
            properties = {**matrices, "length": 1}
        else:
            raise Faulty(line, "", "has no impedance: no PerLengthImpedance, no WireSpacingInfo, and no r and x")
        amperes = feeder.amperes(line, ends, rated_a)
        if "geometry" in properties and not amperes:
            amperes = {"normamps": 400, "emergamps": 600}
        self._add(line, ends, [nodes, nodes], properties | amperes)
        self._script.fields["switches"].setdefault(self._script.id(line), {"mrid": line.mrid})  # if it has to serve

    def _add(self, line: Object, ends: list[Object], nodes: list[list[int]], properties: dict[str, object]) -> str:
        feeder, element = self._feeder, self._script.element("line", self._script.id(line))
        bus1, bus2 = (feeder.connect(ends[i], element, i + 1, nodes[i], branch=True) for i in (0, 1))
        feeder.join(ends)
        self._script.run(f"new {element}", phases=len(nodes[0]), bus1=bus1, bus2=bus2, **properties)
        return element

    def _by_code(self, line: Object, impedance: Object, nodes: list[int]) -> tuple[list[int], dict[str, object]]:
        count = len(nodes)
        if impedance.kind != "PerLengthSequenceImpedance":
            count = conductor_count(impedance)
            if count < len(live(nodes)):
                text = "lines with more phases than their impedance has conductors keep the first phases"
                self._script.note("assumed", text, line.name)
            if count < len(nodes):  # the neutral is already reduced out of the matrix
                nodes = live(nodes)[:count]
        phases = [row for row, node in enumerate(nodes) if node != NEUTRAL]
        # Rows that no phase is named for are neutrals if the line has all three phases, and else unused.
        neutrals = [row for row in range(count) if row not in phases and (row < len(nodes) or row >= len(THREE))]
        if self._feeder.from_opendss and impedance.name.endswith("_PUZ"):
            text = "OpenDSS exports a line's own matrix as if it were for a mile; check these if they used another unit"
            self._script.note("warning", text, line.name)
        return live(nodes), {"linecode": self._impedances.code(impedance, phases, neutrals), **_length(line)}

    def _by_geometry(self, line: Object, spacing: Object, conductors: Conductors) -> tuple[float, dict[str, object]]:
        """With the rating of its weakest phase wire."""
        phases, neutrals = list[tuple[int, Object]](), list[tuple[int, Object]]()
        for position, (node, part) in enumerate(conductors):
            wire = self._document.datasheet(part, "WireInfo") if part is not line else None
            if wire is None:
                raise Faulty(line, "ACLineSegmentPhase", "should give a WireInfo for each conductor")
            (neutrals if node == NEUTRAL else phases).append((position, wire))
        if spare := range(len(conductors), len(self._impedances.positions(spacing))):
            text = "positions of a spacing that have no wire " + ("take the neutral's" if neutrals else "are empty")
            self._script.note("assumed", text, line.name)
            neutrals += [(position, neutrals[-1][1]) for position in spare if neutrals]
        geometry = self._impedances.geometry(line, spacing, phases + neutrals, len(phases))
        return min(wire.number("ratedCurrent", 0) for _, wire in phases), {"geometry": geometry, **_length(line)}

    def _switch(self, switch: Object) -> None:
        ends = self._feeder.ends(switch, 2)
        parts = self._document.parts(switch, "SwitchPhase", "Switch")
        sides = [
            (nodes_of(part, "phaseSide1"), nodes_of(part, "phaseSide2") or nodes_of(part, "phaseSide1"))
            for part in parts
        ]
        nodes = [[node for side in sides for node in live(side[i])] for i in (0, 1)]
        if not nodes[0]:
            nodes = [self._feeder.terminal_phases(end) for end in ends]
            nodes = [nodes[0] or nodes[1], nodes[1] or nodes[0]]
        if len(nodes[0]) != len(nodes[1]):
            raise Faulty(switch, "SwitchPhase", "has more phases on one side than on the other")
        if not nodes[0]:
            nodes = [self._phases_met(switch, ends)] * 2
        self._add_switch(switch, ends, nodes, _positions(switch, parts))

    def _phases_met(self, switch: Object, ends: list[Object]) -> list[int]:
        sides = [self._feeder.conductors[self._feeder.bus(end)] for end in ends]
        if not all(sides) or (met := sorted(sides[0] | sides[1])) == THREE:
            return THREE
        self._script.note("assumed", "equipment that names no phases has those of its bus", switch.name)
        return met

    def _add_switch(
        self, switch: Object, ends: list[Object], nodes: list[list[int]], closed: tuple[bool, bool]
    ) -> None:
        feeder, script, kind = self._feeder, self._script, SWITCHES[switch.kind]
        if feeder.bus(ends[0]) == feeder.bus(ends[1]):
            script.note("ignored", "switches with both ends at one node", switch.name)
            return
        fields, rated_a = switch_fields(switch), switch.number("ratedCurrent", 0)
        if not (is_on(self._document, switch)):
            script.note("assumed", "switches that are out of service or disconnected stay open", switch.name)
            closed, fields["operable"] = (False, False), False
        amperes = feeder.amperes(switch, ends, rated_a)
        element = self._add(switch, ends, nodes, {"switch": True, **_NO_IMPEDANCE, **amperes})
        if kind in _PROTECTION:
            melts = {"ratedcurrent": rated_a} if kind == "fuse" and rated_a > 0 else {}
            script.run(f"new {script.element(_PROTECTION[kind], script.id(switch))}", monitoredobj=element, **melts)
        if not closed[0]:
            script.run(f"open {element} 1")
        if closed[0] != closed[1]:
            fields["closed_now"] = closed[1]
        script.fields["switches"][script.id(switch)] = fields


def _length(line: Object) -> dict[str, object]:
    if (length_m := line.number("length")) < 0:
        raise Faulty(line, "length", f"should not be negative, and is {length_m:g}")
    return {"length": max(length_m, _SHORTEST_M), "units": "m"}


def _positions(switch: Object, parts: list[Object]) -> tuple[bool, bool]:
    """A switch and its phases must agree, or a conductor could be live where a plan takes it to be dead."""
    normal = {not each.flag("normalOpen") for each in (switch, *parts) if "normalOpen" in each.fields}
    now = {part.flag("closed") for part in parts if "closed" in part.fields}
    now |= {not switch.flag("open")} if "open" in switch.fields else set()
    if len(normal) > 1 or len(now) > 1:
        raise Faulty(switch, "SwitchPhase", "is open on only some of its phases, or they and the switch disagree")
    return (min(normal or now), min(now or normal)) if normal or now else positions(switch)
