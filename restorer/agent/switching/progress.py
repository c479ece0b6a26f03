"""A plan's progress: its start, each step that the field confirms, and its end."""

from restorer.agent.evidence.records import describe, subject
from restorer.agent.switching.memory import Incident
from restorer.agent.switching.state import AgentState
from restorer.plans import Plan, SetPoint, Situation, Step
from restorer.wire import messages as m

_MAX_SETBACKS = 5


def start(state: AgentState, id: str, plan: Plan, by: str | None) -> None:
    incident = state.memory.incidents[id]
    revision = incident.plans.revision if incident.plans else 0
    progress = m.Progress(plan=plan, revision=revision, by=by, started=m.moment(state.now))
    if not plan.steps:
        progress = progress.model_copy(update={"state": "finished"})
    # A new number makes worthless a search that is still under way.
    asked = incident.asked + bool(plan.steps)
    state.memory.incidents.change(id, progress=progress, stepped_at=state.now, asked=asked, crew_called=False)
    if by is not None and plan.steps:
        state.memory.incidents.change(id, held=None, setbacks=0)
    state.note("step", f"plan {plan.id} started: {', '.join(map(describe, plan.steps)) or 'no steps'}", id, by)
    state.changed = True


def stop(state: AgentState, id: str, reason: str) -> None:
    """Neither a command nor a crew can be called back from here, so the switch in hand counts as unknown."""
    incident = state.memory.incidents[id]
    if incident.progress and incident.running:
        stopped = incident.progress.model_copy(update={"state": "stopped", "reason": reason})
        state.memory.incidents.change(id, progress=stopped, basis=None)
        if incident.crew_called and isinstance(step := incident.step, Step):
            state.intake.lose("status", step.switch, state.now)
            leave_unconfirmed(state, id, step)
            state.note("warning", f"call off the crew for {step.switch}, and record its position", id)
        state.note_order(f"plan {stopped.plan.id} stopped: {reason}", id, stopped)
        state.changed = True


def leave_unconfirmed(state: AgentState, id: str, step: Step | SetPoint) -> None:
    """If this opening turns out to be done, what it has left dark is the incident's to restore."""
    if step.action == "open" and (incident := state.memory.incidents.get(id)):
        state.memory.incidents.change(id, unconfirmed=incident.unconfirmed | {subject(step)})


def set_back(state: AgentState, incident: Incident, reason: str) -> None:
    stop(state, incident.id, reason)
    setbacks = incident.setbacks + 1
    held = f"{setbacks} plans in turn failed their check; the last: {reason}" if setbacks >= _MAX_SETBACKS else None
    state.memory.incidents.change(incident.id, setbacks=setbacks, held=held or incident.held)


def confirm(state: AgentState, incident: Incident, *, moved_load: bool) -> None:
    """The step in hand is done. If it moved load, a trip may follow it, or have hidden behind it."""
    progress, step = incident.progress, incident.step
    if progress is None or step is None or incident.basis is None:
        return
    last = progress.done + 1 == len(progress.plan.steps)
    settle_s = state.settings.settle_s * (step.action == "close")
    taken = (*progress.taken, m.StepTaken(time=m.moment(state.now), by=state.recorded_by.get(subject(step))))
    update = {"done": progress.done + 1, "state": "finished" if last else "running", "taken": taken}
    progress = progress.model_copy(update=update)
    state.memory.incidents.change(
        incident.id,
        progress=progress,
        basis=None if last else _after(state, incident.basis, step),
        stepped_at=state.now,
        crew_called=False,
        read_from=state.now + settle_s if moved_load else incident.read_from,
        setbacks=0 if last else incident.setbacks,
    )
    state.note("step", f"confirmed: {describe(step)}", incident.id)
    if last:
        state.note_order(f"plan {progress.plan.id} is complete", incident.id, progress)
    state.changed = True


def _after(state: AgentState, basis: Situation, done: Step | SetPoint) -> Situation:
    if isinstance(done, SetPoint):
        return basis
    closed = done.action == "close"
    switches = {id: position for id, position in basis.switches.items() if id != done.switch}
    if closed != (done.switch in state.layout.given_closed):
        switches[done.switch] = "closed" if closed else "open"
    return basis.model_copy(update={"switches": switches})
