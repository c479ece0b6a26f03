"""All that the agent must not forget, as tables of immutable records. The journal stores the rows that change.

Records name switches and sections by their ids, so they outlive a change of the network file.
"""

from collections.abc import Hashable, Iterable, Iterator, MutableMapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, Literal, NamedTuple, TypeVar, cast

from pydantic import TypeAdapter

from restorer.agent.ordering import Stamp
from restorer.plans import Position, SetPoint, Situation, Step
from restorer.wire.messages import IncidentPlans, IndicatorState, Mode, Progress

Record = TypeVar("Record")


@dataclass(frozen=True)
class SwitchRecord:
    closed: bool  # the best guess, also while the position is unknown
    reported: Position | None = None
    moved_at: float = 0.0
    lockout: bool = False
    tripped: bool = False  # open through its protection, and that has been accounted for
    inferred: bool = False  # taken to have tripped, though not reported open
    disputed: bool = False  # reported closed since, though that would feed the fault
    moving_until: float = 0.0  # a command that went unanswered may have moved it up to then


@dataclass(frozen=True)
class IndicatorRecord:
    state: IndicatorState
    since: float
    spent: bool = False  # it says nothing of the next trip: it shows an earlier fault, or has only just reset


@dataclass(frozen=True)
class TagRecord:
    reason: str
    by: str | None = None  # None if the field placed it


@dataclass(frozen=True)
class DarkSpell:
    since: float
    until: float | None = None
    carried_s: float = 0.0  # from an earlier spell whose load had not yet settled

    def seconds(self, now: float) -> float:
        return self.carried_s + max(0.0, (self.until or now) - self.since)


@dataclass(frozen=True)
class LoadSample:
    """What one measurement says of the sections beyond its switch."""

    at: float
    scale: float
    sections: tuple[str, ...]
    breaker: bool


@dataclass(frozen=True)
class CauseRecord:
    """A located fault, a trip that no located fault explains, or a lost source."""

    kind: Literal["fault", "trip", "source"]
    id: str
    at: float  # when it happened
    seen: float  # when the agent heard
    state: Literal["pending", "active", "cleared", "released"] = "active"  # pending: a trip that may yet reclose
    incident: str | None = None
    location: str | None = None
    sections: tuple[str, ...] = ()
    lost_source: str | None = None
    doubts: tuple[str, ...] = ()
    # Of a trip: for each section that the device fed, the switch into it and the section before; parents come first.
    tree: tuple[tuple[str, str, str | None], ...] = ()
    evidence: dict[str, IndicatorState] = field(default_factory=dict)
    failed_since: frozenset[str] = frozenset()  # indicators that were clear for the trip, and failed only later
    lit_before: frozenset[str] = frozenset()  # indicators that saw a fault shortly before the trip was known
    proved: frozenset[str] = frozenset()  # sections that have had supply since


@dataclass(frozen=True)
class IncidentRecord:
    id: str
    started: float
    before: dict[str, Position]
    load_scale: dict[str, float]
    returning: bool = False
    outage: frozenset[str] = frozenset()  # the dark sections that it may restore
    cut_off: frozenset[str] = frozenset()  # sections that its own steps have just made dark, about to join the outage
    moved: frozenset[str] = frozenset()  # the switches that its return must put back
    settings_before: dict[str, float] = field(default_factory=dict)  # of the devices that its plans have set
    territory: frozenset[str] | None = None
    doubts: tuple[str, ...] = ()
    basis: Situation | None = None  # what its plans were asked for; None if they must be asked for again
    asked: int = 0  # counts the requests to the planner
    asked_at: float = 0.0
    answered: int = 0  # the request that `plans` answers
    plans: IncidentPlans | None = None
    progress: Progress | None = None
    stepped_at: float = 0.0
    crew_called: bool = False  # the step in hand is manual, and has passed its checks
    checked_at: float = 0.0  # when it last passed them
    quiet_until: float = 0.0
    held: str | None = None  # why no plan starts without an approval
    setbacks: int = 0

    @property
    def running(self) -> bool:
        return self.progress is not None and self.progress.state == "running"

    @property
    def steps_left(self) -> tuple[Step | SetPoint, ...]:
        return self.progress.plan.steps[self.progress.done :] if self.progress and self.running else ()

    @property
    def step(self) -> Step | SetPoint | None:
        """The step in hand."""
        return next(iter(self.steps_left), None)

    @property
    def current_plans(self) -> IncidentPlans | None:
        return self.plans if self.basis is not None and self.answered == self.asked else None

    def covers(self, switch: str) -> bool:
        return self.territory is None or switch in self.territory or switch in self.moved


