"""Run a plan one step at a time: check it, command it, and wait for the field to confirm it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from restorer.agent import causes, safety, silence
from restorer.agent.memory import CommandRecord, IncidentRecord, describe, subject
from restorer.agent.state import REFRESH_S, State
from restorer.plans import Plan, Position, SetPoint, Situation, Step
from restorer.wire import messages as m
from restorer.wire import topics as t

_MAX_SETBACKS = 5
_SETTING_TOLERANCE = 0.01  # of a generator's kvar; taps and steps are whole numbers


def best_remote_plan(incident: IncidentRecord) -> Plan | None:
    plans = incident.current_plans
    return next((plan for plan in plans.plans if plan.all_remote), None) if plans and plans.final else None


def why_not_by_itself(state: State, incident: IncidentRecord, plan: Plan) -> str | None:
    """Why `auto` does not start this plan without an approval."""
    return (
        safety.may_command(state)
        or incident.held
        or safety.location_is_certain(incident)
        or safety.crews_are_clear(state, incident, plan, approved=False)
    )


def why_wait(state: State, incident: IncidentRecord, steps: Sequence[Step | SetPoint]) -> str | None:
    """Why the first of the steps that are left must wait."""
    return (
        safety.is_in_charge(state)
        or safety.nothing_is_unread(state)
        or safety.field_is_heard(state)
        or safety.reports_have_settled(state, incident)
        or safety.no_command_nearby(state, incident, steps[0])
        or safety.no_plan_nearby(state, incident, steps)
    )


def start(state: State, id: str, plan: Plan, by: str | None) -> None:
    incident = state.memory.incidents[id]
    progress = m.Progress(plan=plan, revision=incident.plans.revision if incident.plans else 0, by=by)
    if not plan.steps:
        progress = progress.model_copy(update={"state": "finished"})
    # A new number makes worthless a search that is still under way.
    asked = incident.asked + bool(plan.steps)
    state.memory.incidents.change(id, progress=progress, stepped_at=state.now, asked=asked, crew_called=False)
    if by is not None and plan.steps:
        state.memory.incidents.change(id, held=None, setbacks=0)
    state.note("step", f"plan {plan.id} started: {', '.join(map(describe, plan.steps)) or 'no steps'}", id, by)
    state.changed = True


def stop(state: State, id: str, reason: str) -> None:
    """Neither a command nor a crew can be called back from here, so the switch in hand counts as unknown."""
    incident = state.memory.incidents[id]
    if incident.progress and incident.running:
        if incident.crew_called and isinstance(step := incident.step, Step):
            state.set_switch(
                step.switch, replace(state.switch(step.switch), reported="unknown", moving_until=state.now)
            )
            state.note("warning", f"call off the crew for {step.switch}, and record its position", id)
        stopped = incident.progress.model_copy(update={"state": "stopped", "reason": reason})
        state.memory.incidents.change(id, progress=stopped, basis=None)
        state.note("step", f"plan {stopped.plan.id} stopped: {reason}", id)
        state.changed = True


def proceed(state: State, id: str, situation_of: Callable[[str], Situation]) -> None:
    """Take this incident's next step, if it is due."""
    incident = state.memory.incidents[id]
    if not incident.running and state.mode == "auto":
        plan = best_remote_plan(incident)
        if (
            plan
            and plan.steps
            and not (why_not_by_itself(state, incident, plan) or why_wait(state, incident, plan.steps))
        ):
            start(state, id, plan, None)
            incident = state.memory.incidents[id]
    step, progress = incident.step, incident.progress
    if step is None or progress is None:
        return
    if reason := safety.may_command(state) or _needs_approval(state, incident, progress):
        stop(state, id, reason)
    elif _is_due(state, incident):
        remote = safety.is_remote(state, step) and not incident.crew_called
        situation = situation_of(id) if remote else state.at_next_refresh(situation_of(id))
        reason = (
            safety.is_not_locked(state, step)
            or safety.position_is_known(state, step)
            or safety.steps_are_safe(state, situation, incident.steps_left)
        )
        if reason:
            _set_back(state, incident, f"cannot {describe(step)}: {reason}")
        elif remote:
            _command(state, id, step)
        else:
            state.memory.incidents.change(id, crew_called=True, checked_at=state.now)
            if not incident.crew_called:
                state.note("step", f"waiting for a crew to {describe(step)}", id)


def recheck_due(state: State, incident: IncidentRecord) -> float | None:
    """Cold load grows while a crew is on its way."""
    growing = incident.running and incident.crew_called and state.network.cold_load
    return incident.checked_at + REFRESH_S if growing else None


def _is_due(state: State, incident: IncidentRecord) -> bool:
    if incident.crew_called:
        return (due := recheck_due(state, incident)) is not None and due <= state.now
    return not why_wait(state, incident, incident.steps_left)


def hear_position(state: State, switch: str, position: Position, at: float, *, lockout: bool) -> None:
    if position == "unknown":
        return
    done = Step(switch=switch, action="close" if position == "closed" else "open")
    command = state.memory.commands.get(switch)
    if command and command.step.action != done.action and at >= command.sent:
        # A device that stays locked out looks the same as one that closed onto a fault and tripped again.
        suspect = lockout and (not command.interrupted or command.lockout)
        state.memory.commands.change(switch, unmoved=True, lockout=suspect)
    _confirm(state, done)


def hear_setting(state: State, device: str, value: float) -> None:
    _confirm(state, SetPoint(device=device, value=value))


def hear_answer(state: State, name: str, answer: m.CommandAnswer) -> None:
    command = state.memory.commands.get(name)
    if command and command.id == answer.id and not answer.accepted:
        _fail(state, command, f"the field refused to {describe(command.step)}: {answer.reason or 'no reason given'}")


