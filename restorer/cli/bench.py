"""The agent's core against the simulator's, on a virtual clock and in one thread."""

from collections.abc import Mapping
from typing import Protocol

from restorer.agent.inline import InlineAgent
from restorer.agent.settings import AgentSettings
from restorer.planning.planner import Planner
from restorer.plans import Options, Plan, PlanSet, Situation
from restorer.wire.topics import Message
from simulator.field import Field
from simulator.scenario import Scenario

# A count of iterations stands in for the time budget, so that a run does not depend on the machine.
ITERATIONS = 300


class Contestant(Protocol):
    """Times are in seconds since 1970."""

    def connect(self, now: float) -> list[Message]: ...
    def receive(self, message: Message, now: float) -> list[Message]: ...
    def advance(self, now: float) -> list[Message]: ...
    def deadline(self) -> float | None: ...


def agent_settings(scenario: Scenario) -> AgentSettings:
    return AgentSettings(mode=scenario.control.mode, planning=scenario.control.options, test_system=True)


def repeatable(options: Options) -> Options:
    return options.model_copy(update={"max_iterations": ITERATIONS}) if options.max_iterations is None else options


class BestPlans:
    """The planner as the simulator asks it for the plans that a drill is scored against."""

    def __init__(self, planner: Planner) -> None:
        self._planner = planner

    def plan(self, situation: Situation, options: Options) -> PlanSet:
        return self._planner.plan(situation, repeatable(options))

    def route(self, situation: Situation, target: Mapping[str, bool], options: Options) -> Plan:
        return self._planner.route(situation, target, options)


def inline_agent(planner: Planner, scenario: Scenario) -> InlineAgent:
    options = repeatable(scenario.control.options)
    return InlineAgent(planner, agent_settings(scenario).model_copy(update={"planning": options}))


class Bench:
    def __init__(self, planner: Planner, scenario: Scenario, agent: Contestant | None = None) -> None:
        self.field = Field(planner.sections, planner.model, scenario, plays_operator=True, lag_s=None)
        self.agent = agent or inline_agent(planner, scenario)
        self.exchange(self.agent.connect(self.now))

    @property
    def now(self) -> float:
        return self.field.start_s + self.field.clock.now_s

    def run(self, to_s: float) -> Field:
        field = self.field
        while True:
            deadline = self.agent.deadline()
            agent_s = to_s if deadline is None else deadline - field.start_s
            field.advance(min(field.next_s, agent_s, to_s))
            self.exchange([])
            self.exchange(self.agent.advance(self.now))
            if field.clock.now_s >= to_s:
                return field

    def exchange(self, from_agent: list[Message]) -> None:
        """Pass messages both ways until neither side has more to say."""
        field = self.field
        self._to_field(from_agent)
        while field.reports or field.requests:
            reports, requests, field.reports, field.requests = field.reports, field.requests, [], []
            for report in reports:
                field.judge.hear(report)
                message = field.topics.encode(report.topic, report.message, report.subject)
                self._to_field(self.agent.receive(message, self.now))
            for message in requests:
                self._to_field(self.agent.receive(message, self.now))

    def _to_field(self, messages: list[Message]) -> None:
        for message in messages:
            self.field.receive(message._replace(retain=False))  # as a broker does for one that it passes on at once
