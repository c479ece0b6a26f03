"""What a journal says of its incidents."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import pairwise

from restorer.agent.storage.journal import Entry, Reader
from restorer.errors import InputError
from restorer.reports import charts, page
from restorer.reports.markup import Markup
from restorer.wire.history import IncidentSummary
from restorer.wire.messages import Event, IncidentPlans

_LEAD_S = 60.0  # the trip and its indicators come before the incident opens


class Report(IncidentSummary):
    events: tuple[Event, ...]
    plan_sets: tuple[IncidentPlans, ...]  # the final ones


def events(journal: Reader, incident: str | None = None) -> Iterator[Event]:
    entries = journal.log("event") if incident is None else _entries(journal, incident)
    return (Event.model_validate_json(entry.payload) for entry in entries if entry.kind == "event")


def summaries(journal: Reader) -> list[IncidentSummary]:
    by_incident: dict[str, list[Event]] = defaultdict(list)
    for event in events(journal):
        if event.incident is not None:
            by_incident[event.incident].append(event)
    return [summary(incident, own) for incident, own in by_incident.items()]


def report(journal: Reader, incident: str) -> Report:
    timeline = tuple(events(journal, incident))
    outputs = (entry for entry in _entries(journal, incident) if entry.kind == "output" and entry.incident)
    plan_sets = (IncidentPlans.model_validate_json(entry.payload) for entry in outputs if entry.payload)
    outage = summary(incident, [event for event in timeline if event.incident == incident])
    return Report(**dict(outage), events=timeline, plan_sets=tuple(plans for plans in plan_sets if plans.final))


def figures(summary: IncidentSummary) -> dict[str, page.Cell]:
    return {
        "Opened (UTC)": f"{summary.opened:%Y-%m-%d %H:%M:%S}",
        "Ended (UTC)": f"{summary.ended:%Y-%m-%d %H:%M:%S}" if summary.ended else "still open",
        "Commands": summary.commands,
        "Most kW dark": summary.worst_dark_kw,
        "kWh not supplied": summary.energy_not_supplied_kwh,
        "Customer-minutes": summary.customer_minutes,
    }


def event_row(event: Event) -> list[str]:
    return [f"{event.time:%Y-%m-%d %H:%M:%S.%f}"[:-3], event.kind, event.text, event.by or ""]


def html_blocks(report: Report) -> list[Markup]:
    own = [event for event in report.events if event.incident == report.incident]
    dark = [(_minutes(report.opened, event.time), event.dark_kw) for event in own if event.dark_kw is not None]
    dark += [(_minutes(report.opened, own[-1].time), kw) for _, kw in dark[-1:]]
    curve = [charts.Series("Load without supply", dark, step=True)]
    plans = [
        (each.revision, each.purpose, plan.rank, plan.id, plan.operations, plan.unserved_kw)
        for each in report.plan_sets
        for plan in each.plans
    ]
    return [
        page.paragraph(report.cause),
        page.figures(figures(report)),
        *([page.section("Outage", charts.line_chart(curve, "Minutes", "kW", from_zero=True))] if dark else []),
        page.section("Timeline", page.table(["Time (UTC)", "Kind", "What", "By"], map(event_row, report.events))),
        page.section("Plans", page.table(["Revision", "Purpose", "Rank", "Plan", "Operations", "kW left dark"], plans)),
    ]


def _entries(journal: Reader, incident: str) -> list[Entry]:
    entries = list(journal.log_of(incident, _LEAD_S))
    if not any(entry.incident and entry.kind == "event" for entry in entries):
        raise InputError(f"{journal.path} has no incident {incident!r}; `restorer report` lists those that it has")
    return entries


def summary(incident: str, own: Sequence[Event]) -> IncidentSummary:
    outages = [event for event in own if event.dark_kw is not None]
    spans = [(a, _minutes(a.time, b.time)) for a, b in pairwise([*outages, own[-1]])]
    ends = [event.time for event in own if event.kind == "incident" and event.text.startswith("ended")]
    return IncidentSummary(
        incident=incident,
        opened=own[0].time,
        ended=ends[0] if ends else None,
        cause=own[0].text,
        commands=sum(event.kind == "command" for event in own),
        approved_by=tuple(dict.fromkeys(event.by for event in own if event.kind == "step" and event.by)),
        worst_dark_kw=max((event.dark_kw or 0.0 for event in outages), default=0.0),
        energy_not_supplied_kwh=round(sum((event.dark_kw or 0) * minutes / 60 for event, minutes in spans), 3),
        customer_minutes=round(sum((event.dark_customers or 0) * minutes for event, minutes in spans), 3),
    )


def _minutes(start: datetime, end: datetime) -> float:
    return (end - start).total_seconds() / 60