@dataclass(frozen=True)
class CommandRecord:
    """A command that the field has neither confirmed nor refused."""

    id: str
    incident: str
    step: Step | SetPoint
    sent: float
    give_up_at: float
    unmoved: bool = False  # the old position has been reported since
    lockout: bool = False  # and with it a lockout
    interrupted: bool = False  # the agent or its link went down, so it may never have left


@dataclass(frozen=True)
class Unanswered:
    """A command timed out while nothing at all came from the field. See `restorer.agent.silence`."""

    at: float
    stage: Literal["silent", "excused", "retried"] = "silent"


@dataclass(frozen=True)
class Control:
    mode: Mode
    configured: Mode  # an operator's choice stands until the configured mode changes
    counter: int = 0


class Row(NamedTuple):
    table: str
    key: str
    value: bytes | None  # JSON, or None for a row that is gone


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


class Table(MutableMapping[str, Record]):
    """A dictionary that knows which of its keys have changed."""

    def __init__(self, kind: type[Record]) -> None:
        self.adapter: TypeAdapter[Record] = _adapter(cast(Hashable, kind))
        self.rows: dict[str, Record] = {}
        self.changed: dict[str, None] = {}

    def __getitem__(self, key: str) -> Record:
        return self.rows[key]

    def __setitem__(self, key: str, record: Record) -> None:
        if self.rows.get(key) != record:
            self.rows[key] = record
            self.changed[key] = None

    def __delitem__(self, key: str) -> None:
        del self.rows[key]
        self.changed[key] = None

    def __contains__(self, key: object) -> bool:
        return key in self.rows

    def __iter__(self) -> Iterator[str]:
        return iter(list(self.rows))  # a copy, so that a loop may add and delete

    def __len__(self) -> int:
        return len(self.rows)

    def change(self, key: str, **fields: Any) -> Record:
        self[key] = replace(self.rows[key], **fields)  # type: ignore[type-var]
        return self.rows[key]


class Memory:
    def __init__(self, rows: Iterable[Row] = ()) -> None:
        self.control = Table(Control)  # one row
        self.layout = Table(str)  # one row: a digest of the network that the rest belongs to
        self.stamps = Table(Stamp)  # by kind of report and id
        self.switches = Table(SwitchRecord)
        self.indicators = Table(IndicatorRecord)
        self.tags = Table(TagRecord)
        self.locks = Table(str)  # by switch or device: how a command failed
        self.unanswered = Table(Unanswered)  # by switch
        self.work_sites = Table(str)  # by location: the reason
        self.setpoints = Table(float)
        self.measured = Table(tuple[LoadSample, ...])  # by switch: the last two that differ
        self.dark = Table(DarkSpell)  # by section
        self.causes = Table(CauseRecord)
        # What may yet be overturned; see `restorer.agent.hindsight`.
        self.explained = Table(CauseRecord)  # trips that a located fault stands for
        self.failed_closings = Table(float)  # by switch: when the command was sent
        self.unreleased = Table(CauseRecord)  # repaired faults that belong to no incident
        self.old_faults = Table(float)  # when each ended; their stamps still tell a late repeat from a new fault
        self.incidents = Table(IncidentRecord)
        self.commands = Table(CommandRecord)  # by switch or device
        self.requests = Table(float)  # when each operator's request that has been answered expires
        self._tables: dict[str, Table[Any]] = dict(vars(self))
        for name, key, value in rows:
            if value is not None:
                self._tables[name].rows[key] = self._tables[name].adapter.validate_json(value)

    def take_changes(self) -> list[Row]:
        """The rows that have changed since the last call."""
        rows = [self._row(name, key) for name, table in self._tables.items() for key in table.changed]
        self.forget_changes()
        return rows

    def forget_changes(self) -> None:
        for table in self._tables.values():
            table.changed.clear()

    def all_rows(self) -> list[Row]:
        return [self._row(name, key) for name, table in self._tables.items() for key in table]

    def _row(self, name: str, key: str) -> Row:
        table = self._tables[name]
        return Row(name, key, table.adapter.dump_json(table[key]) if key in table else None)


def subject(step: Step | SetPoint) -> str:
    """The switch or device that a step moves."""
    return step.switch if isinstance(step, Step) else step.device


def describe(step: Step | SetPoint) -> str:
    return f"{step.action} {step.switch}" if isinstance(step, Step) else f"set {step.device} to {step.value:g}"
