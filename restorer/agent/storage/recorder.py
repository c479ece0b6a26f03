"""The core behind its journal: nothing leaves before it is written, and no command leaves unless it is."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from pydantic import TypeAdapter

from restorer.agent.core import Agent
from restorer.agent.evidence.tables import Row
from restorer.agent.settings import AgentSettings
from restorer.agent.storage.journal import VERSION, Entry, Journal, JournalError, Kind
from restorer.agent.switching.jobs import PlanResult
from restorer.agent.switching.operator import not_stored
from restorer.agent.switching.state import Output, Standing
from restorer.wire import topics as t
from restorer.wire.messages import Answer

COMMANDS = (t.COMMAND, t.DEVICE_COMMAND)
_LOGGED = (*COMMANDS, t.PLANS, t.ANSWER)
_WEIGHTY = ("commands", "tags", "requests")
_CHECKPOINT_EVERY_S = 3600.0


@dataclass(frozen=True)
class Checkpoint:
    """Where a replay can begin."""

    settings: AgentSettings
    standing: Standing
    rows: list[Row]
    version: int = 1  # of the journal when it was written


CHECKPOINT, STANDING, RESULT = TypeAdapter(Checkpoint), TypeAdapter(Standing), TypeAdapter(PlanResult)


class Recorder:
    def __init__(self, agent: Agent, journal: Journal | None, now: float) -> None:
        self.agent, self._journal = agent, journal
        self.problem: str | None = None
        self._checkpoint_at = now
        self._pending = [self._checkpoint("start", now)] if journal else []

    def round(
        self, now: float, standing: Standing, messages: Sequence[t.Message], results: Sequence[PlanResult]
    ) -> Output:
        """Give the core these inputs, and write them with all that came of them."""
        agent, entries = self.agent, self._pending
        self._pending = []
        problem = self.problem or self._probe(messages)
        if problem != standing.problem:
            standing = replace(standing, problem=problem)
        if standing != agent.state.standing:
            agent.stand(standing, now)
            entries.append(Entry(now, "standing", payload=STANDING.dump_json(standing)))
        for message in messages:
            agent.receive(message, now)
        for result in results:
            agent.planned(result, now)
        output = agent.advance(now)
        if self._journal is None:
            agent.memory.forget_changes()
            return output
        entries += [Entry(now, "retained" if m.retain else "input", None, m.topic, m.payload) for m in messages]
        entries += [Entry(now, "result", result.incident, None, RESULT.dump_json(result)) for result in results]
        try:
            self._write(self._journal, now, entries, output)
        except JournalError as error:
            return self._without_commands(now, output, str(error))
        return output

    def _probe(self, messages: Sequence[t.Message]) -> str | None:
        """An operator's request must not be acted on, and only then turn out not to be stored."""
        requests = self.agent.state.topics.prefix + "operator/"
        if self._journal and any(message.topic.startswith(requests) for message in messages):
            try:
                self._journal.write([], [])
            except JournalError as error:
                return str(error)
        return None

    def _write(self, journal: Journal, now: float, entries: list[Entry], output: Output) -> None:
        agent, logged = self.agent, self._logged(now, output)
        whole = self.problem is not None or any(entry.kind == "start" for entry in entries)
        rows = agent.memory.take_changes()
        if not (entries or logged or rows or whole or output.messages):  # a replay must make the same scans
            return
        entries += [Entry(now, "round"), *logged]
        pruned = not (whole or journal.reaches_back_to(self._checkpoint_at))
        if self.problem is not None:
            # The trace has a gap, so a replay needs a new beginning.
            entries = [*logged, self._checkpoint("start", now)]
        elif (pruned or now > self._checkpoint_at + _CHECKPOINT_EVERY_S) and not agent.memory.evidence.commands:
            entries.append(self._checkpoint("checkpoint", now))
        # Waiting for the disk would slow the plans, which can be made again. These cannot.
        weighty = whole or any(row.table in _WEIGHTY for row in rows)
        journal.write(entries, agent.memory.all_rows() if whole else rows, whole=whole, sync=weighty)
        self.problem = None

    def _logged(self, now: float, output: Output) -> list[Entry]:
        entries = [
            Entry(now, "event", e.incident, None, e.model_dump_json(exclude_none=True).encode()) for e in output.events
        ]
        for message in output.messages:
            topic, id = self.agent.state.topics.parse(message.topic) or (None, "")
            if topic in _LOGGED:
                entries.append(Entry(now, "output", id if topic is t.PLANS else None, message.topic, message.payload))
        return entries

    def _without_commands(self, now: float, output: Output, problem: str) -> Output:
        self.problem, topics = problem, self.agent.state.topics
        self.agent.withdraw_commands(now)
        self.agent.stand(replace(self.agent.state.standing, problem=problem), now)
        more = self.agent.advance(now)
        kept = [_not_accepted(topics, m, problem) for m in output.messages if topics.kind(m) not in COMMANDS]
        events = [event for event in output.events if event.kind != "command"]
        return Output(kept + more.messages, output.requests + more.requests, events + more.events)

    def _checkpoint(self, kind: Kind, now: float) -> Entry:
        state, self._checkpoint_at = self.agent.state, now
        checkpoint = Checkpoint(state.settings, state.standing, state.memory.all_rows(), VERSION)
        return Entry(now, kind, payload=CHECKPOINT.dump_json(checkpoint))


def _not_accepted(topics: t.Topics, message: t.Message, problem: str) -> t.Message:
    if topics.kind(message) is t.ANSWER and (answer := Answer.model_validate_json(message.payload)).accepted:
        return topics.encode(t.ANSWER, Answer(id=answer.id, accepted=False, reason=not_stored(problem)))
    return message
