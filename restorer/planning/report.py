"""What a plan says of itself: what it restores, what stays dark, and its tightest limit."""

import hashlib
import operator
from collections.abc import Iterable, Iterator
from functools import lru_cache, partial

import numpy as np

from restorer.planning.dark_areas import dark_areas
from restorer.planning.search.probe import Probe
from restorer.planning.sequence import StepSequence
from restorer.plans import Options, Plan, Reading, SetPoint, Step

_step = lru_cache(4096)(Step)  # the plans of a set have most of their steps in common


def describe(sequence: StepSequence, options: Options, probe: Probe | None = None) -> Plan:
    """Unranked. With no probe to ask, it gives no margin."""
    outage, sections = sequence.outage, sequence.outage.sections
    steps = tuple(_steps(sequence))
    restored = (sequence.live & ~outage.live).nonzero()[0]
    losses_kw, v_min_pu, tightest = _electrical(sequence)
    minutes = [options.remote_minutes if step.remote else options.manual_minutes for step in steps]
    # Only the sections that are dark at some step matter from here on.
    states = [live for _, live in sequence.taken] + [sequence.live]
    ever_dark = (~np.logical_and.reduce(states) & outage.counted).nonzero()[0]
    dark_by_step = ~np.array([live[ever_dark] for live in states])
    customers = (dark_by_step @ sections.customers[ever_dark]).tolist()
    dark = ever_dark[dark_by_step[-1]]
    if probe:
        probe.stand_at(sequence.closed)
    return Plan(
        id=plan_id(steps),
        rank=1,
        operations=len(steps),
        unserved_kw=round(float(outage.load_kw[dark].sum()), 3),
        weighted_unserved_kw=round(float(outage.weighted_kw[dark].sum()), 3),
        losses_kw=round(losses_kw, 4),
        v_min_pu=round(v_min_pu, 6),
        steps=steps,
        restored_kw=round(float(outage.load_kw[restored].sum()), 3),
        restored=tuple(sections.names[section] for section in restored.tolist()),
        dark=tuple(dark_areas(sequence, dark)),
        interrupted=tuple(sections.names[s] for s in ever_dark[outage.live[ever_dark]].tolist()),
        unserved_customers=int(customers[-1]),
        tightest=tightest,
        uses_allowance=sequence.gate.allowed.reading(sequence.worsening) if sequence.worsening else None,
        loading_margin=probe.loading_margin() if probe else None,
        imbalance_mva2=probe.imbalance_mva2() if probe and options.objectives == "balance" else None,
        all_remote=all(step.remote for step in steps),
        minutes=sum(minutes),
        customer_minutes=round(sum(map(operator.mul, minutes, customers)), 1),
    )


def plan_id(steps: Iterable[Step | SetPoint], units: Iterable[str] = ()) -> str:
    return hashlib.sha256(repr([*map(_wording, steps), *units]).encode()).hexdigest()[:10]


def _wording(step: Step | SetPoint) -> tuple[str, str | float]:
    return (step.switch, step.action) if isinstance(step, Step) else (step.device, step.value)


def _steps(sequence: StepSequence) -> Iterator[Step | SetPoint]:
    outage, devices = sequence.outage, sequence.devices
    closed = outage.closed.copy()
    for switch, live in sequence.taken:
        if isinstance(switch, SetPoint):
            yield switch
            continue
        a, b = devices.ends[switch]
        own = outage.sections.network.switches[switch]
        step = partial(_step, switch=own.id, remote=bool(devices.remote[switch]), mrid=own.mrid)
        closed[switch] = not closed[switch]
        if closed[switch]:
            moves = outage.live[a] and outage.live[b]
            yield step(action="close", purpose="transfer" if moves else "restore")
        elif switch in outage.isolation:
            yield step(action="open", purpose="isolate")
        elif not (live[a] or (outage.live[a] and outage.live[b])):
            yield step(action="open", purpose="sectionalise")
        else:
            moves = sequence.live[a] and sequence.live[b]
            yield step(action="open", purpose="transfer" if moves else "shed")


def _electrical(sequence: StepSequence) -> tuple[float, float, Reading | None]:
    """The whole network's losses and lowest voltage, and the tightest limit on the sources that the plan touches."""
    gate, outage = sequence.gate, sequence.outage
    losses_kw, v_min_pu, strains = gate.losses_kw.copy(), gate.v_min_pu.copy(), []
    for source in sorted(sequence.touched or gate.sources_near_the_fault()):
        island = gate.island(sequence.closed, int(outage.sections.of_source[source]))
        flow = gate.flow(sequence.closed, island, sequence.settled)
        losses_kw[source], v_min_pu[source] = flow.losses_kw, flow.v_min_pu
        strains += [gate.strain(sequence.closed, island, case) for case in sequence.cases]
    worst = max(strains, key=lambda strain: strain.excess, default=None)
    tightest = gate.allowed.reading(worst) if worst else None
    lowest = float(v_min_pu.min())
    return float(losses_kw.sum()), lowest if lowest < np.inf else 0.0, tightest
