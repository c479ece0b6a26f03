"""With one profile whose peak is 1, the plans that hold are just those of the network as written."""

import json
import math
from datetime import UTC, datetime

import pytest

from restorer.network.checks import build_network
from restorer.planning.planner import Planner
from restorer.plans import Options, Situation
from tests.support.shared import shared

FACTORS = [round(0.7 + 0.3 * math.cos(2 * math.pi * (step - 72) / 96), 6) for step in range(96)]
MEAN = sum(FACTORS[56:88]) / 32  # from 14:00, for 8 hours
NAMES = ["baran33", "taipower84", "zhang119", "mantovani136", "ramirez417", "kraftringen533", "sectioned1000"]


def points_reached(name, options, stride=1):
    data = json.loads(shared(f"cases/{name}/network.json").read_text())
    data["profiles"] = [{"id": "day", "step_minutes": 15, "factors": FACTORS}]
    data["loads"] = [load | {"profile": "day"} for load in data["loads"]]
    planner = Planner(build_network(data, name))
    planner.warm_up()
    cases, fronts = (shared(f"cases/{name}/{file}.jsonl").read_text().splitlines() for file in ("cases", "fronts"))
    fronts = {front["case"]: front["front"] for front in map(json.loads, fronts)}
    for case in map(json.loads, cases[::stride]):
        front = fronts[case.pop("id")]
        plans = planner.plan(Situation(**case, at=datetime(2027, 1, 15, 14, tzinfo=UTC), hold_hours=8), options).plans
        for point in front:
            within = [plan.weighted_unserved_kw for plan in plans if plan.operations <= point["operations"]]
            least_kw = min(within) / MEAN
            assert least_kw > point["weighted_unserved_kw"] - 0.1, "only a plan that does not hold can beat the front"
            yield least_kw < point["weighted_unserved_kw"] + 0.1


def test_some_cases():
    assert all(points_reached("baran33", Options(max_iterations=200), stride=4))


@pytest.mark.long
def test_every_case():
    reached = [each for name in NAMES for each in points_reached(name, Options(max_iterations=2000))]
    assert sum(reached) >= 0.99 * len(reached)


if __name__ == "__main__":  # in the default budget, where the result depends on the machine
    for name in NAMES:
        reached = list(points_reached(name, Options()))
        print(f"{name}: {sum(reached)} of {len(reached)} points", flush=True)
