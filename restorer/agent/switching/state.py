"""What the parts of the core share: the memory, the picture, the time, and what is about to go out."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal

from restorer.agent.assessment.layout import Layout, Supply
from restorer.agent.assessment.picture import Cause, draw
from restorer.agent.evidence.intake import Intake
from restorer.agent.evidence.loads import Samples
from restorer.agent.evidence.meters import Meters
from restorer.agent.evidence.records import LoadSample, subject
from restorer.agent.settings import AgentSettings
from restorer.agent.switching.jobs import PlanRequest
from restorer.agent.switching.memory import Control, Incident, Memory
from restorer.planning.planner import Planner
from restorer.plans import Position, Situation, Step
from restorer.wire.messages import Event, EventKind, Mode, Progress, moment
from restorer.wire.topics import Body, Message, Topic, Topics

REFRESH_S = 60.0  # while cold load grows, plans and a crew's step are checked this often
_EVENTS_SHOWN = 50


@dataclass(frozen=True)
class Standing:
    """What the service knows of this agent's right to act."""

    connected: bool = False
    role: Literal["holder", "candidate", "standby"] = "candidate"  # among agents on this network
    problem: str | None = None  # the journal cannot be written
    behind: bool = False  # reports have arrived that the core has yet to see
    missed_reports: bool = False  # some have just been dropped


@dataclass
class Output:
    messages: list[Message] = field(default_factory=list)
    requests: list[PlanRequest] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)


