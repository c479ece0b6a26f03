"""Drills on the terminal: the list, the scores and the debrief."""

from collections.abc import Iterable, Sequence

from restorer.cli.order_text import plain
from restorer.cli.tables import print_table
from restorer.reports.page import shown
from simulator.drill_reports import delays_table, losses_table, timeline_table
from simulator.scenario import Scenario
from simulator.score import Outcome, Score


def print_drills(title: str, scenarios: Iterable[Scenario]) -> None:
    print_table(title, ["Name", "Network", "About"], [[s.name, str(s.network), s.description] for s in scenarios])


def print_scores(scores: Sequence[Score]) -> None:
    header = [
        "Drill",
        "Result",
        "Of best",
        "SAIDI",
        "SAIFI",
        "Isolated, s",
        "Restored, s",
        "Ops",
        "Cust-min",
        "Unaided",
    ]
    rows = [
        [
            score.name,
            "passed" if score.passed else "FAILED",
            "" if score.share_of_best is None else f"{score.share_of_best:.2f}",
            f"{score.losses.saidi_minutes:.1f}",
            f"{score.losses.saifi:.2f}",
            _longest([fault.isolated_after_s for fault in score.faults]),
            _longest([fault.restored_after_s for fault in score.faults]),
            str(score.operations),
            f"{score.losses.customer_minutes:,.0f}",
            f"{score.without_restoration.customer_minutes:,.0f}",
        ]
        for score in scores
    ]
    print_table(f"{sum(score.passed for score in scores)} of {len(scores)} drills passed", header, rows)
    for score in scores:
        for failure in score.failures:
            print(plain(f"{score.name}: {failure}"))


def print_debrief(outcome: Outcome) -> None:
    score = outcome.score
    tables = {"timeline": timeline_table(outcome), "delays": delays_table(score), "losses": losses_table(score)}
    for title, (header, rows) in tables.items():
        if rows:
            print_table(f"{score.name}: {title}", header, [list(map(shown, row)) for row in rows])
            print()


def _longest(times: list[float | None]) -> str:
    known = [time for time in times if time is not None]
    if not known:
        return "never" if times else "-"
    return f"{max(known):,.0f}" + f" ({len(times) - len(known)} never)" * (len(known) < len(times))
