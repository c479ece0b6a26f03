"""What is remembered of each fault indicator. That it has seen a fault stays evidence, whatever it shows later."""

from restorer.agent import causes
from restorer.agent.memory import IndicatorRecord
from restorer.agent.state import State
from restorer.agent.trips import RESET_MATTERS_FOR_S
from restorer.wire.messages import IndicatorState


def hear(state: State, switch: str, shows: IndicatorState) -> None:
    old = state.memory.indicators.get(switch)
    if old and old.state == shows:
        return
    spent = old is not None and shows != "fault" and _saw_unexplained_fault(state, switch, old)
    state.memory.indicators[switch] = IndicatorRecord(shows, state.now, spent)
    causes.add_evidence(state, switch, shows, old.state if old else None)
    state.changed = True
    if shows == "fault":  # a device is about to open, and its report may never come
        state.loads.doubt_until(state.now + state.settings.reclose_s)
    if old or shows != "clear":
        state.note("field", f"the indicator at {switch} shows {shows}")


def hear_overtaken_fault(state: State, switch: str) -> None:
    """A later report has come first. Nothing says which trip this one belongs to, so it can only widen a zone."""
    shown = state.memory.indicators.get(switch)
    if shown and shown.state != "fault":
        state.memory.indicators.change(switch, since=state.now, spent=True)
        causes.add_evidence(state, switch, "failed", None)
        state.changed = True
        state.note("field", f"the indicator at {switch} had shown a fault before its last report")


def _saw_unexplained_fault(state: State, switch: str, indicator: IndicatorRecord) -> bool:
    """No lasting trip is known since. The report of one may be yet to come."""
    if indicator.state != "fault":
        return indicator.spent and state.now < indicator.since + RESET_MATTERS_FOR_S
    known = state.memory.causes.rows.values()
    reclosing = any(into == switch for cause in known if cause.state == "pending" for _, into, _ in cause.tree)
    live = reclosing or all(state.supply[end] >= 0 for end in state.ends(switch))
    heard_s = (cause.seen - indicator.since for cause in known if cause.state != "pending")
    answered = any(0 <= after_s <= 2 * state.settings.reclose_s for after_s in heard_s)
    return not indicator.spent and live and not answered
