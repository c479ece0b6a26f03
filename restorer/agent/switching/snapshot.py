"""What the agent believes and is waiting for, as the console shows it."""

from restorer.agent.evidence.records import describe, subject
from restorer.agent.switching import execution, interlock, lookahead, operator, returns, watch
from restorer.agent.switching.memory import Incident
from restorer.agent.switching.state import AgentState
from restorer.plans import Plan
from restorer.wire.messages import Cause, IncidentState, IndicatorState, Phase, Placed, Snapshot, moment

_SHOWN: dict[str | None, IndicatorState] = {"fault": "fault", "failed": "failed", "unread": "failed"}
_APPROVE = "approve a plan"


def snapshot(state: AgentState, agent: str) -> Snapshot:
    memory, evidence, where = state.memory, state.evidence, state.picture.positions
    weight = state.settings.planning.priority_weight - 1
    incidents = [_incident(state, incident) for incident in memory.incidents.rows.values()]
    incidents.sort(key=lambda each: (-each.dark_kw - weight * each.dark_priority_kw, each.started))
    return Snapshot.model_construct(
        time=moment(state.now),
        mode=state.mode,
        mode_locked=state.settings.lock_mode,
        agent=agent,
        layout=memory.layout.get("", ""),
        options=state.settings.planning,
        switches=state.positions(),
        inferred=tuple(sorted(where.inferred)),
        lockouts=tuple(sorted(where.lockouts)),
        tags={id: tag.reason for id, tag in evidence.tags.rows.items()},
        locks=dict(memory.locks.rows),
        work_sites=state.work_sites(),
        feeder_modes=dict(memory.feeder_modes.rows),
        blocks=tuple(memory.blocks.rows.values()),
        placed=_placed(state),
        blocked_switches=dict(evidence.blocked.rows),
        indicators={id: shows for id, point in evidence.indicator.rows.items() if (shows := _SHOWN.get(point.value))},
        lost_sources=tuple(sorted(where.lost_sources)),
        setpoints=dict(evidence.setpoints.rows),
        load_scale={k: v for each in memory.incidents.values() for k, v in lookahead.load_scale(state, each).items()},
        outlooks=tuple(filter(None, (watch.outlook(state, each) for each in memory.incidents.values()))),
        incidents=tuple(incidents),
        events=tuple(state.events),
    )


def _placed(state: AgentState) -> tuple[Placed, ...]:
    evidence, section_at = state.evidence, state.layout.section_at
    by_operators = [
        each.model_copy(update={"id": section_at(each.id)}) if each.kind == "work_site" else each
        for each in state.memory.placed.rows.values()
    ]
    by_the_field = [
        Placed(kind="tag", id=id, time=moment(evidence.tag[id].spells[-1].first))
        for id, tag in evidence.tags.rows.items()
        if tag.by is None and id in evidence.tag
    ]
    return (*by_operators, *by_the_field)


def _incident(state: AgentState, incident: Incident) -> IncidentState:
    sections = state.sections
    dark = [sections.index[name] for name in sorted(incident.outage)]
    phase, reason, remedy = _phase(state, incident)
    plans, faults = incident.current_plans, state.evidence.faults
    refusals = {plan.id: operator.why_not_approve(state, incident, plan) for plan in (plans.offered if plans else ())}
    return IncidentState(
        id=incident.id,
        started=moment(incident.started),
        phase=phase,
        reason=reason,
        remedy=remedy,
        why_not_approve={id: refusal for id, refusal in refusals.items() if refusal},
        causes=tuple(
            Cause(
                kind=cause.kind,
                id=cause.id,
                sections=cause.sections,
                state=cause.state,
                location=faults[key].location if key in faults else cause.id if cause.kind == "work" else None,
            )
            for key, cause in state.causes_of(incident).items()
            if cause.state != "pending" and cause.state != "explained"
        ),
        certain=not incident.doubts,
        doubts=incident.doubts,
        revision=incident.plans.revision if incident.plans else 0,
        dark=tuple(sorted(incident.outage)),
        dark_kw=round(float(sections.load_kw[dark].sum()), 3),
        dark_priority_kw=round(float(sections.priority_kw[dark].sum()), 3),
        dark_customers=int(sections.customers[dark].sum()),
        progress=incident.progress,
    )


