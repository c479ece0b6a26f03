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
            scale = max(_at_most(each) for each in (usable, normal) if each)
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


def _at_most(samples: Sequence[LoadSample]) -> float:
    """The last exact sample, or any since that shows more and cannot be too high.

    With none exact, the first that cannot be too low stands in. With none such, the model's load is the least.
    """
    exact = [number for number, sample in enumerate(samples) if sample.is_exact]
    start = exact[-1] if exact else next((number for number, sample in enumerate(samples) if not sample.low), None)
    if start is None:
        return max(1.0, *(sample.scale for sample in samples))
    return max([samples[start].scale, *(sample.scale for sample in samples[start:] if not sample.high)])


def _spread(samples: Mapping[str, LoadSample], usually_fed: UsuallyFed) -> dict[str, float]:
    """A section that was dark at the time goes with the feeder that normally has it."""
    usual = [replace(sample, sections=usually_fed(switch)) for switch, sample in samples.items()]
    return by_section(usual) | by_section(samples.values())
