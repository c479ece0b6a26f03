"""A person's way through `drill --train`, by the requests that the console's page makes."""

import json
import re
import signal
import urllib.request

import pytest

from tests.support.processes import PATIENCE_S


def act(url, action, **fields):
    body = json.dumps({"action": action, "fields": fields}).encode()
    headers = {"Content-Type": "application/json", "Origin": url.rstrip("/")}
    with urllib.request.urlopen(urllib.request.Request(f"{url}api/act", body, headers)) as answer:
        return json.load(answer)


def news(url):
    with urllib.request.urlopen(f"{url}api/events", timeout=PATIENCE_S) as stream:
        for line in stream:
            if line.startswith(b"data: ") and isinstance(value := json.loads(line[6:])[2], dict):
                yield value


@pytest.mark.long
@pytest.mark.parametrize("name", ["chain-of-transfers", "evening-peak"])
def test_a_trainee_who_approves_the_recommended_plan_passes_and_is_debriefed(start, name):
    drill = start("drill", name, "--train")
    drill.wait_for_output("The drill has started")
    url = re.search(r"http://127\S+", drill.stderr)[0]
    assert "locked" in act(url, "mode", mode="auto")["reason"]
    for value in news(url):
        if value.get("final"):
            act(url, "approve", incident=value["incident"], plan=value["recommended"], revision=value["revision"])
        if any((each["progress"] or {}).get("state") == "finished" for each in value.get("incidents", ())):
            break
    assert drill.stop(signal.SIGINT) == 0, drill.stdout
    assert "With the best plans" in drill.stdout
    assert "What kept load dark" in drill.stdout
