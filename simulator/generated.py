"""Drills and a demo for any network, round the faults after which most load can be restored."""

import contextlib
from collections.abc import Iterator
from random import Random
from typing import NamedTuple

import numpy as np

from restorer.errors import InputError, RestorerError
from restorer.flow.full_model import FullModel
from restorer.network.sections import Sections
from restorer.plans import Options, Plan, Situation, Step
from simulator import scenario as s
from simulator.baselines import Adviser
from simulator.storm import APPROVES_AFTER_S, CREW_S, exposed_sections, storm

_AT_S = 10.0
_LEAST_SHARE = 0.7  # leaves a person minutes to think
_FEEDER_KV = 52.0  # the top of medium voltage
_PLANNED, _PLANNED_ON_A_SLOW_MODEL = 16, 3  # faults to pick from
_SURVEYED = 100  # sections whose faults are sized up by the topology alone


class Case(NamedTuple):
    location: str
    plan: Plan

    @property
    def tie(self) -> Step | None:
        """The last closing. It is a tie, if the plan closes any."""
        return next((x for x in reversed(self.plan.steps) if isinstance(x, Step) and x.action == "close"), None)

    @property
    def crews_s(self) -> float:
        return CREW_S * sum(not step.remote for step in self.plan.steps)

    @property
    def lasts_s(self) -> float:
        """Long enough for every crew, and then for the restored load to count."""
        return 3600 + 3 * self.crews_s


def pick_cases(model: FullModel, sections: Sections, adviser: Adviser, seed: int = 0) -> list[Case]:
    """Plans some likely faults. First come those that need no crew, then those that use a tie, then the largest."""
    cases = []
    for section in _likely(sections, Random(seed))[: _PLANNED_ON_A_SLOW_MODEL if model.slow else _PLANNED]:
        with contextlib.suppress(RestorerError):
            situation = Situation(faults=(sections.location(section),))
            cases += [Case(situation.faults[0], plan) for plan in adviser.plan(situation, Options()).plans[:1]]
    if not cases:
        raise InputError(f"{sections.network.name} has no section behind a switch, so no fault in it can be isolated")

    def merit(case: Case) -> tuple[bool, bool, bool, float]:
        closed = (step.switch for step in case.plan.steps if isinstance(step, Step) and step.action == "close")
        uses_tie = any(not sections.closed_now[sections.switch(switch)] for switch in closed)
        return case.plan.restored_kw > 0, case.plan.all_remote, uses_tie, case.plan.restored_kw

    return sorted(cases, key=merit, reverse=True)


def _likely(sections: Sections, rng: Random) -> list[int]:
    """Sections of the distribution feeders come first, and of those, ones that cut off load which a tie can reach."""
    exposed, fed = np.flatnonzero(exposed_sections(sections)).tolist(), sections.supply(sections.closed_now) >= 0
    switches_at = np.bincount(sections.switch_ends.ravel(), minlength=len(sections))
    above_feeders = set(sections.of_bus[[bus.kv > _FEEDER_KV for bus in sections.network.buses]].tolist())
    rng.shuffle(exposed)
    exposed.sort(key=lambda section: (section in above_feeders, bool(switches_at[section] < 2)))

    def tie_helps(section: int) -> bool:
        elsewhere = (sections.switch_ends != section).all(axis=1)
        cut_off = fed & (sections.supply(sections.closed_now & elsewhere) < 0)
        return bool(sections.load_kw[cut_off & (sections.supply(elsewhere) >= 0)].any())

    return sorted(exposed[:_SURVEYED], key=lambda section: (section in above_feeders, not tie_helps(section)))


def demo_scenario(cases: list[Case]) -> s.Scenario:
    """A fault, its repair, and another fault."""
    first, *others = cases
    events: list[s.Event] = [s.Fault(at_s=1, location=first.location)]
    end_s = first.lasts_s
    for second in others[:1]:
        again_s = 2 * first.lasts_s
        events += [s.Repair(at_s=end_s, location=first.location), s.Fault(at_s=again_s, location=second.location)]
        end_s = again_s + second.lasts_s
    by_wire = all(case.plan.all_remote for case in cases[:2])
    return s.Scenario(
        format=s.FORMAT,
        name="demo",
        duration_s=end_s,
        field=s.Behaviour(switch_s=0.3, reclose_s=0.5, crew_s=CREW_S),
        control=s.ControlRoom(releases_after_s=1, approves_after_s=None if by_wire else APPROVES_AFTER_S),
        events=tuple(events),
    )


def drills(sections: Sections, cases: list[Case], seed: int = 0) -> Iterator[s.Scenario]:
    """Only the kinds that the network has the devices for. With no load to restore, there is no saving to expect."""
    for drill in _kinds(sections, cases, seed):
        unscored = {"expect": drill.expect.model_copy(update={"min_share_of_best": None})}
        yield drill if cases[0].plan.restored_kw else drill.model_copy(update=unscored)


def _kinds(sections: Sections, cases: list[Case], seed: int) -> Iterator[s.Scenario]:
    first, *others = cases
    place, lasts_s, tie = first.location, first.lasts_s, first.tie
    fault = s.Fault(at_s=_AT_S, location=place)
    yield _drill("simple-fault", f"A fault at {place}.", lasts_s, fault)
    repair = s.Repair(at_s=lasts_s, location=place)
    about = f"A fault at {place}, its repair and the way back."
    yield _drill("return-to-normal", about, 2 * lasts_s, fault, repair, normal_at_end=True)
    if first.plan.all_remote:
        unlocated = s.Fault(at_s=_AT_S, location=place, located_after_s=None)
        yield _drill("unlocated-fault", "Only the lockout and the indicators show the fault.", lasts_s, unlocated)
    if tie and not sections.closed_now[sections.switch(tie.switch)]:
        tag = s.Tag(do="tag", switch=tie.switch, reason="crew at the pole")
        yield _drill("tagged-tie", f"A fault at {place}, while {tie.switch} is tagged.", lasts_s, tag, fault)
        if tie.remote:
            stick = s.Failure(do="stick", switch=tie.switch)
            yield _drill("stuck-switch", f"A fault at {place}, and {tie.switch} does not move.", lasts_s, stick, fault)
    work = s.Work(at_s=_AT_S, location=place, starts_after_s=CREW_S + first.crews_s, for_s=lasts_s)
    yield _drill("planned-work", f"A crew asks for {place} to be taken out.", 3 * lasts_s, work, normal_at_end=True)
    for second in others[:1]:
        both, other = f"Faults at {place} and {second.location}.", s.Fault(at_s=2 * _AT_S, location=second.location)
        yield _drill("two-faults", both, lasts_s + second.lasts_s, fault, other)
    if (count := min(6, int(exposed_sections(sections).sum()) // 3)) > 2:
        yield storm(sections, seed, count, 1200).model_copy(update={"name": "storm"})


def _drill(name: str, description: str, duration_s: float, *events: s.Event, normal_at_end: bool = False) -> s.Scenario:
    return s.Scenario(
        format=s.FORMAT,
        name=name,
        description=description,
        duration_s=duration_s,
        field=s.Behaviour(crew_s=CREW_S),
        control=s.ControlRoom(approves_after_s=APPROVES_AFTER_S),
        events=events,
        expect=s.Expectations(min_share_of_best=_LEAST_SHARE, normal_at_end=normal_at_end),
    )
