"""The gateway: devices' points go out as reports, and the agent's commands go in as controls."""

import asyncio
import time
from collections import defaultdict, deque
from collections.abc import Iterable, Sequence

from restorer.errors import InputError
from restorer.logs import get_logger
from restorer.settings import BrokerSettings
from restorer.wire import messages as m
from restorer.wire import topics as t
from restorer.wire.gateway.device import Device
from restorer.wire.gateway.points import Point, by_device, miswired_latches
from restorer.wire.gateway.ports import Ports
from restorer.wire.gateway.readings import Report
from restorer.wire.gateway.settings import GatewaySettings
from restorer.wire.link import Link

_log = get_logger(__name__)
_MAX_WILL_BYTES = 65_535
_MOST_UNSENT = 10_000  # reports
_MOST_BACKLOG = 200  # messages
_CONNECTIONS_PER_S = 200  # at the start, so that the first answers are not timed out behind the others


class Gateway:
    def __init__(
        self, network_name: str, points: Sequence[Point], broker: BrokerSettings, settings: GatewaySettings
    ) -> None:
        grouped = by_device(points)
        self._settings = settings.paced(len(grouped), sum(own[0].protocol == "dnp3" for own in grouped))
        self._topics, self._ports = t.Topics(network_name), Ports(self._settings)
        self._devices = {own[0].device: Device(own, self._ports, self._send, self._may_ask) for own in grouped}
        self._readers = {point.id: self._devices[point.device] for point in points if point.signal != "available"}
        self._source_readers = {
            point.id: self._devices[point.device] for point in points if point.signal == "available"
        }
        self._positions = dict.fromkeys(point.id for point in points if point.signal == "position")
        self._unacknowledged: deque[tuple[Report, float]] = deque()  # each with the time of its sending
        self._unsent: deque[Report] = deque()
        self._lost_events: dict[str, None] = {}  # by switch
        for switch, reason in miswired_latches(points):
            _log.warning("this switch will take no commands", switch=switch, cause=reason)
        filters = self._topics.filters(t.COMMAND, t.RESYNC)
        will = self._will(points)
        self._link = Link(
            broker,
            "gateway",
            subscribe=filters,
            on_message=self._receive,
            on_connect=self._catch_up,
            on_disconnect=self._take_back,
            will=lambda: will,
        )

    async def run(self) -> None:
        """Until cancelled. On the way out, its switches are reported unknown."""
        async with self._link:
            await self._link.wait_connected()
            _log.info(
                "starting",
                devices=len(self._devices),
                poll_s=self._settings.poll_s,
                integrity_s=self._settings.integrity_s,
            )
            try:
                async with asyncio.TaskGroup() as tasks:
                    for number, device in enumerate(self._devices.values()):
                        tasks.create_task(device.run(after_s=number / _CONNECTIONS_PER_S))
            finally:
                self._ports.close()

    def _will(self, points: Sequence[Point]) -> t.Message:
        indicators = tuple(point.id for point in points if point.signal == "indicator")
        will = self._topics.encode(t.LINK_LOST, m.LinkLost(positions=tuple(self._positions), indicators=indicators))
        if len(will.payload) > _MAX_WILL_BYTES:
            raise InputError(
                f"the point list's ids take more than the {_MAX_WILL_BYTES:,} bytes of an MQTT will;"
                " split it between gateways"
            )
        return will

    def _may_ask(self) -> bool:
        """While reports queue up, polling would only lengthen the queue. The devices keep their events meanwhile."""
        return self._link.connected and self._link.backlog < _MOST_BACKLOG

    def _send(self, reports: Iterable[Report]) -> None:
        for report in reports:
            if self._link.publish(*self._topics.encode(report.topic, report.body, report.id)):
                self._unacknowledged.append((report, time.time()))
                self._drop_acknowledged()
            else:
                self._keep(report, time.time())

    def _drop_acknowledged(self) -> None:
        while len(self._unacknowledged) > self._link.unacknowledged:
            self._unacknowledged.popleft()

    def _take_back(self) -> None:
        """A dead link swallows reports for as long as it takes to be noticed."""
        self._drop_acknowledged()
        while self._unacknowledged:
            self._keep(*self._unacknowledged.popleft())

    def _keep(self, report: Report, heard: float) -> None:
        """A device does not repeat what it has sent, so changes of state wait here for the broker."""
        if isinstance(report.body, m.LinkLost):
            self._lost_events |= dict.fromkeys(report.body.events)
        elif isinstance(report.body, m.SwitchStatus | m.Indicator) and report.is_change:
            if len(self._unsent) == _MOST_UNSENT:
                self._lost_events[self._unsent.popleft().id] = None
            past = {"history": True, "time": report.body.time or (None if report.body.history else m.moment(heard))}
            self._unsent.append(report._replace(body=report.body.model_copy(update=past)))

    def _catch_up(self) -> None:
        lost, unsent, self._lost_events, self._unsent = tuple(self._lost_events), self._unsent, {}, deque()
        self._send([Report(t.LINK_LOST, m.LinkLost(events=lost), "")] if lost else ())
        self._send(unsent)
        self._scan()

    def _scan(
        self, scan: str | None = None, switches: Iterable[str] | None = None, sources: Iterable[str] | None = None
    ) -> None:
        asked: dict[Device, list[str]] = defaultdict(list)
        for ids, readers in ((switches, self._readers), (sources, self._source_readers)):
            for id in filter(readers.__contains__, dict.fromkeys(ids or ())):
                asked[readers[id]].append(id)
        for device in asked if switches else self._devices.values():
            device.scan(scan, asked.get(device) or device.ids)

    def _receive(self, message: t.Message) -> None:
        try:
            if message.retain:
                raise InputError("it was retained")
            topic, switch, body = self._topics.decode(message)
        except InputError as error:
            _log.warning("message ignored", topic=message.topic, cause=str(error))
            return
        if topic is t.RESYNC:
            self._scan(body.id, body.switches, body.sources)
        elif switch in self._positions:  # any other switch is another gateway's
            self._readers[switch].command(switch, body)
