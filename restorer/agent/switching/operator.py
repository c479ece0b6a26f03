"""What each request from an operator does. Every one is answered."""

from collections.abc import Callable, Container
from typing import Any, cast

from restorer.agent.evidence.records import Tag
from restorer.agent.switching import execution, expectations, incidents, interlock, orders, plan_sets, progress
from restorer.agent.switching.memory import Incident
from restorer.agent.switching.state import AgentState
from restorer.errors import InputError, RestorerError
from restorer.plans import Plan, Verdict
from restorer.wire import messages as m
from restorer.wire import topics as t

LONGEST_VALIDITY_S = 300.0
_CLOCK_SLACK_S = 30.0


def handle(state: AgentState, topic: t.Topic[Any], request: m.Request, *, retained: bool) -> None:
    named = getattr(request, "incident", None)
    incident = named if named in state.memory.incidents else None
    problem = state.standing.problem
    refusal = _why_stale(state, request, retained) or (None if _adds_caution(request) else problem)
    verdict = None
    if refusal is None:
        state.memory.requests[request.id] = request.expires.timestamp()
        try:
            if isinstance(request, m.OwnOrder):
                verdict = orders.verdict(state, None if named is None else _incident(state, named), request)
                outcome = _own_order(state, request, verdict)
            else:
                outcome = _HANDLERS[topic](state, request)
            state.note("operator", outcome, incident, request.by)
            _note_placing(state, request)
            refusal = problem and not_stored(problem)
        except RestorerError as error:
            refusal = str(error)
    if refusal is not None:
        state.note("operator", f"{topic.pattern} refused: {refusal}", incident, request.by)
    state.send(t.ANSWER, m.Answer(id=request.id, accepted=refusal is None, reason=refusal, verdict=verdict))
    state.changed = state.evidence.changed = True


def not_stored(problem: str) -> str:
    """What an operator is told is accepted must survive a crash."""
    return f"it holds for now, but a restart would lose it, so ask again later: {problem}"


def why_not_approve(state: AgentState, incident: Incident, plan: Plan | None) -> str | None:
    """With no plan, why none can be approved."""
    if incident.running:
        return "a plan is running already; abort it first"
    if not state.commanding:
        return "the mode is advisory"
    refusal = interlock.refusal(execution.propose(state, incident, plan, approved=True), "permit") if plan else None
    return refusal.reason if refusal else None


def forget_expired(state: AgentState) -> None:
    for id, expires in state.memory.requests.items():
        if expires < state.now:
            del state.memory.requests[id]


def _why_stale(state: AgentState, request: m.Request, retained: bool) -> str | None:
    """Ids are remembered until they expire, so between them these rules stop every replay."""
    left_s = request.expires.timestamp() - state.now
    if retained:
        return "the broker had retained it"
    if left_s <= 0:
        return "it has expired"
    if left_s > LONGEST_VALIDITY_S + _CLOCK_SLACK_S:
        return f"it expires more than {LONGEST_VALIDITY_S:.0f} s from now"
    if request.id in state.memory.requests:
        return "a request with this id has been answered already"
    return None


def _adds_caution(request: m.Request) -> bool:
    """Such a request takes effect even while it cannot be stored."""
    if isinstance(request, m.SetMode | m.SetFeederMode):
        return request.mode == "advisory"
    return isinstance(request, m.Abort | m.RecordPosition) or getattr(request, "active", False)


def _note_placing(state: AgentState, request: m.Request) -> None:
    placed, time = state.memory.placed, m.moment(state.now)
    if isinstance(request, m.SetTag) and request.active:
        placed[f"tag:{request.switch}"] = m.Placed(kind="tag", id=request.switch, by=request.by, time=time)
    elif isinstance(request, m.SetWorkSite) and request.active:
        placed[f"site:{request.location}"] = m.Placed(kind="work_site", id=request.location, by=request.by, time=time)
    elif isinstance(request, m.SetBlock) and request.active:
        feeder = request.feeder or ""
        placed[f"block:{feeder}"] = m.Placed(kind="block", id=feeder, by=request.by, time=time)
    tables = {"tag": state.evidence.tags, "work_site": state.evidence.work_sites, "block": state.memory.blocks}
    for key, each in placed.items():
        if each.id not in cast(Container[str], tables[each.kind]):
            del placed[key]


