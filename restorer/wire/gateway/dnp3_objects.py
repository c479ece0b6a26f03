"""DNP3's objects: those of our requests as bytes, and those of an answer as samples."""

import struct
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any

from dnp3.master import DefaultSOEHandler, Master

from restorer.wire.gateway.points import Key, Point, PointType
from restorer.wire.gateway.session import Sample

_GROUPS: dict[PointType, int] = {"binary": 1, "double_bit": 3, "analog": 30}
_RANGE_8, _RANGE_16, _ALL, _COUNT_8, _INDEXES_16 = 0x00, 0x01, 0x06, 0x07, 0x28
_PULSE_ON, _LATCH_ON, _LATCH_OFF, _CLOSE, _TRIP = 0x01, 0x03, 0x04, 0x40, 0x80
_PULSE_MS = 1000
_ONLINE = 0x01
_FLAWS = {0x02: "restart", 0x04: "communication lost", 0x08: "forced remotely", 0x10: "forced at the device"}
_BINARY_FLAWS = _FLAWS | {0x20: "chatter"}
_ANALOG_FLAWS = _FLAWS | {0x20: "over range", 0x40: "reference error"}

EVENT_CLASSES = bytes([60, 2, _ALL, 60, 3, _ALL, 60, 4, _ALL])
CLEAR_RESTART = bytes([80, 1, _RANGE_8, 7, 7, 0])


def by_range(keys: Iterable[Key]) -> Iterator[bytes]:
    """A header for each run of consecutive points."""
    for (type, _), run in groupby(enumerate(sorted(keys)), lambda each: (each[1][0], each[1][1] - each[0])):
        indexes = [index for _, (_, index) in run]
        layout, qualifier = ("<BBBBB", _RANGE_8) if indexes[-1] < 256 else ("<BBBHH", _RANGE_16)
        yield struct.pack(layout, _GROUPS[type], 0, qualifier, indexes[0], indexes[-1])


def by_group(keys: Iterable[Key]) -> Iterator[bytes]:
    return (bytes([group, 0, _ALL]) for group in sorted({_GROUPS[type] for type, _ in keys}))


def by_class_0(keys: Iterable[Key]) -> Iterator[bytes]:
    yield bytes([60, 1, _ALL])


def time_now(seconds: float) -> bytes:
    return bytes([50, 1, _COUNT_8, 1]) + round(1000 * seconds).to_bytes(6, "little")


def control_block(point: Point) -> bytes:
    if point.type == "latch":
        code, on_ms = _LATCH_ON if point.switches_on else _LATCH_OFF, 0
    elif point.type == "trip_close":
        code, on_ms = _PULSE_ON | (_CLOSE if point.switches_on else _TRIP), _PULSE_MS
    else:
        code, on_ms = _PULSE_ON, _PULSE_MS
    return struct.pack("<BBBHHBBIIB", 12, 1, _INDEXES_16, 1, point.index, code, 1, on_ms, 0, 0)


def flaw(type: PointType, flags: int) -> str | None:
    if flags == _ONLINE:
        return None
    named = [name for bit, name in (_ANALOG_FLAWS if type == "analog" else _BINARY_FLAWS).items() if flags & bit]
    return ", ".join(named) or (None if flags & _ONLINE else "offline")


class _Values(DefaultSOEHandler):  # type: ignore[misc]
    """Keeps every value in the order of arrival, where the default keeps the last alone."""

    def __init__(self) -> None:
        super().__init__()
        self.heard: list[tuple[PointType, float, Any]] = []

    def on_binary_input(self, values: list[Any], info: Any) -> None:
        self.heard += [("binary", each.value, each) for each in values]

    def on_double_bit_input(self, values: list[Any], info: Any) -> None:
        self.heard += [("double_bit", int(each.state), each) for each in values]

    def on_analog_input(self, values: list[Any], info: Any) -> None:
        self.heard += [("analog", each.value, each) for each in values]


def decode(fragment: bytes, *, events: bool) -> tuple[list[Sample], bool]:
    """The samples, and whether that is all: an unknown object hides whatever follows it."""
    values = _Values()
    info = Master(handler=values).process_response(fragment)
    samples = [
        Sample(type, each.index, value, flaw(type, each.quality), each.timestamp, events)
        for type, value, each in values.heard
    ]
    return samples, info is not None and info.truncation is None
