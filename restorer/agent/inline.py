"""The core with the planner called in line: for drills and tests on a clock of their own, with no broker or thread."""

from restorer.agent import jobs
from restorer.agent.core import Agent
from restorer.agent.refit import refit
from restorer.agent.settings import AgentSettings
from restorer.agent.state import Standing
from restorer.planning.planner import Planner
from restorer.wire.messages import Snapshot
from restorer.wire.topics import Message


class InlineAgent:
    """Each call gives the messages that the agent publishes in answer. Planning takes none of the clock's time."""

    def __init__(self, planner: Planner, settings: AgentSettings) -> None:
        self._planner, self._settings = planner, settings
        self.agent = Agent(planner, settings, refit([], planner.sections))

    def connect(self, now: float) -> list[Message]:
        self.agent.stand(Standing(connected=True, role="holder"), now)
        return self.advance(now)

    def disconnect(self, now: float) -> None:
        self.agent.stand(Standing(), now)
        self.advance(now)

    def restart(self, now: float) -> list[Message]:
        """As after `kill -9`: only what the journal would hold survives."""
        self.agent = Agent(self._planner, self._settings, refit(self.agent.memory.all_rows(), self._planner.sections))
        return self.connect(now)

    def receive(self, message: Message, now: float) -> list[Message]:
        self.agent.receive(message, now)
        return self.advance(now)

    def advance(self, now: float) -> list[Message]:
        output = self.agent.advance(now)
        messages, requests = output.messages, output.requests
        while requests:
            request = requests.pop(0)
            if all(later.incident != request.incident for later in requests):
                jobs.answer(self._planner, request, lambda result: self.agent.planned(result, now))
                output = self.agent.advance(now)
                messages += output.messages
                requests += output.requests
        self.agent.memory.forget_changes()
        return messages if self.agent.state.standing.connected else []

    def deadline(self) -> float | None:
        return self.agent.deadline()

    def snapshot(self, now: float) -> Snapshot:
        return self.agent.snapshot(now)
