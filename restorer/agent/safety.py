"""Every check between a plan and a command. Each gives the reason why not, or None."""

from collections.abc import Sequence

from restorer.agent import silence
from restorer.agent.memory import IncidentRecord, subject
from restorer.agent.state import State
from restorer.errors import RestorerError
from restorer.plans import Plan, SetPoint, Situation, Step
from restorer.wire.messages import Approve, Request

LONGEST_VALIDITY_S = 300.0
_CLOCK_SLACK_S = 30.0


def request_is_fresh(state: State, request: Request, retained: bool) -> str | None:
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


def approval_is_current(incident: IncidentRecord, approval: Approve) -> str | None:
    plans = incident.current_plans
    if plans is None or plans.revision != approval.revision:
        return f"revision {approval.revision} is outdated"
    return None


def may_command(state: State) -> str | None:
    if state.mode == "advisory":
        return "the mode is advisory"
    if state.standing.role == "standby":
        return "another agent is in charge"
    return state.standing.problem


def is_in_charge(state: State) -> str | None:
    if not state.standing.connected:
        return "the link to the broker is down"
    if state.standing.role != "holder":
        return "making sure that no other agent commands"
    return None


def nothing_is_unread(state: State) -> str | None:
    """A tag or a fault may be among them."""
    return "reading the reports that are waiting" if state.standing.behind else None


def field_is_heard(state: State) -> str | None:
    return "waiting to hear from the field, which has gone silent" if silence.is_silent(state) else None


def location_is_certain(incident: IncidentRecord) -> str | None:
    return f"the location is not certain: {'; '.join(incident.doubts)}" if incident.doubts else None


def crews_are_clear(state: State, incident: IncidentRecord, plan: Plan, *, approved: bool) -> str | None:
    """A repaired section gets supply only with a release and an approval, in every mode."""
    repaired = [
        cause
        for cause in state.causes_of(incident.id).values()
        if cause.state != "active" and (incident.returning or not set(cause.sections).isdisjoint(plan.restored))
    ]
    if any(cause.state != "released" for cause in repaired):
        return "a crew may still be on the line, so it needs a release"
    if (repaired or incident.returning) and not approved:
        return "a repaired section gets supply only with an approval"
    return None


def reports_have_settled(state: State, incident: IncidentRecord) -> str | None:
    """Indicators follow a trip, and a trip may follow a closing, a moment later."""
    if state.now < max(incident.quiet_until, state.quiet_until):
        return "waiting for the field's reports to settle"
    return None


def no_command_nearby(state: State, incident: IncidentRecord, step: Step | SetPoint) -> str | None:
    """A step is checked against the present state, so nothing that it depends on may be moving."""
    for name, command in state.memory.commands.items():
        if command.incident == incident.id or _joined(state, [step], [command.step], past_sources=True):
            return f"waiting for the outcome of the command to {name}"
    return None


def no_plan_nearby(state: State, incident: IncidentRecord, steps: Sequence[Step | SetPoint]) -> str | None:
    """A plan that has begun keeps its feeders until it ends. A return may lie across another incident's ground."""
    for other in state.memory.incidents.values():
        if (
            other.id == incident.id
            or not _has_begun(state, other)
            or (_has_begun(state, incident) and incident.id < other.id)
        ):
            continue
        # Merely on its ground, a step would be safe but would stop it half done. A crew is not worth waiting for.
        disturbs = not other.crew_called and any(other.covers(subject(step)) for step in steps)
        if disturbs or _joined(state, steps, other.steps_left, past_sources=False):
            return f"waiting for the plan of incident {other.id}, which is switching nearby"
    return None


def is_not_locked(state: State, step: Step | SetPoint) -> str | None:
    name = subject(step)
    if name in state.memory.tags:
        return f"{name} is tagged"
    return f"{name} is locked: {state.memory.locks[name]}" if name in state.memory.locks else None


def position_is_known(state: State, step: Step | SetPoint) -> str | None:
    if isinstance(step, Step) and state.position(step.switch) == "unknown":
        return f"the position of {step.switch} is unknown"
    return None


def is_remote(state: State, step: Step | SetPoint) -> bool:
    """By the network file as it is now, which may have changed since the plan was made."""
    return step.remote and (
        isinstance(step, SetPoint) or state.network.switches[state.switch_number(step.switch)].remote
    )


def nothing_else_changed(planned_for: Situation, now: Situation, *, crew_called: bool) -> str | None:
    """Both are as `situations.essentials` gives them; `planned_for` has followed the plan's own steps.

    A crew's step was checked with each unknown switch both ways, so it is not called off when one becomes known.
    """
    either_way = {id for id, position in planned_for.switches.items() if crew_called and position == "unknown"}
    if (now.faults, now.lost_sources) != (planned_for.faults, planned_for.lost_sources):
        return "the faults have changed"
    if locked := sorted(now.locked - planned_for.locked):
        return f"{', '.join(locked)} has been tagged or locked"
    if moved := sorted({id for id, _ in now.switches.items() ^ planned_for.switches.items()} - either_way):
        return f"the position of {', '.join(moved)} has changed"
    if not set(now.keep_dark) <= set(planned_for.keep_dark):
        return "a section nearby must now stay dark"
    return None


def steps_are_safe(state: State, situation: Situation, steps: tuple[Step | SetPoint, ...]) -> str | None:
    """The planner's own gate, on the present state: radial, within limits, and nothing faulted or kept dark live."""
    try:
        reasons = (state.planner.check(each, steps, state.settings.planning) for each in _readings(state, situation))
        return next(filter(None, reasons), None)
    except RestorerError as error:
        return str(error)


def _readings(state: State, situation: Situation) -> list[Situation]:
    """The planner may infer a trip from where an unknown switch normally stands. If the switch was last seen the
    other way, that trip may never have happened, and the load behind it is still there."""
    last_seen = {
        id: "closed" if state.switch(id).closed else "open"
        for id, position in situation.switches.items()
        if position == "unknown" and state.switch(id).closed != state.network.switches[state.switch_number(id)].closed
    }
    update = {"switches": situation.switches | last_seen, "locked": situation.locked | set(last_seen)}
    return [situation, situation.model_copy(update=update)] if last_seen else [situation]


def _has_begun(state: State, incident: IncidentRecord) -> bool:
    if incident.progress is None or incident.step is None:
        return False
    return incident.progress.done > 0 or incident.crew_called or subject(incident.step) in state.memory.commands


def _joined(
    state: State, ours: Sequence[Step | SetPoint], theirs: Sequence[Step | SetPoint], *, past_sources: bool
) -> bool:
    """Whether any way of moving these switches, or those of unknown position, could put the two in one circuit."""
    if any(isinstance(step, SetPoint) for step in (*ours, *theirs)):
        return True  # voltage reaches everywhere
    sections, closed = state.sections, state.closed.copy()
    doubtful = [id for id, record in state.memory.switches.rows.items() if record.reported == "unknown"]
    closed[[state.switch_number(name) for name in (*map(subject, (*ours, *theirs)), *doubtful)]] = True
    barred = set() if past_sources else set(sections.of_source.tolist())
    closed[[switch for section in barred for switch, _ in sections.boundary[section]]] = False
    starts, goals = ({end for step in steps for end in state.ends(subject(step))} - barred for steps in (ours, theirs))
    return any(section in goals for section, _, _ in sections.walk(closed, starts))
