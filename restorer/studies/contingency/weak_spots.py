"""What a study shows of a network: load that cannot be restored, the limits that bind, the ties that matter."""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from restorer.network.sections import Sections
from restorer.plans import Plan, PlanSet, Step
from restorer.studies.contingency.cases import Case


class Outcome(NamedTuple):
    """A case and its first-ranked plan, as one row of the CSV file."""

    case: str
    faults: str
    operations: int
    restored_kw: float
    unserved_kw: float
    weighted_unserved_kw: float
    unserved_customers: int
    cause: str  # of the largest dark area
    limit: str  # the one that keeps the most load dark
    ties: str
    losses_kw: float
    v_min_pu: float
    status: str
    compute_ms: float


@dataclass
class Tally:
    cases: int = 0
    kw: float = 0.0  # summed over those cases


class WeakSpots:
    """Sums up the first-ranked plan of each case."""

    def __init__(self, sections: Sections) -> None:
        self.sections = sections
        self.outcomes: list[Outcome] = []
        self.causes: dict[str, Tally] = defaultdict(Tally)  # load left dark
        self.limits: dict[str, Tally] = defaultdict(Tally)  # load left dark
        self.ties: dict[str, Tally] = defaultdict(Tally)  # load carried

    def add(self, case: Case, plan_set: PlanSet) -> Outcome:
        plan = plan_set.plans[0]
        causes: dict[str, float] = defaultdict(float)
        limits: dict[str, float] = defaultdict(float)
        for area in (area for area in plan.dark if area.kw > 0):
            causes[area.cause] += area.kw
            if limit := area.limit:
                limits[f"{limit.kind} {limit.element} {'voltage' if limit.unit == 'pu' else 'rating'}"] += area.kw
        ties = self._carried_kw(case, plan_set, plan)
        for tallies, amounts in ((self.causes, causes), (self.limits, limits), (self.ties, ties)):
            for name, kw in amounts.items():
                tallies[name].cases += 1
                tallies[name].kw += kw
        outcome = Outcome(
            case=case.id,
            faults="; ".join(case.faults),
            operations=plan.operations,
            restored_kw=plan.restored_kw,
            unserved_kw=plan.unserved_kw,
            weighted_unserved_kw=plan.weighted_unserved_kw,
            unserved_customers=plan.unserved_customers,
            cause=_largest(causes),
            limit=_largest(limits),
            ties="; ".join(ties),
            losses_kw=plan.losses_kw,
            v_min_pu=plan.v_min_pu,
            status=plan_set.status,
            compute_ms=plan_set.compute_ms,
        )
        self.outcomes.append(outcome)
        return outcome

    def worst_cases(self) -> list[Outcome]:
        """Those that leave load dark, the most weighted load first."""
        return sorted((row for row in self.outcomes if row.unserved_kw > 0), key=lambda row: -row.weighted_unserved_kw)

    def _carried_kw(self, case: Case, plan_set: PlanSet, plan: Plan) -> dict[str, float]:
        """For each normally open switch that the plan closes, the load that it feeds at the end."""
        sections, index = self.sections, self.sections.network.switch_index
        moved = {step.switch: step.action == "close" for step in plan.steps if isinstance(step, Step)}
        ties = [name for name, closes in moved.items() if closes and not sections.normally_closed[index[name]]]
        if not ties:
            return {}
        given = {name: position == "closed" for name, position in case.switches.items()}
        closed = sections.closed_now.copy()
        for name, is_closed in (given | dict.fromkeys(plan_set.tripped, False) | moved).items():
            closed[sections.switch(name)] = is_closed
        sources_on = [source.id not in plan_set.lost_sources for source in sections.network.sources]
        below, carried = sections.load_kw.copy(), np.zeros(len(closed))
        for section, switch, above in reversed(list(sections.walk(closed, sections.of_source[sources_on].tolist()))):
            if above >= 0:
                carried[switch] = below[section]
                below[above] += below[section]
        return {name: float(carried[index[name]]) for name in ties}


def _largest(amounts: dict[str, float]) -> str:
    return max(amounts, key=amounts.__getitem__, default="")
