"""The interlock: every rule between a plan and a command. Each gives the reason why not, or None."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

from restorer.agent.assessment.indicators import Wants
from restorer.agent.evidence.records import subject
from restorer.agent.switching import feeders, metering, readings
from restorer.agent.switching.jobs import at_load
from restorer.agent.switching.memory import Incident
from restorer.agent.switching.state import AgentState
from restorer.errors import RestorerError
from restorer.plans import Plan, SetPoint, Situation, Step

# `permit`: a plan may not start or go on. `wait`: its step is not due yet. `check`: its step is due, and unsafe.
Stage = Literal["permit", "wait", "check"]


@dataclass
class Proposal:
    """To take the first of `steps`, which are what is left of `plan`."""

    state: AgentState
    incident: Incident
    plan: Plan
    steps: Sequence[Step | SetPoint]
    approved: bool
    situation: Callable[[], Situation]

    @cached_property
    def sections(self) -> set[str]:
        return readings.sections_that_matter(self.state, self.incident, self.steps)

    @cached_property
    def lacking(self) -> Wants:
        return readings.lacking(self.state, self.incident, self.steps, self.sections)

    @cached_property
    def settled_at(self) -> float:
        return readings.last_surprise(self.state, self.sections) + self.state.settings.settle_s

    @cached_property
    def feeders(self) -> set[str]:
        return feeders.of_steps(self.state, self.steps) or feeders.of_sections(self.state, self.incident.outage)


def mode_allows(p: Proposal) -> str | None:
    mode, whose = feeders.least_mode(p.state, p.feeders)
    return whose if mode == "advisory" or (mode == "confirm" and not p.approved) else None


def not_blocked(p: Proposal) -> str | None:
    blocked = feeders.blocked(p.state)
    for feeder in sorted(p.feeders & blocked.keys(), reverse=True):
        return f"automation is blocked{f' on feeder {feeder}' * bool(feeder)} ({blocked[feeder]}) until that is lifted"
    return None


def no_other_agent(p: Proposal) -> str | None:
    return "another agent is in charge" if p.state.standing.role == "standby" else None


def journal_is_written(p: Proposal) -> str | None:
    return p.state.standing.problem


def not_held(p: Proposal) -> str | None:
    """After an abort, or too many plans that failed their check."""
    return None if p.approved else p.incident.held


def crews_are_clear(p: Proposal) -> str | None:
    """A repaired section gets supply only with a release and an approval, in every mode."""
    incident = p.incident
    repaired = [
        cause
        for cause in p.state.causes_of(incident).values()
        if cause.state in ("cleared", "released")
        and (incident.plans_return or not set(cause.sections).isdisjoint(p.plan.restored))
    ]
    if any(cause.state != "released" for cause in repaired):
        return "a crew may still be on the line, so it needs a release"
    first_time = incident.plans_return or any(not incident.taken.issuperset(cause.sections) for cause in repaired)
    return "a repaired section gets supply only with an approval" if first_time and not p.approved else None


def work_is_approved(p: Proposal) -> str | None:
    is_work = p.incident.plans is not None and p.incident.plans.work
    return "planned work starts only with an approval" if is_work and not p.approved else None


def location_is_undisputed(p: Proposal) -> str | None:
    disputed = [] if p.approved else sorted(p.state.picture.positions.disputed & p.incident.moved)
    return f"{disputed[0]} reports closed, though it would feed the fault; check the location" if disputed else None


def is_in_charge(p: Proposal) -> str | None:
    if not p.state.standing.connected:
        return "waiting for the link to the broker, which is down"
    return None if p.state.standing.role == "holder" else "making sure that no other agent commands"


def nothing_is_unread(p: Proposal) -> str | None:
    """A tag or a fault may be among them."""
    return "reading the reports that are waiting" if p.state.standing.behind else None


def nothing_may_reclose(p: Proposal) -> str | None:
    for switch in sorted(p.state.picture.reclosing):
        if not p.sections.isdisjoint(p.state.layout.ends[switch]):
            return f"waiting for {switch} to reclose or lock out"
    return None


def no_command_nearby(p: Proposal) -> str | None:
    """A step is checked against the present state, so nothing that it depends on may be moving."""
    commands = p.state.evidence.commands.rows
    own = commands.get(subject(p.steps[0]))
    if own and own.step == p.steps[0] and p.incident.running:
        return None  # a repeat of one that has passed this rule
    for name, command in commands.items():
        if command.incident == p.incident.id or _joined(p.state, p.steps[:1], [command.step], past_sources=True):
            return f"waiting for a reading of {name}, to show what became of its command"
    return None


def no_plan_nearby(p: Proposal) -> str | None:
    """A plan that has begun keeps its feeders until it ends. A return may lie across another incident's ground."""
    state, incident = p.state, p.incident
    for other in state.memory.incidents.rows.values():
        if (
            other.id == incident.id
            or not _has_begun(state, other)
            or (_has_begun(state, incident) and incident.id < other.id)
        ):
            continue
        # Merely on its ground, a step would be safe but would stop it half done. A crew is not worth waiting for.
        disturbs = not other.crew_called and any(other.covers(subject(step)) for step in p.steps)
        if disturbs or _joined(state, p.steps, other.steps_left, past_sources=False):
            return f"waiting for the plan of incident {other.id}, which is switching nearby"
    return None


