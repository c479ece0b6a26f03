"""The samples of each meter. A sample is never altered to fit later news, only marked as in doubt."""

from bisect import bisect_left
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import groupby

from restorer.agent.evidence.records import LoadSample
from restorer.agent.evidence.tables import Table

_KEPT = 8  # for each meter and each time that an estimate is for
_NEWEST = 2  # of those stay as they were read
_ALIKE = 0.005


class Samples:
    def __init__(self, table: Table[tuple[LoadSample, ...]], max_age_s: float) -> None:
        self._table, self._max_age_s = table, max_age_s
        self._stored: dict[str, LoadSample] = {}  # by switch: the latest that the journal has

    def add(self, switch: str, new: LoadSample, usual: tuple[str, ...], needed_at: Sequence[float]) -> None:
        """`needed_at`: the past times that an estimate is still wanted for, in order."""
        samples, kept = (*self._table.rows.get(switch, ()), new), list[LoadSample]()
        for number, run in groupby(samples, lambda sample: bisect_left(needed_at, sample.first)):
            oldest = (needed_at[number] if number < len(needed_at) else new.at) - self._max_age_s
            kept += _thinned([sample for sample in run if sample.at >= oldest], usual)
        if self._is_news(self._stored.get(switch), new):
            self._table[switch], self._stored[switch] = tuple(kept), new
        else:
            self._table.rows[switch] = tuple(kept)

    def doubt(self, switch: str, ends: Collection[str], since: float) -> bool:
        """This switch may have moved at any time since then, unknown to the picture. True if that marks a sample."""
        marked = False
        for meter, samples in self._table.rows.items():
            if meter != switch and samples and samples[-1].heard > since:
                doubted = tuple(_doubted(sample, ends) if sample.heard > since else sample for sample in samples)
                marked |= doubted != samples
                self._table[meter] = doubted
        return marked

    def _is_news(self, stored: LoadSample | None, new: LoadSample) -> bool:
        """Writing every sample would cost too much, so after a restart the load may be a little high, never low."""
        if stored is None or (stored.sections, stored.is_exact) != (new.sections, new.is_exact):
            return True
        return not 0.9 * stored.scale <= new.scale <= stored.scale or new.at > stored.at + self._max_age_s / 10


def _doubted(sample: LoadSample, ends: Collection[str]) -> LoadSample:
    within = sum(end in sample.sections for end in ends)
    return replace(sample, low=sample.low or within == 2, high=sample.high or within == 1)


def _thinned(run: list[LoadSample], usual: tuple[str, ...]) -> list[LoadSample]:
    """What is in doubt goes first. Then the most alike are joined, so that each step in the load stays in view."""
    if len(run) > 1 and _repeats(*run[-2:]):
        run[-2:] = [_joined(*run[-2:])]
    while len(run) > _KEPT:
        older = run[:-_NEWEST]
        spare = next((n for n, sample in enumerate(older) if not sample.is_exact or sample.sections != usual), None)
        if spare is None:
            first = min(range(len(older) - 1), key=lambda n: abs(older[n].scale - older[n + 1].scale))
            run[first : first + 2] = [_joined(*run[first : first + 2])]
        else:
            del run[spare]
    return run


def _repeats(old: LoadSample, new: LoadSample) -> bool:
    """A switch that had moved would show as a step, so a doubt of the later one can be dropped."""
    as_sure = old.is_exact or (old.low, old.high) == (new.low, new.high)
    return as_sure and old.sections == new.sections and abs(new.scale / old.scale - 1) <= _ALIKE


def _joined(old: LoadSample, new: LoadSample) -> LoadSample:
    return replace(old, at=max(old.at, new.at), scale=max(old.scale, new.scale), heard=old.heard or old.at)
