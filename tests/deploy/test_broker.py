"""Debian's Mosquitto, started from the files in deploy/."""

import shutil
import stat

import pytest

from restorer.errors import InputError
from restorer.wire import topics as t
from restorer.wire.link import Link
from tests.deploy.site import Site, make_site
from tests.support.processes import eventually

TOPICS = t.Topics("north/1")


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with Site(tmp_path_factory.mktemp("a site"), "--test-system") as running:
        yield running


@pytest.fixture(scope="module")
def other(tmp_path_factory):
    """Another site's folders: sound certificates, from the wrong authority."""
    folder = tmp_path_factory.mktemp("other")
    make_site(folder)
    return folder


async def refusal(settings):
    async with Link(settings, "test") as link:
        await eventually(lambda: link.connected or link.problem)
        with pytest.raises(InputError) as caught:
            await link.wait_connected(0)
    return str(caught.value)


async def test_no_log_in_and_a_wrong_password_are_refused(site):
    assert "refuses the log-in" in await refusal(site.login("field", username=None, password_file=None))
    assert "refuses the log-in" in await refusal(site.login("field", username="agent"))


async def test_a_wrong_or_missing_client_certificate_is_refused(site, other):
    foreign = {"cert_file": other / "field/client.crt", "key_file": other / "field/client.key"}
    brokers = {"cert_file": site.folder / "broker/broker.crt", "key_file": site.folder / "broker/broker.key"}
    for change, logged in [
        (foreign, "certificate verify failed"),
        (brokers, "certificate verify failed"),
        ({"cert_file": None, "key_file": None}, "did not return a certificate"),
    ]:
        before = site.log.read_text().count(logged)
        await refusal(site.login("field", **change))
        await eventually(lambda logged=logged, before=before: site.log.read_text().count(logged) > before)


async def test_plain_mqtt_is_refused(site):
    await refusal(site.login("field", url=site.url))


async def test_the_client_verifies_the_brokers_authority_and_name(site, other, tmp_path):
    assert "not trusted" in await refusal(site.login("agent", ca_file=other / "agent/ca.crt"))
    assert "not trusted" in await refusal(site.login("agent", ca_file=None))
    misnamed = Site(tmp_path)
    (tmp_path / "broker/names").write_text("DNS:elsewhere.invalid")
    make_site(tmp_path)
    with misnamed:
        assert "mismatch" in await refusal(misnamed.login("agent"))


def test_a_file_that_is_no_certificate_is_named(site):
    for key in ("ca_file", "cert_file"):
        with pytest.raises(InputError, match=f"broker.{key}: .*password"):
            Link(site.login("agent", **{key: site.folder / "agent/password"}), "test")


@pytest.mark.parametrize(
    ("role", "senders"),
    [("field", {"field"}), ("agent", {"agent"}), ("console", {"operator"}), ("simulator", {"field", "operator"})],
)
def test_each_log_in_publishes_its_own_topics_and_no_other(site, record, role, senders):
    watcher, client = record(site.login("simulator")), record(site.login(role))
    allowed = [topic for topic in t.ALL if topic.sender in senders]
    if role == "console":
        allowed.remove(t.INJECT_FAULT)
    for topic in t.ALL:
        client.publish(TOPICS.name(topic, "S/1"), {})
    client.publish(TOPICS.name(allowed[0], "S/1"), {"last": True})
    watcher.wait_for("#", lambda data: data)
    assert [message.topic for message in watcher.messages[:-1]] == [TOPICS.name(topic, "S/1") for topic in allowed]
    if role == "field":
        assert not watcher.heard(TOPICS.name(t.COMMAND, "S/1")) + watcher.heard(TOPICS.name(t.APPROVE))


@pytest.mark.parametrize(
    ("role", "readable"),
    [
        ("field", [t.COMMAND, t.DEVICE_COMMAND, t.RESYNC]),
        ("console", [t.PLANS, t.AGENT_STATUS, t.STATE, t.REJECTED, t.ANSWER, t.RESYNC, t.LEASE, t.HISTORY]),
    ],
)
def test_each_log_in_hears_what_it_needs(site, record, role, readable):
    client, agent = record(site.login(role)), record(site.login("agent"))
    for topic in t.ALL:
        agent.publish(TOPICS.name(topic, "1"), {})
    agent.publish(TOPICS.name(t.RESYNC), {"last": True})
    client.wait_for("#", lambda data: data)
    assert {message.topic for message in client.messages} == {TOPICS.name(topic, "1") for topic in readable}


def test_secrets_are_fresh_private_and_hashed(site, other):
    passwords = [path.read_text().strip() for folder in (site.folder, other) for path in folder.glob("*/password")]
    assert len(set(passwords)) == len(passwords) == 7
    assert not [word for word in passwords if word in (site.folder / "broker/passwords").read_text()]
    assert {stat.S_IMODE(path.stat().st_mode) & 0o077 for path in other.rglob("*")} == {0}
    assert "simulator" not in (other / "broker/passwords").read_text()
    assert "test_system = false" in (other / "agent/restorer.toml").read_text()


def test_a_second_run_renews_certificates_and_keeps_the_rest(tmp_path, record):
    site = Site(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.glob("*/*")}
    make_site(tmp_path)
    changed = {path.name for path in tmp_path.glob("*/*") if path.read_bytes() != before[path]}
    assert changed == {"broker.crt", "client.crt", "passwords"}
    with site:
        record(site.login("agent"))
    shutil.rmtree(tmp_path / "authority")
    assert "authority is gone" in make_site(tmp_path, check=False).stderr


@pytest.mark.parametrize("flags", [["--listen", "::1"], ["--port", "8884"], ["--test-system"]])
def test_a_second_run_refuses_a_flag_that_it_would_not_apply(other, flags):
    before = {path: path.read_bytes() for path in other.glob("*/*")}
    done = make_site(*flags, other, check=False)
    assert (done.returncode, flags[0] in done.stderr) == (2, True)
    assert {path: path.read_bytes() for path in other.glob("*/*")} == before


def test_a_second_run_keeps_the_names_and_the_port_and_owns_up_to_a_test_system(tmp_path):
    make_site("--test-system", "--port", 8884, tmp_path, "first.invalid")
    shutil.rmtree(tmp_path / "simulator")
    shutil.rmtree(tmp_path / "field")
    assert "TEST SYSTEM" in make_site(tmp_path, "second.invalid").stdout
    assert {"DNS:first.invalid", "DNS:second.invalid"} < set((tmp_path / "broker/names").read_text().strip().split(","))
    assert ":8884" in (tmp_path / "field/restorer.toml").read_text()
    make_site("--test-system", "--port", 8884, "--listen", "127.0.0.1", tmp_path)


@pytest.mark.parametrize("arguments", [["--port", "x", "."], ["--port"], [".", "two words"], ["--prot", "."], []])
def test_bad_arguments_make_nothing(tmp_path, monkeypatch, arguments):
    monkeypatch.chdir(tmp_path)
    assert make_site(*arguments, check=False).returncode == 2
    assert not list(tmp_path.iterdir())
