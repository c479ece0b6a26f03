"""What a station does in either protocol: its point list, and the way from a report to its points."""

import asyncio
import contextlib
import socket
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Callable, Collection, Iterator
from pathlib import Path
from typing import Literal

from restorer.errors import InputError, import_extra
from restorer.network.model import Network
from restorer.wire import messages as m
from restorer.wire.gateway.points import (
    ACTIONS,
    INDEXES,
    VERSION,
    Point,
    PointType,
    Protocol,
    Signal,
    host_and_port,
    write_points,
)
from simulator.telemetry import Report

OnCommand = Callable[[str, Literal["open", "close"]], bool]
Change = tuple[Point, float | None]  # None is a value that the device cannot give

_AMPERES_PER_COUNT = 0.01  # in DNP3, where it sends whole numbers
_FIRST_OBJECT: dict[PointType, int] = {
    "double_bit": 1_000_000,
    "binary": 2_000_000,
    "analog": 3_000_000,
    "trip_close": 4_000_000,
}


def point_list(network: Network, address: str, protocol: Protocol = "dnp3", real: Collection[str] = ()) -> list[Point]:
    """Every remote switch that is not left to a `real` device, and every source.

    The numbers are those that lists of version 1 hold, so the later signals come after the sources.
    """
    switches = [switch for switch in network.switches if switch.remote and switch.id not in real]
    later = 3 * len(switches) + len(network.sources)
    if protocol == "dnp3" and later + 3 * len(switches) > len(INDEXES[protocol]):
        raise InputError(f"{len(switches):,} remote switches need more points than one DNP3 outstation can number")
    rows: list[tuple[str, Signal, PointType, int]] = []
    for n, switch in enumerate(switches):
        binary: dict[Signal, int] = {"lockout": 3 * n, "indicator": 3 * n + 1, "tag": 3 * n + 2}
        binary |= {"local": later + 3 * n, "under_frequency": later + 3 * n + 1, "manual_open": later + 3 * n + 2}
        rows.append((switch.id, "position", "double_bit", n))
        rows += [(switch.id, signal, "binary", index) for signal, index in binary.items()]
        rows += [(switch.id, "current_a", "analog", 3 * n)] if switch.kind == "breaker" else []
        rows += [(switch.id, action, "trip_close", n) for action in ACTIONS]
    rows += [(source.id, "available", "binary", 3 * len(switches) + n) for n, source in enumerate(network.sources)]
    return [
        Point(
            id=id,
            signal=signal,
            type=type,
            index=index + (_FIRST_OBJECT[type] if protocol == "iec104" else 0),
            outstation=address,
            scale=_AMPERES_PER_COUNT if (protocol, type) == ("dnp3", "analog") else 1,
            protocol=protocol,
            version=VERSION,
        )
        for id, signal, type, index in rows
    ]


class Station(ABC):
    """Takes the field's reports into its points, and hands on the controls that a master sends."""

    def __init__(self, points: list[Point], on_command: OnCommand) -> None:
        self._inputs = {(point.id, point.signal): point for point in points if not point.is_control}
        self._switches = {point.index: point.id for point in points if point.is_control}
        self._address, self._on_command = points[0].address, on_command
        self._master_came = asyncio.Event()

    async def wait_for_master(self) -> None:
        await self._master_came.wait()

    def carry(self, report: Report) -> bool:
        """False for a report that has no point here, such as a crew's."""
        values = (((report.subject, signal), value) for signal, value in _signals(report.message))
        if changes := [(self._inputs[key], value) for key, value in values if key in self._inputs]:
            self._update(changes)
        return bool(changes)

    @abstractmethod
    def set_reachable(self, reachable: bool) -> None:
        """While it is not, it drops its connection, takes no other, and keeps its events."""

    @abstractmethod
    def _update(self, changes: list[Change]) -> None: ...

    @abstractmethod
    def listening(self, host: str, port: int) -> contextlib.AbstractAsyncContextManager[None]: ...


@contextlib.asynccontextmanager
async def station(
    network: Network, protocol: Protocol, address: str, points: Path, on_command: OnCommand, real: Collection[str] = ()
) -> AsyncIterator[Station]:
    """Listen on `address`, HOST:PORT, and write the matching point list. `on_command` runs on the event loop."""
    async with contextlib.AsyncExitStack() as stack:
        try:
            host, port = host_and_port(address)
            listed = point_list(network, address, protocol, real)
            made = _kind(protocol)(listed, on_command)
            found = await asyncio.get_running_loop().getaddrinfo(host, port, type=socket.SOCK_STREAM)
            await stack.enter_async_context(made.listening(str(found[0][4][0]), port))
        except (ValueError, RuntimeError, OSError) as error:
            raise InputError(f"the station cannot listen on {address}: {error}") from error
        write_points(points, listed)
        yield made


def _kind(protocol: Protocol) -> type[Station]:
    if protocol == "dnp3":
        from simulator.stations.dnp3 import Outstation

        return Outstation
    import_extra("hat.drivers.iec104", "iec104")
    from simulator.stations.iec104 import ControlledStation

    return ControlledStation


def _signals(message: object) -> Iterator[tuple[Signal, float | None]]:
    """The position comes last, so that a master has the rest by the time that it sees it."""
    match message:
        case m.SwitchStatus(position=position, lockout=lockout, cause=cause, blocked=blocked):
            yield "lockout", lockout
            yield "under_frequency", cause == "under_frequency"
            yield "manual_open", cause == "operator"
            yield "local", blocked is not None
            yield "position", None if position == "unknown" else position == "closed"
        case m.Indicator(state=state):
            yield "indicator", None if state == "failed" else state == "fault"
        case m.Measurement(current_a=current_a):
            yield "current_a", current_a
        case m.Tag(active=active):
            yield "tag", active
        case m.SourceStatus(available=available):
            yield "available", available
