"""A program written against a release keeps working. `released-*.json` record what each one offered."""

import json
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from tests.interface import surface

ROOT = Path(__file__).parents[2]
RELEASED = json.loads((Path(__file__).parent / "released-0.1.0.json").read_text(encoding="utf-8"))


def breaks(then, now):
    """For commands, calls or classes: each parameter that an old caller would notice."""
    for owner, parameters in then.items():
        if owner not in now:
            yield f"{owner} is gone"
            continue
        yield from (
            f"{owner} now needs {name}"
            for name, facts in now[owner].items()
            if facts.get("required") and not parameters.get(name, {}).get("required")
        )
        for name, facts in parameters.items():
            if (present := now[owner].get(name)) is None:
                yield f"{owner} has lost {name}"
                continue
            for fact, old in facts.items():
                new = present.get(fact)
                if not (fact == "required" or (set(old) <= set(new) if fact == "choices" else old == new)):
                    yield f"{owner} {name}: {fact} was {old!r}, and is {new!r}"


@pytest.mark.parametrize("part", ["commands", "calls", "classes"])
def test_every_parameter_is_still_taken_in_the_same_way(part):
    assert list(breaks(RELEASED[part], getattr(surface, part)())) == []


def test_the_comparison_sees_each_kind_of_break():
    then = {"a": {"x": {"default": 1}, "y": {}, "z": {"choices": ["p", "q"]}}, "b": {}}
    now = {"a": {"x": {"default": 2}, "z": {"choices": ["p"]}, "new": {"required": True}, "optional": {}}}
    assert len(list(breaks(then, now))) == 5


def test_every_topic_keeps_its_fields_and_values():
    now = surface.topics()
    lost = {topic: set(fields) - set(now.get(topic, ())) for topic, fields in RELEASED["topics"].items()}
    assert {topic: fields for topic, fields in lost.items() if fields} == {}


@pytest.mark.parametrize("command_line", RELEASED["output"])
def test_json_output_keeps_its_fields_and_their_types(command_line):
    assert set(RELEASED["output"][command_line]) - set(surface.output(command_line)) == set()


def test_the_documented_calls_work(monkeypatch):
    from restorer.errors import InputError
    from restorer.formats.load import load_network
    from restorer.planning.planner import Planner
    from restorer.plans import Options, Situation

    monkeypatch.chdir(ROOT)
    planner = Planner(load_network("feeders/networks/tutorial.json"))
    planner.warm_up()
    situation, options = Situation(faults=["A2"], locked={"T4"}), Options(max_iterations=20)
    steps = planner.plan(situation, options).plans[0].steps
    assert ("close", "CB-A") in [(step.action, step.switch) for step in steps]
    assert planner.check(situation, steps) is None
    assert isinstance(planner.check(situation, steps[::-1]), str)
    assert [each.faults for each in planner.plan_all(planner.split(situation), options)] == [("A2",)]
    best = planner.reconfigure(Situation(), options).plans[0]
    target = {step.switch: step.action == "close" for step in best.steps}
    assert planner.route(Situation(), target).losses_kw == pytest.approx(best.losses_kw)
    with pytest.raises(InputError):
        planner.plan(Situation(faults=["nowhere"]))


def test_the_documented_modules_run(tmp_path):
    subprocess.run([sys.executable, "-m", "feeders.generate", "1000", "made.json"], cwd=tmp_path, check=True)
    assert json.loads((tmp_path / "made.json").read_text(encoding="utf-8"))["format"] == "restorer-network/1"
    runpy.run_module("restorer.planning.warm", run_name="__main__")
