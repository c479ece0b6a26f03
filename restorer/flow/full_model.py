"""What the planner needs of a power flow on the whole, unreduced network."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, Protocol

import numpy as np

from restorer.arrays import Bools, Floats, Ints
from restorer.network.profiles import Factors
from restorer.network.sections import Sections
from restorer.plans import Reading

Kind = Literal["bus", "line", "transformer", "switch", "source"]
# Where each regulator and controlled capacitor stands, by a model's own numbering. One rests anywhere in its band, so
# a solution depends on where they start.
Positions = Mapping[int, int]
_UNITS: dict[Kind, Literal["pu", "A", "kVA"]] = {
    "bus": "pu",
    "line": "A",
    "transformer": "kVA",
    "switch": "A",
    "source": "kVA",
}


@dataclass(frozen=True)
class Gauges:
    """Every quantity that a model reads: one for each element, or for each phase of it."""

    kind: Sequence[Kind]
    element: Sequence[str]
    phase: Sequence[str | None]
    section: Ints
    is_voltage: Bools
    low: Floats  # 0 for all but voltages
    high: Floats  # inf where there is no rating
    emergency_high: Floats

    def reading(self, gauge: int, value: float, limit: float) -> Reading:
        kind = self.kind[gauge]
        return Reading(
            kind=kind,
            element=self.element[gauge],
            phase=self.phase[gauge],
            value=round(value, 6),
            limit=round(limit, 6),
            unit=_UNITS[kind],
        )


@dataclass(frozen=True)
class Conditions:
    """All but the switch positions that a power flow depends on."""

    load_scale: Floats  # by section
    generating: Bools  # by section
    sources_on: Bools
    setpoints: Mapping[str, float] = field(default_factory=dict)  # as in `restorer.plans.SetPoint`
    controls: Positions = field(default_factory=dict)  # to start from; the rest start as the network gives them
    factors: Factors | None = None  # from the profiles, beside `load_scale`; none: powers are as written

    @classmethod
    def normal(cls, sections: Sections) -> "Conditions":
        count = len(sections)
        return cls(np.ones(count), np.ones(count, np.bool_), np.ones(len(sections.of_source), np.bool_))


@dataclass(frozen=True)
class Flow:
    """The solution of all that one source feeds."""

    gauges: Ints  # those that are live
    values: Floats
    load_kw: float
    generation_kw: float
    losses_kw: float
    v_min_pu: float
    controls: Positions = field(default_factory=dict)  # where those that acted have come to rest


class FullModel(Protocol):
    """May be called from several threads at once."""

    gauges: Gauges
    # How far the static equivalent may stray from this model: in pu of voltage, and a tenth of the share of a rating.
    tolerance_pu: float
    # Too slow to fit a time budget. Its checks run all the same.
    slow: bool

    def solve(self, closed: Bools, conditions: Conditions, source: int) -> Flow:
        """Solve the island of one source, with any loops and further sources in it, or raise DivergedError."""
        ...
