"""The search's front beside the exact one."""

import contextlib
import time
from collections.abc import Iterator
from functools import partial

from restorer.arrays import Bools
from restorer.errors import InputError
from restorer.network.model import Frozen
from restorer.planning.planner import Planner
from restorer.plans import Options, Plan, PlanSet, SetPoint, Situation, Step
from restorer.studies.certify.front import ExactFront, Level
from restorer.studies.certify.problem import Problem

DEFAULT_OPERATIONS = 8  # beyond isolation


class Point(Frozen):
    """The weighted load left dark within a number of operations."""

    operations: int
    search_kw: float
    solver_kw: float
    bound_kw: float  # no plan leaves less
    exact: bool  # the solver's plan meets the bound
    gap_kw: float  # the search's loss: exactly if `exact`, or else at most
    steps: tuple[Step | SetPoint, ...]  # the solver's plan


class Certificate(Frozen):
    faults: tuple[str, ...]
    proven_up_to: int
    solver_ms: float
    points: tuple[Point, ...]
    search: PlanSet


def certify(planner: Planner, situation: Situation, options: Options, seconds: float) -> Certificate:
    search = planner.plan(situation, options)
    started = time.perf_counter()
    points = tuple(_point(level, search) for level in exact_levels(planner, situation, options, seconds))
    return Certificate(
        faults=situation.faults,
        proven_up_to=next((point.operations - 1 for point in points if not point.exact), points[-1].operations),
        solver_ms=round(1000 * (time.perf_counter() - started), 3),
        points=points,
        search=search,
    )


def exact_levels(planner: Planner, situation: Situation, options: Options, seconds: float) -> Iterator[Level]:
    """What can be proven in that time, for each number of operations in turn. It takes no hint from the search."""
    deadline = time.perf_counter() + seconds
    problem = Problem.behind(planner.gate(situation, options))
    judge = partial(_checked_plan, planner, situation, options)
    isolation = judge(problem.closed)
    if isolation is None:
        raise InputError(f"certify cannot model {planner.network.name}: isolation alone does not pass the checks")
    most = DEFAULT_OPERATIONS if options.max_operations is None else options.max_operations
    return ExactFront(problem, isolation, judge, deadline).levels(min(most, int(problem.operable.sum())))


def _checked_plan(planner: Planner, situation: Situation, options: Options, closed: Bools) -> Plan | None:
    target = dict(zip(planner.network.switch_index, closed.tolist(), strict=True))
    with contextlib.suppress(InputError):
        steps = planner.route(situation, target, options).steps
        isolation_first = sorted(steps, key=lambda step: not (isinstance(step, Step) and step.purpose == "isolate"))
        # A route may be as far beyond a limit as the normal state is, so it is checked again as a restoration.
        return planner.appraise(situation, isolation_first, options)
    return None


def _point(level: Level, search: PlanSet) -> Point:
    search_kw = min(plan.weighted_unserved_kw for plan in search.plans if plan.operations <= level.operations)
    bound_kw = level.best.weighted_unserved_kw if level.exact else round(level.bound_kw, 3) + 0.0  # never -0.0
    return Point(
        operations=level.operations,
        search_kw=search_kw,
        solver_kw=level.best.weighted_unserved_kw,
        bound_kw=bound_kw,
        exact=level.exact,
        gap_kw=round(search_kw - bound_kw, 3),
        steps=level.best.steps,
    )
