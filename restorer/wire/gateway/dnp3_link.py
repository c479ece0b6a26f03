"""DNP3's link and transport layers over one TCP connection, on dnp3py's frames. Outstations take turns on it."""

import asyncio
import ssl
from abc import ABC
from collections.abc import Callable
from functools import lru_cache
from typing import cast

from dnp3.core.enums import LinkFunctionCode as Function
from dnp3.datalink.control import ControlByte
from dnp3.datalink.frame import DataLinkFrame
from dnp3.datalink.parser import FrameParser
from dnp3.transport.reassembler import Reassembler, ReassemblyError
from dnp3.transport.segment import TransportSegment

from restorer.wire.gateway.session import Port
from restorer.wire.gateway.settings import GatewaySettings

MAX_REQUEST_BYTES = 249  # one frame, which is all that the smallest devices take
_MAX_FRAGMENT_BYTES = 65_536
_FIRST_AND_FINAL = 0xC0
_REPLIES = {
    Function.PRI_RESET_LINK_STATE: Function.SEC_ACK,
    Function.PRI_TEST_LINK_STATE: Function.SEC_ACK,
    Function.PRI_CONFIRMED_USER_DATA: Function.SEC_ACK,
    Function.PRI_REQUEST_LINK_STATUS: Function.SEC_LINK_STATUS,
}


@lru_cache(maxsize=65_536)  # polls repeat, and their checksums are most of their cost
def _frame(destination: int, source: int, primary: bool, function: int, data: bytes) -> bytes:
    control = ControlByte(dir_from_master=True, prm=primary, fcb=False, fcv=False, function_code=function)
    return cast(bytes, DataLinkFrame.build(destination, source, control, data).to_bytes())


class Station:
    """One link address. `on_fragment` gets None for a frame that does not complete one."""

    def __init__(self, on_fragment: Callable[[bytes | None], None]) -> None:
        self.on_fragment = on_fragment
        self.reassembler = Reassembler(_MAX_FRAGMENT_BYTES)
        self.sequence = 0
        self.last_confirmed: tuple[bool, bytes] | None = None


class _Stream(asyncio.Protocol):
    def __init__(self, port: "LinkPort") -> None:
        self.port: LinkPort | None = port
        self.parser = FrameParser()

    def data_received(self, data: bytes) -> None:
        if self.port:
            self.port.receive(self.parser.feed(data))

    def connection_lost(self, exc: Exception | None) -> None:
        if self.port:
            self.port.close(self.port.hung_up)


class LinkPort(Port, ABC):
    def __init__(self, outstation: str, settings: GatewaySettings, tls: ssl.SSLContext | None) -> None:
        super().__init__(outstation, settings, tls)
        self.stations: dict[int, Station] = {}
        self._line = asyncio.Lock()
        self._turn: tuple[int, asyncio.TimerHandle] | None = None
        self._heard_bytes = self._heard_frames = False
        self._stranger: tuple[int, int] | None = None  # the last frame that was not between us and a listed device

    async def _open(self) -> None:
        async with asyncio.timeout(self.settings.timeout_s):
            self._transport, self._stream = await asyncio.get_running_loop().create_connection(
                lambda: _Stream(self), self.host, self.number, ssl=self.tls
            )
        if self._transport.is_closing():
            raise ConnectionResetError
        for station in self.stations.values():
            station.reassembler.reset()
            station.last_confirmed = None

    def _close(self) -> None:
        self._stream.port = None
        self._transport.abort()  # what is unsent must never arrive late

    def why_silent(self, address: int) -> str:
        if self._stranger:
            source, destination = self._stranger
            return (
                f"no answer, but link address {source} is sending to {destination}; check address and gateway.address"
            )
        if self._heard_bytes and not self._heard_frames:
            return "it answers, but not in DNP3; check the protocol, TLS, and a terminal server's baud rate"
        return (
            f"connected, but link address {address} does not answer; check that it is the device's address,"
            f" that its master's is {self.settings.address} (gateway.address), and its serial line or radio"
        )

    def send(self, address: int, fragment: bytes) -> None:
        station = self.stations[address]
        segment = bytes([_FIRST_AND_FINAL | station.sequence]) + fragment
        station.sequence = (station.sequence + 1) % 64
        self._transport.write(_frame(address, self.settings.address, True, Function.PRI_UNCONFIRMED_USER_DATA, segment))

    def receive(self, frames: list[DataLinkFrame]) -> None:
        self._heard_bytes = True
        if self._turn:
            self._hold_line(self._turn[0])
        for frame in frames:
            self._heard_frames, header = True, frame.header
            if header.control.dir_from_master:  # a two-wire line echoes what we send
                continue
            if header.source not in self.stations or header.destination != self.settings.address:
                self._stranger = header.source, header.destination
            elif header.control.prm:
                self._take(header.source, header.control, frame.user_data)

    def _take(self, address: int, control: ControlByte, data: bytes) -> None:
        station, function = self.stations[address], control.function_code
        if function != Function.PRI_UNCONFIRMED_USER_DATA:
            reply = _REPLIES.get(function, Function.SEC_NOT_SUPPORTED)
            self._transport.write(_frame(address, self.settings.address, False, reply, b""))
            if function != Function.PRI_CONFIRMED_USER_DATA or station.last_confirmed == (control.fcb, data):
                return
            station.last_confirmed = control.fcb, data
        if data and data[0] & _FIRST_AND_FINAL == _FIRST_AND_FINAL:
            station.on_fragment(data[1:])
        elif data:
            try:
                fragment = station.reassembler.add(TransportSegment.from_bytes(data))
            except ReassemblyError:  # a frame was lost, and the request will be repeated
                return
            station.on_fragment(fragment and fragment.data)

    # Devices behind one port may share a serial line, on which only one can talk.

    async def take_turn(self, address: int) -> None:
        if len(self.stations) > 1:
            await self._line.acquire()
            self._hold_line(address)

    def end_turn(self, address: int) -> None:
        if self._turn and self._turn[0] == address:
            self._turn[1].cancel()
            self._turn = None
            self._line.release()

    def _hold_line(self, address: int) -> None:
        if self._turn:
            self._turn[1].cancel()
        self._turn = address, asyncio.get_running_loop().call_later(self.settings.turn_s, self.end_turn, address)
