"""The steps that must follow a state that will not hold: from it to one that does."""

from collections.abc import Iterable, Iterator

import numpy as np

from restorer.arrays import Bools
from restorer.network.clock import HOUR_S
from restorer.planning.gate import Gate, Refusal
from restorer.planning.lookahead.report import first_breach
from restorer.planning.outage import Outage
from restorer.planning.sequence import StepSequence
from restorer.planning.step_order import order
from restorer.plans import Options, Plan, Position, Situation, Step


def way_to_hold(gate: Gate, targets: Iterable[Bools], options: Options) -> StepSequence | None:
    """To the first of these states that has a safe order and holds. Failing those, the least load to shed."""
    start, outage = StepSequence(gate), gate.outage
    for target in targets:
        sequence = order(start, np.flatnonzero(target != outage.closed).tolist(), options.close_before_open)
        if not isinstance(sequence, Refusal) and holds(sequence):
            return sequence
    return next(filter(holds, _sheddings(start)), None)


def holds(sequence: StepSequence) -> bool:
    ahead, breach = sequence.gate.ahead, first_breach(sequence)
    return not (ahead and breach and breach.moment < ahead.timeline.held)


def end_state(outage: Outage, plan: Plan) -> Bools:
    closed = outage.closed.copy()
    for step in plan.steps:
        if isinstance(step, Step):
            closed[outage.sections.switch(step.switch)] = step.action == "close"
    return closed


def undone(outage: Outage) -> Situation:
    """As if the fault had only been isolated, and what tripped closed again."""
    ends, free = outage.sections.switch_ends, ~outage.locked
    free &= ~np.isin(ends, [*outage.zone, *outage.kept_dark]).any(axis=1) | outage.closed
    return _standing(outage, np.where(free, outage.before, outage.closed) & (outage.isolated | ~outage.closed))


def later(sequence: StepSequence, moment: int) -> Situation:
    """The state that these steps end in, as that moment begins, for what is left of the hold time."""
    outage, timeline = sequence.outage, sequence.outage.timeline
    assert timeline is not None
    after_s = float(timeline.after_s[moment])
    update = {
        "at": timeline.time(moment),
        "hold_hours": (timeline.hold_s - after_s) / HOUR_S,
        "dark_minutes": dict(_dark_minutes(sequence, after_s / 60)),
    }
    return _standing(outage, sequence.closed).model_copy(update=update)


def _dark_minutes(sequence: StepSequence, minutes_later: float) -> Iterator[tuple[str, float]]:
    """For a section that has supply, the spell that would build as much cold load as is left."""
    sections, spells = sequence.outage.sections, sequence.outage.situation.dark_minutes
    if cold := sections.network.cold_load:
        for name, live in zip(sections.names, sequence.live.tolist(), strict=True):
            if not live:
                yield name, spells.get(name, 0.0) + minutes_later
            elif name in spells:
                yield name, cold.spell_left_min(spells[name], minutes_later)


def _standing(outage: Outage, closed: Bools) -> Situation:
    ids, situation, network = outage.devices.ids, outage.situation, outage.sections.network

    def positions(state: Bools) -> dict[str, Position]:
        differing = np.flatnonzero(state != outage.sections.closed_now).tolist()
        return {ids[switch]: "closed" if state[switch] else "open" for switch in differing}

    unknown = {name: at for name, at in situation.switches.items() if at == "unknown"}
    lost = frozenset(network.sources[source].id for source in np.flatnonzero(~outage.sources_on).tolist())
    update = {"switches": positions(closed) | unknown, "before": positions(outage.before), "lost_sources": lost}
    return situation.model_copy(update=update)


def _sheddings(start: StepSequence) -> Iterator[StepSequence]:
    """Single openings that cut off nothing but restored load, the lightest first."""
    outage, trials = start.outage, []
    apart = ~start.gate.never_live[outage.sections.switch_ends].any(axis=1)
    kept = outage.topology.supply(outage.before & apart, outage.sources_on).source >= 0
    for section in np.flatnonzero(outage.live & ~kept & outage.counted).tolist():
        trial, switch = start.fork(), int(outage.supply.via[section])
        if switch >= 0 and not trial.operate(switch) and not (kept & outage.live & ~trial.live).any():
            trials.append(trial)
    return iter(sorted(trials, key=lambda trial: float(outage.weighted_kw[~trial.live].sum())))
