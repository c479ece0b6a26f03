"""Real brokers on free loopback ports, and a client that records. The client is plain paho, not our own link.

Fixtures: `mosquitto`; `broker`, which runs a test on Mosquitto and again on amqtt; `record`.
"""

import asyncio
import getpass
import json
import os
import queue
import shutil
import socket
import subprocess
import threading
from typing import NamedTuple

import paho.mqtt.client as paho
import pytest

from restorer.settings import BrokerSettings
from tests.support.processes import PATIENCE_S, free_port, listens, wait_until


def program(name):
    path = shutil.which(name, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    return path or pytest.skip(f"{name} is not installed")


class _Broker:
    """A restart keeps the port and loses all else, retained messages too."""

    def __init__(self):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"

    @property
    def settings(self):
        return BrokerSettings(url=self.url)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def restart(self):
        self.stop()
        self.start()


class Mosquitto(_Broker):
    def __init__(self, folder, *more_config):
        super().__init__()
        self.config, self.log = folder / f"mosquitto-{self.port}.conf", folder / f"mosquitto-{self.port}.log"
        lines = [f"listener {self.port} 127.0.0.1", "allow_anonymous true", "set_tcp_nodelay true"]
        self.config.write_text("\n".join([*lines, f"user {getpass.getuser()}", *more_config, ""]))

    def start(self):
        with self.log.open("a") as log:
            command = [program("mosquitto"), "-c", self.config]
            self.popen = subprocess.Popen(command, stdout=log, stderr=log, cwd=self.config.parent)
        wait_until(lambda: self.popen.poll() is not None or listens(self.port), "Mosquitto")
        assert self.popen.poll() is None, self.log.read_text()

    def stop(self):
        self.popen.kill()
        self.popen.wait()


class Amqtt(_Broker):
    """The embedded broker, on a thread of its own."""

    def start(self):
        from restorer.wire.broker import embedded_broker

        async def serve():
            async with embedded_broker(self.port):
                started.put(None)
                await asyncio.to_thread(self._stopping.wait)

        started, self._stopping = queue.Queue(), threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(serve()), daemon=True)
        self._thread.start()
        started.get(timeout=PATIENCE_S)

    def stop(self):
        self._stopping.set()
        self._thread.join(PATIENCE_S)


class Heard(NamedTuple):
    topic: str
    payload: bytes
    retain: bool

    @property
    def data(self):
        """The JSON; empty for a message that clears a topic."""
        return json.loads(self.payload) if self.payload else {}


class Recorder:
    """Hears `topics` on its own thread, and connects again after a restart. Its waits block: in an async test use
    `await eventually(lambda: recorder.heard(...))`."""

    def __init__(self, settings, topics="#"):
        self.messages = []
        self._topics, self._ready = topics, threading.Event()
        client = self._client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.on_connect = lambda *_: client.subscribe(topics, 1)
        client.on_subscribe = lambda *_: self._ready.set()
        client.on_disconnect = lambda *_: self._ready.clear()
        client.on_message = lambda _client, _data, m: self.messages.append(Heard(m.topic, m.payload, bool(m.retain)))
        client.on_socket_open = lambda _client, _data, s: s.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.reconnect_delay_set(0.02, 0.05)
        if settings.username:
            client.username_pw_set(settings.username, settings.read_password())
        if settings.address.tls:
            client.tls_set(*(path and str(path) for path in (settings.ca_file, settings.cert_file, settings.key_file)))
        client.connect(settings.address.host, settings.address.port)
        client.loop_start()
        self.wait_connected()

    def wait_connected(self):
        assert self._ready.wait(PATIENCE_S), "the recorder did not connect"

    def publish(self, topic, payload, retain=False):
        """Returns once the broker has it. A dict goes as JSON."""
        self.wait_connected()
        text = json.dumps(payload) if isinstance(payload, dict | list) else payload
        sent = self._client.publish(topic, text, qos=1, retain=retain)
        if sent.rc == paho.MQTT_ERR_SUCCESS:  # otherwise paho sends it when it has connected again
            sent.wait_for_publish(PATIENCE_S)

    def heard(self, topics="#", where=None, since=0):
        """The messages on a topic filter whose JSON passes `where`, from `messages[since]` on."""
        matching = (m for m in self.messages[since:] if paho.topic_matches_sub(topics, m.topic))
        return [m for m in matching if where is None or where(m.data)]

    def wait_for(self, topics, where=None, since=0, patience_s=PATIENCE_S):
        return wait_until(lambda: self.heard(topics, where, since), f"a message on {topics}", patience_s)[0]

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path) as running:
        yield running


@pytest.fixture(params=["mosquitto", "amqtt"])
def broker(request, tmp_path):
    with Mosquitto(tmp_path) if request.param == "mosquitto" else Amqtt() as running:
        yield running


@pytest.fixture
def record():
    """`record(broker)` or `record(broker_settings, "a/filter/#")` gives a Recorder."""
    recorders = []

    def connect(target, topics="#"):
        recorders.append(Recorder(getattr(target, "settings", target), topics))
        return recorders[-1]

    yield connect
    for recorder in recorders:
        recorder.close()
