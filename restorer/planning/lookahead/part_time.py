"""A plan that is fuller than rank 1, but holds for only part of the hold time."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from restorer.planning.dark_areas import explained
from restorer.planning.front import Checked, Front
from restorer.planning.gate import Gate
from restorer.planning.lookahead.follow_up import end_state, later, way_to_hold
from restorer.planning.lookahead.holding import Breach, LookAhead
from restorer.planning.lookahead.report import first_breach, with_holding_time
from restorer.planning.outage import Outage
from restorer.planning.report import describe
from restorer.planning.search.search import Search
from restorer.plans import Options, Plan

_GAIN_KW = 0.005
_TRIED = 3
_LEAST_USE_S = 600.0  # that a plan must hold for, beyond the time that its steps take


def part_time_plans(gate: Gate, ahead: LookAhead, ranked: tuple[Plan, ...], options: Options) -> tuple[Plan, ...]:
    """The one that saves most energy, if any saves more than rank 1."""
    within_reach = any(area.cause in ("limit", "more operations") for area in ranked[0].dark)
    if ahead.held == 1 or not within_reach or ahead.now_is_worst:
        return ()
    breaches = [(each, first_breach(each.sequence)) for each in _fuller_now(gate, ahead, ranked[0], options)]
    ending = [(each, breach) for each, breach in breaches if breach and 0 < breach.moment < ahead.held]
    ending.sort(key=lambda pair: _dark_kw(ahead, pair[0], pair[1], ranked[0]))
    plans = (_with_follow_up(ahead, each, breach, ranked, options) for each, breach in ending)
    return tuple(islice(filter(None, plans), 1))


def _fuller_now(gate: Gate, ahead: LookAhead, best: Plan, options: Options) -> Iterator[Checked]:
    """From the first round of a search that looks at this moment alone."""
    with ahead.only_now():
        search = Search(gate, options)
        front, outage = Front(gate, options, search.probe), gate.outage
        search.step()
        for found in search.front()[:_TRIED]:
            closed = outage.isolated.copy()
            closed[[moved for switch in found.switches for moved in outage.sections.gang(switch)]] ^= True
            dark = outage.topology.supply(closed, outage.sources_on).source < 0
            if outage.weighted_kw[dark].sum() > best.weighted_unserved_kw - _GAIN_KW:
                break
            front.check(found.switches)
        if front.refused or gate.prepared.model.slow:
            front.take_obvious_steps()
    fuller = [
        each for each in front.passed.values() if each.plan.weighted_unserved_kw < best.weighted_unserved_kw - _GAIN_KW
    ]
    return iter(sorted(fuller, key=lambda each: each.plan.weighted_unserved_kw)[:_TRIED])


def _dark_kw(ahead: LookAhead, first: Checked, breach: Breach, then: Plan) -> float:
    """Roughly: as if load were steady."""
    share = float(ahead.timeline.after_s[breach.moment]) / ahead.timeline.hold_s
    return share * first.plan.weighted_unserved_kw + (1 - share) * then.weighted_unserved_kw


def _with_follow_up(
    ahead: LookAhead, first: Checked, breach: Breach, ranked: tuple[Plan, ...], options: Options
) -> Plan | None:
    """Its figures of load count the follow-up as taken at the last instant."""
    (plan, sequence), timeline = first, ahead.timeline
    outage, prepared, ends_s = sequence.outage, sequence.gate.prepared, float(timeline.after_s[breach.moment])
    gate = Gate(
        prepared, Outage(prepared.topology, prepared.devices, later(sequence, breach.moment - 1), options), options
    )
    if not (then := way_to_hold(gate, (end_state(outage, each) for each in ranked[:_TRIED]), options)):
        return None
    follow_up = describe(then, options)
    if ends_s < 60 * (plan.minutes + follow_up.minutes) + _LEAST_USE_S:
        return None
    dark_kw = np.zeros(2)  # all load, and priority load
    for live, from_s, until_s in ((sequence.live, 0.0, ends_s), (then.live, ends_s, timeline.hold_s)):
        dark_kw += np.array(timeline.mean_kw(from_s, until_s)) @ (outage.counted & ~live) * (until_s - from_s)
    unserved_kw, priority_kw = (dark_kw / timeline.hold_s).tolist()
    weighted_kw = unserved_kw + (options.priority_weight - 1) * priority_kw
    if weighted_kw > ranked[0].weighted_unserved_kw - _GAIN_KW:
        return None
    figures = {
        "rank": 0,
        "follow_up": follow_up.steps,
        "unserved_kw": round(unserved_kw, 3),
        "weighted_unserved_kw": round(weighted_kw, 3),
        "restored_kw": round(plan.restored_kw + plan.unserved_kw - unserved_kw, 3),
    }
    return explained(with_holding_time(plan, sequence), sequence, ranked[0]).model_copy(update=figures)
