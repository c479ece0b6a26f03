"""Crews and an operator. Both act on what the agent publishes, as people would."""

import secrets
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from restorer.network.sections import Sections
from restorer.plans import Plan, SetPoint, Step
from restorer.wire import messages as m
from restorer.wire import topics as t
from simulator.clock import Clock
from simulator.history import History
from simulator.scenario import Behaviour, ControlRoom

_REQUEST_LASTS = timedelta(seconds=60)
_QUICKEST_S = 1.0
_HEARD_WITHIN_S = 10.0
_OPERATOR = "simulated operator"


class Wait(NamedTuple):
    """From this time on, why the agent says that each section is dark."""

    at_s: float
    reasons: dict[int, str]


class Watch:
    """The latest that the agent has said."""

    def __init__(self, sections: Sections, clock: Clock) -> None:
        self.sections, self._clock = sections, clock
        self.waits: list[Wait] = []
        self.heartbeats = 0  # from an agent that is ready; one that the broker had kept proves nothing
        self.all_test_systems = True  # every agent heard, standbys too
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

    def see(self, topic: t.Topic[Any], subject: str, body: Any, retained: bool) -> None:
        if topic is t.STATE:
            self.snapshot = body
            self._note_waits()
        elif topic is t.AGENT_STATUS:
            if body and body.state != "offline" and not retained:
                self.heartbeats += body.state == "ready" and not body.standby
                self.all_test_systems &= body.test_system
        elif body is None:
            self.plans.pop(subject, None)
        else:
            self.plans[subject] = body

    def _note_waits(self) -> None:
        index, reasons = self.sections.index, dict[int, str]()
        for incident in self.incidents.values():
            step = step_in_hand(incident)
            reason = "switching by remote control" if step and step.remote else incident.reason
            reasons |= {index[name]: reason for name in incident.dark if name in index}
        if not self.waits or self.waits[-1].reasons != reasons:
            self.waits.append(Wait(self._clock.now_s, reasons))

    def released_by(self, release: m.Release) -> set[int]:
        sections = self.sections
        if release.location is not None:
            return {sections.locate(release.location)}
        causes = self.incidents[release.incident].causes if release.incident in self.incidents else ()
        return {sections.index[name] for cause in causes for name in cause.sections if name in sections.index}


def step_in_hand(incident: m.IncidentState) -> Step | SetPoint | None:
    progress = incident.progress
    running = progress and progress.state == "running" and progress.done < len(progress.plan.steps)
    return progress.plan.steps[progress.done] if progress and running else None


def _recommended(plans: m.IncidentPlans) -> Plan | None:
    return next((plan for plan in plans.plans if plans.recommended in (plan.id, None)), None)


def _in_words(plans: m.IncidentPlans) -> str:
    if plans.purpose == "restore":
        return "the plan for the work" if plans.work and not plans.faults else "the plan to restore"
    return "the plan to return" if plans.purpose == "return" else "the follow-up"


class Crews:
    """A crew sets out for each manual step, and asks on arrival whether it is still wanted.

    If not, it reports the switch as it finds it.
    """

    def __init__(
        self,
        watch: Watch,
        behaviour: Behaviour,
        clock: Clock,
        history: History,
        operate: Callable[[Step], object],
        look_at: Callable[[str], object],
    ) -> None:
        self._watch, self.travel_s, self._clock = watch, behaviour.crew_s, clock
        self._history, self._operate, self._look_at = history, operate, look_at
        self._on_the_way: set[tuple[str, str]] = set()

    def look(self) -> None:
        for job in sorted(self._wanted().keys() - self._on_the_way):
            self._on_the_way.add(job)
            self._history.log("people", f"a crew sets out to {job[0]} {job[1]}")
            self._clock.after(self.travel_s, self._arrive, job)

    def _wanted(self) -> dict[tuple[str, str], Step]:
        steps = (step_in_hand(incident) for incident in self._watch.incidents.values())
        return {(step.action, step.switch): step for step in steps if isinstance(step, Step) and not step.remote}

    def _arrive(self, job: tuple[str, str]) -> None:
        if step := self._wanted().get(job):
            self._operate(step)
            # The agent needs a moment to hear of it, and no second crew should set out meanwhile.
            self._clock.after(_HEARD_WITHIN_S, self._on_the_way.discard, job)
        else:
            self._on_the_way.discard(job)
            self._look_at(job[1])


class Operator:
    """Approves the recommended plan and releases repaired sections, each after a time to think."""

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
        self._thinking: set[tuple[object, str]] = set()

    def look(self) -> None:
        for incident in self._watch.incidents.values():
            if any(cause.state == "cleared" for cause in incident.causes):
                self._notice(self._room.releases_after_s, self._release, incident.id)
            if plans := self._to_approve(incident.id):
                returning = plans.purpose == "return"
                self._notice(
                    self._room.releases_after_s if returning else self._room.approves_after_s,
                    self._approve,
                    incident.id,
                )

    def ask(self, topic: t.Topic[Any], **fields: object) -> None:
        self._send(topic, topic.model(**self._heading(), **fields))

    def set_mode(self, mode: m.Mode) -> None:
        self.ask(t.SET_MODE, mode=mode)

    def lift_locks(self) -> None:
        """Those that failed commands have left."""
        for switch in self._watch.snapshot.locks if self._watch.snapshot else ():
            self.ask(t.SET_TAG, switch=switch, active=False)

    def release_all(self) -> None:
        for incident in self._watch.incidents:
            self.ask(t.RELEASE, incident=incident)

    def _notice(self, after_s: float | None, act: Callable[[str], object], incident: str) -> None:
        def decide() -> None:
            self._thinking.discard((act, incident))
            act(incident)

        if after_s is not None and (act, incident) not in self._thinking:
            self._thinking.add((act, incident))
            self._clock.after(max(after_s, _QUICKEST_S), decide)

    def _to_approve(self, incident_id: str) -> m.IncidentPlans | None:
        incident, plans = self._watch.incidents.get(incident_id), self._watch.plans.get(incident_id)
        if not (incident and plans and plans.final and plans.revision == incident.revision):
            return None
        idle = incident.phase != "planning" and step_in_hand(incident) is None
        released = plans.purpose == "restore" or all(cause.state != "cleared" for cause in incident.causes)
        plan = _recommended(plans)
        worth_it = plan and plan.steps and plan.id not in incident.why_not_approve
        return plans if idle and released and worth_it else None

    def _approve(self, incident: str) -> None:
        if (plans := self._to_approve(incident)) and (plan := _recommended(plans)):
            self._history.log("people", f"the operator approves {_in_words(plans)}")
            self.ask(t.APPROVE, incident=incident, plan=plan.id, revision=plans.revision)

    def _release(self, incident: str) -> None:
        """While some of its faults remain, only the places of the others."""
        causes = self._watch.incidents[incident].causes if incident in self._watch.incidents else ()
        sections, active = self._watch.sections, [cause for cause in causes if cause.state == "active"]
        cleared = {name for cause in causes if cause.state == "cleared" for name in cause.sections}
        cleared.difference_update(*(cause.sections for cause in active))
        places = [sections.location(sections.index[name]) for name in sorted(cleared)]
        for place in places if active or not causes else [None]:
            self._history.log("people", f"the operator releases {place or 'the line'}")
            self.ask(t.RELEASE, incident=incident, location=place)

    def _heading(self) -> dict[str, Any]:
        return {"id": secrets.token_hex(8), "by": _OPERATOR, "expires": self._time() + _REQUEST_LASTS}
