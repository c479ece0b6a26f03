"""Answers to `operator/history`. They change nothing, so they go round the core."""

import math
from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path

from restorer.agent.storage import history
from restorer.agent.storage.journal import Reader, reading
from restorer.errors import InputError
from restorer.wire.history import History, HistoryQuery, IncidentSummary
from restorer.wire.messages import Event

_NO_JOURNAL = "the agent runs with no --state-dir, so it keeps only these latest events"


def answer(folder: Path | None, latest: Sequence[Event], query: HistoryQuery) -> History:
    """From the journal in `folder`, or without one, from the `latest` events."""
    problem = _NO_JOURNAL
    if folder is not None:
        try:
            with reading(folder) as journal:
                return _from_journal(journal, query)
        except InputError as error:
            problem = f"these are only the latest events: {error}"
    return _page(query, reversed(list(enumerate(latest)))).model_copy(update={"problem": problem})


def _from_journal(journal: Reader, query: HistoryQuery) -> History:
    since, until = (time.timestamp() if time else None for time in (query.since, query.until))
    # An event's own time is rounded, so the query decides at the edges.
    rows = journal.events_back(query.incident, (since or 0.0) - 1, (until or math.inf) + 1, query.before)
    page = _page(query, ((number, Event.model_validate_json(payload)) for number, payload in rows))
    if query.before is not None:
        return page
    incidents = list(islice(_incidents(journal, query), query.most + 1))
    plan_sets = history.report(journal, query.incident).plan_sets if query.incident and incidents else ()
    run = {event.order.revision for event in page.events if event.order}
    more = {
        "incidents": tuple(incidents[: query.most]),
        "more_incidents": len(incidents) > query.most,
        "plan_sets": tuple(plans for plans in plan_sets if plans.revision in run),
    }
    return page.model_copy(update=more)


def _page(query: HistoryQuery, newest_first: Iterable[tuple[int, Event]]) -> History:
    before = math.inf if query.before is None else query.before
    found = list(islice((row for row in newest_first if row[0] < before and query.admits(row[1])), query.most + 1))
    shown = found[: query.most]
    return History(id=query.id, events=tuple(e for _, e in shown), next=shown[-1][0] if found[query.most :] else None)


def _incidents(journal: Reader, query: HistoryQuery) -> Iterable[IncidentSummary]:
    """Those that were open at some time that is asked for, and have an event with the words."""
    for id in [query.incident] if query.incident else journal.incidents_back():
        rows = journal.events_back(id, -math.inf, math.inf, None)
        own = [Event.model_validate_json(payload) for _, payload in rows][::-1]
        if any(map(query.mentions, own)):
            summary = history.summary(id, own)
            if query.spans(summary.opened, summary.ended):
                yield summary
