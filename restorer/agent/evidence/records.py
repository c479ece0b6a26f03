"""The kinds of evidence. They name switches and places by their ids, so they outlive a change of the network file."""

from dataclasses import dataclass, field
from typing import Literal

from restorer.agent.evidence.ordering import Stamp
from restorer.plans import SetPoint, Step

# What an indicator says of one trip.
Verdict = Literal[
    "lit",  # this trip's fault current passed it
    "clear",  # it did not
    "stale",  # it is or was lit, perhaps by another fault
    "reset",  # it is clear, but may have been lit
    "unproved",  # it is clear, but it had failed, or nothing shows that the indicators have not reset
    "failed",
    "unread",  # it has not been read since the trip
]
# What is known of how a device came to be open.
How = Literal[
    "by itself",
    "command",  # the agent told it to open
    "by hand",  # someone opened it, for a plan or on record
    "closing",  # the agent told it to close, and it is not known to have done so
    "found",  # it is normally open, and its first report said lockout
    "unseen",  # it was closed, and can no longer be read
    "unheard",  # it is closed and lit behind a lost source, so it may have tripped and reclosed
]
# A section, the switch into it, and the section before. The first is behind the tripped device; parents come first.
Tree = tuple[tuple[str, str, str | None], ...]


@dataclass(frozen=True)
class Sighting:
    """All that the readings around a trip say of it. It is kept once they are in, and they may then be dropped."""

    trees: tuple[Tree, ...]  # what the device may have fed: two, if it is not known which side was the load's
    shown: dict[str, Verdict] = field(default_factory=dict)  # by switch; one with no indicator is left out
    unsure: frozenset[str] = frozenset()  # switches in the trees that may have been open
    meshed: bool = False  # the fault's current may have taken more than one way


@dataclass(frozen=True)
class Opening:
    """A protective device has opened, or may have. Whether that was a trip is for the assessment to say."""

    switch: str
    earliest: float  # it was not before this
    heard: float  # nor after this, when the news came; a lockout or another shot renews it
    at: float  # when it happened, as far as the device's clock can be believed
    lockout: bool
    how: How = "by itself"
    cause: str | None = None  # by the device's own word
    missed: bool = False  # only a scan showed it, so it may be old
    sighting: Sighting | None = None
    proved: frozenset[str] = frozenset()  # sections that a scan has since shown to have supply
    assumed: frozenset[str] = frozenset()  # manual switches, unreported since, that those proofs take to be closed
    released: frozenset[str] = frozenset()  # sections that an operator has since released
    unlocated: bool = False  # it has left a zone dark that no located fault accounts for


@dataclass(frozen=True)
class Fault:
    """A located fault, or its repair."""

    id: str
    location: str
    at: float
    heard: float
    repaired: float | None = None  # when that was heard
    released: bool = False
    entered: bool = False  # by an operator, whose word settles where a trip's fault is
    seen_active: bool = True  # false if the first word of it was its repair, and `at` is when that was


@dataclass(frozen=True)
class Work:
    """Planned work that an operator has asked for."""

    location: str
    at: float
    done: bool = False  # or called off
    released: bool = False


@dataclass(frozen=True)
class Tag:
    reason: str
    by: str | None = None  # None if the field placed it


@dataclass(frozen=True)
class LostSource:
    at: float
    back: bool = False
    released: bool = False


@dataclass(frozen=True)
class Command:
    """A command whose outcome no reading has shown yet."""

    id: str
    incident: str
    step: Step | SetPoint
    first_sent: float
    sent: float
    tries: int = 1
    live: bool = False  # the switch carried supply
    refused: bool = False  # a repeat was refused, which says nothing of the first


@dataclass(frozen=True)
class DarkSpell:
    since: float
    until: float | None = None
    carried_s: float = 0.0  # before it was heard of, and from an earlier spell whose load had not yet settled

    def seconds(self, now: float) -> float:
        return self.carried_s + max(0.0, (self.until or now) - self.since)


@dataclass(frozen=True)
class LoadSample:
    """What a measurement, or a run of like ones, says of the sections that the picture had beyond its switch."""

    at: float  # of the last
    scale: float
    sections: tuple[str, ...]
    breaker: bool
    heard: float = 0.0  # the first was taken no later
    low: bool = False  # a switch between its sections may have been open, so there may be more load than this
    high: bool = False  # one that leads out of them may have been closed, so there may be less

    @property
    def first(self) -> float:
        return min(self.at, self.heard or self.at)

    @property
    def is_exact(self) -> bool:
        return not (self.low or self.high)


@dataclass(frozen=True)
class Estimate:
    """When a repair should be done."""

    repair_by: float
    heard: float
    sections: frozenset[str]  # where the fault is, or may be, if that was said
    stamp: Stamp | None = None


@dataclass(frozen=True)
class FeederForecast:
    start: float
    step_minutes: float
    p_kw: tuple[float, ...]
    made: float
    heard: float

    @property
    def end(self) -> float:
        return self.start + 60 * self.step_minutes * len(self.p_kw)


def subject(step: Step | SetPoint) -> str:
    """The switch or device that a step moves."""
    return step.switch if isinstance(step, Step) else step.device


def describe(step: Step | SetPoint) -> str:
    return f"{step.action} {step.switch}" if isinstance(step, Step) else f"set {step.device} to {step.value:g}"
