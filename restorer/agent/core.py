"""The agent without its I/O. Messages, plans and the time go in; messages and requests for plans come out.

Give it any number of inputs, then call `advance`. The same inputs at the same times always give the same output, which
is what replay, drills and property tests rest on. Times are seconds since 1970.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from restorer.agent.assessment import compaction
from restorer.agent.assessment.picture import draw
from restorer.agent.evidence.intake import Arrival, normal_setting
from restorer.agent.evidence.points import LATE_S
from restorer.agent.settings import AgentSettings
from restorer.agent.switching import (
    cold_load,
    commands,
    execution,
    expectations,
    incidents,
    metering,
    operator,
    outages,
    plan_sets,
    progress,
    returns,
)
from restorer.agent.switching.jobs import PlanResult
from restorer.agent.switching.memory import Memory
from restorer.agent.switching.scans import Scanner
from restorer.agent.switching.snapshot import snapshot
from restorer.agent.switching.state import AgentState, Output, Standing
from restorer.agent.switching.watch import Watcher
from restorer.errors import InputError
from restorer.planning.planner import Planner
from restorer.wire import messages as m
from restorer.wire import topics as t

INPUTS: tuple[t.Topic[Any], ...] = (*(topic for topic in t.ALL if topic.sender == "field"), *operator.TOPICS)
_RESUME_WITHIN_S = 300.0
_QUOTED = 1000
_REJECTIONS_APART_S = 10.0  # in the log of events


class Agent:
    def __init__(self, planner: Planner, settings: AgentSettings, memory: Memory, name: str = "") -> None:
        """`memory` comes from `fitted`. `name` tells processes apart."""
        self.memory = memory
        self.state = state = AgentState(planner, settings, self.memory)
        self._name, self._scanner, self._waits = name, Scanner(state), execution.Waits()
        self._watcher = Watcher(state)
        self._shown: m.Snapshot | None = None
        self._waiting_shown: object = None
        self._rejected_at = -math.inf
        self._reviewed = self._was_connected = False
        self._microseconds = 0
        self._deadline = math.inf
        intake = state.intake
        self._handlers: dict[t.Topic[Any], Callable[[str, Any, Arrival], None]] = {
            t.FAULT: intake.fault,
            t.ESTIMATE: partial(expectations.hear_estimate, state),
            t.FORECAST: partial(expectations.hear_forecast, state),
            t.STATUS: self._on_status,
            t.INDICATOR: intake.indicator,
            t.MEASUREMENT: self._on_measurement,
            t.TAG: intake.tag,
            t.SOURCE_STATUS: intake.source,
            t.DEVICE_STATUS: self._on_device,
            t.COMMAND_ANSWER: self._on_switch_answer,
            t.DEVICE_ANSWER: self._on_device_answer,
            t.LINK_LOST: intake.link_lost,
        }

    def receive(self, message: t.Message, now: float) -> None:
        state = self._at(now)
        try:
            topic, id, body = state.topics.decode(message)
            if topic in self._handlers:
                self._handlers[topic](id, body, Arrival(state.now, message.retain))
                if topic not in (t.LINK_LOST, t.ESTIMATE, t.FORECAST) and not message.retain:
                    state.field_heard = now
            elif topic in operator.TOPICS:
                self._review()  # an approval must be judged by all that came before it
                operator.handle(state, topic, body, retained=message.retain)
                self._review()
                state.recorded_by.clear()
        except InputError as error:
            self._reject(message.topic, str(error))

    def reject(self, topic: str, reason: str, now: float) -> None:
        self._at(now)
        self._reject(topic, reason)

    def _reject(self, topic: str, reason: str) -> None:
        self.state.send(t.REJECTED, m.Rejected(topic=topic[:_QUOTED], reason=reason[:_QUOTED]))
        if self.state.now >= self._rejected_at + _REJECTIONS_APART_S:
            self._rejected_at, short = self.state.now, topic.removeprefix(self.state.topics.prefix)
            self.state.note("warning", f"a message on {short[:200]} was rejected: {reason[:200]}")

    def warn(self, text: str, now: float) -> None:
        self._at(now).note("warning", text)

    def withdraw_commands(self, since: float) -> None:
        """The new commands made since this time will not be sent after all."""
        pending = self.state.evidence.commands
        for name, command in pending.items():
            if command.first_sent >= since - 1e-6:
                del pending[name]

    def planned(self, result: PlanResult, now: float) -> None:
        state = self._at(now)
        self._review()
        plan_sets.publish(state, result)

    def stand(self, standing: Standing, now: float) -> None:
        """Tell it of its link, its lease and its journal."""
        state = self._at(now)
        old, state.standing, state.changed = state.standing, standing, True
        if standing.problem and standing.problem != old.problem:
            state.note("warning", f"no more commands: {standing.problem}")
        if old.connected != standing.connected and (old.connected or self._was_connected):
            state.note("warning", f"the link to the broker is {'back' if standing.connected else 'down'}")
        self._was_connected |= standing.connected
        if standing.role == "standby" and old.role != "standby":
            state.note("warning", "on standby: another agent is in charge")
        if standing.connected and standing.role != "standby" and (not old.connected or old.role == "standby"):
            self._rejoin()
        if standing.missed_reports:
            state.evidence.doubted_at = state.now

    def advance(self, now: float) -> Output:
        """Act on all that has come in, and on what is due by now."""
        state = self._at(now)
        if state.now >= self._deadline:
            state.changed |= any(incident.returning for incident in self.memory.incidents.rows.values())
        self._review()
        self._watcher.look()
        plan_sets.refresh(state)
        if self.memory.incidents or self._waits.needs or state.waiting:
            self._proceed()
        self._scanner.ask(self._waits.needs)
        if self._reviewed or state.output.events or (state.waiting, state.unanswered) != self._waiting_shown:
            self._show()
        self._deadline = self._next_due()
        output, state.output = state.output, Output()
        return output

    def deadline(self) -> float | None:
        """When `advance` must next be called, if nothing comes in before."""
        return None if self._deadline == math.inf else self._deadline

    def snapshot(self, now: float) -> m.Snapshot:
        return snapshot(self.state, self._name).model_copy(update={"time": m.moment(now)})

    def _at(self, now: float) -> AgentState:
        """No two inputs share a time, so that a time tells an answer from what came before its request."""
        state, microseconds = self.state, math.ceil(now * 1e6)
        stepped_back = microseconds < self._microseconds - 1_000_000
        self._microseconds = microseconds if stepped_back else max(microseconds, self._microseconds + 1)
        state.now = self._microseconds / 1e6
        if stepped_back:
            state.evidence.set_clock_back(state.now)
            self._scanner, self._watcher = Scanner(state), Watcher(state)
        return state

    def _review(self) -> None:
        """Bring the picture, the incidents and the requests for plans up to date."""
        state, evidence = self.state, self.state.evidence
        while True:
            self._redraw()
            if evidence.commands or state.changed:
                commands.follow(state)
            if evidence.changed:
                continue
            if not state.changed:
                return
            state.changed, self._reviewed = False, True
            operator.forget_expired(state)
            incidents.review(state)
            state.changed |= evidence.changed
            for id in () if evidence.changed else self.memory.incidents:
                plan_sets.keep_current(state, id)

    def _redraw(self) -> None:
        state, evidence = self.state, self.state.evidence
        while evidence.changed or state.now >= state.picture.changes_at:
            evidence.changed = False
            old, state.picture = state.picture, draw(evidence, state.layout, state.settings, state.now)
            wants = state.picture.wants.items()
            evidence.awaited = {point for point, since in wants if evidence.point(*point).read_at < since}
            if old != state.picture or state.changed:
                state.changed = True
                unheard_s = cold_load.unheard_s(state, old.positions)
                compaction.follow_supply(evidence, state.dark_sections(), unheard_s, state.settings, state.now)
            if state.picture.positions.lost_sources:
                state.intake.openings.add_unheard_trips(state.now)
            if old.positions.supply != state.supply or old.positions.closed != state.picture.positions.closed:
                outages.note_movements(state, old.positions)
            metering.follow_movements(state, old.positions)
            for switch in sorted(state.picture.positions.inferred - old.positions.inferred):
                state.note("field", f"{switch} is taken to have tripped for a located fault")
            in_use = {key for incident in self.memory.incidents.rows.values() for key in incident.causes}
            compaction.compact(
                evidence, state.layout, state.picture, state.settings, in_use, state.now, state.commanding
            )

    def _proceed(self) -> None:
        """One incident's step may end another's wait."""
        state = self.state
        for _ in range(len(self.memory.incidents) + 1):
            state.waiting, self._waits, changed = {}, execution.Waits(), False
            for id in self.memory.incidents:
                if id in self.memory.incidents:
                    execution.proceed(state, id, self._waits)
                    changed |= state.changed
                    self._review()
            if not changed:
                return

    def _next_due(self) -> float:
        state = self.state
        times = [
            state.picture.changes_at,
            self._scanner.due,
            self._watcher.due,
            self._waits.until,
            commands.next_due(state),
        ]
        for due in (plan_sets.refresh_due, execution.recheck_due, returns.end_due):
            times += [time for each in self.memory.incidents.rows.values() if (time := due(state, each))]
        return state.now if state.evidence.changed else min(times)

    def _rejoin(self) -> None:
        """The broker may have lost all that was retained, and the agent may have missed reports."""
        state = self.state
        self._shown, self._scanner, state.evidence.doubted_at = None, Scanner(state), state.now
        for id, incident in self.memory.incidents.items():
            if not incident.crew_called and state.now > incident.stepped_at + _RESUME_WITHIN_S:
                progress.stop(state, id, "the agent was away for too long to go on")
            if incident.plans and (incident.running or incident.current_plans):
                state.send(t.PLANS, incident.plans, id)

    def _show(self) -> None:
        new = snapshot(self.state, self._name)
        self._reviewed, self._waiting_shown = False, (self.state.waiting, self.state.unanswered)
        if self._shown is None or vars(new) | {"time": None} != vars(self._shown) | {"time": None}:
            self._shown = new
            self.state.send(t.STATE, new)

    def _on_status(self, id: str, report: m.SwitchStatus, arrival: Arrival) -> None:
        state = self.state
        state.intake.status(id, report, arrival)
        if not arrival.retained:
            self._scanner.hear(id, report.scan)
        if any(spell.overtaken and spell.first == arrival.now for spell in state.evidence.point("status", id).spells):
            metering.doubt(state, id, arrival.now - 2 * LATE_S)  # it has been there and back

    def _on_measurement(self, id: str, report: m.Measurement, arrival: Arrival) -> None:
        self.state.intake.switch(id)
        self._redraw()
        metering.hear(self.state, id, report, arrival)

    def _on_device(self, id: str, report: m.DeviceStatus, arrival: Arrival) -> None:
        state = self.state
        old = state.intake.device(id, report, arrival)
        if old is not None:
            if old != report.value:
                plan_sets.remember_setting(state, id, old, report.value)
            commands.hear_setting(state, id, report.value)

    def _on_switch_answer(self, id: str, report: m.CommandAnswer, _: Arrival) -> None:
        self.state.intake.switch(id)
        commands.hear_answer(self.state, id, report)

    def _on_device_answer(self, id: str, report: m.CommandAnswer, _: Arrival) -> None:
        normal_setting(self.state.network, id)
        commands.hear_answer(self.state, id, report)
