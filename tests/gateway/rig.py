"""A gateway in this process, between a real broker and devices on loopback."""

import asyncio
import contextlib
import itertools
import time

import pytest

from restorer.wire import messages as m
from restorer.wire.gateway.service import Gateway
from restorer.wire.gateway.settings import GatewaySettings
from tests.gateway.cable import Cable
from tests.gateway.peers import Dnp3Port, Iec104Port
from tests.support.processes import eventually

PREFIX = "restorer/v1/test/"
PORTS = {"dnp3": Dnp3Port, "iec104": Iec104Port}
both = pytest.mark.parametrize("protocol", PORTS)
PATIENCE_S = 60


class Rig:
    def __init__(self, broker, recorder, stack):
        self.broker, self.recorder, self._stack, self._ids = broker, recorder, stack, itertools.count(1)
        self.task = None

    def port(self, protocol, baud=None, **options):
        port = PORTS[protocol](**options)
        self._stack.push_async_callback(asyncio.to_thread, port.stop)
        port.cable = self._stack.enter_context(Cable(port.port, baud))
        return port

    def start(self, points, **settings):
        patient = {"poll_s": 0.02, "integrity_s": 1000, "timeout_s": PATIENCE_S, "travel_s": 1000}
        self.task = asyncio.create_task(
            Gateway("test", points, self.broker, GatewaySettings(**patient | settings)).run()
        )

    async def one_device(self, protocol, settings=None, **options):
        """Connected, through `cable`."""
        self.the_port = port = self.port(protocol)
        device, self.cable = port.add(**options), port.cable
        self.start(device.points(port.cable.address), **settings or {})
        await self.shows(f"switch/{device.switches[-1]}/status", position="closed")
        await self.scan("s0")
        return device

    async def stop(self):
        if self.task:
            self.task.cancel()
            with contextlib.suppress(asyncio.CancelledError):
                await self.task

    def heard(self, topic):
        return [message.data for message in self.recorder.messages if message.topic == PREFIX + topic]

    async def until(self, condition, what="the condition"):
        return await eventually(condition, what, PATIENCE_S)

    async def shows(self, topic, **fields):
        def is_last():
            return any({key: last.get(key) for key in fields} == fields for last in self.heard(topic)[-1:])

        await self.until(is_last, f"{topic} {fields}")

    def ask(self, *switches, **more):
        body = m.Resync(time=m.moment(time.time()), id=f"q{next(self._ids)}", switches=switches or None, **more)
        self.recorder.publish(f"{PREFIX}agent/resync", body.model_dump_json())
        return body.id

    def answers(self, scan):
        return {
            each.topic.removeprefix(PREFIX): each.data
            for each in self.recorder.heard(where=lambda d: d.get("scan") == scan)
        }

    async def scan(self, switch):
        scan = self.ask(switch)
        await self.until(lambda: f"switch/{switch}/indicator" in self.answers(scan), "an answer to a scan")
        return self.answers(scan)

    def send(self, switch, action, id=None, life_s=100, retain=False):
        body = m.Command(id=id or f"c{next(self._ids)}", action=action, expires=m.moment(time.time() + life_s))
        self.recorder.publish(f"{PREFIX}switch/{switch}/command", body.model_dump_json(), retain)
        return body.id

    async def command(self, switch, action, id=None, life_s=100):
        """The reason if it is refused."""
        before, id = len(self.heard(f"switch/{switch}/answer")), self.send(switch, action, id, life_s)
        answers = await self.until(lambda: [a for a in self.heard(f"switch/{switch}/answer")[before:] if a["id"] == id])
        return answers[0].get("reason")


@pytest.fixture
async def rig(mosquitto, record):
    async with contextlib.AsyncExitStack() as stack:
        rig = Rig(mosquitto.settings, record(mosquitto, f"{PREFIX}#"), stack)
        yield rig
        await rig.stop()
