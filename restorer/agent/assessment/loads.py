"""How much load each section has, as a multiple of what its profiles give: at most, and at least.

A plan must carry the upper load. It may inherit only a limit that the lower load breaks too.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

from restorer.agent.evidence.records import LoadSample

Measured = Mapping[str, Sequence[LoadSample]]  # by switch, the oldest first
UsuallyFed = Callable[[str], tuple[str, ...]]


def upper(measured: Measured, usually_fed: UsuallyFed, time: float, max_age_s: float) -> dict[str, float]:
    """By section, at this time."""
    found = {}
    for switch, samples in measured.items():
        if usable := [sample for sample in samples if sample.first <= time and sample.at >= time - max_age_s]:
            # Sections of another feeder blur what a meter says of its own, so the load cannot fall until all is normal.
            normal = [sample for sample in usable if sample.sections == usually_fed(switch)]
            later = next((sample.scale for sample in samples if sample.first > time and sample.is_exact), None)
            scale = max(_at_most(each, later) for each in (usable, normal) if each)
            found[switch] = replace(usable[-1], scale=scale)
    return _spread(found, usually_fed)


def lower(measured: Measured, usually_fed: UsuallyFed) -> dict[str, float]:
    """By section, as last read. Where every sample may be too high, the model's load has to do."""
    found = {
        switch: next((sample for sample in reversed(samples) if not sample.high), replace(samples[-1], scale=1.0))
        for switch, samples in measured.items()
        if samples
    }
    return _spread(found, usually_fed)


def by_section(samples: Iterable[LoadSample]) -> dict[str, float]:
    """From the head of its feeder: the nearest measured breaker, or else the first measured switch."""
    heads_last = sorted(samples, key=lambda s: (s.breaker, -len(s.sections) if s.breaker else len(s.sections)))
    return {name: sample.scale for sample in heads_last for name in sample.sections}


def _at_most(samples: Sequence[LoadSample], later: float | None) -> float:
    """The last exact sample, or any since that shows more. `later`, the next exact one, settles their doubts."""
    start = max((number for number, sample in enumerate(samples) if sample.is_exact), default=0)
    scales = [min(sample.scale, later) if sample.high and later else sample.scale for sample in samples[start:]]
    if all(sample.low for sample in samples):
        scales.append(later or 1.0)
    return max(scales)


def _spread(samples: Mapping[str, LoadSample], usually_fed: UsuallyFed) -> dict[str, float]:
    """A section that was dark at the time goes with the feeder that normally has it."""
    usual = [replace(sample, sections=usually_fed(switch)) for switch, sample in samples.items()]
    return by_section(usual) | by_section(samples.values())
