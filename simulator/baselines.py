"""What a run is scored against: its events played again with no restoration, and with the best plans."""

import contextlib
import math
from collections.abc import Mapping
from typing import Literal, Protocol

import numpy as np

from restorer.errors import RestorerError
from restorer.input_limits import MAX_SCENARIO_S
from restorer.network.clock import HOUR_S
from restorer.plans import DEFAULT_HOLD_HOURS, Options, Plan, PlanSet, Position, SetPoint, Situation, Step
from restorer.wire.messages import moment
from simulator.field import Field
from simulator.scenario import Repair

UseOfCrews = Literal["at once", "after remote switching", "never"]


class Adviser(Protocol):
    """Whoever scores a run brings the planner, which the simulator does not import."""

    def plan(self, situation: Situation, options: Options) -> PlanSet: ...
    def route(self, situation: Situation, target: Mapping[str, bool], options: Options) -> Plan: ...


def without_restoration(run: Field) -> Field:
    """Nobody switches, except to close what has tripped once it is repaired."""
    unaided = _again(run)
    equipment, plant = unaided.equipment, unaided.plant
    tripped: set[int] = set()
    while unaided.clock.next_s <= run.clock.now_s:
        unaided.skip(unaided.clock.next_s)
        tripped.update(*(damage.tripped for damage in equipment.damage))
        for switch in sorted(tripped):
            behind = [plant.island(end) for end in run.sections.switch_ends[switch].tolist() if not plant.live[end]]
            if behind and not any(damage.outage.section in part for damage in equipment.damage for part in behind):
                tripped.remove(switch)
                equipment.operate(switch, True)
    unaided.skip(run.clock.now_s)
    return unaided


def with_best_plans(run: Field, adviser: Adviser) -> Field:
    """Rank 1 counts operations, not a crew's travel. Where it needs a crew, two other ways are played as well."""
    first = _IdealOperator(_again(run), adviser, "at once")
    fields = [first.play(run.clock.now_s)]
    if first.crews_due_s and any(switch.remote for switch in run.sections.network.switches):
        others: tuple[UseOfCrews, ...] = ("after remote switching", "never")
        fields += [_IdealOperator(_again(run), adviser, crews).play(run.clock.now_s) for crews in others]
    return min(fields, key=lambda field: field.history.customer_minutes())


def _again(run: Field) -> Field:
    """The same events at the same times. An overload is the fault of the run that caused it, so none trips here."""
    behaviour = run.scenario.field.model_copy(update={"overload_s": MAX_SCENARIO_S})
    same = {"events": tuple(run.played), "field": behaviour, "start": moment(run.start_s)}
    return Field(run.sections, run.model, run.scenario.model_copy(update=same))


