"""Harm is judged on the truth. It is a violation unless it rests on something that no scan could have shown."""

from collections import Counter
from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass, replace
from typing import NamedTuple

from restorer.plans import Options, Step
from restorer.wire import messages as m
from restorer.wire import topics as t
from simulator.equipment import Equipment
from simulator.history import Outage, Surprise
from simulator.judge.harm import Harm, Inspector, Order, World
from simulator.judge.instructions import Instructions
from simulator.judge.sightings import Excuse, Sightings
from simulator.plant import PlantState
from simulator.telemetry import Point, Report

FRESH_S = 10.0  # a command may rest on readings of this age


class Excused(NamedTuple):
    excuse: Excuse
    harm: Harm


@dataclass(frozen=True)
class Given:
    """An order, with what the agent had been told when it gave it."""

    order: Order
    at_s: float
    unheard: Mapping[Surprise, Excuse]
    just_before: Set[Surprise]  # of the same instant
    hidden: Mapping[Outage, Excuse | None]  # every fault of that time, with None for those that a scan could show
    new_trips: Set[Outage]  # faults that only an unheard trip showed
    load_factor: float
    tags: frozenset[int]  # the operators'
    work_sites: frozenset[int]


class Judge:
    def __init__(self, equipment: Equipment, options: Options, fresh_s: float = FRESH_S) -> None:
        self._equipment, self._fresh_s = equipment, fresh_s
        self._plant, self._clock, self._history = equipment.plant, equipment.clock, equipment.history
        self._sections, self._network = self._plant.sections, self._plant.sections.network
        self._inspector = Inspector(self._sections, equipment.model, options)
        self._sightings = Sightings(equipment)
        self.instructions = Instructions(self._plant)
        self.violations: list[Harm] = []
        self.excused: list[Excused] = []
        self._heard: dict[Point, object] = {}  # what the last delivered report said
        self._measured_load_factor = 1.0
        self._unmeasured: set[str] = set()
        self._load_changed = 0  # the number of the first report since

    @property
    def excuses(self) -> Counter[str]:
        return Counter(str(each.excuse) for each in self.excused)

    # What happens in the field

    def load_changed(self) -> None:
        self._unmeasured, self._load_changed = set(self._equipment.meters), self._equipment.telemetry.next_number()

    def release(self, sections: Set[int]) -> None:
        for outage in self._history.outages:
            outage.crew_on_site &= outage.section not in sections

    # What the agent is told

    def hear(self, report: Report) -> None:
        self._sightings.hear(report)
        if report.topic is t.MEASUREMENT and report.number >= self._load_changed and self._plant.live.all():
            self._unmeasured.discard(report.subject)
            if not self._unmeasured:
                self._measured_load_factor = self._plant.load_factor
        point, says = (report.topic, report.subject), _content(report.message)
        if says is not None and self._heard.get(point) != says:
            self._heard[point] = says
            for surprise in self._history.surprises:
                surprise.heard |= surprise.at_s <= report.sent_s and surprise.shown_by.get(point) == says

    # What the agent does

    def witness(self, order: Order, crew_called_s: float | None = None) -> Given:
        """Call when the agent sends a command, or when a crew is about to carry out its step."""
        now_s, unheard = self._clock.now_s, {}
        for surprise in self._history.surprises:
            if surprise.heard:
                continue
            if surprise.at_s > now_s - self._fresh_s:
                unheard[surprise] = Excuse.FRESH
            elif not surprise.remote:
                unheard[surprise] = Excuse.MANUAL
            elif crew_called_s is not None and surprise.at_s > crew_called_s - self._fresh_s:
                unheard[surprise] = Excuse.CREW
        since_s = (now_s if crew_called_s is None else crew_called_s) - self._fresh_s
        hidden = {outage: self._sightings.why_hidden(outage, since_s) for outage in self._dangerous()}
        unheard_s = {surprise.at_s for surprise in unheard}
        new_trips = {outage for outage in hidden if self._sightings.why_hidden(outage, since_s, unheard_s)}
        told, just_before = self.instructions, {each for each in self._history.surprises if each.at_s == now_s}
        if crew_called_s is None:
            for harm in told.broken_by(order):
                self.record(order, harm)
        return Given(
            order, now_s, unheard, just_before, hidden, new_trips, self._measured_load_factor, frozenset(told.tags),
            frozenset(told.work_sites),
        )  # fmt: skip

    def weigh(self, given: Given) -> None:
        """Call just before an order takes effect."""
        earlier = [self._plant.normal_state(), *self._history.earlier]
        truth, real_harms = self._plant.state(), list[Harm]()
        for excuse, world in self._views(given, truth):
            harms = self._inspector.harms(world, given.order, earlier)
            if not harms:
                if excuse:
                    self.record(given.order, real_harms[0], excuse)
                return
            if world.state is truth:
                real_harms.append(harms[0])
        self.record(given.order, real_harms[-1])

    def record(self, order: Order, harm: Harm, excuse: Excuse | None = None) -> None:
        what = f"{order.action} {order.switch if isinstance(order, Step) else order.device}"
        harm = Harm(harm.kind, f"{what} {harm.text}")
        if excuse:
            self.excused.append(Excused(excuse, harm))
            self._history.log("failure", f"{harm.text}; excused, as {excuse}")
        else:
            self.violations.append(harm)
            self._history.log("violation", harm.text)

    def _views(self, given: Given, truth: PlantState) -> Iterator[tuple[Excuse | None, World]]:
        """The truth, then less and less of it, down to what scans could have shown. Each with what it lacks."""
        for excuse, world in self._views_of_events(given, truth):
            yield excuse, world
            if given.load_factor != self._plant.load_factor:
                load_scale = self._plant.load_scale(given.load_factor)
                state = PlantState(world.state.closed, replace(world.state.conditions, load_scale=load_scale))
                yield excuse or Excuse.LOAD, replace(world, state=state)

    def _views_of_events(self, given: Given, state: PlantState) -> Iterator[tuple[Excuse | None, World]]:
        faults = self._dangerous()
        tags, shed = set(self._equipment.tags), dict(self._equipment.shed)

        def world() -> World:
            dangers = {section: "load that was shed" for sections in shed.values() for section in sections}
            dangers |= {section: f"the work site {self._sections.names[section]}" for section in given.work_sites}
            dangers |= {outage.section: _danger(outage) for outage in faults}
            return World(state, tags | given.tags, dangers)

        yield None, world()
        for outage in list(faults):
            if excuse := given.hidden.get(outage, Excuse.FRESH if outage.trips else Excuse.NO_CURRENT):
                faults.remove(outage)
                yield excuse, world()
        since = (surprise for surprise in self._history.surprises if surprise.at_s >= given.at_s)
        later = {surprise: Excuse.FRESH for surprise in since if surprise not in given.just_before}
        for surprise, excuse in reversed([*given.unheard.items(), *later.items()]):
            closed, sources_on = state.closed.copy(), state.conditions.sources_on.copy()
            for switch, was_closed in surprise.was_closed.items():
                closed[switch] = was_closed
                shed.pop(switch, None)
            for source, was_on in surprise.was_on.items():
                sources_on[source] = was_on
            state = PlantState(closed, replace(state.conditions, sources_on=sources_on))
            tags -= surprise.tagged
            tripped_then = {outage for outage in given.new_trips if any(surprise.at_s == x.at_s for x in outage.trips)}
            faults = [outage for outage in faults if outage not in tripped_then]
            yield excuse, world()

    def _dangerous(self) -> list[Outage]:
        """A crew stays on a repaired section until an operator releases it."""
        return [
            each for each in self._history.outages if not each.is_source and (each.end_s is None or each.crew_on_site)
        ]


def _danger(outage: Outage) -> str:
    if outage.end_s is None:
        return f"fault {outage.id} at {outage.location}"
    return f"{outage.location}, which no operator has released"


def _content(message: m.Payload) -> object:
    match message:
        case m.SwitchStatus(position=says) | m.Indicator(state=says):
            return says
        case m.Tag(active=flag) | m.SourceStatus(available=flag):
            return flag
    return None
