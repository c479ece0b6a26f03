"""The point list: which point of which device means what. One row of a CSV file for each."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal, Self
from urllib.parse import urlsplit

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from restorer.errors import Finding, FindingsError, InputError
from restorer.formats.tables.csv_file import read_csv, write_csv
from restorer.network.model import Network

Signal = Literal[
    "position", "lockout", "under_frequency", "manual_open", "indicator", "tag", "local", "available",
    "current_a", "p_kw", "q_kvar", "open", "close",
]  # fmt: skip
PointType = Literal["double_bit", "binary", "analog", "trip_close", "latch", "pulse"]
Protocol = Literal["dnp3", "iec104"]
Key = tuple[PointType, int]  # of a point within its device

VERSION = 2  # which added `protocol`, `tls`, and the signals `under_frequency`, `manual_open` and `local`
INDEXES: dict[Protocol, range] = {"dnp3": range(2**16), "iec104": range(1, 2**24)}
ACTIONS: tuple[Signal, ...] = ("open", "close")
QUANTITIES: tuple[Signal, ...] = ("current_a", "p_kw", "q_kvar")
_ADDRESSES: dict[Protocol, range] = {"dnp3": range(65520), "iec104": range(1, 65535)}  # the others are reserved
_TYPES: dict[Signal, tuple[PointType, ...]] = {
    "position": ("double_bit", "binary"),
    **dict.fromkeys(QUANTITIES, ("analog",)),
    **dict.fromkeys(ACTIONS, ("trip_close", "latch", "pulse")),
}
_IEC_NAMES: dict[str, PointType] = {
    "single_point": "binary",
    "double_point": "double_bit",
    "measured_value": "analog",
    "single_command": "latch",
    "double_command": "trip_close",
}


class Point(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    id: str  # of a switch; of a source where the signal is `available`
    signal: Signal
    type: PointType
    index: int  # in IEC 60870-5-104, the object's address
    outstation: str  # HOST:PORT
    address: int = 10  # on DNP3's link layer, or the common address
    scale: float = 1.0  # our units for each count
    invert: bool = False
    protocol: Protocol = "dnp3"
    tls: bool = False
    version: int = Field(1, ge=1, le=VERSION)

    @property
    def key(self) -> Key:
        return self.type, self.index

    @property
    def is_control(self) -> bool:
        return self.signal in ACTIONS

    @property
    def switches_on(self) -> bool:
        """Whether this control sends on, as against off."""
        return (self.signal == "close") != self.invert

    @property
    def device(self) -> str:
        return f"{self.outstation} address {self.address}"

    @field_validator("type", mode="before")
    @classmethod
    def _by_either_name(cls, name: object) -> object:
        return _IEC_NAMES.get(name.lower(), name) if isinstance(name, str) else name

    @field_validator("outstation")
    @classmethod
    def _in_one_spelling(cls, text: str) -> str:
        """Under two spellings, one device would pass for two, and a point used twice would go unseen."""
        host, port = host_and_port(text)
        return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        types = _TYPES.get(self.signal, ("binary",))
        if self.type not in types:
            raise ValueError(f"the type of {self.signal} must be {' or '.join(types)}")
        if self.scale == 0 or (self.scale != 1 and self.type != "analog"):
            raise ValueError("scale is for analog points, and cannot be 0")
        if self.invert and self.type not in ("binary", "double_bit", "latch"):
            raise ValueError("invert is for binary, double_bit and latch points")
        for name, allowed in (("index", INDEXES[self.protocol]), ("address", _ADDRESSES[self.protocol])):
            if getattr(self, name) not in allowed:
                raise ValueError(f"in {self.protocol}, {name} must be from {allowed[0]} to {allowed[-1]}")
        return self


def host_and_port(text: str) -> tuple[str, int]:
    try:
        parts = urlsplit(f"//{text}")
        if parts.hostname and parts.hostname.encode("idna") and parts.port and parts.netloc == text and "@" not in text:
            return parts.hostname, parts.port
    except ValueError:
        pass
    raise ValueError(f"an outstation is written HOST:PORT, not {text!r}")


def write_points(path: Path, points: Sequence[Point]) -> None:
    write_csv(path, [list(Point.model_fields), *(list(point.model_dump().values()) for point in points)])


def read_points(path: Path, network: Network) -> list[Point]:
    points = read_csv(path, Point)
    if not points:
        raise InputError(f"{path}: lists no point")
    if findings := [*_strangers(points, network), *_clashes(points), *_gaps(points)]:
        raise FindingsError(str(path), findings)
    return points


def by_device(points: Sequence[Point]) -> list[list[Point]]:
    devices: dict[str, list[Point]] = defaultdict(list)
    for point in points:
        devices[point.device].append(point)
    return list(devices.values())


def miswired_latches(points: Sequence[Point]) -> Iterator[tuple[str, str]]:
    """Each switch that must take no commands, with the reason. Its points are still read."""
    latches = {(point.id, point.signal): point for point in points if point.type == "latch"}
    for (id, signal), opener in latches.items():
        closer = latches.get((id, "close"))
        apart = signal == "open" and closer and closer.index != opener.index
        if closer and apart and opener.switches_on != closer.switches_on:
            yield id, "a latch on two indexes would leave one output on for good and never work the other; use pulse"


def _strangers(points: list[Point], network: Network) -> Iterator[Finding]:
    switches, sources = {switch.id: switch for switch in network.switches}, {source.id for source in network.sources}
    for point in points:
        if point.signal == "available":
            if point.id not in sources:
                yield Finding(point.id, point.signal, "the network has no such source")
        elif point.id not in switches:
            yield Finding(point.id, point.signal, "the network has no such switch")
        elif point.signal in ACTIONS and not switches[point.id].remote:
            yield Finding(point.id, point.signal, "the network says that this switch is not remote")


def _clashes(points: list[Point]) -> Iterator[Finding]:
    """A row that was copied and not edited would read, or move, the wrong switch."""
    for (id, signal), count in Counter((point.id, point.signal) for point in points).items():
        if count > 1:
            yield Finding(id, signal, f"is listed {count} times")
    users: dict[tuple[str, str, int], Point] = {}
    ports: dict[str, Point] = {}
    for point in points:
        table = "output" if point.is_control else point.type if point.protocol == "dnp3" else "object"
        other = users.setdefault((point.device, table, point.index), point)
        if other is not point and not _may_share(point, other):
            yield Finding(point.id, point.signal, f"{table} {point.index} is also the {other.signal} of {other.id}")
        first = ports.setdefault(point.outstation, point)
        if (first.protocol, first.tls) != (point.protocol, point.tls):
            yield Finding(
                point.id, point.signal, f"protocol and tls differ from those of {first.id} at {first.outstation}"
            )


def _may_share(a: Point, b: Point) -> bool:
    """One output may both open and close a switch, if its control code tells which."""
    return a.signal in ACTIONS and (a.id, a.type, a.invert) == (b.id, b.type, b.invert) and a.type != "pulse"


def _gaps(points: list[Point]) -> Iterator[Finding]:
    by_switch: dict[str, dict[Signal, Point]] = defaultdict(dict)
    for point in points:
        if point.signal != "available":
            by_switch[point.id][point.signal] = point
    for id, signals in by_switch.items():
        if len({point.device for point in signals.values()}) > 1:
            yield Finding(id, "outstation", "all of a switch's points must be in one outstation, at one address")
        for signal in (*ACTIONS, "lockout", "under_frequency", "manual_open", "local"):
            if signal in signals and "position" not in signals:
                yield Finding(id, signal, "needs a position point too")
        if "q_kvar" in signals and not signals.keys() & {"p_kw", "current_a"}:
            yield Finding(id, "q_kvar", "needs a p_kw or current_a point too")