def _incident(state: AgentState, id: str) -> Incident:
    if id not in state.memory.incidents:
        raise InputError(f"there is no open incident {id!r}")
    return state.memory.incidents[id]


def _approve(state: AgentState, request: m.Approve) -> str:
    incident = _incident(state, request.incident)
    plans = incident.current_plans
    if reason := why_not_approve(state, incident, None):
        raise InputError(reason)
    if plans is None or plans.revision != request.revision:
        raise InputError(f"revision {request.revision} is outdated")
    plan = next((plan for plan in plans.offered if plan.id == request.plan), None)
    if plan is None:
        raise InputError(f"revision {request.revision} has no plan {request.plan!r}")
    if reason := why_not_approve(state, incident, plan):
        raise InputError(reason)
    progress.start(state, incident.id, plan, request.by)
    return f"plan {plan.id} of revision {request.revision} approved"


def _own_order(state: AgentState, request: m.OwnOrder, verdict: Verdict) -> str:
    unsafe = f"step {verdict.step} is unsafe: {verdict.reason}"
    if not request.run:
        return f"an order of {len(request.steps)} steps checked: {'safe' if verdict.safe else unsafe}"
    if request.incident is None:
        raise InputError("an order runs within an incident; ask for planned work to open one")
    if verdict.plan is None:
        raise InputError(unsafe)
    if reason := why_not_approve(state, _incident(state, request.incident), verdict.plan):
        raise InputError(reason)
    progress.start(state, request.incident, verdict.plan, request.by)
    # Or `auto` would go on to its own best plan, and undo the operator's.
    state.memory.incidents.change(request.incident, held=f"{request.by} has run an order of their own")
    return f"an order of their own approved, as plan {verdict.plan.id}"


def _abort(state: AgentState, request: m.Abort) -> str:
    # An agent on standby has its own ids for the same incidents, and must not resume this one if it takes over.
    standby = state.standing.role == "standby"
    for id in state.memory.incidents if standby else [_incident(state, request.incident).id]:
        progress.stop(state, id, f"aborted by {request.by}")
        state.memory.incidents.change(id, held=f"aborted by {request.by}")
    return "aborted"


def _set_mode(state: AgentState, request: m.SetMode) -> str:
    _refuse_if_locked(state)
    state.memory.control.change("", mode=request.mode)
    if request.mode == "advisory":  # one request must be enough to stop everything
        state.memory.feeder_modes.clear()
    _modes_changed(state)
    return f"mode set to {request.mode}"


def _set_feeder_mode(state: AgentState, request: m.SetFeederMode) -> str:
    _refuse_if_locked(state)
    feeder, modes = state.layout.check_feeder(request.feeder), state.memory.feeder_modes
    if request.mode is None:
        modes.pop(feeder, None)
    else:
        modes[feeder] = request.mode
    _modes_changed(state)
    return f"the mode of feeder {feeder} set to {request.mode or 'follow the agent'}"


def _refuse_if_locked(state: AgentState) -> None:
    if state.settings.lock_mode:
        raise InputError(f"the mode is locked at {state.mode}; abort a plan, or block automation, to stop switching")


def _modes_changed(state: AgentState) -> None:
    if state.commanding and state.picture.positions.unheard:
        state.evidence.doubted_at = state.now
    plan_sets.ask_again(state)


def _set_block(state: AgentState, request: m.SetBlock) -> str:
    feeder = "" if request.feeder is None else state.layout.check_feeder(request.feeder)
    where = f"feeder {feeder}" if feeder else "every feeder"
    if request.active:
        state.memory.blocks[feeder] = m.Block(feeder=request.feeder, kind=request.kind, reason=request.reason or "")
        return f"automation blocked on {where} for {request.kind.replace('_', ' ')}"
    if state.memory.blocks.pop(feeder, None) is None:
        raise InputError(f"there is no block on {where}")
    return f"the block on {where} lifted"


