"""Crews and an operator. Both act on what the agent publishes, as people would."""

import secrets
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any

from restorer.network.sections import Sections
from restorer.plans import SetPoint, Step
from restorer.wire import messages as m
from restorer.wire import topics as t
from simulator.clock import Clock
from simulator.history import History
from simulator.scenario import Behaviour, ControlRoom

_REQUEST_LASTS = timedelta(seconds=60)
_OPERATOR = "simulated operator"


class Watch:
    """The latest that the agent has said."""

    def __init__(self) -> None:
        self.status: m.AgentStatus | None = None
        self.snapshot: m.Snapshot | None = None
        self.plans: dict[str, m.IncidentPlans] = {}

    @property
    def incidents(self) -> dict[str, m.IncidentState]:
        return {incident.id: incident for incident in self.snapshot.incidents} if self.snapshot else {}

    @property
    def busy(self) -> bool:
        """The agent is planning, or waiting for a remote switch."""
        steps = (step_in_hand(incident) for incident in self.incidents.values())
        return any(i.phase == "planning" for i in self.incidents.values()) or any(s and s.remote for s in steps)

    def see(self, topic: t.Topic[Any], subject: str, body: Any) -> None:
        if topic is t.STATE:
            self.snapshot = body
        elif topic is t.AGENT_STATUS:
            self.status = self.status if body and body.standby else body
        elif body is None:
            self.plans.pop(subject, None)
        else:
            self.plans[subject] = body

    def released_by(self, release: m.Release, sections: Sections) -> set[int]:
        if release.location is not None:
            return {sections.locate(release.location)}
        causes = self.incidents[release.incident].causes if release.incident in self.incidents else ()
        return {sections.index[name] for cause in causes for name in cause.sections if name in sections.index}


def step_in_hand(incident: m.IncidentState) -> Step | SetPoint | None:
    progress = incident.progress
    running = progress and progress.state == "running" and progress.done < len(progress.plan.steps)
    return progress.plan.steps[progress.done] if progress and running else None


class Crews:
    """A crew sets out for each manual step, and asks on arrival whether it is still wanted."""

    def __init__(
        self, watch: Watch, behaviour: Behaviour, clock: Clock, history: History, operate: Callable[[Step], object]
    ) -> None:
        self._watch, self._crew_s, self._clock = watch, behaviour.crew_s, clock
        self._history, self._operate = history, operate
        self._on_the_way: set[tuple[str, str]] = set()

    def look(self) -> None:
        for job in sorted(self._wanted().keys() - self._on_the_way):
            self._on_the_way.add(job)
            self._history.log("people", f"a crew sets out to {job[0]} {job[1]}")
            self._clock.after(self._crew_s, self._arrive, job)

    def _wanted(self) -> dict[tuple[str, str], Step]:
        steps = (step_in_hand(incident) for incident in self._watch.incidents.values())
        return {(step.action, step.switch): step for step in steps if isinstance(step, Step) and not step.remote}

    def _arrive(self, job: tuple[str, str]) -> None:
        if step := self._wanted().get(job):
            self._operate(step)
        # The agent needs a moment to hear of it, and no second crew should set out meanwhile.
        self._clock.after(1.0, self._on_the_way.discard, job)


class Operator:
    """Approves the rank 1 plan and releases repaired sections, each after a time to think."""

    def __init__(
        self,
        watch: Watch,
        room: ControlRoom,
        clock: Clock,
        history: History,
        time: Callable[[], datetime],
        send: Callable[[t.Topic[Any], m.Request], object],
    ) -> None:
        self._watch, self._room, self._clock, self._history = watch, room, clock, history
        self._time, self._send = time, send
        self._noticed: set[tuple[object, ...]] = set()

    def look(self) -> None:
        for incident in self._watch.incidents.values():
            if cleared := tuple(cause.id for cause in incident.causes if cause.state == "cleared"):
                self._notice(self._room.releases_after_s, self._release, incident.id, cleared)
            if plans := self._to_approve(incident.id):
                returning = plans.purpose == "return" and self._room.releases_after_s is not None
                self._notice(
                    0.0 if returning else self._room.approves_after_s, self._approve, incident.id, plans.revision
                )

    def _notice(self, after_s: float | None, act: Callable[[str], object], incident: str, occasion: object) -> None:
        if after_s is not None and (incident, occasion) not in self._noticed:
            self._noticed.add((incident, occasion))
            self._clock.after(after_s, act, incident)

    def _to_approve(self, incident_id: str) -> m.IncidentPlans | None:
        incident, plans = self._watch.incidents.get(incident_id), self._watch.plans.get(incident_id)
        if not (incident and plans and plans.final and plans.revision == incident.revision):
            return None
        idle = incident.phase != "planning" and step_in_hand(incident) is None
        released = plans.purpose == "restore" or all(cause.state != "cleared" for cause in incident.causes)
        return plans if idle and released and plans.plans and plans.plans[0].steps else None

    def _approve(self, incident: str) -> None:
        if plans := self._to_approve(incident):
            self._history.log("people", f"the operator approves the plan to {plans.purpose}, for {incident}")
            choice = {"incident": incident, "plan": plans.plans[0].id, "revision": plans.revision}
            self._send(t.APPROVE, m.Approve(**self._heading(), **choice))

    def _release(self, incident: str) -> None:
        if incident in self._watch.incidents:
            self._history.log("people", f"the operator releases what was repaired, for {incident}")
            self._send(t.RELEASE, m.Release(**self._heading(), incident=incident))

    def _heading(self) -> dict[str, Any]:
        return {"id": secrets.token_hex(8), "by": _OPERATOR, "expires": self._time() + _REQUEST_LASTS}
