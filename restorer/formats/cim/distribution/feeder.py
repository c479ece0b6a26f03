"""What the writers of all equipment share: buses and their voltages, terminals, ratings and places."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass

from restorer.formats.cim.distribution.phases import THREE, live, nodes_of
from restorer.formats.cim.distribution.script import Script
from restorer.formats.cim.document import Document, Faulty, Object
from restorer.formats.cim.equipment import is_on, limits_of, terminals
from restorer.network.sections import Groups

SQRT3 = math.sqrt(3)
_BASE_TOLERANCE = 0.2  # further than this from the nameplates, a base voltage is not believed
_OPENDSS_DEFAULT_A = (400.0, 600.0)


@dataclass(frozen=True)
class Place:
    """A terminal, as the engine knows it."""

    element: str
    number: int
    nodes: list[int]


class Feeder:
    def __init__(self, document: Document, script: Script) -> None:
        self.document, self.script = document, script
        self.from_opendss = any("OpenDSS" in crs.text("crsUrn") for crs in document.all("CoordinateSystem"))
        self.frequency_hz = 0.0
        self.places: dict[Object, Place] = {}  # by terminal
        self.conductors: dict[str, set[int]] = defaultdict(set)  # by bus: the phases that branches bring to it
        self.coordinates: dict[str, tuple[float, float]] = {}
        self.nodes: dict[str, Object] = {}  # by bus
        self._joined: list[tuple[str, str]] = []
        self._stated_kv: dict[str, list[float]] = defaultdict(list)
        self._nameplates: list[tuple[int, str, float, bool]] = []
        self.kv: dict[str, float] = {}  # by bus, line to line; for a split-phase service, a leg's times root 3
        self.split: set[str] = set()
        self.earthed: set[str] = set()  # those of earthed windings, and then all at their voltage

    def each(self, kinds: tuple[str, ...], write: Callable[[Object], object]) -> None:
        """For all equipment of these classes that is in service."""

        def write_if_in_service(equipment: Object) -> None:
            if is_on(self.document, equipment):
                write(equipment)
            else:
                self.script.note("ignored", "equipment that is out of service or disconnected", equipment.name)

        self.script.each(self.document.all(*kinds), write_if_in_service)

    def ends(self, equipment: Object, count: int) -> list[Object]:
        """Its terminals. Also takes note of the voltage and the places that it gives to its buses."""
        found = terminals(self.document, equipment)
        if len(found) != count:
            raise Faulty(equipment, "", f"should have {count} terminal{'s' * (count > 1)}, and has {len(found)}")
        self.describe_buses(equipment, found, [equipment] * count)
        return found

    def describe_buses(self, equipment: Object, ends: list[Object], with_base: list[Object]) -> None:
        document, buses = self.document, [self.bus(terminal) for terminal in ends]
        for bus, subject in zip(buses, with_base, strict=True):
            if base := document.find(subject, "BaseVoltage") or document.find(self.nodes[bus], "BaseVoltage"):
                self._stated_kv[bus].append(base.number("nominalVoltage") / 1000)
        location = document.find(equipment, "Location")
        if location and (points := document.parts(location, "PositionPoint", "Location", "sequenceNumber")):
            for bus, point in zip(buses, [points[0], *[points[-1]] * (len(buses) - 1)], strict=True):
                try:
                    place = point.number("xPosition"), point.number("yPosition")
                except Faulty:
                    self.script.note("ignored", "positions that are not two numbers", equipment.name)
                else:
                    if any(place):  # OpenDSS writes 0, 0 for a bus that has no place
                        self.coordinates.setdefault(bus, place)

    def bus(self, terminal: Object) -> str:
        """The engine's name for it."""
        document = self.document
        node = document.follow(terminal, "ConnectivityNode") or document.follow(terminal, "TopologicalNode")
        if node is None:
            self.script.note("warning", "terminals with no ConnectivityNode are joined to nothing", terminal.name)
        bus = self.script.engine_name(self.script.id(node) if node else terminal.mrid)
        self.nodes[bus] = node or terminal
        return bus

    def connect(self, terminal: Object, element: str, number: int, nodes: list[int], *, branch: bool = False) -> str:
        """A terminal as OpenDSS writes it: `bus.1.2`."""
        bus = self.bus(terminal)
        self.places[terminal] = Place(element, number, nodes)
        if branch:
            self.conductors[bus].update(node for node in nodes if node in THREE)
        return ".".join([bus, *map(str, nodes)])

    def join(self, ends: list[Object]) -> None:
        """These two terminals are at one voltage."""
        self._joined.append((self.bus(ends[0]), self.bus(ends[1])))

    def nameplate(self, terminal: Object, kv: float, *, supplies: bool, split: bool = False) -> None:
        self._nameplates.append((0 if supplies else 1, self.bus(terminal), kv, split))

    def terminal_phases(self, terminal: Object) -> list[int]:
        return live(nodes_of(terminal, "phases"))

    def settle_voltages(self) -> None:
        """Buses that lines and switches join share one nominal voltage."""
        index = {bus: i for i, bus in enumerate(self.nodes)}
        zones, stated = Groups(len(index)), defaultdict[int, Counter[float]](Counter)
        for a, b in self._joined:
            zones.join(index[a], index[b])
        for bus, kvs in self._stated_kv.items():
            stated[zones[index[bus]]].update(kvs)
        levels: dict[int, tuple[float, bool]] = {}
        for _, bus, kv, split in sorted(self._nameplates, key=lambda nameplate: nameplate[0]):
            if (zone := zones[index[bus]]) not in levels:
                tolerance = 0.05 if split else _BASE_TOLERANCE  # 240 V would pass for 208 V
                fitting = [base for base, _ in stated[zone].most_common() if math.isclose(base, kv, rel_tol=tolerance)]
                if not fitting and not split:
                    text = "no BaseVoltage fits the nameplates, so their voltage is nominal at and around the buses"
                    self.script.note("assumed", text, self.script.own_names[bus])
                levels[zone] = (fitting[0] if fitting else kv), split
        earthed = {zones[index[bus]] for bus in self.earthed}
        self.earthed = {bus for bus, i in index.items() if zones[i] in earthed}
        for bus, i in index.items():
            given = stated[zones[i]].most_common(1)
            kv, split = levels.get(zones[i]) or (given[0][0] if given else 0.0, False)
            if kv > 0:
                self.kv[bus] = kv
            if split:
                self.split.add(bus)

    def amperes(self, equipment: Object, ends: list[Object], rated_a: float = 0.0) -> dict[str, float]:
        """The properties that rate a line or a switch. `rated_a` serves where no CurrentLimit is given."""
        given = [
            limits for subject in (*ends, equipment) if (limits := limits_of(self.document, subject, "CurrentLimit"))
        ]
        limits = min(given, default=[rated_a])
        normal_a, emergency_a = limits[0], max(limits[:2])
        if self.from_opendss and (normal_a, emergency_a) == _OPENDSS_DEFAULT_A:
            return {}  # nobody stated it, and the OpenDSS reader has a rule for that
        if normal_a <= 0:
            text = "lines and switches with no CurrentLimit or rated current have no rating"
            self.script.note("warning", text, self.script.id(equipment))
        return {"normamps": normal_a, "emergamps": emergency_a}
