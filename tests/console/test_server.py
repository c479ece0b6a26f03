"""The console's server, with the test playing the agent."""

import asyncio
import contextlib
import json
import ssl
import subprocess
import time

import httpx
import pytest

from restorer.console.server import running_console
from restorer.console.settings import ConsoleProgramSettings, ConsoleSettings
from restorer.errors import InputError
from restorer.settings import load_settings
from restorer.wire import messages as m
from restorer.wire import topics as t
from tests.console.room import planner_of
from tests.support.brokers import program
from tests.support.processes import PATIENCE_S, eventually

TOPICS = t.Topics("tutorial")
AUTO = {"action": "mode", "fields": {"mode": "auto"}}


@contextlib.asynccontextmanager
async def client_of(broker, verify=True, **settings):
    planner = planner_of("tutorial")
    console = running_console(planner.network, broker.settings, ConsoleSettings(port=0, **settings), planner=planner)
    async with (
        console as url,
        httpx.AsyncClient(base_url=url, timeout=PATIENCE_S, verify=verify, trust_env=False) as client,
    ):
        yield client


@contextlib.asynccontextmanager
async def beating(agent, *, clock_error_s=0, field_age_s=0, **snapshot):
    async def beat():
        while True:
            now = time.time() + clock_error_s
            heard = None if field_age_s is None else m.moment(now - field_age_s)
            status = m.AgentStatus(state="ready", time=m.moment(now), field_heard=heard)
            await asyncio.to_thread(agent.publish, *TOPICS.encode(t.AGENT_STATUS, status))
            await asyncio.sleep(0.1)

    state = m.Snapshot(time=m.moment(time.time()), mode="confirm", **snapshot)
    await asyncio.to_thread(agent.publish, *TOPICS.encode(t.STATE, state))
    task = asyncio.create_task(beat())
    try:
        yield
    finally:
        task.cancel()


async def next_event(client, kind, where=lambda value: True):
    async with asyncio.timeout(PATIENCE_S), client.stream("GET", "api/events") as stream:
        async for line in stream.aiter_lines():
            its_kind, _, value = json.loads(line[5:]) if line.startswith("data:") else [None] * 3
            if its_kind == kind and where(value):
                return value
    return None


async def answered(client, agent, body):
    """The request that reaches the agent, and the page's answer once the agent has refused it."""
    posting = asyncio.create_task(client.post("api/act", json=body))
    [request] = await eventually(lambda: agent.heard(f"{TOPICS.prefix}operator/#"))
    agent.publish(*TOPICS.encode(t.ANSWER, m.Answer(id=request.data["id"], accepted=False, reason="no")))
    return request, (await posting).json()


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    monkeypatch.setattr("restorer.console.mirror._SILENCE_S", 60)


async def test_other_sites_and_bad_requests_are_refused(mosquitto, record):
    agent = record(mosquitto)
    async with beating(agent), client_of(mosquitto) as client:
        await next_event(client, "health", lambda health: not health["lost"])
        for headers in (
            {"Origin": "http://other.example"},
            {"Origin": "http://127.0.0.1:1"},
            {"Origin": "null"},
            {"Sec-Fetch-Site": "same-site"},
            {"Content-Type": "text/plain"},
            {"Host": "other.example", "Origin": "http://other.example"},
        ):
            assert (await client.post("api/act", json=AUTO, headers=headers)).status_code == 403, headers
        assert (await client.get("api/network", headers={"Host": "other.example"})).status_code == 403
        assert "frame-ancestors 'none'" in (await client.get("")).headers["content-security-policy"]
        assert (await client.post("api/simulate", json={"location": "A1"})).status_code == 404

        for path, body, cause in (
            ("act", {"action": "../switch/T1/command", "fields": {}}, "no action"),
            ("act", {"action": "mode", "fields": {"mode": "fast"}}, "mode"),
            ("act", [], "object"),
            ("study", {"faults": ["Z9"]}, "Z9"),
            ("preview", {"situation": {}, "steps": [{"switch": "Z9", "action": "open"}], "done": 0}, "Z9"),
            ("preview", {"situation": {}, "steps": [{"device": "shunt:Z9", "value": 1}], "done": 1}, "Z9"),
        ):
            response = await client.post(f"api/{path}", json=body)
            assert (response.status_code, cause in response.text) == (400, True), response.text
        assert agent.heard(f"{TOPICS.prefix}operator/#") == []


