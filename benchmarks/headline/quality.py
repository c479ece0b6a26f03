"""How much of the exact fronts the search reaches in a given time, with and without its parts."""

from collections.abc import Sequence
from typing import Any

from benchmarks.headline.common import SHORT_MS, Row, say
from benchmarks.headline.suites import Suite
from restorer.plans import Options
from restorer.reports.charts import Series, line_chart

_DEFAULT_MS = Options().budget_ms
_VARIANTS: dict[str, dict[str, Any]] = {
    "The search": {},
    "Reaction off": {"reaction": False},
    "Enumeration off": {"enumeration": False},
    "First solution alone": {"max_iterations": 0, "enumeration": False},
}


class Quality:
    def __init__(self, suites: Sequence[Suite], budgets_ms: Sequence[float]) -> None:
        self._known = [(s.planner, case, s.fronts[case.id]) for s in suites for case in s.cases if case.id in s.fronts]
        self._points = sum(len(front.points) - 1 for _, _, front in self._known)
        self._budgets_ms = sorted({*budgets_ms, SHORT_MS, _DEFAULT_MS})
        self._shares = {name: self._measure(name) for name in _VARIANTS}

    def row(self) -> Row:
        short, full = (self._shares["The search"][budget_ms] for budget_ms in (SHORT_MS, _DEFAULT_MS))
        return Row(
            f"Points of exact fronts reached, of {self._points} in {len(self._known)} cases",
            f"all; 99 % at {SHORT_MS} ms",
            f"{full:.1f} %; {short:.1f} % at {SHORT_MS} ms",
            full == 100 and short >= 99,
        )

    def plot(self) -> str:
        lines = [Series(name, list(shares.items()), dots=True) for name, shares in self._shares.items()]
        return line_chart(lines, "Time, ms", "Points of the exact fronts reached, %", from_zero=True, log_x=True).text

    def _measure(self, variant: str) -> dict[float, float]:
        say(f"  {variant}")
        return {budget: self._share(Options(budget_ms=budget, **_VARIANTS[variant])) for budget in self._budgets_ms}

    def _share(self, options: Options) -> float:
        """In per cent. A plan set that comes later than the budget plus 10 % counts for nothing."""
        reached = 0
        for planner, case, front in self._known:
            plan_set = planner.plan(case.situation, options)
            reached += front.reached_by(plan_set) * (plan_set.compute_ms <= 1.1 * options.budget_ms)
        return 100 * reached / max(self._points, 1)
