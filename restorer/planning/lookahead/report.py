"""What plans say of time."""

from typing import TYPE_CHECKING

from restorer.network.clock import HOUR_S
from restorer.planning.lookahead.holding import Breach
from restorer.plans import Plan

if TYPE_CHECKING:
    from restorer.planning.replay import Replay


def first_breach(replay: "Replay") -> Breach | None:
    """Of the state that these steps end in. It counts a limit that earlier steps of this restoration have broken."""
    if not (ahead := replay.gate.ahead):
        return None
    state = replay.fed(ahead, replay.touched | ahead.switched_sources)
    held, end = ahead.timeline.held, len(ahead.timeline)
    # In the spans that the hold time was judged in, so that their flows serve again.
    spans = [(0, 1)] * ahead.has_switched + [(1, held), (held, end)]
    return next(filter(None, (ahead.first_breach(state, *span, strict=True) for span in spans)), None)


def with_holding_time(plan: Plan, replay: "Replay") -> Plan:
    timeline = replay.outage.timeline
    if not timeline or not (breach := first_breach(replay)):
        return plan
    holding = {
        "holds_hours": round(float(timeline.after_s[breach.moment]) / HOUR_S, 6),
        "holds_until": timeline.time(breach.moment),
        "ended_by": replay.gate.allowed.reading(breach.strain) if breach.strain else None,
    }
    return plan.model_copy(update=holding)
