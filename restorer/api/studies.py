"""`study`: what the command of that name does."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from restorer.api.keywords import read_keywords
from restorer.api.planning import planner_for
from restorer.errors import InputError
from restorer.formats.load import NetworkSource
from restorer.formats.text import validate
from restorer.planning.planner import Planner
from restorer.plans import PlanSet, Situation
from restorer.reports.frames import frame
from restorer.reports.page import figures, table
from restorer.studies.contingency.cases import Case, Sweep, checked_cases, read_cases
from restorer.studies.contingency.report import headline, rankings
from restorer.studies.contingency.run import run_study
from restorer.studies.contingency.weak_spots import Outcome, WeakSpots
from restorer.studies.contingency.workers import local_workers

_ROWS_SHOWN = 10
_SHARED = ("switches", "locked", "at", "hold_hours")


@dataclass(frozen=True, repr=False)
class Study:
    """The plan set of each case, by the case's id."""

    plan_sets: dict[str, PlanSet]
    _spots: WeakSpots

    def to_frame(self) -> Any:
        """A pandas table with a row for each case and its rank 1: the columns of `restorer study --csv`."""
        return frame(Outcome._fields, self._spots.outcomes)

    def __repr__(self) -> str:
        return f"<Study of {self._spots.sections.network.name}: {len(self.plan_sets):,} cases>"

    def _repr_html_(self) -> str:
        tables = [table(header, rows[:_ROWS_SHOWN], caption=title) for title, header, rows in rankings(self._spots)]
        return "".join(block.text for block in (figures(headline(self._spots)), *tables))


def study(
    network: NetworkSource | Planner,
    cases: str | PathLike[str] | Iterable[Mapping[str, Any]] | None = None,
    *,
    pairs: bool = False,
    threads: int = 1,
    **options: Any,
) -> Study:
    """A plan set for a fault in every section, in every pair of sections, or for each of the cases.

    `cases` is a file of cases, or a list of them. The options are those of `plan`, and hold for every case.

    >>> import restorer
    >>> cases = [{"id": "free", "faults": ["A2"]}, {"id": "locked", "faults": ["A2"], "locked": ["T1", "T3"]}]
    >>> table = restorer.study("tutorial", cases).to_frame()
    >>> table[table.unserved_kw > 0].case.tolist()
    ['locked']
    """
    planner = planner_for(network, options.pop("overlay", None))
    shared, chosen = read_keywords(planner.network, options, "study()")
    if others := [name for name, value in shared if name not in _SHARED and value != getattr(Situation(), name)]:
        raise InputError(f"study() takes its faults from the cases, and has no option {others[0]!r}; call plan()")
    if pairs and cases is not None:
        raise InputError("study(): give cases or pairs, not both")
    if threads < 1:
        raise InputError(f"study(): threads should be 1 or more, not {threads}")
    asked: Iterable[Case] = Sweep(planner.sections, 2 if pairs else 1)
    if isinstance(cases, str | PathLike):
        asked = read_cases(Path(cases), planner.sections)
    elif cases is not None:
        listed = [validate(case, Case, f"case {number}") for number, case in enumerate(cases, 1)]
        asked = checked_cases(listed, planner.sections, "cases")
    planner.warm_up(chosen)
    result = Study({}, WeakSpots(planner.sections))
    with local_workers(planner, chosen, threads) as workers:
        for case, plan_set in run_study((case.within(shared) for case in asked), workers):
            result.plan_sets[case.id] = plan_set
            result._spots.add(case, plan_set)
    return result
