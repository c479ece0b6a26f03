"""Checks a point list against the live devices. It reads, and operates nothing."""

import asyncio
from collections.abc import Sequence
from datetime import UTC, datetime

from restorer.network.model import Frozen, Network
from restorer.wire.gateway.points import Key, Point, PointType, Signal, by_device, miswired_latches
from restorer.wire.gateway.ports import Ports
from restorer.wire.gateway.readings import position_of, value_of
from restorer.wire.gateway.session import INTERMEDIATE, ON, LinkLostError, Sample
from restorer.wire.gateway.settings import GatewaySettings

_AT_ONCE = 200  # devices
_NAMED = 6  # indexes
_AHEAD_S = 5.0  # a time tag further in the future shows a wrong clock


class PointCheck(Frozen):
    id: str
    signal: Signal
    type: PointType
    index: int
    value: float | str | None = None
    quality: str  # `good`, what its flags say, `missing`, `not read`, or for a control, `not tried`
    age_s: float | None = None  # since the device's time tag on this value, if it gave one
    problem: str | None = None


class DeviceCheck(Frozen):
    device: str
    protocol: str
    problem: str | None = None
    points: tuple[PointCheck, ...]


class Commissioning(Frozen):
    passed: bool
    devices: tuple[DeviceCheck, ...]
    unlisted: tuple[str, ...]  # remote switches whose position the list lacks; another list may have them


class _Look:
    """One visit to one device."""

    def __init__(self, points: Sequence[Point], ports: Ports) -> None:
        self.points, self.session = points, ports.session(points, self)
        self.session.only_looking = True
        self.problem: str | None = None
        self.present: dict[Key, Sample] | None = None
        self.events: dict[Key, Sample] = {}

    def hear(self, samples: Sequence[Sample]) -> None:
        self.events |= {(sample.type, sample.number): sample for sample in samples if sample.event}

    def set_trouble(self, trouble: str | None) -> None:
        self.problem = trouble and f"it takes no commands: {trouble}"

    def lose_events(self, reason: str) -> None:
        """Of no account before the gateway runs."""

    def fail_command(self, point: Point, reason: str) -> None:
        """None is sent."""

    def wake(self) -> None:
        """Nothing is idle."""

    async def visit(self, at_once: asyncio.Semaphore) -> None:
        async with at_once:
            try:
                await self.session.connect()
                await self.session.take_backlog()
                samples = await self.session.read([point for point in self.points if not point.is_control])
                self.present = {(sample.type, sample.number): sample for sample in samples}
            except LinkLostError as error:
                self.problem = str(error)


async def commission(network: Network, points: Sequence[Point], settings: GatewaySettings) -> Commissioning:
    ports, at_once = Ports(settings), asyncio.Semaphore(_AT_ONCE)
    looks = [_Look(own, ports) for own in by_device(points)]
    try:
        await asyncio.gather(*(look.visit(at_once) for look in looks))
    finally:
        ports.close()
    miswired = dict(miswired_latches(points))
    devices = tuple(
        DeviceCheck(
            device=look.points[0].device,
            protocol=look.points[0].protocol,
            problem=look.problem,
            points=tuple(_check(network, point, look, miswired.get(point.id)) for point in look.points),
        )
        for look in looks
    )
    listed = {point.id for point in points if point.signal == "position"}
    return Commissioning(
        passed=not any(device.problem or any(point.problem for point in device.points) for device in devices),
        devices=devices,
        unlisted=tuple(switch.id for switch in network.switches if switch.remote and switch.id not in listed),
    )


def _check(network: Network, point: Point, look: _Look, miswiring: str | None) -> PointCheck:
    check = PointCheck(id=point.id, signal=point.signal, type=point.type, index=point.index, quality="not read")
    if point.is_control:
        return check.model_copy(update={"quality": "not tried", "problem": miswiring})
    if look.present is None:
        return check
    if (sample := look.present.get(point.key)) is None:
        return check.model_copy(update={"quality": "missing", "problem": _why_missing(point, look.present)})
    value, event = value_of(point, sample), look.events.get(point.key)
    time = sample.time or (event.time if event and event.value == sample.value else None)
    age_s = round((datetime.now(UTC) - time).total_seconds(), 1) if time else None
    shown: float | str | None = "on" if value.number == ON else "off"
    problem = None
    if point.type == "analog":
        shown = None if value.flaw else round(value.number, 6)
    elif point.signal == "position":
        shown = position_of({"position": value._replace(flaw=None)})
        problem = _position_problem(network, point, shown, value.number)
    elif point.signal in ("tag", "local") and shown == "on":
        problem = "it is on, so the switch takes no commands; if it should be off, set invert"
    if value.flaw:
        problem = f"the device flags it as {value.flaw}, so it is not used"
    elif age_s is not None and age_s < -_AHEAD_S:
        problem = problem or "its time tag is in the future; check the device's clock, and gateway.time_zone"
    return check.model_copy(
        update={"value": shown, "quality": value.flaw or "good", "age_s": age_s, "problem": problem}
    )


def _position_problem(network: Network, point: Point, position: str, state: float) -> str | None:
    modelled = "closed" if network.switches[network.switch_index[point.id]].closed else "open"
    if position == "unknown":
        return f"{'neither' if state == INTERMEDIATE else 'each'} of its two contacts is made; check their wiring"
    if position != modelled:
        return f"the model has it {modelled}; if the switch really is, check invert and the index"
    return None


def _why_missing(point: Point, present: dict[Key, Sample]) -> str:
    if other := next((type for type, index in present if index == point.index and point.protocol == "iec104"), None):
        return f"the device has this object, but as {other}"
    indexes = sorted(index for type, index in present if type == point.type)
    nearest = sorted(sorted(indexes, key=lambda index: abs(index - point.index))[:_NAMED])
    if not nearest:
        return f"the device gave no {point.type} point; check the type"
    return f"the device has no {point.type} {point.index}; the nearest are {', '.join(map(str, nearest))}"