def _set_tag(state: AgentState, request: m.SetTag) -> str:
    tags, locks = state.evidence.tags, state.memory.locks
    if request.active or request.switch not in locks:
        state.intake.switch(request.switch)
    if request.active:
        tags[request.switch] = Tag(request.reason or "", request.by)
        return f"{request.switch} tagged"
    # A lock goes only once no tag hides it, so that one request never lifts two protections.
    if tags.pop(request.switch, None) is None and locks.pop(request.switch, None) is not None:
        plan_sets.ask_again(state)
        return f"the lock on {request.switch} lifted"
    return f"the tag on {request.switch} taken off"


def _enter_fault(state: AgentState, request: m.EnterFault) -> str:
    state.intake.check_fault(request.fault, request.location)
    if not request.active:
        if f"fault:{request.fault}" not in state.evidence.faults:
            raise InputError(f"there is no open fault {request.fault!r}")
        state.intake.repair(request.fault, request.location, state.now, state.now)
        return f"fault {request.fault} entered as repaired"
    if request.location is None:
        raise InputError("an active fault needs a location")
    state.intake.raise_fault(request.fault, request.location, state.now, state.now, entered=True)
    return f"fault {request.fault} entered at {request.location}"


def _record_position(state: AgentState, request: m.RecordPosition) -> str:
    state.intake.record_position(request.switch, request.position, state.now)
    state.recorded_by[request.switch] = request.by
    return f"{request.switch} recorded as {request.position}"


def _set_work_site(state: AgentState, request: m.SetWorkSite) -> str:
    section, sites = state.layout.section_at(request.location), state.evidence.work_sites
    if not request.active:
        for location in sites:
            if state.layout.section_at(location) == section:
                del sites[location]
        return f"section {section} is no longer a work site"
    sites[request.location] = request.reason or ""
    warning = "" if state.is_dark(section) else "; it is still LIVE, and the agent will not isolate it"
    return f"section {section} is a work site{warning}"


def _release(state: AgentState, request: m.Release) -> str:
    incident = _incident(state, request.incident)
    chosen = {key: c for key, c in state.causes_of(incident).items() if c.state not in ("pending", "explained")}
    if request.location is not None:
        section = state.layout.section_at(request.location)
        chosen = {key: cause for key, cause in chosen.items() if section in cause.sections}
        if not chosen:
            raise InputError(f"this incident has no fault at {request.location!r}")
    # Nothing in the field reports the repair of a fault that was never located, so there the release does.
    for cause in chosen.values():
        if cause.state == "active" and cause.kind != "trip":
            raise InputError(f"{cause} has not been cleared")
    for key in chosen:
        incidents.set_released(state, key, True)
    way_back = incident.plans_return and incident.plans and incident.plans.plans
    if incident.returning and not (way_back or incident.running):
        state.memory.incidents.change(incident.id, basis=None)
    return f"released: {', '.join(map(str, chosen.values())) or 'nothing was held'}"


_HANDLERS: dict[t.Topic[Any], Callable[[AgentState, Any], str]] = {
    t.APPROVE: _approve,
    t.ABORT: _abort,
    t.SET_MODE: _set_mode,
    t.SET_FEEDER_MODE: _set_feeder_mode,
    t.SET_BLOCK: _set_block,
    t.SET_TAG: _set_tag,
    t.ENTER_FAULT: _enter_fault,
    t.RECORD_POSITION: _record_position,
    t.SET_WORK_SITE: _set_work_site,
    t.SET_WORK: orders.set_work,
    t.SET_ESTIMATE: lambda state, it: expectations.set_estimate(state, _incident(state, it.incident), it),
    t.RELEASE: _release,
    t.NOTE: lambda _, note: note.text,
}
TOPICS = (*_HANDLERS, t.OWN_ORDER)