def _phase(state: AgentState, incident: Incident) -> tuple[Phase, str, str | None]:
    """With what it is doing or waiting for, and what an operator can do about that."""
    plans, step = incident.current_plans, incident.step
    rule, wait = state.waiting.get(incident.id, (None, None))
    remedy = interlock.RULES[rule].remedy if rule else None
    if step is not None:
        if incident.crew_called:
            return "switching", f"waiting for a crew to {describe(step)}", "record its position once that is done"
        if subject(step) in state.evidence.commands and not wait:
            return "switching", f"waiting for the field to {describe(step)}", interlock.RULES["command"].remedy
        return "switching", wait or f"about to {describe(step)}", remedy
    if plans is None or not plans.final:
        return "planning", "planning", None
    waiting: Phase = "returning" if incident.plans_return else "waiting"
    if incident.returning and not any(plan.steps for plan in plans.plans) and (left := _left_open(state, incident)):
        reason = f"{', '.join(left)} stays open: the load beyond was switched off, not lost to a fault"
        return waiting, reason, "have it closed once that is safe"
    if not plans.plans:
        unknown = sorted(filter(incident.covers, state.unknown()))
        remedy = f"record the position of {', '.join(unknown[:5])}" if unknown else "lift the lock or tag in the way"
        return waiting, plans.notes[-1], f"{remedy}, or switch by hand"
    best = plans.plans[0]
    if not best.steps and not incident.returning:
        if incident.doubts:
            remedy = "enter the fault's location once it is found, or release the zone after a patrol"
            return "waiting", f"the location is not certain: {'; '.join(incident.doubts)}", remedy
        if plans.work:
            isolated = f"isolated for the work; the points to tag are {', '.join(best.tags)}"
            return "restored", isolated, "report the work as over once it is, then release the section"
        return "restored", _what_stays_dark(best), "release the section once it is repaired"
    if not best.steps and not interlock.crews_are_clear(execution.propose(state, incident, best, approved=True)):
        return waiting, "what is left to put back is in use by another incident", "nothing: it ends with that one"
    return (waiting, wait, remedy) if wait else (waiting, *_why_not_running(state, incident, best))


def _left_open(state: AgentState, incident: Incident) -> list[str]:
    """By people, in the way of a return that needs no more release and leaves no other load dark."""
    unreleased = any(cause.state == "cleared" for cause in state.causes_of(incident).values())
    if unreleased or incident.outage - incident.shed_sections:
        return []
    left = incident.moved & state.layout.normally_closed & returns.left_to_people(state, incident)
    return sorted(left.intersection(state.picture.switched_off) or left)


def _why_not_running(state: AgentState, incident: Incident, best: Plan) -> tuple[str, str | None]:
    plan = (None if incident.plans_return else execution.automatic_plan(state, incident)) or best
    if refusal := interlock.refusal(execution.propose(state, incident, plan, approved=True), "permit"):
        by_hand = ": the plans are for an operator to carry out" * (refusal.rule == "mode")
        return refusal.reason + by_hand, interlock.RULES[refusal.rule].remedy
    refusal = interlock.refusal(execution.propose(state, incident, plan, approved=False), "permit")
    if incident.plans_return or (refusal and refusal.rule == "mode"):
        return "waiting for an approval", _APPROVE
    if refusal:
        return f"waiting for an approval: {refusal.reason}", _APPROVE
    if plan.all_remote and plan.steps:
        return "about to start", None
    if best.all_remote:
        return "what more can be done lies on a feeder that is not in auto", f"change that feeder's mode, or {_APPROVE}"
    return "nothing more can be done by remote control; a plan with manual steps needs an approval", _APPROVE


def _what_stays_dark(plan: Plan) -> str:
    if plan.unserved_kw <= 0:
        return "all load outside the faulted zone has supply; waiting for the repair"
    why = "; ".join(dict.fromkeys(str(area.limit or area.cause) for area in plan.dark))
    return f"{plan.unserved_kw:.0f} kW stays dark until the repair" + (f": {why}" if why else "")
