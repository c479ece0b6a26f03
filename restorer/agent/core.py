"""The agent without its I/O. Messages, plans and the time go in; messages and requests for plans come out.

Give it any number of inputs, then call `advance`. The same inputs at the same times always give the same output, which
is what replay, drills and property tests rest on. Times are seconds since 1970.
"""

from typing import Any

from restorer.agent import causes, execution, field, hindsight, incidents, operator, silence, situations
from restorer.agent.jobs import PlanResult
from restorer.agent.memory import Memory
from restorer.agent.settings import AgentSettings
from restorer.agent.snapshot import snapshot
from restorer.agent.state import Output, Standing, State
from restorer.errors import InputError
from restorer.planning.planner import Planner
from restorer.wire import messages as m
from restorer.wire import topics as t

INPUTS: tuple[t.Topic[Any], ...] = (*field.HANDLERS, *operator.HANDLERS)
_RESUME_WITHIN_S = 300.0
_QUOTED = 1000


class Agent:
    def __init__(self, planner: Planner, settings: AgentSettings, memory: Memory, name: str = "") -> None:
        """`memory` comes from `refit`. `name` tells processes apart."""
        self.memory = memory
        self.state = State(planner, settings, self.memory)
        self._name = name
        self._resynced_at = 0.0
        self._shown: m.Snapshot | None = None
        self._woken_at = 0.0
        self._reviewed = False

    def receive(self, message: t.Message, now: float) -> None:
        state = self._at(now)
        try:
            topic, id, body = state.topics.decode(message)
            if topic in operator.HANDLERS:
                self._review()  # an approval must be judged by all that came before it
                operator.handle(state, topic, body, retained=message.retain)
            elif topic in field.HANDLERS:
                field.HANDLERS[topic](state, id, body)
                if topic is not t.LINK_LOST:
                    silence.hear_field(state, id if topic is t.STATUS else None)
        except InputError as error:
            self.reject(message.topic, str(error))

    def reject(self, topic: str, reason: str) -> None:
        self.state.send(t.REJECTED, m.Rejected(topic=topic[:_QUOTED], reason=reason[:_QUOTED]))

    def warn(self, text: str, now: float) -> None:
        self._at(now).note("warning", text)

    def withdraw_commands(self, now: float) -> None:
        """The commands made at this time will not be sent after all."""
        for name, command in self.memory.commands.items():
            if command.sent == now:
                del self.memory.commands[name]

    def planned(self, result: PlanResult, now: float) -> None:
        state = self._at(now)
        self._review()
        situations.publish(state, result)

    def stand(self, standing: Standing, now: float) -> None:
        """Tell it of its link, its lease and its journal."""
        state = self._at(now)
        old, state.standing, state.changed = state.standing, standing, True
        if standing.problem and standing.problem != old.problem:
            state.note("warning", f"no more commands: {standing.problem}")
        if standing.role == "standby" and old.role != "standby":
            state.note("warning", "on standby: another agent is in charge")
        if standing.connected and standing.role != "standby" and (not old.connected or old.role == "standby"):
            self._rejoin()
        # After a broker's restart, the field may not have been back in time for the first request.
        state.resync_wanted |= standing.role == "holder" and old.role != "holder" and state.mode != "advisory"

    def advance(self, now: float) -> Output:
        """Act on all that has come in, and on what is due by now."""
        state = self._at(now)
        due = (deadline := self.deadline()) is not None and deadline <= now
        self._woken_at = now
        if due:
            causes.confirm_trips(state)
            execution.give_up_late_commands(state)
        self._review()
        if due:
            situations.refresh(state)
        if due or self._reviewed or state.output.events:
            self._proceed()
            self._show()
            self._reviewed = False
        self._resync()
        output, state.output = state.output, Output()
        return output

    def deadline(self) -> float | None:
        """When `advance` must next be called, if nothing comes in before."""
        state, memory = self.state, self.memory
        times = [c.seen + state.settings.reclose_s for c in memory.causes.rows.values() if c.state == "pending"]
        for due in (situations.refresh_due, execution.recheck_due):
            times += [time for each in memory.incidents.rows.values() if (time := due(state, each))]
        if state.standing.connected:
            times += [command.give_up_at for command in memory.commands.rows.values()]
            times += [self._resynced_at + state.settings.settle_s] * state.resync_wanted
        quiet = (max(incident.quiet_until, state.quiet_until) for incident in memory.incidents.rows.values())
        return min([*times, *(time for time in quiet if time > self._woken_at)], default=None)

    def snapshot(self, now: float) -> m.Snapshot:
        return snapshot(self._at(now), self._name)

    def _at(self, now: float) -> State:
        self.state.now = now
        return self.state

    def _review(self) -> None:
        """Bring causes, incidents and requests for plans up to date."""
        state = self.state
        while state.changed:
            state.forget_old_spells()
            operator.forget_expired(state)
            hindsight.review(state)
            causes.review(state)
            incidents.review(state)
            hindsight.follow_repairs(state)
            state.changed, self._reviewed = False, True
            for id, situation in situations.present(state).items():
                situations.keep_current(state, id, situation)

    def _proceed(self) -> None:
        for id in self.memory.incidents:
            if id in self.memory.incidents:
                execution.proceed(self.state, id, lambda id: situations.present(self.state)[id])
                self._review()

    def _rejoin(self) -> None:
        """The broker may have lost all that was retained, and the agent may have missed reports."""
        state = self.state
        self._shown = None
        state.resync_wanted, self._resynced_at = True, 0.0
        state.quiet_until = state.now + state.settings.settle_s
        execution.allow_for_interruption(state)
        for id, incident in self.memory.incidents.items():
            if not incident.crew_called and state.now > incident.stepped_at + _RESUME_WITHIN_S:
                execution.stop(state, id, "the agent was away for too long to go on")
            if incident.plans and (incident.running or incident.current_plans):
                state.send(t.PLANS, incident.plans, id)

    def _resync(self) -> None:
        state = self.state
        if (
            state.resync_wanted
            and state.standing.connected
            and state.now >= self._resynced_at + state.settings.settle_s
        ):
            state.resync_wanted, self._resynced_at = False, state.now
            state.send(t.RESYNC, m.Resync(time=m.moment(state.now)))

    def _show(self) -> None:
        new = snapshot(self.state, self._name)
        if self._shown is None or new != self._shown.model_copy(update={"time": new.time}):
            self._shown = new
            self.state.send(t.STATE, new)
