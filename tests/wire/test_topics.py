import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from restorer.wire import asyncapi
from restorer.wire import messages as m
from restorer.wire import topics as t
from tests.support.processes import ROOT

NAMES = st.text(min_size=1, max_size=12)


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(NAMES, st.sampled_from(t.ALL), NAMES)
def test_any_name_stays_within_its_level_of_a_topic(network, topic, id):
    topics = t.Topics(network)
    name = topics.name(topic, id)
    assert name.count("/") == 3 + topic.pattern.count("/") and not set(name) & set("+#\0")
    assert topics.parse(name) == (topic, id if "{id}" in topic.pattern else "")


def test_a_command_is_as_outside_programs_expect_it():
    command = m.Command(id="c1", action="open", expires=m.moment(1_800_000_000))
    assert t.Topics("my grid").encode(t.COMMAND, command, "S/1") == (
        "restorer/v1/my%20grid/switch/S%2F1/command",
        b'{"id":"c1","action":"open","expires":"2027-01-15T08:00:00Z"}',
        False,
    )


def test_the_asyncapi_file_is_current():
    advice = "run: python -m restorer.wire.asyncapi > docs/asyncapi.json"
    assert (ROOT / "docs" / "asyncapi.json").read_text() == asyncapi.text(), advice


def test_every_reference_in_the_asyncapi_file_leads_somewhere():
    references = re.findall(r'"\$ref": "#/([^"]+)"', asyncapi.text())
    assert len(references) > len(t.ALL)
    document = asyncapi.document()
    for reference in references:
        *path, last = reference.split("/")
        assert last in (document[path[0]][path[1]] if path[1:] else document[path[0]])


@pytest.mark.parametrize("topic", t.ALL, ids=lambda topic: topic.pattern)
def test_the_reference_page_has_every_topic(topic):
    assert f"`{topic.pattern.format(id='<id>')}`" in (ROOT / "docs" / "topics.md").read_text()
