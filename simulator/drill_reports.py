"""Drill results as JUnit XML, and as an HTML page."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import accumulate
from xml.etree import ElementTree

from restorer.reports.charts import Event, Series, line_chart, timeline
from restorer.reports.markup import Markup
from restorer.reports.page import Cell, figures, page, paragraph, section, table
from simulator.clock import clock_time
from simulator.field import Field
from simulator.score import Outcome, Score

Table = tuple[list[str], list[list[Cell]]]  # its header and rows

_NOT_IN_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_LANES = {
    "fault": "Faults",
    "protection": "Protection",
    "switching": "Switching",
    "people": "People",
    "failure": "Failures",
    "violation": "Violations",
}
_LOSSES = {
    "customer_minutes": "Customer-minutes lost",
    "energy_not_supplied_kwh": "Energy not supplied, kWh",
    "priority_not_supplied_kwh": "Of that, priority load, kWh",
    "saidi_minutes": "SAIDI contribution, minutes",
    "saifi": "SAIFI contribution",
    "unserved_kw": "Healthy load dark at the end, kW",
}


def junit_xml(scores: Sequence[Score]) -> str:
    failed = sum(not score.passed for score in scores)
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(root, "testsuite", name="drills", tests=str(len(scores)), failures=str(failed))
    for score in scores:
        case = ElementTree.SubElement(suite, "testcase", classname=score.network, name=score.name)
        if not score.passed:
            ElementTree.SubElement(case, "failure", message=score.failures[0]).text = "\n".join(score.failures)
        ElementTree.SubElement(case, "system-out").text = score.model_dump_json()
    ElementTree.indent(root)
    text = _NOT_IN_XML.sub("\ufffd", ElementTree.tostring(root, encoding="unicode"))
    return f'<?xml version="1.0" encoding="utf-8"?>\n{text}\n'


def html_page(outcomes: Sequence[Outcome]) -> str:
    scores = [outcome.score for outcome in outcomes]
    header = ["Drill", "Network", "Result", "Share of best", "Operations", "Customer-minutes", "With no restoration"]
    rows: list[list[Cell]] = [
        [
            s.name,
            s.network,
            _verdict(s),
            s.share_of_best,
            s.operations,
            s.losses.customer_minutes,
            s.without_restoration.customer_minutes,
        ]
        for s in scores
    ]
    passed = sum(score.passed for score in scores)
    violations = sum(len(score.violations) for score in scores)
    excused = sum(len(score.unforeseeable) for score in scores)
    summary = figures({"Passed": f"{passed} of {len(scores)}", "Safety violations": violations, "Excused": excused})
    return page("Drill report", summary, table(header, rows), *map(_drill, outcomes))


def _verdict(score: Score) -> str:
    return "passed" if score.passed else "FAILED"


def _drill(outcome: Outcome) -> Markup:
    score, entries = outcome.score, outcome.field.history.entries
    faults = [
        [
            f"{f.id} at {f.location}",
            f.at_s,
            *("never" if s is None else s for s in (f.isolated_after_s, f.restored_after_s)),
        ]
        for f in score.faults
    ]
    # A drill's first minutes would be a sliver of its whole length, so the charts end soon after the last event.
    until_s = min(score.duration_s, 1.15 * max((entry.at_s for entry in entries), default=score.duration_s))
    curves = [
        Series("This drill", _dark_kw(outcome.field, until_s), step=True),
        Series("No restoration", _dark_kw(outcome.unaided, until_s), step=True, dashed=True),
    ]
    curves += [Series("Best plans", _dark_kw(outcome.best, until_s), step=True, dashed=True)] if outcome.best else []
    moments = [Event(_LANES[entry.kind], entry.at_s, kind=entry.kind, text=entry.text) for entry in entries]
    return section(
        f"{score.name}: {_verdict(score)}",
        outcome.field.scenario.description,
        *(paragraph(f"Failed: {failure}") for failure in score.failures),
        *(paragraph(f"Excused: {harm}") for harm in score.unforeseeable),
        table(*losses_table(score)),
        table(["Fault", "At, s", "Isolated after, s", "Restored after, s"], faults),
        line_chart(curves, "Seconds from the start", "Load without supply, kW", from_zero=True),
        timeline(moments, "Seconds from the start"),
        table(*delays_table(score)),
        table(*timeline_table(outcome)),
    )


def losses_table(score: Score) -> Table:
    runs = {
        "This drill": score.losses,
        "Best plans": score.with_best_plans,
        "No restoration": score.without_restoration,
    }
    known = {name: dict(losses) for name, losses in runs.items() if losses}
    rows: list[list[Cell]] = [[label, *(run[key] for run in known.values())] for key, label in _LOSSES.items()]
    return [f"Over {score.duration_s / 60:g} minutes", *known], rows


def delays_table(score: Score) -> Table:
    rows: list[list[Cell]] = [[clock_time(d.at_s), d.reason, d.for_s, d.customer_minutes] for d in score.delays]
    return ["From", "What kept load dark", "For, s", "Cost, customer-minutes"], rows


def timeline_table(outcome: Outcome) -> Table:
    """What happened, beside the switching of the best plans."""
    own: list[tuple[float, str, str]] = [(entry.at_s, entry.text, "") for entry in outcome.field.history.entries]
    entries = outcome.best.history.entries if outcome.best else []
    best = [(entry.at_s, "", entry.text) for entry in entries if entry.kind == "switching"]
    rows: list[list[Cell]] = [[clock_time(at_s), *texts] for at_s, *texts in sorted(own + best, key=lambda row: row[0])]
    return ["Time", "What happened", "With the best plans"], rows


def _dark_kw(field: Field, until_s: float) -> list[tuple[float, float]]:
    changes: dict[float, float] = defaultdict(float, {0.0: 0.0, until_s: 0.0})
    for dark, start_s, end_s in field.history.interruptions():
        changes[start_s] += field.sections.load_kw[dark]
        if end_s < field.clock.now_s:
            changes[end_s] -= field.sections.load_kw[dark]
    times = sorted(time for time in changes if time <= until_s)
    return list(zip(times, (round(float(kw), 1) for kw in accumulate(changes[time] for time in times)), strict=True))
