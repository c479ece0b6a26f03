"""The simulator's remote switches and sources as one DNP3 outstation, on opendnp3: another stack than the gateway's."""

import asyncio
import contextlib
import socket
from collections import Counter
from collections.abc import AsyncIterator, Callable, Collection, Iterator
from pathlib import Path
from typing import Any, Literal

from restorer.errors import InputError, import_extra
from restorer.network.model import Network
from restorer.wire import messages as m
from restorer.wire.dnp3.points import (
    ACTIONS,
    MAX_INDEX,
    QUANTITIES,
    Point,
    PointType,
    Signal,
    host_and_port,
    write_points,
)
from restorer.wire.dnp3.readings import COMM_LOST, INDETERMINATE, OFF, ON, ONLINE
from simulator.telemetry import Report

OnCommand = Callable[[str, Literal["open", "close"]], bool]

_INPUTS: dict[Signal, PointType] = {
    "position": "double_bit",
    "lockout": "binary",
    "indicator": "binary",
    "tag": "binary",
    **dict.fromkeys(QUANTITIES, "analog"),
}
_ANALOG_SCALE = 0.01  # it sends whole numbers
_EVENTS_KEPT = 1000
_MASTER_ADDRESS = 1
_COMMAND_WAIT_S = 10.0
_UNUSED_TABLES = (
    "counter", "frozen_counter", "binary_output_status", "analog_output_status", "time_and_interval", "octet_string"
)  # fmt: skip


def point_list(network: Network, address: str, real: Collection[str] = ()) -> list[Point]:
    """Every remote switch that is not left to a `real` device, and every source."""
    switches = [switch.id for switch in network.switches if switch.remote and switch.id not in real]
    if 3 * len(switches) + len(network.sources) > MAX_INDEX:
        raise InputError(f"{len(switches):,} remote switches need more points than one DNP3 outstation can number")
    points: list[Point] = []
    used: Counter[str] = Counter()

    def add_input(id: str, signal: Signal, type: PointType) -> None:
        scale = _ANALOG_SCALE if type == "analog" else 1
        points.append(Point(id=id, signal=signal, type=type, index=used[type], outstation=address, scale=scale))
        used[type] += 1

    for number, id in enumerate(switches):
        for signal, type in _INPUTS.items():
            add_input(id, signal, type)
        points += [Point(id=id, signal=each, type="trip_close", index=number, outstation=address) for each in ACTIONS]
    for source in network.sources:
        add_input(source.id, "available", "binary")
    return points


