import asyncio
import gc
import signal

import psutil
import pytest

from restorer.errors import InputError
from restorer.settings import BrokerSettings
from restorer.wire.broker import embedded_broker
from restorer.wire.link import Link
from restorer.wire.topics import Message
from tests.support.processes import eventually, free_port


async def test_a_burst_arrives_whole_and_in_order(broker):
    heard = []
    async with Link(broker.settings, "test", subscribe=["a/+"], on_message=heard.append) as link:
        await link.wait_connected()
        assert all(link.publish(f"a/{n % 7}", str(n)) for n in range(500))
        assert await link.flush()
        await eventually(lambda: len(heard) >= 500)
    assert heard == [Message(f"a/{n % 7}", str(n).encode()) for n in range(500)]


async def test_kept_messages_are_marked_and_follow_the_hook(broker, record):
    other, events = record(broker), []
    other.publish("a/kept", "old", retain=True)
    other.publish("b/kept", "not ours", retain=True)
    other.wait_for("b/kept")
    hooks = {"on_message": events.append, "on_connect": lambda: events.append("up")}
    async with Link(broker.settings, "test", subscribe=["a/#"], **hooks):
        await eventually(lambda: len(events) > 1)
        other.publish("a/live", "new", retain=True)
        await eventually(lambda: events[-1].topic == "a/live")
    assert list(dict.fromkeys(events)) == ["up", Message("a/kept", b"old", True), Message("a/live", b"new", False)]


async def test_it_subscribes_again_after_a_restart_and_sends_nothing_old(broker):
    events = []
    hooks = {"on_connect": lambda: events.append("up"), "on_disconnect": lambda: events.append("down")}
    async with Link(broker.settings, "test", subscribe=["a"], on_message=events.append, **hooks) as link:
        await link.wait_connected()
        broker.stop()
        link.publish("a", "before the loss is noticed")
        assert not await link.flush()
        assert not link.publish("a", "while down")
        broker.start()
        await link.wait_connected()
        link.publish("a", "fresh")
        await eventually(lambda: len(events) == 4)
    assert events == ["up", "down", "up", Message("a", b"fresh"), "down"]


async def test_a_hung_broker_is_noticed(mosquitto):
    settings = mosquitto.settings.model_copy(update={"keepalive_s": 1})
    async with Link(settings, "test") as link:
        await link.wait_connected()
        mosquitto.popen.send_signal(signal.SIGSTOP)
        link.publish("a", "never acknowledged")
        assert not await link.flush()
        mosquitto.popen.send_signal(signal.SIGCONT)
        await link.wait_connected()


async def test_the_will_is_sent_when_an_error_ends_the_program(broker, record):
    watcher = record(broker)
    with pytest.raises(ZeroDivisionError):
        async with Link(broker.settings, "test", will=lambda: Message("status", b"offline", True)) as link:
            await link.wait_connected()
            raise ZeroDivisionError
    assert watcher.wait_for("status").payload == b"offline"
    assert record(broker).wait_for("status").retain


async def test_a_failing_handler_or_a_bad_topic_costs_one_message(mosquitto):
    heard = []
    async with Link(mosquitto.settings, "test", subscribe=["a"], on_message=lambda m: heard.append(int(m[1]))) as link:
        await link.wait_connected()
        for topic, payload in [("a", "1"), ("a", "junk"), ("a/#", "0"), ("a", "2")]:
            link.publish(topic, payload)
        await eventually(lambda: heard == [1, 2])


async def test_an_absent_broker_is_named():
    url = f"mqtt://127.0.0.1:{free_port()}"
    async with Link(BrokerSettings(url=url), "test") as link:
        with pytest.raises(InputError, match=f"cannot connect to the broker at {url}"):
            await link.wait_connected(0.2)


async def test_restarts_leak_no_socket_or_task_and_log_no_error(mosquitto, caplog):
    async with Link(mosquitto.settings, "test", subscribe=["a"]) as link:
        counts = []
        for _ in range(6):
            await link.wait_connected()
            await link.flush()
            await asyncio.sleep(0.01)
            sockets = [c for c in psutil.Process().net_connections() if c.raddr and c.raddr.port == mosquitto.port]
            counts.append((len(sockets), len(asyncio.all_tasks())))
            link.publish("b", "on its way as the broker dies")
            mosquitto.restart()
            await eventually(lambda: not link.connected)
    gc.collect()
    assert counts == [counts[0]] * 6
    assert not [entry for entry in caplog.records if entry.name == "asyncio"]


async def test_the_embedded_broker_listens_on_loopback_alone_and_names_a_taken_port():
    async with embedded_broker() as settings:
        port = settings.address.port
        assert [c.laddr.ip for c in psutil.Process().net_connections() if c.laddr.port == port] == ["127.0.0.1"]
        with pytest.raises(InputError, match=f"cannot listen on port {port}"):
            async with embedded_broker(port):
                pass
