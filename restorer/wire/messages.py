"""The payload of every topic. `restorer.wire.topics` says which travels where."""

from datetime import UTC, datetime
from typing import Annotated, Literal, Self

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, model_validator

from restorer.plans import Options, Plan, PlanSet, Position, Reading, Situation, Verdict

HEARTBEAT_S = 1.0
NOT_A_FAULT = ("under_frequency", "under_voltage", "load_shedding", "operator", "command")  # of `SwitchStatus.cause`

Mode = Literal["advisory", "confirm", "auto"]
IndicatorState = Literal["fault", "clear", "failed"]
EventKind = Literal["incident", "field", "plans", "operator", "command", "step", "warning"]
BlockKind = Literal["storm", "live_line_work", "load_shedding", "other"]
Phase = Literal["planning", "waiting", "switching", "restored", "returning"]
Name = Annotated[str, Field(min_length=1, max_length=1000)]
Text = Annotated[str, Field(max_length=2000)]
Quantity = Annotated[float, Field(ge=-1e12, le=1e12)]


def moment(seconds: float) -> datetime:
    """The time in a message, from seconds since 1970."""
    return datetime.fromtimestamp(seconds, UTC)


class Payload(BaseModel):
    """Unknown fields are ignored, so that either side may add some."""

    model_config = ConfigDict(frozen=True, extra="ignore", allow_inf_nan=False)


# From the field


class Report(Payload):
    time: AwareDatetime | None = Field(None, description="When it happened. Without it, the time of arrival counts.")
    scan: Name | None = Field(None, description="The `id` of the `agent/resync` for which it was read anew.")
    history: bool = Field(False, description="An event that the device had buffered. It is not the present state.")


class FaultReport(Report):
    """A fault has been located, or with `active` false, repaired."""

    location: Name | None = Field(None, description="A bus or line id, `bus:ID` or `line:ID`. Needed while active.")
    active: bool = True

    @model_validator(mode="after")
    def _located(self) -> Self:
        if self.active and self.location is None:
            raise ValueError("an active fault needs a location")
        return self


class RepairEstimate(Payload):
    """When the crew expects to have repaired a fault. Plans must hold until then."""

    repair_by: AwareDatetime
    location: Name | None = Field(None, description="For a fault that the agent does not know by this id.")
    time: AwareDatetime | None = Field(None, description="When it was given.")


class LoadForecast(Payload):
    """The load of a feeder's usual sections, before any generation. The feeder goes by the switch at its head."""

    start: AwareDatetime
    step_minutes: Annotated[float, Field(ge=1, le=24 * 60)]
    p_kw: Annotated[tuple[Annotated[Quantity, Field(ge=0)], ...], Field(min_length=1, max_length=3000)]
    time: AwareDatetime | None = Field(None, description="When it was made. Else its arrival, or if retained, `start`.")


class SwitchStatus(Report):
    """A switch's position. It is also the only thing that confirms a command."""

    position: Position
    lockout: bool = Field(False, description="It is open and will not reclose. Some controls say so after any opening.")
    cause: Name | None = Field(
        None, description=f"Why it is open. These are no fault, and any other may be: {', '.join(NOT_A_FAULT)}."
    )
    blocked: Name | None = Field(
        None, description="Why the device takes no commands, such as `local control`. Absent when it takes them."
    )


class Indicator(Report):
    """Whether fault current passed this switch."""

    state: IndicatorState
    unread: bool = Field(False, description="With `failed`: only the link to it is down, so it has missed no fault.")


class Measurement(Report):
    """The flow through a switch: a current, or a three-phase power."""

    current_a: Annotated[Quantity, Field(ge=0)] | None = None
    p_kw: Quantity | None = None
    q_kvar: Quantity | None = None

    @model_validator(mode="after")
    def _measured(self) -> Self:
        if self.current_a is None and self.p_kw is None:
            raise ValueError("a measurement needs current_a or p_kw")
        return self


class Tag(Report):
    """A tagged switch is never operated."""

    active: bool
    reason: Text | None = None


class SourceStatus(Report):
    """Whether a source has supply."""

    available: bool


class DeviceStatus(Report):
    """The tap of a transformer, the steps of a shunt, or the kvar of a generator."""

    value: Quantity


class LinkLost(Payload):
    """These points are no longer read. A gateway leaves this as its will, for the broker to send if it dies."""

    positions: tuple[Name, ...] = Field((), description="The switches whose position is now unknown.")
    indicators: tuple[Name, ...] = Field((), description="The switches whose indicator now counts as failed.")
    events: tuple[Name, ...] = Field(
        (), description="The switches whose device has lost events, by an overflow or a restart. They are still read."
    )


class CommandAnswer(Report):
    """The field may answer a command. A refusal saves waiting for the time-out; acceptance confirms nothing."""

    id: Name = Field(description="The command's id.")
    accepted: bool
    reason: Text | None = None
    temporary: bool = Field(
        False, description="It was refused for a lost link or its expiry. It counts as lost, and may come again."
    )