class Outstation:
    """Takes the field's reports into its points, and hands on the controls that a master sends."""

    def __init__(self, points: list[Point], on_command: OnCommand) -> None:
        self._dnp3 = import_extra("opendnp3", "dnp3")
        self._points = {(point.id, point.signal): point for point in points}
        self._switches = {point.index: point.id for point in points if point.signal in ACTIONS}
        self._on_command = on_command
        self._loop = asyncio.get_running_loop()
        self._master_came = asyncio.Event()

    async def wait_for_master(self) -> None:
        await self._master_came.wait()

    def carry(self, report: Report) -> bool:
        """False for a report that has no point here, such as a crew's."""
        values = [(self._points.get((report.subject, signal)), value) for signal, value in _signals(report.message)]
        updates = self._dnp3.UpdateBuilder()
        for point, value in values:
            if point is None:
                return False
            updates.Update(self._measurement(point, value), point.index)
        self._stack.Apply(updates.Build())
        return bool(values)

    def _measurement(self, point: Point, value: float | None) -> Any:
        dnp3, flags = self._dnp3, COMM_LOST if value is None else ONLINE
        if point.type == "analog":
            return dnp3.Analog(round((value or 0) / point.scale), dnp3.Flags(flags))
        if point.type == "binary":
            return dnp3.Binary(bool(value), dnp3.Flags(flags))
        state = INDETERMINATE if value is None else ON if value else OFF
        position = dnp3.DoubleBitBinary(dnp3.DoubleBit(state))
        position.flags = dnp3.Flags(state << 6 | flags)
        return position

    def listen(self, manager: Any, host: str, port: int) -> None:
        dnp3, points = self._dnp3, list(self._points.values())
        database = dnp3.DatabaseConfig(max(point.index for point in points) + 1)
        for table in _UNUSED_TABLES:
            setattr(database, table, {})
        config = dnp3.OutstationStackConfig(database)
        config.link.LocalAddr, config.link.RemoteAddr = points[0].address, _MASTER_ADDRESS
        config.outstation.eventBufferConfig = dnp3.EventBufferConfig.AllTypes(_EVENTS_KEPT)
        # The library keeps no reference to these, and calls them from its own thread.
        self._callbacks = watcher, controls, application = (
            _implement(dnp3.IChannelListener, OnStateChange=self._link_changed),
            _implement(dnp3.ICommandHandler, Begin=_pass, End=_pass, Select=self._select, Operate=self._operate),
            dnp3.IOutstationApplication(),
        )
        replace = dnp3.ServerAcceptMode.CloseExisting  # a master that connects again has given up its old connection
        channel = manager.AddTCPServer("field", dnp3.LogLevels(0), replace, dnp3.IPEndpoint(host, port), watcher)
        self._stack = channel.AddOutstation("field", controls, application, config)
        self._stack.Enable()

    def _link_changed(self, state: Any) -> None:
        if state == self._dnp3.ChannelState.OPEN:
            self._loop.call_soon_threadsafe(self._master_came.set)

    def _select(self, control: Any, index: int) -> Any:
        known = index in self._switches and self._action(control)
        return self._dnp3.CommandStatus.SUCCESS if known else self._dnp3.CommandStatus.NOT_SUPPORTED

    def _operate(self, control: Any, index: int, _updates: Any, how: Any) -> Any:
        status, action = self._dnp3.CommandStatus, self._action(control)
        if how != self._dnp3.OperateType.SelectBeforeOperate or action is None:
            return status.NOT_SUPPORTED

        async def command() -> bool:
            return self._on_command(self._switches[index], action)

        outcome = asyncio.run_coroutine_threadsafe(command(), self._loop)
        try:
            return status.SUCCESS if outcome.result(_COMMAND_WAIT_S) else status.BLOCKED
        except Exception:  # an exception that reached the library's thread would end the process
            outcome.cancel()
            return status.HARDWARE_ERROR

    def _action(self, control: Any) -> Literal["open", "close"] | None:
        codes = self._dnp3.TripCloseCode
        return "close" if control.tcc == codes.CLOSE else "open" if control.tcc == codes.TRIP else None


@contextlib.asynccontextmanager
async def outstation(
    network: Network, address: str, points: Path, on_command: OnCommand, real: Collection[str] = ()
) -> AsyncIterator[Outstation]:
    """Listen on `address`, HOST:PORT, and write the matching point list. `on_command` runs on the event loop."""
    manager = import_extra("opendnp3", "dnp3").DNP3Manager(1)
    try:
        try:
            host, port = host_and_port(address)
            listed = point_list(network, address, real)
            station = Outstation(listed, on_command)
            found = await asyncio.get_running_loop().getaddrinfo(host, port)  # the library takes no host names
            station.listen(manager, str(found[0][4][0]), port)
        except (ValueError, RuntimeError, socket.gaierror) as error:
            raise InputError(f"the outstation cannot listen on {address}: {error}") from error
        write_points(points, listed)
        yield station
    finally:
        await asyncio.to_thread(manager.Shutdown)  # off the loop, on which a control may be waiting


def _signals(message: object) -> Iterator[tuple[Signal, float | None]]:
    """What a report sets. None is a value that the device cannot give."""
    match message:
        case m.SwitchStatus(position=position, lockout=lockout):
            yield "lockout", lockout
            yield "position", None if position == "unknown" else position == "closed"
        case m.Indicator(state=state):
            yield "indicator", None if state == "failed" else state == "fault"
        case m.Measurement():
            yield from ((signal, getattr(message, signal)) for signal in QUANTITIES)
        case m.Tag(active=active):
            yield "tag", active
        case m.SourceStatus(available=available):
            yield "available", available


def _implement(interface: type, **methods: Callable[..., Any]) -> Any:
    """An instance of one of the library's abstract classes, which exist only once the extra is imported."""
    return type(interface.__name__, (interface,), methods)()


def _pass(*_: object) -> None:
    pass
