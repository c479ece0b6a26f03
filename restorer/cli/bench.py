"""The agent's core against the simulator's, on a virtual clock and in one thread."""

from collections import deque
from typing import Protocol

from restorer.agent.inline import InlineAgent
from restorer.agent.settings import AgentSettings
from restorer.planning.planner import Planner
from restorer.wire.topics import Message
from simulator.field import EPOCH_S, Field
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


def inline_agent(planner: Planner, scenario: Scenario) -> InlineAgent:
    options = scenario.control.options
    if options.max_iterations is None:
        options = options.model_copy(update={"max_iterations": ITERATIONS})
    return InlineAgent(planner, agent_settings(scenario).model_copy(update={"planning": options}))


class Bench:
    def __init__(self, planner: Planner, scenario: Scenario, agent: Contestant | None = None) -> None:
        self.field = Field(planner.sections, planner.model, scenario, plays_operator=True)
        self.agent = agent or inline_agent(planner, scenario)
        self.exchange(self.agent.connect(self.now))

    @property
    def now(self) -> float:
        return EPOCH_S + self.field.clock.now_s

    def run(self, to_s: float) -> Field:
        field = self.field
        while True:
            deadline = self.agent.deadline()
            agent_s = to_s if deadline is None else deadline - EPOCH_S
            field.advance(min(field.next_s, agent_s, to_s))
            self.exchange([])
            self.exchange(self.agent.advance(self.now))
            if field.clock.now_s >= to_s:
                return field

    def exchange(self, from_agent: list[Message]) -> None:
        """Pass messages both ways until neither side has more to say."""
        field, waiting = self.field, deque(from_agent)
        while waiting or field.reports or field.requests:
            while waiting:
                # A broker clears the flag on a message that it passes on at once.
                field.receive(waiting.popleft()._replace(retain=False))
            to_agent = [field.topics.encode(r.topic, r.message, r.subject) for r in field.reports] + field.requests
            field.reports.clear()
            field.requests.clear()
            for message in to_agent:
                waiting += self.agent.receive(message, self.now)