def give_up_late_commands(state: State) -> None:
    if not state.standing.connected:
        return  # the confirmation could not have reached us
    for name, command in state.memory.commands.items():
        if state.now < command.give_up_at:
            continue
        if command.interrupted and command.unmoved and not command.lockout:
            # It never arrived, and has expired. The step is checked and commanded afresh.
            del state.memory.commands[name]
            state.note("step", f"the command to {describe(command.step)} was lost on the way", command.incident)
            state.changed = True
            if not (command.incident in state.memory.incidents and state.memory.incidents[command.incident].running):
                _doubt_position(state, command)
            continue
        _fail(state, command, f"no confirmation of the command to {describe(command.step)}")
        if isinstance(command.step, Step) and not command.unmoved:
            silence.note_time_out(state, name, command)
        elif command.lockout and command.step.action == "close":
            causes.raise_trip(state, name, command.sent, lockout=True)
        _doubt_position(state, command)


def _doubt_position(state: State, command: CommandRecord) -> None:
    """Even if it has reported its old position: it may have moved after that, and the report of it been lost."""
    if isinstance(command.step, Step):
        switch, until = command.step.switch, command.sent + state.settings.command_timeout_s
        state.set_switch(switch, replace(state.switch(switch), reported="unknown", moving_until=until))
        state.resync_wanted = True
        if command.step.action == "close":
            state.memory.failed_closings[switch] = command.sent


def allow_for_interruption(state: State) -> None:
    """The link is back. Give the field time to say what became of the open commands."""
    for name in state.memory.commands:
        give_up_at = state.now + state.settings.command_timeout_s
        state.memory.commands.change(name, give_up_at=give_up_at, interrupted=True, unmoved=False)


def _needs_approval(state: State, incident: IncidentRecord, progress: m.Progress) -> str | None:
    if progress.by is None and state.mode != "auto":
        return f"the mode is {state.mode}"
    uncertain = safety.location_is_certain(incident) if progress.by is None else None
    return uncertain or safety.crews_are_clear(state, incident, progress.plan, approved=progress.by is not None)


def _set_back(state: State, incident: IncidentRecord, reason: str) -> None:
    stop(state, incident.id, reason)
    setbacks = incident.setbacks + 1
    held = f"{setbacks} plans in turn failed their check; the last: {reason}" if setbacks >= _MAX_SETBACKS else None
    state.memory.incidents.change(incident.id, setbacks=setbacks, held=held or incident.held)


def _command(state: State, incident: str, step: Step | SetPoint) -> None:
    settings, name = state.settings, subject(step)
    id, expires = f"{incident}.{state.next_number()}", m.moment(state.now + settings.command_expiry_s)
    state.memory.commands[name] = CommandRecord(id, incident, step, state.now, state.now + settings.command_timeout_s)
    if isinstance(step, Step):
        state.send(t.COMMAND, m.Command(id=id, action=step.action, expires=expires), name)
    else:
        state.send(t.DEVICE_COMMAND, m.DeviceCommand(id=id, value=step.value, expires=expires), name)
    state.note("command", describe(step), incident)


def _fail(state: State, command: CommandRecord, reason: str) -> None:
    name = subject(command.step)
    del state.memory.commands[name]
    state.memory.locks[name] = reason
    state.note("warning", f"{name} is locked: {reason}", command.incident)
    if command.incident in state.memory.incidents:
        stop(state, command.incident, reason)
    state.changed = state.resync_wanted = True


def _same(step: Step | SetPoint | None, done: Step | SetPoint) -> bool:
    if isinstance(step, SetPoint) and isinstance(done, SetPoint):
        share = _SETTING_TOLERANCE if step.device.startswith("generator:") else 0.0
        return step.device == done.device and math.isclose(step.value, done.value, rel_tol=share, abs_tol=1e-3)
    return step is not None and (subject(step), step.action) == (subject(done), done.action)


def _confirm(state: State, done: Step | SetPoint) -> None:
    command = state.memory.commands.get(subject(done))
    if command and _same(command.step, done):
        del state.memory.commands[subject(done)]
        state.memory.unanswered.pop(subject(done), None)
        state.changed = True
    for incident in state.memory.incidents.values():
        if incident.progress and incident.basis and _same(incident.step, done):
            _advance(state, incident, incident.progress, _after(state, incident.basis, done))
            state.note("step", f"confirmed: {describe(done)}", incident.id)
            if not state.memory.incidents[incident.id].running:
                state.note("step", f"plan {incident.progress.plan.id} is complete", incident.id)


def _advance(state: State, incident: IncidentRecord, progress: m.Progress, basis: Situation) -> None:
    last = progress.done + 1 == len(progress.plan.steps)
    closing = progress.plan.steps[progress.done].action == "close"
    state.memory.incidents.change(
        incident.id,
        progress=progress.model_copy(update={"done": progress.done + 1, "state": "finished" if last else "running"}),
        basis=None if last else basis,
        stepped_at=state.now,
        crew_called=False,
        quiet_until=state.now + state.settings.settle_s * closing,
    )
    state.changed = True


def _after(state: State, basis: Situation, done: Step | SetPoint) -> Situation:
    if isinstance(done, SetPoint):
        return basis
    closed = done.action == "close"
    switches = {id: position for id, position in basis.switches.items() if id != done.switch}
    if closed != state.network.switches[state.switch_number(done.switch)].closed:
        switches[done.switch] = "closed" if closed else "open"
    return basis.model_copy(update={"switches": switches})
