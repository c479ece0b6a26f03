"""The networks and faults that the search is measured on."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from random import Random
from typing import Any, NamedTuple

from restorer.cli.common import open_network
from restorer.planning.planner import Planner
from restorer.plans import Options, PlanSet
from restorer.studies.contingency.cases import Case, Sweep, read_cases

SAME_KW = 0.1
_NEAR_THE_SOURCE = 4  # the share, as one in so many, of the sections that are drawn from


class Front(NamedTuple):
    """An exact solver's answer."""

    points: list[tuple[int, float]]  # (operations, weighted kW dark), isolation alone first
    proven_up_to: int
    seconds: float

    @classmethod
    def parsed(cls, line: dict[str, Any]) -> "Front":
        points = [(point["operations"], point["weighted_unserved_kw"]) for point in line["front"]]
        return cls(points, line["proven_up_to"], line["seconds"])

    @property
    def beyond_isolation(self) -> int:
        return self.proven_up_to - self.points[0][0] if self.points else 0

    def reached_by(self, plan_set: PlanSet) -> int:
        """How many of the points after the first."""
        plans = plan_set.plans
        return sum(
            any(plan.operations <= operations and plan.weighted_unserved_kw <= kw + SAME_KW for plan in plans)
            for operations, kw in self.points[1:]
        )


@dataclass
class Suite:
    name: str
    source: str  # a NETWORK argument
    planner: Planner
    cases: list[Case]
    fronts: dict[str, Front] = field(default_factory=dict)  # by case
    from_folder: bool = False


def drawn_suite(source: str, count: int) -> Suite:
    """Seeded faults, drawn from those that black out the most healthy load and leave some way to restore it."""
    planner = ready(source)
    quick = Options(max_iterations=0, enumeration=False)
    plans = [(case, planner.plan(case.situation, quick).plans) for case in Sweep(planner.sections)]
    restorable = sorted((entry for entry in plans if len(entry[1]) > 1), key=lambda entry: -entry[1][-1].unserved_kw)
    largest = [case for case, _ in restorable[: max(count, len(restorable) // _NEAR_THE_SOURCE)]]
    Random(0).shuffle(largest)
    return Suite(source.rpartition(":")[2], source, planner, largest[:count])


def folder_suite(folder: Path, count: int) -> Suite:
    """The first cases of `cases.jsonl` on `network.json`, with the exact fronts in `fronts.jsonl` if there is one."""
    source, known = str(folder / "network.json"), folder / "fronts.jsonl"
    planner = ready(source)
    lines = map(json.loads, known.read_text(encoding="utf-8").splitlines()) if known.exists() else ()
    fronts = {line["case"]: Front.parsed(line) for line in lines}
    cases = read_cases(folder / "cases.jsonl", planner.sections)[:count]
    return Suite(folder.resolve().name, source, planner, cases, fronts, from_folder=True)


def write_cases(path: Path, cases: list[Case]) -> None:
    path.write_text("".join(case.model_dump_json() + "\n" for case in cases), encoding="utf-8")


def ready(source: str) -> Planner:
    planner = Planner(open_network(source))
    planner.warm_up()
    return planner
