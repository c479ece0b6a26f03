"""Devices on other makers' stacks: opendnp3 for DNP3, and c104 (lib60870) for IEC 60870-5-104.

Each has the same points. Those of switch `sN` have the indexes in INDEX, plus 10 N.
"""

import datetime
import time

import c104
import opendnp3 as dnp3

from restorer.wire.gateway.points import Point
from simulator.stations.dnp3 import implement
from tests.support.processes import free_port

INDEX = {"position": 1, "lockout": 2, "indicator": 3, "tag": 4, "local": 5, "current_a": 6, "open": 7, "close": 7}
TYPES = {"position": "double_bit", "current_a": "analog", "open": "trip_close", "close": "trip_close"}
INTERMEDIATE, OPEN, CLOSED, INDETERMINATE = range(4)


def index_of(switch, signal):
    return 10 * int(switch[1:]) + INDEX[signal]


class Device:
    """It starts with its switches closed and all else off. `controls` lists each operate that it has carried out."""

    def __init__(self, switches, address):
        self.switches, self.address, self.controls = switches, address, []
        self.refuses, self.moves = False, True

    def start_values(self, unset=()):
        for switch in self.switches:
            for signal in INDEX.keys() - {"open", "close", *unset}:
                self.set(switch, signal, CLOSED if signal == "position" else 0, event=False)

    def points(self, outstation, **columns):
        columns |= {"outstation": outstation, "address": self.address, "protocol": self.protocol}
        return [
            Point(id=switch, signal=signal, type=TYPES.get(signal, "binary"), index=index_of(switch, signal), **columns)
            for switch in self.switches
            for signal in INDEX
        ]

    def operate(self, index, closing, how):
        if not self.refuses:
            self.controls.append((f"s{index // 10}", how))
            if self.moves:
                self.set(f"s{index // 10}", "position", CLOSED if closing else OPEN)
        return not self.refuses


class Dnp3Port:
    protocol = "dnp3"
    FLAWS = {"forced": 0x11, "invalid": 0x00, "stale": 0x05}

    def __init__(self, manager=None, tls=None):
        self.port, self._manager = free_port(), manager or dnp3.DNP3Manager(1)
        self._watcher = implement(dnp3.IChannelListener, OnStateChange=lambda *_: None)
        where = "port", dnp3.LogLevels(0), dnp3.ServerAcceptMode.CloseExisting, dnp3.IPEndpoint("127.0.0.1", self.port)
        if tls:
            self.channel = self._manager.AddTLSServer(*where, dnp3.TLSConfig(*map(str, tls)), self._watcher)
        else:
            self.channel = self._manager.AddTCPServer(*where, self._watcher)

    def add(self, switches=("s0", "s1"), address=10, **options):
        return Outstation(self.channel, switches, address, **options)

    def stop(self):
        self._manager.Shutdown()


class Outstation(Device):
    protocol = "dnp3"

    def __init__(
        self, channel, switches, address, unset=(), events=1000, unsolicited=False, keep_alive_ms=60_000,
        fragment_bytes=2048, master=1, size=None,
    ):  # fmt: skip
        super().__init__(switches, address)
        self.iin, self.clock_set_ms, self.on_select = dnp3.ApplicationIIN(), None, lambda: None
        self.responses = 0
        database = dnp3.DatabaseConfig(size or index_of(switches[-1], "close") + 1)
        config = dnp3.OutstationStackConfig(database)
        config.link.LocalAddr, config.link.RemoteAddr = address, master
        config.link.KeepAliveTimeout = dnp3.TimeDuration.Milliseconds(keep_alive_ms)
        config.outstation.eventBufferConfig = dnp3.EventBufferConfig.AllTypes(events)
        config.outstation.params.allowUnsolicited = unsolicited
        config.outstation.params.maxTxFragSize = fragment_bytes
        self._callbacks = (
            implement(
                dnp3.ICommandHandler, Begin=lambda *_: None, End=lambda *_: None, Select=self._select,
                Operate=self._operate,
            ),
            implement(
                dnp3.IOutstationApplication, GetApplicationIIN=self._indications,
                SupportsWriteAbsoluteTime=lambda _: True, WriteAbsoluteTime=self._set_clock,
            ),
        )  # fmt: skip
        self.stack = channel.AddOutstation(f"at {address}", *self._callbacks, config)
        self.start_values(unset)
        self.stack.Enable()

    def set(self, switch, signal, value, flaw=None, event=True, at=None):
        """With no `event`, it changes as a point of no event class does."""
        flags = Dnp3Port.FLAWS[flaw] if flaw else 0x01
        if signal == "position":
            measurement = dnp3.DoubleBitBinary(dnp3.DoubleBit(value))
            measurement.flags = dnp3.Flags(value << 6 | flags)
        else:
            measurement = (dnp3.Analog if signal == "current_a" else dnp3.Binary)(value, dnp3.Flags(flags))
        if at:
            measurement.time = dnp3.DNPTime(round(1000 * at), dnp3.TimestampQuality.SYNCHRONIZED)
        updates = dnp3.UpdateBuilder()
        updates.Update(
            measurement, index_of(switch, signal), dnp3.EventMode.Detect if event else dnp3.EventMode.Suppress
        )
        self.stack.Apply(updates.Build())

    def restart(self):
        self.stack.SetRestartIIN()

    def _indications(self):
        self.responses += 1
        return self.iin

    def _set_clock(self, stamp):
        self.clock_set_ms, self.iin.needTime = stamp.msSinceEpoch, False
        return True

    def _select(self, control, index):
        self.on_select()
        return dnp3.CommandStatus.SUCCESS

    def _operate(self, control, index, updates, how):
        assert how == dnp3.OperateType.SelectBeforeOperate
        code = control.opType.name if control.tcc == dnp3.TripCloseCode.NUL else control.tcc.name
        closing = code in ("CLOSE", "LATCH_ON")
        done = self.operate(
            index, closing, {"TRIP": "off", "CLOSE": "on"}.get(code, code.lower().replace("latch_", ""))
        )
        return dnp3.CommandStatus.SUCCESS if done else dnp3.CommandStatus.BLOCKED


