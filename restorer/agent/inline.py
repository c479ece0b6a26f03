"""The core with the planner called in line: for lock-step, drills and tests, on a clock of their own."""

from collections.abc import Sequence

from restorer.agent.core import Agent
from restorer.agent.evidence.tables import Row
from restorer.agent.settings import AgentSettings
from restorer.agent.storage.fitting import fitted
from restorer.agent.storage.journal import Journal
from restorer.agent.storage.recorder import Recorder
from restorer.agent.switching import jobs
from restorer.agent.switching.state import Standing
from restorer.planning.planner import Planner
from restorer.wire.messages import Snapshot
from restorer.wire.topics import Message


class InlineAgent:
    """Each call gives the messages that the agent publishes in answer. Planning takes none of the clock's time."""

    def __init__(self, planner: Planner, settings: AgentSettings, journal: Journal | None = None) -> None:
        self._planner, self._settings, self._journal = planner, settings, journal
        self.standing = Standing()
        self._recorder: Recorder | None = None  # made at the first input, whose time its checkpoint takes
        self._begin(journal.memory() if journal else [])

    def connect(self, now: float, messages: Sequence[Message] = ()) -> list[Message]:
        self.standing = Standing(connected=True, role="holder")
        return self.advance(now, messages)

    def disconnect(self, now: float) -> None:
        self.standing = Standing()
        self.advance(now)

    def restart(self, now: float, messages: Sequence[Message] = ()) -> list[Message]:
        """As after `kill -9`: only what the journal holds, or would hold, survives."""
        self._begin(self._journal.memory() if self._journal else self.agent.memory.all_rows())
        return self.connect(now, messages)

    def reset(self, now: float, messages: Sequence[Message] = ()) -> list[Message]:
        """Begin again, knowing nothing."""
        self._begin([])
        return self.connect(now, messages)

    def receive(self, message: Message, now: float) -> list[Message]:
        return self.advance(now, [message])

    def advance(self, now: float, messages: Sequence[Message] = ()) -> list[Message]:
        recorder = self._recorder = self._recorder or Recorder(self.agent, self._journal, now)
        output = recorder.round(now, self.standing, messages, ())
        sent, requests = output.messages, output.requests
        while requests:
            request = requests.pop(0)
            if all(later.incident != request.incident for later in requests):
                results: list[jobs.PlanResult] = []
                jobs.answer(self._planner, request, results.append)
                output = recorder.round(now, self.standing, (), results)
                sent += output.messages
                requests += output.requests
        return sent if self.standing.connected else []

    def deadline(self) -> float | None:
        return self.agent.deadline()

    def snapshot(self, now: float) -> Snapshot:
        return self.agent.snapshot(now)

    def _begin(self, rows: list[Row]) -> None:
        self.agent = Agent(self._planner, self._settings, fitted(rows, self._planner.sections))
        self._recorder = None
