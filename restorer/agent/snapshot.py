"""What the agent believes and is waiting for, as the console shows it."""

from restorer.agent import execution, safety
from restorer.agent.memory import IncidentRecord, describe, subject
from restorer.agent.state import State
from restorer.plans import Plan
from restorer.wire.messages import Cause, IncidentState, Phase, Snapshot, moment


def snapshot(state: State, agent: str) -> Snapshot:
    memory = state.memory
    weight = state.settings.planning.priority_weight - 1
    incidents = [_incident(state, incident) for incident in memory.incidents.values()]
    incidents.sort(key=lambda each: (-each.dark_kw - weight * each.dark_priority_kw, each.started))
    switches = memory.switches.rows.items()
    return Snapshot(
        time=moment(state.now),
        mode=state.mode,
        agent=agent,
        layout=memory.layout.get("", ""),
        options=state.settings.planning,
        switches=state.positions(),
        inferred=tuple(id for id, record in switches if record.inferred),
        lockouts=tuple(id for id, record in switches if record.lockout),
        tags={id: tag.reason for id, tag in memory.tags.items()},
        locks=dict(memory.locks),
        work_sites=state.work_sites(),
        indicators={id: each.state for id, each in memory.indicators.rows.items() if each.state != "clear"},
        lost_sources=tuple(sorted(state.lost_sources())),
        setpoints=dict(memory.setpoints),
        load_scale={name: scale for each in memory.incidents.values() for name, scale in each.load_scale.items()},
        incidents=tuple(incidents),
        events=tuple(state.events),
    )


def _incident(state: State, incident: IncidentRecord) -> IncidentState:
    sections = state.sections
    dark = [sections.index[name] for name in incident.outage]
    phase, reason = _phase(state, incident)
    causes = state.causes_of(incident.id).values()
    return IncidentState(
        id=incident.id,
        started=moment(incident.started),
        phase=phase,
        reason=reason,
        causes=tuple(
            Cause(kind=c.kind, id=c.id, sections=c.sections, state=c.state) for c in causes if c.state != "pending"
        ),
        certain=not incident.doubts,
        doubts=incident.doubts,
        revision=incident.plans.revision if incident.plans else 0,
        dark_kw=round(float(sections.load_kw[dark].sum()), 3),
        dark_priority_kw=round(float(sections.priority_kw[dark].sum()), 3),
        dark_customers=int(sections.customers[dark].sum()),
        progress=incident.progress,
    )


def _phase(state: State, incident: IncidentRecord) -> tuple[Phase, str]:
    plans, step = incident.current_plans, incident.step
    if step is not None:
        if incident.crew_called:
            return "switching", f"waiting for a crew to {describe(step)}"
        if subject(step) in state.memory.commands:
            return "switching", f"waiting for the field to {describe(step)}"
        return "switching", execution.why_wait(state, incident, incident.steps_left) or f"about to {describe(step)}"
    if plans is None or not plans.final:
        return "planning", "planning"
    waiting: Phase = "returning" if incident.returning else "waiting"
    if not plans.plans:
        return waiting, plans.notes[-1]
    best = plans.plans[0]
    if not best.steps and not incident.returning:
        doubt = safety.location_is_certain(incident)
        return ("waiting", doubt) if doubt else ("restored", _what_stays_dark(best))
    if not best.steps and not safety.crews_are_clear(state, incident, best, approved=True):
        return waiting, "what is left to put back is in use by another incident"
    return waiting, _why_not_running(state, incident, best)


def _why_not_running(state: State, incident: IncidentRecord, best: Plan) -> str:
    if state.mode == "advisory":
        return "the mode is advisory: the plans are for an operator to carry out"
    if reason := safety.may_command(state) or safety.crews_are_clear(state, incident, best, approved=True):
        return reason
    if state.mode == "confirm" or incident.returning:
        return "waiting for an approval"
    remote = execution.best_remote_plan(incident)
    if reason := execution.why_not_by_itself(state, incident, remote or best):
        return f"waiting for an approval: {reason}"
    if remote is None or not remote.steps:
        return "nothing more can be done by remote control; a plan with manual steps needs an approval"
    return execution.why_wait(state, incident, remote.steps) or "about to start"


def _what_stays_dark(plan: Plan) -> str:
    if plan.unserved_kw <= 0:
        return "all load outside the faulted zone has supply; waiting for the repair"
    why = "; ".join(dict.fromkeys(str(area.limit or area.cause) for area in plan.dark))
    return f"{plan.unserved_kw:.0f} kW stays dark until the repair" + (f": {why}" if why else "")