# From an operator


class Request(Payload):
    """The agent acts on a request once, and only before it expires."""

    id: Name = Field(description="Unique. The answer carries it.")
    by: Name = Field(description="Who acted, for the journal.")
    expires: AwareDatetime = Field(description="At most five minutes ahead.")


class Approve(Request):
    """Run this plan."""

    incident: Name
    plan: Name
    revision: int


class Abort(Request):
    """Stop the running plan, and start no other for this incident without an approval."""

    incident: Name


class SetMode(Request):
    """Change the mode. Dropping to advisory stops every plan."""

    mode: Mode


class SetFeederMode(Request):
    """Give one feeder a mode of its own, or with no `mode`, let it follow the agent's again."""

    feeder: Name = Field(description="The id of the switch at its head.")
    mode: Mode | None = None


class SetBlock(Request):
    """While active, the agent commands nothing on this feeder, and moves no load onto it."""

    feeder: Name | None = Field(None, description="The id of the switch at its head. Without it, every feeder.")
    active: bool
    kind: BlockKind = "other"
    reason: Text | None = None


class SetTag(Request):
    """Put a tag on a switch, or take off its tags and the lock that a failed command left."""

    switch: Name
    active: bool
    reason: Text | None = None


class EnterFault(Request):
    """A fault that was phoned in, or with `active` false, its repair."""

    fault: Name = Field(description="The fault's id.")
    location: Name | None = None
    active: bool = True


class RecordPosition(Request):
    """A position that a crew has seen."""

    switch: Name
    position: Position


class SetWorkSite(Request):
    """While active, the section at this location is never energised."""

    location: Name
    active: bool
    reason: Text | None = None


class SetWork(Request):
    """Plan to take the section at this location out. With `active` false, the work is done or called off."""

    location: Name
    active: bool
    reason: Text | None = None


class OwnStep(Payload):
    switch: Name
    action: Literal["open", "close"]


class OwnOrder(Request):
    """Check an operator's own steps on the present state. The answer has the verdict."""

    incident: Name | None = None
    steps: tuple[OwnStep, ...] = Field(min_length=1, max_length=200)
    run: bool = Field(False, description="Run them if they are safe, like an approved plan. It needs `incident`.")


class SetEstimate(Request):
    """When this incident's faults should be repaired. Plans must hold until then."""

    incident: Name
    repair_by: AwareDatetime


class Release(Request):
    """The crews are clear of this incident's repaired sections, or of the one at `location`."""

    incident: Name
    location: Name | None = None


class Note(Request):
    """A line for the log. It changes nothing else."""

    text: Text
    incident: Name | None = None


# To the simulator


class InjectFault(Payload):
    """Put a fault into the simulator, or with `active` false, repair it. The agent does not listen to this."""

    location: Name
    active: bool = True


# From the agent


class Command(Payload):
    """Move a switch. Do nothing if it has expired, or if this id has been seen before."""

    id: Name
    action: Literal["open", "close"]
    expires: AwareDatetime


class DeviceCommand(Payload):
    """Set a device. Do nothing if it has expired, or if this id has been seen before."""

    id: Name
    value: Quantity
    expires: AwareDatetime


class Resync(Payload):
    """A scan: read these switches anew, and report their positions, indicators and tags, and all active faults."""

    time: AwareDatetime
    id: Name | None = Field(None, description="Each report that is read in answer carries it, as `scan`.")
    switches: tuple[Name, ...] | None = Field(None, description="Without it, every switch, source and device.")
    sources: tuple[Name, ...] | None = Field(None, description="To be read as well as `switches`.")


class IncidentPlans(PlanSet):
    """An incident's ranked plans. Each publication has a higher revision."""

    model_config = ConfigDict(extra="ignore")

    incident: str
    revision: int
    final: bool
    purpose: Literal["restore", "return", "follow_up"] = "restore"
    recommended: str | None = Field(None, description="The best plan that restores load with no crew, else rank 1.")
    certain: bool = Field(True, description="Whether the fault's location is certain.")
    time: AwareDatetime | None = None
    situation: Situation | None = Field(None, description="What it was planned from.")


class AgentStatus(Payload):
    """The heartbeat, once a second."""

    state: Literal["starting", "ready", "offline"]
    time: AwareDatetime
    agent: str = Field("", description="Differs for each process.")
    mode: Mode = "advisory"
    test_system: bool = Field(False, description="Drills may be run against this agent.")
    standby: bool = Field(False, description="Another agent is in charge, so this one publishes nothing else.")
    problem: str | None = Field(None, description="Why it cannot command, whatever the mode.")
    field_heard: AwareDatetime | None = Field(None, description="When the last report arrived.")


class Claim(Payload):
    """Agents settle among themselves which of them is in charge."""

    agent: Name
    number: int
    started: AwareDatetime
    commands: bool
    holding: bool


class Rejected(Payload):
    """A message that changed nothing, and why."""

    topic: str
    reason: str


