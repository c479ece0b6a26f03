"""Join the meters to the picture: which sections a reading was of, how sure that is, and each incident's load."""

from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from restorer.agent.assessment import loads
from restorer.agent.assessment.positions import Positions
from restorer.agent.evidence import ordering
from restorer.agent.evidence.intake import Arrival
from restorer.agent.evidence.points import LATE_S
from restorer.agent.evidence.records import LoadSample, subject
from restorer.agent.evidence.store import asked_at
from restorer.agent.switching.state import AgentState
from restorer.arrays import Bools, Ints
from restorer.plans import Situation
from restorer.wire.messages import Measurement

_FAR_LOWER = 0.95  # of the load that was planned for


def hear(state: AgentState, switch: str, reading: Measurement, arrival: Arrival) -> None:
    meters, now = state.meters, arrival.now
    at = ordering.believed(reading.time.timestamp() if reading.time else None, now)
    feeder = meters.feeder(switch, lambda: _topology(state))
    if feeder is None or (scale := meters.scale(feeder, reading, at)) is None:
        return
    asked, earlier = asked_at(reading.scan, now), state.evidence.measured.rows.get(switch)
    taken_after = asked or min(at, now - LATE_S)
    # One that seems no newer than the last may be from a clock that was set back.
    of_unknown_age = arrival.retained or reading.history or bool(earlier and at < earlier[-1].at)
    tripping = _has_lit(state, (switch, *feeder.inside), taken_after - state.settings.reclose_s)
    sample = LoadSample(
        max(at, earlier[-1].at) if earlier else at,
        scale,
        feeder.sections,
        state.layout.switches[switch].kind == "breaker",
        # A prompt answer is as old as the positions that came with it.
        heard=asked if asked and now < asked + state.settings.settle_s else now,
        low=of_unknown_age or tripping or _may_have_moved(state, feeder.inside, taken_after),
        high=_may_have_moved(state, feeder.border, taken_after),
    )
    needed_at = sorted(each.measured_at for each in state.memory.incidents.rows.values())
    state.samples.add(switch, sample, meters.usually_fed(switch), needed_at)
    if sample.is_exact:
        state.settled[switch] = sample
        if earlier and not earlier[-1].is_exact:
            _estimate_anew(state)


def follow_movements(state: AgentState, before: Positions) -> None:
    """The picture has been drawn anew. What it now shows had happened a while before it was heard of."""
    after = state.picture.positions
    if before.closed != after.closed or before.supply != after.supply:
        state.meters.forget_topology()
        state.settled.clear()
    for switch in sorted((before.closed ^ after.closed) | (after.unknown - before.unknown)):
        doubt(state, switch, _unmoved_until(state, switch, was_closed=switch in before.closed))


def doubt(state: AgentState, switch: str, since: float) -> None:
    if state.samples.doubt(switch, state.layout.ends[switch], since):
        state.settled.clear()
        _estimate_anew(state)


def estimate(state: AgentState, id: str, time: float) -> None:
    """Plan this incident for the load at this time. A section with no sample keeps what it had."""
    incident = state.memory.incidents[id]
    scale = incident.load_scale | upper(state, time)
    near = {end for switch in incident.ground or state.layout.switches for end in state.layout.ends[switch]}
    stale = not incident.running and any(scale.get(name) != incident.load_scale.get(name) for name in near)
    state.memory.incidents.change(id, load_at=time, load_scale=scale, basis=None if stale else incident.basis)
    state.changed |= stale


def upper(state: AgentState, time: float) -> dict[str, float]:
    return loads.upper(state.evidence.measured.rows, state.meters.usually_fed, time, state.settings.measurement_age_s)


def far_lower(state: AgentState, situation: Situation) -> dict[str, float]:
    """The sections whose load may be well under what this situation gives them."""
    read = loads.lower(state.evidence.measured.rows, state.meters.usually_fed)
    return {name: each for name, each in read.items() if each < _FAR_LOWER * situation.load_scale.get(name, 0.0)}


def growth(state: AgentState, near: Collection[str], expected: Callable[[str], float]) -> dict[str, float]:
    """By section of the feeders that reach these sections: the load as measured now, over that of `expected`."""
    index, load_kw, found = state.sections.index, state.meters.powers_at(state.now)[0], []
    for sample in state.settled.values():
        if sample.at >= state.now - state.settings.measurement_age_s and any(name in near for name in sample.sections):
            kw = load_kw[[index[name] for name in sample.sections]]
            if (expected_kw := float(kw @ [expected(name) for name in sample.sections])) > 0:
                found.append(replace(sample, scale=sample.scale * float(kw.sum()) / expected_kw))
    return loads.by_section(found)


def _estimate_anew(state: AgentState) -> None:
    for id, incident in state.memory.incidents.items():
        estimate(state, id, incident.measured_at)


def _unmoved_until(state: AgentState, switch: str, *, was_closed: bool) -> float:
    """When it last surely stood as the picture had it."""
    point, now = state.evidence.point("status", switch), state.now
    held = point.held("closed") if was_closed else max(point.held("open"), point.held("lockout"))
    if planners := state.planners_of(switch, "open" if was_closed else "closed"):
        return max(held, min(state.memory.incidents[id].started for id in planners))
    remote, stamp = switch in state.layout.remote, point.stamp
    stamped = stamp is not None and (stamp.time, stamp.content) in stamp.recent
    found_later = state.evidence.unconfirmed.get(switch) or (
        point.spells and any(r.echoed for r in point.spells[-1].reads)
    )
    # A poll repeats a position with the poll's own time, so a report's time is the movement's only where none runs.
    if found_later or (remote and held > now - state.settings.measurement_age_s):
        return held
    return max(held, min(stamp.time if stamp and stamped else now, now) - LATE_S)


def _may_have_moved(state: AgentState, switches: frozenset[str], since: float) -> bool:
    where, evidence = state.picture.positions, state.evidence
    by_crews = (each.step for each in state.memory.incidents.rows.values() if each.crew_called)
    moving = (*evidence.commands.rows, *(subject(step) for step in by_crews if step))
    if not all(map(switches.isdisjoint, (where.unknown, where.inferred, moving))):
        return True
    points = ((id, evidence.status.rows.get(id)) for id in switches)
    return any(
        point.spells[-1].first > since
        and (len(point.spells) > 1 or state.is_closed(id) != state.layout.switches[id].closed)
        for id, point in points
        if point and point.spells
    )


def _has_lit(state: AgentState, switches: Collection[str], since: float) -> bool:
    """A device is about to open, and its report may never come."""
    points = filter(None, map(state.evidence.indicator.rows.get, switches))
    return any(s.value == "fault" and s.first > since for p in points if p.surprised_at > since for s in p.spells)


def _topology(state: AgentState) -> tuple[Bools, Ints]:
    closed = np.array([state.is_closed(id) for id in state.layout.switches], np.bool_)
    sources_on = np.array([id not in state.picture.positions.lost_sources for id in state.layout.home], np.bool_)
    return closed, state.sections.supply(closed, sources_on)
