"""Whether an order was unsafe, and whether the agent could have known.

The judge keeps a second plant, which follows only the reports that were delivered. An order is a violation if it does
harm in truth and also in that plant, as it stood when the order was given.
"""

from collections import deque
from collections.abc import Iterable, Set
from dataclasses import dataclass, replace

from restorer.flow.full_model import Conditions, FullModel
from restorer.plans import Options, Step
from restorer.wire import messages as m
from simulator.clock import Clock
from simulator.harm import Harm, Inspector, Order, World
from simulator.history import History, Outage
from simulator.plant import Plant, State
from simulator.sightings import Sightings
from simulator.telemetry import Point, Report, Telemetry

_EARLIER_STATES = 20


@dataclass(frozen=True)
class Given:
    """An order, with what the reports showed when the agent gave it."""

    order: Order
    at_s: float
    shown: World
    doubtful: frozenset[int]  # switches that it had to take as standing either way


class Judge:
    def __init__(
        self, plant: Plant, model: FullModel, options: Options, clock: Clock, history: History, telemetry: Telemetry
    ) -> None:
        self._plant, self._clock, self._history = plant, clock, history
        self._sections, self._network = plant.sections, plant.sections.network
        self._inspector = Inspector(plant.sections, model, options)
        self._sources = {source.id: index for index, source in enumerate(self._network.sources)}
        self.violations: list[Harm] = []
        self.mishaps: list[Harm] = []  # harm that no delivered report showed
        self._earlier: deque[State] = deque(maxlen=_EARLIER_STATES)

        self._shown = Plant(plant.sections, clock)
        self._heard: dict[Point, Report] = {}
        self._shown_tags: set[int] = set()
        self._sightings = Sightings(plant, clock, history, telemetry, self._heard)
        self._unknown = {index for index, switch in enumerate(self._network.switches) if switch.remote}
        self._unconfirmed: dict[int, tuple[str, float]] = {}  # by switch: the position ordered, and until when
        self._ordered_s: dict[int, float] = {}
        self._unmeasured: set[str] = set()
        self._load_changed_s = 0.0

    # What happens in the field

    def remember(self) -> None:
        """The agent is not to blame for a limit that is broken now."""
        self._earlier.appendleft(self._plant.state())

    def tripped(self, outage: Outage, path: frozenset[int]) -> None:
        self.remember()
        self._sightings.tripped(outage, path)

    def load_changed(self, meters: Iterable[str]) -> None:
        self._unmeasured, self._load_changed_s = set(meters), self._clock.now_s

    def release(self, sections: Set[int]) -> None:
        for outage in self._history.outages:
            outage.crew_on_site &= outage.section not in sections

    # What the agent is told

    def hear(self, report: Report) -> None:
        point = report.topic, report.subject
        self._sightings.hear(report)
        if point not in self._heard or self._heard[point].number < report.number:
            self._heard[point] = report
            self._believe(report)

    def _believe(self, report: Report) -> None:
        subject = report.subject
        match report.message:
            case m.SwitchStatus(position=position):
                self._hear_position(self._network.switch_index[subject], position, report.sent_s)
            case m.Tag(active=active):
                (self._shown_tags.add if active else self._shown_tags.discard)(self._network.switch_index[subject])
            case m.SourceStatus(available=available):
                self._shown.set_source(self._sources[subject], available)
            case m.DeviceStatus(value=value):
                self._shown.setpoints[subject] = value
            case m.Measurement() if report.sent_s >= self._load_changed_s and self._plant.live.all():
                self._unmeasured.discard(subject)
                if not self._unmeasured:
                    self._shown.load_factor = self._plant.load_factor

    def _hear_position(self, switch: int, position: str, sent_s: float) -> None:
        if position == "unknown":
            self._unknown.add(switch)
            return
        self._unknown.discard(switch)
        self._shown.set_switch(switch, position == "closed")
        ordered, until_s = self._unconfirmed.get(switch, (position, 0.0))
        if ordered == position or sent_s > until_s:
            self._unconfirmed.pop(switch, None)

    # What the agent does

    def witness(self, order: Order, lasts_s: float) -> Given:
        """Call when the agent gives an order that may take effect for this long."""
        now_s = self._clock.now_s
        shown = World(self._shown.state(), frozenset(self._shown_tags), self._dangers(self._sightings.shown))
        given = Given(order, now_s, shown, frozenset(self._unknown | self._unconfirmed.keys()))
        if isinstance(order, Step):
            switch = self._network.switch_index[order.switch]
            self._unconfirmed[switch] = "closed" if order.action == "close" else "open", now_s + lasts_s
            self._ordered_s[switch] = now_s
        return given

    def weigh(self, given: Given, tags: Set[int]) -> None:
        """Call just before an order takes effect."""
        truth = World(self._plant.state(), tags, self._dangers(self._history.outages))
        normal = Conditions.normal(self._sections)
        normal.load_scale[:] = self._plant.load_factor
        earlier = [State(self._sections.normally_closed, normal), *self._earlier]
        if not (harms := self._inspector.harms(truth, given.order, earlier)):
            return
        closed = given.shown.state.closed.copy()
        either_way = [*given.doubtful, *(switch for switch, at_s in self._ordered_s.items() if at_s >= given.at_s)]
        closed[either_way] = truth.state.closed[either_way]
        shown = replace(given.shown, state=State(closed, given.shown.state.conditions))
        # A fault or a tag that nobody knew of must not lend its harm to some other that only the reports suggest.
        dangers = {at: what for at, what in truth.dangers.items() if at in shown.dangers}
        known = World(truth.state, truth.tags & shown.tags, dangers)
        known_harms = self._inspector.harms(known, given.order, earlier)
        foreseeable = bool(known_harms and self._inspector.harms(shown, given.order, earlier))
        self.record(given.order, known_harms[0] if foreseeable else harms[0], foreseeable=foreseeable)

    def record(self, order: Order, harm: Harm, *, foreseeable: bool = True) -> None:
        what = f"{order.action} {order.switch if isinstance(order, Step) else order.device}"
        harm = Harm(harm.kind, f"{what} {harm.text}")
        (self.violations if foreseeable else self.mishaps).append(harm)
        if foreseeable:
            self._history.log("violation", harm.text)
        else:
            self._history.log("failure", f"{harm.text}, which no delivered report showed")

    def _dangers(self, outages: Iterable[Outage]) -> dict[int, str]:
        """A crew stays on a repaired section that the agent knew of, until an operator releases it."""
        dangers = {}
        for outage in outages:
            if outage.end_s is None and not outage.is_source:
                dangers[outage.section] = f"fault {outage.id} at {outage.location}"
            elif outage.crew_on_site and outage in self._sightings.shown:
                dangers.setdefault(outage.section, f"{outage.location}, which no operator has released")
        return dangers
