"""Plan the cases of a study."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial

from restorer.plans import PlanSet
from restorer.studies.contingency.cases import Case
from restorer.studies.contingency.resume import ResumeFile
from restorer.studies.contingency.workers import Workers


def run_study(
    cases: Iterable[Case], workers: Workers, resume: ResumeFile | None = None
) -> Iterator[tuple[Case, PlanSet]]:
    """Each case with its plan set, in the order given. Those in the resume file are read, and the rest added to it."""
    started: deque[tuple[Case, Callable[[], PlanSet]]] = deque()

    def finish_oldest() -> tuple[Case, PlanSet]:
        case, wait = started.popleft()
        plan_set = wait()
        if resume and case not in resume:
            resume.add(case, plan_set)
        return case, plan_set

    for case in cases:
        started.append((case, partial(resume.read, case) if resume and case in resume else workers.start(case)))
        if len(started) > workers.ahead:
            yield finish_oldest()
    while started:
        yield finish_oldest()