async def test_a_request_bears_the_sessions_name_and_the_agents_time(broker, record, users_file):
    agent = record(broker)
    async with beating(agent, clock_error_s=3600), client_of(broker, users=users_file) as client:
        for path in ("network", "events"):
            assert (await client.get(f"api/{path}")).status_code == 401
        for path in ("act", "study", "preview", "headroom"):
            assert (await client.post(f"api/{path}", json=AUTO)).status_code == 401
        login = await client.post("api/login", json={"name": "desk", "password": "desk-password"})
        assert {"httponly", "samesite=strict"} <= set(login.headers["set-cookie"].lower().split("; "))
        await next_event(client, "health", lambda health: not health["lost"])

        request, answer = await answered(client, agent, {"action": "mode", "fields": {"mode": "auto", "by": "guest"}})
        sent = m.SetMode.model_validate(request.data)
        assert (sent.by, sent.mode, answer["reason"]) == ("desk", "auto", "no")
        assert sent.expires.timestamp() - time.time() == pytest.approx(3600, abs=300)

        cookies = dict(client.cookies)
        await client.post("api/logout", json={})
        client.cookies = cookies
        assert (await client.get("api/network")).status_code == 401


async def test_with_the_field_silent_one_can_stop_but_not_start(mosquitto, record):
    agent = record(mosquitto)
    async with beating(agent, field_age_s=600), client_of(mosquitto) as client:
        assert "600 s" in (await next_event(client, "health", lambda health: not health["lost"]))["stale"]
        approval = {"action": "approve", "fields": {"incident": "i", "plan": "p", "revision": 1}}
        for body in (AUTO, approval):
            assert "Not sent" in (await client.post("api/act", json=body)).json()["error"]
        request, _ = await answered(client, agent, {"action": "abort", "fields": {"incident": "i"}})
        assert request.topic.endswith("abort")


async def test_an_agent_that_has_not_heard_the_field_since_its_start_grows_stale_too(mosquitto, record):
    async with beating(record(mosquitto), field_age_s=None), client_of(mosquitto, stale_after_s=0.3) as client:
        assert (await next_event(client, "health", lambda health: health["stale"]))["field_age_s"] is None
        assert "Not sent" in (await client.post("api/act", json=AUTO)).json()["error"]


async def test_with_no_proxy_a_client_cannot_name_its_own_address_to_go_on_guessing(mosquitto, users_file):
    async with client_of(mosquitto, users=users_file) as client:
        for number in range(6):
            guess, claim = {"name": "desk", "password": "a guess"}, {"X-Forwarded-For": f"127.0.1.{number}"}
            response = await client.post("api/login", json=guess, headers=claim)
        assert "Too many" in response.text


@pytest.mark.parametrize(
    ("key", "value"), [("public_url", "http://["), ("public_url", "http://a:b"), ("host", "é..b"), ("host", "a\0")]
)
def test_a_bad_address_is_named(key, value):
    with pytest.raises(InputError, match=f"console.{key}"):
        load_settings(ConsoleProgramSettings, console={"users": "users.json", key: value})


async def test_a_dead_agents_retained_messages_do_not_pass_for_a_live_one(broker, record):
    agent, now = record(broker), m.moment(time.time())
    agent.publish(*TOPICS.encode(t.AGENT_STATUS, m.AgentStatus(state="ready", time=now)))
    agent.publish(*TOPICS.encode(t.STATE, m.Snapshot(time=now, mode="confirm")))
    async with client_of(broker) as client:
        await next_event(client, "snapshot")
        assert "No agent" in (await client.post("api/act", json=AUTO)).json()["error"]


@pytest.mark.parametrize(
    ("kind", "snapshot"),
    [
        ("switch", {"switches": {"Z9": "open"}}),
        ("switch", {"indicators": {"Z9": "fault"}}),
        ("switch", {"lockouts": ("Z9",)}),
        ("source", {"lost_sources": ("Z9",)}),
    ],
)
async def test_an_agent_on_another_network_file_is_not_trusted(mosquitto, record, kind, snapshot):
    async with beating(record(mosquitto), **snapshot), client_of(mosquitto) as client:
        assert await next_event(client, "health", lambda health: f"no {kind} 'Z9'" in (health["lost"] or ""))


async def test_over_tls_the_cookie_is_secure(mosquitto, users_file, tmp_path):
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    request = [
        "req",
        "-x509",
        "-newkey",
        "ed25519",
        "-nodes",
        "-subj",
        "/CN=console",
        "-addext",
        "subjectAltName=IP:127.0.0.1",
    ]
    await asyncio.to_thread(subprocess.run, [program("openssl"), *request, "-out", cert, "-keyout", key], check=True)
    trust = ssl.create_default_context(cafile=cert)
    async with client_of(mosquitto, trust, users=users_file, tls_cert=cert, tls_key=key) as client:
        login = await client.post("api/login", json={"name": "desk", "password": "desk-password"})
        assert "secure" in login.headers["set-cookie"].lower().split("; ")
    with pytest.raises(InputError, match="tls_cert"):
        async with client_of(mosquitto, tls_cert=key):
            pass


@pytest.mark.parametrize(
    "env", [{"RESTORER_CONSOLE__HOST": "0.0.0.0"}, {"RESTORER_CONSOLE__PUBLIC_URL": "https://a.example"}]
)
def test_beyond_loopback_it_will_not_start_without_users(start, mosquitto, env):
    console = start("console", "tutorial", "--broker", mosquitto.url, "--port", 0, env=env)
    assert console.wait() == 2
    assert "needs a log-in" in console.stderr
