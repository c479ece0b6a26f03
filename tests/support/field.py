"""A simulated field for tests, with a hand on its controls."""

import itertools
from functools import cache

from restorer.cli.common import open_network
from restorer.flow.models import full_model
from restorer.network.sections import Sections
from restorer.wire import messages as m
from restorer.wire import topics as t
from simulator.field import Field
from simulator.scenario import FORMAT, build_scenario

_ids = itertools.count()


@cache
def bundled_sections(name):
    return Sections(open_network(name))


def scenario(*events, **fields):
    return build_scenario({"format": FORMAT, "name": "test", "events": events, **fields}, "test")


def event(at_s, do, **fields):
    return {"at_s": at_s, "do": do, **fields}


def field_of(*events, network="tutorial", real=frozenset(), **fields):
    sections = bundled_sections(network) if isinstance(network, str) else Sections(network)
    field = Field(sections, full_model(sections), scenario(*events, **fields), real=real)
    field.advance(0)
    return field


def command(field, action, switch, *, id=None, lasts_s=5):
    expires = m.moment(field.start_s + field.clock.now_s + lasts_s)
    return field.topics.encode(t.COMMAND, m.Command(id=id or f"c{next(_ids)}", action=action, expires=expires), switch)


def operate(field, *steps):
    """Steps such as "open S1", five seconds apart."""
    for step in steps:
        field.receive(command(field, *step.split()))
        field.advance(field.clock.now_s + 5)


def dark(field):
    return {name for name, live in zip(field.sections.names, field.plant.live, strict=True) if not live}


def reports(field, topic, subject=None):
    return [r for r in field.reports if r.topic is topic and subject in (None, r.subject)]
