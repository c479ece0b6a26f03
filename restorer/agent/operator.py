"""What each request from an operator does. Every one is answered, and one that is refused changes nothing."""

from collections.abc import Callable
from typing import Any

from restorer.agent import causes, execution, field, ordering, safety
from restorer.agent.memory import IncidentRecord, TagRecord
from restorer.agent.state import State
from restorer.errors import InputError
from restorer.wire import messages as m
from restorer.wire import topics as t


def handle(state: State, topic: t.Topic[Any], request: m.Request, *, retained: bool) -> None:
    named = getattr(request, "incident", None)
    incident = named if named in state.memory.incidents else None
    refusal = safety.request_is_fresh(state, request, retained)
    if refusal is None:
        state.memory.requests[request.id] = request.expires.timestamp()
        try:
            state.note("operator", HANDLERS[topic](state, request), incident, request.by)
        except InputError as error:
            refusal = str(error)
    if refusal is not None:
        state.note("operator", f"{topic.pattern} refused: {refusal}", incident, request.by)
    state.send(t.ANSWER, m.Answer(id=request.id, accepted=refusal is None, reason=refusal))
    state.changed = True


def forget_expired(state: State) -> None:
    for id, expires in state.memory.requests.items():
        if expires < state.now:
            del state.memory.requests[id]


def _incident(state: State, id: str) -> IncidentRecord:
    if id not in state.memory.incidents:
        raise InputError(f"there is no open incident {id!r}")
    return state.memory.incidents[id]


def _approve(state: State, request: m.Approve) -> str:
    incident = _incident(state, request.incident)
    if incident.running:
        raise InputError("a plan is running already; abort it first")
    if refusal := safety.may_command(state) or safety.approval_is_current(incident, request):
        raise InputError(refusal)
    plan = next((plan for plan in (incident.plans.plans if incident.plans else ()) if plan.id == request.plan), None)
    if plan is None:
        raise InputError(f"revision {request.revision} has no plan {request.plan!r}")
    if refusal := safety.crews_are_clear(state, incident, plan, approved=True):
        raise InputError(refusal)
    execution.start(state, incident.id, plan, request.by)
    return f"plan {plan.id} of revision {request.revision} approved"


def _abort(state: State, request: m.Abort) -> str:
    # An agent on standby has its own ids for the same incidents, and must not resume this one if it takes over.
    standby = state.standing.role == "standby"
    for id in state.memory.incidents if standby else [_incident(state, request.incident).id]:
        execution.stop(state, id, f"aborted by {request.by}")
        state.memory.incidents.change(id, held=f"aborted by {request.by}")
    return "aborted"


def _set_mode(state: State, request: m.SetMode) -> str:
    state.memory.control.change("", mode=request.mode)
    state.resync_wanted |= request.mode != "advisory"
    for id, incident in state.memory.incidents.items():
        if not incident.running:
            state.memory.incidents.change(id, basis=None)
    return f"mode set to {request.mode}"


def _set_tag(state: State, request: m.SetTag) -> str:
    memory = state.memory
    if request.active or request.switch not in memory.locks:
        state.switch_number(request.switch)
    if request.active:
        memory.tags[request.switch] = TagRecord(request.reason or "", request.by)
        return f"{request.switch} tagged"
    # A lock goes only once no tag hides it, so that one request never lifts two protections.
    if memory.tags.pop(request.switch, None) is None and memory.locks.pop(request.switch, None) is not None:
        return f"the lock on {request.switch} lifted"
    return f"the tag on {request.switch} taken off"


def _enter_fault(state: State, request: m.EnterFault) -> str:
    causes.check_fault(state, request.fault, request.location)
    if not request.active:
        if f"fault:{request.fault}" not in state.memory.causes:
            raise InputError(f"there is no open fault {request.fault!r}")
        causes.clear_fault(state, request.fault, request.location, state.now)
        return f"fault {request.fault} entered as repaired"
    if request.location is None:
        raise InputError("an active fault needs a location")
    causes.raise_fault(state, request.fault, request.location, state.now)
    return f"fault {request.fault} entered at {request.location}"


def _record_position(state: State, request: m.RecordPosition) -> str:
    state.switch_number(request.switch)
    key, stamps = f"status/{request.switch}", state.memory.stamps
    _, stamps[key] = ordering.admit(stamps.get(key), None, request.position, state.now)
    field.set_position(state, request.switch, request.position, state.now, lockout=False, by_crew=True)
    return f"{request.switch} recorded as {request.position}"


def _set_work_site(state: State, request: m.SetWorkSite) -> str:
    section = state.section_at(request.location)
    if not request.active:
        for location in state.memory.work_sites:
            if state.section_at(location) == section:
                del state.memory.work_sites[location]
        return f"section {section} is no longer a work site"
    state.memory.work_sites[request.location] = request.reason or ""
    warning = "" if state.is_dark(section) else "; it is still LIVE, and the agent will not isolate it"
    return f"section {section} is a work site{warning}"


def _release(state: State, request: m.Release) -> str:
    chosen = state.causes_of(_incident(state, request.incident).id)
    if request.location is not None:
        section = state.section_at(request.location)
        chosen = {key: cause for key, cause in chosen.items() if section in cause.sections}
        if not chosen:
            raise InputError(f"this incident has no fault at {request.location!r}")
    # Nothing in the field reports the repair of a fault that was never located, so there the release does.
    for cause in chosen.values():
        if cause.state == "active" and cause.kind != "trip":
            raise InputError(f"{causes.name(cause)} has not been cleared")
    for key in chosen:
        state.memory.causes.change(key, state="released")
    return f"released: {', '.join(map(causes.name, chosen.values())) or 'nothing was held'}"


HANDLERS: dict[t.Topic[Any], Callable[[State, Any], str]] = {
    t.APPROVE: _approve,
    t.ABORT: _abort,
    t.SET_MODE: _set_mode,
    t.SET_TAG: _set_tag,
    t.ENTER_FAULT: _enter_fault,
    t.RECORD_POSITION: _record_position,
    t.SET_WORK_SITE: _set_work_site,
    t.RELEASE: _release,
}
