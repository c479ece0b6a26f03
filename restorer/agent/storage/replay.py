"""Run a journal's inputs through the core again, and see whether it gives the same commands and answers.

The planner's results are taken from the journal too, since a search that is cut off by the clock is not repeatable.
"""

from collections import defaultdict
from dataclasses import dataclass, field

from restorer.agent.core import Agent
from restorer.agent.storage.fitting import layout_digest
from restorer.agent.storage.journal import VERSION, Entry, Reader
from restorer.agent.storage.migration import from_version_1
from restorer.agent.storage.recorder import CHECKPOINT, COMMANDS, RESULT, STANDING, Checkpoint
from restorer.agent.switching.memory import Memory
from restorer.errors import InputError
from restorer.planning.planner import Planner
from restorer.wire import topics as t
from restorer.wire.messages import moment

_COMPARED = (*COMMANDS, t.ANSWER)


@dataclass
class Outcome:
    inputs: int = 0
    skipped: int = 0  # inputs whose starting point has been pruned, or that belong to another layout of the network
    decisions: int = 0  # commands and answers that came out the same
    of_version_1: int = 0  # inputs recorded by an agent that did not scan, whose commands are bound to differ
    differences: list[str] = field(default_factory=list)


def replay(journal: Reader, planner: Planner) -> Outcome:
    if (name := journal.network_name()) != planner.network.name:
        raise InputError(f"{journal.path}: the journal is of network {name!r}, not {planner.network.name!r}")
    topics, outcome = t.Topics(name), Outcome()
    recorded: dict[float, list[t.Message]] = defaultdict(list)
    for entry in journal.log("output"):
        recorded[entry.time] += _decisions(topics, [t.Message(entry.topic or "", entry.payload)])
    agent: Agent | None = None
    version = VERSION
    made: dict[float, list[t.Message]] = defaultdict(list)  # by time, which several rounds may share
    for entry in journal.trace():
        if entry.kind == "start" or (entry.kind == "checkpoint" and agent is None):
            checkpoint = CHECKPOINT.validate_json(entry.payload)
            agent, version = _revived(planner, checkpoint), checkpoint.version
        elif agent is None:
            outcome.skipped += entry.topic is not None
        elif entry.kind == "round":
            decisions = _decisions(topics, agent.advance(entry.time).messages)
            if decisions or entry.time in recorded:
                made[entry.time] += decisions
            agent.memory.forget_changes()
        else:
            _feed(agent, entry)
            outcome.inputs += entry.topic is not None
            outcome.of_version_1 += entry.topic is not None and version == 1
    if outcome.skipped and not outcome.inputs:  # "nothing differs" would pass for agreement
        raise InputError(
            f"{journal.path}: nothing can be replayed: it was written for another layout of {name!r},"
            " or its starting point has been pruned"
        )
    for time, decisions in made.items():
        _compare(outcome, time, recorded[time], decisions)
    return outcome


def _revived(planner: Planner, checkpoint: Checkpoint) -> Agent | None:
    memory = Memory(from_version_1(checkpoint.rows) if checkpoint.version == 1 else checkpoint.rows)
    if memory.layout.get("") != layout_digest(planner.sections):
        return None
    agent = Agent(planner, checkpoint.settings, memory)
    agent.state.standing = checkpoint.standing
    return agent


def _feed(agent: Agent, entry: Entry) -> None:
    if entry.kind == "standing":
        agent.stand(STANDING.validate_json(entry.payload), entry.time)
    elif entry.kind == "result":
        agent.planned(RESULT.validate_json(entry.payload), entry.time)
    elif entry.topic is not None:
        agent.receive(t.Message(entry.topic, entry.payload, entry.kind == "retained"), entry.time)


def _decisions(topics: t.Topics, messages: list[t.Message]) -> list[t.Message]:
    return [message for message in messages if topics.kind(message) in _COMPARED]


def _compare(outcome: Outcome, time: float, recorded: list[t.Message], made: list[t.Message]) -> None:
    outcome.decisions += sum(message in made for message in recorded)
    for where, these, others in (("journal", recorded, made), ("replay", made, recorded)):
        outcome.differences += [
            f"{moment(time).isoformat()} only in the {where}: {message.topic} {message.payload.decode()}"
            for message in these
            if message not in others
        ]
