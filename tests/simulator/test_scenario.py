import contextlib
import copy
import json
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from restorer.cli.scenarios import bundled
from restorer.errors import InputError
from restorer.flow.models import full_model
from simulator.field import Field
from simulator.scenario import build_scenario, check_names, read_scenario, scenario_text
from simulator.score import assess
from simulator.storm import storm
from tests.support.field import bundled_sections, event, field_of, scenario

SAMPLE = Path(__file__).with_name("scenario-1.json")
BUNDLED = bundled("scenarios") | bundled("drills")


def test_version_1_still_opens_and_is_written_back_the_same():
    read = read_scenario(SAMPLE)
    assert (read.name, len(read.events), read.events[1].located_after_s) == ("every event", 14, None)
    assert build_scenario(json.loads(scenario_text(read)), "again") == read


@pytest.mark.parametrize("name", BUNDLED)
def test_bundled_scenarios_fit_their_networks(name):
    read = read_scenario(BUNDLED[name])
    assert read.name == name
    check_names(read, bundled_sections(read.network))


def test_every_problem_is_named_at_once():
    with pytest.raises(InputError) as raised:
        scenario(event(-1, "fault", location="A1"), event(0, "explode"), event(0, "open"), feild={})
    for text in ("4 problems", "events[1].fault.at_s", "explode", "events[3].open.switch: is missing", "feild"):
        assert text in str(raised.value)


@pytest.mark.parametrize(
    ("events", "fields", "cause"),
    [
        (
            [event(0, "fault", location="Z9")],
            {},
            r"events\[1\]: location: tutorial has no bus, line or transformer 'Z9'",
        ),
        ([event(0, "stick", switch="Z9")], {}, "has no switch 'Z9'"),
        ([event(0, "lose_source", source="Z9")], {}, "has no source 'Z9'"),
        ([], {"expect": {"untouched": ["Z9"]}}, "expect: untouched"),
        ([event(0, "fault", location="A1"), event(9, "repair", location="A2")], {}, "no event puts a fault"),
        ([event(99, "fault", location="A1")], {"duration_s": 50}, "is after duration_s"),
        ([], {"format": "restorer-scenario/2"}, "not a scenario that this version reads"),
    ],
)
def test_what_cannot_be_played_is_refused(events, fields, cause):
    with pytest.raises(InputError, match=cause):
        field_of(*events, **fields)


def test_a_storm_follows_its_seed():
    town = bundled_sections("town")
    made = storm(town, 7, 20, 600, failures=True)
    assert made == storm(town, 7, 20, 600, failures=True) != storm(town, 8, 20, 600, failures=True)
    assert len({town.locate(e.location) for e in made.events if e.do == "fault"}) == 20
    check_names(made, town)
    with pytest.raises(InputError, match="only 65 sections"):
        storm(town, 7, 66, 600)


def places(value, path=()):
    yield path
    for key, inner in value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ():
        yield from places(inner, (*path, key))


DATA = json.loads(SAMPLE.read_text())
NAMES = st.sampled_from(["A1", "A4", "B3", "C2", "WEST", "EAST", "T1", "T4", "CB-A", "R-B3", "open", "fault", "repair"])
LEAVES = NAMES | st.integers(0, 200) | st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5)
VALUES = st.recursive(LEAVES, lambda inner: st.lists(inner, max_size=2) | st.dictionaries(NAMES, inner), max_leaves=3)


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.lists(st.tuples(st.sampled_from(list(places(DATA))[1:]), LEAVES | VALUES), min_size=1, max_size=2))
def test_a_damaged_file_is_refused_with_a_reason_or_plays_to_a_score(changes):
    data = copy.deepcopy(DATA)
    for (*path, last), value in sorted(changes, key=lambda change: -len(change[0])):
        inner = data
        for key in path:
            inner = inner[key]
        inner[last] = value
    sections = bundled_sections("tutorial")
    with contextlib.suppress(InputError):
        field = Field(sections, full_model(sections), build_scenario(data, "fuzz"))
        field.advance(min(field.scenario.end_s, 300))
        assert assess(field).score.losses.customer_minutes >= 0
