"""IEC 60870-5-104's information objects, as hat-drivers has them, to and from ours."""

from collections.abc import Iterable
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Any

from hat.drivers import iec104
from hat.drivers.iec104.encoder import Encoder

from restorer.wire.gateway.points import Point, PointType
from restorer.wire.gateway.session import Sample

_TYPES: dict[type, PointType] = {
    iec104.SingleData: "binary",
    iec104.DoubleData: "double_bit",
    iec104.NormalizedData: "analog",
    iec104.ScaledData: "analog",
    iec104.FloatingData: "analog",
}
_EVENTS = (iec104.DataResCause.SPONTANEOUS, iec104.DataResCause.REMOTE_COMMAND, iec104.DataResCause.LOCAL_COMMAND)
_AS_CONFIGURED, _SHORT_PULSE = 0, 1
_ELEMENT_BYTES = {1: 1, 3: 1, 9: 3, 11: 3, 13: 5, 21: 2, 30: 8, 31: 8, 34: 10, 35: 10, 36: 12}  # by type of value
_HEADER_BYTES, _ADDRESS_BYTES, _SEQUENCE = 6, 3, 0x80
_ENCODER = Encoder()


def encode(messages: Iterable[Any]) -> list[bytes]:
    return list(_ENCODER.encode(list(messages)))


def decode(asdu: bytes) -> list[Any]:
    """Raises if it cannot be read.

    Some stations send time-tagged values as a sequence, each with its own tag. The library would take the bytes of
    those tags for values, so each object is given its address first.
    """
    if size := _ELEMENT_BYTES.get(asdu[0]):
        count, body = asdu[1] & ~_SEQUENCE, asdu[_HEADER_BYTES:]
        if asdu[1] & _SEQUENCE:
            first, elements = int.from_bytes(body[:_ADDRESS_BYTES], "little"), body[_ADDRESS_BYTES:]
            pieces = enumerate((elements[at : at + size] for at in range(0, len(elements), size)), first)
            body = b"".join(address.to_bytes(_ADDRESS_BYTES, "little") + element for address, element in pieces)
        if len(body) != count * (_ADDRESS_BYTES + size):
            raise ValueError(f"{count} objects of type {asdu[0]} cannot take {len(asdu)} bytes")
        asdu = bytes([asdu[0], count]) + asdu[2:_HEADER_BYTES] + body
    return list(_ENCODER.decode(asdu))


def sample(message: Any, zone: tzinfo) -> Sample | None:
    """None for a kind of value that no signal uses."""
    if (type_ := _TYPES.get(type(message.data))) is None:
        return None
    quality = message.data.quality._asdict() if message.data.quality else {}
    flaws = [name.replace("_", " ") for name, is_set in quality.items() if is_set] + ["test"] * message.is_test
    time = from_time_tag(message.time, zone) if message.time else None
    value = message.data.value.value
    return Sample(type_, message.io_address, value, ", ".join(flaws) or None, time, message.cause in _EVENTS)


def command(point: Point, *, select: bool) -> Any:
    if point.type == "trip_close":
        state = iec104.DoubleValue.ON if point.switches_on else iec104.DoubleValue.OFF
        return iec104.DoubleCommand(state, select, _AS_CONFIGURED)
    if point.type == "latch":
        return iec104.SingleCommand(iec104.SingleValue(int(point.switches_on)), select, _AS_CONFIGURED)
    return iec104.SingleCommand(iec104.SingleValue.ON, select, _SHORT_PULSE)


def time_tag(moment: datetime, zone: tzinfo) -> Any:
    """Written here, since the library's own conversion takes the zone of this machine."""
    local = moment.astimezone(zone)
    return iec104.Time(
        size=iec104.TimeSize.SEVEN,
        milliseconds=1000 * local.second + local.microsecond // 1000,
        invalid=False,
        substituted=False,
        minutes=local.minute,
        summer_time=bool(local.dst()),
        hours=local.hour,
        day_of_week=local.isoweekday(),
        day_of_month=local.day,
        months=local.month,
        years=local.year % 100,
    )


def from_time_tag(tag: Any, zone: tzinfo) -> datetime | None:
    """None if it is marked invalid, or is no date."""
    if tag.invalid or tag.size != iec104.TimeSize.SEVEN:
        return None
    try:
        day = 2000 + tag.years, tag.months, tag.day_of_month
        minute = datetime(*day, tag.hours, tag.minutes, tzinfo=zone, fold=int(not tag.summer_time))
    except ValueError:
        return None
    return minute.astimezone(UTC) + timedelta(milliseconds=tag.milliseconds)