class AgentState:
    def __init__(self, planner: Planner, settings: AgentSettings, memory: Memory) -> None:
        self.planner, self.settings, self.memory, self.evidence = planner, settings, memory, memory.evidence
        self.network, self.sections, self.layout = planner.network, planner.sections, Layout(planner.sections)
        self.topics = Topics(self.network.name)
        self.intake = Intake(self.evidence, self.sections, settings, self.note, self._planned)
        self.meters, self.samples = Meters(planner), Samples(self.evidence.measured, settings.measurement_age_s)
        self.settled: dict[str, LoadSample] = {}  # by switch: its last exact sample of the network as it stands
        self.split = lru_cache(4)(self._split)
        self.standing = Standing()
        self.now = 0.0
        self.output = Output()
        self.events: deque[Event] = deque(maxlen=_EVENTS_SHOWN)
        self.changed = True  # incidents must be reviewed
        self.field_heard: float | None = None
        self.waiting: dict[str, tuple[str, str]] = {}  # by incident: the rule that holds its next step back, and why
        self.unanswered = False  # scans go out, and nothing comes back
        self.recorded_by: dict[str, str] = {}  # by switch: the operator who has just recorded its position
        control = memory.control.get("") or Control(settings.mode, settings.mode)
        memory.control[""] = control
        if control.configured != settings.mode:
            memory.control[""] = Control(settings.mode, settings.mode)
            memory.feeder_modes.clear()
        self.picture = draw(self.evidence, self.layout, settings, 0.0)

    @property
    def mode(self) -> Mode:
        return self.memory.control[""].mode

    @property
    def commanding(self) -> bool:
        """Whether commands may be sent on any feeder."""
        return self.mode != "advisory" or any(mode != "advisory" for mode in self.memory.feeder_modes.rows.values())

    @property
    def supply(self) -> Supply:
        return self.picture.positions.supply

    def send(self, topic: Topic[Body], body: Body | None, id: str = "") -> None:
        self.output.messages.append(self.topics.encode(topic, body, id))

    def note(self, kind: EventKind, text: str, incident: str | None = None, by: str | None = None) -> None:
        self._record(Event(time=moment(self.now), kind=kind, text=text, incident=incident, by=by))

    def note_order(self, text: str, incident: str, order: Progress) -> None:
        """The journal keeps each plan that has run, with the time of every step."""
        self._record(Event(time=moment(self.now), kind="step", text=text, incident=incident, order=order))

    def note_outage(self, incident: str, outage: Iterable[str]) -> None:
        dark = sorted(self.sections.index[name] for name in outage)
        kw, customers = round(float(self.sections.load_kw[dark].sum()), 3), int(self.sections.customers[dark].sum())
        text = f"{kw:.0f} kW and {customers} customers are without supply"
        time = moment(self.now)
        self._record(
            Event(time=time, kind="incident", text=text, incident=incident, dark_kw=kw, dark_customers=customers)
        )

    def _record(self, event: Event) -> None:
        self.output.events.append(event)
        self.events.append(event.model_copy(update={"order": None}) if event.order else event)

    def is_closed(self, switch: str) -> bool:
        return switch in self.picture.positions.closed

    def was_closed(self, incident: Incident, switch: str) -> bool:
        """Before its fault."""
        position = incident.before.get(switch)
        return switch in self.layout.given_closed if position is None else position == "closed"

    def unknown(self) -> frozenset[str]:
        """The switches on whose position no plan may rely."""
        where = self.picture.positions
        return where.unknown | where.unheard if self.commanding else where.unknown

    def positions(self) -> dict[str, Position]:
        """Those that differ from the network file."""
        closed, unknown = self.picture.positions.closed, self.unknown()
        differing = sorted((closed ^ self.layout.given_closed) | unknown)
        return {id: "unknown" if id in unknown else "closed" if id in closed else "open" for id in differing}

    def locked(self) -> frozenset[str]:
        evidence = self.evidence
        unread = (id for id in self.picture.unread if evidence.point("tag", id).value == "unread")
        names = (*evidence.tags.rows, *unread, *evidence.blocked.rows, *self.memory.locks.rows)
        return frozenset(filter(self.layout.switches.__contains__, names))

    def causes_of(self, incident: Incident) -> dict[str, Cause]:
        return {key: cause for key, cause in self.picture.causes.items() if key in incident.causes}

    def locations(self, sections: Iterable[str]) -> tuple[str, ...]:
        """Sections as the planner takes them."""
        return tuple(self.sections.location(number) for number in sorted({self.sections.index[s] for s in sections}))

    def work_sites(self) -> dict[str, str]:
        """The reason, by section."""
        return {self.layout.section_at(place): reason for place, reason in self.evidence.work_sites.rows.items()}

    def is_dark(self, section: str) -> bool:
        return section not in self.supply

    def dark_sections(self) -> set[str]:
        return self.layout.around.keys() - self.supply.keys()

    def dark_minutes(self) -> dict[str, float]:
        return {name: round(spell.seconds(self.now) / 60, 3) for name, spell in self.evidence.dark.rows.items()}

    def at_next_refresh(self, situation: Situation) -> Situation:
        """With cold load as it will be by then, for what people may carry out at any moment until then."""
        minutes = {name: each + REFRESH_S / 60 * self.is_dark(name) for name, each in situation.dark_minutes.items()}
        return situation.model_copy(update={"dark_minutes": minutes})

    def planners_of(self, switch: str, position: Position) -> list[str]:
        """The incidents that have this movement as a step: in hand, or in a plan that people may be carrying out."""
        action, command = {"open": "open", "closed": "close"}.get(position), self.evidence.commands.get(switch)
        by_hand = not self.commanding or all(map(self.is_dark, self.layout.ends[switch]))
        found = []
        for incident in self.memory.incidents.rows.values():
            steps = [incident.step, command.step if command and command.incident == incident.id else None]
            if incident.plans and by_hand and action == "open":
                steps += [step for plan in incident.plans.plans for step in plan.steps]
            if any(isinstance(step, Step) and (subject(step), step.action) == (switch, action) for step in steps):
                found.append(incident.id)
        return found

    def _planned(self, switch: str, position: Position) -> bool | None:
        if not self.planners_of(switch, position):
            return None
        command = self.evidence.commands.get(switch)
        if command:
            return command.live
        live = not all(map(self.is_dark, self.layout.ends[switch]))
        return None if not live and position == "open" and self._may_have_gained_supply(switch) else live

    def _may_have_gained_supply(self, switch: str) -> bool:
        """Through a closing that the picture does not show yet. A device that then opens may have tripped."""
        where, evidence = self.picture.positions, self.evidence
        steps = [command.step for command in evidence.commands.rows.values()]
        steps += [each.step for each in self.memory.incidents.rows.values() if each.step and each.crew_called]
        closing = {subject(step) for step in steps if step.action == "close"}
        reported = {id for id, point in evidence.status.rows.items() if point.value == "closed"} - where.inferred
        supply = self.layout.supply(where.closed | closing | reported, where.lost_sources)
        return any(end in supply for end in self.layout.ends[switch])

    def _split(
        self,
        faults: tuple[str, ...],
        work: tuple[str, ...],
        switches: tuple[tuple[str, Position], ...],
        *sets: frozenset[str],
    ) -> list[Situation]:
        locked, lost = sets
        return self.planner.split(
            Situation(faults=faults, work=work, switches=dict(switches), locked=locked, lost_sources=lost)
        )
