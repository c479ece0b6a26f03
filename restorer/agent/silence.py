"""Tell a switch that does not move from a field that cannot be reached.

One command that times out in silence may be either, so its switch is locked and the plan goes another way. After a
second, the agent waits for the field. If the silence turns out to have lasted, the link was at fault, and each such
lock is lifted when its switch reports. That happens once, so that a switch which is stuck is not tried for ever.
"""

from restorer.agent.memory import CommandRecord, Unanswered
from restorer.agent.state import State


def note_time_out(state: State, switch: str, command: CommandRecord) -> None:
    if (state.field_heard or 0.0) <= command.sent and switch not in state.memory.unanswered:
        state.memory.unanswered[switch] = Unanswered(state.now)


def is_silent(state: State) -> bool:
    return len(_silent(state)) > 1


def hear_field(state: State, switch: str | None) -> None:
    """Any report has come; `switch` is given if it is of a position."""
    state.field_heard, unanswered = state.now, state.memory.unanswered
    if silent := _silent(state):
        lasted = state.now - min(unanswered[name].at for name in silent) > state.settings.command_timeout_s
        for name in silent:
            if lasted:
                unanswered.change(name, stage="excused")
            else:
                del unanswered[name]
        state.quiet_until = state.now + state.settings.settle_s
        state.changed = True
        state.resync_wanted |= lasted
    if switch is not None and switch in unanswered and unanswered[switch].stage == "excused":
        unanswered.change(switch, stage="retried")
        state.memory.locks.pop(switch, None)
        state.note("field", f"the lock on {switch} is lifted: it was the link to the field that had failed")
        state.changed = True


def _silent(state: State) -> list[str]:
    return [name for name, each in state.memory.unanswered.rows.items() if each.stage == "silent"]