class Answer(Payload):
    """The outcome of an operator's request."""

    id: str
    accepted: bool
    reason: str | None = None
    verdict: Verdict | None = Field(None, description="On an operator's own order.")


class StepTaken(Payload):
    time: AwareDatetime
    by: str | None = Field(None, description="The operator who recorded it. Absent if the field reported it.")


class Progress(Payload):
    """The plan that is running, or that ran last."""

    plan: Plan
    revision: int
    by: str | None = Field(None, description="Who approved it. Absent if the agent started it.")
    done: int = Field(0, description="How many steps the field has confirmed.")
    state: Literal["running", "finished", "stopped"] = "running"
    reason: str | None = Field(None, description="Why it stopped.")
    started: AwareDatetime | None = None
    taken: tuple[StepTaken, ...] = Field((), description="One for each step that is done.")


class Cause(Payload):
    """A fault, a trip whose fault has no exact location, a lost source, or planned work."""

    kind: Literal["fault", "trip", "source", "work"]
    id: str
    sections: tuple[str, ...] = Field((), description="Where the fault is, or may be.")
    state: Literal["active", "cleared", "released"] = "active"
    location: str | None = Field(None, description="Of a located fault or of work, as it was reported.")


class IncidentState(Payload):
    id: str
    started: AwareDatetime
    phase: Phase
    reason: str = Field(description="What it is doing or waiting for, as a sentence.")
    remedy: str | None = Field(None, description="What an operator can do about the wait.")
    why_not_approve: dict[str, str] = Field({}, description="By plan: the refusal that an approval would get now.")
    causes: tuple[Cause, ...]
    certain: bool
    doubts: tuple[str, ...] = Field((), description="Why the location is not certain.")
    revision: int = Field(description="Of its latest plan set.")
    dark: tuple[str, ...] = Field((), description="The sections that it has left without supply.")
    dark_kw: float
    dark_priority_kw: float
    dark_customers: int
    progress: Progress | None = None


class IncidentOutlook(Payload):
    """How long an incident's plans must hold, and how long the network will as it has been switched."""

    incident: str
    hold_until: AwareDatetime
    estimated: bool = Field(description="Whether `hold_until` rests on the crew's estimate, or on the setting.")
    holds_until: AwareDatetime | None = Field(None, description="When a limit will break. Absent if not within a day.")
    ended_by: Reading | None = Field(None, description="That limit.")
    alarm_at: AwareDatetime | None = None
    alarm: bool = False


class Event(Payload):
    """A line of the agent's log."""

    time: AwareDatetime
    kind: EventKind
    text: str
    incident: str | None = None
    by: str | None = None
    dark_kw: float | None = Field(None, description="Given when the incident's outage has changed.")
    dark_customers: int | None = None
    order: Progress | None = Field(None, description="Given when a plan is complete or has stopped.")


class Block(Payload):
    """A block on automation."""

    feeder: str | None = Field(None, description="Absent if it holds for every feeder.")
    kind: BlockKind
    reason: str = ""


class Placed(Payload):
    """Who placed a tag, a work site or a block, and when."""

    kind: Literal["tag", "work_site", "block"]
    id: str = Field(description="The switch, the section or the feeder. Empty for a block on every feeder.")
    by: str | None = Field(None, description="Absent if the field placed it.")
    time: AwareDatetime


class Snapshot(Payload):
    """All that the agent believes. A section goes by the id of its first bus."""

    time: AwareDatetime
    mode: Mode
    mode_locked: bool = Field(False, description="Requests to change a mode are refused.")
    agent: str = Field("", description="As in the status of the agent in charge.")
    layout: str = Field("", description="A digest of its network's sections, switches and given positions.")
    options: Options = Options()
    switches: dict[str, Position] = Field({}, description="Those that differ from the network file.")
    inferred: tuple[str, ...] = Field((), description="Taken to have tripped, though not reported open.")
    lockouts: tuple[str, ...] = ()
    tags: dict[str, str] = Field({}, description="The reason, by switch.")
    locks: dict[str, str] = Field({}, description="How a command failed, by switch or device.")
    work_sites: dict[str, str] = Field({}, description="The reason, by section.")
    feeder_modes: dict[str, Mode] = Field({}, description="Of the feeders that have their own, by head switch.")
    blocks: tuple[Block, ...] = ()
    placed: tuple[Placed, ...] = ()
    blocked_switches: dict[str, str] = Field({}, description="Why the device takes no commands, by switch.")
    indicators: dict[str, IndicatorState] = Field({}, description="Those that are not clear.")
    lost_sources: tuple[str, ...] = ()
    setpoints: dict[str, float] = {}
    load_scale: dict[str, float] = Field({}, description="By section, as the open incidents' plans use it.")
    incidents: tuple[IncidentState, ...] = Field((), description="Worst first.")
    outlooks: tuple[IncidentOutlook, ...] = Field((), description="Of the incidents that look ahead.")
    events: tuple[Event, ...] = Field((), description="The latest, oldest first.")
