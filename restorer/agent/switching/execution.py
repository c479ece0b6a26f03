"""Run each incident's plan one step at a time, as the interlock allows. This is the only way to a command."""

import math
from dataclasses import dataclass, field

from restorer.agent.assessment.indicators import Wants
from restorer.agent.evidence.records import describe, subject
from restorer.agent.switching import commands, interlock, lookahead, metering, progress, situations
from restorer.agent.switching.interlock import Proposal
from restorer.agent.switching.memory import Incident
from restorer.agent.switching.state import REFRESH_S, AgentState
from restorer.plans import Plan, SetPoint, Situation, Step


@dataclass
class Waits:
    """What the steps that are due are waiting for."""

    needs: Wants = field(default_factory=dict)
    until: float = math.inf


def propose(state: AgentState, incident: Incident, plan: Plan, *, approved: bool) -> Proposal:
    steps = incident.steps_left or plan.steps

    def situation() -> Situation:
        now = lookahead.for_plan(state, plan, situations.of_its_plans(state, incident))
        return now if _is_remote(state, incident, steps[0]) else state.at_next_refresh(now)

    return Proposal(state, incident, plan, steps, approved, situation)


def automatic_plan(state: AgentState, incident: Incident) -> Plan | None:
    """The best that needs no crew and no approval of a feeder's mode, or failing that, the best that needs no crew."""
    plans = incident.current_plans
    remote = [plan for plan in plans.plans if plan.all_remote] if plans and plans.final else []
    if not state.memory.feeder_modes:
        return remote[0] if remote else None
    allowed = (plan for plan in remote if not interlock.mode_allows(propose(state, incident, plan, approved=False)))
    return next(allowed, remote[0] if remote else None)


def proceed(state: AgentState, id: str, waits: Waits) -> None:
    """Take this incident's next step, if it is due."""
    incident = state.memory.incidents[id]
    if not incident.running and state.commanding:
        plan = automatic_plan(state, incident)
        if plan and plan.steps:
            proposal = propose(state, incident, plan, approved=False)
            if not (interlock.refusal(proposal, "permit") or _must_wait(proposal, waits)):
                progress.start(state, id, plan, None)
                incident = state.memory.incidents[id]
    step, running = incident.step, incident.progress
    if step is None or running is None:
        return
    proposal = propose(state, incident, running.plan, approved=running.by is not None)
    if refusal := interlock.refusal(proposal, "permit"):
        progress.stop(state, id, refusal.reason)
    elif not _is_due(proposal, waits):
        return
    elif refusal := interlock.refusal(proposal, "check"):
        progress.set_back(state, incident, f"cannot {describe(step)}: {refusal.reason}")
        if incident.returning:  # its load may be out of date
            metering.estimate(state, id, state.now)
    elif _is_remote(state, incident, step):
        commands.send(state, id, step)
    else:
        state.memory.incidents.change(id, crew_called=True, checked_at=state.now)
        if not incident.crew_called:
            state.note("step", f"waiting for a crew to {describe(step)}", id)


def recheck_due(state: AgentState, incident: Incident) -> float | None:
    """Load changes while a crew is on its way."""
    growing = (
        incident.running and incident.crew_called and (state.network.cold_load or lookahead.applies(state, incident))
    )
    return incident.checked_at + REFRESH_S if growing else None


def _is_due(proposal: Proposal, waits: Waits) -> bool:
    state, incident = proposal.state, proposal.incident
    if incident.crew_called:
        return (due := recheck_due(state, incident)) is not None and due <= state.now
    command = state.evidence.commands.get(subject(proposal.steps[0]))
    if command and command.step == proposal.steps[0] and not commands.may_repeat(state, command):
        return False
    return not _must_wait(proposal, waits)


def _must_wait(proposal: Proposal, waits: Waits) -> bool:
    refusal = interlock.refusal(proposal, "wait")
    if refusal is None:
        return False
    proposal.state.waiting[proposal.incident.id] = refusal.rule, refusal.reason
    if refusal.rule == "fresh":
        for point, since in proposal.lacking.items():
            waits.needs[point] = max(since, waits.needs.get(point, 0.0))
    elif refusal.rule == "settle":
        waits.until = min(waits.until, proposal.settled_at)
    return True


def _is_remote(state: AgentState, incident: Incident, step: Step | SetPoint) -> bool:
    """By the network file as it is now, which may have changed since the plan was made."""
    by_wire = step.remote and (isinstance(step, SetPoint) or step.switch in state.layout.remote)
    return by_wire and not (incident.running and incident.crew_called)
