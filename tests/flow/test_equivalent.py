"""The equivalent against the full model, which other tests hold to pandapower."""

import random

import numpy as np
import pytest

from restorer.cli.common import open_network
from restorer.errors import DivergedError
from restorer.flow.models import solve_all
from restorer.planning.planner import Planner
from restorer.planning.search.probe import Probe
from restorer.plans import Options, Situation


def errors(planner, closed):
    """(share of the losses, pu at the worst kept bus)."""
    positions = {s.id: "closed" if at else "open" for s, at in zip(planner.network.switches, closed, strict=True)}
    probe = Probe(planner.gate(Situation(switches=positions)), Options(objectives="losses"))
    losses_kw, v_by_bus = probe.solve()
    flow = solve_all(planner.model, planner.sections, closed)
    full = dict(zip(flow.gauges.tolist(), flow.values.tolist(), strict=True))
    return abs(losses_kw / flow.losses_kw - 1), max(abs(v - full[bus]) for bus, v in v_by_bus.items())


def is_tenable(planner, closed):
    """Some transfers collapse the voltage. Those down to 0.8 pu are kept, far beyond any that a plan could hold."""
    try:
        return solve_all(planner.model, planner.sections, closed).v_min_pu > 0.8
    except DivergedError:
        return False


def transfers(planner, rng):
    """Each tie in turn takes over a run of sections, which are then fed from their far end."""
    sections = planner.sections
    tree = {
        section: (via, above) for section, via, above in sections.walk(sections.normally_closed, sections.of_source)
    }
    for tie in np.flatnonzero(~sections.normally_closed):
        section, other = rng.sample(sections.switch_ends[tie].tolist(), 2)
        feeding_other = set()
        while other >= 0:
            feeding_other.add(other)
            other = tree[other][1]
        for _ in range(3):
            if section in feeding_other or tree[section][0] < 0:
                break
            closed = sections.normally_closed.copy()
            closed[[tie, tree[section][0]]] = True, False
            yield closed
            section = tree[section][1]


@pytest.mark.parametrize("name", ["town", "county"])
def test_the_equivalent_is_true_in_both_directions_of_flow(name):
    planner = Planner(open_network(name))
    loss_error, v_error = errors(planner, planner.sections.normally_closed)
    assert loss_error <= 0.0009
    assert v_error <= 1e-4
    states = [closed for closed in transfers(planner, random.Random(1)) if is_tenable(planner, closed)]
    after = np.array([errors(planner, closed) for closed in states])
    assert len(after) > 20
    assert after[:, 0].max() <= 0.01
    assert after[:, 1].max() <= 0.002
