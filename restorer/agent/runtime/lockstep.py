"""The agent with no broker: a co-simulation owns the clock, and gets one line of JSON for each that it sends."""

import contextlib
import json
import re
from collections.abc import Iterable, Iterator
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError
from pydantic_core import to_json

from restorer.agent.inline import InlineAgent
from restorer.agent.settings import AgentSettings
from restorer.agent.storage.journal import writing
from restorer.planning.planner import Planner
from restorer.wire import messages as m
from restorer.wire import topics as t

ITERATIONS_PER_MS = 2  # a count of the search's iterations stands in for its budget, so that every run is the same
_COMPUTE_MS = re.compile(rb'"compute_ms":[^,]+')
_LAST_TIME = 4e9  # in 2096. Up to then a time keeps its microseconds.


class _Message(BaseModel):
    topic: str
    payload: Any = None
    retain: bool = False


class _Turn(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False)

    time: Annotated[float, Field(ge=0, le=_LAST_TIME)]
    messages: list[_Message] = []
    reset: bool = False
    restart: bool = False


def answers(planner: Planner, settings: AgentSettings, lines: Iterable[bytes]) -> Iterator[bytes]:
    """One for each line. A line that cannot be used changes nothing, and is answered on `agent/rejected`."""
    options = settings.planning
    if options.max_iterations is None:
        options = options.model_copy(update={"max_iterations": round(options.budget_ms * ITERATIONS_PER_MS)})
    topics = t.Topics(planner.network.name)
    with writing(planner.network.name, settings) as journal:
        with journal.explained("read") if journal else contextlib.nullcontext():
            agent = InlineAgent(planner, settings.model_copy(update={"planning": options}), journal)
        for number, line in enumerate(lines, 1):
            try:
                sent = _take(agent, topics, _Turn.model_validate_json(line))
            except ValidationError as error:
                reason = f"line {number}: {'; '.join(t.problems(error))}"
                sent = [topics.encode(t.REJECTED, m.Rejected(topic="", reason=reason))]
            written = b",".join(_written(topics, message) for message in sent)
            yield b'{"messages":[%s],"wake":%s}\n' % (written, json.dumps(agent.deadline()).encode())


def _take(agent: InlineAgent, topics: t.Topics, turn: _Turn) -> list[t.Message]:
    messages = [t.Message(topics.prefix + each.topic, to_json(each.payload), each.retain) for each in turn.messages]
    if agent.standing.connected and not (turn.reset or turn.restart):
        return agent.advance(turn.time, messages)
    begin = agent.reset if turn.reset else agent.restart if turn.restart else agent.connect
    sent = begin(turn.time, messages)
    status = m.AgentStatus(state="ready", time=m.moment(turn.time), mode=agent.agent.state.mode)
    return [topics.encode(t.AGENT_STATUS, status), *sent]


def _written(topics: t.Topics, message: t.Message) -> bytes:
    topic = message.topic.removeprefix(topics.prefix)
    payload = message.payload or b"null"
    if topic.startswith("plans/"):
        payload = _COMPUTE_MS.sub(b'"compute_ms":0.0', payload, count=1)  # by this clock, it took none
    return b'{"topic":%s,"payload":%s%s}' % (to_json(topic), payload, b',"retain":true' * message.retain)
