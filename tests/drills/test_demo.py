import re
import urllib.request

import pytest

from restorer.settings import BrokerSettings


def test_the_demo_restores_supply_and_ends_by_itself(start):
    demo = start("demo")
    assert demo.wait(600) == 0
    lost, unaided = re.search(r"([\d,]+) customer-minutes were lost, against ([\d,]+)", demo.stdout).groups()
    assert int(lost.replace(",", "")) < int(unaided.replace(",", "")) / 2
    assert "found 0 unsafe" in demo.stdout
    assert "Traceback" not in demo.stderr


@pytest.mark.long
def test_a_demo_that_keeps_running_serves_its_console_and_takes_faults(start, record):
    demo = start("demo", "--keep-running")
    demo.wait_for_output("You are the operator now")
    with urllib.request.urlopen(re.search(r"http://127\S+", demo.stdout)[0]) as page:
        assert page.status == 200
    client = record(BrokerSettings(url=re.search(r"mqtt://[\d.]+:\d+", demo.stdout)[0]), "restorer/v1/town/plans/+")
    client.publish("restorer/v1/town/simulator/fault", {"location": "E100"})
    demo.wait_for_output("at E100")
    client.wait_for("#", lambda plans: plans.get("final"), since=len(client.heard(where=lambda plans: not plans)))
    assert demo.stop() == 0


@pytest.mark.long
@pytest.mark.parametrize("network", ["tutorial", "pandapower:mv_oberrhein"])
def test_the_demo_picks_its_own_faults_on_a_named_network(start, network):
    demo = start("demo", network)
    assert demo.wait(900) == 0
    assert int(re.search(r"(\d+)% of what the best plans", demo.stdout)[1]) > 80
    assert "fault F2 at" in demo.stdout
    assert "found 0 unsafe" in demo.stdout
