"""What the agent answers on `operator/history`."""

import pytest

from restorer.agent.storage import history, queries
from restorer.agent.storage.journal import FILE_NAME, reading
from restorer.wire.history import HistoryQuery
from restorer.wire.messages import moment
from tests.agent.rig import START
from tests.agent.test_journal import whole_incident


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """One incident of an hour."""
    path = tmp_path_factory.mktemp("state")
    whole_incident(path)
    return path


@pytest.fixture(scope="module")
def events(folder):
    with reading(folder) as journal:
        return list(history.events(journal))


def ask(folder, latest=(), **fields):
    return queries.answer(folder, latest, HistoryQuery(id="q", **fields))


@pytest.mark.parametrize("most", [1, 4, 500])
def test_pages_give_every_event_once_and_newest_first(folder, events, most):
    pages = [ask(folder, most=most)]
    while pages[-1].next is not None:
        pages.append(ask(folder, most=most, before=pages[-1].next))
    assert [event for page in pages for event in page.events] == events[::-1]
    assert len(pages) == -(-len(events) // most)


def test_a_time_parts_the_events_and_an_incident_belongs_to_both_sides(folder, events):
    for cut in (moment(START + 1800), events[3].time):
        before, after = ask(folder, until=cut), ask(folder, since=cut)
        assert [*after.events, *before.events] == events[::-1]
        assert before.events[0].time < cut <= after.events[-1].time
    assert len(ask(folder, since=moment(START + 1800), until=moment(START + 1801)).incidents) == 1
    assert ask(folder, since=moment(START + 7200)).incidents == ask(folder, until=moment(START - 1)).incidents == ()


def test_words_are_taken_as_written_in_any_case(folder):
    assert [event.text for event in ask(folder, kind="command", text="s-a4").events] == ["close S-A4", "open S-A4"]
    assert {event.by for event in ask(folder, text="ADA").events} == {"ada"}
    nothing = ask(folder, text="%' OR 1 --")
    assert nothing.events == nothing.incidents == ()


def test_an_ended_incident_keeps_its_orders_and_the_plans_that_they_came_from(folder):
    found = ask(folder, incident=ask(folder).incidents[0].incident)
    orders = [event.order for event in found.events if event.order and event.order.plan.steps]
    assert [(order.by, len(order.taken)) for order in orders] == [("ada", 1), (None, 2)]
    purposes = {plans.revision: plans.purpose for plans in found.plan_sets}
    assert [purposes[order.revision] for order in orders] == ["return", "restore"]
    assert ask(folder, incident="none such").events == ()


def test_without_a_journal_the_latest_events_never_pass_for_all(tmp_path, events):
    (tmp_path / FILE_NAME).write_text("not a journal" * 100)
    for where, why in ((None, "--state-dir"), (tmp_path, "cannot read")):
        found = ask(where, events[-2:])
        assert list(found.events) == events[:-3:-1] and why in found.problem
