"""A drill's score, beside that of the same faults with no restoration, and with the best plans."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from restorer.arrays import Floats
from restorer.network.clock import HOUR_S
from restorer.network.model import Frozen
from simulator.baselines import Adviser, with_best_plans, without_restoration
from simulator.delays import Delay, delays
from simulator.field import Field
from simulator.history import Outage
from simulator.scenario import Event, Expectations

SUSTAINED_S = 300.0  # shorter interruptions count toward neither SAIDI nor SAIFI


class Losses(Frozen):
    customer_minutes: float
    energy_not_supplied_kwh: float
    priority_not_supplied_kwh: float
    saidi_minutes: float
    saifi: float
    unserved_kw: float  # at the end, outside the faulted sections


class FaultTimes(Frozen):
    id: str
    location: str
    at_s: float
    isolated_after_s: float | None
    restored_after_s: float | None  # until the last return of load that it had cut off; 0 if it cut off none


class Score(Frozen):
    name: str
    passed: bool
    share_of_best: float | None  # of the customer-minutes that the best plans save
    failures: tuple[str, ...]
    network: str
    duration_s: float
    operations: int
    violations: tuple[str, ...]
    unforeseeable: tuple[str, ...]  # harm that no scan could have shown
    excused: dict[str, int]  # how many of those there are of each kind
    lapses: tuple[str, ...]  # limits that the network, as it was switched, broke for long
    faults: tuple[FaultTimes, ...]
    losses: Losses
    without_restoration: Losses
    with_best_plans: Losses | None
    delays: tuple[Delay, ...]


@dataclass(frozen=True)
class Outcome:
    score: Score
    field: Field
    unaided: Field
    best: Field | None


def assess(field: Field, adviser: Adviser | None = None) -> Outcome:
    """Score a field whose scenario has run. With no adviser, nothing is said of the best plans."""
    unaided, losses = without_restoration(field), _losses(field)
    best = with_best_plans(field, adviser) if adviser else None
    share = _share_of_best(losses, _losses(unaided), _losses(best)) if best else None
    violations = tuple(harm.text for harm in field.judge.violations)
    faults = tuple(_times(outage) for outage in field.history.outages if not outage.transient)
    expect = field.scenario.expect
    failures = (
        *(f"unsafe: {text}" for text in violations),
        *(f"did not hold: {text}" for text in field.overloads.lapses),
        *_late(expect, faults),
        *_unmet(expect, losses, share, field),
    )
    score = Score(
        name=field.scenario.name,
        passed=not failures,
        share_of_best=share,
        failures=failures,
        network=field.sections.network.name,
        duration_s=field.clock.now_s,
        operations=len(field.history.operated),
        violations=violations,
        unforeseeable=tuple(f"{harm.text}: {excuse}" for excuse, harm in field.judge.excused),
        excused=field.judge.excuses,
        lapses=tuple(field.overloads.lapses),
        faults=faults,
        losses=losses,
        without_restoration=_losses(unaided),
        with_best_plans=_losses(best) if best else None,
        delays=delays(field, best) if best else (),
    )
    return Outcome(score, field, unaided, best)


def unplayed(field: Field) -> Iterator[int]:
    """The events, counted from 1, that still waited for commands or for their time when the drill ended."""

    def untimed(event: Event) -> str:
        return event.model_dump_json(exclude={"at_s", "after_commands"})

    played = Counter(map(untimed, field.played))
    # Of events that are alike, those that wait for the least are the ones that happened.
    for number, event in sorted(enumerate(field.scenario.events, 1), key=lambda e: (e[1].after_commands, e[1].at_s)):
        played[untimed(event)] -= 1
        if played[untimed(event)] < 0:
            yield number


def _share_of_best(own: Losses, unaided: Losses, best: Losses) -> float:
    """With nothing to save, losing no more than the best plans is all that can be done."""
    saved, could_save = (unaided.customer_minutes - each.customer_minutes for each in (own, best))
    if could_save <= 0:
        return float(saved >= could_save)
    return round(min(max(saved / could_save, 0.0), 1.0), 3)


def _losses(field: Field) -> Losses:
    sections, energy_kwh = field.sections, _energy_kwh(field)
    priority = [load.priority for load in sections.network.loads]
    dark_s, sustained_s, sustained = np.zeros((3, len(sections)))
    for section, start_s, end_s in field.history.interruptions():
        dark_s[section] += end_s - start_s
        if end_s - start_s > SUSTAINED_S:
            sustained_s[section] += end_s - start_s
            sustained[section] += 1
    unserved = ~field.plant.live & (sections.supply(sections.closed_now) >= 0)
    unserved[[*(damage.outage.section for damage in field.equipment.damage), *field.works.sections]] = False
    customers = max(sections.customers.sum(), 1)
    return Losses(
        customer_minutes=round(float(dark_s @ sections.customers) / 60, 1),
        energy_not_supplied_kwh=round(float(energy_kwh.sum()), 1),
        priority_not_supplied_kwh=round(float(energy_kwh[np.flatnonzero(priority)].sum()), 1),
        saidi_minutes=round(float(sustained_s @ sections.customers) / 60 / customers, 4),
        saifi=round(float(sustained @ sections.customers) / customers, 4),
        unserved_kw=round(sections.load_kw[unserved].sum(), 1),
    )


def _energy_kwh(field: Field) -> Floats:
    """By load: what it would have drawn while it was dark, by its profile and with no cold load."""
    sections, profiles = field.sections, field.sections.profiles
    hours = np.zeros(len(sections.of_load))  # at its written power
    for section, start_s, end_s in field.history.interruptions():
        instants, factors = profiles.curves.table(field.start_s + start_s, field.start_s + end_s)
        loads = sections.of_load == section
        by_column = np.diff(instants, append=field.start_s + end_s) @ factors / HOUR_S
        hours[loads] += by_column[profiles.load_columns[0, loads]]
    energy_kwh: Floats = hours * [max(load.p_kw, 0.0) for load in sections.network.loads]
    return energy_kwh


def _times(outage: Outage) -> FaultTimes:
    def since_start(at_s: float | None) -> float | None:
        return None if at_s is None else round(at_s - outage.start_s, 1)

    needless = outage.restored_s is None and not outage.darkened
    return FaultTimes(
        id=outage.id,
        location=outage.location,
        at_s=round(outage.start_s, 1),
        isolated_after_s=since_start(outage.isolated_s),
        restored_after_s=0.0 if needless else since_start(outage.restored_s),
    )


def _late(expect: Expectations, faults: tuple[FaultTimes, ...]) -> Iterator[str]:
    for fault in faults:
        times = {
            "isolated": (fault.isolated_after_s, expect.isolated_within_s),
            "restored": (fault.restored_after_s, expect.restored_within_s),
        }
        for what, (took_s, within_s) in times.items():
            if within_s is not None and (took_s is None or took_s > within_s):
                took = f"never {what}" if took_s is None else f"{what} after {took_s:g} s"
                yield f"{fault.id} at {fault.location}: {took}, expected within {within_s:g} s"


def _unmet(expect: Expectations, losses: Losses, share: float | None, field: Field) -> Iterator[str]:
    sections, operated = field.sections, field.history.operated
    if expect.min_share_of_best and (share or 0.0) < expect.min_share_of_best:
        yield f"a share of {share} of the best saving, expected at least {expect.min_share_of_best:g}"
    amounts = {
        "kW unserved at the end": (losses.unserved_kw, expect.max_unserved_kw),
        "customer-minutes lost": (losses.customer_minutes, expect.max_customer_minutes),
        "operations": (len(operated), expect.max_operations),
    }
    for what, (amount, most) in amounts.items():
        if most is not None and amount > most:
            yield f"{amount:,g} {what}, expected at most {most:,g}"
    yield from (f"{name} is dark at the end" for name in expect.served if not field.plant.live[sections.locate(name)])
    yield from (f"{name} was operated" for name in expect.untouched if name in operated)
    abnormal = np.flatnonzero(field.plant.closed != sections.normally_closed).tolist()
    if expect.normal_at_end and abnormal:
        yield f"not in their normal position at the end: {', '.join(sections.network.switches[i].id for i in abnormal)}"
