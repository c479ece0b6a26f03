"""A command, from its sending until a reading shows what became of it.

The field obeys an id once. So a command that may have been lost is checked again, and sent again under the same id.
"""

import math
from dataclasses import replace

from restorer.agent.assessment.compaction import keep_sightings
from restorer.agent.evidence.records import Command, Opening, describe, subject
from restorer.agent.switching import progress
from restorer.agent.switching.state import AgentState
from restorer.plans import SetPoint, Step
from restorer.wire import messages as m
from restorer.wire import topics as t

MOST_TRIES = 6
_SETTING_TOLERANCE = 0.01  # of a generator's kvar; taps and steps are whole numbers


def send(state: AgentState, incident: str, step: Step | SetPoint) -> None:
    evidence, name, now = state.evidence, subject(step), state.now
    if old := evidence.commands.get(name):
        command = replace(old, sent=now, tries=old.tries + 1)
        or_tripped = step.action == "close" and name in state.picture.positions.lockouts
        fate = "may have been lost" + f" (or {name} has closed onto a fault and tripped again)" * or_tripped
        state.note("step", f"the command to {describe(step)} {fate}, and is sent again", incident)
        evidence.changed |= or_tripped
    else:
        live = isinstance(step, Step) and not all(map(state.is_dark, state.layout.ends[name]))
        command = Command(f"{incident}.{evidence.next_number()}", incident, step, now, now, live=live)
        state.note("command", describe(step), incident)
    evidence.commands[name] = command
    expires = m.moment(now + state.settings.command_expiry_s)
    if isinstance(step, SetPoint):
        state.send(t.DEVICE_COMMAND, m.DeviceCommand(id=command.id, value=step.value, expires=expires), name)
        return
    if step.action == "close":
        keep_sightings(evidence, state.layout, state.picture, name)
    state.send(t.COMMAND, m.Command(id=command.id, action=step.action, expires=expires), name)


def may_repeat(state: AgentState, command: Command) -> bool:
    name = subject(command.step)
    moved = isinstance(command.step, Step) and (name in state.unknown() or _has_moved(state, command.step))
    expired = state.now >= command.sent + state.settings.command_expiry_s
    return expired and command.tries < MOST_TRIES and not (moved or command.refused)


def follow(state: AgentState) -> None:
    """Confirm each step that the field shows to be done, and give up each command that it shows to have failed."""
    evidence = state.evidence
    for name, command in list(evidence.commands.rows.items()):
        step = command.step
        if isinstance(step, Step) and _has_moved(state, step):
            # An old report may look like the step, so it takes an answer to show that it is done.
            if not evidence.echoes(name) or evidence.is_read("status", name, command.first_sent):
                _done(state, command)
        elif state.standing.connected and state.now >= command.sent + state.settings.command_timeout_s:
            _give_up_if_shown(state, command)
    for incident in list(state.memory.incidents.rows.values()):
        in_hand = incident.step
        if isinstance(in_hand, Step) and in_hand.switch not in evidence.commands and _has_moved(state, in_hand):
            progress.confirm(state, incident, moved_load=True)


def hear_setting(state: AgentState, device: str, value: float) -> None:
    share = _SETTING_TOLERANCE if device.startswith("generator:") else 0.0
    command = state.evidence.commands.get(device)
    step = command.step if command else None
    if command and isinstance(step, SetPoint) and math.isclose(step.value, value, rel_tol=share, abs_tol=1e-3):
        _done(state, command)


def hear_answer(state: AgentState, name: str, answer: m.CommandAnswer) -> None:
    command = state.evidence.commands.get(name)
    if not command or command.id != answer.id or answer.accepted or answer.temporary:
        return
    if command.tries > 1:
        state.evidence.commands.change(name, refused=True)
    else:
        reason = f"the field refused to {describe(command.step)}: {answer.reason or 'no reason given'}"
        _end(state, command, reason, lock=True)


def next_due(state: AgentState) -> float:
    settings = state.settings
    waits_s = (settings.command_expiry_s, settings.command_timeout_s)
    times = (command.sent + wait_s for command in state.evidence.commands.rows.values() for wait_s in waits_s)
    return min((time for time in times if time > state.now), default=math.inf)


def _has_moved(state: AgentState, step: Step) -> bool:
    where = state.picture.positions
    reported = step.switch not in state.unknown() and step.switch not in where.inferred
    return reported and (step.switch in where.closed) == (step.action == "close")


def _done(state: AgentState, command: Command) -> None:
    del state.evidence.commands[subject(command.step)]
    state.changed = True
    incident = state.memory.incidents.get(command.incident)
    if incident and incident.step == command.step:
        progress.confirm(state, incident, moved_load=command.live)


def _give_up_if_shown(state: AgentState, command: Command) -> None:
    """While the field is silent, a switch that does not move cannot be told from a link that is down."""
    evidence, step, name = state.evidence, command.step, subject(command.step)
    incident = state.memory.incidents.get(command.incident)
    exhausted = command.refused or command.tries >= MOST_TRIES
    unknown = name in state.unknown()
    if not (exhausted or unknown) and incident and incident.step == step:
        return
    if isinstance(step, Step):
        if not (unknown or evidence.is_read("status", name, command.sent + state.settings.command_timeout_s)):
            return
        heard = any(opening.heard > command.first_sent for _, opening in evidence.openings_of(name))
        if step.action == "close" and state.layout.switches[name].protective and not heard:
            # A device that stays locked out looks the same as one that closed onto a fault and tripped again.
            opening = Opening(name, command.first_sent, state.now, command.first_sent, True, "closing")
            state.intake.openings.add(opening)
    if unknown:
        progress.leave_unconfirmed(state, command.incident, step)
    _end(state, command, f"no confirmation of the command to {describe(step)}", lock=exhausted and not unknown)


def _end(state: AgentState, command: Command, reason: str, *, lock: bool) -> None:
    name = subject(command.step)
    del state.evidence.commands[name]
    if lock:
        state.memory.locks[name] = reason
    state.note("warning", f"{name} is locked: {reason}" if lock else reason, command.incident)
    incident = state.memory.incidents.get(command.incident)
    if incident and incident.step == command.step:
        progress.stop(state, incident.id, reason)
    state.changed = state.evidence.changed = True
