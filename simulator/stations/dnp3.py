"""One DNP3 outstation, on opendnp3: another stack than the gateway's."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Literal

from restorer.errors import import_extra
from restorer.wire.gateway.points import Point
from restorer.wire.gateway.session import INDETERMINATE, OFF, ON
from simulator.stations.station import Change, OnCommand, Station

_ONLINE, _COMM_LOST = 0x01, 0x04
_EVENTS_KEPT = 10_000
_MASTER_ADDRESS = 1
_COMMAND_WAIT_S = 10.0
_UNUSED_TABLES = (
    "counter", "frozen_counter", "binary_output_status", "analog_output_status", "time_and_interval", "octet_string"
)  # fmt: skip


class Outstation(Station):
    def __init__(self, points: list[Point], on_command: OnCommand) -> None:
        super().__init__(points, on_command)
        self._dnp3 = import_extra("opendnp3", "dnp3")
        self._loop = asyncio.get_running_loop()
        self._switching = ThreadPoolExecutor(1)  # the library's calls wait for its thread, which may wait for the loop
        self._known: set[Point] = set()

    def set_reachable(self, reachable: bool) -> None:
        self._switching.submit(self._stack.Enable if reachable else self._stack.Disable)

    def _update(self, changes: list[Change]) -> None:
        updates, modes = self._dnp3.UpdateBuilder(), self._dnp3.EventMode
        for point, value in changes:  # a point's first value is no event
            updates.Update(
                self._measurement(point, value), point.index, modes.Detect if point in self._known else modes.Suppress
            )
            self._known.add(point)
        self._stack.Apply(updates.Build())

    def _measurement(self, point: Point, value: float | None) -> Any:
        dnp3, flags = self._dnp3, _COMM_LOST if value is None else _ONLINE
        if point.type == "analog":
            return dnp3.Analog(round((value or 0) / point.scale), dnp3.Flags(flags))
        if point.type == "binary":
            return dnp3.Binary(bool(value), dnp3.Flags(flags))
        state = INDETERMINATE if value is None else ON if value else OFF
        position = dnp3.DoubleBitBinary(dnp3.DoubleBit(state))
        position.flags = dnp3.Flags(state << 6 | flags)
        return position

    @contextlib.asynccontextmanager
    async def listening(self, host: str, port: int) -> AsyncIterator[None]:
        manager = self._dnp3.DNP3Manager(1)
        try:
            self._listen(manager, host, port)
            yield
        finally:
            await self._loop.run_in_executor(self._switching, manager.Shutdown)
            self._switching.shutdown()

    def _listen(self, manager: Any, host: str, port: int) -> None:
        dnp3 = self._dnp3
        database = dnp3.DatabaseConfig(max(point.index for point in self._inputs.values()) + 1)
        for table in _UNUSED_TABLES:
            setattr(database, table, {})
        config = dnp3.OutstationStackConfig(database)
        config.link.LocalAddr, config.link.RemoteAddr = self._address, _MASTER_ADDRESS
        config.outstation.eventBufferConfig = dnp3.EventBufferConfig.AllTypes(_EVENTS_KEPT)
        # The library keeps no reference to these, and calls them from its own thread.
        self._callbacks = watcher, controls, application = (
            implement(dnp3.IChannelListener, OnStateChange=self._link_changed),
            implement(dnp3.ICommandHandler, Begin=_pass, End=_pass, Select=self._select, Operate=self._operate),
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


def implement(interface: type, **methods: Callable[..., Any]) -> Any:
    """An instance of one of the library's abstract classes, which exist only once the extra is imported."""
    return type(interface.__name__, (interface,), methods)()


def _pass(*_: object) -> None:
    pass
