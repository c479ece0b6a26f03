"""The best that remote switches can do on a small network, by trying every state. It uses no planner."""

import itertools
from functools import cache

import numpy as np

from restorer.errors import DivergedError
from restorer.flow.full_model import Conditions
from restorer.flow.models import solve_all


@cache
def _radial_states(sections):
    """(closed, live) for each state of the remote switches in which the live sections form trees."""
    remote = [index for index, switch in enumerate(sections.network.switches) if switch.remote]
    states = []
    for positions in itertools.product((False, True), repeat=len(remote)):
        closed = sections.normally_closed.copy()
        closed[remote] = positions
        live = sections.supply(closed) >= 0
        if (closed & live[sections.switch_ends[:, 0]]).sum() == live.sum() - len(sections.of_source):
            states.append((closed, live))
    return tuple(map(np.array, zip(*states, strict=True)))


def within_limits(sections, model, closed, load_factor=1.0):
    conditions = Conditions.normal(sections)
    conditions.load_scale[:] = load_factor
    try:
        flow = solve_all(model, sections, closed, conditions)
    except DivergedError:
        return False
    return np.all((model.gauges.low[flow.gauges] <= flow.values) & (flow.values <= model.gauges.high[flow.gauges]))


@cache
def least_weighted_unserved_kw(sections, model, location, load_factor=1.0):
    """For a fault in the normal state. What the trip leaves live stays live."""
    fault, tripped = sections.locate(location), sections.normally_closed.copy()
    weighted_kw = sections.load_kw + 19 * sections.priority_kw
    weighted_kw[fault] = 0
    above = {here: (via, up) for here, via, up in sections.walk(tripped, sections.of_source.tolist())}
    via, up = above[fault]
    while via >= 0 and not sections.network.switches[via].protective:
        via, up = above[up]
    if via < 0:
        return _with_source_lost(sections, model, fault, weighted_kw, load_factor)
    tripped[via] = False
    closed, live = _radial_states(sections)
    allowed = ~live[:, fault] & live[:, sections.supply(tripped) >= 0].all(axis=1)
    return _least(sections, model, closed[allowed], ~live[allowed] @ weighted_kw, load_factor)


def _with_source_lost(sections, model, home, weighted_kw, load_factor):
    closed, live = _radial_states(sections)
    kept = sections.supply(sections.normally_closed)
    kept = (kept >= 0) & (kept != kept[home])
    allowed = ~closed[:, [switch for switch, _ in sections.boundary[home]]].any(axis=1) & live[:, kept].all(axis=1)
    return _least(sections, model, closed[allowed], ~live[allowed] @ weighted_kw, load_factor)


def _least(sections, model, states, dark_kw, load_factor):
    return next(dark_kw[i] for i in np.argsort(dark_kw) if within_limits(sections, model, states[i], load_factor))
