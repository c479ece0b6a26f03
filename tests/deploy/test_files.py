"""What can be checked of the units, the container files and the alert rules without running them."""

import re
import shlex
import subprocess
import tomllib

import pytest
import typer
import yaml

from restorer.agent.runtime.monitor import Metrics
from restorer.agent.settings import ServeSettings
from restorer.cli.main import app
from restorer.console.settings import ConsoleProgramSettings
from restorer.settings import load_settings
from tests.deploy.site import DEPLOY
from tests.support.brokers import program
from tests.support.processes import ROOT

UNITS = sorted((DEPLOY / "systemd").glob("*.service"))
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())


def parse_command(words):
    """Fails on a command or a flag that restorer does not have."""
    typer.main.get_command(app).get_command(None, words[0]).make_context(words[0], words[1:])


def analyze(*arguments):
    return subprocess.run([program("systemd-analyze"), *arguments], capture_output=True, text=True)


def test_systemd_accepts_the_units_without_a_remark():
    verdict = analyze("verify", *UNITS)
    assert (len(UNITS), verdict.returncode) == (4, 0)
    assert "restorer" not in verdict.stdout + verdict.stderr


@pytest.mark.parametrize("unit", UNITS, ids=lambda unit: unit.name)
def test_each_unit_is_hardened_and_runs_a_real_command(unit):
    assert analyze("security", "--offline=true", "--threshold=20", unit).returncode == 0
    text = unit.read_text().replace("\\\n", " ")
    user = re.search("^User=(.*)", text, re.M)[1]
    assert f"u {user} " in (DEPLOY / "systemd/sysusers.conf").read_text()
    words = shlex.split(re.search("^ExecStart=(.*)", text, re.M)[1])
    assert any(word.startswith(f"/etc/restorer/{user.removeprefix('restorer-')}/") for word in words)
    if words[0] != "/usr/sbin/mosquitto":
        parse_command(words[2:])


@pytest.mark.parametrize("name", ["agent", "console"])
def test_compose_runs_real_commands_with_real_settings(name, monkeypatch):
    service = COMPOSE["services"][name]
    parse_command(service["command"])
    for variable, value in service["environment"].items():
        monkeypatch.setenv(variable, value)
    assert load_settings(ServeSettings if name == "agent" else ConsoleProgramSettings).log.format == "json"
    assert (DEPLOY / service["build"]["context"] / service["build"]["dockerfile"]).is_file()


def test_each_container_is_locked_down_and_sees_its_own_secrets_alone():
    for name, service in COMPOSE["services"].items():
        assert (service["read_only"], service["cap_drop"]) == (True, ["ALL"])
        assert all("127.0.0.1" in port for port in service["ports"])
        sources = {volume.split(":")[0] for volume in service["volumes"]}
        assert sources - COMPOSE["volumes"].keys() - {"./site/areas"} == {f"./site/{name}"}


def test_the_image_gets_all_that_the_package_is_built_from_and_no_more():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    needed = {"pyproject.toml", "constraints.txt", "LICENSE", project["project"]["readme"]}
    needed |= set(project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"])
    dockerfile = (DEPLOY / "Dockerfile").read_text()
    copied = {name for line in re.findall(r"^COPY (?!--from)(.*) \S+$", dockerfile, re.M) for name in line.split()}
    let_in = set(re.findall("^!(.*)", (DEPLOY / "Dockerfile.dockerignore").read_text(), re.M))
    assert copied == let_in == needed
    assert re.search(r"^USER [1-9]", dockerfile, re.M)


def test_alerts_name_metrics_that_the_agent_serves():
    metrics = Metrics()
    metrics.plan_seconds.labels("final").observe(0)
    served = {sample.name for family in metrics.registry.collect() for sample in family.samples}
    (group,) = yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_text())["groups"]
    named = {name for rule in group["rules"] for name in re.findall(r"restorer_\w+", rule["expr"])}
    assert len(named) >= 9
    assert named <= served


@pytest.mark.parametrize("unit", UNITS, ids=lambda unit: unit.name)
def test_each_unit_waits_for_the_clock_and_has_the_file_handles_that_it_needs(unit):
    text = unit.read_text()
    assert all(re.search(f"^{key}=.* time-sync.target", text, re.M) for key in ("Wants", "After"))
    if "gateway" in unit.name or "broker" in unit.name:
        assert int(re.search("^LimitNOFILE=(.*)", text, re.M)[1]) > 10_000