class Iec104Port:
    protocol = "iec104"

    def __init__(self, tls=None):
        self.port, self.clock_set, security = free_port(), None, None
        if tls:
            security = c104.TransportSecurity(validate=True, only_known=False)
            security.set_ca_certificate(str(tls[0]))
            security.set_certificate(str(tls[1]), str(tls[2]))
        self.server = c104.Server("127.0.0.1", self.port, tick_rate_ms=50, transport_security=security)

        def on_clock_sync(server: c104.Server, ip: str, date_time: datetime.datetime) -> c104.ResponseState:
            self.clock_set = date_time
            return c104.ResponseState.SUCCESS

        self.server.on_clock_sync(on_clock_sync)

    def add(self, switches=("s0", "s1"), address=10, **options):
        station = Station(self.server.add_station(address), switches, address, **options)
        if not self.server.is_running:
            self.server.start()
        return station

    def stop(self):
        self.server.stop()


class Station(Device):
    protocol = "iec104"
    FLAWS = {"forced": c104.Quality.Substituted, "invalid": c104.Quality.Invalid, "stale": c104.Quality.NonTopical}

    def __init__(self, station, switches, address, unset=(), command=c104.Type.C_DC_NA_1):
        super().__init__(switches, address)
        self.station = station

        def on_receive(
            point: c104.Point, previous_info: c104.Information, message: c104.IncomingMessage
        ) -> c104.ResponseState:
            closing = point.value is True or point.value == c104.Double.ON
            done = self.operate(point.io_address, closing, "on" if closing else "off")
            return c104.ResponseState.SUCCESS if done else c104.ResponseState.FAILURE

        kinds = {"position": c104.Type.M_DP_TB_1, "current_a": c104.Type.M_ME_NC_1}
        for switch in switches:
            for signal in INDEX.keys() - {"open", "close"}:
                station.add_point(index_of(switch, signal), kinds.get(signal, c104.Type.M_SP_TB_1))
            mode = c104.CommandMode.SELECT_AND_EXECUTE
            station.add_point(index_of(switch, "open"), command, command_mode=mode).on_receive(on_receive)
            for signal in unset:
                self.set(switch, signal, 0, "invalid", event=False)
        self.start_values(unset)

    def set(self, switch, signal, value, flaw=None, event=True, at=None):
        point, quality = self.station.get_point(index_of(switch, signal)), self.FLAWS.get(flaw, c104.Quality())
        at = datetime.datetime.fromtimestamp(at or time.time())
        if signal == "position":
            point.info = c104.DoubleInfo(c104.Double(value), quality, at)
        elif signal == "current_a":
            point.info = c104.ShortInfo(float(value), quality)
        else:
            point.info = c104.SingleInfo(bool(value), quality, at)
        if event:
            point.transmit(c104.Cot.SPONTANEOUS)

    def restart(self):
        self.station.signal_initialized(c104.Coi.LOCAL_POWER_ON)
