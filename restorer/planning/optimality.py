"""How good a plan set is known to be. It sets the checked plans beside the search's bounds, and trusts nothing else."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from restorer.planning.search.archive import GAIN_KW
from restorer.plans import Plan

_SAME_KW = 2 * GAIN_KW
_ANY_NUMBER = 1 << 30


class Optimality(NamedTuple):
    proven_up_to: int  # operations
    gap_kw: float  # weighted: the most that any plan restores beyond rank 1
    proven: bool

    @property
    def note(self) -> str:
        if self.gap_kw:
            return f"Not proven best: at most {self.gap_kw:,.0f} kW more could come back, weighted by priority."
        return f"No plan brings back more. One of over {self.proven_up_to} operations might beat one of these."


def optimality(plans: Sequence[Plan], most_restored_kw: Callable[[int], float]) -> Optimality:
    """`most_restored_kw` bounds the weighted load that so many operations beyond isolation bring back."""
    isolation = min(plans, key=lambda plan: plan.operations)
    longest = max(plan.operations for plan in plans)

    def shortfall_kw(beyond_isolation: int) -> float:
        within = (plan for plan in plans if plan.operations <= isolation.operations + beyond_isolation)
        restored_kw = isolation.weighted_unserved_kw - min(plan.weighted_unserved_kw for plan in within)
        return most_restored_kw(beyond_isolation) - restored_kw

    gap_kw, depth = shortfall_kw(_ANY_NUMBER), 0
    gap_kw = round(gap_kw, 3) if gap_kw > _SAME_KW else 0.0
    while (gap_kw or isolation.operations + depth < longest) and shortfall_kw(depth + 1) <= _SAME_KW:
        depth += 1
    proven_up_to = isolation.operations + depth
    return Optimality(proven_up_to, gap_kw, not gap_kw and proven_up_to >= longest)
