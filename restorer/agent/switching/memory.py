"""All that the agent must not forget: the evidence, and its own work in hand. The journal stores the rows."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from restorer.agent.evidence.store import Evidence
from restorer.agent.evidence.tables import Row, Table
from restorer.plans import Position, Reading, SetPoint, Situation, Step
from restorer.wire.messages import Block, IncidentPlans, Mode, Placed, Progress


@dataclass(frozen=True)
class Watch:
    """What is known of the network that an incident has left switched."""

    load_scale: dict[str, float] = field(default_factory=dict)  # by section, where measured load has outgrown its plan
    scaled_at: float = 0.0
    holds_until: float | None = None
    ended_by: Reading | None = None
    alarm_at: float | None = None
    alarm: bool = False


@dataclass(frozen=True)
class Incident:
    id: str
    started: float
    before: dict[str, Position]
    load_scale: dict[str, float]  # the upper load at `measured_at`, estimated anew whenever a sample falls into doubt
    load_at: float | None = None  # if that is not its start
    was_steady: bool = True  # the network surely stood as `before` has it, so plans may inherit the limits it broke
    causes: frozenset[str] = frozenset()  # by their keys in the picture
    returning: bool = False  # every cause is cleared
    outage: frozenset[str] = frozenset()  # the dark sections that it may restore
    cut_off: frozenset[str] = frozenset()  # sections that its own steps have just made dark, about to join the outage
    taken: frozenset[str] = frozenset()  # the dark sections that had supply before its return began
    moved: frozenset[str] = frozenset()  # the switches that its return must put back
    unconfirmed: frozenset[str] = frozenset()  # switches that it wanted open, and whose position is not known since
    shed: dict[str, frozenset[str]] = field(default_factory=dict)  # by switch opened on purpose: what it keeps dark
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
    read_from: float = 0.0  # its last step moved load, so the next rests on readings from this time or later
    held: str | None = None  # why no plan starts without an approval
    setbacks: int = 0
    watch: Watch = field(default_factory=Watch)

    @property
    def measured_at(self) -> float:
        return self.load_at or self.started

    @property
    def shed_sections(self) -> frozenset[str]:
        return frozenset().union(*self.shed.values())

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

    @property
    def plans_return(self) -> bool:
        """Its plans are the way back to normal. With every cause cleared, they may still give back supply first."""
        return self.returning and (self.plans is None or self.plans.purpose == "return")

    @property
    def ground(self) -> frozenset[str] | None:
        """Its territory, and what it has moved. None is the whole network."""
        return None if self.territory is None else self.territory | self.moved

    def covers(self, switch: str) -> bool:
        return self.territory is None or switch in self.territory or switch in self.moved


@dataclass(frozen=True)
class Control:
    mode: Mode
    configured: Mode  # an operator's choice stands until the configured mode changes


class Memory:
    def __init__(self, rows: Iterable[Row] = ()) -> None:
        self.evidence = Evidence()
        self.control = Table(Control)  # one row
        self.layout = Table(str)  # one row: a digest of the network that the rest belongs to
        self.feeder_modes: Table[Mode] = Table(Mode)  # type: ignore[arg-type]
        self.blocks = Table(Block)  # by feeder, or under the empty name for all
        self.placed = Table(Placed)  # by an operator: under `KIND:ID`, with a work site's location for its id
        self.locks = Table(str)  # by switch or device: how a command failed
        self.incidents = Table(Incident)
        self.requests = Table(float)  # when each operator's request that has been answered expires
        members = (*vars(self.evidence).items(), *vars(self).items())
        self._tables: dict[str, Table[Any]] = {name: each for name, each in members if isinstance(each, Table)}
        for name, key, value in rows:
            if name not in self._tables:
                raise ValueError(f"there is no table {name!r}")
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