def readings_are_fresh(p: Proposal) -> str | None:
    if not p.lacking:
        return None
    silent = sorted({switch for _, switch in p.lacking}) if p.state.unanswered else []
    of = f" of {', '.join(silent[:5])}{' and others' * bool(silent[5:])}; it has gone silent" if silent else ""
    return f"waiting for the field to answer a scan{of}"


def reports_have_settled(p: Proposal) -> str | None:
    """An indicator may report a moment after its device."""
    return "waiting for the field's reports to settle" if p.state.now < p.settled_at else None


def is_not_locked(p: Proposal) -> str | None:
    state, name = p.state, subject(p.steps[0])
    if name in state.evidence.tags:
        return f"{name} is tagged"
    return f"{name} is locked: {state.memory.locks[name]}" if name in state.memory.locks else None


def steps_are_safe(p: Proposal) -> str | None:
    """The planner's own gate, on the present state: radial, within limits, and nothing faulted or kept dark live."""
    state = p.state
    try:
        cases = [each for way in _either_way(state, p.situation()) for each in _either_load(p, way)]
        return next(filter(None, (state.planner.check(each, p.steps, state.settings.planning) for each in cases)), None)
    except RestorerError as error:
        return str(error)


class Rule(NamedTuple):
    stage: Stage
    holds: Callable[[Proposal], str | None]
    remedy: str  # what an operator can do while it does not hold


RULES = {
    "mode": Rule("permit", mode_allows, "carry out a plan by hand, or change the mode"),
    "block": Rule("permit", not_blocked, "lift the block, or put the switch back in remote control"),
    "standby": Rule("permit", no_other_agent, "work through the agent that is in charge"),
    "journal": Rule("permit", journal_is_written, "free the disk, or close what holds the journal"),
    "hold": Rule("permit", not_held, "approve a plan"),
    "release": Rule("permit", crews_are_clear, "release the section once its crew is clear, then approve a plan"),
    "work": Rule("permit", work_is_approved, "approve a plan, or call the work off"),
    "dispute": Rule("permit", location_is_undisputed, "correct the fault's location, or approve a plan"),
    "lease": Rule("wait", is_in_charge, "if this lasts, check the broker, and that the agent may read agent/lease"),
    "backlog": Rule("wait", nothing_is_unread, "if this lasts, find what floods the agent"),
    "reclose": Rule("wait", nothing_may_reclose, "nothing: it ends with the reclosing time"),
    "command": Rule("wait", no_command_nearby, "if this lasts, check the link to that switch"),
    "neighbour": Rule("wait", no_plan_nearby, "abort the other plan, if this one must come first"),
    "fresh": Rule("wait", readings_are_fresh, "if this lasts, check the link to the field"),
    "settle": Rule("wait", reports_have_settled, "if this lasts, find the point that keeps changing"),
    "lock": Rule("check", is_not_locked, "take off the tag or the lock"),
    "gate": Rule("check", steps_are_safe, "approve one of the new plans"),
}


class Refusal(NamedTuple):
    rule: str
    stage: Stage
    reason: str


def refusal(proposal: Proposal, *stages: Stage) -> Refusal | None:
    """The first rule of these stages that does not hold."""
    for name, (stage, holds, _) in RULES.items():
        if stage in stages and (reason := holds(proposal)):
            return Refusal(name, stage, reason)
    return None


def _either_way(state: AgentState, situation: Situation) -> list[Situation]:
    """The planner may infer a trip from where an unknown switch normally stands. If the switch was last seen the
    other way, that trip may never have happened, and the load behind it is still there."""
    last_seen = {
        id: "closed" if state.is_closed(id) else "open"
        for id, position in situation.switches.items()
        if position == "unknown" and state.is_closed(id) != (id in state.layout.given_closed)
    }
    update = {"switches": situation.switches | last_seen, "locked": situation.locked | set(last_seen)}
    return [situation, situation.model_copy(update=update)] if last_seen else [situation]


def _either_load(p: Proposal, situation: Situation) -> list[Situation]:
    """A load that is overestimated may seem to break a limit, and a plan would then inherit room that is not there."""
    lower = metering.far_lower(p.state, situation) if p.incident.plans and p.incident.plans.inherited else {}
    return [situation, at_load(situation, lower)] if lower else [situation]


def _has_begun(state: AgentState, incident: Incident) -> bool:
    if incident.progress is None or incident.step is None:
        return False
    return incident.progress.done > 0 or incident.crew_called or subject(incident.step) in state.evidence.commands


def _joined(
    state: AgentState, ours: Sequence[Step | SetPoint], theirs: Sequence[Step | SetPoint], *, past_sources: bool
) -> bool:
    """Whether any way of moving these switches, or those of unknown position, could put the two in one circuit."""
    if any(isinstance(step, SetPoint) for step in (*ours, *theirs)):
        return True  # voltage reaches everywhere
    layout, where = state.layout, state.picture.positions
    closed = where.closed | where.unknown | set(map(subject, (*ours, *theirs)))
    barred = set() if past_sources else set(layout.home.values())
    starts, goals = ({end for step in steps for end in layout.ends[subject(step)]} - barred for steps in (ours, theirs))
    return not goals.isdisjoint(layout.reach(starts, lambda switch, beyond: switch in closed and beyond not in barred))
