"""The field as one machine with no I/O: messages and time go in, reports come out."""

import itertools
from collections.abc import Callable, Collection
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from restorer.errors import InputError
from restorer.flow.full_model import FullModel
from restorer.network.sections import Sections
from restorer.plans import Step
from restorer.wire import messages as m
from restorer.wire import topics as t
from simulator import scenario as s
from simulator.clock import Clock
from simulator.controls import Controls
from simulator.equipment import Equipment
from simulator.history import History
from simulator.judge.verdicts import FRESH_S, Judge
from simulator.overloads import Overloads
from simulator.people import Crews, Operator, Watch
from simulator.plant import Plant
from simulator.telemetry import Link, Report, Telemetry
from simulator.works import Works

EPOCH_S = 1_767_225_600.0  # where a virtual clock starts: 2026-01-01, in seconds since 1970
_FAILURES = {
    "stick": "sticks",
    "lose_device": "cannot be reached",
    "local_control": "is in local control",
    "fail_indicator": "has a failed indicator",
}


class Field:
    """Call `advance` to each `next_s` and `receive` for each message, and empty `reports` and `requests` after each.

    `real` switches are left to real devices: the field follows their status and says nothing for them. `time` stamps
    the messages, by default from the virtual clock. `lag_s` is how long a report may take to reach the agent;
    with None, the caller tells the judge of each as it hands it over. `speed` is the scenario's seconds for each of
    the agent's.
    """

    def __init__(
        self,
        sections: Sections,
        model: FullModel,
        scenario: s.Scenario,
        *,
        real: frozenset[str] = frozenset(),
        plays_operator: bool = False,
        time: Callable[[], datetime] | None = None,
        lag_s: float | None = 0.0,
        speed: float = 1.0,
    ) -> None:
        s.check_names(scenario, sections)
        self.sections, self.model, self.scenario, self.real = sections, model, scenario, real
        self._network, self._lag_s = sections.network, lag_s
        if unknown := sorted(real - self._network.switch_index.keys()):
            raise InputError(f"{self._network.name} has no switch {unknown[0]!r} to leave to a real device")
        self.topics = t.Topics(self._network.name)
        self.clock = clock = Clock()
        start_s = sections.profiles.instant(scenario.start) if scenario.start else None
        self.start_s = start_s if start_s is not None else time().timestamp() if time else EPOCH_S

        def own_time() -> datetime:
            return m.moment(self.start_s + clock.now_s)

        self._time = time = time or own_time
        self._speed = speed
        profiles_time = own_time if scenario.start else time
        self.reports: list[Report] = []
        self.requests: list[t.Message] = []  # from the operator
        self.played: list[s.Event] = []  # each with the time at which it happened

        self.plant = plant = Plant(sections, clock, lambda: profiles_time().timestamp())
        self.history = history = History(plant, clock)
        self._link = Link(scenario.field, clock)
        self._telemetry = telemetry = Telemetry(self._link, clock, time, self._deliver)
        self.equipment = Equipment(plant, model, scenario.field, clock, telemetry, history, real)
        self.judge = judge = Judge(self.equipment, scenario.control.options, FRESH_S * max(speed, 1))
        self.controls = Controls(self.equipment, judge, self._link, time, self._count_command)
        self.watch = Watch(sections, clock)
        self.crews = Crews(self.watch, scenario.field, clock, history, self._by_hand, self._report_by_hand)
        self.operator = Operator(self.watch, scenario.control, clock, history, time, self._request)
        self.plays_operator = plays_operator
        self.works = Works(self.equipment, judge.instructions, self.operator)
        self.overloads = Overloads(self.equipment, scenario.control.options)

        self._next_scan_s = 0.0
        self._commands = 0
        self._real_reports = itertools.count()
        self._until_s: dict[tuple[str, str], float] = {}  # by failure and switch
        self._schedule_events()

    @property
    def next_s(self) -> float:
        return min(self.clock.next_s, self._next_scan_s, self.overloads.next_look_s)

    @property
    def subscriptions(self) -> list[str]:
        from_agent = self.topics.filters(
            t.COMMAND, t.DEVICE_COMMAND, t.RESYNC, t.STATE, t.PLANS, t.AGENT_STATUS, t.ANSWER
        )
        from_operator = self.topics.filters(t.RELEASE, t.SET_TAG, t.SET_WORK_SITE, t.SET_BLOCK, t.INJECT_FAULT)
        return from_agent + from_operator + [self.topics.name(t.STATUS, name) for name in sorted(self.real)]

    def advance(self, to_s: float) -> None:
        while (due_s := min(self._next_scan_s, self.overloads.next_look_s)) <= to_s:
            self.clock.advance(due_s)
            if due_s == self._next_scan_s:
                self._next_scan_s += self.scenario.field.scan_s
                self.scan()
            else:
                self.overloads.look()
        self.clock.advance(to_s)

    def skip(self, to_s: float) -> None:
        """Advance without the scans on the way, and look for overloads only on arrival."""
        self.overloads.next_look_s = max(self.overloads.next_look_s, to_s)
        self._next_scan_s = max(self._next_scan_s, to_s)
        self.advance(to_s)

    def scan(
        self, id: str | None = None, switches: Collection[str] | None = None, sources: Collection[str] = ()
    ) -> None:
        """Read these switches and sources anew, or with no switches, everything."""
        asked = frozenset(switches) if switches else None
        self._telemetry.scan(id, asked, sources)
        self.equipment.measure(id, asked)

    def agent_has_caught_up(self) -> bool:
        """Whether it has each switch where it truly stands, of those that it can read or has had moved."""
        believed, moved = self.watch.snapshot.switches if self.watch.snapshot else {}, set(self.history.operated)
        return all(
            believed.get(switch.id, "closed" if switch.closed else "open") == ("closed" if closed else "open")
            for switch, closed in zip(self._network.switches, self.plant.closed.tolist(), strict=True)
            if (switch.remote or switch.id in moved) and switch.id not in self._telemetry.lost
        )

    @property
    def link_is_up(self) -> bool:
        return self.clock.now_s >= self._link.down_until_s

    def attach(self, carry: Callable[[Report], bool]) -> None:
        """Give a station what each device shows, now and from now on. A report that it declines crosses the link."""

        def bypass(report: Report) -> bool:
            if (carried := carry(report)) and self.link_is_up:
                self.clock.after(self._lag_s or 0.0, self.judge.hear, report)
            return carried

        self._telemetry.bypass = bypass
        for report in self._telemetry.table():
            carry(report)
        self.equipment.meters_follow = True
        self.equipment.refresh_meters()

    def receive(self, message: t.Message) -> None:
        """Raises InputError for a message that cannot be read, and then changes nothing."""
        topic, subject, body = self.topics.decode(message)
        if topic in (t.STATE, t.PLANS, t.AGENT_STATUS):
            self.watch.see(topic, subject, body, message.retain)
            self.crews.look()
            if self.plays_operator:
                self.operator.look()
        elif message.retain:
            return
        match body:
            case m.Command() | m.DeviceCommand():
                self.controls.send(subject, body)
            case m.Resync(id=id, switches=switches, sources=sources):
                self._link.carry(lambda: self.scan(id, switches, sources or ()))
            case m.Request():
                self._overhear(body)
            case m.Answer():
                self.judge.instructions.answer(body)
            case m.InjectFault(location=location, active=active):
                self.play(s.Fault(location=location) if active else s.Repair(location=location))
            case m.SwitchStatus(position="open" | "closed") if subject in self.real:
                self.equipment.operate(self._network.switch_index[subject], body.position == "closed")
                self.judge.hear(Report(topic, subject, body, next(self._real_reports), self.clock.now_s))

    def play(self, event: s.Event) -> None:
        """Make an event happen now."""
        equipment, log = self.equipment, self.history.log
        match event:
            case s.Fault():
                self.history.remember()
                equipment.strike(event)
            case s.Repair(location=location):
                equipment.repair(self.sections.locate(location))
            case s.Estimate():
                self._estimate(event)
            case s.Work():
                self.works.ask_for(event)
            case s.Move(do=action, switch=name):
                log("people", f"someone {action}s {name}")
                equipment.operate(self._network.switch_index[name], action == "close", "operator")
            case s.UnderFrequency(switch=name, for_s=for_s):
                log("protection", f"{name} sheds load on under-frequency")
                equipment.shed_load(self._network.switch_index[name])
                self.clock.after(for_s, equipment.end_shedding, self._network.switch_index[name])
            case s.Tag():
                log("people", f"{event.switch} is {event.do}ged")
                equipment.tag(self._network.switch_index[event.switch], event.do == "tag", event.reason)
            case s.Failure() | s.IndicatorFailure():
                self._fail(event)
            case s.WrongClock(switch=name, ahead_s=ahead_s):
                log("failure", f"the clock at {name} is off by {ahead_s:,.0f} s")
                self._telemetry.set_clock(name, ahead_s)
            case s.LinkLoss(for_s=for_s, will_after_s=will_after_s):
                log("failure", f"the link is lost for {for_s:g} s")
                self._link.down_until_s = max(self._link.down_until_s, self.clock.now_s + for_s)
                self.clock.after(for_s, lambda: self.scan())
                if will_after_s is not None:
                    self.clock.after(will_after_s, self._telemetry.leave_will)
            case s.Supply(do=what, source=name):
                self.history.remember()
                source = [source.id for source in self._network.sources].index(name)
                (equipment.lose_supply if what == "lose_source" else equipment.restore_supply)(source)
            case s.LoadLevel(factor=factor):
                log("people", f"load is at {factor:.0%} of the model's")
                self.plant.load_factor = factor
                self.judge.load_changed()
                equipment.refresh_meters()
        self.played.append(event.model_copy(update={"at_s": self.clock.now_s, "after_commands": 0}))

    def put_right(self) -> None:
        """End every fault, failure, tag and piece of work, and put each switch back as it was at the start."""
        sections, plant, switches = self.sections, self.plant, self._network.switches
        self._link.down_until_s = 0.0
        self.controls.stuck.clear()
        self._telemetry.mend()
        self.works.call_off()
        for switch in sorted(self.equipment.tags):
            self.equipment.tag(switch, False, None)
        for switch in sorted(self.equipment.local):
            self.equipment.set_local(switch, False)
        for closed in (False, True):
            for switch in np.flatnonzero((plant.closed != closed) & (sections.closed_now == closed)).tolist():
                if switches[switch].id not in self.real:
                    self.equipment.operate(switch, closed)
            for damage in list(self.equipment.damage):
                self.equipment.repair(damage.outage.section)
        for source in range(len(self._network.sources)):
            self.equipment.restore_supply(source)
        plant.load_factor = 1.0
        self.scan()

    def _estimate(self, event: s.Estimate) -> None:
        self.history.log("people", f"the crew expects to repair {event.location} in {event.repair_in_s / 60:g} minutes")
        repair_by = self._time() + timedelta(seconds=event.repair_in_s / self._speed)
        estimate = m.RepairEstimate(repair_by=repair_by, location=event.location, time=self._time())
        for damage in self.equipment.damage:
            if damage.outage.section == self.sections.locate(event.location):
                self._telemetry.pass_on(damage.outage.id, estimate)

    def _fail(self, event: s.Failure | s.IndicatorFailure) -> None:
        def show(failed: bool) -> None:
            if isinstance(event, s.IndicatorFailure):
                self._telemetry.falsify(t.INDICATOR, name, m.Indicator(state=event.shows) if failed else None)
            elif event.do == "lose_device":
                self._telemetry.lose(name, failed)
            elif event.do == "local_control":
                self.equipment.set_local(self._network.switch_index[name], failed)
            else:
                (self.controls.stuck.add if failed else self.controls.stuck.discard)(name)

        def end() -> None:
            if self._until_s[event.do, name] <= self.clock.now_s:
                self.history.log("failure", f"{name} works again")
                show(False)

        name = event.switch
        self.history.log("failure", f"{name} {_FAILURES[event.do]}")
        self._until_s[event.do, name] = max(self._until_s.get((event.do, name), 0.0), self.clock.now_s + event.for_s)
        show(True)
        self.clock.after(event.for_s, end)

    def _schedule_events(self) -> None:
        for event in self.scenario.events:
            if event.after_commands == self._commands:
                self.clock.after(event.at_s, self.play, event)

    def _count_command(self) -> None:
        self._commands += 1
        self._schedule_events()

    def _by_hand(self, step: Step) -> None:
        self.controls.carry_out(self.judge.witness(step, self.clock.now_s - self.crews.travel_s), "a crew")

    def _report_by_hand(self, switch: str) -> None:
        closed = self.plant.closed[self._network.switch_index[switch]]
        if switch not in self.real:
            self._telemetry.notify(t.STATUS, switch, m.SwitchStatus(position="closed" if closed else "open"))

    def _deliver(self, report: Report) -> None:
        self.reports.append(report)
        if self._lag_s:
            self.clock.after(self._lag_s, self.judge.hear, report)
        elif self._lag_s is not None:
            self.judge.hear(report)

    def _request(self, topic: t.Topic[Any], request: m.Request) -> None:
        self.requests.append(self.topics.encode(topic, request))
        self._overhear(request)

    def _overhear(self, request: m.Request) -> None:
        if isinstance(request, m.Release):
            self.judge.release(self.watch.released_by(request))
        else:
            self.judge.instructions.request(request)
