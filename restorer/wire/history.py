"""Questions to the agent's journal, and its answers."""

from pydantic import AwareDatetime, Field

from restorer.wire.messages import Event, EventKind, IncidentPlans, Name, Payload, Text

MOST_ROWS = 2000


class HistoryFilter(Payload):
    since: AwareDatetime | None = None
    until: AwareDatetime | None = Field(None, description="This instant is left out.")
    kind: EventKind | None = None
    text: Text | None = Field(None, description="Found in an event's text, incident or name, in any case of letters.")
    incident: Name | None = Field(None, description="Only this incident, with the plans from which its orders came.")

    def admits(self, event: Event) -> bool:
        return (
            self.spans(event.time, event.time)
            and self.kind in (None, event.kind)
            and self.incident in (None, event.incident)
            and self.mentions(event)
        )

    def mentions(self, event: Event) -> bool:
        return (self.text or "").casefold() in f"{event.text}\n{event.incident or ''}\n{event.by or ''}".casefold()

    def spans(self, start: AwareDatetime, end: AwareDatetime | None) -> bool:
        """Whether any of this time is asked for. With no `end`, it still goes on."""
        return not ((self.until and start >= self.until) or (self.since and end and end < self.since))


class HistoryQuery(HistoryFilter):
    """Read the journal. It changes nothing, and is not journalled."""

    id: Name = Field(description="The answer carries it.")
    most: int = Field(500, ge=1, le=MOST_ROWS, description="Of events, and of incidents.")
    before: int | None = Field(None, ge=0, lt=2**63, description="The `next` of an earlier answer, to go on from it.")


class IncidentSummary(Payload):
    """Outage figures run from the opening of the incident to its last event."""

    incident: str
    opened: AwareDatetime
    ended: AwareDatetime | None = None
    cause: str
    commands: int
    approved_by: tuple[str, ...]
    worst_dark_kw: float
    energy_not_supplied_kwh: float
    customer_minutes: float


class History(Payload):
    """What the journal holds for a query, newest first."""

    id: str
    events: tuple[Event, ...] = ()
    next: int | None = Field(None, description="Given if there are older events.")
    incidents: tuple[IncidentSummary, ...] = Field((), description="Only in the first answer to a filter.")
    more_incidents: bool = False
    plan_sets: tuple[IncidentPlans, ...] = Field((), description="Of one incident, oldest first.")
    problem: str | None = Field(None, description="Why this is not all that happened.")
