"""What plans say of time."""

from typing import TYPE_CHECKING

from restorer.network.clock import HOUR_S
from restorer.planning.lookahead.holding import Breach
from restorer.plans import Plan

if TYPE_CHECKING:
    from restorer.planning.sequence import StepSequence


def first_breach(sequence: "StepSequence") -> Breach | None:
    """Of the state that these steps end in. It counts a limit that earlier steps of this restoration have broken."""
    if not (ahead := sequence.gate.ahead):
        return None
    state = sequence.fed(ahead, sequence.touched | ahead.switched_sources)
    held, end = ahead.timeline.held, len(ahead.timeline)
    # In the spans that the hold time was judged in, so that their flows serve again.
    spans = [(0, 1)] * ahead.has_switched + [(1, held), (held, end)]
    return next(filter(None, (ahead.first_breach(state, *span, strict=True) for span in spans)), None)


def with_holding_time(plan: Plan, sequence: "StepSequence") -> Plan:
    timeline = sequence.outage.timeline
    if not timeline or not (breach := first_breach(sequence)):
        return plan
    holding = {
        "holds_hours": round(float(timeline.after_s[breach.moment]) / HOUR_S, 6),
        "holds_until": timeline.time(breach.moment),
        "ended_by": sequence.gate.allowed.reading(breach.strain) if breach.strain else None,
    }
    return plan.model_copy(update=holding)