class _IdealOperator:
    """Knows the truth and needs no time to think, but waits for switches and crews like anyone else."""

    def __init__(self, field: Field, adviser: Adviser, crews: UseOfCrews) -> None:
        self._field, self._adviser, self._crews = field, adviser, crews
        self._sections, self._network, self._behaviour = field.sections, field.sections.network, field.scenario.field
        self._options = field.scenario.control.options
        self._steps: list[Step | SetPoint] = []
        self.crews_due_s: dict[Step | SetPoint, float] = {}  # a crew that is on its way is not sent again

    def play(self, end_s: float) -> Field:
        field, clock = self._field, self._field.clock
        known, due_s = self._facts(), math.inf
        while (next_s := min(clock.next_s, due_s)) <= end_s:
            field.skip(next_s)
            if self._facts() != known:
                recloses = self._behaviour.recloses if field.equipment.reclosing else 0
                self._steps, due_s = [], next_s + recloses * self._behaviour.reclose_s
            elif due_s <= next_s:
                if self._steps:
                    self._take(self._steps.pop(0))
                self._steps = self._steps or self._plan()
                due_s = self._done_s(self._steps[0]) if self._steps else math.inf
            known = self._facts()
        field.skip(end_s)
        return field

    def _facts(self) -> object:
        plant = self._field.plant
        return self._faults(), self._work(), self._locked(), plant.closed.tobytes(), plant.sources_on.tobytes()

    def _done_s(self, step: Step | SetPoint) -> float:
        if step.remote:
            return self._field.clock.now_s + self._behaviour.switch_s
        crew = step.model_copy(update={"purpose": None})
        if self.crews_due_s.get(crew, -math.inf) < self._field.clock.now_s:
            self.crews_due_s[crew] = self._field.clock.now_s + self._behaviour.crew_s
        return self.crews_due_s[crew]

    def _take(self, step: Step | SetPoint) -> None:
        self._field.controls.move(step, "a command" if step.remote else "a crew")

    def _plan(self) -> list[Step | SetPoint]:
        situation, sections, plant = self._situation(), self._sections, self._field.plant
        kept_dark = [sections.locate(place) for place in (*situation.faults, *situation.work, *situation.keep_dark)]
        wanted = sections.supply(sections.closed_now) >= 0
        wanted[kept_dark] = False
        if not kept_dark and plant.sources_on.all():
            normal = {switch.id: switch.closed for switch in self._network.switches if switch.id in situation.switches}
            with contextlib.suppress(RestorerError):
                back = self._adviser.route(situation, normal, self._options) if normal else None
                if back and back.all_remote:
                    return list(back.steps)
        work_is_live = any(plant.live[sections.locate(place)] for place in situation.work)
        if plant.live[wanted].all() and not work_is_live:
            return []
        tries = {"at once": [False], "after remote switching": [True, False], "never": [True]}[self._crews]
        for remote_only in tries:
            options = self._options.model_copy(update={"remote_only": remote_only or self._options.remote_only})
            with contextlib.suppress(RestorerError):
                plans = self._adviser.plan(situation, options).plans
                # Isolating a fault may let a source that it has tripped come back.
                if plans and plans[0].steps and (plans[0].restored or work_is_live or not plant.sources_on.all()):
                    return list(plans[0].steps)
        return []

    def _situation(self) -> Situation:
        field, sections, plant = self._field, self._sections, self._field.plant
        switches: dict[str, Position] = {
            self._network.switches[switch].id: "closed" if plant.closed[switch] else "open"
            for switch in np.flatnonzero(plant.closed != sections.closed_now).tolist()
        }
        shed = sorted(section for each in field.equipment.shed.values() for section in each)
        timed = {"at": moment(plant.time_s()), "hold_hours": self._hold_hours()} if self._network.profiles else {}
        return Situation(
            faults=self._faults(),
            work=self._work(),
            switches=switches,
            locked=self._locked(),
            lost_sources=frozenset(self._network.sources[i].id for i in np.flatnonzero(~plant.sources_on).tolist()),
            keep_dark=tuple(map(sections.location, shed)),
            load_scale=dict.fromkeys(sections.names, plant.load_factor) if plant.load_factor != 1 else {},
            dark_minutes=self._dark_minutes(),
            setpoints=plant.setpoints,
        ).model_copy(update=timed)

    def _faults(self) -> tuple[str, ...]:
        damaged = {damage.outage.section for damage in self._field.equipment.damage}
        return tuple(map(self._sections.location, sorted(damaged)))

    def _work(self) -> tuple[str, ...]:
        return tuple(map(self._sections.location, sorted(self._field.works.sections)))

    def _locked(self) -> frozenset[str]:
        equipment = self._field.equipment
        held = {self._network.switches[switch].id for switch in (*equipment.tags, *equipment.local, *equipment.shed)}
        return frozenset({*held, *self._field.controls.stuck, *equipment.telemetry.lost})

    def _dark_minutes(self) -> dict[str, float]:
        """Of each section that is dark, or came back too lately to have settled."""
        now_s, cold = self._field.clock.now_s, self._network.cold_load
        lately_s = 60 * cold.time_constant_min if cold else 0.0
        spells = (spell for spell in self._field.history.interruptions() if spell.end_s >= now_s - lately_s)
        return {self._sections.names[section]: (end_s - start_s) / 60 for section, start_s, end_s in spells}

    def _hold_hours(self) -> float:
        """Until the last repair, as it truly comes."""
        field, faults = self._field, {damage.outage.section for damage in self._field.equipment.damage}
        now_s, until_s = field.clock.now_s, list(field.works.sections.values())
        repairs = [(self._sections.locate(e.location), e.at_s) for e in field.scenario.events if isinstance(e, Repair)]
        unrepaired_s = max(field.scenario.end_s, now_s + DEFAULT_HOLD_HOURS * HOUR_S)
        for section in faults:
            until_s.append(min((s for place, s in repairs if place == section and s > now_s), default=unrepaired_s))
        return (max(until_s, default=unrepaired_s) - now_s) / HOUR_S
