"""`restorer simulate`, as a process on a real broker."""

import json
from datetime import UTC, datetime, timedelta

import pytest

from simulator.scenario import FORMAT

PREFIX = "restorer/v1/tutorial"


def test_it_reports_a_trip_and_obeys_a_command(broker, record, start, tmp_path):
    path = tmp_path / "one.json"
    path.write_text(
        json.dumps({"format": FORMAT, "name": "one", "events": [{"at_s": 9, "do": "fault", "location": "B4"}]})
    )
    scada = record(broker)
    field = start("simulate", "tutorial", path, "--broker", broker.url, "--speed", 20, "--keep-running")
    assert scada.wait_for(f"{PREFIX}/fault/F1").data["location"] == "B4"
    assert scada.heard(f"{PREFIX}/switch/R-B3/status", lambda data: data["lockout"])

    scada.publish(f"{PREFIX}/switch/S-B4/command", "junk")
    expires = (datetime.now(UTC) + timedelta(minutes=2)).isoformat()
    scada.publish(f"{PREFIX}/switch/S-B4/command", {"id": "1", "action": "open", "expires": expires})
    scada.wait_for(f"{PREFIX}/switch/S-B4/status", lambda data: data["position"] == "open")
    assert field.stop() == 0
    assert "message ignored" in field.stderr


def test_a_bundled_scenario_ends_by_itself_with_all_delivered(mosquitto, record, start):
    scada = record(mosquitto)
    assert start("simulate", "tutorial", "tutorial-day", "--broker", mosquitto.url, "--speed", 1e6).wait() == 0
    scada.wait_for(f"{PREFIX}/switch/T3/tag", lambda data: not data["active"])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(["nothing"], "neither a file nor a bundled scenario"), (["tutorial-day", "--speed", "nan"], "--speed")],
)
def test_bad_arguments_exit_with_2(mosquitto, start, arguments, cause):
    process = start("simulate", "tutorial", *arguments, "--broker", mosquitto.url)
    assert process.wait() == 2
    assert cause in process.stderr
