import json
import subprocess
import sys

import pytest

from restorer.errors import InputError
from restorer.settings import Section, Settings, load_settings


class AgentSection(Section):
    mode: str = "advisory"
    budget_ms: float = 250


class WithAgent(Settings):
    agent: AgentSection = AgentSection()


@pytest.fixture
def load(tmp_path, monkeypatch):
    def load(text="", env=None, model=WithAgent, **flags):
        (tmp_path / "a.toml").write_text(text)
        for name, value in (env or {}).items():
            monkeypatch.setenv(name, value)
        return load_settings(model, tmp_path / "a.toml", **flags)

    return load


def test_flags_win_over_the_environment_and_that_over_the_file(load):
    text = "[agent]\nmode='file'\nbudget_ms=1\n[broker]\nurl='mqtt://file'\nusername='file'"
    env = {"RESTORER_AGENT__MODE": "env", "RESTORER_BROKER__URL": "mqtts://env"}
    settings = load(text, env, agent={"mode": "flag", "budget_ms": None}, broker={"url": None})
    assert (settings.agent.mode, settings.agent.budget_ms) == ("flag", 1)
    assert (settings.broker.address, settings.broker.username) == (("env", 8883, True), "file")


def test_the_sections_of_other_programs_are_passed_over(load):
    assert load("[agent]\nmode='auto'", {"RESTORER_CONSOLE__PORT": "1"}, Settings) == load("", model=Settings)


def test_a_secret_file_is_found_beside_the_settings(load, tmp_path):
    (tmp_path / "secret").write_text(" pass word\n")
    assert load("[broker]\nusername='a'\npassword_file='secret'").broker.read_password() == " pass word"


@pytest.mark.parametrize("password", ["0123", "true", "null", '{"a": 1}'])
def test_a_password_in_the_environment_stays_text_and_is_not_shown(load, password):
    settings = load(env={"RESTORER_BROKER__USERNAME": "007", "RESTORER_BROKER__PASSWORD": password})
    assert (settings.broker.username, settings.broker.read_password()) == ("007", password)
    assert "password=SecretStr('***" in repr(settings)


@pytest.mark.parametrize(
    ("text", "env", "message"),
    [
        ("[broker]\npasword='hunter2'", {}, r"a.toml: broker.pasword: no such setting; did you mean password\?"),
        ("[brokr]\npassword='hunter2'", {}, r"a.toml: brokr: no such setting; did you mean broker\?"),
        ("[AGENT]\nmode='auto'", {}, r"a.toml: AGENT: no such setting; did you mean agent\?"),
        ("_env_file=3", {}, "a.toml: _env_file: no such setting"),
        ("[agent]\nMODE='auto'", {}, "a.toml: agent.MODE: no such setting"),
        ('[broker]\nca_file="a\\u0000"', {}, "a.toml: broker.ca_file: .*null"),
        ("broker='hunter2'", {}, "a.toml: broker: "),
        ("[broker]\npassword=hunter2", {}, "a.toml: .*line 2"),
        ("a=" + "[" * 5000, {}, "nested too deeply"),
        ("[agent]\nbudget_ms=nan", {}, "agent.budget_ms: .*finite"),
        ("[broker]\nurl='mqtt://me:hunter2@host'", {}, "keep the log-in out of the url"),
        ("[broker]\nurl='http://host:1'", {}, "must be mqtt://"),
        ("[broker]\nurl='mqtt://host:99999'", {}, "must be mqtt://"),
        ("[broker]\nurl='mqtt://a..b'", {}, "must be mqtt://"),
        ("[broker]\nca_file='ca.crt'", {}, "not mqtts://"),
        ("[broker]\npassword='hunter2'", {}, "needs a username"),
        ("", {"RESTORER_BROKER__PASWORD": "hunter2"}, "environment: broker.pasword: no such setting"),
        ("", {"RESTORER_BROKER_PASSWORD": "hunter2"}, "RESTORER_BROKER_PASSWORD is not a setting"),
        ("", {"RESTORER_BROKR__PASSWORD": "hunter2"}, "RESTORER_BROKR__PASSWORD is not a setting"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_mistake_is_named_without_its_value(load, text, env, message):
    with pytest.raises(InputError, match=message) as caught:
        load(text, env, broker={"url": None})
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize("form", ["text", "json"])
def test_logs_hold_no_secret_and_no_forged_line(form):
    script = f"""
from restorer.logs import configure_logs, get_logger
from restorer.settings import LogSettings
configure_logs(LogSettings(format="{form}"))
log, key = get_logger("restorer.test"), "hunter" + "2"
log.info("heard", incident="a\\nforged\\x1b[2J", password=key)
log.debug("unseen")
try:
    1 / 0
except ZeroDivisionError:
    log.exception("failed")
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert not done.stdout
    assert "ZeroDivisionError" in done.stderr
    assert not [text for text in ("hunter2", "\nforged", "\x1b", "unseen") if text in done.stderr]
    if form == "json":
        assert next(map(json.loads, done.stderr.splitlines()))["incident"] == "a\nforged\x1b[2J"
