"""What the parts of the core share: the memory, what follows from it, the time, and what is about to go out."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from restorer.agent.jobs import PlanRequest
from restorer.agent.loads import Loads
from restorer.agent.memory import CauseRecord, Control, DarkSpell, Memory, SwitchRecord
from restorer.agent.settings import AgentSettings
from restorer.arrays import Bools
from restorer.errors import InputError
from restorer.network.model import Switch
from restorer.planning.planner import Planner
from restorer.plans import Position, Situation
from restorer.wire.messages import Event, EventKind, Mode, moment
from restorer.wire.topics import Body, Message, Topic, Topics

REFRESH_S = 60.0  # while cold load grows, plans and a crew's step are checked this often
_EVENTS_SHOWN = 50
_COLD_FOR_S = 1800.0  # how long after supply returns a section's load still counts as cold


@dataclass(frozen=True)
class Standing:
    """What the service knows of this agent's right to act."""

    connected: bool = False
    role: Literal["holder", "candidate", "standby"] = "candidate"  # among agents on this network
    problem: str | None = None  # the journal cannot be written
    behind: bool = False  # reports have arrived that the core has yet to see


@dataclass
class Output:
    messages: list[Message] = field(default_factory=list)
    requests: list[PlanRequest] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)


class State:
    def __init__(self, planner: Planner, settings: AgentSettings, memory: Memory) -> None:
        self.planner, self.settings, self.memory = planner, settings, memory
        self.network, self.sections = planner.network, planner.sections
        self.topics = Topics(self.network.name)
        self.loads = Loads(planner, settings.measurement_age_s, memory.measured)
        self._ends: list[list[int]] = self.sections.switch_ends.tolist()
        self._remote = {switch.id for switch in self.network.switches if switch.remote}
        self.standing = Standing()
        self.now = 0.0
        self.output = Output()
        self.events: deque[Event] = deque(maxlen=_EVENTS_SHOWN)
        self.changed = True  # incidents must be reviewed
        self.resync_wanted = False
        self.quiet_until = 0.0  # no command before then: answers to a resync may be on their way
        self.field_heard: float | None = None
        control = memory.control.get("") or Control(settings.mode, settings.mode)
        if control.configured != settings.mode:
            control = replace(control, mode=settings.mode, configured=settings.mode)
        memory.control[""] = control
        self.closed: Bools = self.sections.closed_now.copy()
        for id, record in memory.switches.items():
            self.closed[self.network.switch_index[id]] = record.closed
        self.supply = self.sections.supply(self.closed, self.sources_on())

    @property
    def mode(self) -> Mode:
        return self.memory.control[""].mode

    def next_number(self) -> int:
        return self.memory.control.change("", counter=self.memory.control[""].counter + 1).counter

    def send(self, topic: Topic[Body], body: Body | None, id: str = "") -> None:
        self.output.messages.append(self.topics.encode(topic, body, id))

    def note(self, kind: EventKind, text: str, incident: str | None = None, by: str | None = None) -> None:
        self._record(Event(time=moment(self.now), kind=kind, text=text, incident=incident, by=by))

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
        self.events.append(event)

    def switch_number(self, id: str) -> int:
        if id not in self.network.switch_index:
            raise InputError(f"{self.network.name} has no switch {id!r}")
        return self.network.switch_index[id]

    def switch(self, id: str) -> SwitchRecord:
        return self.memory.switches.rows.get(id) or SwitchRecord(bool(self.closed[self.switch_number(id)]))

    def set_switch(self, id: str, record: SwitchRecord) -> None:
        """Call `retrace` afterwards if it has moved."""
        self.memory.switches[id] = record
        self.closed[self.switch_number(id)] = record.closed
        self.changed = True

    def ends(self, switch: str) -> list[int]:
        return self._ends[self.switch_number(switch)]

    def position(self, id: str) -> Position:
        """Where a switch stands, as far as a plan may rely on it."""
        record = self.memory.switches.rows.get(id)
        reported = record.reported if record else None
        if reported == "unknown" or (reported is None and id in self._remote and self.mode != "advisory"):
            return "unknown"
        return "closed" if self.closed[self.network.switch_index[id]] else "open"

    def positions(self) -> dict[str, Position]:
        """Those that differ from the network file."""
        records, switches = self.memory.switches.rows, self.network.switches
        differing = {switches[number].id for number in np.flatnonzero(self.closed != self.sections.closed_now)}
        differing |= {id for id, record in records.items() if record.reported == "unknown"}
        if self.mode != "advisory":
            differing |= self._remote - {id for id, record in records.items() if record.reported}
        return {id: self.position(id) for id in sorted(differing)}

    def locked(self) -> frozenset[str]:
        return frozenset(id for id in (*self.memory.tags, *self.memory.locks) if id in self.network.switch_index)

    def causes_of(self, incident: str) -> dict[str, CauseRecord]:
        return {key: cause for key, cause in self.memory.causes.rows.items() if cause.incident == incident}

    def locations(self, sections: Iterable[str]) -> tuple[str, ...]:
        """Sections as the planner takes them."""
        return tuple(self.sections.location(number) for number in sorted({self.sections.index[s] for s in sections}))

    def home(self, source: str) -> int:
        """The section of a source."""
        return int(self.sections.of_source[self.network.source_index[source]])

    def section_at(self, location: str) -> str:
        return self.sections.names[self.sections.locate(location)]

    def work_sites(self) -> dict[str, str]:
        """The reason, by section."""
        return {self.section_at(location): reason for location, reason in self.memory.work_sites.items()}

    def lost_sources(self) -> frozenset[str]:
        causes = self.memory.causes.rows.values()
        return frozenset(cause.lost_source for cause in causes if cause.lost_source and cause.state == "active")

    def sources_on(self) -> Bools:
        lost = self.lost_sources()
        return np.array([source.id not in lost for source in self.network.sources], np.bool_)

    def is_dark(self, section: str) -> bool:
        return bool(self.supply[self.sections.index[section]] < 0)

    def switches_above(self, section: str) -> Iterator[Switch]:
        """From a live section to its source."""
        here = self.sections.index[section]
        start = self.sections.of_source[self.supply[here]]
        tree = {each: (via, above) for each, via, above in self.sections.walk(self.closed, [start])}
        while tree[here][0] >= 0:
            via, here = tree[here]
            yield self.network.switches[via]

    def dark_sections(self) -> list[str]:
        return [self.sections.names[section] for section in np.flatnonzero(self.supply < 0).tolist()]

    def dark_minutes(self) -> dict[str, float]:
        return {name: spell.seconds(self.now) / 60 for name, spell in self.memory.dark.rows.items()}

    def at_next_refresh(self, situation: Situation) -> Situation:
        """With cold load as it will be by then, for what people may carry out at any moment until then."""
        minutes = {name: each + REFRESH_S / 60 * self.is_dark(name) for name, each in situation.dark_minutes.items()}
        return situation.model_copy(update={"dark_minutes": minutes})

    def retrace(self, *, reclosed: bool = False) -> None:
        """Work out again who has supply. `reclosed`: by a protective device's own attempt."""
        self.supply = self.sections.supply(self.closed, self.sources_on())
        self.loads.forget_topology(self.now)
        self.changed = True
        dark, spells = self.dark_sections(), self.memory.dark
        steady_since = self.now - self.settings.reclose_s
        for name in dark:
            spell = spells.get(name)
            if spell is None or (spell.until is not None and spell.until < steady_since):
                still_cold = spell is not None and (spell.until or 0.0) >= self.now - _COLD_FOR_S
                spells[name] = DarkSpell(self.now, carried_s=spell.seconds(self.now) if spell and still_cold else 0.0)
                self._spend_indicators(name, set_before=steady_since)
            elif spell.until is not None:
                spells.change(name, until=None)
        for name in sorted(spells.keys() - set(dark)):
            if spells[name].until is None:
                spells.change(name, until=self.now)
                if not reclosed:
                    self._spend_indicators(name, set_before=self.now)

    def forget_old_spells(self) -> None:
        for name, spell in self.memory.dark.items():
            if spell.until is not None and spell.until < self.now - _COLD_FOR_S:
                del self.memory.dark[name]

    def _spend_indicators(self, section: str, set_before: float) -> None:
        for switch, _ in self.sections.boundary[self.sections.index[section]]:
            id = self.network.switches[switch].id
            indicator = self.memory.indicators.rows.get(id)
            if indicator and indicator.state == "fault" and indicator.since <= set_before:
                self.memory.indicators.change(id, spent=True)
