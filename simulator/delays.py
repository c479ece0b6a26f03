"""What each wait cost: the customer-minutes that a run lost and the best plans did not, by what was going on."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator

from restorer.network.model import Frozen
from simulator.field import Field
from simulator.history import Interruption

_UNSEEN = "no incident of the agent's counted this load as dark"
_GAINED = "load had supply that the best plans left dark"

Spell = tuple[float, float]


class Delay(Frozen):
    reason: str
    at_s: float  # when it first cost anything
    for_s: float  # in all
    customer_minutes: float


def delays(run: Field, best: Field) -> tuple[Delay, ...]:
    """In order of time. Together they make up the whole difference between the two runs."""
    customers, waits = run.sections.customers, run.watch.waits
    changes_s = [wait.at_s for wait in waits]
    spells: dict[str, list[Spell]] = defaultdict(list)
    costs: dict[str, float] = defaultdict(float)
    for section, start_s, end_s in _dark_only_in(run, best):
        first, last = bisect_right(changes_s, start_s), bisect_right(changes_s, end_s)
        edges_s = [start_s, *changes_s[first:last], end_s]
        for number, from_s, until_s in zip(range(first - 1, last), edges_s, edges_s[1:], strict=False):
            reason = waits[number].reasons.get(section, _UNSEEN) if number >= 0 else _UNSEEN
            if until_s > from_s and customers[section]:
                spells[reason].append((from_s, until_s))
                costs[reason] += customers[section] * (until_s - from_s) / 60
    for section, start_s, end_s in _dark_only_in(best, run):
        spells[_GAINED].append((start_s, end_s))
        costs[_GAINED] -= customers[section] * (end_s - start_s) / 60
    found = (
        Delay(reason=why, at_s=round(min(each)[0], 1), for_s=_length_s(each), customer_minutes=round(costs[why], 1))
        for why, each in spells.items()
    )
    return tuple(sorted((delay for delay in found if delay.customer_minutes), key=lambda delay: delay.at_s))


def _dark_only_in(one: Field, other: Field) -> Iterator[Interruption]:
    also_dark: dict[int, list[Spell]] = defaultdict(list)
    for section, start_s, end_s in sorted(other.history.interruptions()):
        also_dark[section].append((start_s, end_s))
    for section, start_s, end_s in one.history.interruptions():
        from_s = start_s
        for other_start_s, other_end_s in [*also_dark[section], (end_s, end_s)]:
            if from_s < (until_s := min(other_start_s, end_s)):
                yield Interruption(section, from_s, until_s)
            from_s = max(from_s, other_end_s)


def _length_s(spells: list[Spell]) -> float:
    """Time that several of them share counts once."""
    total_s = reached_s = 0.0
    for start_s, end_s in sorted(spells):
        total_s += max(0.0, end_s - max(start_s, reached_s))
        reached_s = max(reached_s, end_s)
    return round(total_s, 1)
